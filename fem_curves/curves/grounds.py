"""Substrates and walls in the plane, by arclength s. The free space is on the left as s rises."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array, gauss_rule
from fem_curves.curves.measures import norms
from fem_curves.errors import InputError

#: From points, to their heights over a ground and its upward unit normals. Both are right near it.
type Level = Callable[[Array], tuple[Array, Array]]
# Following a corner takes a few hundred evaluations, and a crossing any number.
_TRIES = 2000


class Ground(ABC):
    """`size` is the length of the curve that lies on it."""

    size: float
    #: The length of one that closes.
    period: float | None = None

    @abstractmethod
    def level(self, points: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def at(self, s: Any) -> Array:
        """x, y and ½∫ x × dx from s = 0, along the last axis."""

    @abstractmethod
    def locate(self, point: Array, search_further: bool = True) -> float:
        """The s of its nearest point."""

    @abstractmethod
    def known(self) -> Array:
        """Rising values of s, close enough to draw it by."""

    def heights(self, points: Array) -> Array:
        return self.level(points)[0]

    def feet(self, points: Array) -> Array:
        """The points on it that lie under these nearby ones."""
        for _ in range(4):
            heights, ups = self.level(points)
            points = points - heights[..., None] * ups
        return points

    def revolved(self, start: float, end: float) -> tuple[float, float]:
        """∫2πr ds and ∫πr² dz between two values of s, where the first coordinate is r."""
        xi, weights = gauss_rule(2 if isinstance(self, Line) else 64)
        points = self.at(start + (end - start) * xi)[:, :2]
        r, rise = points[:, 0], -self.level(points)[1][..., 0]
        weights = (end - start) * weights
        return 2 * np.pi * float(weights @ r), np.pi * float(weights @ (r * r * rise))

    def gap(self, point: Array) -> float:
        return math.dist(self.at(self.locate(point, search_further=False))[:2], point)


class Line(Ground):
    def __init__(self, point: Array, up: Array, size: float) -> None:
        self._up, self._height, self.size = up, float(point @ up), size
        self._foot = np.append(self._height * up, 0)
        self._along = along(up)
        self._rate = np.append(self._along, -self._height / 2)

    def level(self, points: Array) -> tuple[Array, Array]:
        return points @ self._up - self._height, self._up

    def at(self, s: Any) -> Array:
        point: Array = self._foot + np.asarray(s)[..., None] * self._rate
        return point

    def locate(self, point: Array, search_further: bool = True) -> float:
        return float(point.dot(self._along))

    def known(self) -> Array:
        return self.size / 20 * np.sinh(np.linspace(-8.3, 8.3, 1001))  # Out to 100 sizes.


class Axis(Line):
    """That of a surface of revolution, for points that are measured from a place on it."""

    def __init__(self, size: float) -> None:
        super().__init__(np.zeros(2), np.array([1.0, 0.0]), size)


class Traced(Ground):
    """The branch of a `level`'s zeros that passes `near`, followed as far as it is needed."""

    def __init__(self, level: Level, near: Array, size: float) -> None:
        self._level, self.size, self._reach = level, size, size / 64
        self._start = self.feet(self.feet(near))
        if not abs(self.heights(self._start)) < 1e-6 * size:
            raise InputError("The substrate passes nowhere near its end, or has no slope there.")
        while not self.period and self._reach < 4 * size:
            self._trace_further()

    def level(self, points: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self._level(points)

    def at(self, s: Any) -> Array:
        ahead, behind = self._ways
        if self.period:
            turns, rest = np.divmod(s, self.period)
            whole = np.multiply.outer(turns, [0, 0, ahead(self.period)[2]])
            return np.array(ahead(rest).T + whole, float)
        both = ahead(np.maximum(s, 0)), behind(np.minimum(s, 0))
        return np.array(np.where(np.asarray(s) >= 0, *both).T, float)

    def locate(self, point: Array, search_further: bool = True) -> float:
        s = self._s[norms(self._points - point).argmin()]
        for _ in range(3):
            x = self.at(s)[:2]
            s += np.clip((point - x) @ along(self.level(x)[1]), -self._spacing, self._spacing)
        may_go_on = search_further and not self.period and self._reach < 1e3 * self.size
        is_lost = math.dist(x, point) > 1e-2 * self.size > 10 * abs(self.heights(point))
        if may_go_on and (is_lost or abs(s) > self._reach - 2 * self.size):
            self._trace_further()
            return self.locate(point)
        return float(s)

    def known(self) -> Array:
        return self._s

    def _trace_further(self) -> None:
        self._reach *= 4
        ahead, behind = self._way(self._reach), self._way(-self._reach)
        for s, state in zip(ahead.t_events[0], ahead.y_events[0], strict=True):
            if not self.period and math.dist(state[:2], self._start) < 1e-7 * s:
                self.period = float(s)
        self._ways, steps = (ahead.sol, behind.sol), np.union1d(ahead.t, behind.t)
        if self.period:
            steps = np.append(steps[(steps >= 0) & (steps < self.period)], self.period)
        self._s: Array = np.interp(np.arange(8 * len(steps) - 7) / 8, np.arange(len(steps)), steps)
        self._points, self._spacing = self.at(self._s)[:, :2], float(np.diff(self._s).max())

    def _way(self, end: float) -> Any:
        """It stops short where the ground branches, or its function has no value."""
        from scipy.integrate import solve_ivp

        heading, tried = along(self.level(self._start)[1]), [0.0]

        def slope(s: float, state: Array) -> list[float]:
            (x, y), (dx, dy) = state[:2], along(self.level(state[:2])[1])
            is_stuck = len(tried) > _TRIES and abs(s - tried[-_TRIES]) < 1e-4 * self.size
            if is_stuck or not math.isfinite(dx + dy):
                raise _ImpassableError
            tried.append(s)
            return [dx, dy, (x * dy - y * dx) / 2]

        def passing(_: float, state: Array) -> float:
            return float((state[:2] - self._start) @ heading)

        settings = {"rtol": 1e-10, "atol": 1e-11 * self.size ** np.array([1, 1, 2])}
        settings |= {"dense_output": True, "max_step": self.size / 8, "events": passing}
        try:
            return solve_ivp(slope, (0, end), [*self._start, 0], "DOP853", **settings)
        except _ImpassableError:
            if abs(tried[-1]) < 1e-6 * self.size:
                raise InputError("The substrate is not smooth at the end of the curve.") from None
            return self._way(0.99 * tried[-1])


class _ImpassableError(Exception):
    pass


def along(up: Array) -> Array:
    """The direction of rising s."""
    return np.array([up[1], -up[0]])
