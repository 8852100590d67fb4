"""Cuts a plane curve at its necks, where it touches itself or its substrate."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem_curves.curves.bed import Bed
from fem_curves.curves.contact import local_minima
from fem_curves.curves.curve import Curve, computed_curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.grounds import Axis, Ground
from fem_curves.curves.measures import frustums, norms, signed_area
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.profiles import ends_on_the_axis
from fem_curves.curves.thickness import thickness

# In the shape's mean thickness: cusps are trimmed at this times √tol, and gaps below this times tol
# count as contacts.
_TRIM, _TOUCHING = 4.0, 10.0
# A cusp sheds ever smaller drops. Less area than this times tol × thickness² is still part of it.
_CRUMB = 100.0
_SAMPLES = 16

AXIS = 2


class Cut(NamedTuple):
    curves: list[Curve]
    #: Where the curve came apart. Losing the end of a cusp does not count.
    places: list[Array]
    #: For both ends of each curve: the old end on whose ground it was cut, `AXIS`, or None.
    grounds: list[tuple[int | None, int | None]]


class _Cap(NamedTuple):
    """Straight edges from one arclength to another. None stands for the substrate."""

    leaves: float | None
    corners: Array
    joins: float | None
    ground: int | None = None


def mean_thickness(curve: Curve, bed: Bed | None) -> float:
    if curve.closed or (bed and bed.is_closed):
        return _area(curve, bed, 0.0) / curve.length * (2 if curve.closed else 1)
    return thickness(mesh_of(curve).sampled(curve.points))


def _area(curve: Curve, bed: Bed | None, size: float) -> float:
    """That of its matter, or of a band of this `size` along a curve that encloses none."""
    if bed and bed.is_closed:
        return abs(bed.area(curve))
    return abs(curve.area) if curve.closed else size * curve.length


def cut(
    curve: Curve,
    tol: float,
    size: float,
    bed: Bed | None = None,
    sheds: bool = True,
    neck: float = 0.0,
) -> Cut:
    """Each cusp gets a square end of its own area, or on a profile of its own volume.

    `size` is a `mean_thickness`. Only a curve that `sheds`, having been cut before, may take a
    small part for a crumb. A profile is cut at the axis where its radius is about `neck` or less.
    """
    line, trim = _Line(curve), min(_TRIM * np.sqrt(tol), 0.15) * size
    reach = min(_TOUCHING * tol * size, trim / 12)
    trim = max(trim, 3 * neck)
    crumb = min(min(_CRUMB * tol, 0.1) * size**2, 0.1 * _area(curve, bed, size))
    cutter = _Cutter(line, trim, reach, least_area=crumb if sheds else 0.0)
    for first, second in line.contacts(reach, apart=2 * trim):
        cutter.cut_neck(first, second, may_lift_off=bool(bed and bed.is_film))
    for ground, can_land in bed.distinct.items() if bed else ():
        assert bed
        shift = curve.points[0] - bed.origin
        heights = ground.heights(line.points + shift)
        for k in local_minima(heights, can_land):
            if heights[k] < reach:
                cutter.cut_at_substrate(line.along[k], ground, shift, bed.grounds.index(ground))
    if neck:
        radii = line.points[:, 0] + curve.points[0, 0]
        for k in local_minima(radii, [not is_on for is_on in ends_on_the_axis(curve)]):
            if radii[k] < 1.5 * neck:
                cutter.cut_at_substrate(line.along[k], Axis(size), curve.points[0], AXIS)
    curves, grounds = cutter.pieces()
    if bed and any(each.closed and _encloses_a_ground(each, bed) for each in curves):
        return Cut([], [], [])  # A closed piece would not feel it.
    return Cut(curves, [curve.points[0] + place for place in cutter.places], grounds)


def _encloses_a_ground(curve: Curve, bed: Bed) -> bool:
    import shapely

    inside = shapely.Polygon(curve.points - bed.origin)
    rings = (each.at(each.known())[:, :2] for each in bed.distinct if each.period)
    return any(shapely.contains_xy(inside, *ring.mean(axis=0)) for ring in rings)


class _Line:
    """The curve by arclength, measured from its first node."""

    def __init__(self, curve: Curve) -> None:
        self.mesh, self.origin = mesh_of(curve), curve.points[0]
        self._nodes, count = curve.points - self.origin, _SAMPLES * curve.degree
        cells = np.arange(self.mesh.cells * count + 1) / count
        self._rho = np.interp(cells, np.arange(self.mesh.cells + 1), self.mesh.cell_ends)
        self.points = self.mesh.evaluate(self._nodes, self._rho)
        self.along = np.cumsum([0, *norms(np.diff(self.points, axis=0))])
        self.length = float(self.along[-1])

    def rho(self, s: Array) -> Array:
        """It goes on beyond 0 and 1 round a closed curve."""
        turns = np.floor(s / self.length) * self.mesh.closed
        return np.asarray(turns + np.interp(s - turns * self.length, self.along, self._rho))

    def at(self, s: Array) -> Array:
        return self.mesh.evaluate(self._nodes, self.rho(s))

    def contacts(self, reach: float, apart: float) -> list[tuple[float, float]]:
        """Pairs of arclengths at which strands are within `reach`, the nearest first."""
        import shapely

        edges = shapely.linestrings(np.stack((self.points[:-1], self.points[1:]), axis=1))
        pairs = shapely.STRtree(edges).query(edges, "dwithin", distance=reach)
        pairs = pairs[:, pairs[0] + 1 < pairs[1]]
        links = shapely.get_coordinates(shapely.shortest_line(*edges[pairs])).reshape(-1, 2, 2)
        s = self.along[pairs.T] + norms(links - self.points[pairs.T])
        way = s[:, 1] - s[:, 0]
        far = (np.minimum(way, self.length - way) if self.mesh.closed else way) > apart
        order = np.argsort(norms(links[far, 1] - links[far, 0]), kind="stable")
        return [(first, second) for first, second in s[far][order].tolist()]

    def cells(self, start: float, end: float) -> tuple[Array, Array]:
        """The widths in ρ and the nodes of the curve's own cells between two arclengths."""
        first, last = self.rho(np.array([start, end]))
        joints = (self.mesh.cell_ends[:-1] + np.arange(-1, 3)[:, None]).ravel()
        margin = 0.2 * np.diff(joints, append=3.0)  # No slivers.
        ends = np.array(
            [first, *joints[(joints > first + margin) & (joints < last - margin)], last]
        )
        rho = np.linspace(ends[:-1], ends[1:], self.mesh.degree + 1, axis=1)
        return np.diff(ends), self.mesh.evaluate(self._nodes, rho.ravel()).reshape(*rho.shape, 2)


