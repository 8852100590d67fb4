"""Checks a user's `petsc_options`, and passes them to PETSc.

PETSc silently ignores an option that it does not know. Here, each option either does what PETSc's
manual says, or is refused with an `InputError`. `TSOptions` adds the rules for BDF's TS.
"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.errors import InputError, integer, positive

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


# --------------------------------------------------------------------------------------------------
# Translates the `petsc_options` of the BDF scheme for its TS.
#
# Two things keep the options from being passed on as they are. The TS works in the solver's units,
# so times must be converted, and most of its monitors would show misleading numbers. And the TS is
# advanced by `TSStep`, so the options that only `TSSolve` acts on must be implemented here.

_DEFAULTS: PetscOptions = {
    "ts_adapt_type": "basic",
    "ts_adapt_wnormtype": "infinity",
    "ts_adapt_dt_min": 1e-300,  # At its minimum step, PETSc accepts any error.
    "ts_adapt_dt_max": 1e300,
    "snes_linesearch_type": "basic",
}
# Options whose values are times, which the user gives in the user's units.
_TIMES = ("ts_time_step", "ts_dt", "ts_adapt_dt_min", "ts_adapt_dt_max")
# Options that are refused, each with the setting to use in its place.
_REPLACED_BY = {
    "ts_atol": "tol",
    "ts_max_time": "t_end",
    "ts_init_time": "g.t in the flow",
    "ts_exact_final_time": "t_end",
    "ts_run_steps": "max_steps",
    "ts_eval_times": "save_at",
    "ts_time_span": "save_at",
}
# Only `TSSolve` acts on these options, so they are implemented here and not passed to PETSc.
_HANDLED_HERE = ("ts_max_steps", "ts_monitor", "ts_view")


class TSOptions:
    """The user's `petsc_options` for a TS, checked and interpreted.

    Attributes:
        given: All the options, as `normalised` returns them.
        max_steps: The value of `ts_max_steps`, or None.
        order: The value of `ts_bdf_order`, or None.
        is_bdf: False if the user has chosen another `ts_type`.
        steps_are_fixed: Whether the user has switched off the adaptive choice of steps.
        first_step: The first step in the user's units, or 0 if none was given.
        uses_petsc_newton: Whether a `snes_` option changes the nonlinear solver. PETSc's own SNES
            then replaces the one in `newton.py`, so that the option has its documented effect.
        monitors_newton: Whether there is any `snes_` option, so that iterations must be reported.
    """

    def __init__(self, given: object) -> None:
        self.given = options = normalised(given)
        for name, value in options.items():
            if name in _REPLACED_BY:
                raise InputError(f"{name} cannot be among petsc_options. Use {_REPLACED_BY[name]}.")
            is_ts_output = name.startswith(("ts_monitor", "ts_view", "ts_trajectory", "ts_save"))
            if is_ts_output and (name not in _HANDLED_HERE or value is not None):
                raise InputError(
                    f"Of the TS's monitors and viewers, only ts_monitor, ts_adapt_monitor and "
                    f"ts_view work here, as plain flags. For {name}, use a callback or save_at."
                )
            if name in _TIMES:
                positive(name, value)
        self.max_steps = (
            integer("ts_max_steps", options["ts_max_steps"], 1)
            if "ts_max_steps" in options
            else None
        )
        self.order: int | None = None
        if "ts_bdf_order" in options:
            self.order = integer("ts_bdf_order", options["ts_bdf_order"], 1, 6)
        self.is_bdf = options.get("ts_type", "bdf") == "bdf"
        self.steps_are_fixed = options.get("ts_adapt_type") == "none"
        self.first_step = float(options.get("ts_time_step", options.get("ts_dt", 0.0)))
        if self.steps_are_fixed and not self.first_step:
            raise InputError("ts_adapt_type none needs a ts_time_step.")
        for_newton = [name for name in options if name.startswith("snes_")]
        self.uses_petsc_newton = not all(map(is_output, for_newton))
        self.monitors_newton = bool(for_newton)

    @property
    def for_petsc(self) -> dict[str, Any]:
        """The user's options that are passed on to PETSc, still in the user's units."""
        return {
            name: value
            for name, value in self.given.items()
            if name not in (*_HANDLED_HERE, "ts_dt")
        }

    def in_solver_units(self, time: float, order: int) -> PetscOptions:
        """All options for the TS, defaults included, with times divided by the unit `time`."""
        options = self.for_petsc
        options |= {name: options[name] / time for name in _TIMES if name in options}
        return {**_DEFAULTS, "ts_bdf_order": order, **options}

    def print_units(self, t: float, unit: float) -> None:
        """Print the origin and the unit of the TS's clock, if PETSc is going to print its times."""
        if "ts_adapt_monitor" in self.given or "ts_view" in self.given:
            PETSc.Sys.Print(
                f"The TS counts time from {t:g}, in units of {unit:g}.", comm=PETSc.COMM_SELF
            )

    def monitor(self, number: int, dt: float, t: float) -> None:
        """Print the line of `ts_monitor` in the user's units, if that option is set."""
        if "ts_monitor" in self.given:
            PETSc.Sys.Print(f"{number} TS dt {dt:g} time {t:g}", comm=PETSc.COMM_SELF)

    def view(self, ts: Any) -> None:
        """Print a description of `ts`, if `ts_view` is set."""
        if "ts_view" in self.given:
            ts.view(PETSc.Viewer.STDOUT(PETSc.COMM_SELF))
