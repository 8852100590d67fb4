"""Reads well-known text (WKT), the notation of GIS programs, as in POLYGON ((0 0, 1 0, …)).

The geometries may be anywhere in the text: alone, one on each line, or in a column of a table. This
module finds them, and the library `shapely` parses them.
"""

import re
from collections.abc import Iterator
from typing import Any

from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline, rings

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
            outlines += _outlines(shapely.from_wkt(text[found.start() : end]))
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


def _outlines(geometry: Any) -> Iterator[Outline]:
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
            yield from _outlines(part)
    elif geometry.geom_type not in ("Point", "MultiPoint"):
        raise ValueError(f"it holds a {geometry.geom_type}")
