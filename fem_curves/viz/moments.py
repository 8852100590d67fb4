"""Which times of a run to show, and all that there is at each: one curve, or many pieces."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.runs.frame import Frame
from fem_curves.runs.pieces import VANISHED, Piece, Pieces, frame_at
from fem_curves.runs.result import Result, frame_of
from fem_curves.viz.marks import Mark, marks_of

type Run = Result | Pieces

_MOST_SNAPSHOTS, _MOST_SPLITS = 12, 4


class Strand(NamedTuple):
    frame: Frame
    is_hole: bool = False


class Moment(NamedTuple):
    t: float
    #: Each comes before any that it may enclose.
    strands: list[Strand]
    marks: list[Mark]


def checked_run(run: object) -> Run:
    if not isinstance(run, Result | Pieces):
        raise InputError(f"Expected what fc.evolve or fc.load returns, not {type(run).__name__}.")
    return run


def first_of(run: Run) -> Result:
    """The result that starts from the given curve."""
    return run.pieces[0] if isinstance(run, Pieces) else run


def histories(run: Run) -> dict[str, Array]:
    return run.totals if isinstance(run, Pieces) else run.diagnostics


def snapshots(run: Run, times: Sequence[float] | None) -> list[Moment]:
    """At `times`; by default at those that the run was asked to save, or else at six or so."""
    marks = marks_of(checked_run(run))
    if times is None:
        save_at = run.settings.get("run", {}).get("save_at")
        times = save_at.get("times") if isinstance(save_at, dict) else save_at
        if not isinstance(times, list) or not 0 < len(times) <= _MOST_SNAPSHOTS:
            return _moments(run, _telling_times(run, marks), marks)
        times = [0.0, *(t for t in times if t < run.t), run.t]
    if not len(times) or not 0 <= min(times) <= max(times) <= run.t * (1 + 1e-3):
        raise InputError(f"Give times to draw from 0 to {run.t:.8g}, where the run ended.")
    return _moments(run, times, marks)


def by_change(run: Run, count: int) -> list[Moment]:
    """Up to `count`, equally far apart in how much the curve has moved, and those with a mark."""
    marks = marks_of(checked_run(run))
    marked = sorted({mark.t for mark in marks})[: count // 4]
    times = _spread(run, count - len(set(marked) - {run.t}))
    return _moments(run, [*times, *marked], marks)


def _telling_times(run: Run, marks: list[Mark]) -> list[float]:
    """The start, the first marks and the end, with others between. A close-up takes one place."""
    distinct = {f"{mark.t:.3g}": mark.t for mark in reversed(marks) if mark.t < run.t}
    marked = sorted(distinct.values())[:_MOST_SPLITS]
    others = _spread(run, max(6 - bool(marks) - len(marked) // 2, 3))
    return [
        *marked,
        *(t for t in others if t == run.t or all(abs(t - m) > 1e-3 * m for m in marked)),
    ]


def _moments(run: Run, times: Sequence[float], marks: list[Mark]) -> list[Moment]:
    """Pieces have no frames in common, and so are interpolated. Other runs give their nearest."""
    if isinstance(run, Pieces):
        by_size = sorted(run.pieces, key=lambda piece: -abs(piece.diagnostics["area"][0]))
        strands = {
            t: [Strand(frame_at(p, t), p.is_hole) for p in by_size if _is_shown(p, t)]
            for t in sorted({min(float(t), run.t) for t in times})
        }
    else:
        frames = sorted({int(np.abs(run.times - t).argmin()) for t in times})
        strands = {float(run.times[k]): [Strand(frame_of(run, k))] for k in frames}
    return [Moment(t, each, [m for m in marks if m.t == t]) for t, each in strands.items()]


def _is_shown(piece: Piece, t: float) -> bool:
    return piece.exists_at(t) or (piece.fate == VANISHED and t == piece.span[1])


def _spread(run: Run, count: int) -> list[float]:
    if isinstance(run, Pieces):  # By the change of the total length, and a little by time.
        t, change = run.totals["t"], np.cumsum([0, *np.abs(np.diff(run.totals["length"]))])
        moved = change / (change[-1] or 1) + 0.3 * t / (t[-1] or 1)
    elif len(t := run.times) <= count:
        return list(t)
    else:
        pairs = pairwise(frame_of(run, k) for k in range(len(t)))
        moved = np.cumsum([0.0, *(_change(old, new) for old, new in pairs)])
    return [0.0, *np.interp(np.linspace(0, moved[-1], count)[1:-1], moved, t), run.t]


def _change(old: Frame, new: Frame) -> float:
    size = np.ptp(new.points, axis=0).max() / 2
    return float(
        max(np.abs(new.points - old.points_on(new.mesh)).max(), size * old.change_of_fields(new))
    )
