"""Keeps one rank's failure from leaving the others waiting."""

import atexit
import sys
import time
from collections.abc import Callable
from typing import Any

from fem_curves.errors import InputError, SetupError

_ABORT_STATUS = 2


class SharedError(InputError):
    """Every rank raises it, so one may report it for all."""


class SharedSetupError(SharedError, SetupError):
    pass


def on_every_rank[T](comm: Any, task: Callable[[], T]) -> list[T]:
    """Every rank's result. If the task fails on any rank, all raise the same error."""
    if comm.size == 1:
        return [task()]
    try:
        outcome: tuple[Any, SharedError | None] = task(), None
    except InputError as error:
        outcome = None, SharedError(str(error))
    except SetupError as error:
        outcome = None, SharedSetupError(f"On rank {comm.rank}: {error}")
    except BaseException as error:
        outcome = None, SharedError(f"On rank {comm.rank}: {error!r}")
    outcomes = comm.allgather(outcome)
    atexit.unregister(_abort)  # Everyone knows now.
    for _, problem in outcomes:
        if problem is not None:
            raise problem
    return [result for result, _ in outcomes]


def end_the_job_at_exit() -> None:
    """For a failure that the other ranks know nothing of: MPI_Finalize would wait for them."""
    atexit.unregister(_abort)
    atexit.register(_abort)


def _abort() -> None:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        sys.stderr.flush()
        time.sleep(1)  # The launcher drops what it has not yet passed on.
        mpi.COMM_WORLD.Abort(_ABORT_STATUS)
