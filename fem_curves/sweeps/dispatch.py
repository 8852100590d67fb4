"""Hands out numbered jobs to MPI ranks as they become free.

Rank 0 is the dispatcher, and the other ranks are workers. A worker sends a request with the result
of its last job, and gets back the next job, or None if there are no more. Rank 0 does jobs too, and
answers requests whenever its own job calls `poll`, which a sweep does between time steps.

At the end, or after a failure on any rank, rank 0 sends every worker a stop message. A worker that
is still busy finds that message when it polls, and abandons its job.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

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
