"""Builds one C module from FFCx's code for some forms and the loop in `cell_loop.c`."""

import importlib.util
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cffi
import ffcx
import ffcx.codegeneration

from fem_curves.curves.discretisation import Discretisation
from fem_curves.fem.cache import cached, compiler_flags

_NAME = "fem_curves_kernels"
_JOB = """
typedef struct {
  int form, cells, coefficient[3];
  double *cell_ends;
  int *cell_nodes;
} job;
"""
_STATE = ", ".join(["const double *"] * 4)
_FUNCTIONS = f"""
double add_scalar(const job *, {_STATE});
void add_vector(const job *, {_STATE}, double *);
void add_matrix(const job *, {_STATE}, const int *, double *);
const void *ufcx_of(int);
int coefficient_position(int, int);
"""


class UnfitKernels(Exception):
    """This FEniCSx is not as the cell loop assumes."""


def compiled_module(
    forms: Sequence[Any],
    mesh: Discretisation,
    before_compiling: Callable[[], None],
    verify: Callable[[Any], None],
) -> Any:
    """The module for `forms`, for any cells. It enters the cache only if `verify` returns."""
    # Larger elements would take too long to compile when they are unrolled.
    lanes = 8 if mesh.degree == 1 and mesh.dimension <= 3 and not mesh.extras else 1
    loop = _sizes(mesh, lanes) + _JOB + Path(__file__).with_name("cell_loop.c").read_text("utf-8")

    def build_or_load(folder: Path) -> Any:
        if any(folder.iterdir()):
            return _load(folder)
        builder = cffi.FFI()
        builder.cdef(_JOB + _FUNCTIONS)
        builder.set_source(
            _NAME,
            _source(forms, loop, unroll=lanes > 1),
            include_dirs=[ffcx.codegeneration.get_include_path()],
            libraries=["m"],
            extra_compile_args=[*compiler_flags(), "-fvisibility=hidden"],
        )
        try:
            builder.compile(tmpdir=str(folder))
        except cffi.VerificationError as error:
            raise UnfitKernels("it does not compile") from error
        verify(module := _load(folder))
        return module

    signature = loop + "".join(form.signature() for form in forms)
    return cached(signature, build_or_load, before_compiling)


def _load(folder: Path) -> Any:
    spec = importlib.util.spec_from_file_location(_NAME, next(folder.glob(f"{_NAME}*.so")))
    assert spec is not None
    return importlib.util.module_from_spec(spec)


def _sizes(mesh: Discretisation, lanes: int) -> str:
    """A row has one node's fields; a kernel has one field at every node, and then the next."""
    nodes = mesh.degree + 1
    local = [
        nodes * entries.start + node * (entries.stop - entries.start) + k
        for node in range(nodes)
        for entries in mesh.fields.values()
        for k in range(entries.stop - entries.start)
    ]
    return (
        f"#define BLOCK {mesh.block}\n#define NODES {nodes}\n#define LANES {lanes}\n"
        f"static const int local[NODES * BLOCK] = {{{', '.join(map(str, local))}}};\n"
    )


def _source(forms: Sequence[Any], loop: str, unroll: bool) -> str:
    from ffcx.compiler import compile_ufl_objects

    options = ffcx.get_options({"scalar_type": "float64"})
    codes, batches, table = [], [], []
    for k, form in enumerate(forms):
        code = compile_ufl_objects([form], options, namespace=f"form{k}")[0][1]
        kernels = re.findall(r"void (tabulate_tensor_\w+)\(", code)
        structures = re.findall(r"ufcx_form (\w+) =", code)
        if len(structures) != 1:
            raise UnfitKernels("FFCx's code has an unknown layout")
        calls = "; ".join(f"{kernel}(A, w, c, ends, 0, 0, 0)" for kernel in kernels)
        size = " * ".join(["1", *["DOFS"] * len(form.arguments())])
        codes.append(
            re.sub(r"(?m)^ *for \(", "#pragma GCC unroll 16\nfor (", code) if unroll else code
        )
        batches.append(f"BATCHED(batched_{k}, {size}, {calls})")
        table.append(f"{{&{structures[0]}, batched_{k}}}")
    return "\n".join(
        [*codes, loop, *batches, f"const compiled_form forms[] = {{{', '.join(table)}}};"]
    )
