"""Makes `import dolfinx` work after `import fem_curves`, with the DOLFINx that pip installs.

That DOLFINx finds its MPI library only if mpi4py has loaded it. Loading MPI takes time and joins
the MPI job, so it is put off until DOLFINx or PETSc is really imported.
"""

import sys
from contextlib import suppress
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.util import find_spec


class _MPIFirst(MetaPathFinder):
    """An import hook that finds no module itself, and only loads MPI in good time."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("dolfinx.cpp", "petsc4py.PETSc") and find_spec("dolfinx_solver"):
            # If MPI is missing, the import that needs it gives the better message.
            with suppress(ImportError, RuntimeError):
                import_module("mpi4py.MPI")


def load_mpi_before_dolfinx() -> None:
    sys.meta_path.insert(0, _MPIFirst())
