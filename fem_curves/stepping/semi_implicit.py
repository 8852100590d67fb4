"""The paper's fully discrete schemes, (5.1) and (5.4), which take fixed steps.

Their coefficients are evaluated at the old state, so each step solves one linear system.
`kept_factors.py` decides when that solve may reuse the LU factors of an earlier step.
"""

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fem_curves.assembly.assembler import Assembler
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.fixed_steps import FixedStepper, FixedSteps, step_forms
from fem_curves.stepping.kept_factors import FactorControl, IncrementPredictor
from fem_curves.stepping.scheme import InitialState, Scheme, Stepper


@dataclass(frozen=True)
class SemiImplicit(FixedSteps):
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

    keep_factors: bool = field(default=True, repr=False)

    name: ClassVar[str] = "semi-implicit"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.keep_factors, bool):
            raise InputError(f"keep_factors must be true or false, not {self.keep_factors!r}.")

    def for_comparison(self, tol: float) -> Scheme:
        # `max_dt` keeps BDF from stepping over a brief event that the fixed steps resolved.
        return BDF(tol, max_dt=50 * self.dt)

    @staticmethod
    def forms(problem: Problem) -> dict[str, Assembler]:
        return problem.assemblers("semi-implicit", step_forms, _check_terms)

    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        return _Stepper(self, problem, start, cleanup)


class _Stepper(FixedStepper):
    def __init__(
        self, scheme: SemiImplicit, problem: Problem, start: InitialState, cleanup: ExitStack
    ) -> None:
        super().__init__(scheme, problem, scheme.forms(problem), start, cleanup)
        self._zero = np.zeros(self._system.size)
        self._keeps_factors = scheme.keep_factors and self._system.has_linear_ends
        self._predictor = IncrementPredictor(self._system.size)
        self._control = FactorControl(problem.mesh, self._system.size)

    def _increment(self, t_new: float, dt: float) -> Array:
        self._problem.prepare_a_linear_step(self.unknowns)
        is_full_step = dt == self._dt
        worth_trying = self._keeps_factors and is_full_step and self._control.is_worth_trying()
        increment = self._corrected(t_new, dt, self._predictor.next() if worth_trying else None)
        if is_full_step:
            self._predictor.add(increment)
        else:
            self._predictor.forget()
        return increment

    def _corrected(self, t_new: float, dt: float, guess: Array | None) -> Array:
        """Solve for the increment of one step, as `guess` minus a correction.

        With a guess, the old factors are tried first. Without one, the matrix is factored at once,
        and the correction is taken from zero.
        """
        start = self._zero if guess is None else guess
        at = self._values(t_new, dt, start)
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


def _check_terms(weak: WeakForm) -> None:
    weak.check_terms(weak.stepped_state(), linear_in=weak.space.rate)
