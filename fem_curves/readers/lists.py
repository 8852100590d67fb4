"""Points as programs print them: in brackets, or all on one line."""

import re

import numpy as np

from fem_curves.readers.outline import Outline, check_count

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:(?:[eE]|\*\^)[-+]?\d+)?"
_WIDE_BRACKETS = str.maketrans("（）［］｛｝", "()[]{}")
_POINT = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_NUMBERS = re.compile(rf"\s*{_NUMBER}(?:(?:\s*[,;]\s*|\s+){_NUMBER})+[\s,;]*")
_WRAPPING = re.compile(
    r"(?:np\.|numpy\.)?(?:array|float64|int64)\b|dtype=[\w.]+|^\s*\w+\s*=", re.MULTILINE
)


def as_table(text: str) -> str:
    """Tuples, lists and MATLAB's rows as plain rows. Other text comes back as it is."""
    text = text.translate(_WIDE_BRACKETS)
    if re.search(r"[(\[{][\s(\[{]*[-+.\dn]", text):
        scalars_bare = re.sub(r"np\.(?:float|int)\d+\(([^()]*)\)", r"\1", text)
        return _without_brackets(_WRAPPING.sub("", scalars_bare)) or text
    # A lone semicolon at the end of a row separates nothing.
    return re.sub(r"(?m)^([^;\n]*\d)[ \t]*;[ \t]*$", r"\1", text)


def _without_brackets(text: str) -> str | None:
    """A list of lists of points gets a column that numbers its curves."""
    between = _POINT.sub("\0", text).split("\0")
    points = _POINT.findall(text)
    body = "".join(between[1:-1]) + between[0].rpartition("\n")[2] + between[-1]
    if re.search(r"[^\s,;()\[\]{}]", body) or not all(map(_NUMBERS.fullmatch, points)):
        return None
    if len(points) == 1:  # A matrix of MATLAB's.
        points, between = [row for row in re.split("[;\n]", points[0]) if row.strip()], []
    rows = [",".join(re.findall(_NUMBER, point)).replace("*^", "e") for point in points]
    # With a decimal point in sight, the commas cannot be taken for decimal ones.
    rows = [re.sub(r"^([-+]?\d+),", r"\1.0,", row) for row in rows]
    curves = np.cumsum([0, *(bool(re.search(r"[)\]}]", gap)) for gap in between[1:-1])])
    if not curves[-1]:
        return "\n".join(rows)
    header = ",".join(["curve", *(f"x{k + 1}" for k in range(rows[0].count(",") + 1))])
    return "\n".join([header, *(f"{k},{row}" for k, row in zip(curves, rows, strict=True))])


def read_flat_lists(text: str) -> list[Outline] | None:
    """Cellpose's outlines: on each line x, y, x, y, … in whole pixels."""
    if re.search(r"[^\d,\s]", text):
        return None
    lines = [line.strip(", \t") for line in text.split("\n") if line.strip(", \t")]
    widths = [line.count(",") + 1 for line in lines]
    if not all(re.fullmatch(r"\d{1,9}(?:, ?\d{1,9})+", line) for line in lines) or any(
        w % 2 for w in widths
    ):
        return None
    # Equal lines may be a table of points, or its transpose.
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
