"""Whether a plane curve touches itself, or its substrate."""

import numpy as np

from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon

# Chords for each node, where two strands are close. Their error falls like the square of this.
_FINE, _MOST_POINTS = 64, 2**20


def is_simple(mesh: Discretisation, points: Array) -> bool:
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


def lowest_valley(mesh: Discretisation, heights: Array) -> float:
    """The least local minimum of these nodal heights between an open curve's ends."""
    line = mesh.sampled(heights[:, None], min(_FINE * mesh.nodes // 4, _MOST_POINTS))[:, 0]
    inner = line[1:-1]
    return float(inner[(inner <= line[:-2]) & (inner <= line[2:])].min(initial=np.inf))


def _has_no_crossing(mesh: Discretisation, corners: Array) -> bool:
    import shapely

    line = shapely.linearrings if mesh.closed else shapely.linestrings
    return bool(shapely.is_simple(line(corners)))
