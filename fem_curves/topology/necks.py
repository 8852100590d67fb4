"""Trims the two cusps beside a neck, for the cuts of single curves and of networks alike.

A neck leaves a cusp on either side, which no mesh could follow. So each cusp is trimmed back to
where it has a certain width, and gets a square *cap* that keeps its area or volume. The cap is new
surface. If it would cost more energy than the trimmed cusp saves, less of the cusp is trimmed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_curves.geometry.curve import Curve, mesh_of
from fem_curves.geometry.measures import cross, norms, signed_area, size_and_content
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.walls import CurvedWall, Wall

# --------------------------------------------------------------------------------------------------
# `ArclengthCurve`, a plane curve as a function of its arclength, for finding and cutting necks.

_SAMPLES_PER_NODE = 16


class ArclengthCurve:
    """A curve whose points are measured from its first node, the `origin`.

    On a closed or a periodic curve, the arclength may go on beyond 0 and `length`.

    Attributes:
        points: Fine samples of the curve, at the arclengths `along`.
        period: The shift from one period to the next, which is zero unless the curve is periodic.
    """

    def __init__(self, curve: Curve) -> None:
        self.mesh, self.origin = mesh_of(curve), curve.points[0]
        self._nodes, count = curve.points - self.origin, _SAMPLES_PER_NODE * curve.degree
        cells = np.arange(self.mesh.cells * count + 1) / count
        self._rho = np.interp(cells, np.arange(self.mesh.cells + 1), self.mesh.cell_ends)
        self.points = self.mesh.evaluate(self._nodes, self._rho)
        self.along = np.cumsum([0, *norms(np.diff(self.points, axis=0))])
        self.length = float(self.along[-1])
        self.period: Array = self._nodes[-1] * self.mesh.periodic

    def at(self, s: Array) -> Array:
        return self._at_parameter(self._parameter(s))

    def arclength_at(self, rho: float) -> float:
        return float(np.interp(rho, self._rho, self.along))

    def contacts(self, reach: float, apart: float) -> list[tuple[float, float]]:
        """Pairs of arclengths over `apart` whose points are within `reach`, nearest first."""
        import shapely

        points, along = self.points, self.along
        if self.mesh.periodic:
            points = np.vstack((points, points[1:] + self.period))
            along = np.append(along, along[1:] + self.length)
        edges = shapely.linestrings(np.stack((points[:-1], points[1:]), axis=1))
        pairs = shapely.STRtree(edges).query(edges, "dwithin", distance=reach)
        pairs = pairs[:, (pairs[0] + 1 < pairs[1]) & (along[pairs[0]] < self.length)]
        links = shapely.get_coordinates(shapely.shortest_line(*edges[pairs])).reshape(-1, 2, 2)
        s = along[pairs.T] + norms(links - points[pairs.T])
        way = s[:, 1] - s[:, 0]
        far = (np.minimum(way, self.length - way) if self.mesh.closed else way) > apart
        order = np.argsort(norms(links[far, 1] - links[far, 0]), kind="stable")
        return [(first, second) for first, second in s[far][order].tolist()]

    def cells(self, start: float, end: float) -> tuple[Array, Array]:
        """The widths in ρ and the nodes of the curve's own cells between two arclengths."""
        first, last = self._parameter(np.array([start, end]))
        joints = (self.mesh.cell_ends[:-1] + np.arange(-1, 4)[:, None]).ravel()
        margin = 0.2 * np.diff(joints, append=4.0)  # This avoids slivers.
        inner = joints[(joints > first + margin) & (joints < last - margin)]
        ends = np.array([first, *inner, last])
        rho = np.linspace(ends[:-1], ends[1:], self.mesh.degree + 1, axis=1)
        return np.diff(ends), self._at_parameter(rho.ravel()).reshape(*rho.shape, 2)

    def _parameter(self, s: Array) -> Array:
        turns = np.floor(s / self.length) * (not self.mesh.has_ends)
        return np.asarray(turns + np.interp(s - turns * self.length, self.along, self._rho))

    def _at_parameter(self, rho: Array) -> Array:
        turns = np.floor(rho) * self.mesh.periodic
        return np.asarray(
            self.mesh.evaluate(self._nodes, rho - turns) + np.outer(turns, self.period)
        )


# --------------------------------------------------------------------------------------------------
# Trims the two cusps beside a neck, for the cuts of single curves and of networks alike.

# In the shape's mean thickness: cusps are trimmed at this times √tol, and gaps below this times tol
# count as contacts.
_TRIM, _TOUCHING = 4.0, 10.0
# A cusp sheds ever smaller drops. Less area than this times tol × thickness² is still part of it.
_LEAST_AREA = 100.0
# The edges of a cap on a curved wall sag by at most this fraction of the cap's height.
_SAG = 0.05


