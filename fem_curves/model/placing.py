"""Turns the arguments `ends`, `walls` and `inside` of a call into walls and a region."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from fem_curves.errors import InputError, one_of
from fem_curves.geometry.curve import Curve, mesh_of, middle_of, on_mesh, orientation_of
from fem_curves.geometry.measures import cell_lengths, tangents_at_ends
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.profiles import ends_on_the_axis
from fem_curves.geometry.region import SIDES, Enclosure, Evidence, WallPoint
from fem_curves.geometry.walls import (
    Axis,
    CurvedWall,
    LevelSetWall,
    StraightWall,
    Wall,
    along,
    are_the_same,
)
from fem_curves.model.boundary import NEAR, Surroundings, is_periodic
from fem_curves.model.end_condition import EndCondition
from fem_curves.model.end_law import EndSite, unit_vector
from fem_curves.model.ends import (
    Clamped,
    End,
    Free,
    Line,
    Mirror,
    OnAxis,
    Periodic,
    Pinned,
    Sliding,
    level_of,
    wetting_of,
)
from fem_curves.model.flow import Flow, is_part_of_the_package
from fem_curves.topology.building import joined
from fem_curves.topology.contact_changes import SEPARATE_PARTS
from fem_curves.topology.faces import faces_of
from fem_curves.topology.graph import NONE
from fem_curves.topology.network import Network, arcs_in, computed_network, network_mesh

# --------------------------------------------------------------------------------------------------
# Turns the walls that a call states, or that its ends imply, into `Wall` objects.

# A film counts as flat at an end if its slope there is below this.
_FLAT = 0.1


class WallFinder:
    """Collects the walls of one plane curve. Each wall is made once, however many ends are on it.

    Attributes:
        walls: The walls found so far. They measure their points from `origin`.
        questions: A sentence for each wall whose direction the arguments leave open.
    """

    def __init__(self, curve: Curve, given: Sequence[Sliding]) -> None:
        self._curve, self.origin, self._size = curve, middle_of(curve), curve.length
        self._x = curve.points - self.origin
        self.walls: list[Wall] = []
        self.questions: list[str] = []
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

    def walls_of(self, ends: Sequence[End]) -> list[Wall | None]:
        """The wall of each sliding end."""
        found = [self._stated_wall(end, -k) for k, end in enumerate(ends)]
        stated = list(found)
        for k, end in enumerate(ends):
            if isinstance(end, Sliding) and not found[k]:
                direction = self._usual_direction(end, -k, ends[1 - k], stated[1 - k])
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
                self._ask(node, direction, "is at right angles to the other wall")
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
            self._ask(node, np.array([1.0, 0.0]), "is level")
            return np.array([1.0, 0.0])
        self._ask(node, chord / np.linalg.norm(chord), "runs through both ends")
        return None

    def _ask(self, node: int, direction: Array, words: str) -> None:
        across, up = direction.round(6) + 0.0
        self.questions.append(
            f"The substrate of the {'last' if node else 'first'} end is not determined. Give that "
            f"end its `direction`: if the substrate {words}, direction=({across:g}, {up:g})."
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


# --------------------------------------------------------------------------------------------------
# Translates the arguments `ends`, `walls` and `inside` of a call into `Surroundings`.
#
# This is the only place at which anything is inferred from the curve. If the arguments leave a wall
# or the side of the material open, that is noted, and a new run is refused where it matters.

# Until a film has risen by this part of its height, it may not touch its substrate again.
_RISEN = 0.1
UNKNOWN_SIDE = (
    "It cannot be told on which side of this curve the material lies. Give "
    'inside="left" or "right" (--inside), as seen from its first node to its last.'
)


def surroundings_of(
    curve: Curve,
    flow: Flow,
    t: float,
    *,
    ends: object,
    walls: object,
    inside: object,
    is_hole: bool = False,
) -> tuple[Curve, Surroundings]:
    """The curve, marked as periodic if it is, and its surroundings at the starting time `t`.

    `is_hole` says that the material lies outside a closed curve.

    Raises:
        InputError: If the arguments are invalid, or do not fit the curve.
    """
    given = checked_walls(walls, curve.dimension)
    if curve.closed and ends is not None:
        raise InputError("A closed curve has no ends. Use fc.Curve(points, closed=False).")
    finder = WallFinder(curve, given)
    pair = () if curve.closed else _pair(_ends_on(finder, curve) if ends is None else ends)
    if mesh_of(curve).periodic != is_periodic(pair):
        curve = on_mesh(curve, replace(mesh_of(curve), periodic=is_periodic(pair)))
    _check_ends(pair, curve)

    end_walls: list[Wall | None] = [None, None]
    if mesh_of(curve).has_ends and curve.dimension == 2:
        end_walls = finder.walls_of(pair)
        _check_leaves_its_walls(curve, pair, end_walls)
    enclosure = _enclosure(curve, pair, finder.walls, end_walls)
    if mesh_of(curve).has_ends and curve.dimension == 2:
        enclosure = _with_own_walls(enclosure, curve, pair, finder, end_walls, flow, t)

    has_walls = any(end_walls) or given or (mesh_of(curve).periodic and curve.dimension == 2)
    side, is_guessed = _stated_side(pair, inside), False
    if not side:
        is_guessed = bool(has_walls) and enclosure.evidence != Evidence.DECISIVE
        if is_guessed:
            side = _guessed_side(enclosure, pair, flow)
        else:
            side = orientation_of(curve, is_hole) if curve.closed else enclosure.side
    if inside is not None:  # A plain sliding end carries the side, as a case file's key does.
        pair = tuple(replace(e, inside=str(inside)) if type(e) is Sliding else e for e in pair)
    is_carried = any(type(end) is Sliding for end in pair)
    region = enclosure.region(side)
    return curve, Surroundings(
        region if inside is None else replace(region, is_sided=True),
        tuple(finder.walls),
        pair,
        tuple(end_walls),
        given_walls=given,
        inside=None if inside is None or is_carried else str(inside),
        side_is_guessed=is_guessed,
        questions=(*finder.questions, *_about_crossings(curve, pair, end_walls)),
    )


def _about_crossings(
    curve: Curve, ends: Sequence[End], walls: Sequence[Wall | None]
) -> Iterator[str]:
    """A question for each end whose wall the curve crosses. No curve may pass through a wall."""
    inner = curve.points[1:-1] - middle_of(curve)
    for name, end, wall in zip(("first", "last"), ends, walls, strict=False):
        depth = -np.nanmin(wall.heights(inner), initial=np.inf) if wall else 0.0
        if depth > 1e-9 * curve.length and isinstance(end, Sliding):
            yield (
                f"The curve reaches {depth:.3g} into the wall of its {name} end. Check that end's "
                "`direction` or `on`. For a rail that the curve may cross, write an fc.End."
            )


def _enclosure(
    curve: Curve, ends: Sequence[End], walls: Sequence[Wall], end_walls: Sequence[Wall | None]
) -> Enclosure:
    origin, contacts = middle_of(curve), list[WallPoint | None]([None, None])
    for k, wall in enumerate(end_walls):
        if wall:
            place, wetting = wall.locate(curve.points[-k] - origin), wetting_of(ends[k], origin)
            is_own = ends[k] == wall.condition or not isinstance(ends[k], Sliding)
            contacts[k] = WallPoint(wall, place, wall.wetting if is_own else wetting)
    return Enclosure(curve, origin, list(walls), contacts)


def _with_own_walls(
    enclosure: Enclosure,
    curve: Curve,
    ends: Sequence[End],
    finder: WallFinder,
    end_walls: list[Wall | None],
    flow: Flow,
    t: float,
) -> Enclosure:
    """Fill in the walls of the user's own ends, and return the enclosure that then holds.

    Such a wall is always an obstacle. It bounds the material only if both ends are on walls that
    enclose it, since it may be no more than a rail for a rod.
    """
    own = [k for k in (0, 1) if not end_walls[k] and type(ends[k]) not in (Pinned, Clamped, Free)]
    for k in own:
        end_walls[k] = finder.wall_of_own_end(ends[k], k, flow, t)
    if not (own and all(end_walls)):
        return enclosure
    closed = _enclosure(curve, ends, finder.walls, end_walls)
    return closed if closed.evidence == Evidence.DECISIVE else enclosure


def _guessed_side(enclosure: Enclosure, ends: Sequence[End], flow: Flow) -> float:
    """The side of the material where the walls do not tell it.

    Under a built-in flow, or with a fixed end, that is the side to which the curve bulges.
    Otherwise it is the lower side, as for a film that a flow of the user's own may deposit or etch.

    Raises:
        InputError: If an end has a contact angle, whose meaning a wrong guess would reverse.
    """
    if any(isinstance(end, Sliding) and end.angle != 90 for end in ends):
        raise InputError(UNKNOWN_SIDE)
    is_fixed = not all(isinstance(end, Sliding | Periodic) for end in ends)
    if enclosure.evidence == Evidence.BULGE and (is_fixed or is_part_of_the_package(type(flow))):
        return enclosure.side
    return enclosure.lower_side


def _stated_side(ends: Sequence[End], inside: object) -> float | None:
    names = [end.inside for end in ends if isinstance(end, Sliding)] + [inside]
    sides = {SIDES[one_of("side", name, SIDES)] for name in names if name is not None}
    if len(sides) > 1:
        raise InputError(
            "The two ends disagree on `inside`, with each other or with the run. All look from "
            "the first node to the last."
        )
    return sides.pop() if sides else None


def checked_walls(walls: object, dimension: int) -> tuple[Sliding, ...]:
    if isinstance(walls, str) and walls == "box":
        raise InputError('Only a network can have walls="box". List the walls of a curve.')
    listed = walls if isinstance(walls, tuple | list) else () if walls is None else (walls,)
    if not all(isinstance(wall, Sliding) and wall.on for wall in listed):
        raise InputError(
            "walls takes a list of sliding conditions that say which curve they are on, such as "
            f"[fc.Sliding(120, on=fc.Line())], not {walls!r}."
        )
    if listed and dimension != 2:
        raise InputError(f"Walls exist only in the plane, and this is R^{dimension}.")
    return tuple(listed)


def _ends_on(finder: WallFinder, curve: Curve) -> list[End]:
    """The conditions that the ends take from the axis or the walls on which they lie."""
    has_axis, on_the_axis = mesh_of(curve).measure.has_axis, ends_on_the_axis(curve)
    walls = [
        finder.walls[0] if has_axis and on_the_axis[k] else finder.given_wall_at(-k) for k in (0, 1)
    ]
    if not all(walls):
        is_like_a_profile = curve.dimension == 2 and not has_axis and all(on_the_axis)
        raise InputError(
            "An open curve needs ends: pinned, clamped or sliding, or free, mirror or periodic "
            "(ends=, --ends)."
            + " If it is a profile, choose a flow of surfaces, as surface-diffusion."
            * is_like_a_profile
        )
    return [wall.condition for wall in walls if wall]


def _pair(given: object) -> tuple[End, ...]:
    pair = given if isinstance(given, tuple | list) else (given, given)
    if len(pair) != 2 or not all(isinstance(end, End) for end in pair):
        raise InputError(
            "ends takes fc.Pinned(), fc.Clamped(), fc.Free(), fc.Sliding(angle) or a pair, not "
            f"{given!r}."
        )
    return tuple(pair)


def _check_ends(ends: Sequence[End], curve: Curve) -> None:
    """Refuse ends that do not suit the curve, whatever the flow."""
    mesh, (first, last) = mesh_of(curve), curve.points[[0, -1]]
    if curve.dimension != 2 and any(isinstance(end, Sliding) for end in ends):
        raise InputError(f"Ends slide only in the plane, and this is R^{curve.dimension}.")
    if mesh.periodic:
        if not all(isinstance(end, Periodic) for end in ends):
            raise InputError("If one end is periodic, the other must be too.")
        if np.linalg.norm(last - first) < 1e-9 * curve.length:
            raise InputError("The periodic ends coincide. Give the curve as a closed one.")
        if mesh.measure.has_axis and abs(last[0] - first[0]) > 1e-9 * curve.length:
            raise InputError(
                f"The periodic ends of a profile need the same radius, and have {first[0]:.9g} "
                f"and {last[0]:.9g}."
            )
    for name, end, point in zip(("first", "last"), ends, (first, last), strict=False):
        if mesh.measure.has_axis and point[0] <= 0 and not isinstance(end, OnAxis):
            raise InputError(f"The {name} end is on the axis, and so must be fc.OnAxis().")
        if mesh.measure.has_axis and isinstance(end, Free) and end.force:
            raise InputError("The free edge of a surface of revolution cannot bear a force.")


def _check_leaves_its_walls(
    curve: Curve, ends: Sequence[End], walls: Sequence[Wall | None]
) -> None:
    """Refuse a curve that runs on along its substrate, as a scan does on either side of a drop."""
    feet, lies = curve.points[[0, -1]], False
    for k, wall in enumerate(walls):
        if wall and not isinstance(wall, Axis):
            points = curve.points[:: -1 if k else 1]
            heights = wall.heights(points - middle_of(curve))
            heights = heights - heights[0]
            rises = int(np.argmax(heights > _RISEN * np.nanmax(heights)))
            if (on_it := np.flatnonzero(heights[1:rises] <= 1e-9 * wall.size)).size:
                feet[k], lies = points[1 + on_it[-1]], True
    if not lies:
        return
    is_undirected = any(type(end) is Mirror and not (end.direction or end.on) for end in ends)
    if is_undirected and not mesh_of(curve).measure.has_axis:
        raise InputError(
            "The mirrors need a direction: without one, the line of symmetry passes through both "
            "ends, and this curve lies along that line. For upright mirrors, give "
            "fc.Mirror(direction=(0, 1)), or --set 'run.ends={name=\"mirror\", direction=[0, 1]}'."
        )
    first, last = (", ".join(f"{value:.6g}" for value in foot) for foot in feet)
    raise InputError(
        "The curve lies on its substrate beside a sliding end, which must be where it leaves "
        f"the substrate. Cut off what comes before ({first}) and after ({last})."
    )


# --------------------------------------------------------------------------------------------------
# Gives a network its walls, and puts its free ends on them.

# A point is on a wall if it is within this fraction of the network's size.
_ON_A_WALL = 1e-7


def checked_end(ends: object) -> End:
    """The condition of a network's free ends that are on no wall."""
    end = Pinned() if ends is None else ends
    if not isinstance(end, End) or isinstance(end, Periodic | OnAxis | Clamped):
        raise InputError(
            "For a network, ends takes one condition for all free ends that are on no wall, such "
            f"as fc.Pinned() or fc.Mirror(direction=(0, 1)), and not {ends!r}. For a periodic "
            "network, give fc.Network a period."
        )
    if isinstance(end, Sliding) and not (end.on or end.direction):
        raise InputError("A network's sliding ends need a direction, or a wall to be on.")
    return end


