"""Pieces do not feel each other, so they may come to overlap."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_curves.curves.curve import mesh_of
from fem_curves.runs.doubts import Doubt, WarningKind
from fem_curves.runs.pieces import Piece, Pieces

_MOST_TIMES = 300


def overlap_warnings(whole: Pieces) -> Iterator[Doubt]:
    """One for each pair, at its first overlap. Between frames the pieces are interpolated."""
    import shapely

    if len(whole.pieces) < 3:
        return
    seen, before = set(), 0.0
    for t in [*whole.times[:: -(-len(whole.times) // _MOST_TIMES)].tolist(), whole.t]:
        there = [k for k, piece in enumerate(whole.pieces) if piece.exists_at(t)]
        lines = np.array([_line(whole.pieces[k], t) for k in there], dtype=object)
        for i, j in shapely.STRtree(lines).query(lines, "intersects").T.tolist():
            if i < j and (pair := (there[i], there[j])) not in seen:
                seen.add(pair)
                first, (x, y) = _first_meeting([whole.pieces[k] for k in pair], before, t)
                yield Doubt(
                    WarningKind.OVERLAP,
                    f"Pieces {pair[0]} and {pair[1]} overlap from about t = {first:.4g}, near "
                    f"x = ({x:.5g}, {y:.5g}). They do not merge, so what follows is not physical.",
                )
        before = t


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
