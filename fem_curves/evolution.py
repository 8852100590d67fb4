"""The entry points: start a run, or carry one on."""

import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from os import PathLike

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.errors import AccuracyWarning, InputError, positive
from fem_curves.flows.base import Flow
from fem_curves.runs.plan import Plan, make_plan
from fem_curves.runs.result import CONCLUSIVE, Result, Status
from fem_curves.runs.step import Step, Watcher
from fem_curves.runs.watchers.callback import Callback
from fem_curves.runs.watchers.frames import SaveAt
from fem_curves.runs.watchers.stops import Stop
from fem_curves.runs.watching import watched_run
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.folder import RunFolder
from fem_curves.storage.loading import read_run
from fem_curves.storage.settings import check_same_flow, recorded_flow, run_arguments, settings_of


def evolve(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    *,
    scheme: Scheme | None = None,
    degree: int = 1,
    save_at: SaveAt = None,
    stop: Sequence[Stop] | Stop | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    callback: Callback | None = None,
    start: str = "interpolated",
    max_steps: int | None = None,
) -> Result:
    """Move `curve` by `flow` from time 0 to `t_end`. The result says why the run ended.

    Args:
        curve: The initial curve. Its nodes are used as they are.
        flow: The law of motion.
        t_end: The end time. It may be left out if there is a `stop`.
        scheme: `BDF()`, the default, or the paper's `SemiImplicit(dt)`.
        degree: Of the elements, 1 to 4. It must divide the number of nodes.
        save_at: Times, a number of equally spaced frames, or `ByChange()`, the default.
            The first and the last state are always saved.
        stop: `Steady()`, `SelfContact()`, or functions of a `State` that return True, or
            change sign, when the run should end.
        out: A run folder, written as the run goes.
        overwrite: Whether to replace a run that `out` already holds.
        callback: Called with the first `State`, and with the one after each step.
        start: "interpolated", or "projected" by the paper's `eq:defQh` (smooth curves only).
        max_steps: Where to give up. Under BDF the default is 100,000.
    """
    plan = make_plan(curve, flow, t_end, scheme, degree, save_at, stop, start, max_steps)
    return _warned(start_run(plan, out, overwrite, callback))


def start_run(
    plan: Plan, out: str | PathLike[str] | None, overwrite: bool, callback: Callback | None
) -> Result:
    """Run a checked plan from its start."""
    with nullcontext() if out is None else RunFolder.for_new_run(out, overwrite) as folder:
        return watched_run(plan, callback, [_Settings(plan), *([folder] if folder else [])])


def resume(
    folder: str | PathLike[str],
    t_end: float | None = None,
    *,
    flow: Flow | None = None,
    stop: Sequence[Stop] | Stop | None = None,
    callback: Callback | None = None,
) -> Result:
    """Carry on the run in `folder` from its checkpoint, to its own or a later `t_end`.

    A folder holds no code, so give `stop` again if it held functions, and `flow` if it was
    defined anywhere but in a file of its own.
    """
    return _warned(resume_run(folder, t_end, flow, stop, callback))


def resume_run(
    folder: str | PathLike[str],
    t_end: float | None = None,
    flow: Flow | None = None,
    stop: object = None,
    callback: Callback | None = None,
) -> Result:
    """`resume`, leaving its warnings in the result."""
    with RunFolder.for_existing_run(folder) as locked:
        record, ending = read_run(locked.path)
        reached = record.latest.t
        if t_end is not None and positive("t_end", t_end) < reached:
            raise InputError(f"The run has already reached t = {reached:g}. Give a later t_end.")
        extended = t_end is not None and t_end > reached and ending.status != Status.SINGULAR
        if ending.status in CONCLUSIVE and not extended:
            return record.result(ending)

        table = dict(record.settings["run"])
        if t_end is not None:
            table["t_end"] = t_end
        if ending.status == Status.STEADY:  # It would stop again at once.
            table["stop"] = [item for item in table["stop"] if item["name"] != "steady"]
        if flow:
            check_same_flow(record.settings, flow)
        arguments = run_arguments(table, stop)
        plan = make_plan(
            computed_curve(record.frames[0].mesh, record.frames[0].points),
            flow or recorded_flow(record.settings, locked.path),
            **arguments,
        )
        record.warnings = []
        return watched_run(plan, callback, [_Settings(plan), locked], earlier=record)


class _Settings(Watcher):
    """Puts the plan on record, in the vocabulary of a case file."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def start(self, step: Step) -> None:
        step.record.settings = settings_of(self._plan)


def _warned(result: Result) -> Result:
    for warning in result.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=3)
    return result
