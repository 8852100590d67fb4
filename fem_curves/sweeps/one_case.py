"""Checks and runs the individual cases of a sweep.

A "choice" is the dictionary of swept values that defines a case. An "outcome" is the dictionary of
what the case contributes to its row of results.csv. The outcome of a case that needs no more work
is saved in its folder as outcome.json, so that a later sweep can skip the case.
"""

import hashlib
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fem_curves.driver.hooks import Hooks
from fem_curves.driver.launch import start_or_resume
from fem_curves.driver.resumption import Resumption
from fem_curves.driver.second_try import adaptive_instead
from fem_curves.errors import AccuracyWarning, InputError
from fem_curves.runs.any_run import Run
from fem_curves.runs.ending import Cause, Status
from fem_curves.runs.plan import Plan
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.storage import layout
from fem_curves.storage.case import BadComponent, Case
from fem_curves.storage.files import write_whole
from fem_curves.storage.flow_files import name_of
from fem_curves.storage.layout import Table
from fem_curves.storage.run_writer import expected_size
from fem_curves.sweeps.case_folders import folder_name

# The names below contain a space or a dot, so that they cannot clash with a diagnostic's name.
#: The key under which an outcome holds the columns that come after `folder` in results.csv.
LATER_COLUMNS = "later columns"
#: The column that notes that a case was run again on an adaptive mesh.
RERUN = "mesh.note"
#: The key under which an outcome holds the last three columns, which are named below. Outcomes
#: from older releases lack it.
ENDING_COLUMNS = "ending columns"
CAUSE, PLACE, KINDS = "ending.cause", "ending.place", "warning.kinds"


class Checked(NamedTuple):
    """The result of checking one rank's share of a sweep's cases.

    Attributes:
        folders: The folder name of each case.
        forms: For each kind of weak form, None if some case could build it, and otherwise the
            first error message. Cases have the same kind if they agree in the flow's class, its
            text and tuple parameters, and the curve's dimension.
        sizes: An estimate of the bytes and the number of files that each usable case will write.
    """

    folders: list[str]
    forms: dict[str, str | None]
    sizes: list[tuple[int, int]]


def check_cases(case: Case, choices: list[Table]) -> Checked:
    """Build the plan of each case, and try out the weak form of each kind, without running.

    Raises:
        InputError: If a case has invalid settings. Errors in weak forms are only recorded, for
            `refuse_broken_forms`.
    """
    checked = Checked([], {}, [])
    for choice in choices:
        where = f"In the case {describe(choice)}"
        try:
            # `run_case` meets these warnings again, and records them in the case's row.
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                plan, _ = (chosen := case.changed(choice)).plan()
        except BadComponent:  # This case will be recorded as failed, and the others will run.
            digest = hashlib.sha256(repr(choice).encode()).hexdigest()[:9]
            checked.folders.append(f"cases/unread-{digest}-{choice['curve.component'].index}")
            continue
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        checked.folders.append(folder_name(chosen, plan))
        checked.sizes.append(expected_size(plan))
        if not isinstance(plan, Plan):  # Making the plan of a network has tried its flows.
            continue
        texts = [value for value in vars(plan.flow).values() if isinstance(value, str | tuple)]
        kind = repr((name_of(plan.flow), texts, plan.curve.dimension))
        if checked.forms.get(kind, "") is not None:
            try:
                weak = plan.problem().weak_form
                weak.residual(weak.state, weak.semidiscrete_state())
                checked.forms[kind] = None
            except InputError as error:
                checked.forms.setdefault(kind, f"{where}: {error}")
    return checked


def refuse_broken_forms(shares: list[Checked]) -> None:
    """Raise `InputError` if there is a kind of weak form that no case on any rank could build.

    That points to a mistake in the flow. If a form fails only for some parameter values, the sweep
    goes ahead, and those cases are recorded as failed.
    """
    built = {kind for share in shares for kind, why in share.forms.items() if why is None}
    for share in shares:
        for kind in share.forms.keys() - built:
            raise InputError(share.forms[kind])


def describe(choice: Table) -> str:
    return ", ".join(f"{key} = {value!r}" for key, value in choice.items())


def saved_outcome(folder: Path) -> Table | None:
    """The outcome that is saved in a case's folder, or None if the case still needs work."""
    try:
        outcome: Table = json.loads((folder / layout.OUTCOME).read_bytes())
    except (OSError, ValueError):
        return None
    return outcome


def run_case(case: Case, choice: Table, name: str, folder: Path, poll: Callable[[], None]) -> Table:
    """Run or resume one case, and return its outcome. An error gives the status `failed`.

    Args:
        case: The settings in the case file.
        choice: The swept values of this case.
        name: The folder name that the case had when it was checked. If its hash has changed
            since, a curve file or a flow file has been edited, and the case fails.
        folder: The run folder.
        poll: Called between time steps, so that this rank can handle MPI messages.
    """
    started = time.perf_counter()
    try:
        case = case.changed(choice)
        with warnings.catch_warnings(
            record=True, action="always", category=AccuracyWarning
        ) as notes:
            plan, _ = case.plan()
        if folder_name(case, plan) != name:
            raise InputError("A file of this case has changed since the sweep began.")
        hooks = Hooks(progress=lambda _: poll(), second_try=adaptive_instead(case, lambda _: None))
        result = start_or_resume(plan, folder, Resumption(flow=plan.flow), hooks)
        outcome = {
            "status": str(result.status),
            "message": result.message,
            "warnings": " ".join([*(str(note.message) for note in notes), *result.warnings]),
            "seconds": round(time.perf_counter() - started, 3),
            "steps": result.steps,
            **result.last_row(),
            ENDING_COLUMNS: ending_columns(result, len(notes)),
        }
        later: Table = {f"error.{name}": error for name, error in result.first.errors.items()}
        if not plan.adaptive and "adaptive" in result.settings["run"]:
            later[RERUN] = "run again on an adaptive mesh"
        outcome |= {LATER_COLUMNS: later} if later else {}
        if result.status not in (Status.INTERRUPTED, Status.FAILED):
            write_whole(folder / layout.OUTCOME, json.dumps(outcome))
    except (Exception, SystemExit) as error:
        message = str(error) if isinstance(error, InputError) else repr(error)
        columns = {CAUSE: str(Cause.EXCEPTION), PLACE: None, KINDS: ""}
        return {"status": str(Status.FAILED), "message": message, ENDING_COLUMNS: columns}
    return outcome


def ending_columns(run: Run, file_warnings: int = 0) -> Table:
    """The last three columns of a case's row: the cause, the place, and the kinds of warnings.

    `file_warnings` is the number of warnings that arose from reading the curve, before the run
    began.
    """
    place = None if run.place is None else run.place.tolist()
    kinds = [WarningKind.CURVE_FILE] * file_warnings + [*run.warning_kinds]
    return {CAUSE: str(run.cause), PLACE: place, KINDS: " ".join(kinds)}
