"""Decides which columns of a table are coordinates, and which rows form each curve.

To find the coordinates, `table.read_table` tries three ways, in this order:

- `requested` takes the columns that the user chose.
- `by_name` looks in the header for the names of axes, such as "x" or "Y (mm)".
- `by_content` takes the numeric columns in order, except those that behave like an index.

If the choice is unclear, an `InputError` lists the columns. The `report_` functions warn of a
choice that is likely but not certain. Columns are identified by their number from 0.

Many things can mark where a new curve begins: a column of labels, an index that starts again, a
blank line, or a long jump. Each of these also occurs within a single curve. So each only proposes a
division of the rows into groups, which is accepted if the groups look like separate curves
geometrically. `split` tries the proposals in turn, for `table.read_table`.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import edge_lengths, norms
from fem_curves.geometry.mesh import Array, Indices
from fem_curves.readers.outline import are_the_same, unit_of, warn

type Columns = str | Sequence[int | str]

# The names of axes, and the number of the coordinate that each stands for.
_AXES = {"x": 0, "y": 1, "z": 2, "w": 3, "easting": 0, "northing": 1}
_AXES |= {"lon": 0, "lng": 0, "long": 0, "longitude": 0, "lat": 1, "latitude": 1}
# The names of columns that number or parametrise the points.
_INDEX_NAMES = {"", "i", "j", "k", "n", "id", "idx", "index", "no", "nr", "num", "number", "node"}
_INDEX_NAMES |= {"point", "frame", "pt", "vertex", "row", "unnamed 0", "t", "s", "time", "rho", "ρ"}
_ANGLE = re.compile(
    r"(?i)(?<![a-z])(theta|phi|angle|azimuth|bearing|deg|degrees?|rad)(?![a-z])|[θφ°]"
)
# The names of columns that say which curve a row belongs to.
_GROUP_NAMES = {"curve", "component", "contour", "ring", "part", "loop", "polygon"}


def plain_name(name: str) -> str:
    """Return a column's name in lower case, without its unit or punctuation."""
    name = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|/.*", "", name[:200])
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def axis_of(name: str) -> tuple[int, int] | None:
    """Return (looseness, axis) for a name that stands for an axis, and None for any other name.

    The looseness says how the name matched. It is 0 for an axis's own name, such as "X (mm)", and 1
    for a name that contains an axis's name, such as "pos_y". It is 2 for a numbered name, such as
    "x3", whose number is then returned as the axis.
    """
    plain = plain_name(name)
    if plain in _AXES:
        return 0, _AXES[plain]
    if numbered := re.fullmatch(r"(?:x|points|axis) ?([0-9]{1,2})", plain):
        return 2, int(numbered[1])
    words = [
        re.sub(r"(?<=^[xyz])(?:coord\w*|pos\w*|val\w*|[0-9]+|[a-z])$", "", w) for w in plain.split()
    ]
    axes = [_AXES[word] for word in words if word in _AXES]
    return (1, axes[0]) if len(axes) == 1 else None


def is_angle(name: str) -> bool:
    """Whether a column's name or unit suggests an angle."""
    return _ANGLE.search(name) is not None


def group_column(names: Sequence[str]) -> int | None:
    """Return the first column whose name, such as "curve" or "ring id", says it labels curves."""
    plain = (re.sub(r" (id|no|number|name)$", "", plain_name(name)) for name in names)
    return next((k for k, name in enumerate(plain) if name in _GROUP_NAMES), None)


def requested(columns: Columns, names: Sequence[str]) -> list[int]:
    """Return the columns that the user chose, by name or by number from 0."""
    chosen = []
    for item in columns.split(",") if isinstance(columns, str) else columns:
        wanted = str(item).strip()
        found = [k for k in range(len(names)) if str(k) == wanted]
        found = found or [k for k, name in enumerate(names) if name and name == wanted]
        found = found or [
            k for k, n in enumerate(names) if n and plain_name(n) == plain_name(wanted)
        ]
        if len(found) != 1:
            raise _ambiguity_error(f"{wanted!r} does not name one column", names)
        chosen += found
    if len(set(chosen)) < max(2, len(chosen)):
        raise _ambiguity_error("Two or more different columns are needed", names)
    return chosen


