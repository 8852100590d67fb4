"""Wulff's construction."""

import numpy as np

from fem_curves.curves.curve import Curve, coincides_with_next
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, positive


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


def winterbottom_angle(gammas: Array, up: Array, out: Array, young: float) -> float:
    """The contact angle at which the Wulff shape is cos(`young`) above its centre."""
    from scipy.optimize import brentq

    modes = np.fft.rfft(gammas)[:-1] / len(gammas)
    modes[1:] *= 2
    waves = 1j * np.arange(len(modes))

    def excess_height(angle: float) -> float:
        n = np.sin(angle) * out + np.cos(angle) * up
        terms = modes * np.exp(waves * np.arctan2(n[1], n[0]))
        point = terms.sum().real * n + (waves @ terms).real * np.array([-n[1], n[0]])
        return float(point @ up - np.cos(young))

    if not excess_height(0) > 0 > excess_height(np.pi):
        raise InputError(
            f"With this γ, no slope balances Young's angle of {np.degrees(young):g}°: the film "
            "would wet the substrate completely, or leave it."
        )
    return float(brentq(excess_height, 0, np.pi, xtol=1e-14))
