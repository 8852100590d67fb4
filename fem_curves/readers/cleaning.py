"""Makes a curve of an outline: mends what tracing leaves, and notices what it cannot mend."""

from collections import deque

import numpy as np

from fem_curves.curves.contact import is_simple
from fem_curves.curves.curve import Curve, coincides_with_next, named
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, edge_lengths, norms
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.roughness import noise_of
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline, check_count

_RIGHT_ANGLE = np.sqrt(2) + 1e-6  # As one of `Polygon.bends`.
_NO_WIDTH = 1e-9  # In radians.


def as_curve(outline: Outline) -> tuple[Curve, list[str]]:
    """The closed curve, and what the user should know of it."""
    notes = list(outline.notes)
    points, ends_meet = _distinct(_finite(outline.points))
    _check_spread(points)
    _check_spread(points := _without_spikes(points, notes, closed=True))
    if count := _overshoot(points):
        notes.append(f"The trace passes its own start, so its last {count} points were removed.")
        points, ends_meet = points[:-count], True

    edges = edge_lengths(points)
    wide_gap = edges[-1] > 3 * edges[:-1].max() and edges[-1] > 0.02 * edges.sum()
    # A drawing or a mesh has its order by construction, and may well cross itself.
    if disorder := _disorder(points, edges, outline.closed is None, closed=True):
        notes.append(disorder)
    elif not ends_meet and (wide_gap if outline.closed is None else not outline.closed):
        notes.append(
            f"The curve looks open. It was closed with a straight edge of length {edges[-1]:.4g}; "
            "repeat the first point at the end if that is meant, or keep it open with --ends."
        )
    return named(Curve(points), outline.label), notes


def as_open_curve(outline: Outline) -> tuple[Curve, list[str]]:
    """The same for a curve with two ends, which stay."""
    if outline.closed:
        raise InputError("The file says that this curve is closed, so it has no ends.")
    points, notes = _finite(outline.points), list(outline.notes)
    if len(points) > 2:
        points = points[np.append(True, ~coincides_with_next(points, 1e-12)[:-1])]
    Curve(points, closed=False)
    points = _without_spikes(points, notes, closed=False)
    edges = norms(np.diff(points, axis=0))
    if disorder := _disorder(points, edges, outline.closed is None, closed=False):
        notes.append(disorder)
    elif outline.closed is None and (jump := _jump_back(points, edges)) is not None:
        notes.append(
            f"It jumps back by {edges[jump]:.4g} after point {jump}. If it is several curves, part "
            "them by blank rows, or number them in a column."
        )
    return named(Curve(points, closed=False), outline.label), notes


def _jump_back(points: Array, edges: Array) -> int | None:
    """An edge far longer than most, at both of whose ends the line turns sharply."""
    if len(edges) < 8:
        return None
    sharp = Polygon(Mesh.of(points, closed=False), points).bends > _RIGHT_ANGLE
    jumps = np.flatnonzero(sharp[:-1] & sharp[1:] & (edges > 4 * np.median(edges)))
    return int(jumps[0]) if jumps.size else None


def _finite(points: Array) -> Array:
    check_count(len(points))
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise InputError(f"Point {bad[0]} is NaN or infinite. Remove or mend it.")
    return points


def _distinct(points: Array) -> tuple[Array, bool]:
    """Without repeated neighbours; and whether the last point repeated the first."""
    ends_meet = False
    while len(points) > 1 and (repeated := coincides_with_next(points, 1e-12)).any():
        ends_meet |= bool(repeated[-1])
        keep = np.append(True, ~repeated[:-1])
        keep[-1] &= not repeated[-1]
        points = points[keep]
    return points, ends_meet


def _check_spread(points: Array) -> None:
    if len(points) < 3:
        raise InputError(f"A closed curve needs 3 distinct points; this has {len(points)}.")
    Curve(points)
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[1] < 1e-6 * spread[0]:
        raise InputError("The points are collinear, so they form no closed curve.")


def _without_spikes(points: Array, notes: list[str], closed: bool) -> Array:
    """Drop each point at which the line turns straight back, and say so in `notes`."""
    if Polygon(Mesh.of(points, closed=closed), points).bends.max() < 2 - 1e-12:
        return points
    tiny = 1e-12 * np.ptp(points, axis=0).max()

    def is_spare(before: int, tip: int, after: int) -> bool:
        there, back = points[tip] - points[before], points[after] - points[tip]
        a, b = np.sqrt(there @ there), np.sqrt(back @ back)
        return bool(min(a, b) <= tiny or np.abs(there / a + back / b).max() < _NO_WIDTH)

    kept: deque[int] = deque()
    for k in range(len(points)):
        while len(kept) > 1 and is_spare(kept[-2], kept[-1], k):
            kept.pop()
        if not kept or np.abs(points[k] - points[kept[-1]]).max() > tiny:
            kept.append(k)
    while closed and len(kept) > 2:
        if is_spare(kept[-2], kept[-1], kept[0]):
            kept.pop()
        elif is_spare(kept[-1], kept[0], kept[1]):
            kept.popleft()
        else:
            break
    left = points[list(kept)]
    if len(left) < len(points):
        before, after = (edge_lengths(p)[: None if closed else -1].sum() for p in (points, left))
        notes.append(
            f"Spikes of no width were removed: {len(points) - len(left)} points, and a length of "
            f"{before - after:.4g}."
        )
    return left


def _overshoot(points: Array) -> int:
    """How many of the last points run along the first ones."""
    if len(points) < 16:
        return 0
    polygon = Polygon(Mesh.of(points), points)
    sharp = polygon.bends > _RIGHT_ANGLE
    if not (sharp[0] and sharp[-1]) or sharp[1:-1].mean() > 0.05:
        return 0
    tail = points[-(len(points) // 3) :]
    heading = points[min(3, len(points) // 8)] - points[0]
    start = int(norms(tail - points[0]).argmin())
    start += (tail[start] - points[0]) @ heading < -0.2 * norms(heading) * np.median(
        polygon.edge_lengths
    )
    head = points[: len(points) // 2]
    # The last point, and one from the middle of the overlap, must both be beside the first part.
    near = max(2 * float(np.median(polygon.edge_lengths)), 0.05 * polygon.radius)
    probes = tail[start:][[0, (len(tail) - start) // 2, -1]] if start < len(tail) else None
    if probes is None or any(norms(head - probe).min() > near for probe in probes):
        return 0
    return int(len(tail) - start)


def _disorder(points: Array, edges: Array, may_be_unordered: bool, closed: bool) -> str | None:
    """Points in the wrong order, or noise that has the same effect, make a line cross itself."""
    mesh = Mesh.of(points, closed=closed)
    zigzag = (Polygon(mesh, points).bends > _RIGHT_ANGLE).mean() > 0.3
    size, usual = np.ptp(points, axis=0).max(), np.median(edges)
    jumps = (edges > max(8 * usual, 0.1 * size)) | (edges > max(2.5 * usual, 0.5 * size))
    if len(points) < 8 or not (zigzag or (points.shape[1] == 2 and jumps.sum() >= 2)):
        return None
    centred = points - points.mean(axis=0)
    flat = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    if len(points) > 20_000:  # Crossings of a scribble take quadratic time to find.
        flat = flat[:20_000] if zigzag else flat
    if any(
        is_simple(Mesh.of(flat, closed=closed), view) for view in (flat, centred[: len(flat), :2])
    ):
        return None
    steps = np.diff(points, axis=0)
    is_sorted = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))[
        np.ptp(points, axis=0) > 0
    ].any()
    if not is_sorted and (noise := noise_of(points)):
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
