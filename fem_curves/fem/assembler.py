"""Assemblers, which turn one compiled UFL form into numbers, and their DOLFINx space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fem_curves.compiler import tuning
from fem_curves.fem.cache import cached, compiler_flags
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.limits import MAX_CONSTRAINTS

# --------------------------------------------------------------------------------------------------
# The interface of an assembler, which turns one compiled UFL form into numbers.
#
# There are two assemblers: the fast `CellLoop`, and `DolfinxAssembler`.


class FormValues(NamedTuple):
    """The values that a form reads, which `Problem.at` puts together.

    The first four are the Functions of `Space`, as arrays with one row per node. `constants` is
    the value of the one Constant.
    """

    unknowns: Array
    rate: Array
    given: Array
    previous: Array
    constants: Array

    @property
    def multipliers(self) -> Array:
        """A view of the Lagrange multipliers, which are the last of the constants."""
        return self.constants[-MAX_CONSTRAINTS:]


@dataclass(frozen=True)
class BlockPattern:
    """The nonzero blocks of a matrix with one block row per node, in CSR form."""

    row_starts: Indices
    columns: Indices
    #: For each pair of nodes given to `coupling`, the number of its block.
    slots: Indices

    @classmethod
    def coupling(cls, rows: Indices, columns: Indices, nodes: int) -> "BlockPattern":
        """The pattern that couples each node in `rows` with the matching one in `columns`."""
        pairs = rows.astype(np.int64) * nodes + columns
        keys, slots = np.unique(pairs.ravel(), return_inverse=True)
        row_starts = np.searchsorted(keys, nodes * np.arange(nodes + 1))
        return cls(row_starts.astype("i4"), (keys % nodes).astype("i4"), slots.astype("i4"))

    @cached_property
    def rows(self) -> Indices:
        """The row of each block."""
        return np.repeat(np.arange(self._nodes), np.diff(self.row_starts))

    def columns_of(self, rows: Indices) -> Indices:
        """The columns of these rows, along one more axis. The rows must be equally long."""
        starts = self.row_starts[rows]
        length = self.row_starts[rows.flat[0] + 1] - starts.flat[0]
        return np.asarray(self.columns[starts[..., None] + np.arange(int(length))])

    def find(self, rows: Indices, columns: Indices) -> Indices:
        """The numbers of the blocks at these rows and columns, which are broadcast together."""
        keys = rows.astype(np.int64) * self._nodes + columns
        return np.asarray(np.searchsorted(self._keys, keys))

    def with_blocks(self, more: list[tuple[Indices, Indices]]) -> "BlockPattern":
        """The pattern with further blocks, at pairs of rows and columns that are broadcast."""
        added = [(rows.astype(np.int64) * self._nodes + columns).ravel() for rows, columns in more]
        keys = np.concatenate((self._keys, *added))
        wider = self.coupling(keys // self._nodes, keys % self._nodes, self._nodes)
        return replace(wider, slots=wider.slots[self.slots])

    @property
    def _nodes(self) -> int:
        return len(self.row_starts) - 1

    @cached_property
    def _keys(self) -> Indices:
        """A number for each block, which rises with its row and then its column."""
        rows = np.repeat(np.arange(self._nodes), np.diff(self.row_starts))
        return np.asarray(rows * self._nodes + self.columns)


class Assembler(Protocol):
    """One compiled form. Call `scalar`, `add_vector` or `add_matrix`, according to its rank."""

    def scalar(self, at: FormValues) -> float: ...

    def add_vector(self, at: FormValues, out: Array) -> None:
        """Add the form's vector to the first entries of `out`, one for each unknown."""

    def pattern(self) -> BlockPattern: ...

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        """Add the form's matrix to `blocks`: the values of `pattern`, stored column by column."""


# --------------------------------------------------------------------------------------------------
# The DOLFINx mesh of the parameter interval, and the mixed function space on it.
#
# "Mesh" in this package means its own light `Mesh`, so DOLFINx's mesh is called the domain here.


def interval_domain(mesh: Mesh) -> Any:
    """The DOLFINx mesh of the interval [0, 1], on which `f.dx(0)` is ∂f/∂ρ.

    For a closed curve the mesh is periodic. It has the topology of a ring and the geometry of an
    interval, and so needs no periodic constraints.
    """
    element = basix.ufl.element("Lagrange", "interval", 1, shape=(1,))
    vertices = mesh.cell_nodes[:, [0, -1]].astype(np.int64) // mesh.degree
    rho = mesh.cell_ends[:, None].copy()
    ring = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, np.ascontiguousarray(vertices), ufl.Mesh(element), rho[: vertices.max() + 1]
    )
    order = ring.topology.original_cell_index
    geometry = dolfinx.mesh.create_geometry(
        dolfinx.common.IndexMap(MPI.COMM_SELF, len(rho)),
        np.column_stack((order, order + 1)).astype(np.int32),
        dolfinx.fem.coordinate_element(dolfinx.mesh.CellType.interval, 1),
        rho,
        np.arange(len(rho), dtype=np.int64),
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(
        MPI.COMM_SELF, ring.topology._cpp_object, geometry._cpp_object
    )
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(element))


