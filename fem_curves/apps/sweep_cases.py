"""The cases of a sweep: their combinations of values, and how one is checked and run.

Each key of the [sweep] table names a setting in dotted form, such as `"flow.lam"`. Its value is a
list, a range, or patterns of file names, as `docs/sweeps.md` describes. One combination, or
"choice", is a dictionary such as `{"flow.lam": 0.5, "curve.a": 3}`, which `Case.changed` applies.

An "outcome" is the dictionary of what a case contributes to its row of results.csv. That of a case
that needs no more work is saved in its folder as outcome.json, so that a later sweep can skip it.
"""

import glob
import hashlib
import itertools
import json
import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem_curves import __version__, limits
from fem_curves.errors import InputError, finite, integer, one_of, positive
from fem_curves.model.model import CurveModel
from fem_curves.run import api
from fem_curves.run.loop import Hooks
from fem_curves.run.outcomes import Cause, Status
from fem_curves.run.pieces import Pieces
from fem_curves.run.plan import Plan
from fem_curves.run.result import Run, last_row
from fem_curves.storage import layout, migrate
from fem_curves.storage.case import SECTIONS, BadComponent, Case, Component
from fem_curves.storage.equations import equations_of
from fem_curves.storage.flow_files import name_of
from fem_curves.storage.layout import (
    ENDING_COLUMNS,
    LATER_COLUMNS,
    Table,
    holds_a_run,
    write_whole,
)
from fem_curves.storage.read import load
from fem_curves.storage.resumption import Resumption
from fem_curves.storage.settings import settings_of
from fem_curves.storage.write import expected_size

# The dots keep these columns from clashing with the name of a diagnostic.
CAUSE, PLACE, KINDS = "ending.cause", "ending.place", "warning.kinds"
_ALL = "all"


class Checked(NamedTuple):
    """The result of checking one rank's share of a sweep's cases.

    Attributes:
        folders: The folder name of each case.
        equations: For each case, what `equations_of` says of a user's flow, or else "".
        forms: For each kind of weak form, None if some case could build it, and otherwise the
            first error message. Cases have the same kind if they agree in the flow's class, its
            text and tuple parameters, and the curve's dimension.
        sizes: An estimate of the bytes and the number of files that each usable case will write.
    """

    folders: list[str]
    equations: list[str]
    forms: dict[str, str | None]
    sizes: list[tuple[int, int]]


def check_cases(case: Case, choices: list[Table]) -> Checked:
    """Build the plan of each case, and try out the weak form of each kind, without running.

    Raises:
        InputError: If a case has invalid settings. Errors in weak forms are only recorded, for
            `refuse_broken_forms`.
    """
    checked, equations = Checked([], [], {}, []), dict[str, str]()
    for choice in choices:
        where = f"In the case {describe(choice)}"
        try:
            plan, _ = (chosen := case.changed(choice)).plan()
        except BadComponent:  # This case will be recorded as failed, and the others will run.
            digest = hashlib.sha256(repr(choice).encode()).hexdigest()[:9]
            checked.folders.append(f"cases/unread-{digest}-{choice['curve.component'].index}")
            checked.equations.append("")
            continue
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        checked.folders.append(chosen.folder_name(settings := settings_of(plan)))
        key = repr((settings["flow"], settings["curve"]))
        if key not in equations:
            equations[key] = _equations(plan, settings)
        checked.equations.append(equations[key])
        checked.sizes.append(expected_size(plan))
        if not isinstance(
            plan.model, CurveModel
        ):  # Making the plan of a network has tried its flows.
            continue
        texts = [
            value for value in vars(plan.model.flow).values() if isinstance(value, str | tuple)
        ]
        kind = repr((name_of(plan.model.flow), texts, plan.model.initial.dimension))
        if checked.forms.get(kind, "") is not None:
            try:
                weak = plan.problem().weak_form
                weak.residual(weak.state, weak.semidiscrete_state())
                checked.forms[kind] = None
            except InputError as error:
                checked.forms.setdefault(kind, f"{where}: {error}")
    return checked


def _equations(plan: Plan[Any], settings: Table) -> str:
    """A mistake in the flow gives "", as a built-in flow does. It is reported with the forms."""
    with suppress(InputError):
        return equations_of(plan) if "flow_sha256" in settings else ""
    return ""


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
    return migrate.outcome(outcome, folder, lambda: ending_columns(load(folder)))


def run_case(
    case: Case, choice: Table, name: tuple[str, str], folder: Path, poll: Callable[[], None]
) -> Table:
    """Run or resume one case, and return its outcome. An error gives the status `failed`.

    Args:
        case: The settings in the case file.
        choice: The swept values of this case.
        name: The folder name and the equations that the case had when it was checked. If they
            have changed since, a file has been edited, and the case fails.
        folder: The run folder.
        poll: Called between time steps, so that this rank can handle MPI messages.
    """
    started = time.perf_counter()
    try:
        case = case.changed(choice)
        settings = settings_of(plan := case.plan()[0])
        if (case.folder_name(settings), _equations(plan, settings)) != name:
            raise InputError("A file of this case has changed since the sweep began.")
        hooks = Hooks(progress=lambda *_: poll())
        if holds_a_run(folder):
            result = api.go_on(folder, Resumption(flow=plan.model.flow), hooks)
        else:
            result = api.carry_out(plan, folder, hooks, overwrite=True)
        outcome = {
            "status": str(result.status),
            "message": result.message,
            "warnings": " ".join(result.warnings),
            "seconds": round(time.perf_counter() - started, 3),
            "steps": result.steps,
            **_final_values(result),
            ENDING_COLUMNS: ending_columns(result) | {layout.VERSION: __version__},
        }
        later: Table = {f"error.{name}": error for name, error in result.errors.items()}
        outcome |= {LATER_COLUMNS: later} if later else {}
        if result.status not in (Status.INTERRUPTED, Status.FAILED):
            write_whole(folder / layout.OUTCOME, json.dumps(outcome))
    except (Exception, SystemExit) as error:
        message = str(error) if isinstance(error, InputError) else repr(error)
        columns = {CAUSE: str(Cause.EXCEPTION), PLACE: None, KINDS: "", layout.VERSION: __version__}
        return {"status": str(Status.FAILED), "message": message, ENDING_COLUMNS: columns}
    return outcome


