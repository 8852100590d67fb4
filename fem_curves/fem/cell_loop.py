"""The fast assembler: FFCx's kernels, called from one compiled loop over the cells."""

from typing import Any, NamedTuple

from fem_curves.curves.elements import Array
from fem_curves.fem.assembly import BlockPattern, FormInputs


def fits_cell_loop(form: Any, inputs: FormInputs) -> bool:
    """Whether `form` has only integrals over all cells, of the run's own inputs."""
    return (
        all(
            integral.integral_type() == "cell" and integral.subdomain_id() == "everywhere"
            for integral in form.integrals()
        )
        and set(form.coefficients()) <= set(inputs.space.functions)
        and all(constant is inputs.constant for constant in form.constants())
    )


class CompiledForm(NamedTuple):
    module: Any
    #: Its place among the module's forms.
    number: int
    #: Which of the inputs' fields its coefficients are.
    fields: list[int]


class CellLoop:
    """An `Assembler` that runs `form` on `inputs`."""

    def __init__(self, form: CompiledForm, inputs: FormInputs) -> None:
        self._space, self._lib, self._pointer = (
            inputs.space,
            form.module.lib,
            form.module.ffi.from_buffer,
        )
        self._kept_alive = inputs
        values = {
            "form": form.number,
            "cells": len(self._space.cell_nodes),
            "field": [self._pointer("double[]", inputs.fields[k]) for k in form.fields],
            "constants": self._pointer("double[]", inputs.constant.value),
            "cell_ends": self._pointer("double[]", self._space.cell_ends),
            "cell_nodes": self._pointer("int[]", self._space.cell_nodes),
        }
        self._inputs = form.module.ffi.new("inputs *", values)

    def scalar(self) -> float:
        return float(self._lib.add_scalar(self._inputs))

    def add_vector(self, out: Array) -> None:
        self._lib.add_vector(self._inputs, self._pointer("double[]", out))

    def pattern(self) -> BlockPattern:
        nodes = self._space.cell_nodes
        return BlockPattern.coupling(nodes[:, :, None], nodes[:, None, :], self._space.nodes)

    def add_matrix(self, pattern: BlockPattern, blocks: Array) -> None:
        slots = self._pointer("int[]", pattern.slots)
        self._lib.add_matrix(self._inputs, slots, self._pointer("double[]", blocks))
