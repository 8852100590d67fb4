"""The fast assembler: FFCx's kernels, called from one compiled loop over the cells."""

from functools import lru_cache
from typing import Any, NamedTuple

from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array
from fem_curves.fem.assembly import BlockPattern, FormValues
from fem_curves.fem.space import basix_cell_nodes

_cell_nodes = lru_cache(maxsize=2)(basix_cell_nodes)


class CompiledForm(NamedTuple):
    module: Any
    #: Its place among the module's forms.
    number: int
    #: For each of its coefficients, its place in `Space.functions`.
    coefficients: list[int]


class CellLoop:
    """An `Assembler` that runs `form` on `mesh`."""

    def __init__(self, form: CompiledForm, mesh: Discretisation) -> None:
        self._mesh, self._cell_nodes = mesh, _cell_nodes(mesh)
        self._lib, self._pointer = form.module.lib, form.module.ffi.from_buffer
        # With a length in its type, CFFI refuses an array whose end C would go past.
        self._rows = form.module.ffi.typeof(f"double[{mesh.nodes * mesh.block}]")
        self._doubles, self._null = form.module.ffi.typeof("double[]"), form.module.ffi.NULL
        self._reads = [place in form.coefficients for place in range(3)]
        job = {
            "form": form.number,
            "cells": mesh.cells,
            "coefficient": form.coefficients,
            "cell_ends": self._pointer("double[]", mesh.cell_ends),
            "cell_nodes": self._pointer("int[]", self._cell_nodes),
        }
        self._job = form.module.ffi.new("job *", job)

    def scalar(self, at: FormValues) -> float:
        value: float = self._lib.add_scalar(*self._arguments(at))
        return value

    def add_vector(self, at: FormValues, out: Array) -> None:
        self._lib.add_vector(*self._arguments(at), self._pointer(self._rows, out))

    def pattern(self) -> BlockPattern:
        nodes = self._cell_nodes
        return BlockPattern.coupling(nodes[:, :, None], nodes[:, None, :], self._mesh.nodes)

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        if blocks.nbytes < 8 * len(pattern.columns) * self._mesh.block**2:
            raise ValueError("The matrix is too small for its pattern.")
        slots = self._pointer("int[]", pattern.slots)
        self._lib.add_matrix(*self._arguments(at), slots, self._pointer("double[]", blocks))

    def _arguments(self, at: FormValues) -> tuple[Any, ...]:
        pointer, rows, (unknowns, rate, given) = self._pointer, self._rows, self._reads
        return (
            self._job,
            pointer(rows, at.unknowns) if unknowns else self._null,
            pointer(rows, at.rate) if rate else self._null,
            pointer(rows, at.given) if given else self._null,
            pointer(self._doubles, at.constants),
        )
