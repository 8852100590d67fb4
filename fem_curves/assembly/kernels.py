"""Builds one library from FFCx's code for some forms and the loop in `cell_loop.c`."""

import re
import runpy
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import ffcx
import ffcx.codegeneration

from fem_curves.assembly import lanes
from fem_curves.assembly.cache import cached, compiler_flags
from fem_curves.curves.mesh import Mesh
from fem_curves.process.c_compiler import CompilerFailed, LibraryBuilder
from fem_curves.process.processor import tuning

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

    signature = purpose + loop + _text("lanes.py") + "".join(form.signature() for form in forms)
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
    """Compile the library. FFCx's scalar kernels only check the vectorised ones: see `lanes.py`.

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
            kernel = f"KERNEL(kernel_{k}) {{\n{lanes.on_lanes(code)}}}\n"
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
