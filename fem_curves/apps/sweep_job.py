"""Carries out a whole sweep: hands out its cases to MPI ranks, and writes the table of results."""

import json
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from fem_curves.apps.sweep_cases import (
    check_cases,
    combinations,
    refuse_broken_forms,
    run_case,
    saved_outcome,
)
from fem_curves.errors import InputError
from fem_curves.run.progress import deferred_interrupts
from fem_curves.startup import on_every_rank
from fem_curves.storage.case import Case, Component
from fem_curves.storage.equations import folder_for, note_equations
from fem_curves.storage.layout import (
    ENDING_COLUMNS,
    LATER_COLUMNS,
    PENDING,
    Table,
    lock_folder,
    mixed_table,
    write_whole,
)
from fem_curves.storage.migrate import OlderCases

# --------------------------------------------------------------------------------------------------
# Hands out numbered jobs to MPI ranks as they become free.
#
# Rank 0 is the dispatcher, and the other ranks are workers. A worker sends a request with the
# result of its last job, and gets back the next job, or None if there are no more. Rank 0 does jobs
# too, and answers requests whenever its own job calls `poll`, which a sweep does between time
# steps.
#
# At the end, or after a failure on any rank, rank 0 sends every worker a stop message. A worker
# that is still busy finds that message when it polls, and abandons its job.

#: A function `work(job, poll)` that does one job and returns its result. It must call `poll()`
#: often, because a busy rank handles messages only then.
type Work[T] = Callable[[int, Callable[[], None]], T]

# The MPI tags of requests and their answers, and of the stop message.
_JOB_TAG, _STOP_TAG = 0, 1


def share_out[T](
    comm: Any,
    jobs: Iterable[int],
    work: Work[T],
    done: Callable[[int, T], None],
    interrupt: threading.Event,
) -> None:
    """Do the jobs on all ranks of `comm`. Every rank must call this function.

    If any rank fails, all ranks abandon their jobs and raise an error. `MPI_Abort` is not used,
    because it can lose the error's message.

    Args:
        comm: The mpi4py communicator.
        jobs: The numbers of the jobs. Only rank 0's value is used.
        work: The function that does one job.
        done: Called on rank 0 with the number and the result of each job.
        interrupt: Once this event is set, no more jobs are handed out. A worker reports its own
            event with its next request.
    """
    private = comm.Dup()
    role = _Worker(private, interrupt) if comm.rank else _Dispatcher(private, jobs, done, interrupt)
    failure: BaseException | None = None
    try:
        role.run(work)
    except _AbandonJob as abandoned:
        failure = abandoned.error
    except BaseException as error:
        failure = error
    role.leave(failed=failure is not None)
    reasons = private.allgather(failure and repr(failure))
    private.Free()
    if failure:
        raise failure
    for rank, reason in enumerate(reasons):
        if reason:
            raise RuntimeError(f"The sweep was ended by rank {rank}: {reason}")


class _AbandonJob(BaseException):
    """Raised by `poll` to unwind the running job, because the sweep has failed.

    It is not an `Exception`, which the job would catch and record as its own failure. `error` is
    the cause, if that arose on this rank.
    """

    def __init__(self, error: BaseException | None = None) -> None:
        self.error = error


class _Request(NamedTuple):
    """A worker's message to rank 0, which answers with a job, or with None as a dismissal."""

    #: The number and the result of the job that the worker has just done.
    report: tuple[int, Any] | None = None
    interrupted: bool = False
    failed: bool = False


