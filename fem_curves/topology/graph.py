"""`Graph`, which says how the edges of a network are joined, and the events that change it."""

from dataclasses import dataclass, field
from enum import StrEnum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_curves.geometry.mesh import Array, Indices
from fem_curves.geometry.walls import Wall

# --------------------------------------------------------------------------------------------------
# `Graph`, which says how the edges of a network are joined, and which regions they separate.
#
# It is a half-edge structure, held in arrays. Edge e has the two *ends* 2e and 2e + 1, at which it
# starts and stops. The *half-edge* with the same number as an end leaves that end, and runs along
# the edge with one region on its left. So half-edge 2e is the edge itself, and 2e + 1 is the edge
# in reverse. For an end or a half-edge k, `k // 2` is its edge, and `k ^ 1` is that edge's other
# one.

#: A region's name. None stands for the outside.
type Name = int | str | None
#: The index that stands for the outside among regions, and for no wall among walls.
NONE = -1
#: The prefixes of the diagnostics that belong to one region.
AREA, SIDES = "area.", "sides."


@dataclass(frozen=True, eq=False)
class Graph:
    """The topology of a network, with the places that its vertices had when it was made."""

    #: For each end, its vertex.
    vertices: Indices
    #: For each end, how many periods it lies from its vertex's place, in each direction.
    images: Indices
    #: For each end, the angle at which its half-edge leaves.
    angles: Array
    #: For each end, a number that rises anticlockwise round its vertex.
    ranks: Indices
    #: For each half-edge, the region on its left, as an index into `names`, or `NONE`.
    regions: Indices
    names: tuple[int | str, ...]
    places: Array
    #: The period in each direction, or 0 where the network is not periodic.
    period: Array
    #: A named region that surrounds the whole network, and so has no area, or `NONE`.
    unbounded: int = NONE
    #: The walls, whose points count from `origin`, and for each vertex its wall or `NONE`.
    walls: tuple[Wall, ...] = ()
    origin: Array = field(default_factory=lambda: np.zeros(2))
    vertex_walls: Indices | None = None
    #: Two opposite corners of the image from which the network was read, or else no points.
    image_corners: Array = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def edges(self) -> int:
        return len(self.vertices) // 2

    @cached_property
    def valences(self) -> Indices:
        """For each end, the number of ends at its vertex: 1 for a free end, 2 for a loop's seam."""
        return np.bincount(self.vertices)[self.vertices]

    @cached_property
    def is_loop(self) -> np.typing.NDArray[np.bool_]:
        """For each edge, whether it has no junction and no free end, but joins up with itself."""
        return np.asarray(self.valences[::2] == 2)

    @cached_property
    def is_closed(self) -> np.typing.NDArray[np.bool_]:
        """For each edge, whether it is a loop that does not go round the period."""
        return np.asarray(self.is_loop & (self.images[::2] == self.images[1::2]).all(axis=1))

    @cached_property
    def end_places(self) -> Array:
        return np.asarray(self.places[self.vertices] + self.images * self.period)

    @cached_property
    def end_walls(self) -> Indices:
        """For each end, the index of the wall that it slides on, or `NONE`."""
        if self.vertex_walls is None:
            return np.full(len(self.vertices), NONE)
        return self.vertex_walls[self.vertices]

    @cached_property
    def round_the_vertices(self) -> Indices:
        """All ends, sorted by their vertex, and anticlockwise within each."""
        return np.lexsort((self.ranks, self.vertices))

    @cached_property
    def clockwise_neighbours(self) -> Indices:
        """For each end, the next end clockwise round its vertex."""
        order = self.round_the_vertices
        is_first = np.diff(self.vertices[order], prepend=-1) != 0
        before = np.arange(len(order)) - 1 + is_first * self.valences[order]
        neighbours = np.empty_like(order)
        neighbours[order] = order[before]
        return neighbours

    @cached_property
    def first_ends(self) -> Indices:
        """One end of each vertex."""
        return self.round_the_vertices[self._ring_starts[:-1]]

    def ends_of_vertices_with(self, valence: int) -> Indices:
        """The ends of every vertex that has so many, as (vertices, valence), anticlockwise."""
        order = self.round_the_vertices
        return np.reshape(order[self.valences[order] == valence], (-1, valence))

    def ends_at(self, vertex: int) -> list[int]:
        """The ends at a vertex, anticlockwise."""
        start, stop = self._ring_starts[vertex : vertex + 2]
        ends: list[int] = self.round_the_vertices[start:stop].tolist()
        return ends

    @cached_property
    def _ring_starts(self) -> Indices:
        return np.append(0, np.cumsum(np.bincount(self.vertices)))

    def whole_periods(self, vectors: Array) -> Array:
        """The nearest multiples of the period, which are 0 in a direction that has none."""
        return np.asarray(self.period * np.rint(vectors / np.where(self.period, self.period, 1)))

    def name_of(self, region: int) -> Name:
        return None if region == NONE else self.names[region]

    def sides_of(self, edge: int) -> tuple[Name, Name]:
        """The names of the regions on the left and on the right of an edge."""
        return self.name_of(self.regions[2 * edge]), self.name_of(self.regions[2 * edge + 1])

    @cached_property
    def orientations(self) -> Array:
        """For each edge, +1 if its normal points to its right, and −1 if to its left.

        The normal points to the right, unless that is into a region from the outside.
        """
        return np.where((self.regions[::2] == NONE) & (self.regions[1::2] != NONE), -1.0, 1.0)

    @cached_property
    def present(self) -> Indices:
        """The named regions that still have an edge."""
        return np.unique(self.regions[self.regions != NONE])

    def is_like(self, other: "Graph") -> bool:
        """Whether the two have the same edges, joined in the same way."""
        return other is self or all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("vertices", "regions", "places")
        )

    @cached_property
    def side_counts(self) -> Indices:
        """The number of sides of each named region. A loop has no corner, and counts as none."""
        counted = self.regions[(self.regions != NONE) & (self.valences != 2)]
        return np.bincount(counted, minlength=len(self.names))


