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
        if not mesh.closed:
            _continue_past_the_ends(edges, mesh)
        lengths = np.sqrt((edges * edges).sum(axis=0))
        tangents = edges / lengths
        turns = tangents[:, 1:] - tangents[:, :-1]
        self.edge_lengths: Array = lengths[:-1]
        #: 2 sin(θ/2), where θ is the angle by which the polygon turns at each node.
        self.bends: Array = np.sqrt((turns * turns).sum(axis=0))
        #: The size of the paper's lumped curvature vector at each node.
        self.curvature: Array = 2 * self.bends / (lengths[1:] + lengths[:-1])
        #: Length / 2π.
        self.radius = float(self.edge_lengths[int(not mesh.closed) :].sum()) / math.tau
        self._least_curvature = 0.0 if mesh.closed else 1 / self.radius

    @property
    def greatest_curvature(self) -> float:
        """As a scale: an open curve counts as at least as curved as a circle of its length."""
        return max(float(self.curvature.max()), self._least_curvature)


def _continue_past_the_ends(edges: Array, mesh: Discretisation) -> None:
    """By the mirror image where the tangent is held, and otherwise straight on."""
    for (ghost, real), tangent in zip(((0, 1), (-1, -2)), mesh.end_tangents, strict=True):
        edge = edges[:, real]
        edges[:, ghost] = edge if tangent is None else 2 * (edge @ tangent) * tangent - edge


def own_tangents(mesh: Discretisation, points: Array) -> Array:
    """The unit tangents at an open curve's ends. A smooth polygon's are extrapolated."""
    slopes = derivatives(mesh, points, None)
    found = np.array([slopes[0, 0], slopes[-1, -1]])
    found /= norms(found)[:, None]
    if mesh.degree == 1 and len(points) > 8:
        for k, (near, sign) in enumerate(((points[:5], 1), (points[:-6:-1], -1))):
            along = np.cumsum([0, *norms(np.diff(near, axis=0))])
            bends = Polygon(Discretisation.of(near, closed=False), near).bends
            slope = sign * np.polynomial.polynomial.polyfit(along / along[-1], near - near[0], 4)[1]
            slope /= np.linalg.norm(slope)
            if bends.max() < 0.35 and np.linalg.norm(slope - found[k]) <= bends[1]:
                found[k] = slope
    return found


def bend_angle(bend: float) -> float:
    """The turning angle, in degrees, of one of `Polygon.bends`."""
    return float(np.degrees(2 * np.arcsin(min(bend / 2, 1.0))))


def largest(values: Array) -> float:
    """The maximum norm, or NaN. For a short array, `argmax` is several times as fast as `max`."""
    sizes = np.abs(values)
    size: float = sizes.item(sizes.argmax())
    return size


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
    """The area inside a plane curve and its chord, positive where it runs anticlockwise."""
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
