"""Builds one C module from FFCx's code for some forms and the loop in `cell_loop.c`."""

import importlib.util
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cffi
import ffcx
import ffcx.codegeneration

from fem_curves.fem.cache import cached, compiler_flags
from fem_curves.fem.space import Space

_NAME = "fem_curves_kernels"
_INPUTS = """
typedef struct {
  int form, cells;
  double *field[2], *constants, *cell_ends;
  int *cell_nodes;
} inputs;
"""
_FUNCTIONS = """
double add_scalar(const inputs *);
void add_vector(const inputs *, double *);
void add_matrix(const inputs *, const int *, double *);
"""


def compiled_module(
    forms: Sequence[Any], space: Space, before_compiling: Callable[[], None]
) -> Any:
    """The module for `forms`, from the cache if it is there. It serves any number of nodes."""
    # Larger elements would take too long to compile when they are unrolled.
    lanes = 8 if space.degree == 1 and space.dimension <= 3 else 1
    sizes = (
        f"#define DIM {space.dimension}\n#define NODES {space.degree + 1}\n#define LANES {lanes}\n"
    )
    loop = sizes + _INPUTS + Path(__file__).with_name("cell_loop.c").read_text(encoding="utf-8")

    def build_or_load(folder: Path) -> Any:
        if not any(folder.iterdir()):
            builder = cffi.FFI()
            builder.cdef(_INPUTS + _FUNCTIONS)
            builder.set_source(
                _NAME,
                _source(forms, loop, unroll=lanes > 1),
                include_dirs=[ffcx.codegeneration.get_include_path()],
                libraries=["m"],
                extra_compile_args=[*compiler_flags(), "-fvisibility=hidden"],
            )
            builder.compile(tmpdir=str(folder))
        spec = importlib.util.spec_from_file_location(_NAME, next(folder.glob(f"{_NAME}*.so")))
        assert spec is not None
        return importlib.util.module_from_spec(spec)

    signature = loop + "".join(form.signature() for form in forms)
    return cached(signature, build_or_load, before_compiling)


def _source(forms: Sequence[Any], loop: str, unroll: bool) -> str:
    from ffcx.compiler import compile_ufl_objects

    options = ffcx.get_options({"scalar_type": "float64"})
    codes, batches, table = [], [], []
    for k, form in enumerate(forms):
        code = compile_ufl_objects([form], options, namespace=f"form{k}")[0][1]
        kernels = re.findall(r"void (tabulate_tensor_\w+)\(", code)
        calls = "; ".join(f"{kernel}(A, w, c, ends, 0, 0, 0)" for kernel in kernels)
        size = " * ".join(["1", *["DOFS"] * len(form.arguments())])
        codes.append(
            re.sub(r"(?m)^ *for \(", "#pragma GCC unroll 16\nfor (", code) if unroll else code
        )
        batches.append(f"BATCHED(batched_{k}, {size}, {calls})")
        table.append(f"{{&{re.findall(r'ufcx_form (\w+) =', code)[0]}, batched_{k}}}")
    return "\n".join(
        [*codes, loop, *batches, f"const compiled_form forms[] = {{{', '.join(table)}}};"]
    )
