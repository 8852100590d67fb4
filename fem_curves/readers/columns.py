"""Decides which columns of a table are coordinates."""

import re
from collections.abc import Sequence

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.readers.outline import warn

type Columns = str | Sequence[int | str]

_AXES = {"x": 0, "y": 1, "z": 2, "w": 3, "easting": 0, "northing": 1}
_AXES |= {"lon": 0, "lng": 0, "long": 0, "longitude": 0, "lat": 1, "latitude": 1}
_COUNTERS = {"", "i", "j", "k", "n", "id", "idx", "index", "no", "nr", "num", "number", "node"}
_COUNTERS |= {"point", "frame", "pt", "vertex", "row", "unnamed 0", "t", "s", "time", "rho", "ρ"}
_ANGLE = re.compile(
    r"(?i)(?<![a-z])(theta|phi|angle|azimuth|bearing|deg|degrees?|rad)(?![a-z])|[θφ°]"
)
_GROUPS = {"curve", "component", "contour", "ring", "part", "loop", "polygon"}


def plain_name(name: str) -> str:
    """A column's name in lower case, without its unit or punctuation."""
    name = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|/.*", "", name[:200])
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def axis_of(name: str) -> tuple[int, int] | None:
    """(how loosely, which axis) a name such as "X (mm)", "pos_y" or "x3" stands for."""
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
    return _ANGLE.search(name) is not None


def group_column(names: Sequence[str]) -> int | None:
    """The column whose name says that it tells curves apart."""
    plain = (re.sub(r" (id|no|number|name)$", "", plain_name(name)) for name in names)
    return next((k for k, name in enumerate(plain) if name in _GROUPS), None)


def requested(columns: Columns, names: Sequence[str]) -> list[int]:
    """The columns that the user chose, by name or by number from 0."""
    chosen = []
    for item in columns.split(",") if isinstance(columns, str) else columns:
        wanted = str(item).strip()
        found = [k for k in range(len(names)) if str(k) == wanted]
        found = found or [k for k, name in enumerate(names) if name and name == wanted]
        found = found or [
            k for k, n in enumerate(names) if n and plain_name(n) == plain_name(wanted)
        ]
        if len(found) != 1:
            raise _ambiguous(f"{wanted!r} does not name one column", names)
        chosen += found
    if len(set(chosen)) < max(2, len(chosen)):
        raise _ambiguous("Two or more different columns are needed", names)
    return chosen


def by_name(names: Sequence[str], numeric: Sequence[int]) -> list[int] | None:
    """The columns named as axes, in the order of the axes, if the header has such names."""
    plain = [plain_name(name) for name in names]
    survey = {"e": "easting", "n": "northing"} if {"e", "n"} <= set(plain) else {}
    if "row" in plain and {"col", "column"} & set(plain) and not {"x", "y"} <= set(plain):
        survey = {"col": "x", "column": "x", "row": "y"}
    found = {
        k: axis for k, name in enumerate(names) if (axis := axis_of(survey.get(plain[k], name)))
    }
    if (0, 2) not in found.values():  # Without a z, "w" is a width or a weight.
        found = {k: axis for k, axis in found.items() if axis != (0, 3)}
    if sum(looseness == 2 for looseness, _ in found.values()) == 1:
        # Alone, "x1" is the x beside "y1".
        found = {k: (1, 0) if axis[0] == 2 else axis for k, axis in found.items()}
    if len(found) < 2:
        return None
    if {(0, 0), (0, 1)} <= set(found.values()):
        found = {k: axis for k, axis in found.items() if axis[0] == 0}
    chosen = sorted(found, key=lambda k: found[k][1])
    if len({found[k][1] for k in chosen}) < len(chosen):
        raise _ambiguous("Several columns are named for the same axis", names)
    if any(plain[k].startswith("l") and found[k][0] == 0 for k in chosen):
        chosen = chosen[:2]  # A height is not in degrees, as longitude and latitude are.
    return chosen


def report_units(names: Sequence[str]) -> None:
    units = {unit[1] for name in names if (unit := re.search(r"[(\[]([^()\[\]]+)[)\]]", name))}
    if len({unit.casefold().replace("μ", "u") for unit in units}) > 1:
        warn(f"The columns have different units, {sorted(units)}; nothing was converted.")


def report_left_out(names: Sequence[str]) -> None:
    if ignored := [name for name in names if not _is_counter(name)]:
        warn(f"The columns {ignored} were not taken as coordinates. Use --columns to choose.")