class _Worker:
    """The role of every rank but 0: to ask for jobs and do them, until it is dismissed."""

    def __init__(self, comm: Any, interrupt: threading.Event) -> None:
        self._comm, self._interrupt, self._dismissed = comm, interrupt, False

    def run(self, work: Work[Any]) -> None:
        report = None
        while (job := self._ask(_Request(report, self._interrupt.is_set()))) is not None:
            report = job, work(job, self._poll)

    def leave(self, failed: bool) -> None:
        """Tell rank 0 of any failure, and wait to be dismissed and for the stop message."""
        while not self._dismissed:
            self._ask(_Request(failed=failed))
        self._comm.recv(source=0, tag=_STOP_TAG)

    def _ask(self, request: _Request) -> int | None:
        job: int | None = self._comm.sendrecv(request, 0, _JOB_TAG, source=0, recvtag=_JOB_TAG)
        self._dismissed = job is None
        return job

    def _poll(self) -> None:
        if self._comm.iprobe(source=0, tag=_STOP_TAG):
            raise _AbandonJob


class _Dispatcher[T]:
    """The role of rank 0: to hand out jobs and collect the results, while doing jobs itself."""

    def __init__(
        self,
        comm: Any,
        jobs: Iterable[int],
        done: Callable[[int, T], None],
        interrupt: threading.Event,
    ) -> None:
        self._comm, self._jobs, self._done, self._interrupt = comm, deque(jobs), done, interrupt
        self._active_workers = comm.size - 1

    def run(self, work: Work[T]) -> None:
        while (job := self._next()) is not None:
            self._poll()
            self._done(job, work(job, self._poll))
        while self._active_workers:
            self._poll()
            time.sleep(0.002)

    def leave(self, failed: bool) -> None:
        """Send the stop message, and dismiss each remaining worker at its next request."""
        self._jobs.clear()
        sent = [self._comm.isend(None, rank, _STOP_TAG) for rank in range(1, self._comm.size)]
        while self._active_workers:
            self._answer()
        for request in sent:
            request.wait()

    def _next(self) -> int | None:
        return self._jobs.popleft() if self._jobs and not self._interrupt.is_set() else None

    def _poll(self) -> None:
        """Answer all waiting requests, and pass on the results that they carry."""
        while self._active_workers and self._comm.iprobe(tag=_JOB_TAG):
            try:
                if (request := self._answer()).report:
                    self._done(*request.report)
            except BaseException as error:
                raise _AbandonJob(error) from error
            if request.failed:
                raise _AbandonJob

    def _answer(self) -> _Request:
        """Receive one request, answer it with the next job or None, and return the request."""
        from mpi4py import MPI

        request: _Request = self._comm.recv(tag=_JOB_TAG, status=(status := MPI.Status()))
        if request.interrupted:
            self._interrupt.set()
        job = None if request.failed else self._next()
        self._comm.send(job, status.source, _JOB_TAG)
        self._active_workers -= job is None
        return request


# --------------------------------------------------------------------------------------------------
# Collects the outcomes of a sweep's cases on rank 0, and writes results.csv and summary.png.
#
# An outcome is the dictionary that `run_case` returns. The table is rewritten at intervals while
# the sweep runs, with the status `pending` for the cases that have no outcome yet.

RESULTS, PLOT = "results.csv", "summary.png"
# The shortest wall-clock time between two writes of the table while cases are running.
_TABLE_SECONDS = 10.0


