"""Loads MPI in good time, and keeps a failure on one rank from leaving the others waiting."""

import atexit
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.util import find_spec
from typing import Any

from fem_curves.errors import BAD_INPUT, InputError, SetupError

# --------------------------------------------------------------------------------------------------
# Makes `import dolfinx` work after `import fem_curves`, with the DOLFINx that pip installs.
#
# That DOLFINx finds its MPI library only if mpi4py has loaded it. Loading MPI takes time and joins
# the MPI job, so it is put off until DOLFINx or PETSc is really imported.


class _MPIFirst(MetaPathFinder):
    """An import hook that finds no module itself, and only loads MPI in good time."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("dolfinx.cpp", "petsc4py.PETSc") and find_spec("dolfinx_solver"):
            # If MPI is missing, the import that needs it gives the better message.
            with suppress(ImportError, RuntimeError):
                import_module("mpi4py.MPI")


def load_mpi_before_dolfinx() -> None:
    sys.meta_path.insert(0, _MPIFirst())


# --------------------------------------------------------------------------------------------------
# Keeps a failure on one MPI rank from leaving the other ranks waiting for ever.
#
# The preferred way is `on_every_rank`, which shares an error so that all ranks raise it together.
# For a failure that cannot be shared, `end_the_job_at_exit` aborts the job when this process exits.


class SharedError(InputError):
    """An error that all ranks raise together, so that one rank can report it for all."""


class SharedSetupError(SharedError, SetupError):
    """A `SharedError` that was caused by a `SetupError`."""

    pass


def on_every_rank[T](comm: Any, task: Callable[[], T]) -> list[T]:
    """Call `task` on every rank of `comm`, and return all the results, in the order of the ranks.

    This is collective. If the task fails on any rank, all ranks raise a `SharedError` for the
    lowest such rank. With a single rank, the task's exception passes through unchanged.
    """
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
    atexit.unregister(_abort)  # All ranks know of any failure, so none needs to abort.
    for _, problem in outcomes:
        if problem is not None:
            raise problem
    return [result for result, _ in outcomes]


def end_the_job_at_exit() -> None:
    """Arrange to abort the whole MPI job when this process exits.

    Call this after a failure that the other ranks do not know of. Otherwise MPI_Finalize would
    wait for those ranks, while they wait for this one.
    """
    atexit.unregister(_abort)
    atexit.register(_abort)


def _abort() -> None:
    """Call MPI_Abort, if MPI is running with more than one rank."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        sys.stderr.flush()
        time.sleep(1)  # On an abort, the launcher drops any output that it has not forwarded.
        mpi.COMM_WORLD.Abort(BAD_INPUT)
