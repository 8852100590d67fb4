"""GeoJSON rings and lines, with their coordinates taken as they are."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline


def read_geojson(text: str) -> list[Outline]:
    """Also takes a bare JSON list of points."""
    try:
        document = json.loads(text, strict=False)
        if isinstance(document, list):
            return [_outline(document, "", closed=None)]
        return list(_outlines(document, ""))
    except json.JSONDecodeError as error:
        raise InputError(f"It is not valid JSON: line {error.lineno}: {error.msg}.") from None
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"It is not valid GeoJSON: {type(error).__name__}: {error}") from None


def _outlines(node: Any, name: str) -> Iterator[Outline]:
    kind = node["type"].lower()
    if kind in ("featurecollection", "geometrycollection"):
        for child in node["features" if kind == "featurecollection" else "geometries"]:
            yield from _outlines(child, name)
    elif kind == "feature" and node["geometry"]:
        properties = {key.lower(): value for key, value in (node.get("properties") or {}).items()}
        yield from _outlines(node["geometry"], str(properties.get("name") or node.get("id", "")))
    elif kind.endswith(("polygon", "linestring")):
        for part in node["coordinates"] if kind.startswith("multi") else [node["coordinates"]]:
            if kind.endswith("linestring"):
                yield _outline(part, name, closed=False)
            else:
                for k, ring in enumerate(part):
                    yield _outline(ring, f"{name} (hole {k})" if k else name, closed=True)


def _outline(positions: Any, name: str, closed: bool | None) -> Outline:
    points = np.array(positions, dtype=float)
    if points.ndim != 2 or points.shape[1] < 2:
        raise ValueError("positions must be lists of two or more numbers.")
    return Outline(points, name, closed)
