"""Where the matter of an open curve lies: between it and the grounds that its ends slide on."""

from typing import Any

import numpy as np

from fem_curves.curves.curve import Curve, mesh_of, middle_of, orientation_of
from fem_curves.curves.elements import Array
from fem_curves.curves.grounds import Axis, Ground, Traced, along
from fem_curves.curves.measures import frustums
from fem_curves.errors import InputError

LEFT, RIGHT = 1.0, -1.0


class UnknownSideError(InputError):
    """The curve does not tell on which of its sides the matter is."""


class Bed:
    """`grounds` has one for each end that slides, and both may be the same.

    All points are measured from `origin`. `side` is that of the matter as ρ rises. Without one it
    is found, or else taken to be the chord's if it makes no difference to the motion.
    """

    def __init__(
        self, grounds: list[Ground | None], curve: Curve, side: float | None, side_matters: bool
    ) -> None:
        self.grounds, self.origin = grounds, middle_of(curve)
        self._first, self._curve = curve.points[[0, -1]] - self.origin, curve
        # For a ground that closes: the length last wetted, and the slack of `_wrapped`.
        self._span = self._slack = 0.0
        #: Whether both ends are on one ground.
        self.is_film = grounds[0] is grounds[1]
        away, up = np.abs(self._first[0] - self._first[1])
        # A profile that runs further along the axis than away from it has its matter there.
        self._is_a_wire = mesh_of(curve).revolves and bool(up > away)
        side = side or self._enclosed_side() or self._side_of_a_film()
        side = side or (orientation_of(curve) if self._is_a_wire else None)
        if not side and side_matters:
            raise UnknownSideError(
                "It cannot be told on which side of this curve the matter lies. Give a sliding "
                'end inside="left" or "right" (--inside), as seen from its first node to its last.'
            )
        #: Whether the curve and its grounds enclose the matter. If not, a straight edge closes it.
        self.is_closed = self._take(side or orientation_of(curve))
        #: Each ground once, and for both ends whether they start above it and so may come down.
        self.distinct = {
            ground: [
                own is not ground and bool(ground.heights(end) > 1e-9 * ground.size)
                for own, end in zip(grounds, self._first, strict=True)
            ]
            for ground in grounds
            if ground and not isinstance(ground, Axis)
        }

    def measures(self, ends: Array) -> tuple[float, list[float]]:
        """The area that closes the curve, along the grounds, and the length that each end wets."""
        corners, area, spans = ends.tolist(), 0.0, self._spans(ends)
        for k, (ground, span) in enumerate(zip(self.grounds, spans, strict=True)):
            if ground:
                corners[k], end = ground.at(span).tolist()
                area += (-1) ** k * (end[2] - corners[k][2])
        wetted = [self.side * (-1) ** k * (end - start) for k, (start, end) in enumerate(spans)]
        return area + swept(*corners[::-1]), wetted

    def revolved_measures(self, ends: Array) -> tuple[float, list[float]]:
        """The same for a profile: a volume, and areas. A wire's open ends are closed by discs."""
        corners, volume, wetted = ends.copy(), 0.0, [0.0, 0.0]
        for k, (ground, span) in enumerate(zip(self.grounds, self._spans(ends), strict=True)):
            if ground:
                area, part = ground.revolved(*span)
                corners[k], wetted[k] = ground.at(span[0])[:2], self.side * (-1) ** k * area
                volume += (-1) ** k * part
        return volume + (0.0 if self._is_a_wire else frustums(corners[::-1])[1]), wetted

    def _spans(self, ends: Array) -> list[tuple[float, float]]:
        """On each end's ground, the s from which it wets, and its own."""
        places = [g.locate(end) if g else 0.0 for g, end in zip(self.grounds, ends, strict=True)]
        anchors, slack = self._anchors, self._slack
        if self.is_film and (ground := self.grounds[0]) and ground.period:
            # Its ends may just have met, under it or on the far side of the ground.
            slack = 1e-3 if self._span < ground.period / 2 else -1e-3
            self._span = _wrapped(self.side * (places[0] - places[1]), ground, slack)
            half, slack = self.side * self._span / 2, 0.25
            anchors = [places[0] - half, places[1] + half]
        spans = [(0.0, 0.0)] * 2
        for k, ground in enumerate(self.grounds):
            if ground:
                outwards = self.side * (-1) ** k
                wetted = _wrapped(outwards * (places[k] - anchors[k]), ground, slack)
                spans[k] = anchors[k], anchors[k] + outwards * wetted
        return spans

    def outlines(self, ends: Array) -> list[Array]:
        """A polygon for each curved ground, that reaches past these `ends`. All are not centred."""
        self.measures(ends - self.origin)
        known = [(each, each.known()) for each in self.distinct if isinstance(each, Traced)]
        return [
            self.origin + ground.at(np.append(s[: -1 : 1 + len(s) // 4000], s[-1]))[:, :2]
            for ground, s in known
        ]

    def area(self, curve: Curve) -> float:
        ends = curve.points[[0, -1]] - self.origin
        return self.side * (curve.area - swept(*ends[::-1]) + self.measures(ends)[0])

    def _take(self, side: float) -> bool:
        """Set the points from which wetted lengths count, and say whether the grounds close up."""
        self.side, (first, last) = side, self.grounds
        corner = None if self.is_film or not (first and last) else self._corner(first, last)
        # Where there is no corner they count from the start, or from under an end that is fixed.
        towards = self._first if first and last else self._first[::-1]
        if first and last and mesh_of(self._curve).revolves and not self._is_a_wire:
            towards = towards * [1, 0] - self.origin * [0, 1]  # A sheet lies over the plane z = 0.
        points = towards if corner is None else [corner, corner]
        self._anchors = [
            ground.locate(point, search_further=False) if ground and not self.is_film else 0.0
            for ground, point in zip(self.grounds, points, strict=True)
        ]
        self._span = 0.0
        self._slack = 1e-3 if self.is_film or corner is not None else 0.5
        return self.is_film or corner is not None

    def _corner(self, first: Ground, last: Ground) -> Array | None:
        """Where the two grounds meet under the matter."""
        from scipy.optimize import brentq

        start, known = last.locate(self._first[1]), last.known()
        if last.period:
            known = np.union1d(known - last.period, known + last.period * np.arange(2)[:, None])
        way = np.append(start, known[self.side * (known - start) > 0][:: int(self.side)])
        heights = first.heights(last.at(way)[:, :2])
        if not heights[0] > 0 or not (below := np.flatnonzero(heights < 0)).size:
            return None
        s = brentq(
            lambda s: first.heights(last.at(s)[:2]),
            *way[below[0] - 1 :][:2],
            xtol=1e-15 * last.size,
        )
        corner: Array = last.at(s)[:2]
        inwards = self.side * (first.locate(self._first[0]) - first.locate(corner, False))
        is_on_both = first.gap(corner) < 1e-6 * first.size
        return corner if is_on_both and (inwards > 0 or first.period) else None

    def _enclosed_side(self) -> float | None:
        least = 1e-9 * self._curve.length**2
        sides = [s for s in (LEFT, RIGHT) if self._take(s) and self.area(self._curve) > least]
        return sides[0] if len(sides) == 1 else None

    def _side_of_a_film(self) -> float | None:
        """A curve that runs further along its ground than away from it is a film on it."""
        sides = set()
        for k, ground in enumerate(self.grounds):
            if ground and not self.is_film:
                up, chord = ground.level(self._first[k])[1], self._first[0] - self._first[1]
                if abs(chord @ along(up)) > abs(chord @ up):
                    sides.add(float(np.sign(chord @ along(up))))
        return sides.pop() if len(sides) == 1 else None


def swept(start: Any, end: Any) -> float:
    """½∫ x × dx along a straight edge."""
    return float(start[0] * end[1] - start[1] * end[0]) / 2


def _wrapped(length: float, ground: Ground, slack: float) -> float:
    """Round a closed ground, to no less than −`slack` of the way."""
    period = ground.period
    return (length + slack * period) % period - slack * period if period else length