def report_odd_ones(points: Array, places: Sequence[int], closed: bool) -> None:
    """Of unnamed columns after the first two, those that do not behave like coordinates."""
    if points.shape[1] < 3 or len(points) < 12:
        return
    spread, steps = points.std(axis=0), np.abs(np.diff(points, axis=0))
    roughness = steps.mean(axis=0) / np.maximum(spread, 1e-300)
    rough = roughness > max(0.6, 2.5 * roughness[:2].max())
    huge = spread > 20 * spread[:2].max()
    # Whole numbers, or a value that does not come back to its start, beside two that do.
    counts = ~(points % 1).any(axis=0) & (points[:, :2] % 1).any() & (spread > 0)
    unclosed = np.abs(points[-1] - points[0]) > 5 * steps.max(axis=0)
    odd = rough | huge | (counts | (unclosed & ~unclosed[:2].any())) & closed
    for k in np.flatnonzero(odd).tolist():
        if k > 1:
            warn(
                f"Column {places[k]} was taken for a coordinate, but looks like some other "
                "quantity. Choose with --columns."
            )


def by_content(
    names: Sequence[str], numeric: Sequence[int], values: Array, closed: bool
) -> list[int]:
    """The coordinates among the `numeric` columns, whose `values` are given, if that is clear."""
    if any(map(is_angle, names)):
        raise _ambiguous("The columns look polar, and are not converted", names)
    chosen = []
    for k, column in zip(numeric, values.T, strict=True):
        steps = np.diff(column)
        enough = len(numeric) > 2 or len(column) > 4
        # An index may start again: for a repeated first point, or for another curve.
        ones = max(np.sum(steps == 1), np.sum(steps == -1))
        most = len(steps) if len(steps) < 4 else min(len(steps) - 1, 0.9 * len(steps))
        counts = enough and column[0] % 1 == 0 and ones >= most
        if not closed and not (any(names) and _is_counter(names[k])):
            chosen += [k] * _is_of_an_open_curve(k, numeric, steps, counts)
            continue
        if counts:
            continue
        if len(column) > 5:
            steps = steps[:-1]
        if any(names) and _is_counter(names[k]):
            if np.all(steps >= 0) or len(plain_name(names[k])) > 3:
                continue
            raise _ambiguous(f"Column {k} is named like an index, but does not count up", names)
        if len(numeric) > 2 and len(column) > 3:
            # No coordinate of a closed curve only rises.
            if max(np.mean(steps > 0), np.mean(steps < 0)) > 0.5 and steps.min() * steps.max() >= 0:
                raise _ambiguous(f"Column {k} never turns back, like an index or a time", names)
            if k == numeric[0] and column[0] >= 1 and column[0] % 1 == 0 and not steps.any():
                raise _ambiguous(f"Column {k} is one whole number throughout, like a label", names)
        chosen.append(k)
    if len(chosen) < 2:
        raise _ambiguous(
            "Fewer than two columns are left besides an index (or the points are collinear)", names
        )
    plain = [re.sub("^radius$", "r", plain_name(names[k])) for k in chosen]
    if plain == ["z", "r"]:
        warn(f"z comes first, but a profile needs r first: use --columns {chosen[1]},{chosen[0]}.")
    if plain == ["r", "z"]:
        return chosen
    if any(names) and (len(chosen) > 2 or any(axis_of(names[k]) for k in chosen[1:])):
        raise _ambiguous("The header does not say which columns are coordinates", names)
    return chosen


def _is_of_an_open_curve(k: int, numeric: Sequence[int], steps: Array, counts: bool) -> bool:
    """Its coordinates need not turn back, and may even count up as an index does."""
    is_first, is_even = k == numeric[0], len(steps) > 2 and np.ptp(steps) < 1e-3 * abs(steps[0])
    if len(numeric) == 2 or not (counts or (is_first and is_even)):
        return True
    is_index = counts and (is_first or len(numeric) > 3)
    if not (is_index and steps.min() < 0 < steps.max()):  # One that starts again is no coordinate.
        warn(
            f"Column {k} rises evenly, so it could be a coordinate, or an index or a time. It was "
            f"taken for {'an index' if is_index else 'a coordinate'}. Choose with --columns."
        )
    return not is_index


def _is_counter(name: str) -> bool:
    plain = plain_name(name)
    return plain in _COUNTERS or plain.endswith((" id", " index", " no", " number"))


def _ambiguous(problem: str, names: Sequence[str]) -> InputError:
    listing = ", ".join(
        f"{k} {name[:30]!r}" if name else str(k) for k, name in enumerate(names[:30])
    )
    return InputError(f"{problem}. Choose with --columns, by name or number, from: {listing}.")
