"""One case of a sweep: checking it, naming its folder, and running it."""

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
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.storage import layout
from fem_curves.storage.case import BadComponent, Case
from fem_curves.storage.files import write_whole
from fem_curves.storage.flow_files import name_of
from fem_curves.storage.run_writer import expected_size
from fem_curves.storage.settings import Table
from fem_curves.sweeps.case_folders import folder_name

#: The key, in an outcome, of the columns that come after `folder`. No diagnostic has such names.
LATER_COLUMNS, RERUN = "later columns", "mesh.note"
#: The key of the columns that come last, and their names. Older outcomes lack them.
ENDING_COLUMNS = "ending columns"
CAUSE, PLACE, KINDS = "ending.cause", "ending.place", "warning.kinds"


class Checked(NamedTuple):
    """What checking some of a sweep's cases found."""

    folders: list[str]
    #: For each kind of form, None if a case built it, and otherwise why none did.
    forms: dict[str, str | None]
    #: About the bytes and the files that each will leave.
    sizes: list[tuple[int, int]]


def check_cases(case: Case, choices: list[Table]) -> Checked:
    checked = Checked([], {}, [])
    for choice in choices:
        where = f"In the case {describe(choice)}"
        try:
            with warnings.catch_warnings(
                action="ignore", category=AccuracyWarning
            ):  # Its row will have them.
                plan, _ = (chosen := case.changed(choice)).plan()
        except BadComponent:  # It fails when its turn comes, and the others run.
            checked.folders.append(
                f"cases/unread-{hashlib.sha256(repr(choice).encode()).hexdigest()[:9]}-{choice['curve.component'].index}"
            )
            continue
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        checked.folders.append(folder_name(chosen, plan))
        checked.sizes.append(expected_size(plan))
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
    """A form that fails for every value is a mistake. One that fails for some is a result."""
    built = {kind for share in shares for kind, why in share.forms.items() if why is None}
    for share in shares:
        for kind in share.forms.keys() - built:
            raise InputError(share.forms[kind])


def describe(choice: Table) -> str:
    return ", ".join(f"{key} = {value!r}" for key, value in choice.items())


def saved_outcome(folder: Path) -> Table | None:
    try:
        outcome: Table = json.loads((folder / layout.OUTCOME).read_bytes())
    except (OSError, ValueError):
        return None
    return outcome


def run_case(case: Case, choice: Table, name: str, folder: Path, poll: Callable[[], None]) -> Table:
    """Run or resume the case that was checked as `name`. What goes wrong in it is its outcome."""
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


def ending_columns(run: Run, notes_on_its_file: int = 0) -> Table:
    place = None if run.place is None else run.place.tolist()
    kinds = [WarningKind.CURVE_FILE] * notes_on_its_file + [*run.warning_kinds]
    return {CAUSE: str(run.cause), PLACE: place, KINDS: " ".join(kinds)}
