"""Lengths, area and curvature of a curve, from its nodes."""

import math

import numpy as np

from fem_curves.curves.elements import Array, gauss_rule, tabulated
from fem_curves.curves.mesh import Mesh


class Polygon:
    """Edges and bends of the polygon through the nodes. Edge k ends at node k."""

    def __init__(self, mesh: Mesh, points: Array) -> None:
        # One row a coordinate, and no slices of rows: NumPy is several times faster so. That
        # leaves meaningless last columns.
        nodes, d = points.shape
        padded = np.empty((d, nodes + 2))
        padded[:, 1:-1] = points.T
        padded[:, 0], padded[:, -1] = points[-1], points[0]
        edges = _differences(padded)
        if not mesh.closed:
            _continue_past_the_ends(edges[:, :-1], mesh)
        lengths = _column_norms(edges)
        lengths[-1] = 1.0
        edges /= lengths
        self.edge_lengths: Array = lengths[:-2]
        #: 2 sin(θ/2), where θ is the angle by which the polygon turns at each node.
        self.bends: Array = _column_norms(_differences(edges))[:-2]
        #: The size of the paper's lumped curvature vector at each node.
        self.curvature: Array = (self.bends + self.bends) / (lengths[1:-1] + self.edge_lengths)
        #: Length / 2π.
        self.radius = float(np.add.reduce(lengths[int(not mesh.closed) : -2])) / math.tau
        self._least_curvature = 0.0 if mesh.closed else 1 / self.radius
        self._mesh, self._points = mesh, points

    @property
    def mesh_ratio(self) -> float:
        shortest = least(self.edge_lengths)
        return greatest(self.edge_lengths) / shortest if shortest else math.inf

    @property
    def greatest_curvature(self) -> float:
        """As a scale: an open curve counts as at least as curved as a circle of its length."""
        return max(greatest(self.curvature), self._least_curvature, self.greatest_hoop)

    @property
    def greatest_hoop(self) -> float:
        """The largest curvature round the axis, if there is one."""
        if not self._mesh.revolves:
            return 0.0
        return greatest(hoop_curvatures(self._points[self._mesh.line]))


def hoop_curvatures(line: Array) -> Array:
    """|ν_r| / r for each edge of a profile.

    Linear elements take the slope that the surface has at the centroid of the edge's band. Beside
    the axis that is a third further out than its middle.
    """
    edges, a, b = line[1:] - line[:-1], line[:-1, 0], line[1:, 0]
    centroids = 2 / 3 * (a + b - a * b / (a + b))
    return np.asarray(np.abs(edges[:, 1] / (norms(edges) * centroids)))


def frustums(line: Array) -> tuple[float, float]:
    """The area and the signed volume of a polygon that is revolved about the second axis."""
    a, b, edges = line[:-1, 0], line[1:, 0], np.diff(line, axis=0)
    return np.pi * float((a + b) @ norms(edges)), np.pi / 3 * float(
        (a * a + a * b + b * b) @ edges[:, 1]
    )


def _differences(rows: Array) -> Array:
    flat, result = rows.ravel(), np.zeros(rows.shape)
    np.subtract(flat[1:], flat[:-1], out=result.ravel()[:-1])
    return result


def _column_norms(vectors: Array) -> Array:
    squares = vectors * vectors
    total: Array = squares[0] + squares[1]
    for k in range(2, len(squares)):
        total += squares[k]
    return np.sqrt(total, out=total)


def _continue_past_the_ends(edges: Array, mesh: Mesh) -> None:
    """By the mirror image where the tangent is held, and otherwise straight on."""
    for (ghost, real), tangent in zip(((0, 1), (-1, -2)), mesh.end_tangents, strict=True):
        edge = edges[:, real]
        edges[:, ghost] = edge if tangent is None else 2 * float(edge.dot(tangent)) * tangent - edge


def tangents_at_ends(mesh: Mesh, points: Array) -> Array:
    """The unit tangents at an open curve's ends. A smooth polygon's are extrapolated."""
    slopes = derivatives(mesh, points, None)
    found = np.array([slopes[0, 0], slopes[-1, -1]])
    found /= norms(found)[:, None]
    if mesh.degree == 1 and len(points) > 8:
        for k, (near, sign) in enumerate(((points[:5], 1), (points[:-6:-1], -1))):
            along = np.cumsum([0, *norms(np.diff(near, axis=0))])
            bends = Polygon(Mesh.of(near, closed=False), near).bends
            slope = sign * np.polynomial.polynomial.polyfit(along / along[-1], near - near[0], 4)[1]
            slope /= np.linalg.norm(slope)
            if bends.max() < 0.35 and np.linalg.norm(slope - found[k]) <= bends[1]:
                found[k] = slope
    return found


