"""Finds this process's rank from the environment that mpiexec or srun has set.

This works without starting MPI. It also reveals a launcher that belongs to a different MPI than
mpi4py's, under which every process would take itself for rank 0 of 1.
"""

import os
from typing import Any

from fem_curves.errors import InputError, SetupError
from fem_curves.process.fenicsx import HOW_TO_INSTALL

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
