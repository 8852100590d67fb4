"""Starts and resumes runs, for the Python interface, the command line and sweeps alike.

These functions lock the run folder, and then hand over to `SingleRun` or, for a run in pieces, to
`RunInPieces`. That calls `start_or_resume` for each of its pieces.
"""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from fem_curves.errors import InputError
from fem_curves.run.finer import MeshError, NetworkMeshError, estimated_errors, finer_plan
from fem_curves.run.hooks import Hooks
from fem_curves.run.in_pieces import RunInPieces
from fem_curves.run.monitor import Monitor, Step
from fem_curves.run.monitored_run import run_with_monitors
from fem_curves.run.outcomes import CONCLUSIVE, Cause, Ending, RunWarning, Status, WarningKind
from fem_curves.run.plan import AnyPlan, NetworkPlan, Plan
from fem_curves.run.record import Record
from fem_curves.run.result import Result, Run, amended
from fem_curves.run.resumption import Resumption
from fem_curves.storage import piece_folder, write
from fem_curves.storage.layout import NETWORK, Table, lock_folder
from fem_curves.storage.piece_folder import holds_a_run, load, recorded_settings
from fem_curves.storage.read import read_run
from fem_curves.storage.records import network_settings, region_settings
from fem_curves.storage.settings import settings_of
from fem_curves.storage.write import Writer, add_check
from fem_curves.topology.network import network_mesh

# --------------------------------------------------------------------------------------------------
# Carries out the run of one curve or network, together with any further runs that it needs.
#
# There are three kinds of further run. `MeshError` may ask for a finer one to test a fixed mesh,
# `check=True` needs a finer one for its error estimates, and `Hooks.second_try` may replace the
# whole run by one on an adaptive mesh.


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
            return amended(result, ending=Ending(finer.cause, message))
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


# --------------------------------------------------------------------------------------------------
# Starts and resumes runs, for the Python interface, the command line and sweeps alike.


def start(plan: AnyPlan, folder: Path | None, hooks: Hooks, *, overwrite: bool) -> Run:
    """Run `plan` from its initial curve. Warnings are recorded in the result, and not emitted."""
    if plan.check:
        finer_plan(plan)  # Refuse now, and not after the main run, if it is beyond the limits.
    with lock_folder(folder) if folder else nullcontext():
        if folder:
            (piece_folder if plan.pieces else write).check_free(folder, overwrite)
        if isinstance(plan, Plan) and plan.pieces:
            return RunInPieces(plan, folder, hooks, start_or_resume).run()
        return SingleRun(folder, hooks).run(plan)


def resume(folder: Path, given: Resumption, hooks: Hooks) -> Run:
    """Continue the run in `folder`, or return its result if nothing is left to do.

    A run in pieces is replayed: each saved piece is resumed in turn, and its cut is made again.
    """
    table = recorded_settings(folder)["run"]
    changes: Table = {"t_end": given.end_of(folder), "stop": table["stop"]}
    with lock_folder(folder):
        if table.get("pieces"):
            if given.t_end is not None:
                given.extends(load(folder).t)
            first = folder / piece_folder.piece_folder(0)
            plan = given.plan(first, read_run(first)[0], pieces=True, **changes)
            assert isinstance(plan, Plan)
            saved = piece_folder.read_index(folder)["pieces"]
            return RunInPieces(plan, folder, hooks, start_or_resume, saved).run()

        single, (record, ending) = SingleRun(folder, hooks), read_run(folder)
        extended = given.extends(record.latest.t) and ending.status != Status.SINGULAR
        if ending.status in CONCLUSIVE and not extended:
            result = record.result(ending)
            if not hooks.second_try and (result.errors or not table.get("check")):
                return result
            return single.conclude(given.plan(folder, record), result)
        if ending.status == Status.STEADY:  # `Steady` would stop the run again at once.
            changes["stop"] = [item for item in table["stop"] if item["name"] != "steady"]
        return single.run(
            given.plan(folder, record, **changes), replace(record, warnings=[], errors={})
        )


def start_or_resume(
    plan: AnyPlan, folder: Path | None, given: Resumption | None, hooks: Hooks
) -> Run:
    """Resume the run in `folder` if there is one and `given` is set, and otherwise start `plan`.

    Starting overwrites any run in the folder, so this is only for folders that the caller manages,
    such as those of a sweep's cases or of pieces.
    """
    if folder and given and holds_a_run(folder):
        return resume(folder, given, hooks)
    return start(plan, folder, hooks, overwrite=True)
