"""Newton's method for the steps of a TS: when it has converged, and when it needs a Jacobian."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.stepping.system import System

_Reason = PETSc.SNES.ConvergedReason
_MAX_ITERATIONS, _MAX_AT_THE_START = 8, 40
_SHIFT_DRIFT = 0.5
_SLOW_RATE, _UNKNOWN_RATE = 0.25, 0.5
# What Newton's method may leave, as a share of the step's tolerance.
_ALLOWED_ERROR = 0.05


class Newton:
    """A SNES that keeps one Jacobian, and its factors, for as long as the iteration contracts well.

    PETSc's own tests are on the residual, whose size depends on the mesh and the step.
    This one is on the update, measured against the step's tolerance.
    """

    def __init__(self, system: System, ksp: Any, has_fields: bool, inexact: bool) -> None:
        #: One over the tolerance of each unknown. The stepper updates it in place.
        self.weights = np.zeros(system.size)
        #: The same for algebraic fields, which may be all rounding, and so get only three tries.
        self.lenient_weights = np.zeros(system.size if has_fields else 0)
        #: The shift of the next solve, if its step is like the last, whose predictor missed alike.
        self.next_shift: float | None = None
        self.is_monitored = False
        #: While there is one, it is the solution, and nothing is computed.
        self.given: Array | None = None
        #: Whether y and the algebraic fields may be far off, which no shorter step would mend.
        self.is_at_the_start = False
        #: Whether the Jacobian leaves something out, so that a new one promises nothing.
        self._inexact = inexact
        self._system, self._ksp = system, ksp
        self._update, self._missed = np.zeros((2, system.size))
        self._function, self._solution = system.vector(), system.sharing(self._update)
        self._miss = system.sharing(self._missed)
        self._shift, self._drift = math.inf, 0.0
        self._stale, self._exact = True, False
        self._exact_rate = _UNKNOWN_RATE

    def needs_jacobian(self, shift: float) -> bool:
        """The TS knows the shift, and so this is for its Jacobian's callback to ask."""
        if self._suits(shift):
            return False
        self._shift, self._drift, self._stale, self._exact = shift, 0.0, False, not self._inexact
        return True

    def _suits(self, shift: float) -> bool:
        self._drift = shift / self._shift - 1
        return not self._stale and abs(self._drift) <= _SHIFT_DRIFT

    def solve(self, snes: Any, rhs: Any, x: Any) -> None:
        """PETSc calls this, with its predictor in `x`."""
        if self.given is not None:
            x.array[:] = self.given
            snes.setConvergedReason(_Reason.CONVERGED_ITS)
            return
        shift, self.next_shift = self.next_shift, None  # A second solve is for a rejected step.
        if shift:
            x.axpy(1.0, self._miss)
        else:
            self._missed.fill(0.0)
        self._exact = False
        reason = self._iterate(snes, x, must_ask=not (shift and self._suits(shift)))
        self._stale |= reason < 0
        snes.setConvergedReason(reason)

    def _iterate(self, snes: Any, x: Any, must_ask: bool) -> int:
        constraints, previous = self._system.constraints, 0.0
        self._evaluate(snes, x, 0)
        for iteration in range(
            1, 1 + (_MAX_AT_THE_START if self.is_at_the_start else _MAX_ITERATIONS)
        ):
            if (must_ask and iteration == 1) or self._stale:
                snes.computeJacobian(x, self._system.mat, self._system.mat)
            self._ksp.solve(self._function, self._solution)
            size = largest(self._update * self.weights)
            if self._ksp.getConvergedReason() < 0 or not math.isfinite(size):
                return int(_Reason.DIVERGED_LINEAR_SOLVE)
            # Slow modes respond in proportion to the step, and stiff ones not at all. With the
            # Jacobian of another step, the first update is made right for the former.
            stretch = 1 / (1 + self._drift) if iteration == 1 else 1.0
            x.axpy(-stretch, self._solution)
            self._miss.axpy(-stretch, self._solution)
            if self.is_monitored:
                snes.setIterationNumber(iteration)
            small, previous = self._is_small(iteration, stretch * size, previous), stretch * size
            if not small or constraints or self.is_monitored:
                self._evaluate(snes, x, iteration)
            if small and (not constraints or constraints.satisfied):
                return int(_Reason.CONVERGED_SNORM_RELATIVE)
        return int(_Reason.DIVERGED_MAX_IT)

    def _evaluate(self, snes: Any, x: Any, iteration: int) -> None:
        snes.computeFunction(x, self._function)
        if self.is_monitored:
            snes.monitor(iteration, self._function.norm())

    def _is_small(self, iteration: int, size: float, previous: float) -> bool:
        """Whether an update of this `size` leaves little enough."""
        rate = self._rate(iteration, size, previous)
        if iteration > 1 and not rate < _SLOW_RATE:
            self._stale = True
        small = size < 0.1 * _ALLOWED_ERROR or size * rate < _ALLOWED_ERROR * (1 - rate)
        if small and len(self.lenient_weights) and iteration < 3:
            return largest(self._update * self.lenient_weights) * rate < 1
        return small

    def _rate(self, iteration: int, size: float, previous: float) -> float:
        """By how much an iteration shrinks the error: measured, or for the first one, estimated."""
        if iteration > 1:
            rate = size / previous if previous else 0.0
            if iteration == 2 and self._exact:
                self._exact_rate = max(rate, 1e-4)
            # After a stretched update, the second shrinks by more than later ones will.
            return max(rate, abs(self._drift) / 2) if iteration == 2 else rate
        if not self._exact:
            return _UNKNOWN_RATE
        # The last one measured with a new Jacobian, trusted less each time that it is used.
        self._exact_rate = min(3 * self._exact_rate, _UNKNOWN_RATE)
        return self._exact_rate