def box_around(network: Network) -> list[Sliding]:
    """Walls along the network's bounding box, except across a period. Edges meet them upright.

    The box of a network from an image is that image's border. The box of a network from an earlier
    run reaches to the straight walls of that run.
    """
    graph, x = network_mesh(network).graph, network.points
    straight = (wall for wall in graph.walls if isinstance(wall, StraightWall))
    feet = (graph.origin + wall.feet(x[:1] - graph.origin) for wall in straight)
    x = np.vstack([x, graph.image_corners, *feet])
    low, high, (width, height) = x.min(axis=0).tolist(), x.max(axis=0).tolist(), graph.period
    sides = [] if height else [(low, (1, 0)), (high, (-1, 0))]
    sides += [] if width else [(high, (0, 1)), (low, (0, -1))]
    return [Sliding(90, on=Line(tuple(point), direction)) for point, direction in sides]


def with_walls(network: Network, given: Sequence[Sliding], end: End) -> Network:
    """The same network with the `given` walls, and with those that the sliding `end` brings.

    An outer edge that lies along the walls is left out, since they bound its region instead.

    Raises:
        InputError: If the network reaches into a wall, a junction lies on one, or a wall lacks the
            network's period.
    """
    origin = network_mesh(network).graph.origin
    x = network.points - origin
    size = 2 * float(np.ptp(x, axis=0).sum())
    conditions = [*given, *[end] * (isinstance(end, Sliding) and end.on is not None)]
    walls = [
        with_condition(wall_on(k, origin, x, size), k, origin)
        for k in conditions
        if isinstance(k, Sliding)
    ]
    _check_the_period(walls, network_mesh(network).graph.period)
    network = _without_edges_along(walls, network, origin, size)
    mesh, points = network_mesh(network), network.points.copy()
    graph, x = mesh.graph, points - origin
    lengths = np.repeat(mesh.summed_by_edge(cell_lengths(mesh, x)), 2)
    vertex_walls, ends = np.full(len(graph.places), NONE), x[mesh.end_nodes]
    distances = np.array([np.abs(wall.heights(ends)) for wall in walls])
    for number, wall in enumerate(walls):
        highest = np.repeat(np.fmax.reduceat(wall.heights(x), mesh.end_nodes[::2]), 2)
        # Beside a corner, a free end is put on the nearer wall.
        may_move = (graph.valences == 1) & (distances[number] == np.fmin.reduce(distances))
        gaps = np.where(may_move, gap_to_close(lengths, highest), 0)
        is_on = distances[number] <= np.fmax(gaps, _ON_A_WALL * size)
        is_taken = (graph.valences > 1) | (vertex_walls[graph.vertices] != NONE)
        if (shared := np.flatnonzero(is_on & is_taken)).size:
            raise InputError(
                f"At {graph.end_places[shared[0]]}, a junction lies on a wall, or an end on two. "
                "Give each edge its own end on one wall."
            )
        if any(wall.branch_through(end) is not wall for end in ends[is_on]):
            raise InputError(f"The network has an end on a wall, and {SEPARATE_PARTS}.")
        vertex_walls[graph.vertices[is_on]] = number
        points[mesh.end_nodes[is_on]] = origin + wall.feet(ends[is_on])
        check_outside_of(wall, "network", points - origin, _ON_A_WALL * size)
    if isinstance(end, Sliding):
        for k in np.flatnonzero((graph.valences == 1) & (vertex_walls[graph.vertices] == NONE)):
            vertex_walls[graph.vertices[k]] = _line_for(end, ends[k], x, walls, origin, size)
    places = graph.places.copy()
    places[graph.vertices] = points[mesh.end_nodes] - graph.images * graph.period
    graph = replace(
        graph,
        places=places,
        angles=mesh.leaving_angles(network.points),
        walls=tuple(walls),
        origin=origin,
        vertex_walls=vertex_walls,
    )
    mesh = replace(mesh, graph=graph)
    if faces_of(graph).enclosures(mesh, points):  # Finding the faces checks that they close.
        mesh = replace(mesh, graph=replace(graph, unbounded=NONE))
    return computed_network(mesh, points)


