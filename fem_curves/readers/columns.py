"""Decides which columns of a table are coordinates.

`table.read_table` tries three ways, in this order:

- `requested` takes the columns that the user chose.
- `by_name` looks in the header for the names of axes, such as "x" or "Y (mm)".
- `by_content` takes the numeric columns in order, except those that behave like an index.

If the choice is unclear, an `InputError` lists the columns. The `report_` functions warn of a
choice that is likely but not certain. Columns are identified by their number from 0.
"""

import re
from collections.abc import Sequence

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.readers.length_units import are_the_same, unit_of
from fem_curves.readers.outline import warn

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
