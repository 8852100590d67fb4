"""Compiles forms, and picks the assembler for them."""

import os
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

from ffcx.codegeneration.jit import compile_forms

from fem_curves.fem.assembly import Assembler, FormInputs
from fem_curves.fem.cache import cached, kernel_flags
from fem_curves.fem.cell_loop import CellLoop, Kernels, fits_cell_loop
from fem_curves.fem.fallback import DolfinxAssembler

_loaded: dict[Hashable, list[Kernels]] = {}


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
    kernels = None if general else _loaded.get(key)
    if kernels is None:
        forms = build_forms()
        if general or not all(fits_cell_loop(form, inputs) for form in forms):
            return [DolfinxAssembler(form, inputs, before_compiling) for form in forms]
        signature = "".join(form.signature() for form in forms)
        if signature not in _loaded:
            compiled = cached(signature, lambda folder: _compile(forms, folder), before_compiling)
            _loaded[signature] = [
                Kernels.of(form, code, inputs) for form, code in zip(forms, compiled, strict=True)
            ]
        kernels = _loaded[key or signature] = _loaded[signature]
    return [CellLoop(of_form, inputs) for of_form in kernels]


def _compile(forms: Sequence[Any], folder: Path) -> Any:
    """Python never unloads an extension module, so what this returns stays valid."""
    options: Any = {"scalar_type": "float64"}
    return compile_forms(list(forms), options, folder, cffi_extra_compile_args=kernel_flags())[0]
