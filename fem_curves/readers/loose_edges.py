"""Joins open pieces that meet end to end, as CAD programs and contour plots export an outline.

The pieces may come in any order and direction. Where three or more meet, they are not joined.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_curves.curves.measures import norms
from fem_curves.readers.outline import Outline

# Ends meet if they are within this fraction of the drawing's size, which allows for coordinates
# with five digits. They must also be far closer than the shortest piece is long.
_GAP = 2e-5


def joined(outlines: Sequence[Outline], closed: bool) -> list[Outline]:
    """`outlines`, with each chain of open pieces made one outline in the place of its first piece.

    Two long pieces may be curves of their own, so they are joined only if they form a loop and the
    user expects `closed` curves.
    """
    loose = [k for k, each in enumerate(outlines) if _is_loose(each)]
    if len(loose) < 2 or len({outlines[k].points.shape[1] for k in loose}) > 1:
        return list(outlines)
    partner = _partners([outlines[k] for k in loose])
    result, seen = dict(enumerate(outlines)), set[int]()
    for first in range(len(loose)):
        if first in seen:
            continue
        chain, is_loop = _chain_through(first, partner)
        seen.update(end // 2 for end in chain)
        parts = [outlines[loose[end // 2]].points[:: -1 if end % 2 else 1] for end in chain]
        is_one_outline = len(parts) > 2 or min(map(len, parts)) == 2 or is_loop
        if len(parts) == 1 or not is_one_outline or (is_loop and not closed):
            continue
        for end in chain:
            del result[loose[end // 2]]
        points = np.vstack([*(part[:-1] for part in parts), parts[-1][-1:]][: -is_loop or None])
        result[loose[first]] = replace(outlines[loose[first]], points=points, closed=is_loop)
    return [result[k] for k in sorted(result)]


def _is_loose(outline: Outline) -> bool:
    points = outline.points
    if outline.closed is not False or len(points) < 2 or not np.isfinite(points).all():
        return False
    return bool(np.abs(points[0] - points[-1]).max() > _GAP * np.ptp(points, axis=0).max())


def _partners(pieces: Sequence[Outline]) -> dict[int, int]:
    """For each end that meets exactly one other, that other. Piece k has the ends 2k and 2k + 1."""
    from scipy.spatial import KDTree

    ends = np.vstack([piece.points[[0, -1]] for piece in pieces])
    gap = min(_GAP * np.ptp(ends, axis=0).max(), norms(ends[::2] - ends[1::2]).min() / 10)
    distances, nearest = KDTree(ends).query(ends, k=3)
    near = defaultdict(list)
    for end, place in zip(*np.nonzero(distances <= gap), strict=True):
        if nearest[end, place] != end:
            near[int(end)].append(int(nearest[end, place]))
    return {
        end: others[0]
        for end, others in near.items()
        if near.get(others[0]) == [end] and len(others) == 1
    }


def _chain_through(piece: int, partner: dict[int, int]) -> tuple[list[int], bool]:
    """The end by which the chain enters each of its pieces, in order, and whether it is a loop."""
    start = 2 * piece
    while start in partner and (start := partner[start] ^ 1) != 2 * piece:
        continue
    chain = [start]
    while (entry := partner.get(chain[-1] ^ 1)) not in (None, start):
        assert entry is not None
        chain.append(entry)
    return chain, entry == start
