"""When the semi-implicit scheme may solve with the LU factors of an earlier step.

The increment is guessed from the last few, and the scheme's own residual there is solved for a
correction. Old factors get that wrong by the share by which the matrix has changed since, so they
will do for as long as that share of the correction is mere rounding.
"""

import math

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, largest
from fem_curves.curves.mesh import Mesh

# So many increments are extrapolated. That multiplies their errors by up to 2⁵ − 1, so the share
# must stay below the inverse of this.
_KNOWN, _MOST_SHARE = 5, 0.02
# The matrix can change suddenly, so it is never trusted to be closer than this.
_LEAST_SHARE = 1e-4
_MOST_STEPS = 1024
# Where the old factors keep failing, they are tried only once in so many steps.
_RETRY = 16


class Guess:
    """Extrapolates the increments of equal steps."""

    def __init__(self, size: int) -> None:
        self._known, self._count = np.zeros((_KNOWN, size)), 0
        newest_first = [(-1.0) ** k * math.comb(_KNOWN, k + 1) for k in range(_KNOWN)]
        self._weights = [np.roll(newest_first[::-1], k) for k in range(_KNOWN)]

    def add(self, increment: Array) -> None:
        self._known[self._count % _KNOWN] = increment
        self._count += 1

    def forget(self) -> None:
        self._count = 0

    def next(self) -> Array | None:
        if self._count < _KNOWN:
            return None
        guess: Array = self._weights[self._count % _KNOWN].dot(self._known)
        return guess


class FactorControl:
    """Learns how fast the matrix changes from each correction that both factors have made."""

    def __init__(self, mesh: Mesh, size: int) -> None:
        self._mesh = mesh
        #: One over the rounding of each unknown. Multipliers count only by what they move.
        self._weights = np.zeros(size)
        self._age = self._trusted_for = self._pause = 0
        self._share_a_step = math.inf

    def is_worth_trying(self) -> bool:
        """Call it once in each step."""
        self._age += 1
        self._pause -= 1
        return self._pause < 0

    def accepts(self, correction: Array) -> bool:
        share = max(2 * self._share_a_step * self._age, _LEAST_SHARE)
        return (
            self._age <= self._trusted_for
            and share < _MOST_SHARE
            and share * largest(correction * self._weights) < 1
        )

    def factored(self) -> None:
        self._age = 0

    def compare(self, by_old: Array, by_new: Array, unknowns: Array) -> None:
        """Call it before `factored`."""
        self._weigh(unknowns)
        size, left = (largest(each * self._weights) for each in (by_new, by_new - by_old))
        self._share_a_step = left / size / self._age if size else 0.0
        self._trusted_for = min(2 * self._age, _MOST_STEPS)
        if self._age == 1 and not (left < 1 and 2 * self._share_a_step < _MOST_SHARE):
            self._pause = _RETRY

    def _weigh(self, unknowns: Array) -> None:
        """What follows from x by two derivatives has the rounding of x, over h²."""
        mesh = self._mesh
        x, unit = mesh.x(unknowns), float(np.finfo(float).eps)
        magnified = 1 / float(Polygon(mesh, x).edge_lengths.min()) ** 2
        sizes = {"x": np.abs(x).max(), "y": np.abs(x).max() * magnified}
        for name, values in mesh.extra_fields(unknowns).items():
            sizes[name] = np.abs(values).max() * (1 if name in mesh.evolving else magnified)
        weights = {name: 1 / max(unit * size, 1e-200) for name, size in sizes.items()}
        self._weights[: unknowns.size] = mesh.rows(**weights).ravel()
