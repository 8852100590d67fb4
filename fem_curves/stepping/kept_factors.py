"""Decides when the semi-implicit scheme may reuse the LU factors of an earlier step.

The step's increment is first extrapolated from the last few increments. The scheme's exact residual
at that guess is then solved for a small correction. With old factors, the correction has a relative
error of about the relative change of the matrix since it was factored. The old factors are good
enough while that error, times the correction, is below the rounding error of the unknowns.
"""

import math

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest, polygon_of
from fem_curves.curves.mesh import Mesh

# The number of increments from which the next is extrapolated.
_HISTORY = 5
# The largest relative change of the matrix for which old factors are used. Extrapolation multiplies
# the errors of the increments by up to 2⁵ − 1, so this must be below 1/31 for them to decay.
_MAX_CHANGE = 0.02
# The matrix can change suddenly, so its relative change is always taken to be at least this.
_MIN_CHANGE = 1e-4
# No factors are used for more steps than this.
_MAX_AGE = 1024
# If factors are too old after a single step, reuse is not tried again for this many steps.
_RETRY_INTERVAL = 16


class IncrementPredictor:
    """Predicts the next increment by polynomial extrapolation. The steps must be equal."""

    def __init__(self, size: int) -> None:
        self._increments, self._count = np.zeros((_HISTORY, size)), 0
        newest_first = [(-1.0) ** k * math.comb(_HISTORY, k + 1) for k in range(_HISTORY)]
        # The increments are in a ring buffer, so each position of the newest needs its own weights.
        self._weights = [np.roll(newest_first[::-1], k) for k in range(_HISTORY)]

    def add(self, increment: Array) -> None:
        self._increments[self._count % _HISTORY] = increment
        self._count += 1

    def forget(self) -> None:
        self._count = 0

    def next(self) -> Array | None:
        """The predicted increment, or None until enough increments have been added."""
        if self._count < _HISTORY:
            return None
        guess: Array = self._weights[self._count % _HISTORY].dot(self._increments)
        return guess


class FactorControl:
    """Estimates how fast the matrix changes, and so whether the old factors are still accurate.

    Whenever a correction is rejected, it is computed again with new factors. The difference between
    the two results measures the change of the matrix.
    """

    def __init__(self, mesh: Mesh, size: int) -> None:
        self._mesh = mesh
        #: One over the rounding error of each unknown. Multipliers have the weight 0, since they
        #: matter only through their effect on the other unknowns.
        self._weights = np.zeros(size)
        #: In steps: the age of the factors, their greatest allowed age, and the wait before reuse.
        self._age = self._trusted_for = self._pause = 0
        self._change_per_step = math.inf

    def is_worth_trying(self) -> bool:
        """Count one more step, and return whether to try the old factors in it."""
        self._age += 1
        self._pause -= 1
        return self._pause < 0

    def accepts(self, correction: Array) -> bool:
        """Whether a `correction` that was computed with the old factors is accurate to rounding."""
        change = max(2 * self._change_per_step * self._age, _MIN_CHANGE)
        return (
            self._age <= self._trusted_for
            and change < _MAX_CHANGE
            and change * largest(correction * self._weights) < 1
        )

    def factored(self) -> None:
        """Record that the matrix has just been factored."""
        self._age = 0

    def compare(self, by_old: Array, by_new: Array, unknowns: Array) -> None:
        """Measure the change of the matrix by comparing the corrections of old and new factors.

        Call this before `factored`, which resets the age of the factors.
        """
        self._update_weights(unknowns)
        size, error = (largest(each * self._weights) for each in (by_new, by_new - by_old))
        self._change_per_step = error / size / self._age if size else 0.0
        self._trusted_for = min(2 * self._age, _MAX_AGE)
        if self._age == 1 and not (error < 1 and 2 * self._change_per_step < _MAX_CHANGE):
            self._pause = _RETRY_INTERVAL

    def _update_weights(self, unknowns: Array) -> None:
        """Estimate the rounding error of each unknown.

        y is a second derivative of x, so its rounding error is that of x divided by h². Algebraic
        fields are given the same factor 1 / h².
        """
        mesh = self._mesh
        x, unit = mesh.x(unknowns), float(np.finfo(float).eps)
        magnified = 1 / float(polygon_of(mesh, x).edge_lengths.min()) ** 2
        sizes = {"x": np.abs(x).max(), "y": np.abs(x).max() * magnified}
        for name, values in mesh.extra_fields(unknowns).items():
            sizes[name] = np.abs(values).max() * (1 if name in mesh.evolving else magnified)
        weights = {name: 1 / max(unit * size, 1e-200) for name, size in sizes.items()}
        self._weights[: unknowns.size] = mesh.rows(**weights).ravel()
