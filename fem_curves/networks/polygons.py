"""Turns polygons that share their sides into the arcs of a network."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError
from fem_curves.networks.arcs import Arc
from fem_curves.networks.graph import Name

# Corners coincide if they are within this fraction of the size of all polygons together.
_COINCIDENT = 1e-9
#: A straight edge is divided into this many segments, which suits every degree.
SEGMENTS = 12


def arcs_of(polygons: Sequence[tuple[Name, Any]]) -> list[Arc]:
    """The longest runs of sides that separate the same two regions.

    Raises:
        InputError: If a polygon is invalid, or two overlap.
    """
    import shapely

    shapes = _snapped([_checked(name, given) for name, given in polygons])
    names, on_the_left = [name for name, _ in polygons], dict[tuple[Any, Any], Name]()
    i, j = shapely.STRtree(shapes).query(shapes, "intersects")
    overlaps = shapely.relate_pattern(shapes[i[i < j]], shapes[j[i < j]], "2********")
    if overlaps.any():
        one, other = (names[k[i < j][overlaps][0]] for k in (i, j))
        raise InputError(f"The polygons {one!r} and {other!r} overlap. They may only share sides.")
    for name, shape in zip(names, shapes, strict=True):
        for ring in shapely.get_rings(shapely.geometry.polygon.orient(shape)):
            corners = list(map(tuple, shapely.get_coordinates(ring).tolist()))
            on_the_left |= dict.fromkeys(pairwise(corners), name)
    sides = sorted({tuple(sorted(side)) for side in on_the_left if side[0] != side[1]})
    arcs = []
    for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(sides))):
        x = shapely.get_coordinates(line)
        a, b = map(tuple, x[:2].tolist())
        if on_the_left.get((a, b)) == on_the_left.get((b, a)):
            continue  # Two parts of one region need no edge between them.
        points = with_more_points(x)
        mesh = Mesh.of(points, closed=False)
        arcs.append(Arc(mesh, points, on_the_left.get((a, b)), on_the_left.get((b, a))))
    return arcs


def with_more_points(corners: Array) -> Array:
    """The same polyline, divided so that no side is longer than 1 / `SEGMENTS` of all."""
    lengths = norms(np.diff(corners, axis=0))
    longest = min(
        lengths.sum() / SEGMENTS, lengths.mean() / (4 if len(lengths) < SEGMENTS else 0.5)
    )
    counts = np.ceil(lengths / longest - 1e-9).astype(int)
    parts = [
        np.linspace(a, b, n, endpoint=False)
        for a, b, n in zip(corners, corners[1:], counts, strict=False)
    ]
    return np.vstack((*parts, corners[-1]))


def _checked(name: object, given: Any) -> Any:
    import shapely

    try:
        corners = getattr(given, "points", given)
        shape = (
            given
            if isinstance(given, shapely.Polygon)
            else shapely.Polygon(np.asarray(corners, float))
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The polygon {name!r} must be an (n, 2) array of corners: {error}"
        ) from None
    if shape.has_z or shape.is_empty or not shape.is_valid:
        why = "it is not plane" if shape.has_z else shapely.is_valid_reason(shape)
        raise InputError(f"The polygon {name!r} is not valid: {why}.")
    return shape


def _snapped(shapes: list[Any]) -> Any:
    """The polygons, with near corners made equal, and put into any side that they lie on."""
    import shapely
    from scipy.spatial import KDTree

    corners = shapely.get_coordinates(shapes)
    reach = _COINCIDENT * np.ptp(corners, axis=0).max() + 1e-15 * np.abs(corners).max()
    corners = corners[[min(near) for near in KDTree(corners).query_ball_point(corners, reach)]]
    merged = shapely.set_coordinates(np.array(shapes, object), corners)
    points = shapely.points(np.unique(corners, axis=0))
    shape, point = shapely.STRtree(points).query(merged, "dwithin", distance=reach)
    return shapely.snap(merged, shapely.multipoints(points[point], indices=shape), reach)
