"""`Region`: the material that a curve bounds, together with the walls that it wets.

The region's boundary is the curve, followed by a *closing path* from the curve's last end back to
its first. That path is a chain of `Leg`s along walls. Where no wall closes the region, a straight
leg that belongs to no real wall does. An end that is on no wall is joined straight to the path.

A region is set up once, by `enclosure.py`. After a cut, `subregions.py` shares it out among the
pieces. The *content* of a region is its area, or its volume if the curve is a profile.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.elements import Array, gauss_rule
from fem_curves.curves.measures import size_and_content
from fem_curves.curves.revolution import Measure
from fem_curves.curves.thickness import thickness
from fem_curves.curves.walls import StraightWall, Wall, Wetting

LEFT, RIGHT = 1.0, -1.0
SIDES = {"left": LEFT, "right": RIGHT}
# A wetting energy that varies is integrated over intervals of this fraction of the curve's length.
_WETTING_INTERVAL = 1 / 1024
# Two ends that have just met on a closed wall may have passed each other by this part of a turn.
_OVERSHOOT = 1e-3


class Leg(NamedTuple):
    """A stretch of a wall, from the arclength `start` over a signed `length`."""

    wall: Wall
    start: float
    length: float
    wetting: Wetting = 0.0

    @classmethod
    def straight(cls, start: Array, end: Array, size: float) -> "Leg":
        """The leg between two points, on a line that is no wall of the run."""
        length = math.dist(start, end)
        direction = (end - start) / length if length else np.array([1.0, 0.0])
        line = StraightWall(start, np.array([-direction[1], direction[0]]), size)
        return cls(line, line.locate(start), length)

    @property
    def end(self) -> float:
        return self.start + self.length

    def reversed(self) -> "Leg":
        return self._replace(start=self.end, length=-self.length)

    def points(self) -> Array:
        """A polyline along the leg, for drawing."""
        knots = self.wall.knots(self.start, self.end)
        count = 1 if isinstance(self.wall, StraightWall) else 8
        places = np.arange(count * (len(knots) - 1) + 1) / count
        return self.wall.at(np.interp(places, np.arange(len(knots)), knots))

    def integrals(self, measure: Measure) -> tuple[float, float]:
        """The leg's share of the content, and ∫ wetting w ds. Both change sign with the leg."""
        wall, wetting = self.wall, self.wetting
        if isinstance(wall, StraightWall) and not callable(wetting):
            start, end = wall.at([self.start, self.end]).tolist()
            mean_weight = (measure.weight(start) + measure.weight(end)) / 2
            return measure.content_of_segment(start, end), wetting * mean_weight * self.length
        knots = np.sort(wall.knots(self.start, self.end))
        if callable(wetting):
            # The intervals are fixed on the wall, so that a sharp change is integrated alike
            # always.
            step = _WETTING_INTERVAL * wall.size
            knots = np.union1d(knots, step * np.arange(knots[0] // step + 1, knots[-1] / step))
        xi, weights = gauss_rule(8)
        s = (knots[:-1, None] + np.diff(knots)[:, None] * xi).ravel()
        x, ds = wall.at(s), np.sign(self.length) * np.outer(np.diff(knots), weights).ravel()
        ds = ds * measure.weight(x.T)
        energies = wetting(x) if callable(wetting) else wetting
        return float(ds @ measure.content_density(x.T, wall.tangents(s).T)), float(
            (ds * energies).sum()
        )


class WallPoint(NamedTuple):
    """The place on a wall at which the closing path follows one end of the curve."""

    wall: Wall
    #: The arclength at the start of the run.
    place: float
    wetting: Wetting = 0.0


@dataclass(frozen=True, eq=False)
class Region:
    """The material on one side of a curve. The points of all its walls count from `origin`."""

    measure: Measure
    origin: Array
    #: +1 if the material lies to the left of the curve as ρ rises, and −1 if to the right.
    side: float
    #: The closing path at the start of the run. It is empty if the chord closes the curve.
    path: tuple[Leg, ...] = ()
    #: For the first end and the last, its `WallPoint`, or None if the path stays where it is there.
    contacts: tuple[WallPoint | None, ...] = (None, None)
    #: A loop round each closed wall that the material wets all over, such as the core of a coat.
    loops: tuple[Leg, ...] = ()
    #: Whether the closing path is a real boundary of the material, and not only a line to count
    #: from.
    is_enclosed: bool = False
    #: Whether the content is reported as that of the material. If not, as for a plane curve without
    #: walls, it is positive when the curve runs anticlockwise.
    is_sided: bool = False
    #: How far each contact had moved when it was last located. This counts turns round a closed
    #: wall.
    _moves: list[float] = field(default_factory=lambda: [0.0, 0.0], init=False)

    @property
    def sign(self) -> float:
        """The factor that turns the content of an anticlockwise loop into the reported one."""
        return self.side if self.is_sided else 1.0

    def closure(self, ends: Array | None, origin: Array) -> tuple[float, float]:
        """What the walls add to the curve's own integral for the content, and to its energy.

        `ends` are the curve's two ends, or None if it is closed. They, and the curve's integral,
        are measured from `origin`. The content is that of an anticlockwise loop.
        """
        content, wetting = self._fixed_integrals
        if ends is None:
            return content, -self.side * wetting
        segment = self.measure.content_of_segment
        content += segment(*ends[::-1].tolist())
        if self.path:
            first, last = shifted = ends + (origin - self.origin)
            start, stop = self._path_ends
            leaving, arriving = self._moving_legs(shifted)
            start = leaving.wall.at(leaving.start) if leaving else start
            stop = arriving.wall.at(arriving.end) if arriving else stop
            content += segment(last, start) + segment(stop, first) + segment(first, last)
            for leg in filter(None, (leaving, arriving)):
                more_content, more_wetting = leg.integrals(self.measure)
                content, wetting = content + more_content, wetting + more_wetting
        return content, -self.side * wetting

    def content(self, curve: Curve) -> float:
        """The area or volume of the material that `curve` bounds. It is negative for a hole."""
        origin = self.measure.origin_near(curve.points[0])
        points = curve.points - origin
        own = size_and_content(mesh_of(curve), points)[1]
        return self.side * (
            own + self.closure(None if curve.closed else points[[0, -1]], origin)[0]
        )

    def thickness(self, curve: Curve) -> float:
        """The mean thickness of a film or a strip, or the radius of a wire.

        On a surface of revolution it is 2 × volume / area, which is twice a film's thickness.
        """
        mesh, points = mesh_of(curve), curve.points
        size, own = size_and_content(mesh, points - self.measure.origin_near(points[0]))
        content = abs(self.content(curve) if self.is_enclosed else own)
        if self.measure.has_axis:
            return 2 * content / size or float(points[:, 0].max())
        if self.is_enclosed and content > 1e-9 * size**2:
            is_strip = curve.closed and not self.loops
            return content / size * (2 if is_strip else 1)
        return thickness(mesh.sampled(points))

    def path_at(self, ends: Array) -> list[Leg]:
        """The closing path when the curve's two ends are at `ends`, in the user's coordinates."""
        leaving, arriving = self._moving_legs(ends - self.origin)
        return joined(filter(None, (leaving, *self.path, arriving)))

    def outline(self, curve: Curve) -> Array:
        """The points that close `curve` into the region's boundary, in the user's coordinates.

        Each of the `loops` is reached from the last of the other points, and left the same way.
        """
        legs = [] if curve.closed else self.path_at(curve.points[[0, -1]])
        parts = [self.origin + leg.points() for leg in legs]
        for loop in self.loops:
            parts += [curve.points[:1], self.origin + loop.points(), curve.points[:1]]
        return np.vstack([np.zeros((0, 2)), *parts])

    @cached_property
    def _fixed_integrals(self) -> tuple[float, float]:
        parts = [leg.integrals(self.measure) for leg in (*self.path, *self.loops)]
        return math.fsum(part[0] for part in parts), math.fsum(part[1] for part in parts)

    @cached_property
    def _path_ends(self) -> tuple[Array, Array]:
        first, last = self.path[0], self.path[-1]
        return first.wall.at(first.start), last.wall.at(last.end)

    def _moving_legs(self, ends: Array) -> tuple[Leg | None, Leg | None]:
        """The legs from the last end to its first place, and from the first end's place to it."""
        moves, (first, last) = self._moves, self.contacts
        for k, contact in enumerate(self.contacts):
            if contact:
                wall = contact.wall
                moves[k] += wall.shortest(wall.locate(ends[k]) - contact.place - moves[k])
        for k, contact in enumerate(self.contacts):
            if contact and contact.wall.period:
                self._keep_within_one_turn(k, contact.wall, contact.wall.period)
        return (
            last and Leg(last.wall, last.place + moves[1], -moves[1], last.wetting),
            first and Leg(first.wall, first.place, moves[0], first.wetting),
        )

    def _keep_within_one_turn(self, k: int, wall: Wall, period: float) -> None:
        """Correct the move of end `k` round a closed wall, so that it wets at most one turn.

        This matters if the end has gone over half way round since it was last located.
        """
        legs = self.path if k else self.path[::-1]
        count = next((n for n, leg in enumerate(legs) if leg.wall is not wall), len(legs))
        at_start, gains = sum(leg.length for leg in legs[:count]), (self._moves[0], -self._moves[1])
        if at_start:
            length = at_start + (sum(gains) if count == len(legs) else gains[k])
            turns = (way := math.copysign(1, at_start)) * length / period
            if not -_OVERSHOOT < turns < 1 + _OVERSHOOT:
                self._moves[k] += (1 if k else -1) * way * math.floor(turns) * period


def joined(legs: Iterable[Leg]) -> list[Leg]:
    """The same path with successive legs on one wall merged, so that a return cancels."""
    path: list[Leg] = []
    for leg in legs:
        if path and path[-1].wall is leg.wall and path[-1].wetting == leg.wetting:
            before = path.pop()
            leg = before._replace(length=before.length + leg.length)
        if abs(leg.length) > 1e-14 * leg.wall.size:
            path.append(leg)
    return path


def side_name(side: float) -> str:
    return "left" if side > 0 else "right"
