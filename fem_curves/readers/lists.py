"""Reads lists of points as programs print them: in brackets, or all on one line.

Bracketed lists, such as [(0, 0), (1, 0), (1, 1)], are rewritten as text for `table.read_table`.
Lists with a whole curve on each line are read directly.
"""

import re

import numpy as np

from fem_curves.readers.outline import Outline, check_count

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:(?:[eE]|\*\^)[-+]?\d+)?"
# The full-width brackets of East Asian text, mapped to ASCII.
_WIDE_BRACKETS = str.maketrans("（）［］｛｝", "()[]{}")
# An innermost pair of brackets, which holds one point.
_POINT = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_NUMBERS = re.compile(rf"\s*{_NUMBER}(?:(?:\s*[,;]\s*|\s+){_NUMBER})+[\s,;]*")
# The code around a printed array, such as `points =`, `np.array` and `dtype=float`.
_PYTHON_SYNTAX = re.compile(
    r"(?:np\.|numpy\.)?(?:array|float64|int64)\b|dtype=[\w.]+|^\s*\w+\s*=", re.MULTILINE
)


def as_table(text: str) -> str:
    """Rewrite bracketed points or a MATLAB matrix as plain rows, and pass other tables on."""
    text = text.translate(_WIDE_BRACKETS)
    if re.search(r"[(\[{][\s(\[{]*[-+.\dn]", text):
        bare_scalars = re.sub(r"np\.(?:float|int)\d+\(([^()]*)\)", r"\1", text)
        return _without_brackets(_PYTHON_SYNTAX.sub("", bare_scalars)) or text
    # A lone semicolon at the end of a row separates nothing.
    return re.sub(r"(?m)^([^;\n]*\d)[ \t]*;[ \t]*$", r"\1", text)


def _without_brackets(text: str) -> str | None:
    """Return bracketed points as comma-separated rows, or None if the text is anything else.

    If the text holds several lists of points, a column "curve" is added that numbers the lists.
    """
    between = _POINT.sub("\0", text).split("\0")
    points = _POINT.findall(text)
    body = "".join(between[1:-1]) + between[0].rpartition("\n")[2] + between[-1]
    if re.search(r"[^\s,;()\[\]{}]", body) or not all(map(_NUMBERS.fullmatch, points)):
        return None
    if len(points) == 1:  # A MATLAB matrix has all of its rows in one pair of brackets.
        points, between = [row for row in re.split("[;\n]", points[0]) if row.strip()], []
    rows = [",".join(re.findall(_NUMBER, point)).replace("*^", "e") for point in points]
    # Give each row a decimal point, so that the table reader cannot take its commas for decimals.
    rows = [re.sub(r"^([-+]?\d+),", r"\1.0,", row) for row in rows]
    curves = np.cumsum([0, *(bool(re.search(r"[)\]}]", gap)) for gap in between[1:-1])])
    if not curves[-1]:
        return "\n".join(rows)
    header = ",".join(["curve", *(f"x{k + 1}" for k in range(rows[0].count(",") + 1))])
    return "\n".join([header, *(f"{k},{row}" for k, row in zip(curves, rows, strict=True))])


def read_flat_lists(text: str) -> list[Outline] | None:
    """Read Cellpose's outlines, or return None if the text is not in that format.

    Each line is one closed curve, written as x, y, x, y, … in whole pixels.
    """
    if re.search(r"[^\d,\s]", text):
        return None
    lines = [line.strip(", \t") for line in text.split("\n") if line.strip(", \t")]
    widths = [line.count(",") + 1 for line in lines]
    if not all(re.fullmatch(r"\d{1,9}(?:, ?\d{1,9})+", line) for line in lines) or any(
        w % 2 for w in widths
    ):
        return None
    # Lines of equal length may instead be a table of points, or its transpose.
    could_be_table = len(set(widths)) == 1 and (
        1 < len(lines) <= 3 or (len(lines) > 1 and widths[0] <= 16)
    )
    damaged_table = max(widths, default=0) <= 16 and len(set(widths)) < len(widths)
    if could_be_table or damaged_table or max(widths, default=0) < 6:
        return None
    check_count(max(widths) // 2)
    return [
        Outline(np.array(line.split(","), dtype=float).reshape(-1, 2), closed=True)
        for line in lines
    ]
