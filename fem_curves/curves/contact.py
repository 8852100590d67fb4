"""Whether and where a curve touches itself, or its substrate."""

import numpy as np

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


def lowest_valley(mesh: Mesh, points: Array, up: Array) -> Array | None:
    """The lowest local minimum of the height between an open curve's ends, if it has one."""
    line = mesh.sampled(points, min(_FINE * mesh.nodes // 4, _MOST_POINTS))
    heights = line @ up
    inner = heights[1:-1]
    (valleys,) = np.nonzero((inner <= heights[:-2]) & (inner <= heights[2:]))
    return line[1 + valleys[inner[valleys].argmin()]] if len(valleys) else None


def place_of_contact(mesh: Mesh, points: Array, thickness: float) -> Array:
    """Where a curve that has just touched itself does so."""
    line = mesh.sampled(points - points[0], min(_FINE * mesh.nodes, _MOST_POINTS))
    excess = 1e-12 * float(np.ptp(line, axis=0).max())
    for distance in thickness + excess * 10.0 ** np.arange(12):
        if (place := meeting(line, distance, mesh.closed)) is not None:
            return np.asarray(points[0] + place)
    return np.asarray(points[Polygon(mesh, points).curvature.argmax()])


def place_of_grounding(mesh: Mesh, points: Array, substrates: list[tuple[Array, Array]]) -> Array:
    """The lowest valley over any substrate, each given by a point and its upward normal."""
    valleys = [
        (float(valley @ up), point + valley)
        for point, up in substrates
        if (valley := lowest_valley(mesh, points - point, up)) is not None
    ]
    return min(valleys, key=lambda each: each[0], default=(0.0, points[0]))[1]


def _has_no_crossing(mesh: Mesh, corners: Array) -> bool:
    import shapely

    line = shapely.linearrings if mesh.closed else shapely.linestrings
    return bool(shapely.is_simple(line(corners)))
