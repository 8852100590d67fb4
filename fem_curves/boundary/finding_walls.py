"""Turns the walls that a call states, or that its ends imply, into `Wall` objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_curves.boundary.end_condition import EndCondition
from fem_curves.boundary.end_law import EndSite, unit_vector
from fem_curves.boundary.ends import End, Mirror, OnAxis, Sliding, wetting_of
from fem_curves.boundary.model import NEAR
from fem_curves.boundary.wall_shapes import Line, level_of
from fem_curves.curves.curve import Curve, mesh_of, middle_of
from fem_curves.curves.elements import Array
from fem_curves.curves.level_sets import LevelSetWall
from fem_curves.curves.measures import tangents_at_ends
from fem_curves.curves.walls import Axis, CurvedWall, StraightWall, Wall, along, are_the_same
from fem_curves.errors import InputError
from fem_curves.flows.base import Flow

# A film counts as flat at an end if its slope there is below this.
_FLAT = 0.1


class WallFinder:
    """Collects the walls of one plane curve. Each wall is made once, however many ends are on it.

    Attributes:
        walls: The walls found so far. They measure their points from `origin`.
        guesses: A sentence for each wall whose direction had to be guessed.
    """

    def __init__(self, curve: Curve, given: Sequence[Sliding]) -> None:
        self._curve, self.origin, self._size = curve, middle_of(curve), curve.length
        self._x = curve.points - self.origin
        self.walls: list[Wall] = []
        self.guesses: list[str] = []
        if mesh_of(curve).measure.has_axis:
            self.walls.append(axis := Axis(self._size))
            axis.condition = OnAxis()
        self._given = [self._given_wall(condition) for condition in given]

    def given_wall_at(self, node: int) -> Wall | None:
        """The one of the user's `walls` on which this end node lies, or None."""
        for wall in self._given:
            heights = wall.heights(self._x)
            if abs(heights[node]) <= gap_to_close(self._size, np.nanmax(heights)):
                return wall.branch_through(self._x[node])
        return None

    def walls_of(
        self, ends: Sequence[End], directions: Sequence[Array | None]
    ) -> list[Wall | None]:
        """The wall of each sliding end. `directions` are those that an earlier run has chosen."""
        found = [self._stated_wall(end, -k) for k, end in enumerate(ends)]
        stated = list(found)
        for k, end in enumerate(ends):
            if isinstance(end, Sliding) and not found[k]:
                usual = self._usual_direction(end, -k, ends[1 - k], stated[1 - k])
                direction = usual if directions[k] is None else directions[k]
                found[k] = self._kept(self._line_through(-k, direction), end, -k)
        return found

    def wall_of_own_end(self, end: End, k: int, flow: Flow, t: float) -> Wall | None:
        """The curve on which the equations of a user's own end keep it, if that is a wall.

        It is one if it stays where it is, and the whole curve lies on one side of it.
        """
        curve = self._curve
        tangent = tangents_at_ends(mesh_of(curve), curve.points)[k]
        law = EndCondition(
            end, EndSite(curve.points[-k], tangent, not k, curve, flow, start_time=t)
        ).law
        if law.count != 1 or law.moves:
            return None

        def signed_level(points: Array) -> tuple[Array, Array]:
            values = law.at(t, points.reshape(-1, 2) - self._x[-k])
            return values.gaps.reshape(points.shape[:-1]), values.normals.reshape(points.shape)

        heights = signed_level(self._x)[0]
        sign, inner = float(np.sign(np.nanmean(heights))), heights[1:-1]
        if not (sign and len(inner) and (sign * inner > 1e-9 * self._size).all()):
            return None

        def level(points: Array) -> tuple[Array, Array]:
            gaps, normals = signed_level(points)
            return sign * gaps, sign * normals

        height, up = level(self._x[-k])
        if law.is_flat:
            return self._kept(StraightWall(self._x[-k] - height * up, up, self._size), end, -k)
        return self._kept(LevelSetWall(level, self._x[-k], self._size), end, -k)

    def _given_wall(self, condition: Sliding) -> Wall:
        wall = wall_on(condition, self.origin, self._x, self._size)
        inner = self._x if self._curve.closed else self._x[1:-1]
        self.walls.append(with_condition(wall, condition, self.origin))
        check_outside_of(wall, "curve", inner, 1e-9 * self._size)
        return wall

    def _stated_wall(self, end: End, node: int) -> Wall | None:
        """The wall of an end that says which it is, or that lies on one of the user's walls."""
        if isinstance(end, OnAxis):
            return self._axis_at(node)
        if not isinstance(end, Sliding):
            return None
        if end.direction:
            return self._kept(self._line_through(node, end.direction), end, node)
        if not end.on:
            return self.given_wall_at(node)
        known = next((w for w in self.walls if getattr(w.condition, "on", None) == end.on), None)
        point = self._x[node]
        wall = (
            known.branch_through(point) if known else wall_on(end, self.origin, point, self._size)
        )
        inner = self._x[1:-1] if len(self._x) > 2 else self._x.mean(axis=0)
        if not np.nanmedian(wall.heights(inner)) > 0:
            raise InputError("The curve lies within its substrate, where `on` is negative.")
        return self._kept(wall, end, node)

    def _axis_at(self, node: int) -> Wall:
        if not mesh_of(self._curve).measure.has_axis:
            raise InputError(
                "Only a surface of revolution has an axis: use its flows, such as "
                "fc.SurfaceDiffusion(), or for a plane curve fc.Mirror(direction=(0, 1))."
            )
        if (radius := self._x[node, 0]) > NEAR * self._size:
            raise InputError(f"An end that is to be on the axis starts at the radius {radius:.4g}.")
        return self.walls[0]

    def _usual_direction(
        self, end: Sliding, node: int, other: End, other_wall: Wall | None
    ) -> Array | None:
        """The direction of a wall that is not stated, or None for the line through both ends."""
        straight = [wall for wall in self._given if isinstance(wall, StraightWall)]
        if mesh_of(self._curve).measure.has_axis and not straight:
            return np.array([1.0, 0.0])
        point, far_point = self._x[node], self._x[-1 - node]
        neighbour = other_wall or next(iter(straight), None)
        if neighbour and not isinstance(neighbour, Axis):
            if abs(neighbour.heights(point)) < 1e-6 * self._size:
                return None
            # A mirror and the wall beside it are at right angles, or there would be no symmetry.
            direction = np.asarray(neighbour.level(far_point if other_wall else point)[1])
            if not (isinstance(end, Mirror) or isinstance(other, Mirror)):
                self._guess(node, direction, "at right angles to the other wall")
            return direction
        if mesh_of(self._curve).measure.has_axis:
            return np.array([1.0, 0.0])
        chord = far_point - point
        if isinstance(other, Sliding) or abs(chord[1]) < 1e-6 * self._size:
            return None
        # The other end is fixed. If the film is flat there, that end is on top of it.
        slope = tangents_at_ends(mesh_of(self._curve), self._curve.points)[-1 - node]
        rises = np.sign(chord[1]) * (self._x[1:-1, 1] - point[1])
        if abs(slope[1]) < _FLAT * abs(slope[0]) and (rises > 0).all():
            self._guess(node, np.array([1.0, 0.0]), "to be level")
            return np.array([1.0, 0.0])
        self._guess(node, chord / np.linalg.norm(chord), "to run through both ends")
        return None

    def _guess(self, node: int, direction: Array, words: str) -> None:
        across, up = direction.round(6) + 0.0
        self.guesses.append(
            f"The substrate of the {'last' if node else 'first'} end was taken {words}. To settle "
            f"it, give that end its direction, as in direction=({across:g}, {up:g})."
        )

    def _line_through(self, node: int, direction: object) -> StraightWall:
        """The line through an end that faces the curve. Without a `direction`, it is the chord."""
        x, size = self._x, self._size
        if direction is None and np.linalg.norm(x[0] - x[-1]) < 1e-9 * size:
            raise InputError("The ends coincide, so give the substrate's direction.")
        up = -along(unit_vector("direction", x[0] - x[-1] if direction is None else direction, 2))
        height = self._curve.area / size if direction is None else up @ (x.mean(axis=0) - x[node])
        if abs(height) < 1e-9 * size:
            raise InputError(
                "A film needs an area, to tell its inside from its outside. Ends on walls need a "
                "direction, and a profile needs a flow of surfaces, as surface-diffusion."
            )
        return StraightWall(x[node], np.sign(height) * up, size)

    def _kept(self, wall: Wall, end: End, node: int) -> Wall:
        """A known wall that equals `wall`, or else `wall` with the condition `end`."""
        for known in self.walls:
            is_alike = isinstance(known, CurvedWall) == isinstance(wall, CurvedWall)
            if known is wall or (is_alike and are_the_same(known, wall, self._x[node])):
                return known
        self.walls.append(with_condition(wall, end, self.origin))
        return wall


