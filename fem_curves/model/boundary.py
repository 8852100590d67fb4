"""`Boundary`, the explicit model of all that holds one curve: its vertices, walls and region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.contact import Obstacles
from fem_curves.geometry.curve import Curve, carrying, computed_curve, fields_of, mesh_of, middle_of
from fem_curves.geometry.measures import norms, tangents_at_ends
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.region import Region, side_name
from fem_curves.geometry.walls import Axis, StraightWall, Wall
from fem_curves.model.end_condition import EndCondition
from fem_curves.model.end_law import EndSite
from fem_curves.model.ends import Clamped, End, Free, Mirror, OnAxis, Periodic, Pinned, Sliding
from fem_curves.model.flow import Flow
from fem_curves.model.properties import FlowProperties, check_constraints_at_walls, properties_of
from fem_curves.model.vertex_conditions import PeriodicPair, Vertices
from fem_curves.topology.cutting import CutPiece

# An end that starts within this share of the curve's length from its place is moved there.
NEAR = 0.01
# Nodes within so many times that move follow it in part.
_FOLLOWERS = 6


class PieceOrigin(NamedTuple):
    """Where a piece of a larger run comes from."""

    #: The flow's time at the start of the piece's own clock, which can count far shorter steps.
    t: float = 0.0
    #: Whether the material lies outside the piece.
    is_hole: bool = False


UNCUT = PieceOrigin()


@dataclass(frozen=True)
class Surroundings:
    """The ends, walls and region of a curve. A cut hands them on to the curve's pieces."""

    region: Region
    #: All walls, whether or not an end touches them. For a profile, the first is the axis.
    walls: tuple[Wall, ...] = ()
    #: The two ends of an open curve, and the wall that each is on.
    ends: tuple[End, ...] = ()
    end_walls: tuple[Wall | None, ...] = (None, None)
    #: `EndSite.point` for each end that a piece has inherited. None stands for the end's own place.
    points: tuple[Array | None, ...] = (None, None)
    #: The user's arguments `walls` and `inside`.
    given_walls: tuple[Sliding, ...] = ()
    inside: str | None = None
    #: Whether nothing tells the side of the material, so that the region's is only a convention.
    side_is_guessed: bool = False
    #: See `Model.questions`.
    questions: tuple[str, ...] = ()


