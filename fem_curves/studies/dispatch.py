"""Hands out jobs to MPI ranks as they come free. Rank 0 works too."""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from fem_curves.errors import InputError

#: Does one job. It must call its second argument often, so that rank 0 can answer the others.
type Work[T] = Callable[[int, Callable[[], None]], T]


def on_every_rank[T](comm: Any, task: Callable[[], T]) -> list[T]:
    """Every rank's result. If the task fails on any rank, all raise the same error."""
    try:
        outcome: tuple[Any, str | None] = task(), None
    except Exception as error:
        if comm.size == 1:
            raise
        outcome = None, str(error) if isinstance(error, InputError) else repr(error)
    outcomes = comm.allgather(outcome)
    for _, problem in outcomes:
        if problem is not None:
            raise InputError(problem)
    return [result for result, _ in outcomes]


def share_out[T](
    comm: Any,
    jobs: Iterable[int],
    work: Work[T],
    done: Callable[[int, T], None],
    interrupt: threading.Event,
) -> None:
    """Do all of rank 0's `jobs`, or until `interrupt` is set. `done` is called on rank 0."""
    private = comm.Dup()
    try:
        if private.rank == 0:
            _Dispatcher(private, jobs, done, interrupt).run(work)
        else:
            report = None
            while (job := private.sendrecv((report, interrupt.is_set()), 0, source=0)) is not None:
                report = job, work(job, lambda: None)
    except BaseException:
        if comm.size > 1:  # The other ranks would wait for this one for ever.
            traceback.print_exc()
            comm.Abort(3)
        raise
    finally:
        private.Free()


class _ServingFailed(BaseException):
    """Carries an error of the dispatcher's past the job, which would take it for its own."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class _Dispatcher[T]:
    def __init__(
        self,
        comm: Any,
        jobs: Iterable[int],
        done: Callable[[int, T], None],
        interrupt: threading.Event,
    ) -> None:
        self._comm, self._jobs, self._done, self._interrupt = comm, deque(jobs), done, interrupt
        self._working = comm.size - 1

    def run(self, work: Work[T]) -> None:
        while (job := self._next()) is not None:
            self._serve()
            try:
                outcome = work(job, self._serve_within_job)
            except _ServingFailed as failure:
                raise failure.error from None
            self._done(job, outcome)
        while self._working:
            self._serve()
            time.sleep(0.002)

    def _next(self) -> int | None:
        return self._jobs.popleft() if self._jobs and not self._interrupt.is_set() else None

    def _serve_within_job(self) -> None:
        try:
            self._serve()
        except BaseException as error:
            raise _ServingFailed(error) from error

    def _serve(self) -> None:
        from mpi4py import MPI

        while self._working and self._comm.iprobe(status=(status := MPI.Status())):
            report, interrupted = self._comm.recv(source=status.source)
            if interrupted:
                self._interrupt.set()
            job = self._next()
            self._comm.send(job, status.source)
            self._working -= job is None
            if report is not None:
                self._done(*report)
