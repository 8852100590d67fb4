"""A PETSc block matrix and its direct solver."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.assembly import Assembler, FormValues
from fem_curves.fem.block_values import writable_blocks

type PetscOptions = Mapping[str, str | int | float | bool | None]

_prefixes = (f"fem_curves_{k}_" for k in itertools.count())


class BlockMatrix:
    """A bilinear form's matrix, with one block a node and `padding` blocks of the identity."""

    def __init__(self, form: Assembler, block: int, padding: int = 0) -> None:
        self._form, self._pattern, self._block = form, form.pattern(), block
        starts, columns = self._pattern.row_starts, self._pattern.columns
        nodes, extra = len(starts) - 1, np.arange(padding)
        # Linear elements have the same fill in every order, and PETSc's natural one is fastest.
        self.ordering = "natural" if len(columns) <= 3 * nodes else "nd"
        starts = np.append(starts, starts[-1] + 1 + extra).astype(PETSc.IntType)
        columns = np.append(columns, nodes + extra).astype(PETSc.IntType)
        self.mat = PETSc.Mat().createBAIJ(
            (nodes + padding) * block, block, csr=(starts, columns), comm=PETSc.COMM_SELF
        )
        self.mat.shift(1.0)

    def assemble(self, at: FormValues) -> None:
        """Compute the values anew. The pattern, and so the symbolic factors, stay."""
        with writable_blocks(self.mat, self._pattern, self._block) as blocks:
            blocks.fill(0.0)
            self._form.add_matrix(at, self._pattern, blocks)


def use_direct_solver(ksp: Any, matrix: BlockMatrix) -> None:
    """Set `ksp` to PETSc's own LU."""
    ksp.setOperators(matrix.mat)
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    ksp.getPC().setFactorOrdering(matrix.ordering)


def solve_once(matrix: BlockMatrix, at: FormValues, rhs: Array) -> Array:
    """Assemble and solve one system, and free the matrix."""
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    solution, right = matrix.mat.createVecs()
    try:
        matrix.assemble(at)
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
