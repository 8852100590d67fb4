"""Splits a text table into cells, and separates its data from its title, header and footer.

These are the first two stages of `table.read_table`. `split_table` makes the cells. The separator
of the columns and the decimal mark are both inferred from the text. Numbers may have decimal
commas, thousands separators and Fortran's exponents.

`find_data` then picks the rows of data. A row's pattern says which of its cells are numbers. The
commonest pattern with at least two numbers is taken to be that of the data.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from itertools import batched, pairwise, zip_longest
from typing import NamedTuple

from fem_curves.errors import InputError
from fem_curves.readers import columns as cols
from fem_curves.readers.outline import check_count, is_unit, warn

# The three lines match a number with an optional exponent, a number with thousands separators, and
# NaN or infinity.
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[edq][+-]?\d+|[+-]\d{3})?"
    r"|[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?|(?:['\xa0]\d{3})+(?:[.,]\d*)?)"
    r"|nan|inf|infinity)(?<!,)",
    re.IGNORECASE | re.ASCII,
)
# In a number such as 1,234 or 1.234, the mark may separate decimals or thousands.
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's #DIV/0! or #N/A is a damaged value, not a comment.
_COMMENT = re.compile(r"(?!#(?:N/[ADV]\b|[A-Z/0]{3,9}[!?]|#+[,;\t]))(?:#|%|//|!)+\s*")
# Typographic minus signs, spaces and apostrophes, mapped to the characters that `_NUMBER` accepts.
_LOOKALIKES = str.maketrans("−–\u202f’", "--\xa0'")
# The space in a heading such as "x (mm)", which must not split the heading into two cells.
_BRACKETED_UNIT = re.compile(r"\s+(?=[(\[][^\s()\[\]]*[)\]])")
# None stands for runs of blanks.
_SEPARATORS = (";", "\t", "|", ",", None)


class Row(NamedTuple):
    """A line of a table that is not blank, split into cells."""

    #: The number of the line in the file, from 1.
    line: int
    cells: list[str]
    is_comment: bool
    #: Whether a blank line or a comment comes just before this row.
    after_gap: bool

    @property
    def pattern(self) -> tuple[bool, ...]:
        """For each cell, whether it is a number."""
        return tuple(map(is_number, self.cells))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def split_table(text: str) -> tuple[list[Row], str | None]:
    """Return the rows that are not blank, and the separator that best fits a sample of them."""
    lines = [line.strip(" \xa0") for line in text.translate(_LOOKALIKES).split("\n")]
    plain = [line for line in lines if line.strip(",;\t") and not _COMMENT.match(line)]
    sample = plain[:: max(1, len(plain) // 100)]
    separator = max(_SEPARATORS, key=lambda candidate: _separator_score(sample, candidate))
    rows, after_gap = [], False
    for number, line in enumerate(lines, start=1):
        comment = _COMMENT.match(line)
        # A comment can be the header, and "#" alone the name of its first column.
        names_a_column = comment and separator and line[1:].startswith(separator)
        cells = _split_line(
            line[comment.end() :] if comment and not names_a_column else line, separator
        )
        if cells:
            rows.append(Row(number, cells, bool(comment), after_gap))
        after_gap = not cells or bool(comment)
    return rows, separator


def _split_line(line: str, separator: str | None) -> list[str]:
    """Split a line into cells, without a trailing comment, quotes or trailing empty cells."""
    line = line.partition(" #")[0].partition("\t#")[0]
    if separator is None:
        line = _BRACKETED_UNIT.sub("", " ".join(line.split()))
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().removeprefix("'").removesuffix("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator_score(lines: list[str], separator: str | None) -> tuple[int, int]:
    """Score a candidate separator by how many of the lines it splits into numbers.

    The result is a pair of counts, which `max` compares in order. The second counts the lines that
    yield at least two numbers. The first counts only those lines that also leave no cell like
    "1;2", which looks numeric but is no number.
    """
    clean = usable = 0
    for line in lines:
        cells = _split_line(line, separator)
        if sum(map(is_number, cells)) >= 2:
            usable += 1
            others = (cell for cell in cells if not is_number(cell))
            clean += not any(re.fullmatch(r"[-+.,;|\d\seE]+", cell) for cell in others)
    return clean, usable


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str | None) -> str:
    """Return the table's decimal mark, "." or ",", or raise an `InputError` if it is unclear.

    `cells` holds pairs of a line number and the text of a number. Any number that can be read in
    only one way decides the mark. If there are only numbers like 1,234, the comma is taken for the
    decimal mark when semicolons separate the columns.
    """
    certain: dict[str, int] = {}
    ambiguous: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0:
            continue
        mark = cell[last]
        if _COULD_BE_THOUSANDS.fullmatch(cell):
            ambiguous.setdefault(mark, (line, cell))
        else:
            repeated = cell.count(mark) > 1
            certain.setdefault(_other_mark(mark) if repeated else mark, line)
    if len(certain) == 2:
        raise InputError(
            f"Line {certain['.']} has a decimal point, and line {certain[',']} a decimal comma. "
            "Use one of them throughout."
        )
    if certain:
        return next(iter(certain))
    if "," not in ambiguous:
        return "."
    if separator == ";" and "." not in ambiguous:
        return ","
    line, cell = ambiguous[","]
    raise InputError(
        f"Line {line}: the comma in {cell!r} could mark decimals or thousands. Save the numbers "
        "with a decimal point and no grouping."
    )


def to_float(cell: str, mark: str) -> float:
    """Return the value of a cell that passes `is_number`, given the table's decimal `mark`."""
    plain = cell.replace(_other_mark(mark), "").replace(",", ".")
    try:
        return float(plain)
    except ValueError:
        # Fortran writes 1.0D+00, and 1.0-100 where the exponent leaves no room for a letter.
        return float(re.sub(r"(?i)[dq]|(?<=[\d.])(?=[+-])", "e", re.sub("['\xa0]", "", plain)))


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


# --------------------------------------------------------------------------------------------------
# The rows of data.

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