def by_name(names: Sequence[str], numeric: Sequence[int]) -> list[int] | None:
    """Return the columns that are named as axes, in the order of the axes.

    The result is None if the header names fewer than two axes.
    """
    plain = [plain_name(name) for name in names]
    # Some names stand for axes only in pairs: E and N in a survey, and row and column in an image.
    aliases = {"e": "easting", "n": "northing"} if {"e", "n"} <= set(plain) else {}
    if "row" in plain and {"col", "column"} & set(plain) and not {"x", "y"} <= set(plain):
        aliases = {"col": "x", "column": "x", "row": "y"}
    found = {
        k: axis for k, name in enumerate(names) if (axis := axis_of(aliases.get(plain[k], name)))
    }
    if (0, 2) not in found.values():  # Without a z, "w" is a width or a weight.
        found = {k: axis for k, axis in found.items() if axis != (0, 3)}
    if sum(looseness == 2 for looseness, _ in found.values()) == 1:
        # If "x1" is the only numbered name, it means x, as in the pair "x1", "y1".
        found = {k: (1, 0) if axis[0] == 2 else axis for k, axis in found.items()}
    if len(found) < 2:
        return None
    # If x and y are both named exactly, looser matches such as "x error" are not coordinates.
    if {(0, 0), (0, 1)} <= set(found.values()):
        found = {k: axis for k, axis in found.items() if axis[0] == 0}
    chosen = sorted(found, key=lambda k: found[k][1])
    if len({found[k][1] for k in chosen}) < len(chosen):
        raise _ambiguity_error("Several columns are named for the same axis", names)
    if any(plain[k].startswith("l") and found[k][0] == 0 for k in chosen):
        chosen = chosen[:2]  # Longitude and latitude are in degrees, but a height is not.
    return chosen


def report_units(names: Sequence[str]) -> None:
    """Warn if the names of the coordinates state different units."""
    units = [unit for name in names if (unit := unit_of(name))]
    if not are_the_same(units):
        warn(f"The columns have different units, {sorted(set(units))}; nothing was converted.")


def report_left_out(names: Sequence[str]) -> None:
    """Warn that the named columns were not used, unless they are named like an index."""
    if ignored := [name for name in names if not _is_index_name(name)]:
        warn(f"The columns {ignored} were not taken as coordinates. Use --columns to choose.")


def report_suspect_columns(points: Array, column_numbers: Sequence[int], closed: bool) -> None:
    """Warn of any unnamed column after the first two that does not behave like a coordinate.

    A column is suspect if it is much rougher, or has a much greater spread, than the first two.
    `column_numbers` gives the table's number for each column of `points`.
    """
    if points.shape[1] < 3 or len(points) < 12:
        return
    spread, steps = points.std(axis=0), np.abs(np.diff(points, axis=0))
    roughness = steps.mean(axis=0) / np.maximum(spread, 1e-300)
    rough = roughness > max(0.6, 2.5 * roughness[:2].max())
    huge = spread > 20 * spread[:2].max()
    # On a closed curve, a column is also suspect if it holds only whole numbers, or does not return
    # to its first value, while the first two columns behave otherwise.
    integral = ~(points % 1).any(axis=0) & (points[:, :2] % 1).any() & (spread > 0)
    unclosed = np.abs(points[-1] - points[0]) > 5 * steps.max(axis=0)
    suspect = rough | huge | (integral | (unclosed & ~unclosed[:2].any())) & closed
    for k in np.flatnonzero(suspect).tolist():
        if k > 1:
            warn(
                f"Column {column_numbers[k]} was taken for a coordinate, but looks like some other "
                "quantity. Choose with --columns."
            )