def neck_scales(tol: float, size: float) -> tuple[float, float, float]:
    """The `width`, `contact_gap` and `least_area` of a `NeckTrimmer`, for this thickness."""
    width = min(_TRIM * math.sqrt(tol), 0.15) * size
    return width, min(_TOUCHING * tol * size, width / 12), min(_LEAST_AREA * tol, 0.1) * size**2


def cusp_cosine(wall: Wall, chord: Array, material_side: float) -> float:
    """The cosine of Young's angle within the cusp between `wall` and a curve that touches it.

    `chord` has two points of the curve at the contact, in the wall's coordinates. `material_side`
    is +1 if only the curve's left side wets the wall, −1 if only its right does, and otherwise 0.
    """
    point = chord.mean(axis=0)
    side_of_the_wall = float(np.sign(cross(wall.level(point)[1], chord[1] - chord[0])))
    return material_side * side_of_the_wall * wall.wetting_at(point) / wall.tension


class Trim(NamedTuple):
    """How a neck is cut. The keys −1 and +1 are its two sides."""

    #: The signed distance along the strands up to which each side is removed.
    distances: dict[int, float]
    #: The two corners of the cap of each side of which something is left.
    caps: dict[int, Array]
    #: The middle of the neck, if both sides are left.
    place: Array | None
    #: The area between the strands, on both sides together. It is lost if no cap is left.
    area: float


class _Side(NamedTuple):
    """One side of a neck, with the `gaps` between its strands at these `distances` from it."""

    distances: Array
    gaps: Array
    median_gap: float
    area: float


