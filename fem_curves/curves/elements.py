"""The Lagrange element on [0, 1], and quadrature on it."""

from functools import cache

import numpy as np
import numpy.typing as npt
from numpy.polynomial import legendre, polynomial

type Array = npt.NDArray[np.float64]
type Indices = npt.NDArray[np.integer]


def basis(degree: int, xi: Array, derivative: int = 0) -> Array:
    """The equispaced Lagrange basis at `xi`, as (len(xi), degree + 1)."""
    coefficients = _coefficients(degree, derivative)[:, :, None]
    values = np.repeat(coefficients[-1], len(xi), axis=1)
    for row in coefficients[-2::-1]:  # Horner's rule, in place.
        values *= xi
        values += row
    return values.T


@cache
def _coefficients(degree: int, derivative: int) -> Array:
    monomials = np.linalg.inv(np.vander(np.linspace(0, 1, degree + 1), increasing=True))
    return np.asarray(polynomial.polyder(monomials, derivative), dtype=float)


@cache
def gauss_rule(points: int) -> tuple[Array, Array]:
    """Gauss points and weights."""
    xi, weights = legendre.leggauss(points)
    return (xi + 1) / 2, weights / 2


@cache
def tabulated(degree: int, gauss_points: int | None, derivative: int = 0) -> Array:
    """`basis` at so many Gauss points, or else at the nodes."""
    xi = gauss_rule(gauss_points)[0] if gauss_points else np.linspace(0, 1, degree + 1)
    return basis(degree, xi, derivative)
