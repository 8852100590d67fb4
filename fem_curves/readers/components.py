"""Decides from a table's data whether its rows are one curve or several."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.measures import edge_lengths, norms

type Groups = dict[str, Indices]


def by_value(cells: Sequence[str]) -> Groups:
    """A value is the same in any letter case, and is named as it first appears."""
    names = {cell: folded(cell) for cell in set(cells)}
    rows: dict[str, list[int]] = {}
    for k, cell in enumerate(cells):
        rows.setdefault(names[cell], []).append(k)
    return {cells[members[0]]: np.array(members) for members in rows.values()}


def folded(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


def at_starts(starts: Sequence[int], count: int) -> Groups:
    """Unnamed runs of rows."""
    return {f"\0{k}": np.arange(a, b) for k, (a, b) in enumerate(pairwise([0, *starts, count]))}


def are_curves(points: Array, groups: Groups, slack: float = 0.5) -> bool:
    """Whether closing each group costs little more than going on from one to the next.

    If the groups are only stretches of one curve, it costs at least twice as much.
    """
    sizes = [len(rows) for rows in groups.values()]
    if len(groups) < 2 or np.median(sizes) < 3:
        return False
    owner = np.empty(len(points), int)
    for k, rows in enumerate(groups.values()):
        owner[rows] = k
    edges = edge_lengths(points)
    crossings = edges[owner != np.append(owner[1:], owner[0])].sum()
    apart = sum(
        norms(points[rows] - points[np.append(rows[1:], rows[0])]).sum() for rows in groups.values()
    )
    widest = points[max(groups.values(), key=len)]
    spread = np.linalg.svd(widest - widest.mean(axis=0), compute_uv=False)
    return bool(apart - edges.sum() <= slack * crossings and spread[1] > 1e-6 * spread[0])


def are_closed(points: Array, groups: Groups) -> bool:
    """The stricter test: whether each group comes back to its start."""
    return len(groups) > 1 and all(
        len(rows) > 3 and _ends_meet(points[rows]) for rows in groups.values()
    )


def are_open_curves(points: Array, groups: Groups) -> bool:
    """Whether going from one group to the next is a longer step than any within most of them."""
    if len(groups) < 2 or np.median([len(rows) for rows in groups.values()]) < 3:
        return False
    owner = np.empty(len(points), int)
    for k, rows in enumerate(groups.values()):
        owner[rows] = k
    crossings = norms(np.diff(points, axis=0))[owner[1:] != owner[:-1]]
    longest = [norms(np.diff(points[rows], axis=0)).max(initial=0) for rows in groups.values()]
    return bool(np.median(crossings) > 1.5 * np.median(longest))


def stand_apart(points: Array, groups: Groups, closed: bool) -> bool:
    """For groups that nothing names as curves."""
    if not closed:
        return are_open_curves(points, groups)
    # A polygon in space may have a side on each of two levels, and so small groups need a gap.
    return are_closed(points, groups) or are_curves(points, groups, -0.25)


def split(
    points: Array,
    columns: Sequence[Sequence[str]],
    gaps: Sequence[int],
    sure: Groups | None,
    closed: bool,
) -> Groups:
    """The rows of each curve, by name.

    `columns` are those besides the coordinates, `gaps` the rows after a blank line or a comment,
    and `sure` the groups of a column whose name says that it tells curves apart.
    """
    groups = sure or {"": np.arange(len(points))}
    for cells in columns:
        groups = _refined(points, groups, cells, are_curves if closed else are_open_curves)
    if len(groups) > 1:
        return groups
    for starts in (*map(_restarts, columns), gaps if closed else _at_jumps(points, gaps)):
        blocks = at_starts(starts, len(points))
        if min(map(len, blocks.values())) > 1 + closed and stand_apart(points, blocks, closed):
            return blocks
    if not closed or np.array_equal(points[0], points[-1]):
        return groups  # Nothing else tells open curves apart, and a ring says that it is one.
    for starts in (_after_closings(points), _after_jumps(points), _at_new_levels(points)):
        if are_closed(points, blocks := at_starts(starts, len(points))):
            return blocks
    return groups


def _refined(
    points: Array,
    groups: Mapping[str, Indices],
    cells: Sequence[str],
    are_apart: Callable[[Array, Groups], bool],
) -> Groups:
    """`groups`, split by one more column if that tells curves apart in any of them."""
    if len(set(cells)) > len(cells) / 2.5:
        return dict(groups)
    parts = {name: by_value([cells[k] for k in rows]) for name, rows in groups.items()}
    several = [name for name in groups if len(parts[name]) > 1]
    if 2 * sum(are_apart(points[groups[name]], parts[name]) for name in several) <= len(several):
        return dict(groups)
    return {
        f"{name}/{part}" if name else part: groups[name][rows]
        for name in groups
        for part, rows in parts[name].items()
    }


def _at_jumps(points: Array, gaps: Sequence[int]) -> list[int]:
    """Less the stray blank rows within a curve, over which the step is like those beside it."""
    edges = np.pad(norms(np.diff(points, axis=0)), 1)
    return [k for k in gaps if edges[k] > 1.5 * max(edges[k - 1], edges[k + 1])]


def _restarts(cells: Sequence[str]) -> list[int]:
    """Where an index begins again."""
    if not all(cell.isdecimal() and len(cell) < 15 for cell in cells):
        return []
    steps = np.diff([int(cell) for cell in cells])
    return (np.flatnonzero(steps < 0) + 1).tolist() if (steps[steps >= 0] == 1).all() else []


def _after_closings(points: Array) -> list[int]:
    """Where rings begin, if each repeats its own first point."""
    rows, starts = points.tolist(), [0]
    for k, row in enumerate(rows):
        if k >= starts[-1] + 3 and row == rows[starts[-1]]:
            starts.append(k + 1)
    return starts[1:-1] if starts[-1] == len(rows) else []


def _after_jumps(points: Array) -> list[int]:
    edges = edge_lengths(points)
    ordered = np.sort(edges)[::-1][: len(edges) // 8 + 1]
    drops = np.flatnonzero(ordered[:-1] > 3 * ordered[1:])
    if not len(drops) or edges[-1] < ordered[drops[-1]]:
        return []
    return (np.flatnonzero(edges[:-1] >= ordered[drops[-1]]) + 1).tolist()


def _at_new_levels(points: Array) -> list[int]:
    """Slices of a solid: where a third coordinate steps."""
    changes = np.diff(points, axis=0) != 0
    rare = changes[:, changes.sum(axis=0).argmin()]
    return (np.flatnonzero(rare) + 1).tolist() if points.shape[1] > 2 and rare.mean() < 0.25 else []


def _ends_meet(block: Array) -> bool:
    """Whether the ends are as near as neighbours are, and the block is more than a short arc."""
    edges = edge_lengths(block)
    return bool(edges[-1] <= (1.5 * edges[:-1].max() if len(block) >= 8 else 0.0))