def basix_cell_nodes(mesh: Mesh) -> Indices:
    """Each cell's nodes in Basix's order, which has the ends first."""
    p = mesh.degree
    return np.ascontiguousarray(mesh.cell_nodes[:, [0, p, *range(1, p)]], dtype=np.intc)


class Space:
    """The mixed space of x, y and the flow's fields, with the four Functions that forms read.

    Each of them has a vector Lagrange element of the mesh's degree.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, degree = mesh, mesh.degree
        self.domain = interval_domain(mesh)
        variant = basix.LagrangeVariant.equispaced
        elements = [
            basix.ufl.element("Lagrange", "interval", degree, variant, shape=(at.stop - at.start,))
            for at in mesh.fields.values()
        ]
        self.V = dolfinx.fem.functionspace(self.domain, basix.ufl.mixed_element(elements))
        #: Exact for F1, F2 and F3, whose integrands are polynomials of this degree.
        self.dx = ufl.Measure("dx", self.domain, metadata={"quadrature_degree": 6 * degree - 2})
        self.unknowns = dolfinx.fem.Function(self.V)
        #: The unknowns' rate of change, or their increment in one step.
        self.rate = dolfinx.fem.Function(self.V)
        #: Data that is computed outside UFL. Its x holds the flow's NumPy velocity. Its y holds the
        #: prescribed tangent at an end.
        self.given = dolfinx.fem.Function(self.V)
        #: The unknowns one step before the lagged state, for a scheme of two steps.
        self.previous = dolfinx.fem.Function(self.V)
        self.functions = (self.unknowns, self.rate, self.given, self.previous)

    def field(self, function: Any, name: str) -> Any:
        """One field of a function in this space, or of a sum of them, in UFL."""
        entries = self.mesh.fields[name]
        return ufl.as_vector([function[k] for k in range(entries.start, entries.stop)])

    @cached_property
    def dofs(self) -> Indices:
        """DOLFINx's degree of freedom for each entry of an array with one row per node."""
        ours = self.mesh
        nodes = basix_cell_nodes(ours)[self.domain.topology.original_cell_index]
        dofs = np.empty((ours.nodes, ours.block), dtype=np.int32)
        for k, entries in enumerate(ours.fields.values()):
            dofs[nodes, entries] = self.V.sub(k).dofmap.list.reshape(*nodes.shape, -1)
        return dofs


# Each live domain holds MPI communicators, of which there are only about 2,000.
shared_space = lru_cache(maxsize=4)(Space)


# --------------------------------------------------------------------------------------------------
# The fast assembler: FFCx's kernels, called from one compiled loop over the cells.

_cell_nodes = lru_cache(maxsize=2)(basix_cell_nodes)


@lru_cache(maxsize=1)
def pattern_of(mesh: Mesh) -> BlockPattern:
    """The pattern that couples all nodes of each cell."""
    nodes = _cell_nodes(mesh)
    return BlockPattern.coupling(nodes[:, :, None], nodes[:, None, :], mesh.nodes)


class CompiledForm(NamedTuple):
    """One form in a compiled module, which `kernels.py` builds."""

    module: Any
    #: The index of the form among the module's forms.
    number: int
    #: For each of the form's coefficients, its index in `Space.functions`.
    coefficients: list[int]


class CellSelection(NamedTuple):
    """Some of a mesh's cells, each with its row in a table that replaces the usual constants."""

    cells: Indices
    rows: Indices
    constants: Array


