"""A direct solver for a large network, which first eliminates the unknowns within each edge.

Only a few equations couple different edges: those for x at a junction, and those for μ if the edges
diffuse. Call their unknowns *shared*. With the shared unknowns given, the edges are independent,
and their LU factors have no fill. What remains is the Schur complement for the shared unknowns,
which is small. A block LU of the whole matrix would instead carry every field through its fill.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.assembly.assembler import BlockPattern
from fem_curves.assembly.block_values import block_matrix, writable_blocks
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh


class Condensation:
    """The context of a PETSc preconditioner of the type "python", which solves exactly.

    Args:
        mesh: The network's mesh.
        within_edges: The pattern of the matrix without the blocks that couple its edges.
        whole: The pattern with them.
    """

    def __init__(self, mesh: Mesh, within_edges: BlockPattern, whole: BlockPattern) -> None:
        self._mesh, self._pattern, ends = mesh, within_edges, mesh.end_nodes
        #: Which of the whole matrix's blocks lie within an edge.
        self._own = whole.find(within_edges.rows, within_edges.columns)
        end_of_node = np.full(mesh.nodes, -1)
        end_of_node[ends] = np.arange(len(ends))
        #: The blocks in the rows of the end nodes, with the end and the column of each.
        self._at_ends = np.flatnonzero(end_of_node[whole.rows] >= 0)
        self._ends = end_of_node[whole.rows[self._at_ends]]
        self._columns = whole.columns[self._at_ends]
        self._firsts = np.searchsorted(self._ends, np.arange(len(ends)))
        self._couples = np.isin(self._at_ends, self._own, invert=True)
        self._edges = np.searchsorted(ends[1::2], self._columns)
        self._mat = block_matrix(within_edges, mesh.block)
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOperators(self._mat)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.getPC().setFactorOrdering("natural")
        self._solution, self._right = self._mat.createVecs()

    def close(self) -> None:
        for each in (self._ksp, self._solution, self._right, self._mat):
            each.destroy()

    def take(self, values: Array) -> None:
        """Copy the whole matrix's `values`, which are blocks stored by columns."""
        size, ends = self._mesh.block, self._mesh.end_nodes
        blocks = values.reshape(-1, size, size)
        self._rows = blocks[self._at_ends]
        coupling = self._rows.any(axis=1) & self._couples[:, None]
        #: For each end and each field, whether that unknown is shared.
        self._is_shared = np.logical_or.reduceat(coupling, self._firsts)
        self._entries = np.add.outer(size * ends, np.arange(size))[self._is_shared]
        with writable_blocks(self._mat, self._pattern, size) as flat:
            own = flat.reshape(-1, size, size)
            np.take(blocks, self._own, axis=0, out=own, mode="clip")
            # The equation of a shared unknown here only says that it has a given value.
            nodes, inner = ends[self._ends], ~self._couples
            slots = self._pattern.find(nodes[inner], self._columns[inner])
            identity = (nodes == self._columns)[inner, None, None] * np.eye(size)
            own[slots] = np.where(self._is_shared[self._ends[inner], None], identity, own[slots])

    def setUp(self, pc: Any) -> None:
        """Factor the edges, and then the Schur complement."""
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import splu

        shared, count = self._is_shared, len(self._entries)
        numbers = np.where(shared, np.cumsum(shared).reshape(shared.shape) - 1, -1)
        parts = []
        # One solve gives every edge's response to one shared unknown at one of its two ends.
        for side, field in np.argwhere([shared[::2].any(axis=0), shared[1::2].any(axis=0)]):
            unit = np.zeros((self._mesh.nodes, self._mesh.block))
            unit[self._mesh.end_nodes[side::2], field] = shared[side::2, field]
            values = self._products(self._within_edges(unit.ravel()))
            rows, columns = numbers[self._ends], numbers[2 * self._edges + side, field]
            k, j = np.nonzero((rows >= 0) & (columns >= 0)[:, None] & (values != 0))
            parts.append((values[k, j], rows[k, j], columns[k]))
        self._factors = None
        if parts:
            values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
            with suppress(RuntimeError):  # If it is singular, the stepper will find NaN.
                self._factors = splu(csc_matrix((values, (rows, columns)), (count, count)))

    def apply(self, pc: Any, right: Any, solution: Any) -> None:
        given = right.array_r.copy()
        wanted, given[self._entries] = given[self._entries], 0.0
        reached = np.add.reduceat(self._products(self._within_edges(given)), self._firsts)
        lacking = wanted - reached[self._is_shared]
        given[self._entries] = self._factors.solve(lacking) if self._factors else np.nan
        solution.array[:] = self._within_edges(given)

    def _within_edges(self, right: Array) -> Array:
        self._right.array[:] = right
        self._ksp.solve(self._right, self._solution)
        return np.array(self._solution.array_r)

    def _products(self, vector: Array) -> Array:
        """The product of each block in the rows of the end nodes with its part of `vector`."""
        parts = vector.reshape(-1, self._mesh.block)[self._columns]
        return np.asarray((parts[:, None] @ self._rows)[:, 0])
