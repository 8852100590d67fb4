"""The substrates and walls of a run, as pictures need them."""

from typing import Any, NamedTuple

import numpy as np
import shapely
import shapely.ops

from fem_curves.curves.elements import Array
from fem_curves.runs.result import Result, frame_of
from fem_curves.storage.layout import OUTLINES, substrates


class Grounds(NamedTuple):
    #: A point and a direction for each.
    straight: tuple[tuple[Array, Array], ...] = ()
    curved: tuple[Array, ...] = ()
    #: Under a surface of revolution, the radius out to which they are drawn.
    radius: float | None = None

    @classmethod
    def of(cls, result: Result) -> "Grounds":
        straight = substrates(result.settings, frame_of(result, 0).points)
        return cls(tuple(straight), tuple(map(np.array, result.settings.get(OUTLINES, ()))))

    def lines(self, middle: Array, reach: float) -> list[Array]:
        """Each as a polygon. The straight ones reach so far to both sides of `middle`."""
        sides = np.array([-reach, reach])
        lines = [p + np.outer(sides + (middle - p) @ along, along) for p, along in self.straight]
        lines += self.curved
        if self.radius is None:
            return lines
        box = 0, middle[1] - reach, self.radius, middle[1] + reach
        parts = shapely.get_parts(
            [shapely.clip_by_rect(shapely.LineString(x), *box) for x in lines]
        )
        return [shapely.get_coordinates(part) for part in parts]

    def base(self, points: Array) -> Array | None:
        """The way along them from an open curve's last end to its first, if they close it."""
        if self.radius is not None:
            return self._base_of_a_profile(points)
        ends, size = shapely.points(points[[-1, 0]]), float(np.ptp(points, axis=0).max())
        lines = [shapely.LineString(line) for line in self.lines(points[0], 100 * size)]
        if not lines:
            return None
        last, first = (min(lines, key=end.distance) for end in ends)
        if last is first or last.hausdorff_distance(first) < 1e-6 * size:
            ways = _ways(last, *ends)
        elif (corners := shapely.get_parts(last.intersection(first))).size and not corners[
            0
        ].is_empty:
            corner = min(shapely.centroid(corners), key=ends[0].distance)
            ways = [
                np.vstack((a, b))
                for a in _ways(last, ends[0], corner)
                for b in _ways(first, corner, ends[1])
            ]
        else:
            return None
        return min(ways, key=lambda way: shapely.Polygon(np.vstack((points, way))).area)

    def _base_of_a_profile(self, points: Array) -> Array:
        """The axis is one more ground, and closes whatever they leave open."""
        axis = np.array([0.0, points[0, 1]]), np.array([0.0, 1.0])
        base = Grounds((*self.straight, axis), self.curved).base(points)
        ends = points[[-1, 0]]
        is_closed = base is not None and np.allclose(base[[0, -1]], ends, 0, 1e-3 * np.ptp(points))
        return base if base is not None and is_closed else ends * [0, 1]


def _ways(line: Any, start: Any, end: Any) -> list[Array]:
    """Between two points, along `line`. A ring has two."""
    a, b, whole = line.project(start), line.project(end), line.length
    routes = [[(a, b)]]
    if np.allclose(line.coords[0], line.coords[-1], rtol=0, atol=1e-6 * whole):
        routes.append([(a, whole), (0, b)] if a > b else [(a, 0), (whole, b)])
    return [
        shapely.get_coordinates([shapely.ops.substring(line, *part) for part in route])
        for route in routes
    ]
