"""A PETSc block matrix and its direct solver."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.fem.assembly import Assembler, FormValues
from fem_curves.fem.block_values import writable_blocks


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
