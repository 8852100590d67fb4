"""Wulff's construction of the equilibrium shape for an anisotropic surface energy.

Among plane regions of a given area, the Wulff shape has the least ∫ γ(n) ds, where n is the
outward normal. Up to scale, it is the set of points x with x · n ≤ γ(n) for every unit vector n.
"""

import numpy as np

from fem_curves.curves.curve import Curve, coincides_with_next
from fem_curves.curves.elements import Array
from fem_curves.errors import positive


def wulff_shape(gammas: Array, area: float) -> Curve:
    """The Wulff shape with the given `area`, as an anticlockwise polygon.

    `gammas[k]` is γ for the normal at the angle 2πk / len(gammas).
    """
    import shapely

    angles = 2 * np.pi * np.arange(len(gammas)) / len(gammas)
    # The shape is the polar dual of the convex hull of the points n / γ. Each side of that hull,
    # from a to b, gives the corner x of the shape with a · x = b · x = 1.
    polar = np.column_stack((np.cos(angles), np.sin(angles))) / gammas[:, None]
    hull = shapely.get_coordinates(shapely.MultiPoint(polar).convex_hull)
    sides = np.stack((hull[:-1], hull[1:]), axis=1)
    corners = np.linalg.solve(sides, np.ones((len(sides), 2, 1)))[..., 0]
    shape = Curve(corners[~coincides_with_next(corners, 1e-9)])
    anticlockwise = shape.points[:: 1 if shape.area > 0 else -1]
    return Curve(anticlockwise * np.sqrt(positive("area", area) / abs(shape.area)))
