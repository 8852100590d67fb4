"""Compiles forms for the fast cell loop, and decides when DOLFINx must assemble them instead."""

import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from fem_curves.assembly.cell_loop import CompiledForm
from fem_curves.assembly.kernels import UnfitKernels, compiled_module
from fem_curves.assembly.space import Space
from fem_curves.assembly.verifying import verify

_loaded: dict[Hashable, list[CompiledForm] | None] = {}


def uses_cell_loop() -> bool:
    return os.environ.get("FEM_CURVES_ASSEMBLER") != "dolfinx"


def full_signature(form: Any, space: Space, constant: Any) -> Hashable:
    """UFL's signature of `form`, together with which Functions and Constants the form reads.

    UFL renumbers a form's coefficients before it computes the signature. A term in the unknowns
    and the same term in their rate therefore have one signature, though they are different forms.
    """
    functions = space.functions
    roles = tuple(functions.index(f) if f in functions else "user's" for f in form.coefficients())
    return form.signature(), roles, tuple(each is constant for each in form.constants())


def compile_for_cell_loop(
    forms: Sequence[Any],
    space: Space,
    constant: Any,
    before_compiling: Callable[[], None],
    purpose: str,
) -> list[CompiledForm] | None:
    """The compiled forms, or None if they need DOLFINx's assembler.

    That is so if a form has facet integrals or Functions of the user's own, or if the compiled loop
    disagrees with DOLFINx on a trial mesh. `before_compiling` is called unless the code is cached.

    Each `purpose` has its own code, even for equal forms, so that its own checks are sure to run.
    """
    if not forms:
        return []
    if not uses_cell_loop() or not all(_fits(form, space, constant) for form in forms):
        return None
    mesh, functions = space.mesh, space.functions

    def listed(module: Any) -> list[CompiledForm]:
        return [
            CompiledForm(module, k, [functions.index(f) for f in form.coefficients()])
            for k, form in enumerate(forms)
        ]

    def check(module: Any) -> None:
        for form, compiled in zip(forms, listed(module), strict=True):
            verify(form, compiled, mesh, constant.value)

    signatures = (full_signature(form, space, constant) for form in forms)
    signature = (purpose, mesh.dimension, mesh.degree, mesh.block, *signatures)
    if signature not in _loaded:
        try:
            _loaded[signature] = listed(
                compiled_module(forms, mesh, before_compiling, check, purpose)
            )
        except UnfitKernels as why:
            _loaded[signature] = None
            warnings.warn(
                f"The fast assembler does not work here ({why}), so DOLFINx's slower one is "
                "used. FEM_CURVES_ASSEMBLER=dolfinx skips the attempt.",
                stacklevel=1,
            )
    return _loaded[signature]


def _fits(form: Any, space: Space, constant: Any) -> bool:
    """Whether `form` has only integrals over all cells, of the run's own inputs."""
    return (
        all(
            integral.integral_type() == "cell" and integral.subdomain_id() == "everywhere"
            for integral in form.integrals()
        )
        and set(form.coefficients()) <= set(space.functions)
        and all(each is constant for each in form.constants())
    )
