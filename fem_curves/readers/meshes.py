"""Reads polylines in the formats of 3D tools: Wavefront OBJ, Geomview VECT and VTK.

OBJ and VTK files list vertices and the lines or faces that connect them, which `edges` joins into
outlines. A file that has faces but no lines gives the boundary of its surface.
"""

import re
from itertools import batched, pairwise
from pathlib import Path

import numpy as np

from fem_curves.errors import InputError
from fem_curves.readers.edges import boundary_edges, outlines_from_lines
from fem_curves.readers.outline import Outline, check_count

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
