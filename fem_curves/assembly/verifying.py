"""Checks a newly built cell loop against DOLFINx's own assembly of the same kernels.

The loop relies on how FFCx names and calls its kernels, and on how DOLFINx orders their inputs. The
check notices a version of FEniCSx in which those details differ.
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

# The trial mesh fills one batch of SIMD lanes, and a part of a second.
_CELLS = 11
_TRIALS = 60


def verify(form: Any, compiled: CompiledForm, like: Mesh, constants: Array) -> None:
    """Raise `UnfitKernels` unless the loop and DOLFINx agree on `form`, for random data.

    Two NaNs would agree without proving anything, so trials go on until each kind of entry has been
    finite at least once.
    """
    random = np.random.default_rng(0)
    ends = np.cumsum([0, *random.uniform(0.7, 1.3, _CELLS)])
    mesh, rank = replace(like, cell_ends=ends / ends[-1]), len(form.arguments())
    seen = np.zeros(mesh.block**rank, bool)
    try:
        general = _by_dolfinx(form, compiled, Space(mesh), constants)
        for number in range(_TRIALS):
            at = _trial(mesh, constants, random, decades=min(number / 4, 4))
            theirs = _assembled(general, rank, at)
            _compare(_assembled(CellLoop(compiled, mesh), rank, at), theirs, at)
            seen |= np.isfinite(theirs).reshape(-1, len(seen)).any(axis=0)
            if seen.all():
                return
    except (AttributeError, TypeError, ValueError, RuntimeError) as error:
        raise UnfitKernels(f"DOLFINx cannot run its kernels: {error}") from error
    raise UnfitKernels("a term is NaN in every trial, so it could not be checked")


def _trial(mesh: Mesh, constants: Array, random: np.random.Generator, decades: float) -> FormValues:
    """A noisy circle, whose size, position, fields and time vary over so many `decades`."""

    def size(signed: bool = False) -> float:
        sign = random.choice([-1, 1]) if signed and decades else 1
        return float(sign * 10 ** random.uniform(-decades, decades))

    unknowns, rate, given = random.uniform(-0.02, 0.02, (3, mesh.nodes, mesh.block))
    circle = np.cos(2 * np.pi * mesh.rho[:, None] + size(True) * np.arange(mesh.dimension))
    unknowns += mesh.rows(x=circle, y=-circle, **dict.fromkeys(mesh.extras, 0.5))
    for entries in mesh.fields.values():
        unknowns[:, entries] *= size(True)
    if decades:
        mesh.x(unknowns)[:] += [size(True) for _ in range(mesh.dimension)]
    # The times, the shift and the multipliers are zero so far, which would hide their terms.
    constants = np.where(constants == 0, 1e-3 * size(), constants)
    return FormValues(unknowns, rate, given, unknowns + rate / 3, constants)


def _compare(ours: Array, theirs: Array, at: FormValues) -> None:
    size = np.abs(theirs[np.isfinite(theirs)]).max(initial=0.0)
    # An integral may cancel to zero, so it also gets an absolute tolerance of the size of rounding
    # errors.
    largest_constant = np.abs(at.constants[np.isfinite(at.constants)]).max()
    allowed = 1e-9 * size + (1e-13 * largest_constant if theirs.size == 1 else 0.0)
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, 0, allowed, equal_nan=True):
        raise UnfitKernels("it disagrees with DOLFINx on a trial mesh")


def _by_dolfinx(form: Any, compiled: CompiledForm, space: Space, constants: Array) -> Assembler:
    """A DOLFINx assembler for `form`, which reuses the compiled code in place of compiling anew."""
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
