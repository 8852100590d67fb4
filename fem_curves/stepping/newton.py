"""When Newton's method has converged, and when it needs a new Jacobian."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.fem.constraints import Constraints

_Reason = PETSc.SNES.ConvergedReason
_MAX_ITERATIONS = 8
_SHIFT_DRIFT = 0.15
_SLOW_RATE, _UNKNOWN_RATE = 0.3, 0.5
# What Newton's method may leave, as a share of the step's tolerance.
_ALLOWED_ERROR = 0.05


class NewtonControl:
    """Keeps one Jacobian, and its factors, for as long as the iteration contracts well.

    PETSc's own tests are on the residual, whose size depends on the mesh and the step.
    This one is on the update, measured against the step's tolerance.
    """

    def __init__(
        self, weights: Array, constraints: Constraints | None, has_fields: bool, inexact: bool
    ) -> None:
        #: One over the tolerance of each unknown. The stepper updates it in place.
        self.weights = weights
        #: The same for algebraic fields, which may be all rounding, and so get only three tries.
        self.lenient_weights = np.zeros(len(weights) if has_fields else 0)
        #: Whether the Jacobian leaves something out, so that a new one promises nothing.
        self._inexact = inexact
        self._constraints = constraints
        self._shift = math.inf
        self._stale = True
        self._previous = 0.0
        self._exact = False
        self._exact_rate = _UNKNOWN_RATE
        self._has_solved = False

    def needs_jacobian(self, shift: float) -> bool:
        """PETSc asks for one before each solve."""
        self._has_solved = True
        if self._stale or abs(shift / self._shift - 1) > _SHIFT_DRIFT:
            self._shift, self._stale, self._exact = shift, False, not self._inexact
            return True
        return False

    def converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """PETSc calls this before the first iteration and after each one."""
        if iteration == 0:
            self._exact, self._iteration, self._has_solved = False, 0, False
            self._update = snes.getSolutionUpdate()
            return int(_Reason.ITERATING)
        if iteration > self._iteration:
            self._judge()
        if self._small and (self._constraints is None or self._constraints.satisfied):
            return int(_Reason.CONVERGED_SNORM_RELATIVE)
        if iteration >= _MAX_ITERATIONS or not math.isfinite(self._previous):
            self._stale = True
            return int(_Reason.DIVERGED_MAX_IT)
        return int(_Reason.ITERATING)

    def needs_residual(self) -> bool:
        """PETSc asks for one after each update, though the last of them is never used."""
        if self._constraints or not self._has_solved:
            return True
        self._judge()
        return not self._small

    def _judge(self) -> None:
        """Measure the update that has just been made."""
        self._iteration, self._has_solved = self._iteration + 1, False
        size = float(np.abs(self._update.array_r * self.weights).max())
        rate = self._rate(self._iteration, size)
        self._previous = size
        if self._iteration > 1 and not rate < _SLOW_RATE:
            self._stale = True
        self._small = size < 0.1 * _ALLOWED_ERROR or size * rate < _ALLOWED_ERROR * (1 - rate)
        if self._small and len(self.lenient_weights) and self._iteration < 3:
            self._small = np.abs(self._update.array_r * self.lenient_weights).max() * rate < 1

    def _rate(self, iteration: int, size: float) -> float:
        """By how much an iteration shrinks the error: measured, or for the first one, estimated."""
        if iteration > 1:
            rate = size / self._previous if self._previous else 0.0
            if iteration == 2 and self._exact:
                self._exact_rate = max(rate, 1e-4)
            return rate
        if not self._exact:
            return _UNKNOWN_RATE
        # The last one measured with a new Jacobian, trusted less each time that it is used.
        self._exact_rate = min(3 * self._exact_rate, _UNKNOWN_RATE)
        return self._exact_rate
