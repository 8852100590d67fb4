"""A curved wall that is given as the zero level set of a function, and is traced numerically.

The wall is traced once for a whole run, and only as far as the run needs it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.walls import CurvedWall, Wall, along
from fem_curves.errors import InputError

#: From points, to their heights over a wall and its upward unit normals. Both are right near it.
type Level = Callable[[Array], tuple[Array, Array]]

# Following a corner takes a few hundred evaluations, and a place where the wall branches any
# number.
_MOST_TRIES = 2000
# The wall is traced this far beyond any point that is located, in units of the curve's length.
_MARGIN = 0.5
# No wall is traced further than this, in the same units.
_LONGEST = 1e3
# A wall is known from the start to be closed if it is no longer than this.
_LONGEST_LOOP = 8


class _ImpassableError(Exception):
    """The wall branches, or its function has no value."""


class LevelSetWall(CurvedWall):
    """The branch of the zeros of `level` that passes close to the point `near`.

    Raises:
        InputError: If there is no such branch, or it is not smooth there.
    """

    # Cubic interpolation over a sixteenth of the integrator's step keeps about nine digits.
    rows_per_knot = 16

    def __init__(self, level: Level, near: Array, size: float) -> None:
        self._level, self.size = level, size
        start = self.feet(self.feet(near))
        if not abs(self.heights(start)) < 1e-6 * size:
            raise InputError("The substrate passes nowhere near its end, or has no slope there.")
        self.table = np.array([[0.0, *start, *along(self.level(start)[1])]])
        #: The directions, +1 and −1, in which the wall cannot be followed any further.
        self._blocked: set[int] = set()
        self._branches: list[Wall] = [self]
        reach = _MARGIN * size
        self.reach_out(reach)
        while reach < _LONGEST_LOOP / 2 * size and self._may_close():
            self.reach_out(reach := 2 * reach)

    def level(self, points: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self._level(points)

    def locate(self, point: Array) -> float:
        while True:
            s, (first, last) = super().locate(point), self.table[[0, -1], 0]
            if self.period or last - first > _LONGEST * self.size:
                return s
            margin = _MARGIN * self.size
            ways = {way for way, room in ((-1, s - first), (1, last - s)) if room < margin}
            if not ways - self._blocked:
                return s
            for way in ways:
                self._trace(way, margin)

    def branch_through(self, point: Array) -> Wall:
        point = self.feet(point)
        for branch in self._branches:
            if branch.passes_through(point):
                return branch
        self.reach_out(4 * self.size)  # A winding wall may come back to the point from far away.
        if self.passes_through(point):
            return self
        branch = LevelSetWall(self._level, point, self.size)
        branch.condition, branch.wetting = self.condition, self.wetting
        branch.tension = self.tension
        self._branches.append(branch)
        return branch

    def reach_out(self, distance: float) -> None:
        for way, row in ((1, -1), (-1, 0)):
            while not (self.period or way in self._blocked):
                reached = abs(float(self.table[row, 0]))
                if reached >= distance * (1 - 1e-9):
                    break
                # Short stretches come first, so that a small circle is not gone round many times.
                self._trace(way, min(max(3 * reached, self.size / 64), distance - reached))

    def _may_close(self) -> bool:
        """Whether the wall has turned so far that, at the same rate, it would close soon."""
        turn = abs(np.diff(np.unwrap(np.arctan2(self.table[:, 4], self.table[:, 3]))).sum())
        return bool(turn * _LONGEST_LOOP * self.size >= math.tau * np.ptp(self.table[:, 0]))

    def _trace(self, way: int, distance: float) -> None:
        """Extend the table by `distance` towards rising arclength if `way` is 1, or else back."""
        if self.period or way in self._blocked:
            return
        here, far_end = self.table[[-1, 0]] if way > 0 else self.table[[0, -1]]
        traced = self._integrate(here, here[0] + way * distance, far_end)
        if traced is None:
            return
        steps = traced.t
        for s, point in zip(traced.t_events[0], traced.y_events[0], strict=True):
            lap = abs(s - far_end[0])
            if not self.period and math.dist(point, far_end[1:3]) < 1e-7 * lap:
                self.period, steps = float(lap), np.append(steps[way * (steps - s) < 0], s)
        count, rows = len(steps) - 1, self.rows_per_knot
        s = np.interp(np.arange(1, rows * count + 1) / rows, np.arange(count + 1), steps)
        points = traced.sol(s).T
        new = np.column_stack((s, points, self.level(points)[1][:, ::-1] * [1, -1]))
        table = np.vstack((self.table, new) if way > 0 else (new[::-1], self.table))
        self.set_table(table[np.diff(table[:, 0], prepend=-np.inf) > 0])

    def _integrate(self, start: Array, end: float, far_end: Array) -> Any:
        """Follow the wall from the row `start` to the arclength `end`, or as far as it goes.

        The result's events are the places at which the wall passes the row `far_end`.
        """
        from scipy.integrate import solve_ivp

        tried = [float(start[0])]

        def slope(s: float, point: Array) -> Array:
            direction = along(self.level(point)[1])
            is_stuck = len(tried) > _MOST_TRIES and abs(s - tried[-_MOST_TRIES]) < 1e-4 * self.size
            if is_stuck or not math.isfinite(direction[0] + direction[1]):
                raise _ImpassableError
            tried.append(s)
            return direction

        def passing(_: float, point: Array) -> float:
            return float((point - far_end[1:3]) @ far_end[3:])

        settings = {"rtol": 1e-10, "atol": 1e-11 * self.size, "max_step": self.size / 8}
        try:
            span = start[0], end
            return solve_ivp(
                slope, span, start[1:3], "DOP853", dense_output=True, events=passing, **settings
            )
        except _ImpassableError:
            self._blocked.add(1 if end > start[0] else -1)
            if abs(passed := tried[-1] - start[0]) > 1e-6 * self.size:
                return self._integrate(start, start[0] + 0.99 * passed, far_end)
            if start[0] == 0:
                raise InputError("The substrate is not smooth at the end of the curve.") from None
            return None
