"""Reads the vector formats of maps, meshes and molecules: GeoJSON, WKT, OBJ, VECT, VTK and PDB.

- GeoJSON gives polygons and lines, and plain JSON lists of points. Longitudes and latitudes are
  used as x and y, without any map projection.
- Well-known text (WKT) is the notation of GIS programs, as in POLYGON ((0 0, 1 0, …)). The
  geometries may be anywhere in the text: alone, one on each line, or in a column of a table. This
  module finds them, and the library `shapely` parses them.
- Wavefront OBJ, Geomview VECT and VTK hold polylines. OBJ and VTK files list vertices and the lines
  or faces that connect them, which `edges` joins into outlines. A file that has faces but no lines
  gives the boundary of its surface.
- A Protein Data Bank (PDB) file gives the backbones of molecules. Each chain of each model gives
  one curve, with one point for each residue: the α-carbon (CA) in a protein, or the phosphorus (P)
  in a nucleic acid. PDB is a format of fixed columns. ATOM records hold the atoms of standard
  residues, HETATM records hold all others, and TER ends a chain.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import batched, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import edge_lengths
from fem_curves.geometry.mesh import Array
from fem_curves.readers.edges import boundary_edges, outlines_from_lines
from fem_curves.readers.outline import Outline, check_count, rings, warn

# --------------------------------------------------------------------------------------------------
# GeoJSON.


def read_geojson(text: str) -> list[Outline]:
    """Return the outlines in GeoJSON, in a JSON list of points, or in a list of such lists."""
    try:
        document = json.loads(text, strict=False)
        if isinstance(document, dict):
            document = [document]
        if isinstance(document[0], dict):
            found = (outline for node in document for outline in _geojson_outlines(node, ""))
            return [
                replace(outline, is_geographic=True) for outline in found if len(outline.points)
            ]
        several = isinstance(document[0][0], list) and len(document[0]) > 1
        return [Outline(_points(part)) for part in (document if several else [document])]
    except json.JSONDecodeError as error:
        raise InputError(f"It is not valid JSON: line {error.lineno}: {error.msg}.") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"It is not valid GeoJSON: {type(error).__name__}: {error}") from None


def _geojson_outlines(node: Any, name: str) -> Iterator[Outline]:
    """Yield the outlines in a GeoJSON object, recursively. `name` is that of its feature."""
    if "type" not in node:
        raise ValueError("an object has no type. Of other JSON, only lists of points are read.")
    kind = node["type"].strip().lower()
    if kind in ("featurecollection", "geometrycollection"):
        for child in node["features" if kind == "featurecollection" else "geometries"]:
            yield from _geojson_outlines(child, name)
    elif kind == "feature" and node["geometry"]:
        properties = {key.lower(): value for key, value in (node.get("properties") or {}).items()}
        yield from _geojson_outlines(
            node["geometry"], str(properties.get("name") or node.get("id", ""))
        )
    elif kind.endswith(("polygon", "linestring")):
        for part in node["coordinates"] if kind.startswith("multi") else [node["coordinates"]]:
            if kind.endswith("linestring"):
                yield Outline(_points(part), name, closed=False)
            else:
                yield from rings([_points(ring) for ring in part], name)
    elif kind not in ("feature", "point", "multipoint"):
        warn(f"An object of the unknown type {node['type']!r} was left out.")


def _points(positions: Any) -> Array:
    """Convert a JSON list of positions to an array with one point in each row."""
    points = np.array(positions, dtype=float)
    if points.ndim == 3 and points.shape[1] == 1:  # OpenCV wraps each point in a list.
        points = points[:, 0]
    if len(points) and (points.ndim != 2 or points.shape[1] < 2):
        raise ValueError("positions must be lists of two or more numbers.")
    return points


def without_altitude(outlines: list[Outline]) -> list[Outline]:
    """Drop the altitudes of geographic outlines, with a warning, unless they are constant.

    An altitude in metres beside coordinates in degrees would stretch a curve far out of shape.
    """

    def has_altitude(outline: Outline) -> bool:
        points = outline.points
        if not outline.is_geographic or points.shape[1] < 3:
            return False
        return bool(
            (np.abs(points[:, :2]) <= [360, 90]).all() and np.ptp(points[:, 2:], axis=0).any()
        )

    if any(map(has_altitude, outlines)):
        warn("Its altitudes are not in degrees, and were left out. --columns x,y,z keeps them.")
    return [replace(o, points=o.points[:, :2]) if has_altitude(o) else o for o in outlines]


# --------------------------------------------------------------------------------------------------
# Well-known text.

# The start of a geometry: a keyword and a bracket, followed by coordinates or another keyword.
_START = re.compile(
    r"(?i)\b(?:(?:MULTI)?(?:POLYGON|LINESTRING|POINT)|LINEARRING|GEOMETRYCOLLECTION|CIRCULARSTRING|"
    r"COMPOUNDCURVE|CURVEPOLYGON|MULTICURVE|MULTISURFACE) ?(?:ZM|Z|M)?\s*\("
    r"(?=[\s(]*(?:[-+.\d]+\S*\s+[-+.\d]|[A-Z]{5,} ?[ZM ]*\())"
)


def holds_wkt(text: str) -> bool:
    """Whether the text holds a WKT geometry, the first of which is not in a comment line."""
    first = _START.search(text)
    return first is not None and not text[: first.start()].rpartition("\n")[2].lstrip().startswith(
        ("#", "%")
    )


def read_wkt(text: str) -> list[Outline]:
    """Return the outlines of all the polygons and lines in the text. Points are ignored."""
    import shapely

    outlines, end = list[Outline](), 0
    while found := _START.search(text, end):
        end = _end_of_brackets(text, found.end())
        try:
            outlines += _wkt_outlines(shapely.from_wkt(text[found.start() : end]))
        except (shapely.errors.ShapelyError, NotImplementedError, ValueError) as error:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(
                f"Line {line} is not valid WKT with straight edges: {str(error)[:200]}"
            ) from None
    return outlines


def _end_of_brackets(text: str, start: int) -> int:
    """Return the position after the bracket that closes the one just before `start`."""
    depth = 1
    for bracket in re.compile(r"[()]").finditer(text, start):
        depth += 1 if bracket[0] == "(" else -1
        if depth > 20:
            raise InputError("It is not valid WKT: its brackets are nested too deeply.")
        if not depth:
            return bracket.end()
    return len(text)


def _wkt_outlines(geometry: Any) -> Iterator[Outline]:
    """Yield the outlines in a shapely geometry, recursively."""
    import shapely

    def points(line: Any) -> Any:
        return shapely.get_coordinates(line, include_z=line.has_z)

    if geometry.is_empty:
        return
    if geometry.geom_type == "Polygon":
        yield from rings([points(ring) for ring in shapely.get_rings(geometry)], "")
    elif geometry.geom_type in ("LineString", "LinearRing"):
        yield Outline(points(geometry), closed=False)
    elif geometry.geom_type in ("MultiPolygon", "MultiLineString", "GeometryCollection"):
        for part in geometry.geoms:
            yield from _wkt_outlines(part)
    elif geometry.geom_type not in ("Point", "MultiPoint"):
        raise ValueError(f"it holds a {geometry.geom_type}")


# --------------------------------------------------------------------------------------------------
# OBJ, VECT and VTK.

# VTK's numbers for cell types: line and polyline, and then triangle, polygon and quadrilateral.
_VTK_LINES, _VTK_POLYGONS = (3, 4), (5, 7, 9)
# Quadratic, cubic and Lagrange curves. These cells list their two end nodes first.
_VTK_CURVES = (21, 35, 68)
# Lagrange triangles and quadrilaterals of degree 1, as (cell type, number of nodes). DOLFINx writes
# these types even for cells with straight sides.
_VTK_FLAT_CELLS = ((69, 3), (70, 4))


def read_obj(text: str, closed: bool) -> list[Outline]:
    """Return the outlines of an OBJ file's lines (`l`), or else of its faces' (`f`) boundary."""
    check_count(text.count("\nv "))
    vertices: list[list[float]] = []
    elements: dict[str, list[list[int]]] = {"l": [], "f": []}
    for number, line in enumerate(text.replace("\\\n", " ").split("\n"), start=1):
        kind, *fields = line.partition("#")[0].lower().split() or [""]
        try:
            if kind == "v":
                x, y, z = map(float, fields[:3])
                vertices.append([x, y, z])
            elif kind in elements:
                indices = [int(field.partition("/")[0]) for field in fields]
                elements[kind].append([k + len(vertices) if k < 0 else k - 1 for k in indices])
        except ValueError:
            raise InputError(f"Line {number} is not valid OBJ: {line[:60]!r}.") from None
    points = np.array(vertices)
    return outlines_from_lines(
        points, elements["l"] or boundary_edges(points, elements["f"]), closed
    )


def read_vect(text: str) -> list[Outline]:
    """Return the polylines of every VECT (in R³) or 4VECT (in R⁴) object in the text."""
    text = re.sub(r"#.*", "", text).upper()
    if re.search(r"\bTRANSFORMS?\b", text):
        raise InputError(
            "Its VECT objects have transforms, which are not applied. Save them plain."
        )
    _, *parts = re.split(r"(4?)VECT\b", text)
    return [
        outline
        for prefix, body in batched(parts, 2)
        for outline in _vect_polylines(body.replace("}", " ").split(), int(prefix or 3))
    ]


def _vect_polylines(tokens: list[str], dimension: int) -> list[Outline]:
    """Return the polylines of one VECT object, given the words that follow its keyword.

    The words are, in order: the numbers of polylines, vertices and colours; each polyline's number
    of vertices, which is negative if the polyline is closed; each polyline's number of colours; and
    the coordinates.
    """
    try:
        polylines, vertices, _ = map(int, tokens[:3])
        check_count(vertices)
        sizes = [int(token) for token in tokens[3 : 3 + polylines]]
        coordinates = tokens[3 + 2 * polylines :][: dimension * vertices]
        if len(coordinates) != dimension * vertices or sum(map(abs, sizes)) != vertices:
            raise ValueError(f"its header announces {vertices} vertices, and its body disagrees")
        points = np.array(coordinates, dtype=float).reshape(-1, dimension)
    except ValueError as error:
        raise InputError(f"It is not valid VECT: {error}.") from None
    bounds = pairwise(np.cumsum([0, *map(abs, sizes)]))
    return [Outline(points[a:b], closed=n < 0) for (a, b), n in zip(bounds, sizes, strict=True)]


def read_vtk(path: Path, extension: str, closed: bool) -> list[Outline]:
    """Return the outlines of a VTK file's line cells, or else of its polygons' boundary.

    `extension` selects PyVista's reader, since the file's own extension may be anything.
    """
    import pyvista

    catcher = pyvista.VtkErrorCatcher(raise_errors=True, send_to_logging=False)
    try:
        with pyvista.vtk_verbosity("off"), catcher:
            grid = pyvista.read(path, force_ext=extension).cast_to_unstructured_grid()
    except Exception as error:
        raise InputError(f"VTK cannot read it: {str(error)[:200]}") from None
    check_count(grid.n_points)
    points = np.array(grid.points, dtype=float)
    # This package's own frames store a curve in more than three dimensions as the point data "x".
    if np.shape(grid.point_data.get("x"))[1:] > (3,):
        points = np.array(grid.point_data["x"], dtype=float)
    flat, cells, start = grid.cells.tolist(), [], 0
    for kind in grid.celltypes.tolist():
        end = start + 1 + flat[start]
        cells.append((kind, flat[start + 1 : end]))
        start = end
    lines = [nodes for kind, nodes in cells if kind in _VTK_LINES]
    lines += [[*nodes[:1], *nodes[2:], *nodes[1:2]] for kind, nodes in cells if kind in _VTK_CURVES]
    faces = [
        nodes
        for kind, nodes in cells
        if kind in _VTK_POLYGONS or (kind, len(nodes)) in _VTK_FLAT_CELLS
    ]
    if not lines and len(faces) < sum(kind > 2 for kind, _ in cells):
        raise InputError("It holds solid or curved VTK cells. Export their boundary as lines.")
    return outlines_from_lines(points, lines or boundary_edges(points, faces), closed)


# --------------------------------------------------------------------------------------------------
# PDB.

# The names include their padding, since a name's place in its field tells an α-carbon (" CA ") from
# calcium ("CA  "). In ATOM records both are taken for the carbon.
_BACKBONE_ATOMS = (" CA ", "CA  ", " P  ")


def is_pdb(text: str) -> bool:
    """Whether the text has an ATOM or a HETATM record."""
    return re.search(r"(?m)^(?:ATOM  |HETATM)[ \d*]{5}[ \d]", text) is not None


def read_pdb(text: str) -> list[Outline]:
    """Return an outline for each chain of each model, named by the chain's identifier."""
    # Each chain's points, by residue. A chain's key is its model, its identifier, and the number of
    # TER records that have already ended a chain with that identifier.
    chains: dict[tuple[int, str, int], dict[str, list[float]]] = {}
    terminations, chains_with_atoms, model, chain = Counter[tuple[int, str]](), set(), 0, ""
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), start=1):
        record = line[:6].strip()
        model += record in ("MODEL", "END")  # Some programs separate their frames by END.
        terminations[model, chain] += record == "TER"
        is_backbone = record == "ATOM" and line[12:16] in _BACKBONE_ATOMS
        # A modified amino acid, such as selenomethionine, is in HETATM records, as ligands are.
        if is_backbone or (
            record == "HETATM" and line[12:16] == " CA " and line[17:20].strip() != "CA"
        ):
            try:
                point = [float(line[k : k + 8]) for k in (30, 38, 46)]
            except ValueError:
                raise InputError(
                    f"Line {number} is not valid PDB: its coordinates are not in columns 31 to 54."
                ) from None
            chain = line[21]
            key = model, chain, terminations[model, chain]
            # If the atom has alternative locations, the first is used.
            chains.setdefault(key, {}).setdefault(line[22:27], point)
            chains_with_atoms |= {key} if is_backbone else set()
    # Drop chains of HETATM records alone if they are short or follow a TER: those are ligands.
    chains = {
        k: c for k, c in chains.items() if k in chains_with_atoms or (len(c) > 2 and not k[2])
    }
    if not chains:
        raise InputError("It is a PDB file without a backbone: no atom is named CA or P.")
    models = {model: n for n, model in enumerate(dict.fromkeys(key[0] for key in chains), start=1)}
    return [
        _backbone(
            np.array(list(residues.values())),
            chain
            + f" (part {part + 1})" * bool(part)
            + f" (model {models[model]})" * (len(models) > 1),
        )
        for (model, chain, part), residues in chains.items()
    ]


def _backbone(points: np.ndarray, name: str) -> Outline:
    """Return a chain's outline, which is closed if its ends are about one bond apart."""
    edges = edge_lengths(points)
    is_bond = edges < 1.5 * np.median(edges)
    gaps = int((~is_bond[:-1]).sum())
    notes = [f"Residues seem to be missing at {gaps} places, which were bridged."] if gaps else []
    return Outline(points, name.strip(), closed=bool(is_bond[-1]), notes=notes)
