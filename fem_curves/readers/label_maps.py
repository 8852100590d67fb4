"""Cleans a label image, so that its boundaries can be traced as a network.

Lines one pixel wide between the labels are shared out among them, and specks join a neighbour.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_matrix

from fem_curves.readers.outline import Labels, warn

# A message lists at most so many labels.
_MOST_LISTED = 10
_PLUS = ndimage.generate_binary_structure(2, 1)


class LabelMap(NamedTuple):
    """An image in which 0 is the outside, and k is the region `names[k - 1]`."""

    ranks: Any
    names: list[int]
    #: How many of its pixels lie along one side of a pixel of the file.
    zoom: int


def cleaned(labels: Labels, min_pixels: int) -> LabelMap:
    """The map without its lines, and without parts of under `min_pixels`. It warns of both."""
    ranks, names, zoom = labels.ranks, [int(name) for name in labels.names], 1
    lines = ranks == 0 if labels.is_skeleton else _lines_between_labels(ranks)
    if lines is not None:
        ranks, zoom = _shared_out(ranks, lines), 2
    if labels.is_skeleton:
        border = np.concatenate((ranks[0], ranks[-1], ranks[:, 0], ranks[:, -1]))
        if 2 * (counts := np.bincount(border)).max() > len(border):  # One cell surrounds the rest.
            outer = counts.argmax()
            ranks, names = np.where(ranks == outer, 0, ranks - (ranks > outer)), names[:-1]
    ranks, specks = _without_specks(ranks, min_pixels * zoom**2)
    if specks:
        left = np.bincount(ranks.ravel(), minlength=len(names) + 1)[1:]
        gone = [str(name) for name, count in zip(names, left, strict=True) if not count]
        listed = ", ".join(gone[:_MOST_LISTED]) + ", …" * (len(gone) > _MOST_LISTED)
        warn(
            f"Parts of under {min_pixels} pixels were given to their neighbours: {specks:,} in all."
            + f" That removed {len(gone):,} of the {len(names):,} labels: {listed}." * bool(gone)
            + " To keep them, lower min_pixels."
        )
    return LabelMap(ranks, names, zoom)


def _sides(image: Any) -> list[tuple[Any, Any]]:
    """The pixels on the two sides of all horizontal cracks, and of all upright ones."""
    return [(image[1:], image[:-1]), (image[:, 1:], image[:, :-1])]


def _lines_between_labels(ranks: Any) -> Any | None:
    """The thin lines of background that keep the labels apart, as after a watershed, or None."""
    across = [(ranks[2:], ranks[:-2]), (ranks[:, 2:], ranks[:, :-2])]
    touching, facing = (
        sum(np.count_nonzero((a != b) & (a > 0) & (b > 0)) for a, b in pairs)
        for pairs in (_sides(ranks), across)
    )
    if facing < 10 * (touching + 1):
        return None
    warn("The lines one pixel wide between its labels were taken for shared boundaries.")
    is_wide = ndimage.binary_opening(np.pad(ranks == 0, 2, "edge"), np.ones((3, 3)))[2:-2, 2:-2]
    return (ranks == 0) & ~is_wide


def _shared_out(ranks: Any, lines: Any) -> Any:
    """The image at twice the resolution, with each half of a line given to the label beside it."""
    image = np.where(lines, -1, ranks).repeat(2, axis=0).repeat(2, axis=1)
    while (is_open := image < 0).any():
        image[is_open] = ndimage.grey_dilation(image, footprint=_PLUS)[is_open]
    return image


def _without_specks(ranks: Any, least: int) -> tuple[Any, int]:
    """Give each connected part of under `least` pixels to the larger part that it touches most."""
    parts, owners = np.zeros(ranks.shape, np.int32), [0]
    for rank, box in enumerate(ndimage.find_objects(ranks + 1)):
        if box:
            own, count = ndimage.label(ranks[box] == rank)
            parts[box] += np.where(own > 0, own + len(owners) - 1, 0)
            owners += [rank] * count
    owner, is_small = np.array(owners), np.bincount(parts.ravel()) < least
    is_small[0] = False
    pairs = np.hstack([[a[a != b], b[a != b]] for a, b in _sides(parts)])
    one, other = np.hstack((pairs, pairs[::-1]))
    specks = 0
    while (useful := is_small[one] & ~is_small[other]).any():
        entries = np.ones(useful.sum()), (one[useful], owner[other[useful]])
        taken = np.unique(one[useful])
        owner[taken] = np.ravel(coo_matrix(entries).tocsr()[taken].argmax(axis=1))
        is_small[taken], specks = False, specks + len(taken)
    return owner[parts], specks
