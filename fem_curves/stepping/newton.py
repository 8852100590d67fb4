"""A modified Newton method for the nonlinear system of each BDF step.

Assembling and factoring the Jacobian ∂F/∂u + shift ∂F/∂u_t is expensive, so one Jacobian serves for
many iterations and steps. The shift is of the order of 1 / dt. The Jacobian is renewed when the
shift has changed too much, or when the iteration converges slowly.

The size of an update is its maximum norm, with each entry divided by that unknown's tolerance. If
each iteration shrinks the error by a factor `rate`, the error that remains after an update is about
size × rate / (1 − rate). The iteration stops when this estimate is small.
"""

import math
from collections import deque
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.geometry.measures import largest
from fem_curves.geometry.mesh import Array
from fem_curves.stepping.system import System

_Reason = PETSc.SNES.ConvergedReason
# The iteration limits of an ordinary solve, and of a solve with `Newton.is_first_solve` set.
_MAX_ITERATIONS, _MAX_FIRST_ITERATIONS = 8, 40
# The Jacobian is renewed when the shift differs from its own by more than this fraction.
_MAX_SHIFT_CHANGE = 0.5
# The contraction rate at which the Jacobian is renewed, and the rate assumed without a measurement.
_SLOW_RATE, _UNKNOWN_RATE = 0.25, 0.5
# The error that Newton's method may leave, as a fraction of the step's tolerance.
_ALLOWED_ERROR = 0.05