class NeckTrimmer:
    """Finds the caps at the necks of `line`, in whose coordinates all points are given.

    Args:
        line: The curve that is cut.
        width: The width at which a cusp is trimmed.
        contact_gap: The gap below which two strands count as touching.
        least_area: A side of a neck that has less area than this is dropped.
    """

    def __init__(
        self, line: ArclengthCurve, width: float, contact_gap: float, least_area: float
    ) -> None:
        self._measure, self._origin = line.mesh.measure, line.origin
        self.width, self._contact_gap, self._least_area = width, contact_gap, least_area

    def trimmed(
        self,
        strands: Callable[[Array], tuple[Array, Array]],
        rooms: dict[int, float],
        keep: tuple[int, ...] = (),
        is_a_thread: bool = False,
        cosine: float = -1.0,
    ) -> Trim:
        """Trim both sides of one neck.

        `strands` gives the two sides of the neck at signed distances from it, and `rooms` says how
        far they may be followed each way. The sides in `keep` get a cap however small they are.
        If the second strand is a wall, `cosine` is its `cusp_cosine`.
        """
        sampled = {k: self._sampled(strands, k * room) for k, room in rooms.items() if room > 0}
        kept, widest_thread = {}, 0.0
        for side, (_, gaps, median_gap, area) in sampled.items():
            trim, is_enough = self.width, bool(gaps.max() > 1.5 * self.width)
            # A narrow slit must survive the trim. A thread as thin would vanish at once anyway.
            narrow_trim = min(self.width, median_gap / 3)
            if not is_a_thread and (narrow_trim > 2 * self._contact_gap or not is_enough):
                trim, is_enough = narrow_trim, narrow_trim > 2 * self._contact_gap
            if (is_enough and area > self._least_area) or side in keep:
                kept[side] = trim
            elif is_a_thread and not is_enough:
                widest_thread = float(gaps.max())
        if not (kept or is_a_thread):  # No cap could take up the area, so smaller sides stay too.
            widths = {k: min(self.width, each.gaps.max() / 3) for k, each in sampled.items()}
            kept = {side: trim for side, trim in widths.items() if trim > 2 * self._contact_gap}
        trims = {}
        for side, trim in kept.items():
            u, gaps = sampled[side].distances, sampled[side].gaps
            # A cap that takes up a thread must be as wide, or it would stick out beyond its end.
            width = (
                max(trim, widest_thread)
                if is_a_thread
                else self._affordable_width(sampled[side], trim, cosine)
            )
            k = max(int(np.argmax(gaps > width)), 1)
            trims[side] = float(np.interp(width, gaps[k - 1 : k + 1], u[k - 1 : k + 1]))
        sides, place = list(trims), None
        if len(sides) == 2:  # A flat neck may touch in two places, and parts between them.
            u = np.append(np.linspace(trims[-1], trims[1], 2001), 0)
            touching = u[(norms(np.subtract(*strands(u))) <= self._contact_gap) | (u == 0)]
            middle = float(touching.min() + touching.max()) / 2
            place = np.mean(strands(np.array([middle])), axis=(0, 1))
        trims = {side: side * room for side, room in rooms.items()} | trims
        caps = {}
        for side in sides:
            u = np.linspace(trims[side], middle if len(sides) == 2 else trims[-side], 2001)
            caps[side] = self._cap(*strands(u))
        return Trim(trims, caps, place, sum(each.area for each in sampled.values()))

    def _affordable_width(self, side: _Side, width: float, cosine: float) -> float:
        """The largest width up to `width` at which the cap does not raise the energy.

        A cap as wide as the gap at the distance u has the cusp's area A if it is A / gap long. So
        the cut frees the length u − A / gap, and saves (1 − `cosine`) times as much energy. The
        result is no less than twice the contact gap, so that the cut does remove the contact.
        """
        count = max(int(np.argmax(side.gaps > width)), 2)
        u, gaps = np.abs(side.distances[:count]), side.gaps[:count]
        areas = np.cumsum(np.diff(u, prepend=0) * gaps)
        is_affordable = gaps**2 <= (1 - cosine) * (u * gaps - areas)
        if is_affordable[-1]:
            return width
        return float(gaps[is_affordable].max(initial=min(2 * self._contact_gap, width)))

    def _sampled(self, strands: Callable[[Array], tuple[Array, Array]], room: float) -> _Side:
        """The side of a neck that reaches to the signed distance `room`."""
        u = np.sign(room) * np.geomspace(1e-3 * min(self.width, abs(room)), abs(room), 2000)
        gaps = norms(np.subtract(*strands(u)))
        one, other = strands(np.linspace(0, room, 2001))
        # A side whose strands end far apart is not small, though overhangs may cancel its area.
        area = max(abs(_area_between(one, other)), gaps[-1] ** 2 / 2)
        return _Side(u, gaps, float(np.median(norms(one - other))), area)

    def _cap(self, one: Array, other: Array) -> Array:
        """The two corners of a square end that has the content of the cusp between two strands."""
        across, middle = other[0] - one[0], self._origin + (one[0] + other[0]) / 2
        content = self._content_between(one + self._origin, other + self._origin)
        forwards = np.array([across[1], -across[0]]) / (across @ across)
        # The cap's content is its area, times the weight of the measure at its centre.
        weight = self._measure.weight(middle)
        growth = self._measure.weight(middle + forwards) - weight
        area = 2 * content / (weight + math.sqrt(max(weight**2 + 2 * growth * content, 0)))
        return np.asarray(np.array([one[0], other[0]]) + area * forwards)

    def stood_on(self, wall: Wall, start: Array, corners: Array) -> Array:
        """The corners of a cap that leaves the curve at `start`, moved to stand upright on `wall`.

        On a curved wall, the cap becomes a strip of constant height with the same content. It gets
        as many corners as it needs to follow the wall. Points are in the wall's coordinates.
        """
        base, width = wall.feet(start), math.dist(*corners)
        if not isinstance(wall, CurvedWall):
            foot = wall.feet(corners[1])
            return np.array([foot + width * wall.level(foot)[1], foot])
        wanted = self._content_between(np.array([start, corners[0]]), np.array([base, corners[1]]))
        first = wall.locate(base)
        length = float((corners[1] - base) @ wall.tangents(first))
        tangents = wall.tangents(first + np.linspace(0, length, 200))
        # A chord of this length that turns by this angle sags by an eighth of their product.
        sag = abs(length) * norms(np.diff(tangents, axis=0)).sum() / 8
        chords = max(math.ceil(math.sqrt(sag / (_SAG * width))), 1)
        for _ in range(20):
            floor = wall.at(first + np.linspace(0, length, 200 * chords + 1))
            feet = floor[200::200]
            top = feet + width * wall.level(feet)[1]
            content = self._content_between(np.vstack((start, top)), floor)
            if content * wanted <= 0 or abs(content - wanted) < 1e-9 * abs(wanted):
                break
            length *= wanted / content
        return np.vstack((top, floor[-1]))

    def _content_between(self, one: Array, other: Array) -> float:
        """The signed area or volume between two polylines, whose origin must be on any axis."""
        ring = np.vstack((one, other[::-1]))
        ring -= self._measure.origin_near(ring[0])
        return size_and_content(replace(Mesh.of(ring), measure=self._measure), ring)[1]


def _area_between(one: Array, other: Array) -> float:
    ring = np.vstack((one, other[::-1]))
    return signed_area(Mesh.of(ring), ring)