class CellLoop:
    """An `Assembler` that runs `form` on `mesh`, or on a `selection` of its cells."""

    def __init__(
        self, form: CompiledForm, mesh: Mesh, selection: CellSelection | None = None
    ) -> None:
        self.form, self._mesh, self._selection = form, mesh, selection
        arrays = {"cell_nodes": _cell_nodes(mesh)}
        bounds = mesh.cell_bounds
        if selection:
            bounds = bounds[0][selection.cells], bounds[1][selection.cells]
            arrays["cell_nodes"] = arrays["cell_nodes"][selection.cells]
            arrays["first_constants"] = (selection.rows * selection.constants.shape[1]).astype("i4")
        self._lib, self._pointer = form.module.lib, form.module.ffi.from_buffer
        # With a length in its type, CFFI refuses an array whose end C would go past.
        self._rows = form.module.ffi.typeof(f"double[{mesh.nodes * mesh.block}]")
        self._doubles, self._null = form.module.ffi.typeof("double[]"), form.module.ffi.NULL
        self._reads = [place in form.coefficients for place in range(4)]
        job = {
            "form": form.number,
            "cells": len(bounds[0]),
            "coefficient": form.coefficients,
            "cell_starts": self._pointer("double[]", bounds[0]),
            "cell_stops": self._pointer("double[]", bounds[1]),
        } | {name: self._pointer("int[]", values) for name, values in arrays.items()}
        self._kept_alive = job
        self._job = form.module.ffi.new("job *", job)
        self._last: FormValues | None = None
        self._pointers: tuple[Any, ...] = ()

    def scalar(self, at: FormValues) -> float:
        return self.integrate(1, at)[0]

    def integrate(self, number: int, at: FormValues) -> list[float]:
        """The values of this functional and the next ones in its module, `number` in all."""
        values = self.form.module.ffi.new(self._doubles, number)
        self._lib.integrate(*self._arguments(at), number, values)
        return list(values)

    def used_coefficients(self) -> tuple[int, ...]:
        """The indices in `Space.functions` of the Functions that the kernel reads."""
        form = self.form
        positions = (self._lib.coefficient_position(form.number, k) for k in range(4))
        return tuple(form.coefficients[position] for position in positions if position >= 0)

    def add_vector(self, at: FormValues, out: Array) -> None:
        self._lib.add_vector(*self._arguments(at), self._pointer(self._rows, out))

    def pattern(self) -> BlockPattern:
        return pattern_of(self._mesh)

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        if blocks.nbytes < 8 * len(pattern.columns) * self._mesh.block**2:
            raise ValueError("The matrix is too small for its pattern.")
        chosen = pattern.slots
        if self._selection:
            chosen = chosen.reshape(self._mesh.cells, -1)[self._selection.cells]
        slots = self._pointer("int[]", chosen)
        self._lib.add_matrix(*self._arguments(at), slots, self._pointer("double[]", blocks))

    def _arguments(self, at: FormValues) -> tuple[Any, ...]:
        # The same arrays may hold new values, but the pointers to them are still valid.
        if at is self._last:
            return self._pointers
        pointer, rows, (unknowns, rate, given, previous) = self._pointer, self._rows, self._reads
        self._pointers = (
            self._job,
            pointer(rows, at.unknowns) if unknowns else self._null,
            pointer(rows, at.rate) if rate else self._null,
            pointer(rows, at.given) if given else self._null,
            pointer(rows, at.previous) if previous else self._null,
            pointer(self._doubles, self._selection.constants if self._selection else at.constants),
        )
        self._last = at
        return self._pointers


def integrals(forms: Sequence[Assembler]) -> Callable[[FormValues], list[float]]:
    """A function that evaluates all these functionals, which were compiled together.

    It needs only one pass over the cells if they all read the same Functions.
    """
    loops = [form for form in forms if isinstance(form, CellLoop)]
    if len(loops) == len(forms) and len({loop.used_coefficients() for loop in loops}) == 1:
        return partial(loops[0].integrate, len(loops))
    return lambda at: [form.scalar(at) for form in forms]


# --------------------------------------------------------------------------------------------------
# The general assembler: DOLFINx's own, for any form that the cell loop cannot take.


class DolfinxAssembler:
    """An `Assembler` that calls DOLFINx, and converts from its numbering to one row per node."""

    def __init__(self, compiled_form: Any, space: Space, constant: Any) -> None:
        self._form, self._space, self._constant = compiled_form, space, constant
        self._dofs = space.dofs.ravel()

    @classmethod
    def compiled(
        cls,
        form: Any,
        space: Space,
        constant: Any,
        before_building: Callable[[], None],
        purpose: str,
    ) -> Self:
        def build_or_load(folder: Path) -> Any:
            flags = [*compiler_flags(), *tuning()]
            options = {"cache_dir": folder, "cffi_extra_compile_args": flags}
            return dolfinx.fem.form(form, jit_options=options)

        compiled_form = cached(
            "dolfinx" + purpose + form.signature(), build_or_load, before_building
        )
        return cls(compiled_form, space, constant)

    def scalar(self, at: FormValues) -> float:
        self._load(at)
        return float(dolfinx.fem.assemble_scalar(self._form))

    def add_vector(self, at: FormValues, out: Array) -> None:
        self._load(at)
        out[: len(self._dofs)] += dolfinx.fem.assemble_vector(self._form).array[self._dofs]

    def pattern(self) -> BlockPattern:
        nodes, block = self._space.dofs.shape
        self._matrix = dolfinx.fem.create_matrix(self._form)
        ours = np.argsort(self._dofs)
        row_node, i = np.divmod(np.repeat(ours, np.diff(self._matrix.indptr)), block)
        column_node, j = np.divmod(ours[self._matrix.indices], block)
        self._within_block = j * block + i
        return BlockPattern.coupling(row_node, column_node, nodes)

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        self._load(at)
        self._matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(self._matrix, self._form)
        by_block = blocks.reshape(len(pattern.columns), -1)
        by_block[pattern.slots, self._within_block] += self._matrix.data

    def _load(self, at: FormValues) -> None:
        self._space.unknowns.x.array[self._dofs] = at.unknowns.ravel()
        self._space.rate.x.array[self._dofs] = at.rate.ravel()
        self._space.given.x.array[self._dofs] = at.given.ravel()
        self._space.previous.x.array[self._dofs] = at.previous.ravel()
        self._constant.value[:] = at.constants
