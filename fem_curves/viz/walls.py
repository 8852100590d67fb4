"""The geometry of a run's walls and substrates, for drawing. Both are called walls here.

It is read from the run's recorded settings. Besides drawing the walls, a picture fills the region
between an open curve and the walls on which it ends, such as a film on its substrate.
"""

from typing import Any, NamedTuple

import numpy as np
import shapely
import shapely.ops

from fem_curves.curves.elements import Array
from fem_curves.runs.result import Result, frame_of
from fem_curves.storage.layout import OUTLINES, substrates


class Walls(NamedTuple):
    """The straight and curved walls of one run, in the user's coordinates."""

    #: A point and a direction for each straight wall.
    straight: tuple[tuple[Array, Array], ...] = ()
    #: A polyline for each curved wall.
    curved: tuple[Array, ...] = ()
    #: For a surface of revolution, the radius out to which the walls are drawn.
    radius: float | None = None

    @classmethod
    def of(cls, result: Result) -> "Walls":
        straight = substrates(result.settings, frame_of(result, 0).points)
        return cls(tuple(straight), tuple(map(np.array, result.settings.get(OUTLINES, ()))))

    def lines(self, middle: Array, half_width: float) -> list[Array]:
        """Return the walls as polylines. Straight walls span ±`half_width` about `middle`."""
        sides = np.array([-half_width, half_width])
        lines = [p + np.outer(sides + (middle - p) @ along, along) for p, along in self.straight]
        lines += self.curved
        if self.radius is None:
            return lines
        box = 0, middle[1] - half_width, self.radius, middle[1] + half_width
        parts = shapely.get_parts(
            [shapely.clip_by_rect(shapely.LineString(x), *box) for x in lines]
        )
        return [shapely.get_coordinates(part) for part in parts]

    def curved_near(self, profiles: Array) -> tuple[Array, ...]:
        """The parts of the curved walls that lie about as near the axis as the `profiles` do."""
        assert self.radius
        low, high = profiles[:, 1].min() - self.radius, profiles[:, 1].max() + self.radius
        box = 0, low, self.radius, high
        clipped = [shapely.clip_by_rect(shapely.LineString(x), *box) for x in self.curved]
        parts = shapely.get_parts(shapely.line_merge(clipped)) if clipped else []
        places = np.linspace(0, 1, 41)
        return tuple(
            shapely.get_coordinates(shapely.line_interpolate_point(part, places, normalized=True))
            for part in parts
        )

    def closing_path(self, points: Array) -> Array | None:
        """Return the path along the walls from an open curve's last point to its first.

        The path follows one wall, or two that meet at a corner. Of several such paths, the one that
        encloses the least area with the curve is chosen. If there is none, the result is None.
        """
        if self.radius is not None:
            return self._closing_path_of_a_profile(points)
        ends, size = shapely.points(points[[-1, 0]]), float(np.ptp(points, axis=0).max())
        lines = [shapely.LineString(line) for line in self.lines(points[0], 100 * size)]
        if not lines:
            return None
        last, first = (min(lines, key=end.distance) for end in ends)
        if last is first or last.hausdorff_distance(first) < 1e-6 * size:
            paths = _paths_along(last, *ends)
        elif (corners := shapely.get_parts(last.intersection(first))).size and not corners[
            0
        ].is_empty:
            corner = min(shapely.centroid(corners), key=ends[0].distance)
            paths = [
                np.vstack((a, b))
                for a in _paths_along(last, ends[0], corner)
                for b in _paths_along(first, corner, ends[1])
            ]
        else:
            return None
        return min(paths, key=lambda path: shapely.Polygon(np.vstack((points, path))).area)

    def _closing_path_of_a_profile(self, points: Array) -> Array:
        """Close a profile along the walls and the axis of revolution.

        If no such path joins the profile's ends, each end is joined straight to the axis.
        """
        axis = np.array([0.0, points[0, 1]]), np.array([0.0, 1.0])
        closing_path = Walls((*self.straight, axis), self.curved).closing_path(points)
        ends = points[[-1, 0]]
        is_closed = closing_path is not None and np.allclose(
            closing_path[[0, -1]], ends, 0, 1e-3 * np.ptp(points)
        )
        return closing_path if closing_path is not None and is_closed else ends * [0, 1]


def _paths_along(line: Any, start: Any, end: Any) -> list[Array]:
    """Return the paths along `line` between two Shapely points: two if it is closed, else one."""
    a, b, whole = line.project(start), line.project(end), line.length
    routes = [[(a, b)]]
    if np.allclose(line.coords[0], line.coords[-1], rtol=0, atol=1e-6 * whole):
        routes.append([(a, whole), (0, b)] if a > b else [(a, 0), (whole, b)])
    return [
        shapely.get_coordinates([shapely.ops.substring(line, *part) for part in route])
        for route in routes
    ]
