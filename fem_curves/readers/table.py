"""Reads a text table with one point in each row, such as a CSV file.

`read_table` takes these steps:

1. `cells.split_table` splits the text into rows and cells.
2. `cells.find_data` separates the data from any title, header and footer.
3. `columns` decides which columns are coordinates.
4. `columns.split` decides whether the rows are one curve or several.

This module also handles formats that look like plain tables but need more interpretation: SWC files
of neurons, MATLAB's contour matrices, Lednicer airfoils and napari's shapes.

It reads lists of points as programs print them, too. Bracketed lists, such as [(0, 0), (1, 0), (1,
1)], are rewritten as a table. Lists with a whole curve on each line are read directly.
"""

import re
from itertools import pairwise

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError, one_of
from fem_curves.geometry.measures import edge_lengths
from fem_curves.geometry.mesh import Array
from fem_curves.readers import columns as cols
from fem_curves.readers.cells import (
    Row,
    check_widths,
    decimal_mark,
    find_data,
    is_number,
    split_table,
    to_float,
)
from fem_curves.readers.edges import joined, outlines_from_lines
from fem_curves.readers.outline import Outline, check_count, warn


def read_table(
    text: str, columns: cols.Columns | None, closed: bool, is_scaled: bool
) -> list[Outline]:
    """Return the outlines in a table.

    `columns` and `closed` are as in `read_curve`, and `is_scaled` says that it has a `pixel_size`.
    """
    # Refuse a huge file before parsing it. Dividing by 3 allows for blank lines.
    check_count(text.count("\n") // 3)
    rows, separator = split_table(text)
    data, names, pattern = find_data(rows, separator)
    above = next((row for row in reversed(rows) if row.line < data[0].line), None)
    if not closed and above and len(above.cells) == len(pattern) and any(above.pattern):
        warn(
            f"Line {above.line} was taken for a title. If it is the curve's first end, correct it."
        )
    data, nan_lines = _without_nan_rows(data, pattern)

    # Choose the columns of the coordinates, and parse them.
    group = cols.group_column(names)
    numeric = [k for k, holds_number in enumerate(pattern) if holds_number and k != group]
    chosen = cols.by_name(names, numeric) if columns is None else cols.requested(columns, names)
    if links := _swc_edges(data, pattern):
        return outlines_from_lines(
            _parse_columns(data, chosen or [2, 3, 4], separator), links, closed
        )
    is_named = chosen is not None
    if chosen is None:
        check_widths(data, len(pattern), len(pattern))
        _check_not_split_decimals(data, separator)
        values = _parse_columns(data, numeric, separator)
        if len(numeric) == 2 and (contours := _read_contour_matrix(values)):
            return contours
        labels = _label_columns(values, closed)
        others = [k for place, k in enumerate(numeric) if place not in labels]
        chosen = cols.by_content(names, others, np.delete(values, labels, axis=1), closed)
        points = values[:, [numeric.index(k) for k in chosen]]
    else:
        # Profiles that stand side by side may have different lengths.
        while len(data) > 1 and not any(_column(data[-1:], k)[0] for k in chosen):
            data.pop()
        check_widths(data, max(chosen) + 1, len(names))
        points = _parse_columns(data, chosen, separator)
    if len(chosen) > limits.MAX_DIMENSION or (columns is None and len(chosen) > len(data) > 1):
        raise InputError(f"It has {len(chosen)} columns. Put one point in a row, or use --columns.")
    if columns is None or not is_scaled:
        cols.report_units([names[k] for k in chosen])
    if closed and (airfoil := _lednicer_airfoil(points, data[0].line)) is not None:
        return [Outline(airfoil)]
    if _starts_with_counts(data[0], points):
        data, points = data[1:], points[1:]

    # Divide the rows into curves.
    other_columns = {k: _column(data, k) for k in range(len(names)) if k not in chosen}
    gaps = [k for k, row in enumerate(data) if row.after_gap and k]
    if len(gaps) > 1 and group not in other_columns:
        blocks = [Outline(block, closed=False) for block in np.split(points, gaps)]
        if len(outlines := joined(blocks, closed)) <= len(blocks) / 2:
            return outlines
    labelled_groups = (
        cols.group_by_value(other_columns.pop(group)) if group in other_columns else None
    )
    curves = cols.split(points, list(other_columns.values()), gaps, labelled_groups, closed)
    if nan_lines and not closed and len(curves) == 1:
        curves = _split_at_nan_rows(data, nan_lines)
    if nan_lines and len(curves) == 1:
        raise InputError(f"Line {nan_lines[0]} is NaN. Remove or correct it.")
    if stray_lines := [
        data[rows[0]].line for rows in curves.values() if len(rows) < 2 + closed and len(curves) > 1
    ]:
        warn(
            f"The rows from line {stray_lines[0]} are too few for a curve. Is their label misspelt?"
        )

    # Warn of doubtful columns. A column that is constant on each of several curves is a label.
    if is_named and columns is None:
        varying = (
            k
            for k in numeric
            if k in other_columns
            and (
                len(curves) == 1
                or any(len({other_columns[k][row] for row in rows}) > 1 for rows in curves.values())
            )
        )
        cols.report_left_out([names[k] for k in varying])
    elif not is_named and len(curves) == 1:
        cols.report_suspect_columns(points, chosen, closed)
    kinds = next(
        (cells for k, cells in other_columns.items() if cols.plain_name(names[k]) == "shape type"),
        None,
    )
    return [
        _make_outline(
            points[rows], "" if name.startswith("\0") else name, kinds[rows[0]] if kinds else None
        )
        for name, rows in curves.items()
    ]


def _make_outline(points: Array, name: str, napari_kind: str | None) -> Outline:
    """Return the outline of one curve, given its "shape-type" if the table comes from napari.

    napari saves an ellipse as the four corners of its bounding box. Those corners are replaced by
    points on the ellipse.
    """
    kinds = ("polygon", "path", "rectangle", "line", "ellipse")
    if (
        napari_kind
        and one_of("shape-type", cols.normalized(napari_kind), kinds) == "ellipse"
        and len(points) == 4
    ):
        u = 2 * np.pi * np.arange(1024)[:, None] / 1024
        points = (
            points.mean(axis=0)
            + (np.cos(u) * (points[1] - points[0]) + np.sin(u) * (points[2] - points[1])) / 2
        )
    return Outline(points, name)


def _without_nan_rows(data: list[Row], pattern: tuple[bool, ...]) -> tuple[list[Row], list[int]]:
    """Remove the rows of NaN, with which MATLAB separates curves.

    Return the remaining rows, and the line numbers of the removed rows. A row that followed a
    removed row is marked as coming after a gap.
    """
    kept: list[Row] = []
    lines: list[int] = []
    for before, row in pairwise([data[0], *data]):
        if sum(cell.lower() == "nan" for cell in row.cells) >= sum(pattern):
            lines.append(row.line)
        else:
            kept.append(row._replace(after_gap=True) if lines[-1:] == [before.line] else row)
    return (kept, lines) if kept else (data, [])


def _split_at_nan_rows(data: list[Row], nan_lines: list[int]) -> cols.Groups:
    """Split open curves at the rows of NaN, however close together the parts lie.

    If any part would have fewer than three points, the rows stay in one group.
    """
    starts = np.unique(np.searchsorted([row.line for row in data], nan_lines))
    blocks = cols.split_at([k for k in starts.tolist() if 0 < k < len(data)], len(data))
    return blocks if min(map(len, blocks.values())) > 2 else {"": np.arange(len(data))}


def _swc_edges(data: list[Row], pattern: tuple[bool, ...]) -> list[list[int]]:
    """Return the edges [parent row, child row] of an SWC file, or nothing for any other table.

    SWC describes a tree, such as a neuron. Its seven columns are an id, a type, x, y, z, a radius
    and the parent's id, which is −1 for a root.
    """
    if pattern != (True,) * 7 or data[0].cells[-1] != "-1":
        return []
    numbers = {row.cells[0]: k for k, row in enumerate(data)}
    children = [(k, row.cells[-1]) for k, row in enumerate(data) if row.cells[-1] != "-1"]
    if len(numbers) < len(data) or any(parent not in numbers for _, parent in children):
        return []
    check_widths(data, 7, 7)
    return [[numbers[parent], k] for k, parent in children]


def _label_columns(values: Array, closed: bool) -> list[int]:
    """Return the columns of `values` that hold whole numbers which label separate curves."""
    candidates = [
        k
        for k, column in enumerate(values.T)
        if not (column % 1).any() and 1 < len(np.unique(column)) <= len(column) / 3
    ]
    found: list[int] = []
    for k in sorted(candidates, key=lambda k: np.count_nonzero(np.diff(values[:, k]))):
        others = np.delete(values, [*found, k], axis=1)
        groups = cols.group_by_value(values[:, k].astype(str).tolist())
        if others.shape[1] < 2:
            break
        if cols.are_separate(others, groups, closed):
            found.append(k)
    return found


def _read_contour_matrix(rows: Array) -> list[Outline]:
    """Return the lines in a matrix from MATLAB's `contourc`, or nothing for any other table.

    In such a matrix, the points of each line follow a row that holds the line's level and its
    number of points.
    """
    outlines, k = [], 0
    while k < len(rows):
        level, count = rows[k]
        if count % 1 or not 2 <= count < len(rows) - k:
            return []
        points = rows[k + 1 : k + 1 + int(count)]
        outlines.append(Outline(points, f"level {level:g}", closed=False))
        k += 1 + int(count)
    # An ordinary first point could pass for such a row by chance. So more evidence is needed: a
    # line that closes, or several lines with coordinates that are not all whole numbers.
    closes = any(len(o.points) > 3 and np.array_equal(*o.points[[0, -1]]) for o in outlines)
    return outlines if closes or (len(outlines) > 1 and (rows % 1).any()) else []


def _column(data: list[Row], k: int) -> list[str]:
    """Return the cells of column `k`, with "" for any row that is too short."""
    return [row.cells[k] if k < len(row.cells) else "" for row in data]


def _check_not_split_decimals(data: list[Row], separator: str | None) -> None:
    """Refuse a table whose commas may also be decimal marks: 1,5,2,25 may mean (1.5, 2.25)."""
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
    """Whether the first row gives the size of the table, and is not a point.

    Such a row holds whole numbers, lies far from the other points, and begins with their count. If
    only the count is wrong, the row is ambiguous and an `InputError` is raised.
    """
    if len(points) < 9 or not all(map(str.isdigit, first.cells)) or not (points[1:] % 1).any():
        return False
    edges = edge_lengths(points)
    if min(edges[0], edges[-1]) <= 3 * edges[1:-1].max():
        return False
    if points[0, 0] == len(points) - 1:
        return True
    raise InputError(  # For example, pandas writes the header 0,1 above unnamed columns.
        f"Line {first.line} could be a point far from the others, or a header. Remove it, or "
        "write its numbers with a decimal point."
    )


def _parse_columns(data: list[Row], chosen: list[int], separator: str | None) -> Array:
    """Return the `chosen` columns as floats. A bad cell raises an `InputError` with its line."""
    cells = [(row.line, row.cells[k]) for row in data for k in chosen]
    for line, cell in cells:
        if not is_number(cell):
            raise InputError(f"Line {line}: {cell[:40]!r} is not a number.")
    mark = decimal_mark(cells, separator)
    values = np.array([to_float(cell, mark) for _, cell in cells])
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        line, cell = cells[bad[0]]
        raise InputError(f"Line {line}: {cell[:40]!r} is NaN or infinite. Remove or correct it.")
    return values.reshape(len(data), len(chosen))


def _lednicer_airfoil(rows: Array, line: int) -> Array | None:
    """Return the outline of an airfoil in Lednicer's format, or None for any other table.

    The first row, which is on `line` of the file, holds the numbers of points on the upper and the
    lower surface. The two surfaces follow, each from the leading edge to the trailing edge.
    """
    counts, points = rows[0], rows[1:]
    if rows.shape[1] != 2 or len(points) < 4 or (counts < 2).any() or (counts % 1).any():
        return None
    restarts = np.flatnonzero(np.diff(points[:, 0]) < -0.5 * np.ptp(points[:, 0])) + 1
    if len(restarts) != 1:
        return None
    upper, lower = np.split(points, restarts)
    if [len(upper), len(lower)] == counts.tolist():
        return np.vstack((upper[::-1], lower))
    # The counts disagree with the data. That is an error if the size suggests a chord of length 1.
    if np.abs(points).max() < 1.5:
        raise InputError(
            f"Line {line} announces {counts[0]:g} and {counts[1]:g} points, as a Lednicer airfoil "
            f"does, but the surfaces have {len(upper)} and {len(lower)}."
        )
    return None


# --------------------------------------------------------------------------------------------------
# Printed lists of points.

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
