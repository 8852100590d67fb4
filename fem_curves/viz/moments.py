"""Chooses the times of a run to show, and collects what is to be drawn at each.

Curves often move fast at first and then slowly, so times are spaced evenly *in change*: the curve
changes by about the same amount from each to the next. `Run.spread_by_change` finds such times.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.runs.any_run import Run
from fem_curves.runs.frame import Strand
from fem_curves.runs.network_result import NetworkResult, region_outlines
from fem_curves.runs.result import frame_of
from fem_curves.viz.marks import Mark, marks_of

# The times in `save_at` are the default snapshots only if there are at most so many.
_MOST_SNAPSHOTS = 12
# The default snapshots include at most so many contacts or singularities before the end.
_MOST_SPLITS = 4


class Moment(NamedTuple):
    """Everything that a picture shows at one time."""

    t: float
    #: The curves at this time. Each comes before any that it may enclose, which is painted over it.
    strands: list[Strand]
    #: The contacts and singularities that occur at this time.
    marks: list[Mark]
    #: For a network, each region's index and outline, in the order in which to paint them.
    regions: Sequence[tuple[int, Array]] = ()


def checked_run(run: object) -> Run:
    """Return `run`, or raise `InputError` if it is neither a `Result` nor `Pieces`."""
    if not isinstance(run, Run):
        raise InputError(f"Expected what fc.evolve or fc.load returns, not {type(run).__name__}.")
    return run


def snapshots(run: Run, times: Sequence[float] | None) -> list[Moment]:
    """Return the moments nearest to `times`, or to the default times of `plot_snapshots`."""
    marks = marks_of(checked_run(run))
    if times is None:
        save_at = run.settings.get("run", {}).get("save_at")
        times = save_at.get("times") if isinstance(save_at, dict) else save_at
        if not isinstance(times, list) or not 0 < len(times) <= _MOST_SNAPSHOTS:
            return _moments(run, _default_times(run, marks), marks)
        times = [0.0, *(t for t in times if t < run.t), run.t]
    if not len(times) or not 0 <= min(times) <= max(times) <= run.t * (1 + 1e-3):
        raise InputError(f"Give times to draw from 0 to {run.t:.8g}, where the run ended.")
    return _moments(run, times, marks)


def by_change(run: Run, count: int) -> list[Moment]:
    """Return up to `count` moments for an animation, evenly spaced in change.

    Up to a quarter of them are instead the times of contacts and singularities.
    """
    marks = marks_of(checked_run(run))
    marked = sorted({mark.t for mark in marks})[: count // 4]
    times = run.spread_by_change(count - len(set(marked) - {run.t}))
    return _moments(run, [*times, *marked], marks)


def _default_times(run: Run, marks: list[Mark]) -> list[float]:
    """Choose about six times: the start, the end, the first few marks, and others in between.

    If there is a mark, one time fewer is chosen, to leave a panel free for the close-up.
    """
    distinct = {f"{mark.t:.3g}": mark.t for mark in reversed(marks) if mark.t < run.t}
    marked = sorted(distinct.values())[:_MOST_SPLITS]
    others = run.spread_by_change(max(6 - bool(marks) - len(marked) // 2, 3))
    return [
        *marked,
        *(t for t in others if t == run.t or all(abs(t - m) > 1e-3 * m for m in marked)),
    ]


def _moments(run: Run, times: Sequence[float], marks: list[Mark]) -> list[Moment]:
    """Return the moments nearest to `times`, in order and without repeats."""
    shown = dict(run.strands_near(t) for t in sorted(set(times)))
    moments = []
    for t, strands in shown.items():
        # At a cut, the neck or the contact is still there an instant earlier.
        if own := [mark for mark in marks if mark.t == t]:
            strands = run.strands_near(math.nextafter(t, 0))[1]
        regions = (
            region_outlines(frame_of(run, list(run.times).index(t)))
            if isinstance(run, NetworkResult)
            else ()
        )
        moments.append(Moment(t, strands, own, regions))
    return moments
