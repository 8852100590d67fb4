"""The general assembler: DOLFINx's own, for any form that the cell loop cannot take."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.fem.assembly import BlockPattern, FormInputs
from fem_curves.fem.cache import cached, compiler_flags


class DolfinxAssembler:
    """An `Assembler` that copies between DOLFINx's numbering and ours."""

    def __init__(self, form: Any, inputs: FormInputs, before_building: Callable[[], None]) -> None:
        def build_or_load(folder: Path) -> Any:
            options = {"cache_dir": folder, "cffi_extra_compile_args": compiler_flags()}
            return dolfinx.fem.form(form, jit_options=options)

        self._form = cached("dolfinx" + form.signature(), build_or_load, before_building)
        self._inputs = inputs
        self._dofs = inputs.space.dofs.ravel()

    def scalar(self) -> float:
        self._load_fields()
        return float(dolfinx.fem.assemble_scalar(self._form))

    def add_vector(self, out: Array) -> None:
        self._load_fields()
        out[: len(self._dofs)] += dolfinx.fem.assemble_vector(self._form).array[self._dofs]

    def pattern(self) -> BlockPattern:
        space = self._inputs.space
        self._matrix = dolfinx.fem.create_matrix(self._form)
        ours = np.argsort(self._dofs)
        row_node, i = np.divmod(np.repeat(ours, np.diff(self._matrix.indptr)), space.block)
        column_node, j = np.divmod(ours[self._matrix.indices], space.block)
        self._within_block = j * space.block + i
        return BlockPattern.coupling(row_node, column_node, space.nodes)

    def add_matrix(self, pattern: BlockPattern, blocks: Array) -> None:
        self._load_fields()
        self._matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(self._matrix, self._form)
        by_block = blocks.reshape(len(pattern.columns), -1)
        by_block[pattern.slots, self._within_block] += self._matrix.data

    def _load_fields(self) -> None:
        for function, field in zip(self._inputs.space.functions, self._inputs.fields, strict=True):
            function.x.array[self._dofs] = field.ravel()
