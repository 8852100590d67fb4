"""Decides whether the rows of a table are one curve or several, and which rows form each curve.

Many things can mark where a new curve begins: a column of labels, an index that starts again, a
blank line, or a long jump. Each of these also occurs within a single curve. So each only proposes a
division of the rows into groups, which is accepted if the groups look like separate curves
geometrically. `split` tries the proposals in turn, for `table.read_table`.
"""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.measures import edge_lengths, norms

#: The indices of the rows of each curve, by the curve's name. A name that begins with a NUL
#: character is a placeholder for a curve that has no name.
type Groups = dict[str, Indices]


def group_by_value(cells: Sequence[str]) -> Groups:
    """Group the rows by their value in one column, ignoring letter case.

    Each group is named by the first spelling of its value.
    """
    names = {cell: normalized(cell) for cell in set(cells)}
    rows: dict[str, list[int]] = {}
    for k, cell in enumerate(cells):
        rows.setdefault(names[cell], []).append(k)
    return {cells[members[0]]: np.array(members) for members in rows.values()}


def normalized(cell: str) -> str:
    """Return a cell's text in lower case and normal Unicode form, without final full stops."""
    return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


def split_at(starts: Sequence[int], count: int) -> Groups:
    """Divide `count` rows into unnamed groups, with a new group at each index in `starts`."""
    return {f"\0{k}": np.arange(a, b) for k, (a, b) in enumerate(pairwise([0, *starts, count]))}


def are_separate_loops(points: Array, groups: Groups, slack: float = 0.5) -> bool:
    """Whether the groups look like separate closed curves, judged by their total length.

    Let J be the length of the single closed polygon through all the rows, and C the length of its
    edges that connect different groups. Let S be the total length of the groups, each closed by
    itself. The test is S − J ≤ slack × C. If the groups are only arcs of one curve, the edges that
    close them are at least about twice as long as the connecting edges, so that S − J ≳ C.

    The largest group must also not be collinear.
    """
    sizes = [len(rows) for rows in groups.values()]
    if len(groups) < 2 or np.median(sizes) < 3:
        return False
    group_of_row = np.empty(len(points), int)
    for k, rows in enumerate(groups.values()):
        group_of_row[rows] = k
    edges = edge_lengths(points)
    connecting_length = edges[group_of_row != np.append(group_of_row[1:], group_of_row[0])].sum()
    separate_length = sum(
        norms(points[rows] - points[np.append(rows[1:], rows[0])]).sum() for rows in groups.values()
    )
    largest = points[max(groups.values(), key=len)]
    spread = np.linalg.svd(largest - largest.mean(axis=0), compute_uv=False)
    return bool(
        separate_length - edges.sum() <= slack * connecting_length and spread[1] > 1e-6 * spread[0]
    )


def are_closed(points: Array, groups: Groups) -> bool:
    """Whether there are several groups, and each returns to its own first point."""
    return len(groups) > 1 and all(
        len(rows) > 3 and _ends_meet(points[rows]) for rows in groups.values()
    )


def are_open_curves(points: Array, groups: Groups) -> bool:
    """Whether the groups look like separate open curves.

    The median step from one group to the next must be over 1.5 times the median of the groups'
    longest edges.
    """
    if len(groups) < 2 or np.median([len(rows) for rows in groups.values()]) < 3:
        return False
    group_of_row = np.empty(len(points), int)
    for k, rows in enumerate(groups.values()):
        group_of_row[rows] = k
    connecting_edges = norms(np.diff(points, axis=0))[group_of_row[1:] != group_of_row[:-1]]
    longest = [norms(np.diff(points[rows], axis=0)).max(initial=0) for rows in groups.values()]
    return bool(np.median(connecting_edges) > 1.5 * np.median(longest))


def are_separate(points: Array, groups: Groups, closed: bool) -> bool:
    """Whether groups that have no names in the file look like separate curves."""
    if not closed:
        return are_open_curves(points, groups)
    # The slack is negative, which demands a clear gap between the groups. Otherwise a single
    # polygon in space, with half of its points on each of two levels, could pass for two curves.
    return are_closed(points, groups) or are_separate_loops(points, groups, -0.25)


