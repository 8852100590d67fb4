"""Geometry of a ring of nodes, as a polygon and as curved Lagrange elements, in NumPy."""

from functools import cache

import numpy as np
import numpy.typing as npt
from numpy.polynomial import legendre, polynomial

type Array = npt.NDArray[np.float64]
type Indices = npt.NDArray[np.integer]


class Polygon:
    """Edges and bends of the closed polygon through `points`. Edge k ends at node k."""

    def __init__(self, points: Array) -> None:
        # One row a coordinate: NumPy sums short rows several times more slowly.
        ring = np.concatenate((points[-1:], points, points[:1])).T.copy()
        edges = ring[:, 1:] - ring[:, :-1]
        lengths = np.sqrt((edges * edges).sum(axis=0))
        tangents = edges / lengths
        turns = tangents[:, 1:] - tangents[:, :-1]
        self.edge_lengths: Array = lengths[:-1]
        #: 2 sin(θ/2), where θ is the angle by which the polygon turns at each node.
        self.bends: Array = np.sqrt((turns * turns).sum(axis=0))
        #: The size of the paper's lumped curvature vector at each node.
        self.curvature: Array = 2 * self.bends / (lengths[1:] + lengths[:-1])


def bend_angle(bend: float) -> float:
    """The turning angle, in degrees, of one of `Polygon.bends`."""
    return float(np.degrees(2 * np.arcsin(min(bend / 2, 1.0))))


def by_element(values: Array, degree: int) -> Array:
    """Regroup nodal values as (elements, degree + 1, ...), repeating the shared end nodes."""
    inner = values.reshape(-1, degree, *values.shape[1:])
    ends = np.concatenate((inner[1:, :1], inner[:1, :1]))
    return np.concatenate((inner, ends), axis=1)


def basis(degree: int, xi: Array, derivative: int = 0) -> Array:
    """The equispaced Lagrange basis on [0, 1] at `xi`, as (len(xi), degree + 1)."""
    return np.asarray(polynomial.polyval(xi, _coefficients(degree, derivative)).T, dtype=float)


@cache
def _coefficients(degree: int, derivative: int) -> Array:
    monomials = np.linalg.inv(np.vander(np.linspace(0, 1, degree + 1), increasing=True))
    return np.asarray(polynomial.polyder(monomials, derivative), dtype=float)


@cache
def gauss_rule(points: int) -> tuple[Array, Array]:
    """Gauss points and weights on [0, 1]."""
    xi, weights = legendre.leggauss(points)
    return (xi + 1) / 2, weights / 2


def evaluate(values: Array, degree: int, rho: Array) -> Array:
    """The finite element function with these (n, k) nodal values, at parameters `rho`."""
    cells = by_element(values, degree)
    position = np.mod(rho, 1.0) * len(cells)
    cell = np.minimum(position.astype(int), len(cells) - 1)
    start = cells[cell, 0]
    rise = np.einsum("qa,qak->qk", basis(degree, position - cell), cells[cell] - start[:, None])
    result: Array = start + rise
    return result


def refined(values: Array, degree: int) -> Array:
    """Samples of a finite element function, close enough to be joined by straight lines."""
    if degree == 1:
        return values
    count = len(values) * max(1, -(-1024 // len(values)))
    return evaluate(values, degree, np.arange(count) / count)


def _derivatives(points: Array, degree: int, gauss_points: int | None) -> Array:
    """dx/dξ in every element, at Gauss points or else at the nodes, as (elements, points, d)."""
    cells = by_element(points, degree)
    return _slopes(degree, gauss_points) @ (cells - cells[:, :1])


@cache
def _slopes(degree: int, gauss_points: int | None) -> Array:
    xi = gauss_rule(gauss_points)[0] if gauss_points else np.linspace(0, 1, degree + 1)
    return basis(degree, xi, derivative=1)


def _norms(vectors: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("...k,...k->...", vectors, vectors))
    return norms


def element_lengths(points: Array, degree: int) -> Array:
    """The arclength of each element."""
    count = 3 * degree - 2
    return _norms(_derivatives(points, degree, count)) @ gauss_rule(count)[1]


def signed_area(points: Array, degree: int) -> float:
    """The area inside a plane curve, positive where it runs anticlockwise."""
    xi, weights = gauss_rule(degree)
    x = basis(degree, xi) @ by_element(points - points[0], degree)
    dx = _derivatives(points, degree, degree)
    return float(((x[..., 0] * dx[..., 1] - x[..., 1] * dx[..., 0]) @ weights).sum() / 2)


def nodal_curvature(points: Array, y: Array, degree: int) -> Array:
    """|κ| at each node: the paper's lumped curvature for degree 1, and |Py| above it."""
    if degree == 1:
        return Polygon(points).curvature
    slopes = _derivatives(points, degree, None)
    slopes[1:, 0] += slopes[:-1, -1]  # Where two elements meet, take both tangents.
    slopes[0, 0] += slopes[-1, -1]
    a = slopes[:, :-1].reshape(points.shape)
    along = np.einsum("ij,ij->i", y, a) / np.einsum("ij,ij->i", a, a)
    return _norms(y - along[:, None] * a)
