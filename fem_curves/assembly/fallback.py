"""The general assembler: DOLFINx's own, for any form that the cell loop cannot take."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import dolfinx
import numpy as np

from fem_curves.assembly.assembler import BlockPattern, FormValues
from fem_curves.assembly.cache import cached, compiler_flags
from fem_curves.assembly.space import Space
from fem_curves.curves.elements import Array
from fem_curves.process.processor import tuning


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
