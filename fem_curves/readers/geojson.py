"""Reads the polygons and lines in GeoJSON, and plain JSON lists of points.

Longitudes and latitudes are used as x and y, without any map projection.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline, rings, warn


def read_geojson(text: str) -> list[Outline]:
    """Return the outlines in GeoJSON, in a JSON list of points, or in a list of such lists."""
    try:
        document = json.loads(text, strict=False)
        if isinstance(document, dict):
            document = [document]
        if isinstance(document[0], dict):
            found = (outline for node in document for outline in _outlines(node, ""))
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


def _outlines(node: Any, name: str) -> Iterator[Outline]:
    """Yield the outlines in a GeoJSON object, recursively. `name` is that of its feature."""
    if "type" not in node:
        raise ValueError("an object has no type. Of other JSON, only lists of points are read.")
    kind = node["type"].strip().lower()
    if kind in ("featurecollection", "geometrycollection"):
        for child in node["features" if kind == "featurecollection" else "geometries"]:
            yield from _outlines(child, name)
    elif kind == "feature" and node["geometry"]:
        properties = {key.lower(): value for key, value in (node.get("properties") or {}).items()}
        yield from _outlines(node["geometry"], str(properties.get("name") or node.get("id", "")))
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
