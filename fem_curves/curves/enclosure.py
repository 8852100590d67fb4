"""Finds the `Region` that an initial curve encloses with its walls.

This is done once, at the start of a run. The closing path is found by walking along the walls from
the curve's last end, and turning at each corner, until the first end is reached. Only the walk with
the material on the correct side arrives there, and so it also tells that side.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from fem_curves.curves.curve import Curve, mesh_of, orientation_of
from fem_curves.curves.elements import Array
from fem_curves.curves.region import LEFT, RIGHT, Leg, Region, WallPoint
from fem_curves.curves.walls import Axis, StraightWall, Wall, along, corners
from fem_curves.errors import InputError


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
            for here, there in corners(wall, other)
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