def by_content(
    names: Sequence[str], numeric: Sequence[int], values: Array, closed: bool
) -> list[int]:
    """Return the columns that are coordinates, as judged by their values.

    Args:
        names: The names of all the columns, which may be empty.
        numeric: The numbers of the columns to choose from.
        values: The values in those columns, with one row for each point.
        closed: Whether the curve is closed. Each of its coordinates must then both rise and fall.

    Raises:
        InputError: If the choice is unclear, or the columns look like polar coordinates.
    """
    if any(map(is_angle, names)):
        raise _ambiguity_error("The columns look polar, and are not converted", names)
    chosen = []
    for k, column in zip(numeric, values.T, strict=True):
        steps = np.diff(column)
        enough = len(numeric) > 2 or len(column) > 4
        # An index need not step by one everywhere. It may start again, at a repeated first point or
        # at another curve.
        unit_steps = max(np.sum(steps == 1), np.sum(steps == -1))
        needed = len(steps) if len(steps) < 4 else min(len(steps) - 1, 0.9 * len(steps))
        counts_by_one = enough and column[0] % 1 == 0 and unit_steps >= needed
        if not closed and not (any(names) and _is_index_name(names[k])):
            chosen += [k] * _is_open_curve_coordinate(k, numeric, steps, counts_by_one)
            continue
        if counts_by_one:
            continue
        if len(column) > 5:
            steps = steps[:-1]  # The last row may repeat the first.
        if any(names) and _is_index_name(names[k]):
            if np.all(steps >= 0) or len(plain_name(names[k])) > 3:
                continue
            raise _ambiguity_error(
                f"Column {k} is named like an index, but does not count up", names
            )
        if len(numeric) > 2 and len(column) > 3:
            # No coordinate of a closed curve is monotonic.
            if max(np.mean(steps > 0), np.mean(steps < 0)) > 0.5 and steps.min() * steps.max() >= 0:
                raise _ambiguity_error(
                    f"Column {k} never turns back, like an index or a time", names
                )
            if k == numeric[0] and column[0] >= 1 and column[0] % 1 == 0 and not steps.any():
                raise _ambiguity_error(
                    f"Column {k} is one whole number throughout, like a label", names
                )
        chosen.append(k)
    if len(chosen) < 2:
        raise _ambiguity_error(
            "Fewer than two columns are left besides an index (or the points are collinear)", names
        )
    plain = [re.sub("^radius$", "r", plain_name(names[k])) for k in chosen]
    if plain == ["z", "r"]:
        warn(f"z comes first, but a profile needs r first: use --columns {chosen[1]},{chosen[0]}.")
    if plain == ["r", "z"]:
        return chosen
    if any(names) and (len(chosen) > 2 or any(axis_of(names[k]) for k in chosen[1:])):
        raise _ambiguity_error("The header does not say which columns are coordinates", names)
    return chosen


def _is_open_curve_coordinate(
    k: int, numeric: Sequence[int], steps: Array, counts_by_one: bool
) -> bool:
    """Whether column `k` is a coordinate of an open curve, and not an index. Warn if in doubt.

    A coordinate of an open curve may be monotonic, and may even count up as an index does. `steps`
    holds the differences between the column's consecutive values.
    """
    is_first, is_evenly_spaced = (
        k == numeric[0],
        len(steps) > 2 and np.ptp(steps) < 1e-3 * abs(steps[0]),
    )
    if len(numeric) == 2 or not (counts_by_one or (is_first and is_evenly_spaced)):
        return True
    is_index = counts_by_one and (is_first or len(numeric) > 3)
    # An index that starts again cannot be a coordinate, so it needs no warning.
    if not (is_index and steps.min() < 0 < steps.max()):
        warn(
            f"Column {k} rises evenly, so it could be a coordinate, or an index or a time. It was "
            f"taken for {'an index' if is_index else 'a coordinate'}. Choose with --columns."
        )
    return not is_index


def _is_index_name(name: str) -> bool:
    plain = plain_name(name)
    return plain in _INDEX_NAMES or plain.endswith((" id", " index", " no", " number"))


def _ambiguity_error(problem: str, names: Sequence[str]) -> InputError:
    """Return an error that states the `problem` and lists the columns to choose from."""
    listing = ", ".join(
        f"{k} {name[:30]!r}" if name else str(k) for k, name in enumerate(names[:30])
    )
    return InputError(f"{problem}. Choose with --columns, by name or number, from: {listing}.")


# --------------------------------------------------------------------------------------------------
# The rows of each curve.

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
