"""Tables of coordinates, airfoil files among them."""

from collections import Counter
from functools import partial
from itertools import batched, pairwise

import numpy as np

from fem_curves import limits
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import edge_lengths
from fem_curves.errors import InputError
from fem_curves.readers import columns as cols
from fem_curves.readers.cells import Row, decimal_mark, is_number, split_table, to_float
from fem_curves.readers.outline import Outline, check_count, warn

_TOTALS = {"total", "totals", "sum", "mean", "average", "count"}


def read_table(text: str, columns: cols.Columns | None) -> list[Outline]:
    check_count(text.count("\n") // 3)  # Before any work. It leaves room for blank lines.
    rows, separator = split_table(text)
    data, names, pattern = _find_data(rows, separator)
    group = cols.group_column(names, partial(_column, data))
    numeric = [k for k, holds_number in enumerate(pattern) if holds_number and k != group]
    chosen = cols.by_name(names, numeric) if columns is None else cols.requested(columns, names)
    if chosen is None:
        _check_widths(data, len(pattern), len(pattern))
        _check_not_split_decimals(data, separator)
        values = _values(data, numeric, separator)
        chosen = cols.by_content(names, numeric, values)
        points = values[:, [numeric.index(k) for k in chosen]]
    else:
        _check_widths(data, max(chosen) + 1, len(names))
        points = _values(data, chosen, separator)
    if len(chosen) > limits.MAX_DIMENSION or (columns is None and len(chosen) > len(data) > 1):
        raise InputError(f"It has {len(chosen)} columns. Put one point in a row, or use --columns.")
    if (airfoil := _lednicer(points, data[0].line)) is not None:
        return [Outline(airfoil)]
    if _starts_with_counts(data[0], points):
        data, points = data[1:], points[1:]
    return _components(data, points, None if group in chosen else group)


def _column(data: list[Row], k: int) -> list[str]:
    return [row.cells[k] if k < len(row.cells) else "" for row in data]


def _find_data(
    rows: list[Row], separator: str | None
) -> tuple[list[Row], list[str], tuple[bool, ...]]:
    """The rows of points, the names of their columns, and which of those hold numbers."""
    body = [row for row in rows if not row.is_comment]
    patterns = Counter(row.pattern for row in body[:: max(1, len(body) // 1000)])
    usual = [pattern for pattern, _ in patterns.most_common() if sum(pattern) >= 2]
    if not usual:
        raise InputError("No line holds two numbers. Give one point a line, such as `0.5, 1.2`.")
    pattern = usual[0]
    first = next(k for k, row in enumerate(body) if row.pattern == pattern)
    header = _header([row for row in rows if row.line < body[first].line], len(pattern), separator)
    # A damaged row at either end must be reported, not taken for a title or a footer.
    while first and _could_be_data(body[first - 1], header, len(pattern), separator):
        first -= 1
    last = len(body)
    while _is_footer(body[last - 1], len(pattern), separator) and last > first + 1:
        last -= 1
        if any(body[last].pattern):
            warn(f"Line {body[last].line} was taken for a footer, and left out.")
    names = header.cells if header else []
    data = [
        row._replace(after_gap=True) if before.cells == names else row
        for before, row in pairwise([body[first], *body[first:last]])
        if row.cells != names
    ]
    if separator is None and len(names) == 2 * len(pattern):
        names = [f"{name} ({unit})" for name, unit in batched(names, 2)]  # x mm  y mm
    if len(names) == len(pattern) - 1 and separator != ",":
        names = ["", *names]  # R leaves its row names without a heading.
    elif names and len(names) < len(pattern) and separator == ",":
        _check_widths(data, len(names), len(names), " Are its commas decimal ones?")
    return data, names + [""] * (len(pattern) - len(names)), pattern


def _header(above: list[Row], width: int, separator: str | None) -> Row | None:
    """The nearest row that names two axes; failing that, a last row of as many words."""
    for row in reversed(above[-20:]):
        names_axes = sum(bool(cols.axis_of(cell)) for cell in row.cells) >= 2
        if names_axes and not any(row.pattern) and (len(row.cells) <= width or not row.is_comment):
            return row
    for row in reversed(above[-2:]):
        if row.cells == ["", *map(str, range(width - 1))]:
            return row  # pandas, with its index and no names
        if len(row.cells) != width or any(row.pattern):
            continue
        short = sum(len(cell) <= 2 or cols.is_angle(cell) for cell in row.cells) >= 2
        if separator or short or (width == 2 and not row.is_comment):
            return row
        if width > 2:  # Three words above three columns may as well be a title.
            warn(f"Line {row.line} was taken for a title. If it names the columns, use --columns.")
    return None


def _could_be_data(row: Row, header: Row | None, width: int, separator: str | None) -> bool:
    if not any(row.pattern) or (header and row.line <= header.line):
        return False
    if len(row.cells) == 1:
        return not row.cells[0].isdigit()  # A whole number is a count of the points.
    if separator is None and not header:
        return all(row.pattern)  # "NACA 2412" is a title.
    return (
        header is not None or row.pattern[0] or (len(row.cells) == width and "." in row.cells[-1])
    )


def _is_footer(row: Row, width: int, separator: str | None) -> bool:
    if not any(row.pattern) or cols.plain_name(row.cells[0]) in _TOTALS:
        return True
    return not row.pattern[0] and sum(row.pattern) < 2 and len(row.cells) != width


def _check_widths(data: list[Row], least: int, most: int, hint: str = "") -> None:
    check_count(len(data))
    for row in data:
        if not least <= len(row.cells) <= most:
            raise InputError(
                f"Line {row.line} has {len(row.cells)} values where {most} are expected "
                f"(ragged rows).{hint}"
            )


def _check_not_split_decimals(data: list[Row], separator: str | None) -> None:
    """1,5,2,25 may be the point (1.5, 2.25)."""
    if (
        separator == ","
        and len(data[0].cells) in (4, 6)
        and not any("." in cell for row in data for cell in row.cells)
        and all(cell.isdigit() for row in data for cell in row.cells[1::2])
    ):
        raise InputError(
            "Its commas could mark decimals as well as columns. Separate the columns with "
            "semicolons, or confirm them with --columns."
        )


def _starts_with_counts(first: Row, points: Array) -> bool:
    """Whether a first row of whole numbers, far from the others, gives the size of the table."""
    if len(points) < 9 or not all(map(str.isdigit, first.cells)) or not (points[1:] % 1).any():
        return False
    edges = edge_lengths(points)
    if min(edges[0], edges[-1]) <= 3 * edges[1:-1].max():
        return False
    if points[0, 0] == len(points) - 1:
        return True
    raise InputError(  # pandas, for one, heads unnamed columns 0,1.
        f"Line {first.line} could be a point far from the others, or a header. Remove it, or "
        "write its numbers with a decimal point."
    )


def _values(data: list[Row], chosen: list[int], separator: str | None) -> Array:
    cells = [(row.line, row.cells[k]) for row in data for k in chosen]
    for line, cell in cells:
        if not is_number(cell):
            raise InputError(f"Line {line}: {cell[:40]!r} is not a number.")
    mark = decimal_mark(cells, separator)
    values = np.array([to_float(cell, mark) for _, cell in cells])
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        line, cell = cells[bad[0]]
        raise InputError(f"Line {line}: {cell[:40]!r} is NaN or infinite. Remove or mend it.")
    return values.reshape(len(data), len(chosen))


def _lednicer(rows: Array, line: int) -> Array | None:
    """The outline, if the rows are two counts and then two surfaces, each from the nose."""
    counts, points = rows[0], rows[1:]
    if rows.shape[1] != 2 or len(points) < 4 or (counts < 2).any() or (counts % 1).any():
        return None
    restarts = np.flatnonzero(np.diff(points[:, 0]) < -0.5 * np.ptp(points[:, 0])) + 1
    if len(restarts) != 1:
        return None
    upper, lower = np.split(points, restarts)
    if [len(upper), len(lower)] == counts.tolist():
        return np.vstack((upper[::-1], lower))
    if np.abs(points).max() < 1.5:
        raise InputError(
            f"Line {line} announces {counts[0]:g} and {counts[1]:g} points, as a Lednicer airfoil "
            f"does, but the surfaces have {len(upper)} and {len(lower)}."
        )
    return None


def _components(data: list[Row], points: Array, group: int | None) -> list[Outline]:
    """Split by a column such as "curve", or at gaps between closed rings."""
    if group is not None:
        members: dict[str, list[int]] = {}
        for k, name in enumerate(_column(data, group)):
            members.setdefault(name, []).append(k)
        return [Outline(points[rows], name) for name, rows in members.items()]
    starts = [k for k, row in enumerate(data) if row.after_gap and k]
    blocks = [points[a:b] for a, b in pairwise([0, *starts, len(data)])]
    if all(len(block) > 3 and _ends_meet(block) for block in blocks):
        return [Outline(block) for block in blocks]
    return [Outline(points)]


def _ends_meet(block: Array) -> bool:
    """Whether the ends are as near as neighbours are, and the block is more than a short arc."""
    edges = edge_lengths(block)
    return bool(edges[-1] <= (1.5 * edges[:-1].max() if len(block) >= 8 else 0.0))
