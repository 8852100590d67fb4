"""Recognises a mask that draws the boundaries between cells or grains as lines one pixel wide.

In an ordinary mask, pixels that share a corner belong to one object. A thin line runs diagonally
from corner to corner, so the cells of a skeleton hold together only by the sides of their pixels.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from fem_curves.readers.outline import warn

# Lines are thin if at most this fraction of their pixels is the corner of a full 2 × 2 square.
_MOST_SQUARES = 0.1
# Parts with fewer pixels than this are specks, and not objects that were meant to be apart.
_LEAST_OBJECT = 16


def cells_of_skeleton(is_object: Any, may_invert: bool) -> Any | None:
    """The cells of a skeleton, numbered from 1, or None if the mask is no skeleton.

    The lines are normally the background. With `may_invert` they may also be what `is_object`
    marks, if they form a network and not just separate rings or lines.
    """
    if _is_thin(~is_object):
        return ndimage.label(is_object)[0]
    if not (may_invert and _is_thin(is_object)):
        return None
    cells, count = ndimage.label(~is_object)
    # Each ring, and each line across the image, adds one cell. Only a junction adds more.
    if count <= 1 + ndimage.label(is_object, np.ones((3, 3)))[1]:
        return None
    warn(
        "Its thin lines were taken for the boundaries between cells. For the outlines of the lines "
        "themselves, name the other value with --background."
    )
    return cells


def report_leaks(is_object: Any) -> None:
    """Warn if a thin diagonal line seems to part two objects that are read as one."""
    a, b, c, d = is_object[:-1, :-1], is_object[:-1, 1:], is_object[1:, :-1], is_object[1:, 1:]
    rows, columns = np.nonzero((a == d) & (b == c) & (a != b))
    if len(rows) < 3:
        return
    parts = ndimage.label(is_object)[0]
    above, below = (np.maximum(parts[k, columns], parts[k, columns + 1]) for k in (rows, rows + 1))
    is_large = np.bincount(parts.ravel()) >= _LEAST_OBJECT
    pairs = np.sort([above, below], axis=0)[:, (above != below) & is_large[above] & is_large[below]]
    if pairs.size and np.unique(pairs, axis=1, return_counts=True)[1].max() >= 3:
        warn(
            "Objects that only a diagonal line one pixel wide keeps apart were read as one. To "
            "keep them apart, save the image with a label for each."
        )


def _is_thin(lines: Any) -> bool:
    squares = lines[:-1, :-1] & lines[:-1, 1:] & lines[1:, :-1] & lines[1:, 1:]
    return bool(lines.mean() < 0.5 and squares.sum() <= _MOST_SQUARES * lines.sum())
