"""The measure of a curve's integrals: its arclength, or the area that it sweeps out.

A *profile* is the plane curve (r, z) that generates a surface of revolution about the z axis. Its
integrals have the weight 2πr. Code that serves both kinds of curve asks the `Measure`, and so need
not know which kind it has.

Where a method takes a vector, `x[0]` must be its first coordinate. That holds for a UFL vector, and
for a NumPy array whose first axis runs over the coordinates.
"""

import math
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array


class Measure:
    """The arclength ds of a curve in any dimension."""

    #: The names of the diagnostics that measure the curve, and the region that it bounds.
    size_name, content_name = "length", "area"
    has_axis = False

    def weight(self, x: Any) -> Any:
        """The weight w in the integrals ∫ f w ds."""
        return 1

    def dilation(self, v: Any, x: Any) -> Any:
        """The relative rate v · ∇w / w at which the velocity `v` changes the weight."""
        return 0

    def content_density(self, x: Any, tangent: Any) -> Any:
        """The integrand, per unit of w ds, whose integral round a loop is the loop's content.

        The content is the enclosed area or volume. It is positive for an anticlockwise loop.
        """
        return (x[0] * tangent[1] - x[1] * tangent[0]) / 2

    def content_of_segment(self, start: Any, end: Any) -> float:
        """The integral of `content_density` along a straight segment."""
        return float(start[0] * end[1] - start[1] * end[0]) / 2

    def hoop_curvatures(self, line: Array) -> Array:
        """The curvature round the axis for each edge of a polyline, or a single zero."""
        return _ZERO

    def origin_near(self, point: Array) -> Array:
        """The nearest point from which coordinates may be measured without changing the weight."""
        return point


class RevolvedMeasure(Measure):
    """The area 2πr ds of the surface of revolution that a profile generates."""

    size_name, content_name = "surface_area", "volume"
    has_axis = True

    def weight(self, x: Any) -> Any:
        return 2 * math.pi * x[0]

    def dilation(self, v: Any, x: Any) -> Any:
        return v[0] / x[0]

    def content_density(self, x: Any, tangent: Any) -> Any:
        return x[0] * tangent[1] / 2

    def content_of_segment(self, start: Any, end: Any) -> float:
        a, b = start[0], end[0]
        return float(math.pi / 3 * (a * a + a * b + b * b) * (end[1] - start[1]))

    def hoop_curvatures(self, line: Array) -> Array:
        """|ν_r| / r for each edge, where ν is the unit normal.

        An edge sweeps out a conical band, and r is taken at the band's centroid, because linear
        elements take the slope that the surface has there. For an edge that starts on the axis, the
        centroid is a third further out than the midpoint.
        """
        (dr, dz), a, b = (line[1:] - line[:-1]).T, line[:-1, 0], line[1:, 0]
        centroids = 2 / 3 * (a + b - a * b / (a + b))
        return np.asarray(np.abs(dz / (np.sqrt(dr * dr + dz * dz) * centroids)))

    def origin_near(self, point: Array) -> Array:
        return np.array([0.0, point[1]])


_ZERO = np.zeros(1)
ARCLENGTH, REVOLVED = Measure(), RevolvedMeasure()
