"""Checks a user's `petsc_options`, and passes them to PETSc.

PETSc silently ignores an option that it does not know. Here, each option either does what PETSc's
manual says, or is refused with an `InputError`. `ts_options.py` adds the rules for BDF's TS.
"""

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
# PETSc reads these options only during a solve, which is after the check for unused options.
_READ_LATE = {"snes_view", "snes_view_solution", "snes_test_jacobian", "snes_test_jacobian_view"}
_prefixes = (f"fem_curves_{k}_" for k in itertools.count())


def normalised(given: object) -> dict[str, Any]:
    """Check the `given` options, and return them in a standard form.

    Names are in lower case without leading dashes, and a flag that is on has the value None. A
    preconditioner that is not a direct solver gets GMRES, and an iterative solver gets a tight
    tolerance, unless the user has chosen otherwise.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"petsc_options must be a table of names and values, not {given!r}.")
    options: dict[str, Any] = {}
    for key, value in given.items():
        name = str(key).lstrip("-").lower()
        if len(name.split()) != 1 or not isinstance(value, str | int | float | np.number | None):
            raise InputError(
                f"In petsc_options, {key!r} = {value!r} is not valid. A name must be one word, "
                "and a value must be a string, a number, true, false or None."
            )
        # TOML has no None, so a flag may be true or false. PETSc would read either word as the
        # name of a monitor's output file, so true becomes None and a false monitor is left out.
        if value is not False or not is_output(name):
            options[name] = None if value is True or value == "" else _as_number(value)
    for name, kinds in _NEED_SYMMETRY.items():
        if options.get(name) in kinds:
            raise InputError(
                f"{name} {options[name]} needs a symmetric matrix, but the scheme's is not."
            )
    inexact = options.get("pc_type", "lu") not in _DIRECT
    if inexact and options.setdefault("ksp_type", "gmres") in ("preonly", "none"):
        raise InputError(
            f"pc_type {options['pc_type']}, applied once, does not solve the system. Leave out "
            "ksp_type, or choose an iterative one."
        )
    if options.get("ksp_type", "preonly") not in ("preonly", "none"):
        options.setdefault("ksp_rtol", 1e-12)  # The schemes expect a direct solve's accuracy.
    return options


def _as_number(value: Any) -> Any:
    """Convert a string that spells a number, as PETSc would. Return other values unchanged."""
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


def is_output(name: str) -> bool:
    """Whether the option `name` only makes PETSc print or write something."""
    return any(word in name for word in ("monitor", "view", "converged_reason"))


@contextmanager
def in_database(options: PetscOptions) -> Iterator[str]:
    """Put `options` into PETSc's global database under a new prefix, and yield that prefix."""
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
def errors_as_input_errors() -> Iterator[None]:
    """Report any PETSc error in this context as a fault in the user's options."""
    try:
        yield
    except PETSc.Error as error:
        raise InputError(f"PETSc refused petsc_options: {describe(error)}") from None


def refuse_unused(options: PetscOptions, prefix: str) -> None:
    """Raise `InputError` if PETSc has not read all `options`. The solvers must be set up first."""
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
