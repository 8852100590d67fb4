"""Compiles forms, and picks the assembler for them."""

import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from fem_curves.fem.assembly import Assembler, FormInputs
from fem_curves.fem.cell_loop import CellLoop, CompiledForm, fits_cell_loop
from fem_curves.fem.fallback import DolfinxAssembler
from fem_curves.fem.kernels import compiled_module

_loaded: dict[Hashable, list[CompiledForm]] = {}


def assemblers(
    build_forms: Callable[[], Sequence[Any]],
    inputs: FormInputs,
    key: Hashable | None = None,
    before_compiling: Callable[[], None] = lambda: None,
) -> list[Assembler]:
    """An assembler for each form.

    Building and hashing the UFL takes longer than a small run, so forms are not built again
    if they have a `key` that determines them and that this process has met before.
    """
    general = os.environ.get("FEM_CURVES_ASSEMBLER") == "dolfinx"
    compiled = None if general else _loaded.get(key)
    if compiled is None:
        forms, space = build_forms(), inputs.space
        if general or not all(fits_cell_loop(form, inputs) for form in forms):
            return [DolfinxAssembler(form, inputs, before_compiling) for form in forms]
        signature = (space.dimension, space.degree, *(form.signature() for form in forms))
        if signature not in _loaded:
            module = compiled_module(forms, space, before_compiling)
            _loaded[signature] = [
                CompiledForm(module, k, [space.functions.index(f) for f in form.coefficients()])
                for k, form in enumerate(forms)
            ]
        compiled = _loaded[key or signature] = _loaded[signature]
    return [CellLoop(form, inputs) for form in compiled]