def _final_values(run: Run) -> Table:
    """The last diagnostics. A run in pieces adds the time of its "first_split", if it had one."""
    if not isinstance(run, Pieces):
        return last_row(run)
    first_split = {"first_split": run.splits[0].t} if run.splits else {}
    return last_row(run) | {"pieces": len(run.final)} | first_split


def ending_columns(run: Run) -> Table:
    """The columns of a case's row for the cause, the place, and the kinds of warnings."""
    place = None if run.place is None else run.place.tolist()
    return {CAUSE: str(run.cause), PLACE: place, KINDS: " ".join(run.warning_kinds)}


def combinations(case: Case) -> list[Table]:
    """Every combination of the swept values. The last key varies fastest."""
    axes = {key: _values(key, given, case) for key, given in _dotted(case.tables["sweep"])}
    if "curve.component" not in axes and case.tables["curve"].get("component") == _ALL:
        axes = {"curve.component": [_ALL]} | axes
    if not axes:
        raise InputError('The case has no [sweep] table. Add one, such as "flow.lam" = [0.1, 1].')
    _check_count(math.prod(map(len, axes.values())))
    choices: list[Table] = []
    for values in itertools.product(*axes.values()):
        choices += _for_each_curve(dict(zip(axes, values, strict=True)), case)
        _check_count(len(choices))
    return choices


def _check_count(count: int) -> None:
    if count > limits.MAX_CASES:
        raise InputError(
            f"The sweep has {count:,} cases or more; the limit is {limits.MAX_CASES:,}."
        )


def _for_each_curve(choice: Table, case: Case) -> list[Table]:
    """Expand `"curve.component" = "all"` in `choice` into one choice for each curve in the file.

    A curve is labelled by its name in the file, as a number if the name is one, or else by its
    index.
    """
    if choice.get("curve.component") != _ALL:
        return [choice]
    if "file" not in (chosen := case.changed(choice)).tables["curve"]:
        raise InputError('"curve.component" = "all" needs a file in [curve].')
    labels = [outline.label for outline in chosen.curve_file().outlines]
    if _ALL in map(str.casefold, labels):  # Then "all" selects the curve with that name.
        return [choice]
    return [
        choice
        | {
            "curve.component": Component(
                k, int(label) if re.fullmatch("0|[1-9][0-9]{0,17}", label) else label or k
            )
        }
        for k, label in enumerate(labels)
    ]


def _dotted(sweep: Table) -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and the values of each entry of [sweep].

    TOML reads an unquoted `flow.lam` as a table `flow` with the key `lam`, so both forms are
    accepted.
    """
    for key, value in sweep.items():
        if key in SECTIONS and isinstance(value, dict):
            yield from ((f"{key}.{inner}", values) for inner, values in value.items())
        elif "." in key:
            yield key, value
        else:
            raise InputError(f'In [sweep], name the table too: "flow.{key}" or "curve.{key}".')


def _values(key: str, given: object, case: Case) -> list[Any]:
    """The values that `key` takes, from a range, a list, a single value or file patterns."""
    if isinstance(given, dict):
        values = _range(key, given)
    else:
        values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if key == "curve.file":
        values = [file for pattern in values for file in _matching(str(pattern), case)]
    if not values:
        raise InputError(f"{key} has no values to sweep over.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _range(key: str, table: Table) -> list[Any]:
    """The values of `{linear = [first, last, count]}` or `{log = [first, last, count]}`.

    They are integers if the ends are integers and every value is whole, and always for
    `curve.nodes`.
    """
    kinds = [one_of(f"range for {key}", name, ("linear", "log")) for name in table]
    if (
        len(kinds) != 1
        or not isinstance(table[kinds[0]], list | tuple)
        or len(table[kinds[0]]) != 3
    ):
        raise InputError(f"Write the range of {key} as {{linear = [first, last, count]}}, or log.")
    *ends, count = table[kinds[0]]
    check = positive if kinds[0] == "log" else finite
    first, last = (check(f"An end of the range of {key}", end) for end in ends)
    count = integer(f"The count of {key}", count, 1, limits.MAX_CASES)
    exact = (
        np.geomspace(first, last, count) if kinds[0] == "log" else np.linspace(first, last, count)
    )
    # Rounded, so that a longer range gives the same values again and their cases are reused.
    noise = 0.0 if kinds[0] == "log" else 1e-14 * max(abs(first), abs(last))
    values = [float(f"{value:.12g}") if abs(value) > noise else 0.0 for value in exact]
    if key == "curve.nodes":
        return [round(value) for value in values]
    whole = all(isinstance(end, int) for end in ends) and all(v.is_integer() for v in values)
    return [int(value) for value in values] if whole else values


def _matching(pattern: str, case: Case) -> list[str]:
    """The files that match a name or a glob pattern, relative to the case's folder."""
    if (case.base / pattern).is_file():
        return [pattern]
    if not (files := sorted(glob.glob(pattern, root_dir=case.base, recursive=True))):
        raise InputError(f"No file matches {pattern!r} in {case.base.resolve()}.")
    return files
