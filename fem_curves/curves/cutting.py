"""Cuts a plane curve at its necks, where it touches itself or a wall.

`necks.py` closes each side of a neck by a cap. The pieces are then found by following the curve
from each cap to the next.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem_curves.curves.arclength import ArclengthCurve
from fem_curves.curves.contact import Obstacles, local_minima
from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cross, norms
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.necks import NeckTrimmer, cusp_cosine, neck_scales
from fem_curves.curves.profiles import ends_on_the_axis
from fem_curves.curves.region import Region
from fem_curves.curves.walls import Axis, Wall


class Foot(NamedTuple):
    """The wall on which a cut has made a new end, and the point of that wall where it was cut."""

    wall: Wall
    cut: Array
    #: Roughly the signed arclength of the wall from `cut` to the end. On a closed wall, this says
    #: which way round the end lies.
    distance: float = 0.0


class CutPiece(NamedTuple):
    curve: Curve
    #: For the first end and the last, its `Foot`, or None if the piece has no new end there.
    feet: tuple[Foot | None, Foot | None]


class Cut(NamedTuple):
    pieces: list[CutPiece]
    #: Where the curve came apart. Losing the end of a cusp does not count.
    places: list[Array]


class _Cap(NamedTuple):
    """Straight edges that leave the curve at one arclength, and join it at another.

    None stands for an end of the piece, which is on a wall if the cap has a `foot`.
    """

    leaves: float | None
    corners: Array
    joins: float | None
    foot: Foot | None = None


def cut(
    curve: Curve,
    region: Region,
    obstacles: Obstacles,
    tol: float,
    size: float,
    sheds: bool = True,
    neck: tuple[Axis, float] | None = None,
) -> Cut:
    """Cut `curve` wherever it touches itself or one of the `obstacles`.

    Args:
        curve: The curve at the moment of contact.
        region: The material that it bounds.
        obstacles: The walls at which it may be cut.
        tol: The tolerance of the mesh.
        size: The thickness to which the tolerance is relative.
        sheds: Whether a tiny part is merged into the cusp that shed it, as after an earlier cut.
        neck: For a profile that has pinched off, the axis and the radius of its narrowest neck.
    """
    line, shift = ArclengthCurve(curve), curve.points[0] - region.origin
    width, contact_gap, least_area = neck_scales(tol, size)
    width = max(width, 3 * neck[1]) if neck else width
    least_area = min(least_area, 0.1 * _section(curve, region, size))
    trimmer = NeckTrimmer(line, width, contact_gap, least_area if sheds else 0.0)
    cutter = _Cutter(line, region, trimmer)
    first_end, last_end = region.contacts
    ends_may_meet = bool(first_end and last_end and first_end.wall is last_end.wall)
    for first, second in line.contacts(contact_gap, apart=2 * width):
        cutter.cut_neck(first, second, ends_may_meet)
    searches = [(wall, can_land, contact_gap) for wall, can_land in obstacles.items()]
    if neck:
        searches.append((neck[0], [not is_on for is_on in ends_on_the_axis(curve)], 1.5 * neck[1]))
    for wall, can_land, height in searches:
        heights = wall.heights(line.points + shift)
        for k in local_minima(heights, can_land):
            if heights[k] < height:
                cutter.cut_at_wall(line.along[k], wall)
    return Cut(cutter.pieces(), [curve.points[0] + place for place in cutter.places])


def _section(curve: Curve, region: Region, size: float) -> float:
    """The material's area in the curve's plane, or that of a band of width `size` if it is open."""
    if not region.is_enclosed:
        return size * curve.length
    return abs(region.content(curve)) / float(region.measure.weight(curve.points.mean(axis=0)))


class _Cutter:
    """Collects the caps of all cuts of `line`, which bounds `region`."""

    def __init__(self, line: ArclengthCurve, region: Region, trimmer: NeckTrimmer) -> None:
        self._line, self._has_ends = line, line.mesh.has_ends
        #: What takes the line's points to those of the walls.
        self._shift = line.origin - region.origin
        self._end_walls = [contact and contact.wall for contact in region.contacts]
        self._trimmer, self._material_side = trimmer, region.side
        self._caps: list[_Cap] = []
        #: Where the curve has come apart.
        self.places: list[Array] = []
        self._removed: list[tuple[float, float]] = []

    def cut_neck(self, first: float, second: float, ends_may_meet: bool) -> None:
        """Cut where the arclengths `first` and `second` touch.

        The part outside them is dropped if it is tiny, but only if the curve's ends may meet.
        """
        line = self._line
        if self._is_removed(first) or self._is_removed(second):
            return
        outside = (line.length - second + first) / 2
        if self._has_ends:
            outside = min(first, line.length - second)
        rooms = {-1: outside, 1: (second - first) / 2}

        def strands(u: Array) -> tuple[Array, Array]:
            return line.at(first + u), line.at(second - u)

        keep = () if line.mesh.closed or ends_may_meet else (-1,)
        trims, caps, middle, _ = self._trimmer.trimmed(strands, rooms, keep)
        stretches = [(first + trims[-1], first + trims[1]), (second - trims[1], second - trims[-1])]
        if self._has_ends and -1 not in caps:  # Nothing is left on the wall.
            stretches += [(-1.0, first), (second, line.length + 1)]
        if not self._remove(stretches, middle):
            return
        for side, corners in caps.items():
            one, other = first + trims[side], second - trims[side]
            self._caps.append(
                _Cap(one, corners, other) if side < 0 else _Cap(other, corners[::-1], one)
            )

    def cut_at_wall(self, place: float, wall: Wall) -> None:
        """Cut where the curve touches `wall` at the arclength `place`."""
        line, shift = self._line, self._shift
        if self._is_removed(place):
            return
        rooms = {-1: place, 1: line.length - place}
        if not self._has_ends:
            rooms = dict.fromkeys(rooms, line.length / 2)
        point = line.at(np.array([place]))[0]
        foot = Foot(wall.branch_through(point + shift), wall.feet(point + shift))

        def strands(u: Array) -> tuple[Array, Array]:
            film = line.at(place + u)
            return film, wall.feet(film + shift) - shift

        chord = line.at(place + self._trimmer.width * np.array([-0.1, 0.1])) + shift
        trimmed = partial(
            self._trimmer.trimmed,
            strands,
            is_a_thread=isinstance(wall, Axis),
            cosine=cusp_cosine(wall, chord, self._material_side),
        )
        trims, caps, middle, _ = trimmed(rooms)
        if len(caps) == 1 and not self._has_ends:
            # The two sides are halves of one piece, and so stay or go together.
            trims, caps, middle, _ = trimmed(dict.fromkeys(rooms, line.length))
        # A side of which nothing is left loses its end too, whatever the rounding.
        start, end = (place + trims[k] + k * line.length * (k not in caps) for k in (-1, 1))
        # It also counts as a split if an end has come off another wall, or off its pin.
        lost = [k for k, side in enumerate((-1, 1)) if side not in caps] if self._has_ends else []
        if len(lost) == 1 and self._end_walls[lost[0]] is not foot.wall:
            middle = foot.cut - shift if isinstance(wall, Axis) else point
        if not self._remove([(start, end)], middle):
            return
        for side, corners in caps.items():
            s = place + trims[side]
            cusp = line.at(np.linspace(place, s, 200)) + shift
            upright = self._trimmer.stood_on(wall, cusp[-1], corners + shift)
            floor, corners = wall.feet(np.vstack((cusp, upright))), upright - shift
            steps = cross(np.diff(floor, axis=0), wall.level(floor[1:])[1])
            own = foot._replace(distance=float(steps.sum()))
            self._caps.append(
                _Cap(s, corners, None, own) if side < 0 else _Cap(None, corners[::-1], s, own)
            )

    def _remove(self, stretches: list[tuple[float, float]], place: Array | None) -> bool:
        """Remove the `stretches` of arclength of one cut, and record its `place` if it has one.

        If they reach an earlier cut, nothing is done and the result is False. That contact is then
        left to the piece in which it lies.
        """
        if any(self._lies_in(stretches, s) for s in np.ravel(self._removed)):
            return False
        self._removed += stretches
        self.places += [] if place is None else [place]
        return True

    def _is_removed(self, s: float) -> bool:
        return self._lies_in(self._removed, s)

    def _lies_in(self, stretches: list[tuple[float, float]], s: float) -> bool:
        period = np.inf if self._has_ends else self._line.length
        return any(0 <= (s - start) % period <= end - start for start, end in stretches)

    def pieces(self) -> list[CutPiece]:
        """Follow the curve from each cap to the next, until the way closes or ends."""
        line, caps, none = self._line, list(self._caps), np.zeros((0, 2))
        if self._has_ends:
            ends = _Cap(None, none, 0.0), _Cap(line.length, none, None)
            caps += [
                cap
                for cap, s in zip(ends, (0, line.length), strict=True)
                if not self._is_removed(s)
            ]

        def way(start: float, cap: _Cap) -> float:
            gap = np.inf if cap.leaves is None else cap.leaves - start
            if gap == np.inf or self._has_ends:
                return gap if gap > 0 else np.inf
            return gap % line.length

        starts = [k for k, cap in enumerate(caps) if cap.joins is not None]
        starts.sort(key=lambda k: (caps[k].leaves is not None, caps[k].joins))
        used, found = set(), []
        for first in starts:
            # On a periodic curve, `offset` takes the present cap into the piece's own period.
            k, path, offset = first, [], np.zeros(2)
            while k not in used and (start := caps[k].joins) is not None:
                used.add(k)
                following = min(range(len(caps)), key=lambda n: way(start, caps[n]))
                end = start + way(start, caps[following])
                widths, cells = line.cells(start, end)
                path.append((caps[k].corners + offset, (widths, cells + offset)))
                k = following
                offset = offset + round((end - (caps[k].leaves or 0)) / line.length) * line.period
            if path:
                last_foot = (foot := caps[k].foot) and foot._replace(cut=foot.cut + offset)
                curve = self._joined(path, None if k == first else caps[k].corners + offset, offset)
                found.append(CutPiece(curve, (caps[first].foot, last_foot)))
        return found

    def _joined(
        self, path: list[tuple[Array, tuple[Array, Array]]], tail: Array | None, period: Array
    ) -> Curve:
        """The curve along `path`, which has the corners before each stretch of cells.

        A curve with ends has the corners of its `tail` last. Any other comes back to its start,
        shifted by `period`.
        """
        degree = self._line.mesh.degree
        widths, cells = [], []

        def straight(corners: list[Array], width: float, beside: Array) -> None:
            per_length = width / float(norms(np.diff(beside, axis=0)).sum())
            for a, b in pairwise(corners):
                widths.append(per_length * float(np.linalg.norm(b - a)))
                cells.append(np.linspace(a, b, degree + 1))

        for k, (corners, (own_widths, own_cells)) in enumerate(path):
            before = [path[k - 1][1][1][-1, -1] - period * (not k)] if k or tail is None else []
            straight([*before, *corners, own_cells[0, 0]], own_widths[0], own_cells[0])
            widths.extend(own_widths)
            cells.extend(own_cells)
        if tail is not None:
            straight([cells[-1][-1], *tail], widths[-1], cells[-1])
        ends, periodic = np.cumsum([0, *widths]), tail is None and bool(period.any())
        closed, measure = tail is None and not periodic, self._line.mesh.measure
        mesh = Mesh(ends / ends[-1], degree, 2, closed=closed, measure=measure, periodic=periodic)
        nodes = mesh.completed(np.array(cells)[:, :-1].reshape(-1, 2), cells[-1][-1])
        return computed_curve(mesh, self._line.origin + nodes)