def _area_between(one: Array, other: Array) -> float:
    ring = np.vstack((one, other[::-1]))
    return signed_area(Mesh.of(ring), ring)


class _Cutter:
    def __init__(self, line: _Line, trim: float, reach: float, least_area: float) -> None:
        self._reach = reach
        self._line, self._trim, self._least_area = line, trim, least_area
        self._caps: list[_Cap] = []
        self._removed: list[tuple[float, float]] = []
        self.places: list[Array] = []

    def cut_neck(self, first: float, second: float, may_lift_off: bool) -> None:
        line = self._line
        if self._is_removed(first) or self._is_removed(second):
            return
        outside = (line.length - second + first) / 2
        if not line.mesh.closed:
            outside = min(first, line.length - second)
        rooms = {-1: outside, 1: (second - first) / 2}

        def strands(u: Array) -> tuple[Array, Array]:
            return line.at(first + u), line.at(second - u)

        keep = () if line.mesh.closed or may_lift_off else (-1,)
        reached, caps = self._trimmed(strands, rooms, keep)
        if not line.mesh.closed and -1 not in caps:  # Nothing is left on the substrate.
            self._removed += [(-1.0, first), (second, line.length + 1)]
        for side, corners in caps.items():
            one, other = first + reached[side], second - reached[side]
            self._caps.append(
                _Cap(one, corners, other) if side < 0 else _Cap(other, corners[::-1], one)
            )
        self._removed += [
            (first + reached[-1], first + reached[1]),
            (second - reached[1], second - reached[-1]),
        ]

    def cut_at_substrate(self, place: float, ground: Ground, shift: Array, number: int) -> None:
        """`shift` takes the line's points to the ground's."""
        line = self._line
        if self._is_removed(place):
            return

        rooms = {-1: place, 1: line.length - place}
        if line.mesh.closed:  # A torus, whose hole closes.
            rooms = dict.fromkeys(rooms, line.length / 2)

        def strands(u: Array) -> tuple[Array, Array]:
            film = line.at(place + u)
            return film, ground.feet(film + shift) - shift

        reached, caps = self._trimmed(strands, rooms, is_a_thread=number == AXIS)
        for side, corners in caps.items():
            corners[-1] = ground.feet(corners[-1] + shift) - shift
            s = place + reached[side]
            self._caps.append(
                _Cap(s, corners, None, number) if side < 0 else _Cap(None, corners[::-1], s, number)
            )
        # A side of which nothing is left loses its end too, whatever the rounding.
        start, end = (
            place + reached[side] + side * line.length * (side not in caps) for side in (-1, 1)
        )
        self._removed.append((start, end))
        if (
            place in (0, line.length) and not line.mesh.closed
        ):  # It has come off its wall or its pin.
            self.places.append(line.at(np.array([place]))[0])

    def _trimmed(
        self,
        strands: Callable[[Array], tuple[Array, Array]],
        rooms: dict[int, float],
        keep: tuple[int, ...] = (),
        is_a_thread: bool = False,
    ) -> tuple[dict[int, float], dict[int, Array]]:
        """For each side of a neck, how far it is trimmed, and its cap unless nothing is left."""
        reached = {}
        for side, room in rooms.items():
            if room <= 0:
                continue
            u = side * np.geomspace(1e-3 * min(self._trim, room), room, 2000)
            gaps = norms(np.subtract(*strands(u)))
            one, other = strands(np.linspace(0, side * room, 2001))
            area, usual_gap = abs(_area_between(one, other)), float(np.median(norms(one - other)))
            # A slit must survive it. A thread as thin would be gone in no time.
            trim = self._trim if is_a_thread else min(self._trim, usual_gap / 3)
            is_enough = gaps.max() > 1.5 * trim if is_a_thread else trim > 2 * self._reach
            if (is_enough and area > self._least_area) or side in keep:
                k = max(int(np.argmax(gaps > trim)), 1)
                reached[side] = float(np.interp(trim, gaps[k - 1 : k + 1], u[k - 1 : k + 1]))
        sides = list(reached)
        if len(sides) == 2:  # A flat neck may touch in two places, and parts between them.
            u = np.append(np.linspace(reached[-1], reached[1], 2001), 0)
            touching = u[(norms(np.subtract(*strands(u))) <= self._reach) | (u == 0)]
            middle = float(touching.min() + touching.max()) / 2
            self.places.append(np.mean(strands(np.array([middle])), axis=(0, 1)))
        reached = {side: side * room for side, room in rooms.items()} | reached
        caps = {}
        for side in sides:
            u = np.linspace(reached[side], middle if len(sides) == 2 else reached[-side], 2001)
            one, other = strands(u)
            area, across = _area_between(one, other), other[0] - one[0]
            if self._line.mesh.revolves:  # The area that has the same volume, at the cap's radius.
                ring = np.vstack((one, other[::-1], one[:1])) + self._line.origin
                area = frustums(ring)[1] / (np.pi * (ring[0, 0] + ring[-2, 0]))
            shift = area * np.array([across[1], -across[0]]) / (across @ across)
            caps[side] = np.array([one[0], other[0]]) + shift
        return reached, caps

    def _is_removed(self, s: float) -> bool:
        period = self._line.length if self._line.mesh.closed else np.inf
        return any(0 <= (s - start) % period <= end - start for start, end in self._removed)

    def pieces(self) -> tuple[list[Curve], list[tuple[int | None, int | None]]]:
        """Follow the curve from each cap to the next, until the way closes or ends."""
        line, caps, none = self._line, list(self._caps), np.zeros((0, 2))
        if not line.mesh.closed:
            ends = _Cap(None, none, 0.0), _Cap(line.length, none, None)
            caps += [
                cap
                for cap, s in zip(ends, (0, line.length), strict=True)
                if not self._is_removed(s)
            ]

        def way(start: float, cap: _Cap) -> float:
            gap = np.inf if cap.leaves is None else cap.leaves - start
            if gap == np.inf or not line.mesh.closed:
                return gap if gap > 0 else np.inf
            return gap % line.length

        starts = [k for k, cap in enumerate(caps) if cap.joins is not None]
        starts.sort(key=lambda k: (caps[k].leaves is not None, caps[k].joins))
        used, found, grounds = set(), [], []
        for first in starts:
            k, path = first, []
            while k not in used and (start := caps[k].joins) is not None:
                used.add(k)
                following = min(range(len(caps)), key=lambda n: way(start, caps[n]))
                path.append(
                    (caps[k].corners, line.cells(start, start + way(start, caps[following])))
                )
                k = following
            if path:
                found.append(self._joined(path, None if k == first else caps[k].corners))
                grounds.append((caps[first].ground, caps[k].ground))
        return found, grounds

    def _joined(self, path: list[tuple[Array, tuple[Array, Array]]], tail: Array | None) -> Curve:
        """`path` has the corners before each stretch of cells. Only an open curve has a `tail`."""
        degree = self._line.mesh.degree
        widths, cells = [], []

        def straight(corners: list[Array], width: float, beside: Array) -> None:
            per_length = width / float(norms(np.diff(beside, axis=0)).sum())
            for a, b in pairwise(corners):
                widths.append(per_length * float(np.linalg.norm(b - a)))
                cells.append(np.linspace(a, b, degree + 1))

        for k, (corners, (own_widths, own_cells)) in enumerate(path):
            before = [path[k - 1][1][1][-1, -1]] if k or tail is None else []
            straight([*before, *corners, own_cells[0, 0]], own_widths[0], own_cells[0])
            widths.extend(own_widths)
            cells.extend(own_cells)
        if tail is not None:
            straight([cells[-1][-1], *tail], widths[-1], cells[-1])
        ends = np.cumsum([0, *widths])
        mesh = Mesh(
            ends / ends[-1], degree, 2, closed=tail is None, revolves=self._line.mesh.revolves
        )
        nodes = mesh.completed(np.array(cells)[:, :-1].reshape(-1, 2), cells[-1][-1])
        return computed_curve(mesh, self._line.origin + nodes)
