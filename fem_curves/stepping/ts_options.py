"""The `petsc_options` of a TS, which sees other units than the user and is stepped from outside."""

from typing import Any

from petsc4py import PETSc

from fem_curves.errors import InputError, integer, positive
from fem_curves.stepping.petsc_options import PetscOptions, is_output, spelt_out

_DEFAULTS: PetscOptions = {
    "ts_adapt_type": "basic",
    "ts_adapt_wnormtype": "infinity",
    "ts_adapt_dt_min": 1e-300,  # PETSc would accept any error at this step size.
    "ts_adapt_dt_max": 1e300,
    "snes_linesearch_type": "basic",
}
_TIMES = ("ts_time_step", "ts_dt", "ts_adapt_dt_min", "ts_adapt_dt_max")
_OURS_TO_SET = {
    "ts_atol": "tol",
    "ts_max_time": "t_end",
    "ts_init_time": "g.t in the flow",
    "ts_exact_final_time": "t_end",
    "ts_run_steps": "max_steps",
    "ts_eval_times": "save_at",
    "ts_time_span": "save_at",
}
# Only TSSolve heeds these, so the stepper does in its place.
_HEEDED_HERE = ("ts_max_steps", "ts_monitor", "ts_view")


class TSOptions:
    def __init__(self, given: object) -> None:
        self.given = options = spelt_out(given)
        for name, value in options.items():
            if name in _OURS_TO_SET:
                raise InputError(f"{name} cannot be among petsc_options. Use {_OURS_TO_SET[name]}.")
            in_solver_units = name.startswith(("ts_monitor", "ts_view", "ts_trajectory", "ts_save"))
            if in_solver_units and (name not in _HEEDED_HERE or value is not None):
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
        #: Whether the user has taken charge of Newton's method, so that PETSc's own tests apply.
        for_newton = [name for name in options if name.startswith("snes_")]
        self.own_newton = not all(map(is_output, for_newton))
        self.monitors_newton = bool(for_newton)

    @property
    def for_petsc(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.given.items()
            if name not in (*_HEEDED_HERE, "ts_dt")
        }

    def in_units_of(self, time: float, order: int) -> PetscOptions:
        options = self.for_petsc
        options |= {name: options[name] / time for name in _TIMES if name in options}
        return {**_DEFAULTS, "ts_bdf_order": order, **options}

    def announce(self, t: float, unit: float) -> None:
        if "ts_adapt_monitor" in self.given or "ts_view" in self.given:
            PETSc.Sys.Print(
                f"The TS counts time from {t:g}, in units of {unit:g}.", comm=PETSc.COMM_SELF
            )

    def monitor(self, number: int, dt: float, t: float) -> None:
        if "ts_monitor" in self.given:
            PETSc.Sys.Print(f"{number} TS dt {dt:g} time {t:g}", comm=PETSc.COMM_SELF)

    def view(self, ts: Any) -> None:
        if "ts_view" in self.given:
            ts.view(PETSc.Viewer.STDOUT(PETSc.COMM_SELF))
