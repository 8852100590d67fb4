"""A sweep from its check to its table."""

import json
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from fem_curves.errors import InputError
from fem_curves.process.interrupts import deferred_interrupts
from fem_curves.process.ranks import on_every_rank
from fem_curves.storage.case import BadComponent, Case, Component
from fem_curves.storage.files import mixed_table, write_whole
from fem_curves.storage.layout import PENDING
from fem_curves.storage.locking import lock_folder
from fem_curves.storage.settings import Table
from fem_curves.sweeps.case_folders import OtherFolders
from fem_curves.sweeps.combinations import combinations
from fem_curves.sweeps.dispatch import share_out
from fem_curves.sweeps.one_case import (
    LATER_COLUMNS,
    check_cases,
    refuse_broken_forms,
    run_case,
    saved_outcome,
)

RESULTS, PLOT = "results.csv", "summary.png"
_TABLE_SECONDS = 10.0


class CheckedSweep(NamedTuple):
    case: Case
    choices: list[Table]
    #: Each choice's digest, and its folder, which is another if an older version named it.
    names: list[str]
    folders: list[str]


def run_sweep(
    case: str | PathLike[str] | Mapping[str, Any],
    out: Path,
    comm: Any,
    plots: bool,
    progress: Callable[[int, int], None] | None,
) -> list[Table]:
    tables, choices, names, folders = checked_sweep(case, out, comm)
    shown = [
        {key: v.label if isinstance(v, Component) else v for key, v in c.items()} for c in choices
    ]
    table = _ResultsTable(out, shown, folders, progress)

    def work(job: int, poll: Callable[[], None]) -> Table:
        return run_case(tables, choices[job], names[job], out / folders[job], poll)

    with ExitStack() as held, deferred_interrupts() as interrupt, threadpool_limits(1):
        jobs = on_every_rank(comm, lambda: table.open(held) if comm.rank == 0 else [])[0]
        share_out(comm, jobs, work, table.add, interrupt)
        draw = plots and not interrupt.is_set()
        return on_every_rank(comm, lambda: table.close(draw) if comm.rank == 0 else [])[0]


def checked_sweep(
    case: str | PathLike[str] | Mapping[str, Any], out: Path, comm: Any
) -> CheckedSweep:
    """The ranks share the checking."""

    def expand() -> tuple[Case, list[Table]]:
        tables = Case.from_tables(case) if isinstance(case, Mapping) else Case.read(Path(case))
        return tables, combinations(tables)

    first = on_every_rank(comm, lambda: expand() if comm.rank == 0 else None)[0]
    assert first is not None
    tables, choices = first
    shares = on_every_rank(comm, lambda: check_cases(tables, choices[comm.rank :: comm.size]))
    refuse_broken_forms(shares)
    names = [shares[k % comm.size].folders[k // comm.size] for k in range(len(choices))]

    def folders() -> list[str]:
        others, found = OtherFolders(out, names), list(names)
        for k, choice in enumerate(choices):
            if others and not (out / names[k]).exists():
                with suppress(BadComponent), warnings.catch_warnings(action="ignore"):
                    found[k] = others.holding(tables.changed(choice).plan()[0]) or names[k]
        return found

    found = on_every_rank(comm, lambda: folders() if comm.rank == 0 else [])[0]
    return CheckedSweep(tables, choices, names, found)


class _ResultsTable:
    """Rank 0's record of the outcomes, by folder: equal cases share one."""

    def __init__(
        self,
        folder: Path,
        choices: list[Table],
        names: list[str],
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._folder, self._choices, self._names = folder, choices, names
        self._jobs = {name: k for k, name in enumerate(names)}
        self._progress = progress or (lambda done, total: None)
        self._outcomes: dict[str, Table] = {}
        self._due = 0.0

    def open(self, held: ExitStack) -> list[int]:
        """Lock the folder until `held` closes, and return the cases that need work."""
        folder = self._folder
        if not (folder / "cases").is_dir() and any((folder / f).exists() for f in (RESULTS, PLOT)):
            raise InputError(f"{folder} has a {RESULTS} or {PLOT} of its own. Use another folder.")
        held.enter_context(lock_folder(folder))
        (folder / "cases").mkdir(exist_ok=True)
        for name in self._jobs:
            if outcome := saved_outcome(folder / name):
                self._outcomes[name] = outcome
        self._write()
        self._progress(len(self._outcomes), len(self._jobs))
        return [job for name, job in self._jobs.items() if name not in self._outcomes]

    def add(self, job: int, outcome: Table) -> None:
        self._outcomes[self._names[job]] = outcome
        self._progress(len(self._outcomes), len(self._jobs))
        if time.monotonic() > self._due:
            with suppress(InputError):  # `close` tries again, and reports it.
                self._write()

    def close(self, draw: bool) -> list[Table]:
        rows = self._write()
        (self._folder / PLOT).unlink(missing_ok=True)
        if draw:
            from fem_curves.viz.study_plots import plot_sweep

            plot_sweep(rows, list(self._choices[0]), self._folder / PLOT)
        return rows

    def _write(self) -> list[Table]:
        rows, early, late = [], dict[str, Any](), dict[str, Any]()
        for choice, name in zip(self._choices, self._names, strict=True):
            row = choice | self._outcomes.get(name, {"status": PENDING, "message": ""})
            later = {"folder": name} | row.pop(LATER_COLUMNS, {})
            rows.append(row | later)
            early |= row
            late |= later
        header = [*early, *late]
        cells = ([_cell(row.get(key, "")) for key in header] for row in rows)
        self._due = time.monotonic() + _TABLE_SECONDS
        try:
            write_whole(self._folder / RESULTS, mixed_table(header, cells))
        except OSError as error:
            raise InputError(f"Cannot write {self._folder / RESULTS}: {error.strerror}.") from None
        return rows


def _cell(value: object) -> object:
    return json.dumps(value, default=str) if isinstance(value, list | tuple | dict) else value
