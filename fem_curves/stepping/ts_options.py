"""Translates the `petsc_options` of the BDF scheme for its TS.

Two things keep the options from being passed on as they are. The TS works in the solver's units, so
times must be converted, and most of its monitors would show misleading numbers. And the TS is
advanced by `TSStep`, so the options that only `TSSolve` acts on must be implemented here.
"""

from typing import Any

from petsc4py import PETSc

from fem_curves.errors import InputError, integer, positive
from fem_curves.stepping.petsc_options import PetscOptions, is_output, normalised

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
