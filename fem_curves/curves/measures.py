"""Lengths, area and curvature of a curve, from its nodes."""

import math

import numpy as np

from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array, gauss_rule, tabulated


class Polygon:
    """Edges and bends of the polygon through the nodes. Edge k ends at node k."""

    def __init__(self, mesh: Discretisation, points: Array) -> None:
        # One row a coordinate: NumPy sums short rows several times more slowly.
        padded = mesh.with_neighbours(points).T.copy()
        edges = padded[:, 1:] - padded[:, :-1]
        lengths = np.sqrt((edges * edges).sum(axis=0))
        tangents = edges / lengths
        turns = tangents[:, 1:] - tangents[:, :-1]
        self.edge_lengths: Array = lengths[:-1]
        #: 2 sin(θ/2), where θ is the angle by which the polygon turns at each node.
        self.bends: Array = np.sqrt((turns * turns).sum(axis=0))
        #: The size of the paper's lumped curvature vector at each node.
        self.curvature: Array = 2 * self.bends / (lengths[1:] + lengths[:-1])
        #: Length / 2π.
        self.radius = float(self.edge_lengths.sum()) / math.tau


def bend_angle(bend: float) -> float:
    """The turning angle, in degrees, of one of `Polygon.bends`."""
    return float(np.degrees(2 * np.arcsin(min(bend / 2, 1.0))))


def norms(vectors: Array) -> Array:
    """The length of each vector along the last axis."""
    squares = vectors * vectors
    # NumPy sums along a short last axis several times more slowly.
    lengths: Array = np.sqrt(
        sum((squares[..., k] for k in range(1, squares.shape[-1])), squares[..., 0])
    )
    return lengths


def derivatives(
    mesh: Discretisation, points: Array, gauss_points: int | None, order: int = 1
) -> Array:
    """dx/dξ in every cell, at Gauss points or else at the nodes, as (cells, points, d)."""
    cells = mesh.by_cell(points)
    return at_points(tabulated(mesh.degree, gauss_points, order), cells - cells[:, :1])


def at_points(table: Array, by_cell: Array) -> Array:
    """`table @ by_cell`, as one product and not one a cell."""
    cells, nodes, size = by_cell.shape
    flat = table @ by_cell.transpose(1, 0, 2).reshape(nodes, -1)
    return flat.reshape(-1, cells, size).transpose(1, 0, 2)


def cell_lengths(mesh: Discretisation, points: Array) -> Array:
    """The arclength of each cell."""
    count = 3 * mesh.degree - 2
    return norms(derivatives(mesh, points, count)) @ gauss_rule(count)[1]


def edge_lengths(points: Array) -> Array:
    """The distance from each corner of a polygon to the next."""
    return cell_lengths(Discretisation.of(points), points)


def signed_area(mesh: Discretisation, points: Array) -> float:
    """The area inside a plane curve, positive where it runs anticlockwise."""
    count = mesh.degree
    x = tabulated(mesh.degree, count) @ mesh.by_cell(points - points[0])
    dx = derivatives(mesh, points, count)
    moments = x[..., 0] * dx[..., 1] - x[..., 1] * dx[..., 0]
    return float((moments @ gauss_rule(count)[1]).sum() / 2)


def nodal_curvature(mesh: Discretisation, points: Array, y: Array) -> Array:
    """|κ| at each node: the paper's lumped curvature for degree 1, and |Py| above it."""
    if mesh.degree == 1:
        return Polygon(mesh, points).curvature
    a = mesh.summed_at_nodes(derivatives(mesh, points, None))  # Both tangents, where cells meet.
    along = np.einsum("ij,ij->i", y, a) / np.einsum("ij,ij->i", a, a)
    return norms(y - along[:, None] * a)
