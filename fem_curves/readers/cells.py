"""Splits the text of a table into cells, and parses numbers in their regional spellings.

This is the first stage of `table.read_table`. The separator of the columns and the decimal mark are
both inferred from the text. Numbers may have decimal commas, thousands separators and Fortran's
exponents.
"""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

from fem_curves.errors import InputError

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
