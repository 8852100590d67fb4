"""Makes a `Curve` from a raw `Outline`, repairing the artefacts of tracing and exporting.

Three artefacts are removed:

- Consecutive points that coincide.
- Spikes of zero width, where the line goes out and comes straight back.
- An overshoot, where the trace of a closed curve runs on past its own start.

Other faults only draw a warning: a closed curve that looks open, points that are out of order or
very noisy, and an open curve that looks like several. The warnings are returned as `notes`, so that
the caller can add the file's name.
"""

from collections import deque

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.contact import is_simple
from fem_curves.geometry.curve import Curve, coincides_with_next, named
from fem_curves.geometry.measures import Polygon, edge_lengths, norms
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.roughness import noise_of
from fem_curves.readers.outline import Outline, check_count

# `Polygon.bends` is 2 sin(θ/2) for a turning angle θ. Above this value, θ exceeds a right angle.
_RIGHT_ANGLE = np.sqrt(2) + 1e-6
# Two edges form a spike if they are opposite to within about this angle, in radians.
_SPIKE_ANGLE = 1e-9


def as_curve(outline: Outline) -> tuple[Curve, list[str]]:
    """Clean an outline, and return it as a closed curve together with any warnings."""
    notes = list(outline.notes)
    points, ends_meet = _without_repeats(_checked_finite(outline.points))
    _check_spread(points)
    _check_spread(points := _without_spikes(points, notes, closed=True))
    if count := _count_overshoot(points):
        notes.append(f"The trace passes its own start, so its last {count} points were removed.")
        points, ends_meet = points[:-count], True

    edges = edge_lengths(points)
    wide_gap = edges[-1] > 3 * edges[:-1].max() and edges[-1] > 0.02 * edges.sum()
    # A format that says whether a curve is closed, such as a drawing or a mesh, also fixes the
    # order of the points. A self-crossing is then no sign of a wrong order.
    if disorder := _disorder_warning(points, edges, outline.closed is None, closed=True):
        notes.append(disorder)
    elif not ends_meet and (wide_gap if outline.closed is None else not outline.closed):
        notes.append(
            f"The curve looks open. It was closed with a straight edge of length {edges[-1]:.4g}; "
            "repeat the first point at the end if that is meant, or keep it open with --ends."
        )
    return named(Curve(points), outline.label), notes


def as_open_curve(outline: Outline) -> tuple[Curve, list[str]]:
    """Clean an outline, keeping its ends, and return it as an open curve with any warnings."""
    if outline.closed:
        raise InputError("The file says that this curve is closed, so it has no ends.")
    points, notes = _checked_finite(outline.points), list(outline.notes)
    if len(points) > 2:
        points = points[np.append(True, ~coincides_with_next(points, 1e-12)[:-1])]
    Curve(points, closed=False)  # Raises an InputError if the points make no valid curve.
    points = _without_spikes(points, notes, closed=False)
    edges = norms(np.diff(points, axis=0))
    if disorder := _disorder_warning(points, edges, outline.closed is None, closed=False):
        notes.append(disorder)
    elif outline.closed is None and (jump := _find_jump_back(points, edges)) is not None:
        notes.append(
            f"It jumps back by {edges[jump]:.4g} after point {jump}. If it is several curves, part "
            "them by blank rows, or number them in a column."
        )
    return named(Curve(points, closed=False), outline.label), notes


def _find_jump_back(points: Array, edges: Array) -> int | None:
    """Return the index of the first very long edge with a sharp turn at both ends, if any.

    Such an edge suggests that the outline is several open curves, listed one after another.
    """
    if len(edges) < 8:
        return None
    sharp = Polygon(Mesh.of(points, closed=False), points).bends > _RIGHT_ANGLE
    jumps = np.flatnonzero(sharp[:-1] & sharp[1:] & (edges > 4 * np.median(edges)))
    return int(jumps[0]) if jumps.size else None


def _checked_finite(points: Array) -> Array:
    check_count(len(points))
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise InputError(f"Point {bad[0]} is NaN or infinite. Remove or correct it.")
    return points


def _without_repeats(points: Array) -> tuple[Array, bool]:
    """Drop consecutive repeated points. Also return whether the last point was the first."""
    ends_meet = False
    while len(points) > 1 and (repeated := coincides_with_next(points, 1e-12)).any():
        ends_meet |= bool(repeated[-1])
        keep = np.append(True, ~repeated[:-1])
        keep[-1] &= not repeated[-1]
        points = points[keep]
    return points, ends_meet


def _check_spread(points: Array) -> None:
    """Raise an `InputError` if the points are too few or too nearly collinear to be closed."""
    if len(points) < 3:
        raise InputError(f"A closed curve needs 3 distinct points; this has {len(points)}.")
    Curve(points)  # Raises an InputError if, for example, the curve is too large or too small.
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[1] < 1e-6 * spread[0]:
        raise InputError("The points are collinear, so they form no closed curve.")


