"""Whether a plane curve touches itself."""

import numpy as np

from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon

# Chords for each node, where two strands are close. Their error falls like the square of this.
_FINE, _MOST_POINTS = 64, 2**20


def is_simple(mesh: Discretisation, points: Array) -> bool:
    """For the curved elements themselves, and not just for their chords."""
    if mesh.degree == 1:
        return _has_no_crossing(points)
    # The curve lies between these two polygons, so a touch makes one of them cross itself.
    padded, polygon = mesh.with_neighbours(points), Polygon(mesh, points)
    sideways = (padded[2:] - padded[:-2]) @ np.array([[0, 1], [-1, 0]])
    bends = mesh.with_neighbours(polygon.bends)
    offsets = sideways * np.max([bends[:-2], bends[1:-1], bends[2:]], axis=0)[:, None] / 6
    if _has_no_crossing(points + offsets) and _has_no_crossing(points - offsets):
        return True
    return _has_no_crossing(mesh.sampled(points, min(_FINE * mesh.nodes, _MOST_POINTS)))


def _has_no_crossing(corners: Array) -> bool:
    import shapely

    return bool(shapely.is_simple(shapely.linearrings(corners)))
