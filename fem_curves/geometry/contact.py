"""Detects whether and where a curve touches itself or a wall.

The event monitors ask at every step, so each exact test has a cheap, conservative test to go
before it. Crossings of plane curves are found with Shapely. Near approaches, in any dimension,
are found by `nearness`.

A *strand* is a stretch of the curve, as opposed to another that is far away along the curve. A
*bend* is 2 sin(θ/2), where θ is the angle by which the polygon of the nodes turns at a node.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fem_curves.geometry.measures import Polygon, least, norms
from fem_curves.geometry.mesh import Array, Indices, Mesh, basis
from fem_curves.geometry.sizing import graded
from fem_curves.geometry.walls import Wall

# --------------------------------------------------------------------------------------------------
# Finds where two strands of a curve, in any dimension, come within a distance of each other.
#
# Neighbouring points of a curve are always close, and that is not contact. So two points count as
# being on different *strands* only if they are also far enough apart along the curve.

# Two points are on different strands if the arclength between them exceeds this multiple of the
# contact distance. It is just above π/2, the ratio of a semicircle's length to its diameter.
_STRAND_SEPARATION = 1.6


def comes_within(line: Array, distance: float, closed: bool = True) -> bool:
    """Whether two strands of the polyline `line` are within `distance` of each other."""
    return meeting(line, distance, closed) is not None


def meeting(line: Array, distance: float, closed: bool = True) -> Array | None:
    """A point midway between two strands that are within `distance`, or None if there are none.

    `line` is a polyline, which repeats its first point if it is `closed`. The search is by branch
    and bound. Pairs of stretches of the line are halved, and a pair is dropped once it is too far
    apart in space or too close along the curve. The time therefore grows like n log n.
    """
    along = np.concatenate(([0.0], np.cumsum(norms(np.diff(line, axis=0)))))
    edges, total, least = (
        len(line) - 1,
        along[-1] if closed else np.inf,
        _STRAND_SEPARATION * distance,
    )
    first = second = np.zeros(1, int)
    for size in 2 ** np.arange((edges - 1).bit_length())[::-1]:
        first = (2 * first[:, None] + [0, 0, 1, 1]).ravel()
        second = (2 * second[:, None] + [0, 1, 0, 1]).ravel()
        valid = (first <= second) & (second * size < edges)
        first, second = first[valid], second[valid]
        # The first stretch runs from point a to point b, and the second from c to d.
        (a, b), (c, d) = ((k * size, np.minimum((k + 1) * size, edges)) for k in (first, second))
        # No point of a stretch is farther from the middle of its chord than half its length.
        reach = (along[b] - along[a] + along[d] - along[c]) / 2
        between = norms(line[a] + line[b] - line[c] - line[d]) / 2
        apart = np.minimum(along[c] - along[b], total - along[d] + along[a]) > least
        if len(sure := np.flatnonzero(apart & (between + reach < distance))):
            return np.asarray(line[[a[sure[0]], c[sure[0]]]].mean(axis=0))
        widest = np.minimum(along[d] - along[a], total - along[c] + along[b])
        undecided = (between - reach < distance) & (widest > least)
        first, second, apart = first[undecided], second[undecided], apart[undecided]
    one, other = _nearest_points(line, first[apart], second[apart])
    gaps = norms(one - other)
    return (one + other)[gaps.argmin()] / 2 if (gaps < distance).any() else None


def _nearest_points(line: Array, first: Indices, second: Indices) -> tuple[Array, Array]:
    """The two closest points on each pair of edges, whose numbers are `first` and `second`."""
    u, v, w = (
        line[first + 1] - line[first],
        line[second + 1] - line[second],
        line[first] - line[second],
    )
    uu, uv, vv, uw, vw = (
        np.einsum("ij,ij->i", *pair) for pair in ((u, u), (u, v), (v, v), (u, w), (v, w))
    )
    s = np.clip((uv * vw - vv * uw) / np.maximum(uu * vv - uv**2, 1e-14 * uu * vv), 0, 1)
    t = np.clip((uv * s + vw) / vv, 0, 1)
    s = np.clip((uv * t - uw) / uu, 0, 1)
    return line[first] + s[:, None] * u, line[second] + t[:, None] * v


# --------------------------------------------------------------------------------------------------
# Detects whether and where a curve touches itself or a wall.

#: The walls that a curve may touch, and for each whether its first and its last end may land there.
type Obstacles = Mapping[Wall, Sequence[bool]]

# Where two strands are close, curved cells are replaced by this many chords for each node. The
# error falls like the inverse square of the number.
_CHORDS_PER_NODE = 64
# The limit on the total number of such chords.
_MOST_POINTS = 2**20
# The largest offset of a parallel curve, as a fraction of the radius of curvature. At 1 it folds.
_OFFSET_FRACTION = 0.6
# Any closed mesh, to tell `_has_no_crossing` that a polygon is closed.
_CLOSED_MESH = Mesh(np.arange(4) / 3, 1, 2)


def is_simple(mesh: Mesh, points: Array) -> bool:
    """Whether a plane curve does not cross itself, judged by its curved elements."""
    if mesh.degree == 1:
        return _has_no_crossing(mesh, points)
    if _has_room(mesh, points, polygon := Polygon(mesh, points), 0.0):
        return True
    import shapely

    # Shapely does not count lines that only join at their ends as crossing.
    return bool(
        shapely.is_simple(shapely.multilinestrings(_cells_that_may_cross(mesh, points, polygon)))
    )


def _cells_that_may_cross(mesh: Mesh, points: Array, polygon: Polygon) -> Any:
    """The cells that could cross another cell or form a loop, as finely sampled Shapely lines.

    A cell is chosen if its padded bounding box meets that of a cell which is not its neighbour,
    or if the curve turns by more than about a radian over the cell and its two neighbours.
    """
    import shapely

    cells, bends = mesh.by_cell(points), mesh.by_cell(polygon.bends).sum(axis=1)
    low, high = cells.min(axis=1), cells.max(axis=1)
    margin = (bends * norms(high - low) / mesh.degree)[:, None]
    boxes = shapely.box(*(low - margin).T, *(high + margin).T)
    i, j = shapely.STRtree(boxes).query(boxes)
    is_near = np.convolve(mesh.with_neighbours(bends), np.ones(3), "valid") > 1
    is_near[i[(abs(i - j) > 1) & (abs(i - j) < mesh.cells - mesh.closed)]] = True
    cells = cells[is_near]
    count = mesh.degree * max(
        1, min(_CHORDS_PER_NODE, _MOST_POINTS // mesh.degree // max(len(cells), 1))
    )
    lines = cells[:, :1] + basis(mesh.degree, np.arange(count + 1) / count) @ (cells - cells[:, :1])
    lines[:, [0, -1]] = cells[:, [0, -1]]
    return shapely.linestrings(lines)


def room_to_move(mesh: Mesh, points: Array, polygon: Polygon, most: float) -> Array | None:
    """How far each node of a plane curve may move without any risk of self-contact.

    The distance is a little under `most`, and smaller where the curvature is high. The result is
    None if two strands are too close together to allow those distances.
    """
    radii = 1 / np.maximum(polygon.curvature, _OFFSET_FRACTION / most)
    room = graded(mesh, polygon.edge_lengths, _OFFSET_FRACTION * radii, _OFFSET_FRACTION)
    return 0.9 * room if _has_room(mesh, points, polygon, room) else None


def _has_room(mesh: Mesh, points: Array, polygon: Polygon, room: Array | float) -> bool:
    """Whether the curve certainly stays simple if each node moves by up to `room`.

    The polygon of the nodes is offset to both sides, by `room` plus a bound on how far the curved
    elements bulge. The curve lies between the two offsets, so a contact makes one of them cross
    itself. False therefore means only that contact has not been ruled out.
    """
    padded, bends = mesh.with_neighbours(points), mesh.with_neighbours(polygon.bends)
    sideways = (padded[2:] - padded[:-2]) @ np.array([[0, 1], [-1, 0]])
    widths = np.maximum(np.maximum(bends[:-2], bends[1:-1]), bends[2:]) / 6 + room / norms(sideways)
    offsets = sideways * widths[:, None]
    if not mesh.closed and np.ndim(room):
        # Moving ends may run into the curve too, so the offsets are joined by a cap at each end.
        back, on = (offsets[k, ::-1] * turn for k, turn in ((0, [-1, 1]), (-1, [1, -1])))
        left, right = points + offsets, (points - offsets)[::-1]
        caps = [left[-1] + on, right[0] + on], [right[-1] + back, left[0] + back]
        return _has_no_crossing(_CLOSED_MESH, np.concatenate((left, caps[0], right, caps[1])))
    return _has_no_crossing(mesh, points + offsets) and _has_no_crossing(mesh, points - offsets)


def may_touch(mesh: Mesh, points: Array, obstacles: Obstacles, thickness: float) -> bool:
    """A quick test of whether `lowest_local_minimum` could be at most `thickness`.

    Only the nodes are used. Between nodes, the height dips by less than its second difference.
    """
    for wall, can_land in obstacles.items():
        heights = wall.heights(points[mesh.line] if mesh.closed else points)
        lowest = heights[1:-1] - np.abs(heights[2:] + heights[:-2] - 2 * heights[1:-1])
        first, last = (0 if lands else mesh.degree - 1 for lands in can_land)
        ends = [heights[-k] for k in (0, 1) if can_land[k]]
        if not min([least(lowest[first : len(lowest) - last]), *ends]) > thickness:
            return True
    return False


def lowest_local_minimum(mesh: Mesh, points: Array, obstacles: Obstacles) -> tuple[float, Array]:
    """The height and position of the lowest local minimum of the height above any wall.

    An end counts only if it started above that wall. Without a minimum, the height is inf.
    """
    line = mesh.sampled(points, min(_CHORDS_PER_NODE * mesh.nodes // 4, _MOST_POINTS))
    lowest = np.inf, line[0]
    for wall, can_land in obstacles.items():
        heights = wall.heights(line)
        # An end that has to turn far can dip its own cell into the wall, and that is no contact.
        found, cell = local_minima(heights, can_land), (len(line) - 1) // mesh.cells
        found = found[(can_land[0] | (found >= cell)) & (can_land[1] | (found < len(line) - cell))]
        if found.size and heights[found[0]] < lowest[0]:
            lowest = heights[found[0]], line[found[0]]
    return lowest


def local_minima(heights: Array, ends_count: Sequence[bool]) -> Any:
    """The indices of the local minima of `heights`, with the lowest first.

    `ends_count` says whether the first entry, and the last, may count as a minimum.
    """
    first, last = (np.inf if counts else -np.inf for counts in ends_count)
    padded = np.concatenate(([first], heights, [last]))
    (found,) = np.nonzero((heights <= padded[:-2]) & (heights <= padded[2:]))
    return found[np.argsort(heights[found], kind="stable")]


def place_of_contact(mesh: Mesh, points: Array, thickness: float) -> Array:
    """The point at which a curve has just touched itself, or come within `thickness` of itself.

    The search distance is widened until two strands are found. If none are, the result is the
    node of greatest curvature.
    """
    x = points - points[0]
    if not thickness and mesh.degree > 1 and (place := _crossing(mesh, x)) is not None:
        return np.asarray(points[0] + place)
    line = mesh.sampled(x, min(_CHORDS_PER_NODE * mesh.nodes, _MOST_POINTS))
    excess = 1e-12 * float(np.ptp(line, axis=0).max())
    for distance in thickness + excess * 10.0 ** np.arange(12):
        if (place := meeting(line, distance, mesh.closed)) is not None:
            return np.asarray(points[0] + place)
    return np.asarray(points[Polygon(mesh, points).curvature.argmax()])


def _crossing(mesh: Mesh, points: Array) -> Array | None:
    """The first point at which two curved cells cross, or None if no cells cross."""
    import shapely

    cells = _cells_that_may_cross(mesh, points, Polygon(mesh, points))
    for i, j in sorted(shapely.STRtree(cells).query(cells, "crosses").T.tolist()):
        return np.asarray(shapely.get_coordinates(cells[i].intersection(cells[j]))[0])
    return None


def _has_no_crossing(mesh: Mesh, corners: Array) -> bool:
    """Whether the polygon through `corners` is simple. `mesh` says only whether it is closed."""
    import shapely

    line = shapely.linearrings if mesh.closed else shapely.linestrings
    return bool(shapely.is_simple(line(corners)))
