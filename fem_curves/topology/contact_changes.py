"""Cuts the edges of a network where they touch each other or a wall.

Two *strands* meet at a contact, and squeeze a *neck* out from between them. If they have the same
region on their far sides, they are cut and joined across, so that the two parts of that region
merge and the neck pinches off. A wall can take the place of the second strand. The cusps on either
side of the contact are trimmed and capped as for a single curve: see `topology/necks.py`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_curves.geometry.curve import computed_curve
from fem_curves.geometry.measures import cell_lengths, cross, norms
from fem_curves.geometry.mesh import Array
from fem_curves.topology.crossings import Contact
from fem_curves.topology.graph import NONE, Change, EventKind, kind_of_joining
from fem_curves.topology.necks import ArclengthCurve, NeckTrimmer, cusp_cosine, neck_scales
from fem_curves.topology.surgery import SOLID, Arc, ImpossibleChange, Surgery, polyline_arc

#: The two sides of a contact: backwards and forwards along its first strand.
_SIDES = -1, 1
#: Why a network cannot use a wall whose function is zero on several separate curves.
SEPARATE_PARTS = "that wall has separate parts, which must each be listed as a wall of its own"


class _Strand(NamedTuple):
    """An edge near a contact at the arclength `s`, followed in the `direction` +1 or −1."""

    edge: int
    line: ArclengthCurve
    s: float
    direction: int

    def at(self, u: Array) -> Array:
        return np.asarray(self.line.origin + self.line.at(self.s + self.direction * u))

    def room(self, side: int) -> float:
        """How far the strand can be followed to one side."""
        if self.line.mesh.periodic:
            return self.line.length / 2
        return self.line.length - self.s if side == self.direction else self.s

    def end(self, side: int) -> int:
        """The end of its edge that lies to one side."""
        return 2 * self.edge + (side == self.direction)


class ContactCut:
    """The cut at one `contact`, for the tolerance `tol` and the regions' thickness `size`.

    On a fixed mesh, a cap is at least as wide as the cells.
    """

    def __init__(
        self, surgery: Surgery, contact: Contact, tol: float, size: float, is_adaptive: bool
    ) -> None:
        self._surgery, self._contact = surgery, contact
        lines = {edge: self._line_of(edge) for edge, _ in contact.points}
        self._strands = [
            _Strand(edge, lines[edge], lines[edge].arclength_at(rho), 1)
            for edge, rho in contact.points
        ]
        width, contact_gap, least_area = neck_scales(tol, size)
        if not is_adaptive:
            arcs = map(surgery.arc, lines)
            width = max(width, *(cell_lengths(arc.mesh, arc.points).mean() for arc in arcs))
        self._origin, self._negligible_area = self._strands[0].line.origin, tol * size**2
        self._trimmer = NeckTrimmer(self._strands[0].line, width, contact_gap, least_area)

    def carry_out(self) -> Change:
        """Cut the edges, and return what has changed.

        Raises:
            ImpossibleChange: If the contact is of no kind that a network can go on from.
        """
        return self._cut_a_neck() if self._contact.wall == NONE else self._cut_at_a_wall()

    def _cut_a_neck(self) -> Change:
        regions, (one, other) = self._surgery.regions, self._strands
        left, right = regions[2 * one.edge], regions[2 * one.edge + 1]
        if left == right or {left, right} != {regions[2 * other.edge + k] for k in (0, 1)}:
            raise self._impossible("they do not separate the same two regions")
        # The neck is on the same side of both edges, so they run opposite ways along it.
        other = other._replace(direction=-1 if regions[2 * other.edge] == left else 1)
        shift = self._surgery.graph.whole_periods((one.at(np.zeros(1)) - other.at(np.zeros(1)))[0])
        rooms = {side: min(one.room(side), other.room(side)) for side in _SIDES}
        may_vanish = {
            side: all(self._is_on_a_wall(k, side) for k in (one, other)) for side in _SIDES
        }
        if one.edge == other.edge:  # Between the two strands, the edge makes a loop.
            between = other.s - one.s
            inner, is_loop = int(np.sign(between)), one.line.mesh.periodic
            rooms[inner], may_vanish[inner] = abs(between) / 2, not shift.any()
            if is_loop:
                rooms[-inner] = (one.line.length - abs(between)) / 2
                may_vanish[-inner] = np.allclose(
                    shift, -inner * one.line.period, 1e-6, 1e-9 * abs(between)
                )
        trims, caps = self._trimmed(one, lambda u: other.at(u) + shift, rooms, may_vanish)
        stubs = self._cut_out([one, other], trims, caps)
        for side, corners in caps.items():
            self._add_cap(stubs[0][side], corners, stubs[1][side])
        if not caps:
            return Change(EventKind.VANISH, self._contact.place, (left, right))
        side = max(caps, key=rooms.__getitem__)
        a, b = one.at(np.array([0.99, 1]) * trims[side])
        across, forwards = other.at(np.array([trims[side]]))[0] + shift - b, side * (b - a)
        is_neck_left = cross(forwards, across) > 0
        kind = kind_of_joining(right if is_neck_left else left)
        return Change(kind, self._contact.place, (left, right))

    def _cut_at_a_wall(self) -> Change:
        surgery, (strand,), number = self._surgery, self._strands, self._contact.wall
        wall, origin = surgery.graph.walls[number], surgery.graph.origin
        if wall.branch_through(self._contact.place - origin) is not wall:
            raise self._impossible(SEPARATE_PARTS)
        rooms = {side: strand.room(side) for side in _SIDES}
        may_vanish = {side: self._is_on_a_wall(strand, side, number) for side in _SIDES}
        left, right = surgery.regions[2 * strand.edge : 2 * strand.edge + 2]
        chord = strand.at(self._trimmer.width * np.array([-0.1, 0.1])) - origin
        cosine = cusp_cosine(wall, chord, int(left != NONE) - int(right != NONE))
        trims, caps = self._trimmed(
            strand, lambda u: origin + wall.feet(strand.at(u) - origin), rooms, may_vanish, cosine
        )
        (stubs,) = self._cut_out([strand], trims, caps)
        for side, corners in caps.items():
            start = strand.at(np.array([trims[side]]))[0]
            upright = origin + self._trimmer.stood_on(wall, start - origin, corners - origin)
            foot = surgery.vertex(self._add_cap(stubs[side], upright, None))
            foot.walls, foot.ring = {number}, [*foot.ring, SOLID]
        return Change(EventKind.WALL_CONTACT, self._contact.place, (left, right))

    def _trimmed(
        self,
        strand: _Strand,
        opposite: Callable[[Array], Array],
        rooms: dict[int, float],
        may_vanish: dict[int, bool],
        cosine: float = -1.0,
    ) -> tuple[dict[int, float], dict[int, Array]]:
        """For each side, how far it is trimmed, and the corners of its cap unless it has gone."""
        keep, origin = tuple(side for side in _SIDES if not may_vanish[side]), self._origin
        trims, caps, _, area = self._trimmer.trimmed(
            lambda u: (strand.at(u) - origin, opposite(u) - origin), rooms, keep, cosine=cosine
        )
        if any(side not in caps or rooms[side] < self._trimmer.width for side in keep):
            raise self._impossible("the contact is at a junction or at a pinned end")
        if not caps and area > self._negligible_area:
            raise self._impossible("what lies between is too thin to be cut at this tolerance")
        return trims, {side: origin + corners for side, corners in caps.items()}

    def _cut_out(
        self, strands: list[_Strand], trims: dict[int, float], caps: dict[int, Array]
    ) -> list[dict[int, int]]:
        """Replace the strands' edges by what is left of them. Return each strand's new ends."""
        surgery, stubs = self._surgery, [dict[int, int]() for _ in strands]
        for edge, line in {strand.edge: strand.line for strand in strands}.items():
            # Each cut point is its arclength, its strand and its side. They alternate in ending
            # and in beginning a stretch that remains.
            cuts = [
                (strand.s + strand.direction * trims[side], n, side)
                for n, strand in sorted(enumerate(strands), key=lambda pair: pair[1].s)
                if strand.edge == edge
                for side in _SIDES[:: strand.direction]
            ]
            if line.mesh.periodic:
                cuts = [*cuts[1:], (cuts[0][0] + line.length, *cuts[0][1:])]
            else:
                cuts = [(0.0, NONE, 0), *cuts, (line.length, NONE, 1)]
            for pair in zip(cuts[::2], cuts[1::2], strict=True):
                if any(n != NONE and side not in caps for _, n, side in pair):
                    continue
                part = self._part(edge, line, pair[0][0], pair[1][0])
                first = surgery.add_arc(part, self._trimmer.width)
                for end, (_, n, side) in enumerate(pair, start=first):
                    if n == NONE:
                        surgery.replace_end(2 * edge + side, end)
                    else:
                        stubs[n][side] = end
            surgery.remove(edge)
        return stubs

    def _add_cap(self, stub: int, corners: Array, other_stub: int | None) -> int:
        """Add straight cells from the end `stub` through `corners`, and return their far end.

        They run in the direction of the stub's edge, so that its normal keeps its side.
        """
        surgery, periods = self._surgery, self._surgery.graph.whole_periods
        points = [surgery.place_of(stub), *corners]
        if other_stub is not None:
            points.append(surgery.place_of(other_stub))
            points[-1] = points[-1] + periods(corners[-1] - points[-1])
        points[0] = points[0] + periods(corners[0] - points[0])
        path = np.array(points)
        is_new = np.append(True, norms(np.diff(path, axis=0)) > 1e-6 * self._trimmer.width)
        sides = surgery.regions[stub ^ 1], surgery.regions[stub]
        cap = polyline_arc(path[is_new], surgery.mesh.degree, *sides)
        is_reversed = stub % 2 == 0
        first = surgery.add_arc(cap.reversed() if is_reversed else cap, self._trimmer.width)
        near = first + is_reversed
        surgery.attach(near, surgery.vertex(stub), 0)
        if other_stub is not None:
            surgery.attach(near ^ 1, surgery.vertex(other_stub), 0)
        return near ^ 1

    def _part(self, edge: int, line: ArclengthCurve, start: float, stop: float) -> Arc:
        if stop <= start:
            raise self._impossible("the contact is at a junction or at a pinned end")
        (widths, cells), arc = line.cells(start, stop), self._surgery.arc(edge)
        ends = np.cumsum([0, *widths])
        points = line.origin + np.vstack((cells[:, :-1].reshape(-1, 2), cells[-1, -1]))
        mesh = replace(arc.mesh, cell_ends=ends / ends[-1], periodic=False)
        return arc._replace(mesh=mesh, points=points)

    def _line_of(self, edge: int) -> ArclengthCurve:
        arc = self._surgery.arc(edge)
        return ArclengthCurve(computed_curve(arc.mesh, arc.points))

    def _is_on_a_wall(self, strand: _Strand, side: int, wall: int | None = None) -> bool:
        """Whether the strand's end on this side is on `wall`, or by default on any."""
        own = self._surgery.graph.end_walls[strand.end(side)]
        return bool(own != NONE and wall in (None, own))

    def _impossible(self, reason: str) -> ImpossibleChange:
        return ImpossibleChange(reason, self._contact.place)
