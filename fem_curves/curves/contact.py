"""Whether and where a curve touches itself, or its substrate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_curves.curves.bed import Bed
from fem_curves.curves.elements import Array, basis
from fem_curves.curves.measures import Polygon, least, norms
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.nearness import meeting
from fem_curves.curves.sizing import graded

# Chords for each node, where two strands are close. Their error falls like the square of this.
_FINE, _MOST_POINTS = 64, 2**20
# Of the radius of curvature, how far a parallel curve may be without folding.
_SHARE_OF_A_BEND = 0.6
_RING = Mesh(np.arange(4) / 3, 1, 2)


def is_simple(mesh: Mesh, points: Array) -> bool:
    """For the curved elements themselves, and not just for their chords."""
    if mesh.degree == 1:
        return _has_no_crossing(mesh, points)
    if _has_room(mesh, points, polygon := Polygon(mesh, points), 0.0):
        return True
    import shapely

    # Lines that only join at their ends do not cross.
    return bool(shapely.is_simple(shapely.multilinestrings(_near_others(mesh, points, polygon))))


def _near_others(mesh: Mesh, points: Array, polygon: Polygon) -> Any:
    """The cells that could cross another, or make a loop, as finely sampled Shapely lines."""
    import shapely

    cells, bends = mesh.by_cell(points), mesh.by_cell(polygon.bends).sum(axis=1)
    low, high = cells.min(axis=1), cells.max(axis=1)
    margin = (bends * norms(high - low) / mesh.degree)[:, None]
    boxes = shapely.box(*(low - margin).T, *(high + margin).T)
    i, j = shapely.STRtree(boxes).query(boxes)
    is_near = np.convolve(mesh.with_neighbours(bends), np.ones(3), "valid") > 1
    is_near[i[(abs(i - j) > 1) & (abs(i - j) < mesh.cells - mesh.closed)]] = True
    cells = cells[is_near]
    count = mesh.degree * max(1, min(_FINE, _MOST_POINTS // mesh.degree // max(len(cells), 1)))
    lines = cells[:, :1] + basis(mesh.degree, np.arange(count + 1) / count) @ (cells - cells[:, :1])
    lines[:, [0, -1]] = cells[:, [0, -1]]
    return shapely.linestrings(lines)


def room_to_move(mesh: Mesh, points: Array, polygon: Polygon, most: float) -> Array | None:
    """How far each node of a plane curve may move with no contact: `most`, or less at a bend.

    None if two strands are too near for that.
    """
    radii = 1 / np.maximum(polygon.curvature, _SHARE_OF_A_BEND / most)
    room = graded(mesh, polygon.edge_lengths, _SHARE_OF_A_BEND * radii, _SHARE_OF_A_BEND)
    return 0.9 * room if _has_room(mesh, points, polygon, room) else None


def _has_room(mesh: Mesh, points: Array, polygon: Polygon, room: Array | float) -> bool:
    """The curve lies between two polygons, so a touch makes one of them cross itself."""
    padded, bends = mesh.with_neighbours(points), mesh.with_neighbours(polygon.bends)
    sideways = (padded[2:] - padded[:-2]) @ np.array([[0, 1], [-1, 0]])
    widths = np.maximum(np.maximum(bends[:-2], bends[1:-1]), bends[2:]) / 6 + room / norms(sideways)
    offsets = sideways * widths[:, None]
    if not mesh.closed and np.ndim(room):  # Its ends may run into each other too.
        back, on = (offsets[k, ::-1] * turn for k, turn in ((0, [-1, 1]), (-1, [1, -1])))
        left, right = points + offsets, (points - offsets)[::-1]
        caps = [left[-1] + on, right[0] + on], [right[-1] + back, left[0] + back]
        return _has_no_crossing(_RING, np.concatenate((left, caps[0], right, caps[1])))
    return _has_no_crossing(mesh, points + offsets) and _has_no_crossing(mesh, points - offsets)


def may_touch(mesh: Mesh, points: Array, bed: Bed, thickness: float) -> bool:
    """A quick test of whether `lowest_local_minimum` could be at most `thickness`."""
    for ground, can_land in bed.distinct.items():
        heights = ground.heights(points)
        lowest = heights[1:-1] - np.abs(heights[2:] + heights[:-2] - 2 * heights[1:-1])
        first, last = (0 if lands else mesh.degree - 1 for lands in can_land)
        ends = [heights[-k] for k in (0, 1) if can_land[k]]
        if not min([least(lowest[first : len(lowest) - last]), *ends]) > thickness:
            return True
    return False


def lowest_local_minimum(mesh: Mesh, points: Array, bed: Bed) -> tuple[float, Array]:
    """The height and place of the lowest local minimum over any ground. It may have none."""
    line = mesh.sampled(points, min(_FINE * mesh.nodes // 4, _MOST_POINTS))
    lowest = np.inf, line[0]
    for ground, can_land in bed.distinct.items():
        heights = ground.heights(line)
        # An end that has to turn far can dip its own cell into the ground, and that is no contact.
        found, cell = local_minima(heights, can_land), (len(line) - 1) // mesh.cells
        found = found[(can_land[0] | (found >= cell)) & (can_land[1] | (found < len(line) - cell))]
        if found.size and heights[found[0]] < lowest[0]:
            lowest = heights[found[0]], line[found[0]]
    return lowest


def local_minima(heights: Array, ends_count: Sequence[bool]) -> Any:
    """The numbers of the local minima, the lowest first."""
    first, last = (np.inf if counts else -np.inf for counts in ends_count)
    padded = np.concatenate(([first], heights, [last]))
    (found,) = np.nonzero((heights <= padded[:-2]) & (heights <= padded[2:]))
    return found[np.argsort(heights[found], kind="stable")]


def place_of_contact(mesh: Mesh, points: Array, thickness: float) -> Array:
    """Where a curve that has just touched itself does so."""
    x = points - points[0]
    if not thickness and mesh.degree > 1 and (place := _crossing(mesh, x)) is not None:
        return np.asarray(points[0] + place)
    line = mesh.sampled(x, min(_FINE * mesh.nodes, _MOST_POINTS))
    excess = 1e-12 * float(np.ptp(line, axis=0).max())
    for distance in thickness + excess * 10.0 ** np.arange(12):
        if (place := meeting(line, distance, mesh.closed)) is not None:
            return np.asarray(points[0] + place)
    return np.asarray(points[Polygon(mesh, points).curvature.argmax()])


def _crossing(mesh: Mesh, points: Array) -> Array | None:
    """The first point at which two curved cells cross."""
    import shapely

    cells = _near_others(mesh, points, Polygon(mesh, points))
    for i, j in sorted(shapely.STRtree(cells).query(cells, "crosses").T.tolist()):
        return np.asarray(shapely.get_coordinates(cells[i].intersection(cells[j]))[0])
    return None


def _has_no_crossing(mesh: Mesh, corners: Array) -> bool:
    import shapely

    line = shapely.linearrings if mesh.closed else shapely.linestrings
    return bool(shapely.is_simple(line(corners)))
