"""The paper's fully discrete schemes, (5.1) and (5.4), which take fixed steps.

Their coefficients are evaluated at the old state, so each step solves one linear system.
`kept_factors.py` decides when that solve may reuse the LU factors of an earlier step.
"""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import ufl
from petsc4py import PETSc

from fem_curves.assembly.assembler import Assembler, FormValues
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.errors import InputError, positive
from fem_curves.fem.diagnostics import Measured
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.kept_factors import FactorControl, IncrementPredictor
from fem_curves.stepping.petsc_options import PetscOptions, describe, in_database, normalised
from fem_curves.stepping.scheme import InitialState, Scheme, StepFailed, StepLimits, Stepper
from fem_curves.stepping.system import System

# A time within this fraction of a step from a multiple of dt counts as that multiple, so that
# rounding never causes a tiny extra step.
_SNAP = 1e-6


@dataclass(frozen=True)
class SemiImplicit(Scheme):
    """The paper's time scheme: fixed steps, one linear solve in each, and first order in `dt`.

    Steps end at multiples of `dt`. A step that contains a requested time, such as one in `save_at`,
    is split there. The arguments are also attributes.

    Args:
        dt: The step size.
        petsc_options: Options for PETSc's KSP, as in `{"pc_factor_mat_solver_type": "mumps"}`.
        keep_factors: Whether to reuse the LU factors of an earlier step wherever that changes the
            result by no more than rounding. If false, the matrix is factored at every step.

    Raises:
        InputError: If `dt` is not a positive number, `keep_factors` is not a bool, or
            `petsc_options` has an option that cannot work here. A misspelt option is refused when
            the run starts.

    Example:
        >>> import fem_curves as fc
        >>> curve, scheme = fc.shapes.ellipse(nodes=64), fc.SemiImplicit(dt=1e-3)
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), 0.1, scheme=scheme)
        >>> print(result.steps, f"{result.final.length:.2f}")
        100 9.35
    """

    dt: float
    petsc_options: PetscOptions = field(default_factory=dict, repr=False)
    keep_factors: bool = field(default=True, repr=False)

    name: ClassVar[str] = "semi-implicit"

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", positive("dt", self.dt))
        normalised(self.petsc_options)
        if not isinstance(self.keep_factors, bool):
            raise InputError(f"keep_factors must be true or false, not {self.keep_factors!r}.")

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        if "dt" not in settings or settings.keys() - {"dt", "petsc_options", "keep_factors"}:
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
        # `max_dt` keeps BDF from stepping over a brief event that the fixed steps resolved.
        return BDF(tol, max_dt=50 * self.dt)

    def step_limit(self, t_end: float, many: bool) -> float:
        if 1e12 * self.dt < t_end < math.inf:
            raise InputError(f"t_end / dt is {t_end / self.dt:.3g} steps. Use a larger dt, or BDF.")
        return 10_000_000 if t_end == math.inf else math.inf

    @staticmethod
    def forms(problem: Problem) -> dict[str, Assembler]:
        return problem.assemblers("semi-implicit", _forms, _check_terms)

    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        return _Stepper(self, problem, start, cleanup)


