"""The one rule by which the vertices of a network change.

A vanishing edge is *collapsed*, so that its two vertices become one. A vertex is then *split* in
the way that lowers the energy fastest, if any way does. Neighbours that switch, grains that vanish
and grooves that reach a wall all follow from this.

The edge at an end pulls on its vertex with the force F = γ τ + γ′ ν, where τ is its leaving tangent
and γ′ is the derivative of its tension by the angle. Suppose that some neighbouring ends, with the
total force F₁, move away from the others, with F₂, in the direction n. Both groups move equally
far, and a new edge joins them. For each unit of that edge's length, the energy falls by the
driving force (F₁ − F₂)·n / 2 − γ(n).

On a wall with the unit tangent t, two groups can also slide apart without a new edge. The driving
force is then (F₁ − F₂)·t / 2, plus the wetting energy that is gained. A group that leaves the wall
on a new edge has the driving force F₁·n − γ(n).
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_curves.geometry.mesh import Array
from fem_curves.geometry.walls import Wall, along
from fem_curves.topology.graph import NONE, Change, EventKind, kind_of_joining
from fem_curves.topology.surgery import SOLID, ImpossibleChange, Surgery, Vertex

#: The angles of the tangent at which the tension of an edge is sampled, and those tangents.
ANGLES = 2 * np.pi * np.arange(120) / 120
TANGENTS = np.column_stack((np.cos(ANGLES), np.sin(ANGLES)))

#: From the regions on an edge's left and right, and a place, to its tension at each of `ANGLES`.
type Tensions = Callable[[int, int, Array], Array]

# A split opens by this fraction of the vertex's blend length, times the relative driving force. The
# bending of the other edges then costs less energy than the split gains.
_OPENING = 0.25


class _Split(NamedTuple):
    """One way to split a vertex: the ends in `group` move off in the `direction`."""

    driving_force: float
    group: list[int]
    direction: Array
    #: The wall along which the group slides, or `NONE` if a new edge joins it to the rest.
    wall: int = NONE
    #: The share of the opening by which the other ends move back.
    share_of_others: float = 0.0


class VertexChanges:
    """Carries out the rule on a `surgery`, and lists its `changes`.

    Args:
        surgery: The network.
        tensions: The tension of any edge that exists or might.
        angles: The angle at which each end leaves its vertex.
        threshold: A vertex counts as stable if no driving force exceeds this fraction of the
            largest force of its edges.
    """

    def __init__(
        self, surgery: Surgery, tensions: Tensions, angles: Array, threshold: float
    ) -> None:
        self._surgery, self._tensions, self._threshold = surgery, tensions, threshold
        self._angles: list[float] = angles.tolist()
        self._walls, self._origin = surgery.graph.walls, surgery.graph.origin
        #: How many of the old vertices each vertex is made of.
        self._merged_counts: dict[Vertex, int] = {}
        #: The vertex into which each vertex that is gone was merged.
        self._successors: dict[Vertex, Vertex] = {}
        left, right = surgery.graph.regions.reshape(-1, 2).T
        self._has_inner_edges = set(left[left == right].tolist())
        self.changes: list[Change] = []

    def collapse(self, edges: Iterable[int], faces: Iterable[list[int]]) -> None:
        """Collapse the `edges`, and split the vertices that this makes.

        `faces` has the half-edges round each region that may vanish with them.

        Raises:
            ImpossibleChange: If the result cannot be represented.
        """
        surgery, due = self._surgery, list(edges)
        while due:
            merged = [self._contract(edge) for edge in due]
            due = sorted(
                {
                    end // 2
                    for vertex in map(self._successor, merged)
                    for end in vertex.ends
                    if self._would_fold(end // 2)
                }
            )
        emptied = set()
        for face in faces:
            if all(surgery.is_removed(k // 2) for k in face):
                emptied.add(vertex := self._successor(surgery.vertex(face[0])))
                region = surgery.regions[face[0]]
                self.changes.append(Change(EventKind.VANISH, vertex.place, (region,)))
        for vertex in [each for each in self._merged_counts if each not in self._successors]:
            place, regions = vertex.place, self._regions_at(vertex)
            kind = self._split(vertex)
            if vertex not in emptied or kind not in (None, EventKind.FLIP):
                self.changes.append(Change(kind or EventKind.COLLAPSE, place, regions))

    def split_if_unstable(self, end: int) -> None:
        """Split the junction of an `end`, unless it is stable or `collapse` has dealt with it."""
        if not self._surgery.is_removed(end // 2):
            vertex = self._surgery.vertex(end)
            place, regions = vertex.place, self._regions_at(vertex)
            if vertex not in self._merged_counts and (kind := self._split(vertex)):
                kind = EventKind.SPLIT if kind == EventKind.FLIP else kind
                self.changes.append(Change(kind, place, regions))

    def turn_the_corner(self, end: int, wall: int) -> None:
        """Carry on with an `end` that has slid along its own wall into another `wall`."""
        vertex = self._surgery.vertex(end)
        own, regions = min(vertex.walls), self._regions_at(vertex)
        vertex.walls.add(wall)
        vertex.place = place = self._on_walls(vertex.place, vertex.walls)
        self._split(vertex)
        if own in self._surgery.vertex(end).walls:
            raise ImpossibleChange("an end would stay in the corner of two walls", place)
        self.changes.append(Change(EventKind.CORNER, place, regions))

    def _contract(self, edge: int) -> Vertex:
        """Remove an edge, and merge the vertex of its last end into that of its first."""
        surgery, first, last = self._surgery, 2 * edge, 2 * edge + 1
        kept, gone = surgery.vertex(first), surgery.vertex(last)
        if kept.is_pinned or gone.is_pinned:
            pin = kept if kept.is_pinned else gone
            raise ImpossibleChange("a junction would have to stay on a pinned end", pin.place)
        count = self._merged_counts.setdefault(kept, 1)
        if gone is not kept:
            shift = surgery.offsets[last] - surgery.offsets[first]
            for end in gone.ends:
                surgery.offsets[end] = surgery.offsets[end] - shift
            self._merged_counts[kept] = total = count + self._merged_counts.get(gone, 1)
            mean = kept.place + (gone.place + shift - kept.place) * (1 - count / total)
            kept.walls |= gone.walls
            kept.place, kept.blend_length = (
                self._on_walls(mean, kept.walls),
                max(kept.blend_length, gone.blend_length),
            )
            kept.ring = _after(kept.ring, first) + _after(gone.ring, last)
            self._successors[gone] = surgery.register_vertex(kept)
        surgery.remove(edge)
        ring = kept.ring  # The solid behind two ends on a wall is one, once nothing lies between.
        kept.ring = [k for n, k in enumerate(ring) if k != SOLID or ring[n - 1] != SOLID]
        kept.ring = kept.ring or ring[:1]
        return kept

    def _successor(self, vertex: Vertex) -> Vertex:
        while vertex in self._successors:
            vertex = self._successors[vertex]
        return vertex

    def _would_fold(self, edge: int) -> bool:
        """Whether the moves of an edge's vertices would leave little of it, or turn it round."""
        arc = self._surgery.arc(edge)
        chord = arc.points[-1] - arc.points[0]
        new = self._surgery.place_of(2 * edge + 1) - self._surgery.place_of(2 * edge)
        is_straight = chord @ chord > arc.length**2 / 2
        return bool(is_straight and new @ chord < chord @ chord / 4)

    def _on_walls(self, point: Array, walls: set[int]) -> Array:
        """The nearest point on one wall, or the corner of two."""
        x = point - self._origin
        for _ in range(4 * bool(walls)):
            heights, ups = zip(*(self._walls[k].level(x) for k in walls), strict=True)
            move, _, rank, _ = np.linalg.lstsq(np.array(ups), np.array(heights), rcond=1e-6)
            if rank < len(walls):
                raise ImpossibleChange("two walls would meet without a corner", point)
            x = x - move
        return self._origin + x if walls else point

    def _regions_at(self, vertex: Vertex) -> tuple[int, ...]:
        regions = self._surgery.regions
        return tuple(dict.fromkeys(regions[k] for end in vertex.ends for k in (end ^ 1, end)))

    def _split(self, vertex: Vertex) -> EventKind | None:
        """Split `vertex` until all its parts are stable. Return the kind of the first split."""
        ends = vertex.ends
        if not ends or len(ends) + 2 * len(vertex.walls) < 4:
            return None
        if vertex.ring.count(SOLID) > 1:
            raise ImpossibleChange("a junction would touch walls on two sides", vertex.place)
        forces = np.array([self._force(end, vertex.place) for end in ends])
        candidates = self._splits_on_walls if vertex.walls else self._splits_of_a_junction
        best = max(candidates(vertex, forces), key=lambda split: split.driving_force)
        relative_force = best.driving_force / np.hypot(*forces.T).max()
        if relative_force < self._threshold:
            if vertex.walls:
                raise ImpossibleChange("a junction would have to stay on a wall", vertex.place)
            return None
        shortest = min(self._least_length_of(end // 2) for end in ends)
        opening = _OPENING * min(relative_force * vertex.blend_length, shortest)
        moved, kind = self._open(vertex, best, opening)
        for part in (vertex, moved):
            self._merged_counts.setdefault(part, 1)
            self._split(part)
        return kind

    def _least_length_of(self, edge: int) -> float:
        """How long an edge will be, at least, once its ends have moved."""
        arc, place_of = self._surgery.arc(edge), self._surgery.place_of
        chord = np.hypot(*(arc.points[-1] - arc.points[0]))
        return float(arc.length - chord + np.hypot(*(place_of(2 * edge + 1) - place_of(2 * edge))))

    def _force(self, end: int, place: Array) -> Array:
        regions, first, angle = self._surgery.regions, end & ~1, self._angles[end]
        tensions = self._tensions(regions[first], regions[first + 1], place)
        return end_force(tensions, end, angle)

    def _splits_of_a_junction(self, vertex: Vertex, forces: Array) -> Iterator[_Split]:
        """Any two or more neighbouring ends may move off, if they leave two or more behind."""
        ends, count = vertex.ends, len(forces)
        for start in range(1, count - 1):  # The first end is always among the others.
            for stop in range(start + 2, min(count, start + count - 2) + 1):
                pull = forces[start:stop].sum(axis=0) - forces.sum(axis=0) / 2
                yield self._new_edge(vertex, ends[start:stop], pull)._replace(share_of_others=0.5)

    def _splits_on_walls(self, vertex: Vertex, forces: Array) -> Iterator[_Split]:
        """A group of ends may slide along a wall, or leave it on a new edge."""
        ends, regions, x = vertex.ends, self._surgery.regions, vertex.place - self._origin
        ahead, behind = min(vertex.walls), max(vertex.walls)
        ups = {k: self._walls[k].level(x)[1] for k in vertex.walls}
        if along(ups[ahead]) @ ups[behind] < 0:
            ahead, behind = behind, ahead
        beside = [regions[ends[0] ^ 1], *(regions[end] for end in ends)]
        forwards, backwards = along(ups[ahead]), -along(ups[behind])
        gains = [
            [_wetting(self._walls[k], x, region) for region in beside] for k in (ahead, behind)
        ]
        for n in range(len(ends) + 1):  # The region `beside[n]` comes to wet the wall.
            front = float(forces[:n].sum(axis=0) @ forwards) + gains[0][n] - gains[0][0]
            back = float(forces[n:].sum(axis=0) @ backwards) + gains[1][n] - gains[1][-1]
            if ahead == behind:
                if 0 < n < len(ends):
                    yield _Split((front + back) / 2, ends[:n], forwards, ahead, share_of_others=0.5)
                continue
            if n > 0:
                yield _Split(front, ends[:n], forwards, ahead)
            if n < len(ends):
                yield _Split(back, ends[n:], backwards, behind)
        for start in range(len(ends) - 1):
            for stop in range(start + 2, len(ends) + 1):
                pull = forces[start:stop].sum(axis=0)
                yield self._new_edge(vertex, ends[start:stop], pull, ups.values())

    def _new_edge(
        self, vertex: Vertex, group: list[int], pull: Array, ups: Iterable[Array] = ()
    ) -> _Split:
        """The best direction for a new edge that leads to `group`, away from walls with `ups`."""
        sides = self._sides_of_new_edge(vertex, group)
        driving_forces = TANGENTS @ pull - (self._tensions(*sides, vertex.place) if sides else 0)
        for up in ups:
            driving_forces[TANGENTS @ up < np.sin(ANGLES[1]) / 2] = -np.inf
        k = int(driving_forces.argmax())
        before, best, after = driving_forces.take([k - 1, k, k + 1], mode="wrap")
        turn = 0.0
        if np.isfinite(before + after) and before + after < 2 * best:  # The top of a parabola.
            turn = (after - before) / (2 * (2 * best - before - after))
            best += turn * (after - before) / 4
        angle = ANGLES[1] * (k + turn)
        return _Split(float(best), group, np.array([np.cos(angle), np.sin(angle)]))

    def _sides_of_new_edge(self, vertex: Vertex, group: list[int]) -> tuple[int, int] | None:
        """The regions left and right of an edge to `group`, or None if none is needed there.

        No edge is needed between two parts of one region, unless it has such edges already.
        """
        regions = self._surgery.regions
        left, right = regions[group[-1]], regions[group[0] ^ 1]
        return (left, right) if left != right or left in self._has_inner_edges else None

    def _open(self, vertex: Vertex, split: _Split, opening: float) -> tuple[Vertex, EventKind]:
        """Move the group of `split` to a new vertex, and return that and the kind of change."""
        surgery, group, move = self._surgery, split.group, opening * split.direction
        sides = self._sides_of_new_edge(vertex, group) if split.wall == NONE else None
        cells = min(surgery.cells_of(end // 2) for end in vertex.ends)
        moved = replace(vertex, ring=list(group), walls={split.wall} - {NONE})
        moved.place = self._on_walls(vertex.place + (1 - split.share_of_others) * move, moved.walls)
        vertex.place = self._on_walls(vertex.place - split.share_of_others * move, vertex.walls)
        rest = _after(vertex.ring, group[-1])[: len(vertex.ring) - len(group)]
        vertex.ring, kind = rest, kind_of_joining(surgery.regions[group[-1]])
        if split.wall != NONE:
            moved.ring.append(SOLID)
            kind = EventKind.SEPARATION if split.share_of_others else EventKind.FLIP
        elif sides:
            first, angle = (
                surgery.add_line(*sides, cells),
                float(np.arctan2(*split.direction[::-1])),
            )
            vertex.ring, moved.ring, kind = [first, *rest], [*group, first + 1], EventKind.FLIP
            self._angles += [angle, angle + np.pi]
        surgery.register_vertex(vertex)
        return surgery.register_vertex(moved), kind


def end_force(tensions: Array, end: int, angle: float) -> Array:
    """The pull F on an `end` that leaves at `angle`, for its edge's `tensions` at `ANGLES`."""
    nearby = angle + np.pi * (end % 2) + ANGLES[1] * np.array([-1, 0, 1])
    before, tension, after = np.interp(nearby, ANGLES, tensions, period=2 * np.pi)
    cos, sin, torque = np.cos(angle), np.sin(angle), (after - before) / (2 * np.sin(ANGLES[1]))
    return np.array([tension * cos - torque * sin, tension * sin + torque * cos])


def _after(ring: list[int], end: int) -> list[int]:
    """The rest of a `ring`, starting after `end`."""
    k = ring.index(end)
    return ring[k + 1 :] + ring[:k]


def _wetting(wall: Wall, point: Array, region: int) -> float:
    """The energy that `region` gains for each unit of length over which it wets `wall`."""
    return 0.0 if region == NONE else wall.wetting_at(point)
