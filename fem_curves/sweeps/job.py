"""Carries out a whole sweep: checks its cases, runs them, and writes the table of results.

`combinations.py` lists the cases, `one_case.py` checks and runs each case, `dispatch.py` shares the
cases among the MPI ranks, and `table.py` collects their outcomes on rank 0. Steps that can fail go
through `on_every_rank`, which raises one rank's error on all ranks, so that no rank is left
waiting.
"""

import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from fem_curves.process.interrupts import deferred_interrupts
from fem_curves.process.ranks import on_every_rank
from fem_curves.storage.case import BadComponent, Case, Component
from fem_curves.storage.layout import Table
from fem_curves.sweeps.case_folders import LegacyFolders
from fem_curves.sweeps.combinations import combinations
from fem_curves.sweeps.dispatch import share_out
from fem_curves.sweeps.one_case import (
    check_cases,
    refuse_broken_forms,
    run_case,
)
from fem_curves.sweeps.table import ResultsTable


class CheckedSweep(NamedTuple):
    """A sweep whose cases have all been checked.

    Attributes:
        case: The settings in the case file, before any swept value is applied.
        choices: The swept values of each case, by dotted key.
        names: The folder name of each case, from the hash of its settings.
        folders: The folder that each case uses. It differs from the name only if an older release
            ran the case in a folder with another name.
        size: An estimate of the bytes and the number of files that the sweep will write.
    """

    case: Case
    choices: list[Table]
    names: list[str]
    folders: list[str]
    size: tuple[int, int]


def run_sweep(
    case: str | PathLike[str] | Mapping[str, Any],
    out: Path,
    comm: Any,
    plots: bool,
    progress: Callable[[int, int], None] | None,
) -> list[Table]:
    """Run a sweep, once FEniCSx has started. `sweep` documents the arguments and the result."""
    tables, choices, names, folders, _ = checked_sweep(case, out, comm)
    shown = [
        {key: v.label if isinstance(v, Component) else v for key, v in c.items()} for c in choices
    ]
    table = ResultsTable(out, shown, folders, progress)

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
    """List and check the cases of a sweep, and find their folders, without running any case.

    Every rank must call this function. Of n ranks, rank r checks the cases r, r + n, r + 2n, ...
    """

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
        legacy, found = LegacyFolders(out, names), list(names)
        for k, choice in enumerate(choices):
            if legacy and not (out / names[k]).exists():
                with suppress(BadComponent), warnings.catch_warnings(action="ignore"):
                    found[k] = legacy.find(tables.changed(choice)) or names[k]
        return found

    found = on_every_rank(comm, lambda: folders() if comm.rank == 0 else [])[0]
    sizes = [size for share in shares for size in share.sizes]
    size = sum(each[0] for each in sizes), sum(each[1] for each in sizes)
    return CheckedSweep(tables, choices, names, found, size)
