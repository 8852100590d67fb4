"""Tries a newly built cell loop against DOLFINx, which runs the same kernels in its own way.

The loop assumes how FFCx names and calls its kernels, and how DOLFINx orders what they read.
"""

from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np

from fem_curves.assembly.assembler import Assembler, FormValues
from fem_curves.assembly.cell_loop import CellLoop, CompiledForm
from fem_curves.assembly.fallback import DolfinxAssembler
from fem_curves.assembly.kernels import UnfitKernels
from fem_curves.assembly.space import Space
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh

_CELLS = 11  # A full batch of lanes, and a part of one.


def verify(form: Any, compiled: CompiledForm, like: Mesh, constants: Array) -> None:
    """Raise `UnfitKernels` unless both assemble `form` alike, on uneven cells and rough data."""
    random = np.random.default_rng(0)
    ends = np.cumsum([0, *random.uniform(0.7, 1.3, _CELLS)])
    mesh = replace(like, cell_ends=ends / ends[-1])
    unknowns, rate, given = random.uniform(-0.02, 0.02, (3, mesh.nodes, mesh.block))
    circle = np.cos(2 * np.pi * mesh.rho[:, None] + np.arange(mesh.dimension))
    unknowns += mesh.rows(x=circle, y=-circle, **dict.fromkeys(mesh.extras, 0.5))
    # The times, the shift and the multipliers are zero so far, which would hide their terms.
    constants = np.where(constants == 0, 1e-3, constants)
    at = FormValues(unknowns, rate, given, constants)

    rank = len(form.arguments())
    try:
        theirs = _assembled(_by_dolfinx(form, compiled, Space(mesh), constants), rank, at)
    except (AttributeError, TypeError, ValueError, RuntimeError) as error:
        raise UnfitKernels(f"DOLFINx cannot run its kernels: {error}") from error
    ours = _assembled(CellLoop(compiled, mesh), rank, at)
    size = np.abs(theirs[np.isfinite(theirs)]).max(initial=0.0)
    # An integral may cancel to rounding, so it also gets that much of its integrand's unit.
    allowed = 1e-9 * size + (1e-13 * np.abs(constants).max() if rank == 0 else 0.0)
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, 0, allowed, equal_nan=True):
        raise UnfitKernels("it disagrees with DOLFINx on a trial mesh")


def _by_dolfinx(form: Any, compiled: CompiledForm, space: Space, constants: Array) -> Assembler:
    """As `dolfinx.fem.form` would make it, but from code that is compiled already."""
    lib, ffi, number = compiled.module.lib, compiled.module.ffi, compiled.number
    constant = dolfinx.fem.Constant(space.domain, constants)
    used = (lib.coefficient_position(number, k) for k in range(len(compiled.coefficients)))
    native = dolfinx.fem.form_cpp_class(np.float64)(
        [int(ffi.cast("uintptr_t", lib.ufcx_of(number)))],
        [space.V._cpp_object for _ in form.arguments()],
        [space.functions[compiled.coefficients[k]]._cpp_object for k in used if k >= 0],
        [constant._cpp_object for _ in form.constants()],
        {dolfinx.fem.IntegralType.cell: []},
        [],
        space.domain._cpp_object,
    )
    return DolfinxAssembler(dolfinx.fem.Form(native), space, constant)


def _assembled(assembler: Assembler, rank: int, at: FormValues) -> Array:
    if rank == 0:
        return np.array([assembler.scalar(at)])
    if rank == 1:
        assembler.add_vector(at, values := np.zeros(at.unknowns.size))
        return values
    pattern = assembler.pattern()
    blocks = np.zeros(len(pattern.columns) * at.unknowns.shape[1] ** 2)
    assembler.add_matrix(at, pattern, blocks)
    return blocks