class ResultsTable:
    """The outcomes of a sweep's cases, and the files that show them.

    Outcomes are kept by folder, so cases with identical settings are run once and share an outcome.
    A job is the index of a case in `choices`.

    Args:
        folder: The sweep's folder.
        choices: The swept values of each case.
        names: The run folder of each case, relative to `folder`.
        progress: Called with the number of jobs that are done, and the total number.
    """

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

    def open(self, held: ExitStack, equations: list[str]) -> list[int]:
        """Lock the folder until `held` closes, load saved outcomes, and return the jobs left.

        The folder of each case gets the note of its `equations`, if there is one.
        """
        folder = self._folder
        if not (folder / "cases").is_dir() and any((folder / f).exists() for f in (RESULTS, PLOT)):
            raise InputError(f"{folder} has a {RESULTS} or {PLOT} of its own. Use another folder.")
        held.enter_context(lock_folder(folder))
        (folder / "cases").mkdir(exist_ok=True)
        for name, job in self._jobs.items():
            if equations[job]:
                note_equations(equations[job], folder / name)
            if outcome := saved_outcome(folder / name):
                self._outcomes[name] = outcome
        self._write()
        self._progress(len(self._outcomes), len(self._jobs))
        return [job for name, job in self._jobs.items() if name not in self._outcomes]

    def add(self, job: int, outcome: Table) -> None:
        """Record the outcome of a job, and rewrite the table if that is due."""
        self._outcomes[self._names[job]] = outcome
        self._progress(len(self._outcomes), len(self._jobs))
        if time.monotonic() > self._due:
            with suppress(InputError):  # `close` tries again, and reports a failure.
                self._write()

    def close(self, draw: bool) -> list[Table]:
        """Write the final table and, if `draw` is true, the plot. Return the rows."""
        rows = self._write()
        (self._folder / PLOT).unlink(missing_ok=True)
        if draw:
            from fem_curves.viz.plots import plot_sweep

            plot_sweep(rows, list(self._choices[0]), self._folder / PLOT)
        return rows

    def _write(self) -> list[Table]:
        """Write results.csv, and return its rows."""
        # The keys of `early`, `late` and `last` collect the three groups of columns, in order.
        rows, early, late, last = [], dict[str, Any](), dict[str, Any](), dict[str, Any]()
        for choice, name in zip(self._choices, self._names, strict=True):
            row = choice | self._outcomes.get(name, {"status": PENDING, "message": ""})
            later = {"folder": name} | row.pop(LATER_COLUMNS, {})
            ending = row.pop(ENDING_COLUMNS, {})
            rows.append(row | later | ending)
            early |= row
            late |= later
            last |= ending
        header = [*early, *late, *last]
        cells = ([_cell(row.get(key, "")) for key in header] for row in rows)
        self._due = time.monotonic() + _TABLE_SECONDS
        try:
            write_whole(self._folder / RESULTS, mixed_table(header, cells))
        except OSError as error:
            raise InputError(f"Cannot write {self._folder / RESULTS}: {error.strerror}.") from None
        return rows


def _cell(value: object) -> object:
    """The value for a CSV cell: JSON text for a list or a table, and otherwise the value itself."""
    return json.dumps(value, default=str) if isinstance(value, list | tuple | dict) else value


# --------------------------------------------------------------------------------------------------
# Carries out a whole sweep: checks its cases, runs them, and writes the table of results.
#
# `sweep_cases.py` lists, checks and runs the cases. Steps that can fail go through `on_every_rank`,
# which raises one rank's error on all ranks, so that no rank is left waiting.


class CheckedSweep(NamedTuple):
    """A sweep whose cases have all been checked.

    Attributes:
        case: The settings in the case file, before any swept value is applied.
        choices: The swept values of each case, by dotted key.
        names: The folder name of each case, from the hash of its settings, and its equations.
        folders: The folder that each case uses. It differs from the name only if an older release
            gave it another, or if that folder is for other equations.
        size: An estimate of the bytes and the number of files that the sweep will write.
    """

    case: Case
    choices: list[Table]
    names: list[tuple[str, str]]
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
        jobs = on_every_rank(
            comm, lambda: table.open(held, [k for _, k in names]) if comm.rank == 0 else []
        )[0]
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
    each_share = [list(zip(share.folders, share.equations, strict=True)) for share in shares]
    names = [each_share[k % comm.size][k // comm.size] for k in range(len(choices))]

    def folders() -> list[str]:
        older, found = OlderCases(out, (name for name, _ in names)), []
        for choice, (name, equations) in zip(choices, names, strict=True):
            if older and not (out / name).exists():
                with suppress(InputError):  # An older release could not have run it.
                    name = older.find(tables.changed(choice)) or name
            found.append(folder_for(equations, out, name) if equations else name)
        return found

    found = on_every_rank(comm, lambda: folders() if comm.rank == 0 else [])[0]
    sizes = [size for share in shares for size in share.sizes]
    size = sum(each[0] for each in sizes), sum(each[1] for each in sizes)
    return CheckedSweep(tables, choices, names, found, size)
