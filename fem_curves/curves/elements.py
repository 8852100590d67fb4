"""The Lagrange element on the reference cell 0 ≤ ξ ≤ 1, and Gauss quadrature on that cell.

The nodes are equally spaced and numbered from left to right, unlike in Basix, where the two
vertices come first. Cached tables are shared between callers, and must not be modified.
"""

from functools import cache

import numpy as np
import numpy.typing as npt
from numpy.polynomial import legendre, polynomial

type Array = npt.NDArray[np.float64]
type Indices = npt.NDArray[np.integer]


def basis(degree: int, xi: Array, derivative: int = 0) -> Array:
    """The basis functions, or their `derivative`-th derivatives, as (len(xi), degree + 1)."""
    coefficients = _coefficients(degree, derivative)[:, :, None]
    values = np.repeat(coefficients[-1], len(xi), axis=1)
    for row in coefficients[-2::-1]:  # Horner's rule, in place.
        values *= xi
        values += row
    return values.T


@cache
def _coefficients(degree: int, derivative: int) -> Array:
    """The monomial coefficients, with a row for each power and a column for each basis function."""
    monomials = np.linalg.inv(np.vander(np.linspace(0, 1, degree + 1), increasing=True))
    return np.asarray(polynomial.polyder(monomials, derivative), dtype=float)


@cache
def gauss_rule(points: int) -> tuple[Array, Array]:
    """The points and weights of the Gauss–Legendre rule on [0, 1]."""
    xi, weights = legendre.leggauss(points)
    return (xi + 1) / 2, weights / 2


@cache
def tabulated(degree: int, gauss_points: int | None, derivative: int = 0) -> Array:
    """`basis` at that number of Gauss points, or at the nodes if `gauss_points` is None."""
    xi = gauss_rule(gauss_points)[0] if gauss_points else np.linspace(0, 1, degree + 1)
    return basis(degree, xi, derivative)
