"""Pieces do not feel each other, so they may come to overlap."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_curves.curves.curve import mesh_of
from fem_curves.runs.pieces import REMAINS, Piece, Pieces
from fem_curves.runs.result import frames_of
from fem_curves.runs.run_warnings import RunWarning, WarningKind

_MOST_TIMES = 300


def overlap_warnings(whole: Pieces) -> Iterator[RunWarning]:
    """One for each pair, at its first overlap. Between frames the pieces are interpolated."""
    import shapely

    suspects = _whose_boxes_meet(whole.pieces)
    seen, before = set(), 0.0
    for t in [*whole.times[:: -(-len(whole.times) // _MOST_TIMES)].tolist(), whole.t]:
        there = [k for k in suspects if whole.pieces[k].exists_at(t)]
        if len(there) < 2:
            before = t
            continue
        lines = np.array([_line(whole.pieces[k], t) for k in there], dtype=object)
        for i, j in shapely.STRtree(lines).query(lines, "intersects").T.tolist():
            if i < j and (pair := (there[i], there[j])) not in seen:
                seen.add(pair)
                first, (x, y) = _first_meeting([whole.pieces[k] for k in pair], before, t)
                yield RunWarning(
                    WarningKind.OVERLAP,
                    f"Pieces {pair[0]} and {pair[1]} overlap from about t = {first:.4g}, near "
                    f"x = ({x:.5g}, {y:.5g}). They do not merge, so what follows is not physical.",
                )
        before = t


def _whose_boxes_meet(pieces: list[Piece]) -> list[int]:
    """Those whose box round all their frames meets that of another of the same time."""
    import shapely

    clouds = (np.vstack([frame.points for frame in frames_of(piece)]) for piece in pieces)
    boxes = [
        shapely.box(*x.min(0), *x.max(0)).buffer(1e-3 * np.ptp(x, axis=0).min()) for x in clouds
    ]
    i, j = shapely.STRtree(boxes).query(boxes)
    starts = np.array([piece.span[0] for piece in pieces])
    ends = np.array([np.inf if piece.fate == REMAINS else piece.span[1] for piece in pieces])
    return np.unique(i[(i != j) & (starts[i] < ends[j]) & (starts[j] < ends[i])]).tolist()  # type: ignore[no-any-return]


def _first_meeting(pair: list[Piece], apart: float, met: float) -> tuple[float, Any]:
    import shapely

    apart = max(apart, *(piece.span[0] for piece in pair))
    for _ in range(12):
        middle = (apart + met) / 2
        if shapely.intersects(*(_line(piece, middle) for piece in pair)):
            met = middle
        else:
            apart = middle
    common = shapely.intersection(*(_line(piece, met) for piece in pair))
    return met, shapely.get_coordinates(common)[0]


def _line(piece: Piece, t: float) -> Any:
    import shapely

    curve = piece.curve_at(t)
    return shapely.linestrings(mesh_of(curve).sampled(curve.points, 2 * curve.nodes))
