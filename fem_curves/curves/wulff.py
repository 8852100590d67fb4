"""Wulff's construction."""

import numpy as np

from fem_curves.curves.curve import Curve, coincides_with_next
from fem_curves.curves.elements import Array
from fem_curves.errors import positive


def wulff_shape(gammas: Array, area: float) -> Curve:
    """Where x · n ≤ γ(n) for every normal n, given γ at equally spaced angles from 0."""
    import shapely

    angles = 2 * np.pi * np.arange(len(gammas)) / len(gammas)
    # Each side of the shape is a corner of the hull of n / γ, and each corner a side.
    polar = np.column_stack((np.cos(angles), np.sin(angles))) / gammas[:, None]
    hull = shapely.get_coordinates(shapely.MultiPoint(polar).convex_hull)
    sides = np.stack((hull[:-1], hull[1:]), axis=1)
    corners = np.linalg.solve(sides, np.ones((len(sides), 2, 1)))[..., 0]
    shape = Curve(corners[~coincides_with_next(corners, 1e-9)])
    upright = shape.points[:: 1 if shape.area > 0 else -1]
    return Curve(upright * np.sqrt(positive("area", area) / abs(shape.area)))
