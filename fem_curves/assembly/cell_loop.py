"""The fast assembler: FFCx's kernels, called from one compiled loop over the cells."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from fem_curves.assembly.assembler import Assembler, BlockPattern, FormValues
from fem_curves.assembly.space import basix_cell_nodes
from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.mesh import Mesh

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
