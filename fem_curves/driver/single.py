"""Joins a run to its folder and its checks: starts one, or carries one on."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from fem_curves.curves.curve import computed_curve
from fem_curves.driver.check import estimated_errors, finer_plan
from fem_curves.errors import InputError, positive
from fem_curves.flows.base import Flow
from fem_curves.runs.plan import Plan, make_plan
from fem_curves.runs.record import Record
from fem_curves.runs.result import CONCLUSIVE, Result, Status, amended
from fem_curves.runs.step import Step, Watcher
from fem_curves.runs.watchers.callback import Callback
from fem_curves.runs.watchers.lineup import watched_run
from fem_curves.runs.watchers.mesh_error import MeshError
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
        if t_end is not None:
            check_later(t_end, reached)
        extended = t_end is not None and t_end > reached and ending.status != Status.SINGULAR
        if ending.status in CONCLUSIVE and not extended:
            result = record.result(ending)
            if not instead and (result.errors or not table.get("check")):
                return result
            return runner.conclude(
                recorded_plan(record, table, locked.path, flow, stop, ends), result
            )

        if t_end is not None:
            table["t_end"] = t_end
        if ending.status == Status.STEADY:  # It would stop again at once.
            table["stop"] = [item for item in table["stop"] if item["name"] != "steady"]
        plan = recorded_plan(record, table, locked.path, flow, stop, ends)
        return runner.run(plan, replace(record, warnings=[], errors={}))


def check_later(t_end: float, reached: float) -> None:
    if positive("t_end", t_end) < reached:
        raise InputError(f"The run has already reached t = {reached:g}. Give a later t_end.")


def recorded_plan(
    record: Record, table: Table, folder: Path, flow: Flow | None, stop: object, ends: object
) -> Plan:
    if flow:
        check_same_flow(record.settings, flow)
    arguments, first = run_arguments(table, stop, ends), record.frames[0]
    plan = make_plan(
        read_given_curve(folder, first.mesh.closed)
        if arguments["mesh"]
        else computed_curve(first.mesh, first.points),
        flow or recorded_flow(record.settings, folder),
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
        if not plan.adaptive:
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
