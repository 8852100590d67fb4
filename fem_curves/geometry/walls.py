"""Walls: fixed plane curves that bound the space in which a curve moves.

A substrate, a mirror and the axis of a surface of revolution are all walls. Each is parametrised by
its arclength s, so that the free space lies to its left and the solid to its right. All walls of a
run measure their points from one origin, which keeps the digits of a curve that lies far away.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import norms
from fem_curves.geometry.mesh import Array

#: The energy gained by wetting a unit length of a wall: a number, or a function of points.
type Wetting = float | Callable[[Array], Array]

# Two straight walls that would meet more than this many curve lengths away count as parallel.
_FARTHEST_CORNER = 100


class Wall(ABC):
    """A wall, with the condition that an end gets on it."""

    #: The length of the run's initial curve, to which tolerances are relative.
    size: float
    #: The length of a wall that closes, such as a circle.
    period: float | None = None
    #: The `End` that a curve's end gets on this wall, and the wetting energy that goes with it.
    condition: Any = None
    wetting: Wetting = 0.0
    #: The surface tension for which the wetting energy gives the condition's contact angle.
    tension: float = 1.0

    @abstractmethod
    def level(self, points: Array) -> tuple[Array, Array]:
        """The heights of nearby points above the wall, and the wall's upward unit normals."""

    @abstractmethod
    def at(self, s: Any) -> Array:
        """The points at these arclengths."""

    @abstractmethod
    def tangents(self, s: Any) -> Array:
        """The unit tangents at these arclengths. They may be returned as one if all are equal."""

    @abstractmethod
    def locate(self, point: Array) -> float:
        """The arclength of the wall's point that is nearest to `point`."""

    def knots(self, start: float, end: float) -> Array:
        """Arclengths from `start` to `end`, between which the wall turns only a little."""
        return np.array([start, end])

    def branch_through(self, point: Array) -> "Wall":
        """The wall on which `point` lies. That is another only for a level set of several parts."""
        return self

    def wetting_at(self, point: Array) -> float:
        return float(self.wetting(point[None])[0] if callable(self.wetting) else self.wetting)

    def heights(self, points: Array) -> Array:
        return self.level(points)[0]

    def feet(self, points: Array) -> Array:
        """The points of the wall that lie under these nearby points."""
        for _ in range(4):
            heights, ups = self.level(points)
            points = points - heights[..., None] * ups
        return points

    def passes_through(self, point: Array) -> bool:
        return math.dist(self.at(self.locate(point)), point) < 1e-6 * self.size

    def shortest(self, length: float) -> float:
        """The signed `length` along the wall, less any whole turns round a wall that closes."""
        return math.remainder(length, self.period) if self.period else length


class StraightWall(Wall):
    """The line through `point` whose upward unit normal is `up`."""

    def __init__(self, point: Array, up: Array, size: float) -> None:
        self.up, self.direction, self.size = up, along(up), size
        self._height = float(point @ up)
        self._foot = self._height * up

    def level(self, points: Array) -> tuple[Array, Array]:
        return points @ self.up - self._height, self.up

    def at(self, s: Any) -> Array:
        points: Array = self._foot + np.asarray(s)[..., None] * self.direction
        return points

    def tangents(self, s: Any) -> Array:
        return self.direction

    def locate(self, point: Array) -> float:
        return float(point.dot(self.direction))


class Axis(StraightWall):
    """The axis of a surface of revolution. The origin must lie on it."""

    def __init__(self, size: float) -> None:
        super().__init__(np.zeros(2), np.array([1.0, 0.0]), size)