class Newton:
    """The context of a Python SNES that reuses its Jacobian while the iteration contracts well.

    PETSc's own convergence tests are on the residual, whose size depends on the mesh and the step.
    The test here is on the update, measured against the step's tolerance.

    Args:
        system: The system to solve.
        ksp: The linear solver for its Jacobian.
        has_fields: Whether the flow has fields besides x and y.
        inexact: Whether the Jacobian omits a term, as it does for a velocity computed with NumPy.
            Even a new Jacobian then does not promise fast convergence.
    """

    def __init__(self, system: System, ksp: Any, has_fields: bool, inexact: bool) -> None:
        #: One over the tolerance of each unknown. The stepper updates it in place.
        self.weights = np.zeros(system.size)
        #: The same for algebraic fields, those without a time derivative. Such a field may be pure
        #: rounding error and never converge, so it is tested only in the first two iterations.
        self.algebraic_weights = np.zeros(system.size if has_fields else 0)
        #: The shift of the next solve. The stepper sets it when the step resembles the last step,
        #: whose predictor's error then also serves to improve the new predictor.
        self.next_shift: float | None = None
        self.is_monitored = False
        #: While there are any, `solve` returns the next of these solutions, and computes nothing.
        self.prescribed: deque[Array] = deque()
        #: Whether y and the algebraic fields may be far from their solution, as they can be on a
        #: new mesh. A shorter step would not help then, so more iterations are allowed.
        self.is_first_solve = False
        self._inexact = inexact
        self._system, self._ksp = system, ksp
        self._update, self._predictor_error = np.zeros((2, system.size))
        self._residual, self._update_vec = system.vector(), system.wrap(self._update)
        self._predictor_error_vec = system.wrap(self._predictor_error)
        #: The shift of the stored Jacobian, and the relative change of the shift since then.
        self._shift, self._shift_change = math.inf, 0.0
        #: Whether the Jacobian must be renewed, and whether it is exact and new in this solve.
        self._stale, self._is_fresh = True, False
        #: The contraction rate to expect of a fresh Jacobian.
        self._fresh_rate = _UNKNOWN_RATE

    def needs_jacobian(self, shift: float) -> bool:
        """Whether the Jacobian must be assembled for this `shift`. If so, the caller must do that.

        Only the TS knows the actual shift, so the TS's Jacobian callback calls this method.
        """
        if self._can_reuse_jacobian(shift):
            return False
        self._shift, self._shift_change, self._stale, self._is_fresh = (
            shift,
            0.0,
            False,
            not self._inexact,
        )
        return True

    def _can_reuse_jacobian(self, shift: float) -> bool:
        """Whether the stored Jacobian will do for `shift`. The change of shift is recorded."""
        self._shift_change = shift / self._shift - 1
        return not self._stale and abs(self._shift_change) <= _MAX_SHIFT_CHANGE

    def solve(self, snes: Any, rhs: Any, x: Any) -> None:
        """Solve one step's equations in place. PETSc calls this with its predictor in `x`."""
        if self.prescribed:
            x.array[:] = self.prescribed.popleft()
            snes.setConvergedReason(_Reason.CONVERGED_ITS)
            return
        # The expected shift is used once: a second solve retries a rejected step with another dt.
        shift, self.next_shift = self.next_shift, None
        if shift:
            x.axpy(1.0, self._predictor_error_vec)
        else:
            self._predictor_error.fill(0.0)
        self._is_fresh = False
        reason = self._iterate(
            snes, x, check_jacobian=not (shift and self._can_reuse_jacobian(shift))
        )
        self._stale |= reason < 0
        snes.setConvergedReason(reason)

    def _iterate(self, snes: Any, x: Any, check_jacobian: bool) -> int:
        """Iterate on `x` in place, and return PETSc's code for the outcome.

        With `check_jacobian`, the TS's Jacobian callback runs first, and so `needs_jacobian` does.
        """
        constraints, previous = self._system.constraints, 0.0
        self._evaluate(snes, x, 0)
        for iteration in range(
            1, 1 + (_MAX_FIRST_ITERATIONS if self.is_first_solve else _MAX_ITERATIONS)
        ):
            if (check_jacobian and iteration == 1) or self._stale:
                snes.computeJacobian(x, self._system.mat, self._system.mat)
            self._ksp.solve(self._residual, self._update_vec)
            size = largest(self._update * self.weights)
            if self._ksp.getConvergedReason() < 0 or not math.isfinite(size):
                return int(_Reason.DIVERGED_LINEAR_SOLVE)
            # The update of a slow mode is proportional to 1 / shift, while that of a stiff mode is
            # independent of the shift. If the Jacobian has an older shift, the first update is
            # rescaled so that it is right for the slow modes.
            scale = 1 / (1 + self._shift_change) if iteration == 1 else 1.0
            x.axpy(-scale, self._update_vec)
            self._predictor_error_vec.axpy(-scale, self._update_vec)
            if self.is_monitored:
                snes.setIterationNumber(iteration)
            small, previous = self._has_converged(iteration, scale * size, previous), scale * size
            if not small or constraints or self.is_monitored:
                self._evaluate(snes, x, iteration)
            if small and (not constraints or constraints.satisfied):
                return int(_Reason.CONVERGED_SNORM_RELATIVE)
        return int(_Reason.DIVERGED_MAX_IT)

    def _evaluate(self, snes: Any, x: Any, iteration: int) -> None:
        """Compute the residual at `x`, and report its norm to any SNES monitors."""
        snes.computeFunction(x, self._residual)
        if self.is_monitored:
            snes.monitor(iteration, self._residual.norm())

    def _has_converged(self, iteration: int, size: float, previous: float) -> bool:
        """Whether the error that remains after an update of this `size` is small enough.

        `previous` is the size of the update before. Slow convergence marks the Jacobian as stale.
        """
        rate = self._contraction_rate(iteration, size, previous)
        if iteration > 1 and not rate < _SLOW_RATE:
            self._stale = True
        small = size < 0.1 * _ALLOWED_ERROR or size * rate < _ALLOWED_ERROR * (1 - rate)
        if small and len(self.algebraic_weights) and iteration < 3:
            return largest(self._update * self.algebraic_weights) * rate < 1
        return small

    def _contraction_rate(self, iteration: int, size: float, previous: float) -> float:
        """The factor by which an iteration shrinks the error. For the first, it is an estimate."""
        if iteration > 1:
            rate = size / previous if previous else 0.0
            if iteration == 2 and self._is_fresh:
                self._fresh_rate = max(rate, 1e-4)
            # After a rescaled first update, the measured rate is better than later ones will be.
            return max(rate, abs(self._shift_change) / 2) if iteration == 2 else rate
        if not self._is_fresh:
            return _UNKNOWN_RATE
        # Use the last rate measured with a fresh Jacobian, and trust it less at each use.
        self._fresh_rate = min(3 * self._fresh_rate, _UNKNOWN_RATE)
        return self._fresh_rate