def chord_tangents(mesh: Mesh, points: Array) -> Array:
    """At each node, the unit vector from the node before it to the node after it."""
    padded = mesh.with_neighbours(points)
    chords = padded[2:] - padded[:-2]
    return chords / norms(chords)[:, None]


def bend_angle(bend: float) -> float:
    """The turning angle, in degrees, of one of `Polygon.bends`."""
    return math.degrees(2 * math.asin(min(bend / 2, 1.0)))


def greatest(values: Array) -> float:
    """The maximum, or NaN. For a short array, `argmax` is several times as fast as `max`."""
    value: float = values.item(values.argmax())
    return value


def least(values: Array) -> float:
    value: float = values.item(values.argmin())
    return value


def largest(values: Array) -> float:
    """The maximum norm, or NaN."""
    sizes = np.abs(values)
    size: float = sizes.item(sizes.argmax())
    return size


def dots(a: Array, b: Array) -> Array:
    """The scalar product of each pair of vectors along the last axis."""
    products = a * b
    # NumPy sums along a short last axis several times more slowly.
    total: Array = products[..., 0] + products[..., 1]
    for k in range(2, products.shape[-1]):
        total += products[..., k]
    return total


def norms(vectors: Array) -> Array:
    """The length of each vector along the last axis."""
    return np.sqrt(dots(vectors, vectors))


def derivatives(mesh: Mesh, points: Array, gauss_points: int | None, order: int = 1) -> Array:
    """dx/dξ in every cell, at Gauss points or else at the nodes, as (cells, points, d)."""
    cells = mesh.by_cell(points)
    return at_points(tabulated(mesh.degree, gauss_points, order), cells - cells[:, :1])


def at_points(table: Array, by_cell: Array) -> Array:
    """`table @ by_cell`, as one product and not one a cell."""
    cells, nodes, *entries = by_cell.shape
    flat = table @ by_cell.swapaxes(0, 1).reshape(nodes, -1)
    return flat.reshape(-1, cells, *entries).swapaxes(0, 1)


def cell_lengths(mesh: Mesh, points: Array) -> Array:
    """The arclength of each cell."""
    count = 3 * mesh.degree - 2
    return norms(derivatives(mesh, points, count)) @ gauss_rule(count)[1]


def edge_lengths(points: Array) -> Array:
    """The distance from each corner of a polygon to the next."""
    return cell_lengths(Mesh.of(points), points)


def signed_area(mesh: Mesh, points: Array) -> float:
    """The area inside a plane curve and its chord, positive where it runs anticlockwise."""
    count = mesh.degree
    x = tabulated(mesh.degree, count) @ mesh.by_cell(points - points[0])
    dx = derivatives(mesh, points, count)
    moments = x[..., 0] * dx[..., 1] - x[..., 1] * dx[..., 0]
    return float((moments @ gauss_rule(count)[1]).sum() / 2)


def nodal_curvature(mesh: Mesh, points: Array, y: Array) -> Array:
    """|κ| at each node: the paper's lumped curvature for degree 1, and |Py| above it."""
    if mesh.degree == 1:
        return Polygon(mesh, points).curvature
    return lengths_and_curvatures(mesh, points.T[..., None], y.T[..., None])[1][:, 0]


def lengths_and_curvatures(mesh: Mesh, x: Array, y: Array) -> tuple[Array, Array]:
    """Each cell's arclength and each node's |Py|, for several curves as (d, nodes, curves).

    In that order all of NumPy's loops are long, which makes it several times as fast.
    """
    (d, _, curves), p, count = x.shape, mesh.degree, 3 * mesh.degree - 2
    cells = x.take(mesh.cell_nodes.T, axis=1).reshape(d, p + 1, -1)
    cells = cells[:, 1:] - cells[:, :1]
    slopes = tabulated(p, count, 1)[:, 1:] @ cells
    lengths = gauss_rule(count)[1] @ np.sqrt(np.einsum("dqc,dqc->qc", slopes, slopes))
    slopes = (tabulated(p, None, 1)[:, 1:] @ cells).reshape(d, p + 1, -1, curves)
    a = mesh.summed_at_nodes(slopes.transpose(2, 1, 0, 3)).swapaxes(0, 1)  # Both, where cells meet.
    a, y = np.ascontiguousarray(a), np.ascontiguousarray(y)
    across = y - (y * a).sum(axis=0) / (a * a).sum(axis=0) * a
    return lengths.reshape(-1, curves), np.sqrt((across * across).sum(axis=0))