class CurvedWall(Wall):
    """A wall that is interpolated between some of its points.

    `table` has a row for each point, with its arclength, its coordinates and its unit tangent.
    """

    #: Every so many rows of the table make one of the `knots`.
    rows_per_knot = 1

    def __init__(self, table: Array, size: float, period: float | None = None) -> None:
        self.size, self.period = size, period
        self.set_table(table)

    @classmethod
    def through(cls, points: Array, size: float) -> "CurvedWall":
        """The wall along a fine polyline, which closes if its first and last points coincide."""
        s = np.cumsum([0, *norms(np.diff(points, axis=0))])
        s, distinct = np.unique(s, return_index=True)
        closes = math.dist(points[0], points[-1]) < 1e-6 * s[-1]
        table = np.column_stack((s, points[distinct], np.gradient(points[distinct], s, axis=0)))
        return cls(table, size, float(s[-1]) if closes else None)

    def set_table(self, table: Array) -> None:
        from scipy.interpolate import CubicHermiteSpline

        self.table = table
        self._spline = CubicHermiteSpline(table[:, 0], table[:, 1:3], table[:, 3:])

    def level(self, points: Array) -> tuple[Array, Array]:
        s = np.apply_along_axis(self.locate, -1, points)
        ups = self.tangents(s)[..., ::-1] * [-1, 1]
        return ((points - self.at(s)) * ups).sum(axis=-1), ups

    def at(self, s: Any) -> Array:
        return np.asarray(self._spline(self._in_table(s)))

    def tangents(self, s: Any) -> Array:
        return np.asarray(self._spline(self._in_table(s), 1))

    def locate(self, point: Array) -> float:
        s = self.table[:, 0]
        row = int(norms(self.table[:, 1:3] - point).argmin())
        spacing = float(np.diff(s[max(row - 1, 0) : row + 2]).max())
        place = float(s[row])
        for _ in range(3):
            move = float((point - self.at(place)) @ self.tangents(place))
            place += min(max(move, -spacing), spacing)
        return place

    def knots(self, start: float, end: float) -> Array:
        own, (low, high) = self.table[:: self.rows_per_knot, 0], sorted((start, end))
        if self.period:
            first, last = ((each - own[0]) // self.period for each in (low, high))
            own = np.sort((own + self.period * np.arange(first, last + 1)[:, None]).ravel())
        inner = own[(own > low) & (own < high)]
        return np.concatenate(([start], inner if end > start else inner[::-1], [end]))

    def outline(self) -> Array:
        """A polyline of at most about 4,000 points, for drawing."""
        points = self.table[:, 1:3]
        return np.vstack((points[: -1 : 1 + len(points) // 4000], points[-1]))

    def reach_out(self, distance: float) -> None:
        """Make the table reach at least `distance` each way from s = 0, if the wall goes on."""

    def _in_table(self, s: Any) -> Any:
        first = self.table[0, 0]
        return first + np.mod(np.subtract(s, first), self.period) if self.period else s


def along(up: Array) -> Array:
    """The direction of rising arclength on a wall with the upward normal `up`."""
    return np.array([up[1], -up[0]])


def are_the_same(one: Wall, other: Wall, point: Array) -> bool:
    """Whether two walls coincide, where `point` lies on the `other` one."""
    samples = other.at(other.locate(point) + other.size * np.array([-0.37, 0, 0.41]))
    is_level = bool((np.abs(one.heights(samples)) < 1e-8 * other.size).all())
    return is_level and one.passes_through(samples[1])


def wall_corners(one: Wall, other: Wall) -> list[tuple[float, float]]:
    """The places at which two walls cross, each as its arclength on `one` and on the `other`."""
    from_other = isinstance(one, StraightWall) and isinstance(other, CurvedWall)
    if from_other:
        return [(here, there) for there, here in wall_corners(other, one)]
    if isinstance(one, StraightWall):
        assert isinstance(other, StraightWall)
        height, slope = float(other.heights(one.at(0.0))), float(one.direction @ other.up)
        is_near = abs(height) < _FARTHEST_CORNER * one.size * abs(slope) and abs(slope) > 1e-9
        places = [-height / slope] if is_near else []
    else:
        assert isinstance(one, CurvedWall)
        places = _crossings(one, other)
    return [(s, other.locate(one.at(s))) for s in places if other.passes_through(one.at(s))]


def _crossings(wall: CurvedWall, other: Wall) -> list[float]:
    """The arclengths at which `wall` passes from one side of the `other` wall to its far side."""
    from scipy.optimize import brentq

    wall.reach_out(2 * wall.size)
    s = wall.table[:, 0]
    if wall.period:  # The search overlaps itself, so that a crossing at the seam is not missed.
        s = np.append(s, s[1] + wall.period)
    is_above = other.heights(wall.at(s)) > 0
    return [
        brentq(lambda at: other.heights(wall.at(at)), s[k], s[k + 1], xtol=1e-15 * wall.size)
        for k in np.flatnonzero(is_above[1:] != is_above[:-1])
    ]


# --------------------------------------------------------------------------------------------------
# A curved wall that is given as the zero level set of a function, and is traced numerically.
#
# The wall is traced once for a whole run, and only as far as the run needs it.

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
