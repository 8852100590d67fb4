"""Starts and resumes runs, for the Python interface, the command line and sweeps alike.

These functions lock the run folder, and then hand over to `SingleRun` or, for a run in pieces, to
`RunInPieces`. That calls `start_or_resume` for each of its pieces.
"""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from fem_curves.driver.hooks import Hooks
from fem_curves.driver.in_pieces import RunInPieces
from fem_curves.driver.resumption import Resumption
from fem_curves.driver.single import SingleRun
from fem_curves.runs.any_run import Run
from fem_curves.runs.ending import CONCLUSIVE, Status
from fem_curves.runs.finer_run import finer_plan
from fem_curves.runs.network_plan import AnyPlan
from fem_curves.runs.plan import Plan
from fem_curves.storage import piece_folder, run_writer
from fem_curves.storage.layout import Table
from fem_curves.storage.loading import holds_a_run, load, recorded_settings
from fem_curves.storage.locking import lock_folder
from fem_curves.storage.run_reader import read_run


def start(plan: AnyPlan, folder: Path | None, hooks: Hooks, *, overwrite: bool) -> Run:
    """Run `plan` from its initial curve. Warnings are recorded in the result, and not emitted."""
    if plan.check:
        finer_plan(plan)  # Refuse now, and not after the main run, if it is beyond the limits.
    with lock_folder(folder) if folder else nullcontext():
        if folder:
            (piece_folder if plan.pieces else run_writer).check_free(folder, overwrite)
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
