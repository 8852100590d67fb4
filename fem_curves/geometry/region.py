"""`Region`: the material that a curve bounds, together with the walls that it wets.

The region's boundary is the curve, followed by a *closing path* from the curve's last end back to
its first. That path is a chain of `Leg`s along walls. Where no wall closes the region, a straight
leg that belongs to no real wall does. An end that is on no wall is joined straight to the path.

A region is set up once, by an `Enclosure`. After a cut, `topology/cutting.py` shares it out among
the pieces. The *content* of a region is its area, or its volume if the curve is a profile.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, mesh_of, orientation_of
from fem_curves.geometry.measures import size_and_content, thickness
from fem_curves.geometry.mesh import Array, Measure, gauss_rule
from fem_curves.geometry.walls import Axis, StraightWall, Wall, Wetting, along, wall_corners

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


# --------------------------------------------------------------------------------------------------
# Finds the `Region` that an initial curve encloses with its walls.
#
# This is done once, at the start of a run. The closing path is found by walking along the walls
# from the curve's last end, and turning at each corner, until the first end is reached. Only the
# walk with the material on the correct side arrives there, and so it also tells that side.


class Evidence(Enum):
    """What the curve and its walls say about the side on which the material lies."""

    #: They enclose the material on one side, or the curve is a film on a wall.
    DECISIVE = auto()
    #: They enclose nothing, but the curve bulges to one side of the line that closes it.
    BULGE = auto()
    NONE = auto()


class Enclosure:
    """The possible regions of one curve.

    Args:
        curve: The initial curve.
        origin: The point from which the walls measure their points.
        walls: All walls that may bound the material, including any axis.
        contacts: For each end of an open curve, where it lies on a wall, or None.

    Attributes:
        side: The side on which the material most probably lies.
        evidence: How sure that is.
    """

    def __init__(
        self,
        curve: Curve,
        origin: Array,
        walls: Sequence[Wall],
        contacts: Sequence[WallPoint | None],
    ) -> None:
        self._curve, self._walls, self._contacts = curve, walls, tuple(contacts)
        self._mesh, self._ends = mesh_of(curve), curve.points[[0, -1]] - origin
        is_sided = bool(walls) or (self._mesh.periodic and curve.dimension == 2)
        self._bare = Region(self._mesh.measure, origin, LEFT, is_sided=is_sided)
        #: The regions that a walk along the walls closes, by the side for which it was taken.
        self._walked: dict[float, Region] = {}
        self.side, self.evidence = orientation_of(curve), Evidence.DECISIVE
        if curve.closed or not is_sided:
            self._open = replace(self._bare, is_enclosed=curve.closed)
            return
        runs_along = self._walk_both_ways() if walls else False
        self._open = next(iter(self._walked.values()), None) or self._closed_by_a_line()
        if all(self._contacts) and len(self._open.path) > 1 and not self._mesh.measure.has_axis:
            self._open = self._closed_by_a_line()  # The far side of a corner is open.
        self._weigh_evidence(runs_along)

    def region(self, side: float) -> Region:
        """The region that has the material on this `side` of the curve."""
        region = replace(self._walked.get(side, self._open), side=side)
        return replace(region, loops=tuple(self._wetted_loops(region)))

    @property
    def lower_side(self) -> float:
        """The side that faces down, or left if the curve runs more up and down than across."""
        across, up = self._ends[1] - self._ends[0]
        return float(-np.sign(across) if abs(across) >= abs(up) else np.sign(up)) or LEFT

    def _walk_both_ways(self) -> bool:
        """Fill in `_walked`, and return whether the curve lies along a wall that closes it.

        An end that is on no wall is first dropped onto the wall along which the curve runs most.
        """
        stops, alignment = list(self._contacts), 1.0
        if not all(stops):
            chord = self._ends[0] - self._ends[1]
            chord = chord / (np.linalg.norm(chord) or 1)
            loose = self._ends[stops.index(None)]

            def merit(wall: Wall) -> tuple[float, float]:
                height, up = wall.level(loose)
                return round(abs(float(chord @ along(up))), 1), -float(height)

            wall = max(self._walls, key=merit)
            alignment = abs(float(chord @ along(wall.level(loose)[1])))
            stops = [stop or self._dropped(k, wall) for k, stop in enumerate(stops)]
        # The discs that close a profile stay square to the axis, wherever its ends go.
        contacts = tuple(
            own or (stop if stop and isinstance(stop.wall, Axis) else None)
            for own, stop in zip(self._contacts, stops, strict=True)
        )
        if self._mesh.periodic:
            contacts, alignment = (None, None), 1.0
        first, last = stops
        assert first and last
        runs_along = alignment**2 > 0.5
        is_enclosed = runs_along or self._mesh.measure.has_axis
        for side in (LEFT, RIGHT):
            if found := walk_along(self._walls, last, [first], side):
                self._walked[side] = replace(
                    self._bare, path=tuple(found[0]), contacts=contacts, is_enclosed=is_enclosed
                )
        return runs_along

    def _dropped(self, k: int, wall: Wall) -> WallPoint:
        """The foot on `wall` of the end `k`. The feet of periodic ends are one period apart."""
        point = self._ends[k]
        if self._mesh.periodic and k:
            point = wall.at(wall.locate(self._ends[0])) + self._ends[1] - self._ends[0]
            if not wall.passes_through(point):
                raise InputError("With periodic ends, every wall must have the curve's period.")
        return WallPoint(wall, wall.locate(point), wall.wetting)

    def _closed_by_a_line(self) -> Region:
        """The region that counts from the line through the ends' first places.

        A sheet of revolution between two walls counts from the plane z = 0 instead.
        """
        size, (first, last), feet = self._curve.length, self._contacts, self._ends
        legs = []
        if first and last and self._mesh.measure.has_axis:
            below = self._ends * [1, 0] - self._bare.origin * [0, 1]
            places = first.wall.locate(below[0]), last.wall.locate(below[1])
            feet = np.array([first.wall.at(places[0]), last.wall.at(places[1])])
            legs = [
                Leg(last.wall, last.place, places[1] - last.place, last.wetting),
                Leg(first.wall, places[0], first.place - places[0], first.wetting),
            ]
        path = (*legs[:1], Leg.straight(feet[1], feet[0], size), *legs[1:])
        return replace(self._bare, path=path, contacts=self._contacts)

    def _weigh_evidence(self, runs_along: bool) -> None:
        """Set `side` and `evidence`, from the signs of the contents of the regions found."""
        curve, measure = self._curve, self._mesh.measure
        least = 1e-9 * curve.length**2 * measure.weight(curve.points.mean(axis=0))
        contents = {way: region.content(curve) for way, region in self._walked.items()}
        fitting = [way for way, content in contents.items() if way * content > least]
        if len(fitting) == 2:  # The walls enclose both sides, as a cavity does.
            self.evidence = Evidence.NONE
            return
        content = next(iter(contents.values())) if contents else self._open.content(curve)
        has_content = bool(fitting) or abs(content) > least
        if has_content:
            self.side = fitting[0] if fitting else float(np.sign(content))
        elif runs_along and contents:
            self.side = next(iter(contents))
        if not (runs_along and contents):
            self.evidence = Evidence.BULGE if has_content else Evidence.NONE

    def _wetted_loops(self, region: Region) -> list[Leg]:
        """A loop round each closed wall that lies within the material and that no end touches."""
        used = {leg.wall for leg in region.path}
        closed = [w for w in self._walls if w not in used and not isinstance(w, StraightWall)]
        return [
            Leg(wall, 0.0, region.side * wall.period, wall.wetting)
            for wall in closed
            if wall.period and region.is_enclosed and is_in_material(region, self._curve, wall)
        ]


def walk_along(
    walls: Sequence[Wall], start: WallPoint, goals: Sequence[WallPoint], way: float
) -> tuple[list[Leg], int] | None:
    """The legs from `start` to the first of the `goals` that they reach, and that goal's number.

    The walk goes towards rising arclength if `way` is +1, and turns at each corner. The result is
    None if it reaches no goal.
    """
    wall, s, wetting, path = start.wall, start.place, start.wetting, list[Leg]()
    for _ in range(2 * len(walls) + 2):
        # Each stop has its arclength, and then a goal's number, or the next wall and the place on
        # it.
        stops: list[tuple[float, int | tuple[Wall, float]]] = [
            (goal.place, k) for k, goal in enumerate(goals) if goal.wall is wall
        ]
        stops += [
            (here, (other, there))
            for other in walls
            if other is not wall
            for here, there in wall_corners(wall, other)
            # The walk turns only where it would otherwise enter the other wall's solid.
            if way * wall.tangents(here) @ other.level(wall.at(here))[1] < 0
        ]
        distances = [way * (place - s) for place, _ in stops]
        if wall.period:
            distances = [distance % wall.period for distance in distances]
        if not (ahead := [(k, n) for n, k in enumerate(distances) if k > -1e-12 * wall.size]):
            return None
        distance, nearest = min(ahead)
        leg, stop = Leg(wall, s, way * distance, wetting), stops[nearest][1]
        if isinstance(stop, int):
            if path or wetting == goals[stop].wetting:
                return [*path, leg._replace(wetting=goals[stop].wetting)], stop
            half = leg.length / 2  # Each end wets its own half, at its own angle.
            return [leg._replace(length=half), Leg(wall, s + half, half, goals[stop].wetting)], stop
        path.append(leg)
        (wall, s), wetting = stop, stop[0].wetting
    return None


def is_in_material(region: Region, curve: Curve, wall: Wall) -> bool:
    """Whether a `wall` that does not cross the region's boundary lies on the material's side."""
    import shapely

    boundary = np.vstack((mesh_of(curve).sampled(curve.points), region.outline(curve)))
    is_inside = shapely.contains_xy(shapely.Polygon(boundary - region.origin), *wall.at(0.0))
    return bool(is_inside) == (region.content(curve) > 0)
