"""Whether and where a curve touches itself, or its substrate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_curves.curves.bed import Bed
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.nearness import meeting

# Chords for each node, where two strands are close. Their error falls like the square of this.
_FINE, _MOST_POINTS = 64, 2**20


def is_simple(mesh: Mesh, points: Array) -> bool:
    """For the curved elements themselves, and not just for their chords."""
    if mesh.degree == 1:
        return _has_no_crossing(mesh, points)
    # The curve lies between these two polygons, so a touch makes one of them cross itself.
    padded, polygon = mesh.with_neighbours(points), Polygon(mesh, points)
    sideways = (padded[2:] - padded[:-2]) @ np.array([[0, 1], [-1, 0]])
    bends = mesh.with_neighbours(polygon.bends)
    offsets = sideways * np.max([bends[:-2], bends[1:-1], bends[2:]], axis=0)[:, None] / 6
    if _has_no_crossing(mesh, points + offsets) and _has_no_crossing(mesh, points - offsets):
        return True
    return _has_no_crossing(mesh, mesh.sampled(points, min(_FINE * mesh.nodes, _MOST_POINTS)))


def lowest_valley(mesh: Mesh, points: Array, bed: Bed) -> tuple[float, Array]:
    """The height and place of the lowest local minimum over any ground. It may have none."""
    line = mesh.sampled(points, min(_FINE * mesh.nodes // 4, _MOST_POINTS))
    lowest = np.inf, line[0]
    for ground, can_land in bed.distinct.items():
        heights = ground.heights(line)
        # An end that has to turn far can dip its own cell into the ground, and that is no contact.
        found, cell = valleys(heights, can_land), (len(line) - 1) // mesh.cells
        found = found[(can_land[0] | (found >= cell)) & (can_land[1] | (found < len(line) - cell))]
        if found.size and heights[found[0]] < lowest[0]:
            lowest = heights[found[0]], line[found[0]]
    return lowest


def valleys(heights: Array, ends_count: Sequence[bool]) -> Any:
    """The numbers of the local minima, the lowest first."""
    first, last = (np.inf if counts else -np.inf for counts in ends_count)
    padded = np.concatenate(([first], heights, [last]))
    (found,) = np.nonzero((heights <= padded[:-2]) & (heights <= padded[2:]))
    return found[np.argsort(heights[found], kind="stable")]


def place_of_contact(mesh: Mesh, points: Array, thickness: float) -> Array:
    """Where a curve that has just touched itself does so."""
    line = mesh.sampled(points - points[0], min(_FINE * mesh.nodes, _MOST_POINTS))
    excess = 1e-12 * float(np.ptp(line, axis=0).max())
    for distance in thickness + excess * 10.0 ** np.arange(12):
        if (place := meeting(line, distance, mesh.closed)) is not None:
            return np.asarray(points[0] + place)
    return np.asarray(points[Polygon(mesh, points).curvature.argmax()])


def _has_no_crossing(mesh: Mesh, corners: Array) -> bool:
    import shapely

    line = shapely.linearrings if mesh.closed else shapely.linestrings
    return bool(shapely.is_simple(line(corners)))
