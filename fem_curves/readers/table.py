"""Tables of coordinates, airfoil files among them."""

from itertools import pairwise

import numpy as np

from fem_curves import limits
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import edge_lengths
from fem_curves.errors import InputError, one_of
from fem_curves.readers import columns as cols
from fem_curves.readers import components
from fem_curves.readers.cells import Row, decimal_mark, is_number, split_table, to_float
from fem_curves.readers.edges import outlines_from_lines
from fem_curves.readers.outline import Outline, check_count, warn
from fem_curves.readers.table_body import check_widths, find_data


def read_table(text: str, columns: cols.Columns | None, closed: bool) -> list[Outline]:
    check_count(text.count("\n") // 3)  # Before any work. It leaves room for blank lines.
    rows, separator = split_table(text)
    data, names, pattern = find_data(rows, separator)
    above = next((row for row in reversed(rows) if row.line < data[0].line), None)
    if not closed and above and len(above.cells) == len(pattern) and any(above.pattern):
        warn(f"Line {above.line} was taken for a title. If it is the curve's first end, mend it.")
    data, breaks = _without_nan_rows(data, pattern)
    group = cols.group_column(names)
    numeric = [k for k, holds_number in enumerate(pattern) if holds_number and k != group]
    chosen = cols.by_name(names, numeric) if columns is None else cols.requested(columns, names)
    if links := _links_of_a_tree(data, pattern):
        return outlines_from_lines(_values(data, chosen or [2, 3, 4], separator), links, closed)
    is_named = chosen is not None
    if chosen is None:
        check_widths(data, len(pattern), len(pattern))
        _check_not_split_decimals(data, separator)
        values = _values(data, numeric, separator)
        if len(numeric) == 2 and (contours := _contour_matrix(values)):
            return contours
        labels = _label_columns(values, closed)
        others = [k for place, k in enumerate(numeric) if place not in labels]
        chosen = cols.by_content(names, others, np.delete(values, labels, axis=1), closed)
        points = values[:, [numeric.index(k) for k in chosen]]
    else:
        check_widths(data, max(chosen) + 1, len(names))
        points = _values(data, chosen, separator)
    if len(chosen) > limits.MAX_DIMENSION or (columns is None and len(chosen) > len(data) > 1):
        raise InputError(f"It has {len(chosen)} columns. Put one point in a row, or use --columns.")
    if columns is None:
        cols.report_units([names[k] for k in chosen])
    if closed and (airfoil := _lednicer(points, data[0].line)) is not None:
        return [Outline(airfoil)]
    if _starts_with_counts(data[0], points):
        data, points = data[1:], points[1:]

    rest = {k: _column(data, k) for k in range(len(names)) if k not in chosen}
    gaps = [k for k, row in enumerate(data) if row.after_gap and k]
    sure = components.by_value(rest.pop(group)) if group in rest else None
    curves = components.split(points, list(rest.values()), gaps, sure, closed)
    if breaks and not closed and len(curves) == 1:
        curves = _at_nan_rows(data, breaks)
    if breaks and len(curves) == 1:
        raise InputError(f"Line {breaks[0]} is NaN. Remove or mend it.")
    if strays := [
        data[rows[0]].line for rows in curves.values() if len(rows) < 2 + closed and len(curves) > 1
    ]:
        warn(f"The rows from line {strays[0]} are too few for a curve. Is their label misspelt?")
    if is_named and columns is None:
        varying = (
            k
            for k in numeric
            if k in rest
            and (
                len(curves) == 1
                or any(len({rest[k][row] for row in rows}) > 1 for rows in curves.values())
            )
        )
        cols.report_left_out([names[k] for k in varying])
    elif not is_named and len(curves) == 1:
        cols.report_odd_ones(points, chosen, closed)
    kinds = next(
        (cells for k, cells in rest.items() if cols.plain_name(names[k]) == "shape type"), None
    )
    return [
        _outline(
            points[rows], "" if name.startswith("\0") else name, kinds[rows[0]] if kinds else None
        )
        for name, rows in curves.items()
    ]


def _outline(points: Array, name: str, napari_kind: str | None) -> Outline:
    """napari saves an ellipse as the four corners of its box."""
    kinds = ("polygon", "path", "rectangle", "line", "ellipse")
    if (
        napari_kind
        and one_of("shape-type", components.folded(napari_kind), kinds) == "ellipse"
        and len(points) == 4
    ):
        u = 2 * np.pi * np.arange(1024)[:, None] / 1024
        points = (
            points.mean(axis=0)
            + (np.cos(u) * (points[1] - points[0]) + np.sin(u) * (points[2] - points[1])) / 2
        )
    return Outline(points, name)


def _without_nan_rows(data: list[Row], pattern: tuple[bool, ...]) -> tuple[list[Row], list[int]]:
    """MATLAB parts its curves by rows of NaN. They become gaps, and their lines are returned."""
    kept: list[Row] = []
    lines: list[int] = []
    for before, row in pairwise([data[0], *data]):
        if sum(cell.lower() == "nan" for cell in row.cells) >= sum(pattern):
            lines.append(row.line)
        else:
            kept.append(row._replace(after_gap=True) if lines[-1:] == [before.line] else row)
    return (kept, lines) if kept else (data, [])


def _at_nan_rows(data: list[Row], breaks: list[int]) -> components.Groups:
    """Rows of NaN part open curves wherever those lie, if each has more than a few points."""
    starts = np.unique(np.searchsorted([row.line for row in data], breaks))
    blocks = components.at_starts([k for k in starts.tolist() if 0 < k < len(data)], len(data))
    return blocks if min(map(len, blocks.values())) > 2 else {"": np.arange(len(data))}


def _links_of_a_tree(data: list[Row], pattern: tuple[bool, ...]) -> list[list[int]]:
    """In an SWC file, each row's last number is the first of its parent, or −1."""
    if pattern != (True,) * 7 or data[0].cells[-1] != "-1":
        return []
    numbers = {row.cells[0]: k for k, row in enumerate(data)}
    children = [(k, row.cells[-1]) for k, row in enumerate(data) if row.cells[-1] != "-1"]
    if len(numbers) < len(data) or any(parent not in numbers for _, parent in children):
        return []
    check_widths(data, 7, 7)
    return [[numbers[parent], k] for k, parent in children]


def _label_columns(values: Array, closed: bool) -> list[int]:
    """Which of these unnamed columns hold whole numbers that tell curves apart."""
    steady = [
        k
        for k, column in enumerate(values.T)
        if not (column % 1).any() and 1 < len(np.unique(column)) <= len(column) / 3
    ]
    found: list[int] = []
    for k in sorted(steady, key=lambda k: np.count_nonzero(np.diff(values[:, k]))):
        others = np.delete(values, [*found, k], axis=1)
        groups = components.by_value(values[:, k].astype(str).tolist())
        if others.shape[1] < 2:
            break
        if components.stand_apart(others, groups, closed):
            found.append(k)
    return found


def _contour_matrix(rows: Array) -> list[Outline]:
    """MATLAB's contourc heads each line with a row of its level and its number of points."""
    outlines, k = [], 0
    while k < len(rows):
        level, count = rows[k]
        if count % 1 or not 2 <= count < len(rows) - k:
            return []
        points = rows[k + 1 : k + 1 + int(count)]
        outlines.append(Outline(points, f"level {level:g}", closed=False))
        k += 1 + int(count)
    # Any first point could pass for such a row, but then the rest would not close by itself.
    closes = any(len(o.points) > 3 and np.array_equal(*o.points[[0, -1]]) for o in outlines)
    return outlines if closes or (len(outlines) > 1 and (rows % 1).any()) else []


def _column(data: list[Row], k: int) -> list[str]:
    return [row.cells[k] if k < len(row.cells) else "" for row in data]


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
