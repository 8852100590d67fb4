"""What the MPI launcher, if there is one, says about this process."""

import os
from typing import Any

from fem_curves.errors import InputError, SetupError
from fem_curves.process.fenicsx import HOW_TO_INSTALL

_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched_as() -> tuple[int, int]:
    """(rank, number of processes), known without starting MPI."""
    for names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdigit() and size.isdigit():
            return int(rank), int(size)
    return 0, 1


def world() -> Any:
    """MPI's world, provided that it holds every process that was launched."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SetupError(f"MPI cannot be started ({error}). {HOW_TO_INSTALL}") from error

    if (size := launched_as()[1]) > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{size} processes were launched, but each believes that it is alone: this mpiexec "
            f"belongs to another MPI than mpi4py's {MPI.get_vendor()[0]}. Use the mpiexec that "
            "`fem-curves doctor` names."
        )
    return MPI.COMM_WORLD