def _without_spikes(points: Array, notes: list[str], closed: bool) -> Array:
    """Drop each point at which the line turns straight back, and say so in `notes`."""
    if Polygon(Mesh.of(points, closed=closed), points).bends.max() < 2 - 1e-12:
        return points
    tiny = 1e-12 * np.ptp(points, axis=0).max()

    def is_spike(before: int, tip: int, after: int) -> bool:
        incoming, outgoing = points[tip] - points[before], points[after] - points[tip]
        a, b = np.sqrt(incoming @ incoming), np.sqrt(outgoing @ outgoing)
        return bool(min(a, b) <= tiny or np.abs(incoming / a + outgoing / b).max() < _SPIKE_ANGLE)

    # Removing a spike's tip may make a tip of the point before it, so the kept points form a stack.
    kept: deque[int] = deque()
    for k in range(len(points)):
        while len(kept) > 1 and is_spike(kept[-2], kept[-1], k):
            kept.pop()
        if not kept or np.abs(points[k] - points[kept[-1]]).max() > tiny:
            kept.append(k)
    # On a closed curve, a spike may also lie where the last point joins the first.
    while closed and len(kept) > 2:
        if is_spike(kept[-2], kept[-1], kept[0]):
            kept.pop()
        elif is_spike(kept[-1], kept[0], kept[1]):
            kept.popleft()
        else:
            break
    remaining = points[list(kept)]
    if len(remaining) < len(points):
        before, after = (
            edge_lengths(p)[: None if closed else -1].sum() for p in (points, remaining)
        )
        notes.append(
            f"Spikes of no width were removed: {len(points) - len(remaining)} points, and a "
            f"length of {before - after:.4g}."
        )
    return remaining


def _count_overshoot(points: Array) -> int:
    """Return how many of the last points have passed the start and retrace the first points.

    After an overshoot, the closing edge points backwards. So the polygon turns sharply at its first
    and last points, and hardly anywhere else.
    """
    if len(points) < 16:
        return 0
    polygon = Polygon(Mesh.of(points), points)
    sharp = polygon.bends > _RIGHT_ANGLE
    if not (sharp[0] and sharp[-1]) or sharp[1:-1].mean() > 0.05:
        return 0
    tail = points[-(len(points) // 3) :]
    heading = points[min(3, len(points) // 8)] - points[0]
    # The overshoot begins at the point of the tail that is nearest the first point, or at the next
    # one if the nearest has not yet reached the first point.
    start = int(norms(tail - points[0]).argmin())
    start += (tail[start] - points[0]) @ heading < -0.2 * norms(heading) * np.median(
        polygon.edge_lengths
    )
    head = points[: len(points) // 2]
    # The first, middle and last points of the overshoot must all be near the curve's first half.
    max_distance = max(2 * float(np.median(polygon.edge_lengths)), 0.05 * polygon.radius)
    probes = tail[start:][[0, (len(tail) - start) // 2, -1]] if start < len(tail) else None
    if probes is None or any(norms(head - probe).min() > max_distance for probe in probes):
        return 0
    return int(len(tail) - start)


def _disorder_warning(
    points: Array, edges: Array, may_be_unordered: bool, closed: bool
) -> str | None:
    """Return a warning if the points seem to be out of order or very noisy, or else None.

    The symptom of both faults is a line that zigzags or makes long jumps, and also crosses itself.
    `edges` holds the lengths of the edges. Unless `may_be_unordered`, only noise is reported.
    """
    mesh = Mesh.of(points, closed=closed)
    zigzag = (Polygon(mesh, points).bends > _RIGHT_ANGLE).mean() > 0.3
    size, usual = np.ptp(points, axis=0).max(), np.median(edges)
    jumps = (edges > max(8 * usual, 0.1 * size)) | (edges > max(2.5 * usual, 0.5 * size))
    if len(points) < 8 or not (zigzag or (points.shape[1] == 2 and jumps.sum() >= 2)):
        return None
    # Look for crossings in two projections: onto the best-fitting plane, and onto the xy-plane.
    centred = points - points.mean(axis=0)
    projected = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    if len(points) > 20_000:  # Finding the crossings of a tangled line takes quadratic time.
        projected = projected[:20_000] if zigzag else projected
    if any(
        is_simple(Mesh.of(projected, closed=closed), view)
        for view in (projected, centred[: len(projected), :2])
    ):
        return None
    steps = np.diff(points, axis=0)
    # Points that are sorted by a coordinate zigzag too, and must not be mistaken for noise.
    is_sorted = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))[
        np.ptp(points, axis=0) > 0
    ].any()
    if not (is_sorted or (may_be_unordered and _lie_on_a_curve(points))) and (
        noise := noise_of(points)
    ):
        return (
            f"The noise, about {noise.size:.2g}, exceeds the spacing of the points, so the line "
            "is a tangle that is slow to smooth. Average neighbouring points, or use "
            f"--nodes {noise.nodes}."
        )
    if not may_be_unordered:
        return None
    return (
        "The points look out of order: the line through them jumps about and crosses itself. "
        "Sort them along the curve."
    )


def _lie_on_a_curve(points: Array) -> bool:
    """Whether most points are in line with their two nearest neighbours, whatever their order.

    That holds for three points in ten of a plane cloud of noise.
    """
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    if len(distinct) < 3:
        return False
    some = distinct[:: max(1, len(distinct) // 2000)]
    first, second = (distinct[k] - some for k in KDTree(distinct).query(some, k=[2, 3])[1].T)
    cosines = np.abs(np.sum(first * second, axis=1)) / (norms(first) * norms(second))
    return bool(np.mean(cosines > 0.9) > 0.75)