# --------------------------------------------------------------------------------------------------
# The changes of topology that the run of a network records.


class EventKind(StrEnum):
    """What changed in a network. Each member equals its name in lower case, as a string.

    Attributes:
        FLIP: An edge vanished and another grew in its place, so that neighbours switched.
        VANISH: A region, or one part of it, shrank to a point.
        COLLAPSE: An edge vanished, and left a stable junction of four or more edges.
        SPLIT: A junction of four or more edges was or became unstable, and split.
        SEPARATION: An edge shrank onto a wall, and the regions on its two sides came apart.
        CORNER: An end slid into the corner between two walls, and went on along the other wall.
        WALL_CONTACT: An edge touched a wall, and was cut there.
        MERGE: Two parts of one named region touched, and became one.
        PINCH_OFF: A neck closed, so that the outside on its two sides became one.
    """

    FLIP = auto()
    VANISH = auto()
    COLLAPSE = auto()
    SPLIT = auto()
    SEPARATION = auto()
    CORNER = auto()
    WALL_CONTACT = auto()
    MERGE = auto()
    PINCH_OFF = auto()


class NetworkEvent(NamedTuple):
    """A change of a network's topology.

    Attributes:
        t: Its time.
        kind: An `EventKind`, or the `Cause` of the ending if the run could not go on.
        place: Its coordinates.
        regions: The region that vanished, or else the regions that met at the place.
    """

    t: float
    kind: StrEnum
    place: Array
    regions: tuple[Name, ...] = ()


class Change(NamedTuple):
    """An event as surgery knows it: without a time, and with the indices of its regions."""

    kind: EventKind
    place: Array
    regions: tuple[int, ...]


def kind_of_joining(region: int) -> EventKind:
    """The kind of event in which two parts of `region` become one."""
    return EventKind.MERGE if region >= 0 else EventKind.PINCH_OFF
