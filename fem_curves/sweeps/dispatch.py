"""Hands out jobs to MPI ranks as they come free. Rank 0 works too."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

#: Does one job. It must call its second argument often, so that the ranks can talk.
type Work[T] = Callable[[int, Callable[[], None]], T]

_JOB, _OVER = 0, 1  # Tags.


def share_out[T](
    comm: Any,
    jobs: Iterable[int],
    work: Work[T],
    done: Callable[[int, T], None],
    interrupt: threading.Event,
) -> None:
    """Do all of rank 0's `jobs`, or until `interrupt` is set. `done` is called on rank 0.

    If any rank fails, all drop their jobs and raise. MPI_Abort could lose the error's message.
    """
    private = comm.Dup()
    role = _Worker(private, interrupt) if comm.rank else _Dispatcher(private, jobs, done, interrupt)
    failure: BaseException | None = None
    try:
        role.run(work)
    except _DropJob as dropped:
        failure = dropped.error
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


class _DropJob(BaseException):
    """Passes through the job in hand, which would take an `Exception` for its own failure."""

    def __init__(self, error: BaseException | None = None) -> None:
        self.error = error


class _Request(NamedTuple):
    """What a worker sends. Each one is answered with a job, or with None if it is to leave."""

    report: tuple[int, Any] | None = None
    interrupted: bool = False
    failed: bool = False


class _Worker:
    def __init__(self, comm: Any, interrupt: threading.Event) -> None:
        self._comm, self._interrupt, self._dismissed = comm, interrupt, False

    def run(self, work: Work[Any]) -> None:
        report = None
        while (job := self._ask(_Request(report, self._interrupt.is_set()))) is not None:
            report = job, work(job, self._poll)

    def leave(self, failed: bool) -> None:
        while not self._dismissed:
            self._ask(_Request(failed=failed))
        self._comm.recv(source=0, tag=_OVER)

    def _ask(self, request: _Request) -> int | None:
        job: int | None = self._comm.sendrecv(request, 0, _JOB, source=0, recvtag=_JOB)
        self._dismissed = job is None
        return job

    def _poll(self) -> None:
        if self._comm.iprobe(source=0, tag=_OVER):
            raise _DropJob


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
            self._poll()
            self._done(job, work(job, self._poll))
        while self._working:
            self._poll()
            time.sleep(0.002)

    def leave(self, failed: bool) -> None:
        self._jobs.clear()
        sent = [self._comm.isend(None, rank, _OVER) for rank in range(1, self._comm.size)]
        while self._working:
            self._answer()
        for request in sent:
            request.wait()

    def _next(self) -> int | None:
        return self._jobs.popleft() if self._jobs and not self._interrupt.is_set() else None

    def _poll(self) -> None:
        while self._working and self._comm.iprobe(tag=_JOB):
            try:
                if (request := self._answer()).report:
                    self._done(*request.report)
            except BaseException as error:
                raise _DropJob(error) from error
            if request.failed:
                raise _DropJob

    def _answer(self) -> _Request:
        from mpi4py import MPI

        request: _Request = self._comm.recv(tag=_JOB, status=(status := MPI.Status()))
        if request.interrupted:
            self._interrupt.set()
        job = None if request.failed else self._next()
        self._comm.send(job, status.source, _JOB)
        self._working -= job is None
        return request
