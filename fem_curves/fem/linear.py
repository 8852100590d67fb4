"""A PETSc block matrix and its direct solver."""

import ctypes
import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.assembly import Assembler

type PetscOptions = Mapping[str, str | int | float | bool | None]

# petsc4py does not wrap MatSeqBAIJGetArray, and setting values costs as much as computing them.
_libpetsc = ctypes.CDLL(PETSc.__file__)
_prefixes = (f"fem_curves_{k}_" for k in itertools.count())


class BlockMatrix:
    """A bilinear form's matrix, with one block a node and `padding` blocks of the identity."""

    def __init__(self, form: Assembler, block: int, padding: int = 0) -> None:
        self._form, self._pattern = form, form.pattern()
        starts, columns = self._pattern.row_starts, self._pattern.columns
        nodes, extra = len(starts) - 1, np.arange(padding)
        # Linear elements have the same fill in every order, and PETSc's natural one is fastest.
        self.ordering = "natural" if len(columns) <= 3 * nodes else "nd"
        self._size = len(columns) * block**2
        starts = np.append(starts, starts[-1] + 1 + extra).astype(PETSc.IntType)
        columns = np.append(columns, nodes + extra).astype(PETSc.IntType)
        self.mat = PETSc.Mat().createBAIJ(
            (nodes + padding) * block, block, csr=(starts, columns), comm=PETSc.COMM_SELF
        )
        self.mat.shift(1.0)

    def assemble(self) -> None:
        """Compute the values anew. The pattern, and so the symbolic factors, stay."""
        handle, values = ctypes.c_void_p(self.mat.handle), ctypes.c_void_p()
        _libpetsc.MatSeqBAIJGetArray(handle, ctypes.byref(values))
        assert values.value is not None
        blocks = np.frombuffer((ctypes.c_double * self._size).from_address(values.value))
        blocks.fill(0.0)
        self._form.add_matrix(self._pattern, blocks)
        _libpetsc.MatSeqBAIJRestoreArray(handle, ctypes.byref(values))
        self.mat.stateIncrease()


def use_direct_solver(ksp: Any, matrix: BlockMatrix) -> None:
    """Set `ksp` to PETSc's own LU."""
    ksp.setOperators(matrix.mat)
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    ksp.getPC().setFactorOrdering(matrix.ordering)


def solve_once(matrix: BlockMatrix, rhs: Array) -> Array:
    """Assemble and solve one system, and free the matrix."""
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    solution, right = matrix.mat.createVecs()
    try:
        matrix.assemble()
        use_direct_solver(ksp, matrix)
        right.array[:] = rhs
        ksp.solve(right, solution)
        return np.array(solution.array_r)
    finally:
        for item in (ksp, solution, right, matrix.mat):
            item.destroy()


@contextmanager
def petsc_options(options: PetscOptions) -> Iterator[str]:
    """Put `options` into PETSc's database for a while, under the prefix that is yielded."""
    prefix = next(_prefixes)
    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name.lstrip("-")] = value
    try:
        yield prefix
    finally:
        for name in options:
            del database[name.lstrip("-")]


def configure(solver: Any, prefix: str) -> None:
    """Apply the options under `prefix` to a KSP or TS."""
    solver.setOptionsPrefix(prefix)
    try:
        solver.setFromOptions()
    except PETSc.Error as error:
        raise InputError(f"PETSc refused petsc_options: {describe(error)}") from None


def describe(error: Any) -> str:
    """A `PETSc.Error` in one line, without its C traceback."""
    lines = (line.partition("] ")[2] for line in str(error).splitlines())
    return ". ".join(line for line in lines if line and "() at " not in line) or str(error)
