"""Compiles forms for the fast cell loop, checks it, and falls back on DOLFINx's assembler."""

import os
import re
import runpy
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import dolfinx
import ffcx
import ffcx.codegeneration
import numpy as np

from fem_curves.compiler import CompilerFailed, LibraryBuilder, tuning
from fem_curves.fem.assembler import (
    Assembler,
    CellLoop,
    CompiledForm,
    DolfinxAssembler,
    FormValues,
    Space,
)
from fem_curves.fem.cache import cached, compiler_flags
from fem_curves.geometry.mesh import Array, Mesh

# --------------------------------------------------------------------------------------------------
# Vectorises FFCx's kernels, so that one call handles several cells, each in one SIMD lane.
#
# The C code is rewritten with the vector types of GCC and Clang. Arithmetic on those types is
# written like arithmetic on numbers, so mostly the declarations change. Function calls and
# conditions have no vector form, and are evaluated lane by lane.

_KERNEL = re.compile(
    r"(?ms)^void tabulate_tensor_\w+\(.*?\)\s*\{(.*?)\n\}\s*^(?:bool|ufcx_integral) "
)
_ASSIGNMENT = re.compile(r"(?m)^ *(double |int |bool )?(\w+(?:\[.*?\])?) = ([^{\n]*);$")
_NOT_ARITHMETIC = re.compile(r"\w\(|[?<>=!&|]")


def on_lanes(code: str) -> str:
    """The vectorised bodies of the kernels in `code`. They use `A`, `w`, `c`, `coordinate_dofs`."""
    return "".join(f"{{{_widened(body)}\n}}\n" for body in _KERNEL.findall(code))


def _widened(body: str) -> str:
    variables = set(re.findall(r"(?m)^ *(?:double|int|bool) (\w+) =", body))

    def in_one_lane(name: re.Match[str]) -> str:
        return name[0] + "[lane]" * (name[0] in variables or "[" in name[0])

    def assignment(found: re.Match[str]) -> str:
        is_new, target, value = found.groups()
        declaration = f"lanes {target}; " if is_new else ""
        if not _NOT_ARITHMETIC.search(value):
            return f"{declaration}{target} = SPREAD({value});"
        value = re.sub(r"\b(?:w|coordinate_dofs)\[.*?\]|\w+", in_one_lane, value)
        return f"{declaration}EACH_LANE {target}[lane] = {value};"

    return re.sub(r"(?m)^ *double ", "lanes ", _ASSIGNMENT.sub(assignment, body))


# --------------------------------------------------------------------------------------------------
# Builds one library from FFCx's code for some forms and the loop in `cell_loop.c`.

_LIBRARY, _INTERFACE = "fem_curves_kernels.so", "interface"
_JOB = """
typedef struct {
  int form, cells, coefficient[4];
  double *cell_starts, *cell_stops;
  int *cell_nodes;
  int *first_constants; /* Where each cell's own constants begin, or NULL if all have the same. */
} job;
"""
_STATE = ", ".join(["const double *"] * 5)
_FUNCTIONS = f"""
void integrate(const job *, {_STATE}, int, double *);
void add_vector(const job *, {_STATE}, double *);
void add_matrix(const job *, {_STATE}, const int *, double *);
const void *ufcx_of(int);
int coefficient_position(int, int);
"""


class UnfitKernels(Exception):
    """The installed FEniCSx generates or calls its kernels otherwise than the cell loop assumes."""


class Module(NamedTuple):
    ffi: Any
    lib: Any


