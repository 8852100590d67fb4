"""Splits a text table into cells, and reads numbers however they are spelled."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

from fem_curves.errors import InputError

_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[edq][+-]?\d+|[+-]\d{3})?"
    r"|[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?|(?:['\xa0]\d{3})+(?:[.,]\d*)?)"
    r"|nan|inf|infinity)(?<!,)",
    re.IGNORECASE | re.ASCII,
)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's #DIV/0! or #N/A is a damaged value, not a comment.
_COMMENT = re.compile(r"(?!#(?:N/[ADV]\b|[A-Z/0]{3,9}[!?]|#+[,;\t]))(?:#|%|//|!)+\s*")
_LOOKALIKES = str.maketrans("−–\u202f’", "--\xa0'")
_BRACKETED_UNIT = re.compile(r"\s+(?=[(\[][^\s()\[\]]*[)\]])")
# None stands for runs of blanks.
_SEPARATORS = (";", "\t", "|", ",", None)


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool
    #: Whether a blank line or a comment comes just before it.
    after_gap: bool

    @property
    def pattern(self) -> tuple[bool, ...]:
        """Which cells are numbers."""
        return tuple(map(is_number, self.cells))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def split_table(text: str) -> tuple[list[Row], str | None]:
    """The rows that hold anything, and the separator that was found."""
    lines = [line.strip(" \xa0") for line in text.translate(_LOOKALIKES).split("\n")]
    plain = [line for line in lines if line.strip(",;\t") and not _COMMENT.match(line)]
    sample = plain[:: max(1, len(plain) // 100)]
    separator = max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate))
    rows, after_gap = [], False
    for number, line in enumerate(lines, start=1):
        comment = _COMMENT.match(line)
        # A comment can be the header, and "#" alone the name of its first column.
        names_a_column = comment and separator and line[1:].startswith(separator)
        cells = _cells(line[comment.end() :] if comment and not names_a_column else line, separator)
        if cells:
            rows.append(Row(number, cells, bool(comment), after_gap))
        after_gap = not cells or bool(comment)
    return rows, separator


def _cells(line: str, separator: str | None) -> list[str]:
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


def _fit(lines: list[str], separator: str | None) -> tuple[int, int]:
    """How many lines hold two numbers and no broken one, and then how many hold two at all."""
    clean = usable = 0
    for line in lines:
        cells = _cells(line, separator)
        if sum(map(is_number, cells)) >= 2:
            usable += 1
            others = (cell for cell in cells if not is_number(cell))
            clean += not any(re.fullmatch(r"[-+.,;|\d\seE]+", cell) for cell in others)
    return clean, usable


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str | None) -> str:
    """ "." or ",", from numbers and the lines that they are on."""
    certain: dict[str, int] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0:
            continue
        mark = cell[last]
        if _COULD_BE_THOUSANDS.fullmatch(cell):
            doubtful.setdefault(mark, (line, cell))
        else:
            repeated = cell.count(mark) > 1
            certain.setdefault(_other(mark) if repeated else mark, line)
    if len(certain) == 2:
        raise InputError(
            f"Line {certain['.']} has a decimal point, and line {certain[',']} a decimal comma. "
            "Use one of them throughout."
        )
    if certain:
        return next(iter(certain))
    if "," not in doubtful:
        return "."
    if separator == ";" and "." not in doubtful:
        return ","
    line, cell = doubtful[","]
    raise InputError(
        f"Line {line}: the comma in {cell!r} could mark decimals or thousands. Save the numbers "
        "with a decimal point and no grouping."
    )


def to_float(cell: str, mark: str) -> float:
    """The value of a cell for which `is_number` holds."""
    plain = cell.replace(_other(mark), "").replace(",", ".")
    try:
        return float(plain)
    except ValueError:
        # Fortran writes 1.0D+00, and 1.0-100 where the exponent leaves no room for a letter.
        return float(re.sub(r"(?i)[dq]|(?<=[\d.])(?=[+-])", "e", re.sub("['\xa0]", "", plain)))


def _other(mark: str) -> str:
    return "," if mark == "." else "."
