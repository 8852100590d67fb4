"""The paper's linear schemes, `eq:fd` and `eq:fdel`."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import ufl
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, positive
from fem_curves.fem.constants import SHIFT, T_NEW
from fem_curves.fem.constraints import Start
from fem_curves.fem.options import PetscOptions, describe, in_database, spelt_out
from fem_curves.fem.problem import Problem
from fem_curves.fem.system import System
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.geometry import Geometry
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import Scheme, StepFailed, Stepper, Wishes

# A requested time this close to the grid, in steps, is on it.
_SNAP = 1e-6


@dataclass(frozen=True)
class SemiImplicit(Scheme):
    """The paper's scheme: one direct solve a step, first order in `dt`.

    Steps end at multiples of `dt`; one that contains a requested time is split there.
    `petsc_options` go to the KSP, as in `{"pc_factor_mat_solver_type": "mumps"}`.
    """

    dt: float
    petsc_options: PetscOptions = field(default_factory=dict, repr=False)

    name: ClassVar[str] = "semi-implicit"

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", positive("dt", self.dt))
        spelt_out(self.petsc_options)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        if "dt" not in settings or settings.keys() - {"dt", "petsc_options"}:
            raise InputError(
                "The semi-implicit scheme needs a step size, dt, and takes none of BDF's settings."
            )
        return cls(**settings)

    @property
    def fixed_dt(self) -> float:
        return self.dt

    def finer(self, share_of_tol: float) -> Self:
        return replace(self, dt=self.dt / 4)

    def for_comparison(self, tol: float) -> Scheme:
        return BDF(tol, max_dt=50 * self.dt)  # So that it misses little that fixed steps saw.

    def step_limit(self, t_end: float, many: bool) -> float:
        if 1e12 * self.dt < t_end < math.inf:
            raise InputError(f"t_end / dt is {t_end / self.dt:.3g} steps. Use a larger dt, or BDF.")
        return 10_000_000 if t_end == math.inf else math.inf

    def stepper(self, problem: Problem, start: Start, cleanup: ExitStack) -> Stepper:
        return _Stepper(self, problem, start, cleanup)


class _Stepper:
    """Solves for the increment, which loses fewer digits than solving for the new state."""

    def __init__(
        self, scheme: SemiImplicit, problem: Problem, start: Start, cleanup: ExitStack
    ) -> None:
        self.t, self.unknowns, self.travel = start.t, start.unknowns, 0.0
        self._dt, self._problem, self.pace = scheme.dt, problem, scheme.dt / problem.units.time
        forms = problem.assemblers("semi-implicit", _forms, _check)
        self._system = system = System(problem, forms, start, cleanup)
        self._ksp = system.owned(PETSc.KSP().create(PETSc.COMM_SELF))
        options = spelt_out(scheme.petsc_options)
        system.set_up_solver(self._ksp, prefix := cleanup.enter_context(in_database(options)))
        system.check_options(
            options, prefix, problem.at(start.t, start.unknowns, shift=1 / self.pace)
        )
        self._rhs, self._decrement = system.vector(), system.vector()
        self._vector = system.vector().array.copy()
        system.nodal(self._vector)[:] = start.unknowns

    def advance(self, t_end: float, wishes: Wishes) -> None:
        on_grid = (math.floor(self.t / self._dt + _SNAP) + 1) * self._dt
        requested = min(t_end, wishes.next_frame)
        t_new = requested if requested < on_grid + _SNAP * self._dt else on_grid

        system, shift = self._system, self._problem.units.time / (t_new - self.t)
        at = system.at(self.t, self._vector, t_new=t_new, shift=shift)
        system.assemble_residual(at, self._rhs.array)
        system.assemble_jacobian(at)
        try:
            self._ksp.solve(self._rhs, self._decrement)
        except PETSc.Error as error:
            raise StepFailed(f"the linear solve failed ({describe(error)})") from None
        decrement = self._decrement.array_r
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise StepFailed(f"the linear solve failed (PETSc's KSP reason {reason})")
        if not math.isfinite(self._decrement.norm()):
            raise StepFailed("the linear solve gave NaN or infinity")

        self.travel += system.largest_in_x(decrement)
        self._before = self.t, self.unknowns
        self._vector = self._vector - decrement
        self.t, self.unknowns = t_new, system.nodal(self._vector)

    @property
    def multipliers(self) -> Array:
        return self._system.at(self.t, self._vector, moving=False).multipliers

    def at(self, t: float) -> Array:
        t_old, old = self._before
        return old + (t - t_old) / (self.t - t_old) * (self.unknowns - old)


def _new_state(weak: WeakForm) -> Geometry:
    """The last state plus an increment, with the difference quotient as x_t."""
    old, increment = weak.space.unknowns, weak.space.rate
    return weak.moving(weak.geometry(old + increment, T_NEW), increment, weak.constant[SHIFT])


def _forms(weak: WeakForm) -> dict[str, Any]:
    """The weak form at a zero increment, and its matrix."""
    old, increment = weak.space.unknowns, weak.space.rate
    unmoved = weak.moving(weak.geometry(old, T_NEW), increment, 0)
    return {
        "residual": weak.residual(weak.state, unmoved),
        "matrix": ufl.derivative(weak.residual(weak.state, _new_state(weak)), increment),
    }


def _check(weak: WeakForm) -> None:
    weak.check_terms(_new_state(weak), linear_in=weak.space.rate)
