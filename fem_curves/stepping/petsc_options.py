"""Users' `petsc_options`: each means what PETSc's manual says, or is refused."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.errors import InputError

type PetscOptions = Mapping[str, str | int | float | bool | None]

_DIRECT = ("lu", "svd", "qr")
_NEED_SYMMETRY = {"pc_type": ("cholesky", "icc"), "ksp_type": ("cg", "cr", "minres", "symmlq")}
# PETSc reads these only as it solves, and so after the check for misspelt names.
_READ_LATE = {"snes_view", "snes_view_solution", "snes_test_jacobian", "snes_test_jacobian_view"}
_prefixes = (f"fem_curves_{k}_" for k in itertools.count())


def spelt_out(given: object) -> dict[str, Any]:
    """The options without dashes, with None for a flag, and with what an inexact PC needs."""
    if not isinstance(given, Mapping):
        raise InputError(f"petsc_options must be a table of names and values, not {given!r}.")
    options: dict[str, Any] = {}
    for key, value in given.items():
        name = str(key).lstrip("-").lower()
        if len(name.split()) != 1 or not isinstance(value, str | int | float | np.number | None):
            raise InputError(
                f"In petsc_options, {key!r} = {value!r} is no name with a plain value."
            )
        # A case file has no None. PETSc would take "true" for the name of a monitor's file.
        if value is not False or not is_output(name):
            options[name] = None if value is True or value == "" else _as_number(value)
    for name, kinds in _NEED_SYMMETRY.items():
        if options.get(name) in kinds:
            raise InputError(f"{name} {options[name]} needs a symmetric matrix, and this is none.")
    inexact = options.get("pc_type", "lu") not in _DIRECT
    if inexact and options.setdefault("ksp_type", "gmres") in ("preonly", "none"):
        raise InputError(
            f"pc_type {options['pc_type']}, applied once, does not solve the system. Leave out "
            "ksp_type, or choose an iterative one."
        )
    if options.get("ksp_type", "preonly") not in ("preonly", "none"):
        options.setdefault("ksp_rtol", 1e-12)  # It stands in for a direct solve.
    return options


def _as_number(value: Any) -> Any:
    """PETSc takes numbers as text too."""
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


def is_output(name: str) -> bool:
    return any(word in name for word in ("monitor", "view", "converged_reason"))


@contextmanager
def in_database(options: PetscOptions) -> Iterator[str]:
    """Put `options` into PETSc's database for a while, under the prefix that is yielded."""
    prefix = next(_prefixes)
    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name] = value
    try:
        yield prefix
    finally:
        for name in options:
            del database[name]


@contextmanager
def refusing() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        raise InputError(f"PETSc refused petsc_options: {describe(error)}") from None


def refuse_unused(options: PetscOptions, prefix: str) -> None:
    """Call it once the solvers have been set up."""
    used = PETSc.Options().used
    if unused := [name for name in options if name not in _READ_LATE and not used(prefix + name)]:
        raise InputError(
            f"PETSc has no use for {', '.join(unused)} in petsc_options. Check the spelling, and "
            "that this scheme and solver have such an option."
        )


def describe(error: Any) -> str:
    """A `PETSc.Error` in one line, without its C traceback."""
    lines = (line.partition("] ")[2] for line in str(error).splitlines())
    return ". ".join(line for line in lines if line and "() at " not in line) or str(error)