def split(
    points: Array,
    columns: Sequence[Sequence[str]],
    gaps: Sequence[int],
    labelled_groups: Groups | None,
    closed: bool,
) -> Groups:
    """Divide the rows into curves. A single curve is returned as one group.

    Args:
        points: The coordinates, with one row for each row of the table.
        columns: The cells of each column that is not a coordinate.
        gaps: The indices of the rows that follow a blank line or a comment.
        labelled_groups: The groups given by a column with a name such as "curve", if there is such
            a column. They are accepted without a geometric test.
        closed: Whether the curves are closed.
    """
    groups = labelled_groups or {"": np.arange(len(points))}
    for cells in columns:
        groups = _split_by_column(
            points, groups, cells, are_separate_loops if closed else are_open_curves
        )
    if len(groups) > 1:
        return groups
    for starts in (
        *map(_index_restarts, columns),
        gaps if closed else _gaps_at_jumps(points, gaps),
    ):
        blocks = split_at(starts, len(points))
        if min(map(len, blocks.values())) > 1 + closed and are_separate(points, blocks, closed):
            return blocks
    # The remaining proposals apply only to closed curves. A table whose last point repeats its
    # first is taken to be a single curve.
    if not closed or np.array_equal(points[0], points[-1]):
        return groups
    for starts in (_after_closings(points), _after_jumps(points), _at_new_levels(points)):
        if are_closed(points, blocks := split_at(starts, len(points))):
            return blocks
    return groups


def _split_by_column(
    points: Array,
    groups: Mapping[str, Indices],
    cells: Sequence[str],
    are_apart: Callable[[Array, Groups], bool],
) -> Groups:
    """Subdivide `groups` by the values in one more column, if those values label curves.

    The column must have few distinct values, and its subgroups must pass the test `are_apart` in
    most of the groups that it divides. Otherwise the groups are returned as they are.
    """
    if len(set(cells)) > len(cells) / 2.5:
        return dict(groups)
    parts = {name: group_by_value([cells[k] for k in rows]) for name, rows in groups.items()}
    several = [name for name in groups if len(parts[name]) > 1]
    if 2 * sum(are_apart(points[groups[name]], parts[name]) for name in several) <= len(several):
        return dict(groups)
    return {
        f"{name}/{part}" if name else part: groups[name][rows]
        for name in groups
        for part, rows in parts[name].items()
    }


def _gaps_at_jumps(points: Array, gaps: Sequence[int]) -> list[int]:
    """Return the gaps across which the step is clearly longer than the steps on either side.

    This discards stray blank lines within a curve.
    """
    edges = np.pad(norms(np.diff(points, axis=0)), 1)
    return [k for k in gaps if edges[k] > 1.5 * max(edges[k - 1], edges[k + 1])]


def _index_restarts(cells: Sequence[str]) -> list[int]:
    """Return the rows at which a column starts again, if it otherwise counts up by one."""
    if not all(cell.isdecimal() and len(cell) < 15 for cell in cells):
        return []
    steps = np.diff([int(cell) for cell in cells])
    return (np.flatnonzero(steps < 0) + 1).tolist() if (steps[steps >= 0] == 1).all() else []


def _after_closings(points: Array) -> list[int]:
    """Return the rows at which new curves begin, if each curve ends on its own first point."""
    rows, starts = points.tolist(), [0]
    for k, row in enumerate(rows):
        if k >= starts[-1] + 3 and row == rows[starts[-1]]:
            starts.append(k + 1)
    return starts[1:-1] if starts[-1] == len(rows) else []


def _after_jumps(points: Array) -> list[int]:
    """Return the rows that follow a jump: an edge over three times as long as any ordinary one.

    Several closed curves also need a jump from the last row to the first. Without that jump, the
    result is empty.
    """
    edges = edge_lengths(points)
    ordered = np.sort(edges)[::-1][: len(edges) // 8 + 1]
    length_drops = np.flatnonzero(ordered[:-1] > 3 * ordered[1:])
    if not len(length_drops) or edges[-1] < ordered[length_drops[-1]]:
        return []
    return (np.flatnonzero(edges[:-1] >= ordered[length_drops[-1]]) + 1).tolist()


def _at_new_levels(points: Array) -> list[int]:
    """Return the rows at which a mostly constant coordinate changes, as in slices of a solid."""
    changes = np.diff(points, axis=0) != 0
    rarest_changes = changes[:, changes.sum(axis=0).argmin()]
    return (
        (np.flatnonzero(rarest_changes) + 1).tolist()
        if points.shape[1] > 2 and rarest_changes.mean() < 0.25
        else []
    )


def _ends_meet(block: Array) -> bool:
    """Whether the last point of a block is about as near its first point as neighbours are.

    Under 8 points, the ends must coincide, because a short arc could otherwise pass the test.
    """
    edges = edge_lengths(block)
    return bool(edges[-1] <= (1.5 * edges[:-1].max() if len(block) >= 8 else 0.0))
