"""The entry points: start a run, or carry one on."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from os import PathLike

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.errors import AccuracyWarning, InputError, positive
from fem_curves.flows.base import Flow
from fem_curves.flows.ends import End
from fem_curves.runs.checking import estimated_errors, finer_plan
from fem_curves.runs.mesh_error import MeshError
from fem_curves.runs.plan import Plan, make_plan
from fem_curves.runs.record import Record
from fem_curves.runs.result import CONCLUSIVE, Result, Status, amended
from fem_curves.runs.step import Step, Watcher
from fem_curves.runs.watchers.callback import Callback
from fem_curves.runs.watchers.frames import SaveAt
from fem_curves.runs.watchers.remeshing import Adaptive
from fem_curves.runs.watchers.stops import Stop
from fem_curves.runs.watching import watched_run
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.folder import RunFolder
from fem_curves.storage.loading import read_given_curve, read_run
from fem_curves.storage.settings import (
    Table,
    check_same_flow,
    recorded_flow,
    run_arguments,
    settings_of,
)

#: Sees a result, and may return a plan whose run is to replace it.
type Instead = Callable[[Result], Plan | None]


def evolve(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    mesh: Adaptive | None = None,
    ends: End | tuple[End, End] | None = None,
    check: bool = False,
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
        curve: The initial curve. Without `mesh`, its nodes are used as they are.
        flow: The law of motion.
        t_end: The end time. It may be left out if there is a `stop`.
        scheme: `BDF()`, the default, or the paper's `SemiImplicit(dt)`.
        degree: Of the elements, 1 to 4. On a fixed mesh it must divide the number of nodes, and
            the default is 1. On an adaptive one the default is 3.
        mesh: `Adaptive(tol)`, for a mesh that is chosen and changed to suit the curve.
        ends: For an open curve: `Pinned()`, `Clamped()`, `Sliding(angle)`, or a pair of them.
        check: Whether to repeat the run more finely, and so estimate `Result.errors`.
        save_at: Times, a number of equally spaced frames, or `ByChange()`, the default.
            The first and the last state are always saved.
        stop: `Steady()`, `SelfContact()`, or functions of a `State` that return True, or
            change sign, when the run should end.
        out: A run folder, written as the run goes.
        overwrite: Whether to replace a run that `out` already holds.
        callback: Called with the first `State`, and with the one after each step.
        start: "interpolated", or "projected" by the paper's `eq:defQh` (smooth curves only).
        max_steps: Where to give up. Under BDF the default is 100,000, or 10⁶ with `mesh`.
    """
    plan = make_plan(
        curve, flow, t_end, scheme, degree, save_at, stop, start, max_steps, mesh, check, ends
    )
    return _warned(start_run(plan, out, overwrite, callback))


def resume(
    folder: str | PathLike[str],
    t_end: float | None = None,
    *,
    flow: Flow | None = None,
    stop: Sequence[Stop] | Stop | None = None,
    callback: Callback | None = None,
    ends: End | tuple[End, End] | None = None,
) -> Result:
    """Carry on the run in `folder` from its checkpoint, to its own or a later `t_end`.

    A folder holds no code, so give `stop` again if it held functions, `ends` if they were your own,
    and `flow` if it was defined anywhere but in a file of its own.
    """
    return _warned(resume_run(folder, t_end, flow, stop, callback, ends=ends))


def start_run(
    plan: Plan,
    out: str | PathLike[str] | None,
    overwrite: bool,
    callback: Callback | None,
    instead: Instead | None = None,
    pulse: Callback | None = None,
) -> Result:
    """`evolve` for a checked plan, leaving its warnings in the result.

    `pulse` is the callback of the finer runs that judge this one.
    """
    if plan.check:
        finer_plan(plan)  # It may refuse.
    with nullcontext() if out is None else RunFolder.for_new_run(out, overwrite) as folder:
        return _Runner(folder, callback, instead, pulse).run(plan)


def resume_run(
    folder: str | PathLike[str],
    t_end: float | None = None,
    flow: Flow | None = None,
    stop: object = None,
    callback: Callback | None = None,
    instead: Instead | None = None,
    pulse: Callback | None = None,
    ends: object = None,
) -> Result:
    """`resume`, in the manner of `start_run`."""
    with RunFolder.for_existing_run(folder) as locked:
        runner = _Runner(locked, callback, instead, pulse)
        record, ending = read_run(locked.path)
        reached, table = record.latest.t, dict(record.settings["run"])
        if t_end is not None and positive("t_end", t_end) < reached:
            raise InputError(f"The run has already reached t = {reached:g}. Give a later t_end.")
        extended = t_end is not None and t_end > reached and ending.status != Status.SINGULAR
        if ending.status in CONCLUSIVE and not extended:
            result = record.result(ending)
            if not instead and (result.errors or not table.get("check")):
                return result
            return runner.conclude(_recorded_plan(record, table, locked, flow, stop, ends), result)

        if t_end is not None:
            table["t_end"] = t_end
        if ending.status == Status.STEADY:  # It would stop again at once.
            table["stop"] = [item for item in table["stop"] if item["name"] != "steady"]
        plan = _recorded_plan(record, table, locked, flow, stop, ends)
        return runner.run(plan, replace(record, warnings=[], errors={}))


def _recorded_plan(
    record: Record, table: Table, folder: RunFolder, flow: Flow | None, stop: object, ends: object
) -> Plan:
    if flow:
        check_same_flow(record.settings, flow)
    arguments, first = run_arguments(table, stop, ends), record.frames[0]
    plan = make_plan(
        read_given_curve(folder.path, first.mesh.closed)
        if arguments["mesh"]
        else computed_curve(first.mesh, first.points),
        flow or recorded_flow(record.settings, folder.path),
        **arguments,
    )
    if settings_of(plan)["run"].get("ends") != table.get("ends"):
        raise InputError(f"This run's ends are {table['ends']}, and they cannot change.")
    return plan


@dataclass(frozen=True)
class _Runner:
    folder: RunFolder | None
    callback: Callback | None
    instead: Instead | None
    pulse: Callback | None

    def run(self, plan: Plan, earlier: Record | None = None) -> Result:
        watchers: list[Watcher] = [_Settings(plan)]
        if not plan.mesh:
            watchers.append(MeshError(plan, self._run_aside))
        if self.folder:
            watchers.append(self.folder.writer(plan, resuming=earlier is not None))
        return self.conclude(plan, watched_run(plan, self.callback, watchers, earlier))

    def conclude(self, plan: Plan, result: Result) -> Result:
        """Replace the run if that is wanted, and check it if that is."""
        if self.instead and (better := self.instead(result)):
            try:
                return self.run(better)
            except InputError as error:  # Before the first run's files were touched.
                warning = f"The run could not be repeated on an adaptive mesh. {error}"
                return amended(result, warnings=(*result.warnings, warning))
        if not plan.check or result.errors or result.status not in CONCLUSIVE:
            return result
        finer = self._run_aside(finer_plan(plan))
        if finer.status == Status.INTERRUPTED:
            return amended(result, status=finer.status, message="the check was stopped on request")
        errors, more = estimated_errors(result, finer)
        result = amended(result, errors=errors, warnings=(*result.warnings, *more))
        if self.folder:
            self.folder.add_check(result)
        return result

    def _run_aside(self, plan: Plan) -> Result:
        return watched_run(plan, self.pulse)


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