class Boundary:
    """The `surroundings` of `curve`, with the equations that they give its vertices under `flow`.

    `t` is the time at which the run starts.

    Attributes:
        conditions: The `EndCondition` of each end. Closed and periodic curves have none.
        vertices: The vertices, in groups that share a condition.
    """

    def __init__(
        self,
        surroundings: Surroundings,
        curve: Curve,
        flow: Flow,
        t: float,
        properties: FlowProperties | None = None,
    ) -> None:
        self.surroundings, self.curve, self._flow, self._t = surroundings, curve, flow, t
        self.ends, self.region = surroundings.ends, surroundings.region
        self.properties = properties or self._properties()
        self.conditions = self._end_conditions() if mesh_of(curve).has_ends else []
        self.vertices = [
            Vertices(condition, np.array([[k]]), condition.site.point[None, None])
            for k, condition in enumerate(self.conditions)
        ]
        if mesh_of(curve).periodic:
            self.vertices = [
                Vertices(PeriodicPair(), np.array([[0, 1]]), curve.points[None, [0, -1]])
            ]
        #: For each end, as in `EndCondition`.
        self.tangents = tuple(each.tangent for each in self.conditions) or _NO_TANGENTS
        self.first_tangents = tuple(each.first_tangent for each in self.conditions) or _NO_TANGENTS
        self._loads = [
            (k, each.site.point - middle_of(curve), each.end.force)
            for k, each in enumerate(self.conditions)
            if isinstance(each.end, Free) and isinstance(each.end.force, tuple)
        ]

    def with_properties(self, properties: FlowProperties) -> "Boundary":
        """The same boundary under `properties` that have been measured."""
        return Boundary(self.surroundings, self.curve, self._flow, self._t, properties)

    @property
    def outward_tangents(self) -> Array:
        """The initial unit tangents that point out of the curve at its ends, where they matter."""
        tangents = [each.site.tangent for each in self.conditions] or np.zeros((2, 1))
        return np.asarray(np.array([[-1], [1]]) * tangents)

    @property
    def obstacles(self) -> Obstacles:
        """The walls other than the axis. An end may land only on a wall above which it starts."""
        ends = self.curve.points[[0, -1]] - self.region.origin
        return {
            wall: [
                not mesh_of(self.curve).has_ends
                or (own is not wall and bool(wall.heights(end) > 1e-9 * wall.size))
                for own, end in zip(self.surroundings.end_walls, ends, strict=True)
            ]
            for wall in self.surroundings.walls
            if not isinstance(wall, Axis)
        }

    @property
    def invariants(self) -> tuple[str, ...]:
        """Those of the flow's invariants that the ends leave true."""
        if not self.conditions:
            return self.properties.invariants
        passive = (Pinned, Sliding, Mirror, OnAxis, Free, *[Clamped] * self.properties.bends)
        holds = {
            self.region.measure.content_name: all(map(self._is_sealed, (0, 1))),
            "energy": all(
                type(each.end) in passive
                and not each.law.reads_time
                and (each.law.is_sealed or not each.law.has_flux)
                for each in self.conditions
            ),
        }
        return tuple(name for name in self.properties.invariants if holds.get(name))

    def add_boundary_terms(self, row: dict[str, float], ends: Array | None, origin: Array) -> None:
        """Add the walls and the loads to a row of diagnostics that holds the curve's integrals.

        `ends` are those of an open curve, measured from `origin`.
        """
        if (name := self.region.measure.content_name) in row and len(origin) == 2:
            content, energy = self.region.closure(ends, origin)
            row[name] = self.region.sign * (row[name] + content)
            row["energy"] += energy
        for k, start, load in self._loads:
            assert ends is not None
            row["energy"] -= float((ends[k] - start) @ load)

    def of_a_piece(self, piece: CutPiece, region: Region) -> Surroundings:
        """The surroundings of a piece of the curve, whose share of the material is `region`.

        An end that a cut has made on a wall continues the condition of an old end on that wall, or
        else gets the wall's own.
        """
        whole, mesh = self.surroundings, mesh_of(piece.curve)
        has_own_side = bool(whole.given_walls or whole.inside or mesh_of(self.curve).periodic)
        inside = side_name(region.side) if has_own_side else None
        bare = Surroundings(region, whole.walls, given_walls=whole.given_walls, inside=inside)
        if not mesh.has_ends:
            return replace(bare, ends=whole.ends if mesh.periodic else ())
        ends, walls, points = [], [], []
        for k, foot in enumerate(piece.feet):
            wall = foot.wall if foot else whole.end_walls[k]
            sources = [n for n in (k, 1 - k) if whole.end_walls[n] is wall]
            old = self.conditions[sources[0]] if sources else None
            end = old.end if old else cast(Wall, wall).condition
            if isinstance(end, Clamped) and end.tangent is None and old:
                end = replace(end, tangent=tuple(old.site.tangent))
            ends.append(_self_contained(end, wall, region.side))
            walls.append(wall)
            points.append(old.site.point if old else None)
        return replace(bare, ends=tuple(ends), end_walls=tuple(walls), points=tuple(points))

    def _properties(self) -> FlowProperties:
        properties = properties_of(self._flow, self.curve, self._t, self.region.side)
        if any(self.region.contacts):
            check_constraints_at_walls(self._flow)
        return properties

    def _end_conditions(self) -> list[EndCondition]:
        curve, around = self.curve, self.surroundings
        starts, tangents = curve.points[[0, -1]], tangents_at_ends(mesh_of(curve), curve.points)
        return [
            EndCondition(
                end,
                EndSite(
                    starts[k] if point is None else point,
                    tangents[k],
                    not k,
                    curve,
                    self._flow,
                    known_properties=self.properties,
                    wall=around.end_walls[k],
                    origin=self.region.origin,
                    start_time=self._t,
                ),
            )
            for k, (end, point) in enumerate(zip(self.ends, around.points, strict=True))
        ]

    def _is_sealed(self, k: int) -> bool:
        """Whether the content cannot change at the end `k`."""
        condition = self.conditions[k]
        if condition.law.has_flux:
            return condition.law.is_sealed and not condition.law.moves
        is_on_a_wall = bool(condition.site.wall and self.region.contacts[k])
        return is_on_a_wall and not condition.law.zero_fields


_NO_TANGENTS: tuple[Array | None, ...] = (None, None)


def with_ends_in_place(surroundings: Surroundings, curve: Curve, flow: Flow, t: float) -> Boundary:
    """The `Boundary` of `curve`, after its ends have been moved to where their conditions say."""
    for _ in range(4):  # This is Newton's method, on a curved wall.
        boundary = Boundary(surroundings, curve, flow, t)
        if not boundary.conditions:
            break
        gaps = np.array([each.gap for each in boundary.conditions])
        rounding = 1e-12 * curve.length + 1e-15 * np.abs(curve.points[[0, -1]]).max()
        if norms(gaps).max() <= rounding:
            break
        if norms(gaps).max() > NEAR * curve.length:
            far = boundary.conditions[norms(gaps).argmax()]
            raise InputError(
                f"{far.site.name} is at {far.site.start}, but its condition puts it near "
                f"{far.site.start + far.gap}. Start it there."
            )
        curve = _with_ends_moved(curve, gaps)
    return boundary


def _with_ends_moved(curve: Curve, moves: Array) -> Curve:
    """Move the ends, and a few nodes beside them: enough not to fold, and few to keep the shape."""
    along = np.cumsum([0, *norms(np.diff(curve.points, axis=0))])
    reach = np.maximum(_FOLLOWERS * norms(moves), 1e-13 * curve.length)
    shares = np.maximum(1 - np.column_stack((along, along[-1] - along)) / reach, 0) ** 3
    return carrying(computed_curve(mesh_of(curve), curve.points + shares @ moves), fields_of(curve))


def _self_contained(end: End, wall: Wall | None, side: float) -> End:
    """`end` with its wall and side stated, so that a piece's folder describes it in full."""
    if not isinstance(end, Sliding) or wall is None:
        return end
    if end.on or end.direction or isinstance(wall, Axis):
        return replace(end, inside=side_name(side))
    if isinstance(wall, StraightWall):
        return replace(end, direction=tuple(wall.direction), inside=side_name(side))
    return replace(end, on=wall.condition.on, inside=side_name(side))


def is_periodic(ends: Sequence[End]) -> bool:
    return any(isinstance(end, Periodic) for end in ends)
