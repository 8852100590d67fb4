"""A PETSc block matrix and its direct solver."""

from contextlib import ExitStack
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from fem_curves.assembly.assembler import Assembler, BlockPattern, FormValues
from fem_curves.assembly.block_values import block_matrix, writable_blocks
from fem_curves.assembly.condensation import Condensation
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh

# With more edges than this, a `Condensation` is faster than the LU of the whole matrix.
_MOST_EDGES_FOR_LU = 50


class EndChanges(Protocol):
    """An object that replaces the equations of an open curve's end nodes, in place."""

    def widened(self, pattern: BlockPattern) -> BlockPattern: ...

    def set_row_scales(self, scales: Array) -> None: ...

    def change_vector(
        self, vector: Array, at: FormValues | None = None, increment: Array | None = None
    ) -> None: ...

    def change_matrix(self, values: Array, at: FormValues) -> None: ...


class BlockMatrix:
    """The matrix of a bilinear form, with one block row per node.

    `padding` adds that many diagonal blocks of the identity, for unknowns that belong to no node.
    """

    def __init__(
        self,
        form: Assembler,
        mesh: Mesh,
        padding: int = 0,
        ends: EndChanges | None = None,
    ) -> None:
        self._ends = ends
        self._form, self._mesh, own = form, mesh, form.pattern()
        self._pattern = ends.widened(own) if ends else own
        self._within_edges = own
        self._row_scales: Array | None = None
        self._condensation: Condensation | None = None
        self.mat = block_matrix(self._pattern, mesh.block, padding)

    def use_direct_solver(self, ksp: Any, cleanup: ExitStack, is_plain_lu: bool = False) -> None:
        """Set `ksp` to PETSc's own LU or, for a large network, to a `Condensation`.

        Call this before `assemble`. A user's options for the LU need `is_plain_lu`.
        """
        ksp.setOperators(self.mat)
        ksp.setType("preonly")
        mesh, pc = self._mesh, ksp.getPC()
        if len(mesh.end_nodes) > 2 * _MOST_EDGES_FOR_LU and not is_plain_lu:
            self._condensation = Condensation(mesh, self._within_edges, self._pattern)
            cleanup.callback(self._condensation.close)
            pc.setType("python")
            pc.setPythonContext(self._condensation)
            return
        pc.setType("lu")
        # Linear elements have the same fill in every order, and PETSc's natural one is fastest.
        pc.setFactorOrdering("natural" if len(self._pattern.columns) <= 3 * mesh.nodes else "nd")

    def assemble(self, at: FormValues) -> None:
        """Compute the values anew. The pattern stays, so that PETSc keeps its symbolic factors."""
        with writable_blocks(self.mat, self._pattern, self._mesh.block) as blocks:
            blocks.fill(0.0)
            self._form.add_matrix(at, self._pattern, blocks)
            self._scale_rows(blocks)
            if self._ends:
                self._ends.change_matrix(blocks, at)
            if self._condensation:
                self._condensation.take(blocks)

    def match(
        self, residual: Array, at: FormValues | None = None, increment: Array | None = None
    ) -> None:
        """Scale an assembled `residual`, and replace its end rows, as is done to the matrix."""
        self._scale_rows(residual)
        if self._ends:
            self._ends.change_vector(residual, at, increment)

    def balance(self, at: FormValues) -> None:
        """From now on, scale the equations of a flow's fields to the size of those for x.

        The fields' equations are in the user's units, and huge rows would mislead the pivoting.
        """
        mesh = self._mesh
        if mesh.extras:
            blocks = np.zeros((len(self._pattern.columns), mesh.block, mesh.block))
            self._form.add_matrix(at, self._pattern, blocks.ravel())
            by_column = np.abs(blocks).max(axis=0)
            sizes = by_column[mesh.entries_of("xy")].max(axis=0)
            sizes = np.where(sizes > 0, sizes, by_column.max(axis=0))
            own = mesh.entries_of(mesh.extras)
            scales = np.ones(mesh.block)
            scales[own] = np.where(sizes[own] > 0, sizes[0] / np.maximum(sizes[own], 1e-300), 1)
            # Stretching couples an evolving field strongly to x: in the cells at a corner, up to 1
            # / h³ times as strongly as the other equations do. Its row must still never be chosen
            # as the pivot for x, so it is made tiny.
            scales[mesh.entries_of(mesh.evolving)] *= 2.0**-120
            if self._ends:
                self._ends.set_row_scales(scales)
            # The scales are tiled, because NumPy broadcasts over short rows several times more
            # slowly.
            self._row_scales = np.tile(scales, blocks.size // mesh.block)

    def _scale_rows(self, values: Array) -> None:
        """Apply the row scales from `balance` to a vector, or to blocks stored by columns."""
        if self._row_scales is not None:
            values *= self._row_scales[: len(values)]


def solve_once(matrix: BlockMatrix, residual: Assembler, at: FormValues) -> Array:
    """The update of one step of Newton's method, with one row per node. It destroys `matrix`."""
    rhs = np.zeros(at.unknowns.size)
    matrix.balance(at)
    residual.add_vector(at, rhs)
    matrix.match(rhs)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    solution, right = matrix.mat.createVecs()
    with ExitStack() as cleanup:
        for item in (matrix.mat, right, solution, ksp):
            cleanup.callback(item.destroy)
        matrix.use_direct_solver(ksp, cleanup)
        matrix.assemble(at)
        right.array[:] = -rhs
        ksp.solve(right, solution)
        return np.array(solution.array_r).reshape(at.unknowns.shape)
