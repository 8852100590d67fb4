"""Starts MPI, PETSc and DOLFINx in the order that they need, or says what is missing."""

import sys
from functools import cache
from pathlib import Path

import numpy as np

from fem_curves.errors import SetupError
from fem_curves.process.ranks import end_the_job_at_exit

HOW_TO_INSTALL = (
    'From a checkout, run `make setup` or `pip install ".[bundled]"` (Linux x86-64, Python 3.12 '
    "or newer), or use environment.yml or the Docker image: see the README."
)


@cache
def require_fenicsx() -> None:
    """Import FEniCSx, or raise a `SetupError`."""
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
            # Its handlers would turn SIGTERM, or a closed pipe, into a crash report.
            petsc4py.init([sys.executable, "-no_signal_handler"], comm=MPI.COMM_SELF)
        import dolfinx
        from petsc4py import PETSc
    except (ImportError, RuntimeError, OSError) as error:
        mend = _shadow_of_the_library() or HOW_TO_INSTALL
        raise SetupError(f"DOLFINx 0.11 cannot be imported ({error}). {mend}") from error
    if PETSc.ScalarType != np.float64:
        raise SetupError(
            f"PETSc is built for {np.dtype(PETSc.ScalarType)}; fem_curves needs real numbers in "
            "double precision. In the DOLFINx image run `source dolfinx-real-mode`; with conda, "
            "install `petsc=*=real*`."
        )
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise SetupError(f"DOLFINx {dolfinx.__version__} is older than 0.11. {HOW_TO_INSTALL}")


def _shadow_of_the_library() -> str | None:
    if Path.cwd() not in (Path(entry).absolute() for entry in sys.path):
        return None
    own = (file for file in sorted(Path().glob("*.py")) if file.stem in sys.stdlib_module_names)
    if file := next(own, None):
        return f"Your {file} is imported in the place of Python's own module. Rename it."
    return None