def gap_to_close(length: Any, height: Any) -> Any:
    """How near an end must be to a wall to be put on it, for a curve of this length and height."""
    return np.minimum(NEAR * length, 0.1 * height)


def with_condition(wall: Wall, condition: End, origin: Array) -> Wall:
    """Give `wall` the `condition` of the ends on it, and the wetting energy that follows."""
    wall.condition, wall.wetting = condition, wetting_of(condition, origin)
    if isinstance(condition, Sliding) and condition.tension:
        wall.tension = condition.tension
    return wall


def check_outside_of(wall: Wall, what: str, points: Array, allowed: float) -> None:
    """Refuse a curve or a network whose `points` lie deeper than `allowed` within the `wall`."""
    if (depth := -np.nanmin(wall.heights(points), initial=np.inf)) > allowed:
        raise InputError(
            f"The {what} reaches {depth:.3g} into the wall {wall.condition.on}. The solid lies to "
            "the right of a fc.Line, and where any other function is negative."
        )


def wall_on(condition: Sliding, origin: Array, near: Array, size: float) -> Wall:
    """The wall `condition.on`, where it passes the point `near`, or the nearest of several."""
    assert condition.on
    if isinstance(line := condition.on, Line):
        direction = unit_vector("direction", line.direction, 2)
        return StraightWall(np.subtract(line.point, origin), -along(direction), size)
    level = level_of(condition.on, origin)
    if near.ndim == 1:
        return LevelSetWall(level, near, size)
    with np.errstate(all="ignore"):
        nearest = np.nan_to_num(np.abs(level(near)[0]), nan=np.inf).argmin()
    wall = LevelSetWall(level, near[nearest], size)
    wall.reach_out(size)
    return wall