def compiled_module(
    forms: Sequence[Any],
    mesh: Mesh,
    before_compiling: Callable[[], None],
    verify: Callable[[Module], None],
    purpose: str,
) -> Module:
    """Build or load the module for `forms`. A new build is cached only if `verify` accepts it."""
    header = f"#define BLOCK {mesh.block}\n#define NODES {mesh.degree + 1}\n{_text('cell_loop.h')}"
    loop = header + _local(mesh) + _JOB + _text("cell_loop.c")

    def build_or_load(folder: Path) -> Module:
        if any(folder.iterdir()):
            return _load(folder)
        try:
            _build(folder, forms, header, loop)
        except CompilerFailed as error:
            raise UnfitKernels("it does not compile") from error
        verify(module := _load(folder))
        return module

    signature = purpose + loop + _text("kernels.py") + "".join(form.signature() for form in forms)
    return cached(signature, build_or_load, before_compiling)


@cache
def _text(name: str) -> str:
    return Path(__file__).with_name(name).read_text("utf-8")


def _load(folder: Path) -> Module:
    ffi = runpy.run_path(str(folder / f"{_INTERFACE}.py"))["ffi"]
    try:
        return Module(ffi, ffi.dlopen(str(folder / _LIBRARY)))
    except OSError as error:
        raise UnfitKernels(f"it does not load: {error}") from error


def _local(mesh: Mesh) -> str:
    """The C table that converts between the order of our rows and the order of a kernel.

    A row has all fields at one node. A kernel has one field at every node, and then the next field.
    """
    nodes = mesh.degree + 1
    local = [
        nodes * entries.start + node * (entries.stop - entries.start) + k
        for node in range(nodes)
        for entries in mesh.fields.values()
        for k in range(entries.stop - entries.start)
    ]
    return f"static const int local[DOFS] = {{{', '.join(map(str, local))}}};\n"


def _build(folder: Path, forms: Sequence[Any], header: str, loop: str) -> None:
    """Compile the library. FFCx's scalar kernels only check the vectorised ones.

    So those are compiled without optimisation, which saves time.
    """
    from ffcx.compiler import compile_ufl_objects

    options = ffcx.get_options({"scalar_type": "float64"})
    include, hidden = f"-I{ffcx.codegeneration.get_include_path()}", "-fvisibility=hidden"
    fast, numbers = [include, *compiler_flags(), *tuning(), hidden], range(len(forms))
    loop += "".join(f"KERNEL(kernel_{k});\nextern const ufcx_form *ufcx_{k};\n" for k in numbers)
    table = ", ".join(f"{{&ufcx_{k}, kernel_{k}}}" for k in numbers)
    with LibraryBuilder(folder / _LIBRARY) as library:
        library.add("loop", f"{loop}const compiled_form forms[] = {{{table}}};\n", fast)
        originals, small = [], []
        # A matrix takes longest to compile, so it goes first.
        for k in sorted(numbers, key=lambda k: -len(forms[k].arguments())):
            code = compile_ufl_objects([forms[k]], options, namespace=f"form{k}")[0][1]
            if len(structures := re.findall(r"ufcx_form (\w+) =", code)) != 1:
                raise UnfitKernels("FFCx's code has an unknown layout")
            originals.append(f"{code}\nconst ufcx_form *ufcx_{k} = &{structures[0]};\n")
            kernel = f"KERNEL(kernel_{k}) {{\n{on_lanes(code)}}}\n"
            if forms[k].arguments():
                library.add(f"kernel_{k}", header + kernel, fast)
            else:
                small.append(kernel)
        if small:
            library.add("integrals", header + "".join(small), fast)
        library.add("ffcx", "".join(originals), [include, "-O0", hidden])
        interface = cffi.FFI()
        interface.cdef(_JOB + _FUNCTIONS)
        interface.set_source(_INTERFACE, None)
        interface.compile(tmpdir=str(folder))
        library.link()


# --------------------------------------------------------------------------------------------------
# Checks a newly built cell loop against DOLFINx's own assembly of the same kernels.
#
# The loop relies on how FFCx names and calls its kernels, and on how DOLFINx orders their inputs.
# The check notices a version of FEniCSx in which those details differ.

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


# --------------------------------------------------------------------------------------------------
# Compiles forms for the fast cell loop, and decides when DOLFINx must assemble them instead.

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
