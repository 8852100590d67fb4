"""Carries out the run of one curve or network, together with any further runs that it needs.

There are three kinds of further run. `MeshError` may ask for a finer one to test a fixed mesh,
`check=True` needs a finer one for its error estimates, and `Hooks.second_try` may replace the whole
run by one on an adaptive mesh.
"""

from dataclasses import dataclass
from pathlib import Path

from fem_curves.driver.check import estimated_errors
from fem_curves.driver.hooks import Hooks
from fem_curves.errors import InputError
from fem_curves.networks.network import network_mesh
from fem_curves.runs.ending import CONCLUSIVE, Cause, Status
from fem_curves.runs.finer_run import finer_plan
from fem_curves.runs.monitored_run import run_with_monitors
from fem_curves.runs.monitors.mesh_error import MeshError
from fem_curves.runs.monitors.network_checks import NetworkMeshError
from fem_curves.runs.network_plan import AnyPlan, NetworkPlan
from fem_curves.runs.plan import Plan
from fem_curves.runs.record import Record
from fem_curves.runs.result import Result, amended
from fem_curves.runs.run_warnings import RunWarning, WarningKind
from fem_curves.runs.step import Monitor, Step
from fem_curves.storage.layout import NETWORK
from fem_curves.storage.network_record import network_settings
from fem_curves.storage.region_record import region_settings
from fem_curves.storage.run_writer import Writer, add_check
from fem_curves.storage.settings import settings_of


@dataclass(frozen=True)
class SingleRun:
    """Runs a plan that is not in pieces, and writes it to `folder` if there is one."""

    #: The run folder, which the caller must have locked.
    folder: Path | None
    hooks: Hooks

    def run(self, plan: AnyPlan, earlier: Record | None = None) -> Result:
        """Run `plan` from its initial curve, or from the last state of the `earlier` record."""
        monitors: list[Monitor] = [_SettingsRecorder(plan)]
        if not plan.adaptive:
            again = self._comparison_run
            monitors.append(
                MeshError(plan, again) if isinstance(plan, Plan) else NetworkMeshError(plan, again)
            )
        if self.folder:
            monitors.append(Writer(self.folder, plan, resuming=earlier is not None))
        return self.conclude(
            plan, run_with_monitors(plan, self.hooks.on_each_state, monitors, earlier)
        )

    def conclude(self, plan: AnyPlan, result: Result) -> Result:
        """Replace a finished run by a second try, or add its error estimates, if either is due."""
        if self.hooks.second_try and (better := self.hooks.second_try(result)):
            try:
                return self.run(better)
            except InputError as error:  # This is raised before the first run's files are removed.
                text = f"The run could not be repeated on an adaptive mesh. {error}"
                return amended(result, [RunWarning(WarningKind.NO_SECOND_TRY, text)])
        if not plan.check or result.errors or result.status not in CONCLUSIVE:
            return result
        finer = self._comparison_run(finer_plan(plan))
        if finer.status == Status.INTERRUPTED:
            message = f"the check was {Cause.REQUEST.words}"
            return amended(result, status=finer.status, cause=finer.cause, message=message)
        errors, warnings = estimated_errors(result, finer)
        result = amended(result, warnings, errors=errors)
        if self.folder:
            add_check(self.folder, result)
        return result

    def _comparison_run(self, plan: AnyPlan) -> Result:
        """Run `plan` only to compare with its result: without a folder or the user's callback."""
        return run_with_monitors(plan, self.hooks.progress)


class _SettingsRecorder(Monitor):
    """Writes the plan into the record's `settings`, as the tables and keys of a case file."""

    def __init__(self, plan: AnyPlan) -> None:
        self._plan = plan

    def start(self, step: Step) -> None:
        step.record.settings = settings_of(self._plan)
        self.finish(step)

    def finish(self, step: Step) -> None:
        """Record the region, and the walls as far as they have been traced."""
        if isinstance(self._plan, NetworkPlan):
            step.record.settings[NETWORK] = network_settings(network_mesh(self._plan.network).graph)
            return
        around = self._plan.boundary.surroundings
        if step.new.mesh.dimension == 2 and (around.walls or around.region.is_sided):
            step.record.settings |= region_settings(around.region, around.walls, around.end_walls)
