"""Which times of a run to show, and all that there is at each: one curve, or many pieces."""

from collections.abc import Sequence
from typing import NamedTuple

from fem_curves.errors import InputError
from fem_curves.runs.any_run import Run
from fem_curves.runs.frame import Strand
from fem_curves.viz.marks import Mark, marks_of

_MOST_SNAPSHOTS, _MOST_SPLITS = 12, 4


class Moment(NamedTuple):
    t: float
    #: Each comes before any that it may enclose.
    strands: list[Strand]
    marks: list[Mark]


def checked_run(run: object) -> Run:
    if not isinstance(run, Run):
        raise InputError(f"Expected what fc.evolve or fc.load returns, not {type(run).__name__}.")
    return run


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
    times = run.spread_by_change(count - len(set(marked) - {run.t}))
    return _moments(run, [*times, *marked], marks)


def _telling_times(run: Run, marks: list[Mark]) -> list[float]:
    """The start, the first marks and the end, with others between. A close-up takes one place."""
    distinct = {f"{mark.t:.3g}": mark.t for mark in reversed(marks) if mark.t < run.t}
    marked = sorted(distinct.values())[:_MOST_SPLITS]
    others = run.spread_by_change(max(6 - bool(marks) - len(marked) // 2, 3))
    return [
        *marked,
        *(t for t in others if t == run.t or all(abs(t - m) > 1e-3 * m for m in marked)),
    ]


def _moments(run: Run, times: Sequence[float], marks: list[Mark]) -> list[Moment]:
    strands = dict(run.strands_near(t) for t in sorted(set(times)))
    return [Moment(t, each, [m for m in marks if m.t == t]) for t, each in strands.items()]
