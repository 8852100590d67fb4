"""Fixed steps for a scheme of the user's own, whose terms may be nonlinear in the new state.

Each step is solved by Newton's method, down to rounding errors, so that a scheme which preserves a
quantity exactly is seen to do so.
"""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fem_curves.assembly.assembler import Assembler
from fem_curves.curves.elements import Array
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm
from fem_curves.stepping.fixed_steps import FixedStepper, FixedSteps, step_forms
from fem_curves.stepping.scheme import InitialState, Scheme, StepFailed, Stepper

_MAX_ITERATIONS = 40
# The relative error at which Newton's method has converged.
_ROUNDING = 1e-15
# Corrections that no longer shrink are taken for rounding errors if they are below this. An
# algebraic field is exempt after `_PATIENCE` iterations, since its whole value may be rounding.
_NOISE, _PATIENCE = 1e-8, 10


@dataclass(frozen=True)
class Implicit(FixedSteps):
    """Fixed steps, as with `SemiImplicit`, for terms that may be nonlinear in the new state.

    The flow's terms say which factors are implicit, by taking them from `new`. So a built-in flow
    gives the same result as under `SemiImplicit`. The arguments are also attributes.

    Args:
        dt: The step size.
        petsc_options: Options for PETSc's KSP, as in `{"pc_factor_mat_solver_type": "mumps"}`.

    Raises:
        InputError: If `dt` is not a positive number, or an option cannot work here.

    Example:
        The backward Euler method for curve shortening takes all factors from the new state.

        >>> import fem_curves as fc
        >>> class BackwardEuler(fc.CurveShortening):
        ...     def terms(self, lagged, new, chi):
        ...         return super().terms(new, new, chi)
        >>> circle = fc.shapes.circle(nodes=128)
        >>> result = fc.evolve(circle, BackwardEuler(), 0.18, scheme=fc.Implicit(1e-3))
        >>> print(f"{result.final.points[:, 0].max():.2f}")
        0.80
    """

    name: ClassVar[str] = "implicit"

    def for_comparison(self, tol: float) -> Scheme:
        return self.finer(1.0)

    @staticmethod
    def forms(problem: Problem) -> dict[str, Assembler]:
        return problem.assemblers("implicit", step_forms, _check_terms)

    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        return _Stepper(self, problem, self.forms(problem), start, cleanup)


class _Stepper(FixedStepper):
    def _increment(self, t_new: float, dt: float) -> Array:
        increment = np.zeros(self._system.size)
        at = self._values(t_new, dt, increment)  # Its `rate` is a view of `increment`.
        multipliers, last_size = at.multipliers.copy(), math.inf
        for iteration in range(_MAX_ITERATIONS):
            at.multipliers[:] = multipliers  # Assembling adds the increment's own to them.
            self._system.assemble_residual(at, self._residual, increment)
            self._solve_anew(at)
            increment -= self._correction
            size, size_of_state = self._relative_corrections(increment)
            rate = size / last_size if iteration else 1.0
            is_noise = size < _NOISE or (size_of_state < _NOISE and iteration >= _PATIENCE)
            if size * min(rate, 1) < _ROUNDING or (iteration and rate > 0.5 and is_noise):
                return increment
            last_size = size
        raise StepFailed("Newton's method did not converge, as it may with a smaller dt,")

    def _relative_corrections(self, increment: Array) -> tuple[float, float]:
        """The last correction of all unknowns, and of just x and the evolving fields.

        x and y are near 1 in the solver's units. A field is measured against its own largest value.
        """
        mesh, nodal = self._problem.mesh, self._system.nodal
        scales = np.abs(self.unknowns + nodal(increment)).max(axis=0)
        scales[: 2 * mesh.dimension] = np.maximum(scales[: 2 * mesh.dimension], 1)
        sizes = np.abs(nodal(self._correction)).max(axis=0) / np.maximum(scales, 1e-300)
        return sizes.max(), sizes[mesh.entries_of(["x", *mesh.evolving])].max()


def _check_terms(weak: WeakForm) -> None:
    weak.check_terms(weak.stepped_state())
