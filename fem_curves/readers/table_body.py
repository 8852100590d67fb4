"""Tells the points of a table from its title, header and footer."""

from collections import Counter
from itertools import batched, pairwise

from fem_curves.errors import InputError
from fem_curves.readers import columns as cols
from fem_curves.readers.cells import Row
from fem_curves.readers.outline import check_count, warn

_TOTALS = {"total", "totals", "sum", "mean", "average", "count"}


def find_data(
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
        check_widths(data, len(names), len(names), " Are its commas decimal ones?")
    return data, names + [""] * (len(pattern) - len(names)), pattern


def _header(above: list[Row], width: int, separator: str | None) -> Row | None:
    """The nearest row that names two axes; failing that, a last row of as many words."""
    for row in reversed(above[-20:]):
        names_axes = (
            sum(bool(cols.axis_of(cell)) or cell.lower() in ("row", "col") for cell in row.cells)
            >= 2
        )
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


def check_widths(data: list[Row], least: int, most: int, hint: str = "") -> None:
    check_count(len(data))
    for row in data:
        if not least <= len(row.cells) <= most:
            raise InputError(
                f"Line {row.line} has {len(row.cells)} values where {most} are expected "
                f"(ragged rows).{hint}"
            )
