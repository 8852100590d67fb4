"""Starts MPI, PETSc and DOLFINx in the order that they need, or says what is missing.

`import fem_curves` loads this module, so it imports nothing heavy itself.
"""

import atexit
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fem_curves.errors import BAD_INPUT, InputError, SetupError

# --------------------------------------------------------------------------------------------------
# Starts MPI, PETSc and DOLFINx in the order that they need, or says what is missing.
#
# FEniCSx is loaded only when it is needed. Code that needs it calls `require_fenicsx` before it
# imports UFL, DOLFINx or PETSc.

HOW_TO_INSTALL = (
    'From a checkout, run `make setup` or `pip install ".[bundled]"` (Linux x86-64, Python 3.12 '
    "or newer), or use environment.yml or the Docker image: see the README."
)


@cache
def require_fenicsx() -> None:
    """Import and initialise FEniCSx. After the first success, calls do nothing.

    A failure also arranges to abort the MPI job, whose other ranks would wait for this one.

    Raises:
        SetupError: If DOLFINx is missing or too old, or PETSc is not real and double precision.
    """
    try:
        _start()
    except SetupError:
        end_the_job_at_exit()
        raise


def _start() -> None:
    try:
        # The bundled PETSc finds its MPI library only once mpi4py has loaded it.
        from mpi4py import MPI  # isort: skip
        import petsc4py

        if "petsc4py.PETSc" not in sys.modules:
            # On its default communicator PETSc would wait for every other rank to start too.
            # Its signal handlers would turn SIGTERM, or a closed pipe, into a crash report.
            petsc4py.init([sys.executable, "-no_signal_handler"], comm=MPI.COMM_SELF)
        import dolfinx
        from petsc4py import PETSc
    except (ImportError, RuntimeError, OSError) as error:
        advice = _shadowed_module_advice() or HOW_TO_INSTALL
        raise SetupError(f"DOLFINx 0.11 cannot be imported ({error}). {advice}") from error
    if (scalar := PETSc.ScalarType.__name__) != "float64":
        raise SetupError(
            f"PETSc is built for {scalar}; fem_curves needs real numbers in "
            "double precision. In the DOLFINx image run `source dolfinx-real-mode`; with conda, "
            "install `petsc=*=real*`."
        )
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise SetupError(f"DOLFINx {dolfinx.__version__} is older than 0.11. {HOW_TO_INSTALL}")


def _shadowed_module_advice() -> str | None:
    """Advice for a user whose own file hides a module of the standard library, or else None.

    A file such as `random.py` in the current folder can make the import of DOLFINx fail.
    """
    if Path.cwd() not in (Path(entry).absolute() for entry in sys.path):
        return None
    own = (file for file in sorted(Path().glob("*.py")) if file.stem in sys.stdlib_module_names)
    if file := next(own, None):
        return f"Your {file} is imported in the place of Python's own module. Rename it."
    return None


# --------------------------------------------------------------------------------------------------
# Finds this process's rank from the environment that mpiexec or srun has set.
#
# This works without starting MPI. It also reveals a launcher that belongs to a different MPI than
# mpi4py's, under which every process would take itself for rank 0 of 1.

# The variables for the rank and the size, as set by Open MPI, by MPICH's launcher and by Slurm.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
# Open MPI's and MPICH's launchers set these, and srun does not. It may set PMI_RANK.
_SET_BY_MPIEXEC = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID")


def launched_as() -> tuple[int, int]:
    """This process's rank and the number of processes, or (0, 1) if there is no launcher."""
    for names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdigit() and size.isdigit():
            return int(rank), int(size)
    return 0, 1


def world() -> Any:
    """Start MPI and return `MPI.COMM_WORLD`.

    Raises:
        SetupError: If MPI cannot be started.
        InputError: If several processes were launched, but the communicator has only this one.
    """
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SetupError(f"MPI cannot be started ({error}). {HOW_TO_INSTALL}") from error

    if (size := launched_as()[1]) > 1 and MPI.COMM_WORLD.size == 1:
        vendor = MPI.get_vendor()[0]
        cause = f"this mpiexec belongs to another MPI than mpi4py's {vendor}. Use"
        if "SLURM_STEP_NUM_TASKS" in os.environ and not any(map(os.getenv, _SET_BY_MPIEXEC)):
            cause = (
                f"srun has not connected them to mpi4py's {vendor}. Choose a process manager that "
                "it knows, as with `srun --mpi=pmi2` (see `srun --mpi=list`), or use"
            )
        raise InputError(
            f"{size} processes were launched, but each believes that it is alone: {cause} the "
            "mpiexec that `fem-curves doctor` names."
        )
    return MPI.COMM_WORLD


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
