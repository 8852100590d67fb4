"""A PETSc block matrix and its direct solver."""

import ctypes
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from fem_curves.fem.assembler import Assembler, BlockPattern, FormValues
from fem_curves.geometry.mesh import Array, Mesh

# --------------------------------------------------------------------------------------------------
# Gives write access to the values of a PETSc block matrix.
#
# Inserting values through PETSc's `setValuesBlocked` costs as much as computing them. So they are
# written directly into the matrix's own array, if a small trial shows that this works with the
# installed PETSc.


def writable_blocks(mat: Any, pattern: BlockPattern, block: int) -> AbstractContextManager[Array]:
    """A context that gives a flat array for the matrix's values, every entry of which must be set.

    The array has the blocks of `pattern`, each of `block` × `block` entries and stored by columns.
    The matrix has the new values once the context is left.
    """
    return (_InPlace if _in_place_works() else _copied)(mat, pattern, block)


@contextmanager
def _copied(mat: Any, pattern: BlockPattern, block: int) -> Iterator[Array]:
    """The slow route, by PETSc's public interface, which takes a block row as (i, block, j)."""
    values = np.empty((len(pattern.columns), block, block))
    yield values.ravel()
    starts = pattern.row_starts.tolist()
    for row, (first, end) in enumerate(pairwise(starts)):
        columns = pattern.columns[first:end].astype(PETSc.IntType)
        mat.setValuesBlocked([row], columns, values[first:end].transpose(2, 0, 1).copy())
    mat.assemble()


class _InPlace:
    def __init__(self, mat: Any, pattern: BlockPattern, block: int) -> None:
        self._mat, self._array = mat, ctypes.c_double * (len(pattern.columns) * block**2)
        self._values = ctypes.c_void_p()
        self._arguments = ctypes.c_void_p(mat.handle), ctypes.byref(self._values)

    def __enter__(self) -> Array:
        _call("MatSeqBAIJGetArray", *self._arguments)
        assert self._values.value is not None
        return np.frombuffer(self._array.from_address(self._values.value))

    def __exit__(self, *_: object) -> None:
        _call("MatSeqBAIJRestoreArray", *self._arguments)
        self._mat.stateIncrease()


def _call(name: str, *arguments: Any) -> None:
    """Call a function of PETSc's C library that petsc4py does not wrap."""
    if code := getattr(_libpetsc(), name)(*arguments):
        raise PETSc.Error(code)


@cache
def _libpetsc() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)


@cache
def _in_place_works() -> bool:
    """Whether writing in place makes the same small matrix as PETSc's public interface."""
    pattern = BlockPattern.coupling(np.array([0, 0, 1]), np.array([0, 1, 1]), nodes=2)
    csr = (pattern.row_starts.astype(PETSc.IntType), pattern.columns.astype(PETSc.IntType))
    dense = []
    for route in (_copied, _InPlace):
        mat = PETSc.Mat().createBAIJ(4, 2, csr=csr, comm=PETSc.COMM_SELF)
        try:
            with route(mat, pattern, 2) as blocks:
                blocks[:] = np.arange(1, 13)
            dense.append(mat.getValues(range(4), range(4)))
        except (AttributeError, OSError, PETSc.Error):
            return False
        finally:
            mat.destroy()
    return np.array_equal(*dense)


def block_matrix(pattern: BlockPattern, block: int, padding: int = 0) -> Any:
    """The identity matrix with this `pattern`, and with `padding` more diagonal blocks."""
    starts, nodes, extra = pattern.row_starts, len(pattern.row_starts) - 1, np.arange(padding)
    starts = np.append(starts, starts[-1] + 1 + extra).astype(PETSc.IntType)
    columns = np.append(pattern.columns, nodes + extra).astype(PETSc.IntType)
    mat = PETSc.Mat().createBAIJ(
        (nodes + padding) * block, block, csr=(starts, columns), comm=PETSc.COMM_SELF
    )
    mat.shift(1.0)
    return mat


# --------------------------------------------------------------------------------------------------
# A direct solver for a large network, which first eliminates the unknowns within each edge.
#
# Only a few equations couple different edges: those for x at a junction, and those for μ if the
# edges diffuse. Call their unknowns *shared*. With the shared unknowns given, the edges are
# independent, and their LU factors have no fill. What remains is the Schur complement for the
# shared unknowns, which is small. A block LU of the whole matrix would instead carry every field
# through its fill.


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


# --------------------------------------------------------------------------------------------------
# A PETSc block matrix and its direct solver.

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
