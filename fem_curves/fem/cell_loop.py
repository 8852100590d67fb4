"""The fast assembler: FFCx's kernels, called from one compiled loop over the cells."""

import importlib.util
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cffi

from fem_curves.elements import Array
from fem_curves.fem.assembly import BlockPattern, FormInputs
from fem_curves.fem.cache import cached, compiler_flags

_DECLARATIONS = """
typedef struct {
  void *kernel;
  int cells, fields;
  double *field[2];
  double *constants, *geometry;
  int *cell_nodes;
} integral;
double add_scalar(const integral *);
void add_vector(const integral *, double *);
void add_matrix(const integral *, const int *, double *);
"""


def fits_cell_loop(form: Any, inputs: FormInputs) -> bool:
    """Whether `form` has only integrals over all cells, of the run's own inputs."""
    return (
        all(
            integral.integral_type() == "cell" and integral.subdomain_id() == "everywhere"
            for integral in form.integrals()
        )
        and set(form.coefficients()) <= set(inputs.space.functions)
        and all(constant is inputs.constant for constant in form.constants())
    )


class Kernels(NamedTuple):
    """What FFCx compiled from one form. It serves any number of nodes."""

    pointers: list[Any]
    #: Which of the inputs' fields they read, in order.
    fields: list[int]

    @classmethod
    def of(cls, form: Any, compiled: Any, inputs: FormInputs) -> "Kernels":
        used = (
            compiled.original_coefficient_positions[k] for k in range(compiled.num_coefficients)
        )
        cell_integrals = (
            compiled.form_integrals[k] for k in range(compiled.form_integral_offsets[1])
        )
        return cls(
            [integral.tabulate_tensor_float64 for integral in cell_integrals],
            [inputs.space.functions.index(form.coefficients()[k]) for k in used],
        )


class CellLoop:
    """An `Assembler` that runs `kernels` on `inputs`."""

    def __init__(self, kernels: Kernels, inputs: FormInputs) -> None:
        self._inputs = inputs  # Keeps alive the arrays that the integrals point into.
        space, fields = inputs.space, kernels.fields
        module = _loop_module(space.dimension, space.degree + 1)
        self._lib, self._pointer = module.lib, module.ffi.from_buffer
        shared = {
            "cells": len(space.cell_nodes),
            "fields": len(fields),
            "field": [self._pointer("double[]", inputs.fields[k]) for k in fields],
            "constants": self._pointer("double[]", inputs.constant.value),
            "geometry": self._pointer("double[]", space.cell_geometry),
            "cell_nodes": self._pointer("int[]", space.cell_nodes),
        }
        self._integrals = [
            module.ffi.new("integral *", shared | {"kernel": module.ffi.cast("void *", pointer)})
            for pointer in kernels.pointers
        ]

    def scalar(self) -> float:
        return sum(map(self._lib.add_scalar, self._integrals), 0.0)

    def add_vector(self, out: Array) -> None:
        for integral in self._integrals:
            self._lib.add_vector(integral, self._pointer("double[]", out))

    def pattern(self) -> BlockPattern:
        space = self._inputs.space
        nodes = space.cell_nodes
        return BlockPattern.coupling(nodes[:, :, None], nodes[:, None, :], space.nodes)

    def add_matrix(self, pattern: BlockPattern, blocks: Array) -> None:
        slots = self._pointer("int[]", pattern.slots)
        for integral in self._integrals:
            self._lib.add_matrix(integral, slots, self._pointer("double[]", blocks))


@cache
def _loop_module(dimension: int, nodes_per_cell: int) -> Any:
    name = f"fem_curves_loop_{dimension}_{nodes_per_cell}"
    source = f"#define DIM {dimension}\n#define NODES {nodes_per_cell}\n"
    source += Path(__file__).with_suffix(".c").read_text(encoding="utf-8")

    def build_or_load(folder: Path) -> Any:
        if not any(folder.iterdir()):
            builder = cffi.FFI()
            builder.cdef(_DECLARATIONS)
            builder.set_source(name, source, extra_compile_args=compiler_flags())
            builder.compile(tmpdir=str(folder))
        spec = importlib.util.spec_from_file_location(name, next(folder.glob(f"{name}*.so")))
        assert spec is not None
        return importlib.util.module_from_spec(spec)

    return cached(source, build_or_load)
