"""One curve's run with its folder, its second try and its check."""

from dataclasses import dataclass
from pathlib import Path

from fem_curves.driver.check import estimated_errors
from fem_curves.driver.hooks import Hooks
from fem_curves.errors import InputError
from fem_curves.runs.ending import CONCLUSIVE, Cause, Status
from fem_curves.runs.finer_run import finer_plan
from fem_curves.runs.monitors.defaults import watched_run
from fem_curves.runs.monitors.mesh_error import MeshError
from fem_curves.runs.plan import Plan
from fem_curves.runs.record import Record
from fem_curves.runs.result import Result, amended
from fem_curves.runs.run_warnings import RunWarning, WarningKind
from fem_curves.runs.step import Monitor, Step
from fem_curves.storage.layout import OUTLINES
from fem_curves.storage.run_writer import Writer, add_check
from fem_curves.storage.settings import settings_of


@dataclass(frozen=True)
class Single:
    #: Locked by the caller.
    folder: Path | None
    hooks: Hooks

    def run(self, plan: Plan, earlier: Record | None = None) -> Result:
        """From the start, or from where the `earlier` record ends."""
        monitors: list[Monitor] = [_Settings(plan)]
        if not plan.adaptive:
            monitors.append(MeshError(plan, self._run_aside))
        if self.folder:
            monitors.append(Writer(self.folder, plan, resuming=earlier is not None))
        return self.conclude(plan, watched_run(plan, self.hooks.on_each_state, monitors, earlier))

    def conclude(self, plan: Plan, result: Result) -> Result:
        """Replace the run if that is wanted, and check it if that is."""
        if self.hooks.second_try and (better := self.hooks.second_try(result)):
            try:
                return self.run(better)
            except InputError as error:  # Before the first run's files were touched.
                text = f"The run could not be repeated on an adaptive mesh. {error}"
                return amended(result, [RunWarning(WarningKind.NO_SECOND_TRY, text)])
        if not plan.check or result.errors or result.status not in CONCLUSIVE:
            return result
        finer = self._run_aside(finer_plan(plan))
        if finer.status == Status.INTERRUPTED:
            message = f"the check was {Cause.REQUEST.words}"
            return amended(result, status=finer.status, cause=finer.cause, message=message)
        errors, warnings = estimated_errors(result, finer)
        result = amended(result, warnings, errors=errors)
        if self.folder:
            add_check(self.folder, result)
        return result

    def _run_aside(self, plan: Plan) -> Result:
        return watched_run(plan, self.hooks.progress)


class _Settings(Monitor):
    """Puts the plan on record, in the vocabulary of a case file."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def start(self, step: Step) -> None:
        step.record.settings = settings_of(self._plan)
        self.finish(step)

    def finish(self, step: Step) -> None:
        """The substrates have been followed as far as the ends went."""
        bed = self._plan.boundary.bed if self._plan.boundary else None
        if bed and (outlines := bed.outlines(step.new.points[[0, -1]])):
            step.record.settings[OUTLINES] = [outline.tolist() for outline in outlines]
