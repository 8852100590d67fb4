"""Finds where two pieces of a run first meet, as they can since they do not interact.

The pieces of a periodic curve repeat in every period. A piece may therefore meet the periodic image
of another piece, or its own. Between their frames, the pieces are interpolated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fem_curves.geometry.curve import mesh_of
from fem_curves.geometry.mesh import Array
from fem_curves.run.outcomes import Cause, Ending
from fem_curves.run.pieces import REMAINS, Piece
from fem_curves.run.result import frames_of

_MOST_TIMES, _HALVINGS = 300, 20


class Meeting(NamedTuple):
    """The time and the place at which two pieces, given by their numbers, first touch."""

    t: float
    place: Array
    numbers: tuple[int, int]

    def ending(self, size: float) -> Ending:
        one, other = self.numbers
        names = (
            f"piece {one} and its periodic image" if one == other else f"pieces {one} and {other}"
        )
        ending = Ending.at(self.t, Cause.PIECES_MET, names).near(self.place, size)
        advice = "Pieces cannot merge, but a network would merge them: see fc.evolve_network"
        return ending._replace(message=f"{ending.message}. {advice}")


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


def first_meeting(pieces: list[Piece], period: Array | None) -> Meeting | None:
    """The first meeting of any two `pieces`, or None.

    `period` is the shift from one period of the initial curve to the next, if it is periodic.
    """
    import shapely

    if not (suspects := _images_whose_boxes_meet(pieces, period)):
        return None
    times = np.unique(
        np.hstack([[*(k.piece.span[0] + k.piece.times), *k.piece.span] for k in suspects])
    )
    before = 0.0
    for t in [*times[:: -(-len(times) // _MOST_TIMES)].tolist(), float(times[-1])]:
        there = [image for image in suspects if image.piece.exists_at(t)]
        lines = np.array([image.line(t) for image in there], dtype=object)
        pairs = shapely.STRtree(lines).query(lines, "intersects").T.tolist()
        if met := [_meeting(there[i], there[j], before, t) for i, j in pairs if i < j]:
            return min(met, key=lambda each: each.t)
        before = t
    return None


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


def _meeting(one: _Image, other: _Image, apart: float, met: float) -> Meeting:
    """When two images first meet, between the times `apart` and `met`."""
    import shapely

    apart = max(apart, one.piece.span[0], other.piece.span[0])
    for _ in range(_HALVINGS):
        middle = (apart + met) / 2
        if shapely.intersects(one.line(middle), other.line(middle)):
            met = middle
        else:
            apart = middle
    place = shapely.get_coordinates(shapely.intersection(one.line(met), other.line(met)))[0]
    return Meeting(met, place, (min(one.number, other.number), max(one.number, other.number)))