class _Stepper:
    """The `Stepper` of the semi-implicit scheme.

    It solves for the increment of the unknowns, which loses fewer digits to rounding than solving
    for their new values.
    """

    history = None

    def __init__(
        self, scheme: SemiImplicit, problem: Problem, start: InitialState, cleanup: ExitStack
    ) -> None:
        self.t, self.unknowns, self.travel, self.dt = start.t, start.unknowns, 0.0, 0.0
        self._dt, self._problem, self.next_dt = scheme.dt, problem, scheme.dt / problem.units.time
        self._system = system = System(problem, scheme.forms(problem), start, cleanup)
        self._ksp = system.owned(PETSc.KSP().create(PETSc.COMM_SELF))
        options = normalised(scheme.petsc_options)
        system.set_up_solver(self._ksp, prefix := cleanup.enter_context(in_database(options)))
        system.check_options(
            options, prefix, problem.at(start.t, start.unknowns, shift=1 / self.next_dt)
        )
        self._vector, self._zero, self._residual, self._correction = np.zeros((4, system.size))
        self._rhs, self._solution = map(system.wrap, (self._residual, self._correction))
        system.nodal(self._vector)[:] = start.unknowns
        self._keeps_factors = scheme.keep_factors and system.has_linear_ends
        self._predictor = IncrementPredictor(system.size)
        self._control = FactorControl(problem.mesh, system.size)

    def advance(self, last: Measured, t_end: float, limits: StepLimits) -> None:
        on_grid = (math.floor(self.t / self._dt + _SNAP) + 1) * self._dt
        requested = min(t_end, limits.next_frame)
        t_new = requested if requested < on_grid + _SNAP * self._dt else on_grid

        is_full_step = abs(t_new - self.t - self._dt) <= 4 * math.ulp(t_new)
        worth_trying = self._keeps_factors and is_full_step and self._control.is_worth_trying()
        dt = self._dt if is_full_step else t_new - self.t
        increment = self._increment(t_new, dt, self._predictor.next() if worth_trying else None)
        if is_full_step:
            self._predictor.add(increment)
        else:
            self._predictor.forget()

        if self._system.constraints:
            self._system.constraints.check(self._vector + increment)
        self.travel += self._system.largest_in_x(increment)
        self._before, self.dt = (self.t, self.unknowns), dt / self._problem.units.time
        self._vector = self._vector + increment
        self.t, self.unknowns = t_new, self._system.nodal(self._vector)

    def _increment(self, t_new: float, dt: float, guess: Array | None) -> Array:
        """Solve for the increment of one step, as `guess` minus a correction.

        With a guess, the old factors are tried first. Without one, the matrix is factored at once,
        and the correction is taken from zero.
        """
        start, shift = self._zero if guess is None else guess, self._problem.units.time / dt
        at = self._system.at(self.t, self._vector, start, t_new, shift)
        self._system.assemble_residual(at, self._residual, increment=guess)
        if guess is None:
            self._solve_anew(at)
        elif not (self._solve() is None and self._control.accepts(self._correction)):
            by_old = self._correction.copy()
            self._solve_anew(at)
            self._control.compare(by_old, self._correction, self.unknowns)
        else:
            return start - self._correction
        self._control.factored()
        return start - self._correction

    def _solve_anew(self, at: FormValues) -> None:
        """Assemble and factor the matrix, and solve for the correction, or raise `StepFailed`."""
        self._system.assemble_jacobian(at)
        if failure := self._solve():
            raise StepFailed(f"the linear solve failed ({failure})")
        if not math.isfinite(largest(self._correction)):
            raise StepFailed("the linear solve gave NaN or infinity")

    def _solve(self) -> str | None:
        """Solve for the correction. Return None on success, or else the reason for the failure."""
        self._rhs.stateIncrease()  # Tell PETSc that NumPy has changed the vector's entries.
        try:
            self._ksp.solve(self._rhs, self._solution)
        except PETSc.Error as error:
            return describe(error)
        reason = self._ksp.getConvergedReason()
        return f"PETSc's KSP reason {reason}" if reason < 0 else None

    @property
    def multipliers(self) -> Array:
        return self._system.at(self.t, self._vector, moving=False).multipliers

    def at(self, t: float) -> Array:
        t_old, old = self._before
        return old + (t - t_old) / (self.t - t_old) * (self.unknowns - old)


def _forms(weak: WeakForm) -> dict[str, Any]:
    """The residual, which is affine in the increment `weak.space.rate`, and its matrix."""
    residual = weak.residual(weak.state, weak.stepped_state())
    return {"residual": residual, "matrix": ufl.derivative(residual, weak.space.rate)}


def _check_terms(weak: WeakForm) -> None:
    weak.check_terms(weak.stepped_state(), linear_in=weak.space.rate)
