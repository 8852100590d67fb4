"""Separates the data rows of a table from its title, header and footer.

This stage of `table.read_table` works on the rows from `cells.split_table`. A row's pattern says
which of its cells are numbers. The commonest pattern with at least two numbers is taken to be that
of the data.
"""

from collections import Counter
from itertools import batched, pairwise, zip_longest

from fem_curves.errors import InputError
from fem_curves.readers import columns as cols
from fem_curves.readers.cells import Row
from fem_curves.readers.length_units import is_unit
from fem_curves.readers.outline import check_count, warn

# A final row that begins with one of these words is a summary, and not a point.
_TOTALS = {"total", "totals", "sum", "mean", "average", "count"}


def find_data(
    rows: list[Row], separator: str | None
) -> tuple[list[Row], list[str], tuple[bool, ...]]:
    """Return the data rows, the names of the columns, and which columns hold numbers.

    A column without a heading has the name "".
    """
    body = [row for row in rows if not row.is_comment]
    patterns = Counter(row.pattern for row in body[:: max(1, len(body) // 1000)])
    usual = [pattern for pattern, _ in patterns.most_common() if sum(pattern) >= 2]
    if not usual:
        raise InputError("No line holds two numbers. Give one point a line, such as `0.5, 1.2`.")
    pattern = usual[0]
    first = next(k for k, row in enumerate(body) if row.pattern == pattern)
    header = _find_header(
        [row for row in rows if row.line < body[first].line], len(pattern), separator
    )
    # A damaged row at either end must be reported, not taken for a title or a footer.
    while first and _could_be_data(body[first - 1], header, len(pattern), separator):
        first -= 1
    last = len(body)
    while _is_footer(body[last - 1], len(pattern), separator) and last > first + 1:
        last -= 1
        if any(body[last].pattern):
            warn(f"Line {body[last].line} was taken for a footer, and left out.")
    names = header.cells if header else []
    # A repeat of the header within the data is dropped, and counts as a gap between two blocks.
    data = [
        row._replace(after_gap=True) if before.cells == names else row
        for before, row in pairwise([body[first], *body[first:last]])
        if row.cells != names
    ]
    if separator is None and len(names) == 2 * len(pattern):
        names = [f"{name} ({unit})" for name, unit in batched(names, 2)]  # x mm  y mm
    names = _with_row_of_units(names, [row for row in rows if row.line < body[first].line])
    if len(names) == len(pattern) - 1 and separator != ",":
        names = ["", *names]  # R leaves its row names without a heading.
    elif names and len(names) < len(pattern) and separator == ",":
        check_widths(data, len(names), len(names), " Are its commas decimal ones?")
    return data, names + [""] * (len(pattern) - len(names)), pattern


def _find_header(above: list[Row], width: int, separator: str | None) -> Row | None:
    """Return the row that names the columns, if there is one among the rows `above` the data.

    The first choice is the nearest row that names two axes. The second is one of the two rows just
    above the data, if it has a word for each of the `width` columns.
    """
    for row in reversed(above[-20:]):
        names_axes = (
            sum(bool(cols.axis_of(cell)) or cell.lower() in ("row", "col") for cell in row.cells)
            >= 2
        )
        if names_axes and not any(row.pattern) and (len(row.cells) <= width or not row.is_comment):
            return row
    for row in reversed(above[-2:]):
        if row.cells == ["", *map(str, range(width - 1))]:
            return row  # The header that pandas writes for an index and unnamed columns.
        if len(row.cells) != width or any(row.pattern):
            continue
        has_short_names = sum(len(cell) <= 2 or cols.is_angle(cell) for cell in row.cells) >= 2
        if separator or has_short_names or (width == 2 and not row.is_comment):
            return row
        if width > 2:  # Three words above three columns may as well be a title.
            warn(f"Line {row.line} was taken for a title. If it names the columns, use --columns.")
    return None


def _with_row_of_units(names: list[str], above: list[Row]) -> list[str]:
    """The `names`, each with its unit if a row just `above` the data holds only units."""
    for k in range(len(above))[:-4:-1]:
        units = [cell.strip("()[] ") for cell in above[k].cells]
        if sum(map(is_unit, units)) < 2 or any(above[k].pattern) or any(map(cols.axis_of, units)):
            continue
        own = names
        if not names or names == above[k].cells:  # The names may stand above the units.
            own = above[k - 1].cells if k and len(above[k - 1].cells) == len(units) else []
        if len(own) < len(units):
            return names
        pairs = zip_longest(own, units, fillvalue="")
        return [f"{name} ({unit})".strip() if unit else name for name, unit in pairs]
    return names


def _could_be_data(row: Row, header: Row | None, width: int, separator: str | None) -> bool:
    """Whether a row just above the data may be a damaged point, and not a title or a count."""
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
    """Whether a row at the end of the table is a remark or a summary, and not a point."""
    if not any(row.pattern) or cols.plain_name(row.cells[0]) in _TOTALS:
        return True
    return not row.pattern[0] and sum(row.pattern) < 2 and len(row.cells) != width


def check_widths(data: list[Row], least: int, most: int, hint: str = "") -> None:
    """Raise an `InputError` unless every row has between `least` and `most` cells."""
    check_count(len(data))
    for row in data:
        if not least <= len(row.cells) <= most:
            raise InputError(
                f"Line {row.line} has {len(row.cells)} values where {most} are expected "
                f"(ragged rows).{hint}"
            )
