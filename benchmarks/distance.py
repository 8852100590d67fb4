"""The area of the symmetric difference of two curves that are star-shaped about the origin."""

import numpy as np

import fem_curves as fc
from fem_curves.geometry.curve import mesh_of
from fem_curves.geometry.mesh import Array

SAMPLES = 2**17


def radii(curve: fc.Curve) -> Array:
    """The distance from the origin in equally spaced directions."""
    z = mesh_of(curve).evaluate(curve.points, np.arange(SAMPLES) / SAMPLES) @ [1, 1j]
    directions = 2 * np.pi * np.arange(SAMPLES) / SAMPLES
    return np.interp(directions, np.angle(z), np.abs(z), period=2 * np.pi)


def symmetric_difference(first: Array, second: Array) -> float:
    return float(np.pi * np.abs(first**2 - second**2).mean())
