"""Warns if the pieces of a run come to overlap, which they can since they do not interact.

The pieces of a periodic curve repeat in every period. A piece may therefore overlap the periodic
image of another piece, or its own.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import mesh_of
from fem_curves.curves.elements import Array
from fem_curves.runs.pieces import REMAINS, Piece, Pieces
from fem_curves.runs.result import frames_of
from fem_curves.runs.run_warnings import RunWarning, WarningKind

_MOST_TIMES = 300


class _Image(NamedTuple):
    """The piece with this `number`, moved by a `shift` of whole periods."""

    number: int
    piece: Piece
    shift: Array

    def line(self, t: float) -> Any:
        import shapely

        curve = self.piece.curve_at(t)
        points = mesh_of(curve).sampled(curve.points, 2 * curve.nodes)
        return shapely.linestrings(points + self.shift)


def overlap_warnings(whole: Pieces, period: Array | None) -> Iterator[RunWarning]:
    """A warning for each pair of pieces, at their first overlap.

    Between their frames, the pieces are interpolated. `period` is the shift from one period of the
    initial curve to the next, or None if that curve is not periodic.
    """
    import shapely

    suspects = _images_whose_boxes_meet(whole.pieces, period)
    seen, before = set(), 0.0
    for t in [*whole.times[:: -(-len(whole.times) // _MOST_TIMES)].tolist(), whole.t]:
        there = [image for image in suspects if image.piece.exists_at(t)]
        if len(there) < 2:
            before = t
            continue
        lines = np.array([image.line(t) for image in there], dtype=object)
        for i, j in shapely.STRtree(lines).query(lines, "intersects").T.tolist():
            one, other = sorted((there[i].number, there[j].number))
            if i < j and (one, other) not in seen:
                seen.add((one, other))
                first, (x, y) = _first_meeting([there[i], there[j]], before, t)
                names = f"Pieces {one} and {other}"
                if one == other:
                    names = f"Piece {one} and its periodic image"
                yield RunWarning(
                    WarningKind.OVERLAP,
                    f"{names} overlap from about t = {first:.4g}, near x = ({x:.5g}, {y:.5g}). "
                    "They do not merge, so what follows is not physical.",
                )
        before = t


def _images_whose_boxes_meet(pieces: list[Piece], period: Array | None) -> list[_Image]:
    """The images whose box round all their frames meets that of another of the same time."""
    import shapely

    clouds = [np.vstack([frame.points for frame in frames_of(piece)]) for piece in pieces]
    images = [_Image(k, piece, np.zeros(2)) for k, piece in enumerate(pieces)]
    if period is not None:
        periods_spanned = np.ptp(np.vstack(clouds) @ period) / (period @ period)
        # A piece that is itself periodic always joins its image, and its own run tests for contact.
        images += [
            _Image(k, piece, count * period)
            for count in range(1, int(periods_spanned) + 1)
            for k, piece in enumerate(pieces)
            if not math.isclose(math.dist(*piece.final.points[[0, -1]]), math.hypot(*period))
        ]
    boxes = [
        shapely.box(*x.min(0), *x.max(0)).buffer(1e-3 * np.ptp(x, axis=0).min())
        for x in (clouds[image.number] + image.shift for image in images)
    ]
    i, j = shapely.STRtree(boxes).query(boxes)
    starts = np.array([k.piece.span[0] for k in images])
    ends = np.array([np.inf if k.piece.fate == REMAINS else k.piece.span[1] for k in images])
    meeting = np.unique(i[(i != j) & (starts[i] < ends[j]) & (starts[j] < ends[i])])
    return [images[k] for k in meeting]


def _first_meeting(pair: list[_Image], apart: float, met: float) -> tuple[float, Any]:
    """The time and place at which two images first meet, between the times `apart` and `met`."""
    import shapely

    apart = max(apart, *(image.piece.span[0] for image in pair))
    for _ in range(12):
        middle = (apart + met) / 2
        if shapely.intersects(*(image.line(middle) for image in pair)):
            met = middle
        else:
            apart = middle
    common = shapely.intersection(*(image.line(met) for image in pair))
    return met, shapely.get_coordinates(common)[0]
