"""The fast assembler: FFCx's kernels, called from one compiled loop over the cells."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from fem_curves.assembly.assembler import Assembler, BlockPattern, FormValues
from fem_curves.assembly.space import basix_cell_nodes
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh

_cell_nodes = lru_cache(maxsize=2)(basix_cell_nodes)


@lru_cache(maxsize=1)
def _pattern(mesh: Mesh) -> BlockPattern:
    nodes = _cell_nodes(mesh)
    return BlockPattern.coupling(nodes[:, :, None], nodes[:, None, :], mesh.nodes)


class CompiledForm(NamedTuple):
    """One form in a compiled module, which `kernels.py` builds."""

    module: Any
    #: The index of the form among the module's forms.
    number: int
    #: For each of the form's coefficients, its index in `Space.functions`.
    coefficients: list[int]


class CellLoop:
    """An `Assembler` that runs `form` on `mesh`."""

    def __init__(self, form: CompiledForm, mesh: Mesh) -> None:
        self._form, self._mesh, self._cell_nodes = form, mesh, _cell_nodes(mesh)
        self._lib, self._pointer = form.module.lib, form.module.ffi.from_buffer
        # With a length in its type, CFFI refuses an array whose end C would go past.
        self._rows = form.module.ffi.typeof(f"double[{mesh.nodes * mesh.block}]")
        self._doubles, self._null = form.module.ffi.typeof("double[]"), form.module.ffi.NULL
        self._reads = [place in form.coefficients for place in range(4)]
        job = {
            "form": form.number,
            "cells": mesh.cells,
            "coefficient": form.coefficients,
            "cell_ends": self._pointer("double[]", mesh.cell_ends),
            "cell_nodes": self._pointer("int[]", self._cell_nodes),
        }
        self._job = form.module.ffi.new("job *", job)
        self._last: FormValues | None = None
        self._pointers: tuple[Any, ...] = ()

    def scalar(self, at: FormValues) -> float:
        return self.integrate(1, at)[0]

    def integrate(self, number: int, at: FormValues) -> list[float]:
        """The values of this functional and the next ones in its module, `number` in all."""
        values = self._form.module.ffi.new(self._doubles, number)
        self._lib.integrate(*self._arguments(at), number, values)
        return list(values)

    def used_coefficients(self) -> tuple[int, ...]:
        """The indices in `Space.functions` of the Functions that the kernel reads."""
        form = self._form
        positions = (self._lib.coefficient_position(form.number, k) for k in range(4))
        return tuple(form.coefficients[position] for position in positions if position >= 0)

    def add_vector(self, at: FormValues, out: Array) -> None:
        self._lib.add_vector(*self._arguments(at), self._pointer(self._rows, out))

    def pattern(self) -> BlockPattern:
        return _pattern(self._mesh)

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        if blocks.nbytes < 8 * len(pattern.columns) * self._mesh.block**2:
            raise ValueError("The matrix is too small for its pattern.")
        slots = self._pointer("int[]", pattern.slots)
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
            pointer(self._doubles, at.constants),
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