def _check_the_period(walls: list[Wall], period: Array) -> None:
    """Refuse a wall that a shift by the period does not move onto itself."""
    for wall, shift in product(walls, np.diag(period)[period > 0]):
        points = wall.at(shift.sum() * np.array([0, 0.37, 0.71]))
        if wall.period or not all(wall.passes_through(point + shift) for point in points):
            raise InputError(
                f"In a periodic network, every wall must have the network's period, and "
                f"{wall.condition.on} is not the same after a shift by {shift}."
            )


def _without_edges_along(
    walls: list[Wall], network: Network, origin: Array, size: float
) -> Network:
    if not walls:
        return network
    mesh, x = network_mesh(network), network.points - origin
    is_on = np.array([np.abs(wall.heights(x)) <= _ON_A_WALL * size for wall in walls]).T
    is_outer = (mesh.graph.regions == NONE).reshape(-1, 2).any(axis=1)
    arcs = []
    for arc, nodes, may_be_left_out in zip(
        arcs_in(network), mesh.edge_nodes, is_outer, strict=True
    ):
        # A cell is left out if all its nodes are on the same wall.
        stays = ~(may_be_left_out & is_on[nodes][arc.mesh.cell_nodes].all(axis=1).any(axis=1))
        bounds = np.flatnonzero(np.diff(stays, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in bounds.tolist():
            ends, p = arc.mesh.cell_ends[first : stop + 1], mesh.degree
            part = replace(
                arc.mesh, cell_ends=(ends - ends[0]) / (ends[-1] - ends[0]), periodic=False
            )
            arcs.append(arc._replace(mesh=part, points=arc.points[p * first : p * stop + 1]))
    if not arcs:
        raise InputError("All edges of the network lie along its walls.")
    if sum(arc.mesh.cells for arc in arcs) == mesh.cells:
        return network
    return computed_network(*joined(arcs, mesh.graph.period, closes_along_walls=True))


def _line_for(
    end: Sliding, point: Array, x: Array, walls: list[Wall], origin: Array, size: float
) -> int:
    """The index in `walls` of the line through `point` on which `end` slides. It may be new."""
    if not end.direction:
        raise InputError(f"The free end at {origin + point} is not on its wall, {end.on}.")
    for number, wall in enumerate(walls):
        if wall.condition is end and abs(wall.heights(point)) <= _ON_A_WALL * size:
            return number
    up = along(unit_vector("direction", end.direction, 2))
    line = StraightWall(point, up if up @ (x.mean(axis=0) - point) > 0 else -up, size)
    if line.heights(x).min() < -_ON_A_WALL * size:
        raise InputError(
            f"The line on which the end at {origin + point} would slide runs through the network. "
            "List the `walls` instead, and leave the other ends pinned."
        )
    walls.append(with_condition(line, end, origin))
    return len(walls) - 1
