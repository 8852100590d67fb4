"""Compiles forms, and picks the assembler for them."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ffcx.codegeneration.jit import compile_forms

from fem_curves.fem.assembly import Assembler, FormInputs
from fem_curves.fem.cache import cached, compiler_flags
from fem_curves.fem.cell_loop import CellLoop, fits_cell_loop
from fem_curves.fem.fallback import DolfinxAssembler

_loaded: dict[str, Any] = {}


def assemblers(
    forms: Sequence[Any], inputs: FormInputs, before_building: Callable[[], None] = lambda: None
) -> list[Assembler]:
    """An assembler for each form. `before_building` runs only if they are not yet cached."""
    general = os.environ.get("FEM_CURVES_ASSEMBLER") == "dolfinx"
    if general or not all(fits_cell_loop(form, inputs) for form in forms):
        return [DolfinxAssembler(form, inputs, before_building) for form in forms]

    def build_or_load(folder: Path) -> Any:
        compiled, module, _ = compile_forms(
            list(forms),
            {"scalar_type": "float64"},
            cache_dir=folder,
            cffi_extra_compile_args=compiler_flags(),
        )
        return compiled, module

    signature = "".join(form.signature() for form in forms)
    if signature not in _loaded:
        _loaded[signature] = cached(signature, build_or_load, before_building)
    compiled, _ = _loaded[signature]
    return [CellLoop(form, code, inputs) for form, code in zip(forms, compiled, strict=True)]
