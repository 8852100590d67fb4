"""Lengths, area, tangents, curvature and thickness, from a curve's nodes in NumPy."""

import math
from functools import singledispatch
from typing import Any

import numpy as np

from fem_curves.geometry.mesh import Array, Mesh, gauss_rule, tabulated

# --------------------------------------------------------------------------------------------------
# Lengths, area, tangents and curvature of a curve, computed from its nodes in NumPy.
#
# Many of these run at every time step, so they are arranged for speed on small arrays.
#
# A *bend* is |τ₊ − τ₋| = 2 sin(θ/2), where τ₋ and τ₊ are the unit tangents of the two edges at a
# node and θ is the angle between them. A *profile* is the plane curve (r, z) that generates a
# surface of revolution. In |Py|, y = x_ρρ / |x_ρ|² is the paper's second variable and P projects
# out the tangent, so that Py is the curvature vector.


class Polygon:
    """The edge lengths, bends and discrete curvature of the polygon through a curve's nodes.

    Edge k ends at node k. An open curve is continued by a ghost edge at each end, so that its end
    nodes have bends too. Its edge 0 is such a ghost, and is as long as edge 1.
    """

    def __init__(self, mesh: Mesh, points: Array) -> None:
        # Each coordinate is one row, and rows are processed whole, which is several times faster
        # in NumPy. The last columns are then meaningless, and are dropped from the results.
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
        #: The length over 2π, which is the radius of a circle as long as the polygon.
        self.radius = float(np.add.reduce(lengths[int(not mesh.closed) : -2])) / math.tau
        self._least_curvature = 0.0 if mesh.closed else 1 / self.radius
        self._mesh, self._points = mesh, points

    @property
    def size(self) -> float:
        """The length beside which a move looks small or large."""
        return self.radius

    @property
    def mesh_ratio(self) -> float:
        """The length of the longest edge over that of the shortest, the paper's (6.1)."""
        shortest = least(self.edge_lengths)
        return greatest(self.edge_lengths) / shortest if shortest else math.inf

    @property
    def greatest_curvature(self) -> float:
        """The largest curvature, including that round the axis, for use as an inverse length.

        An open curve may be straight, so it counts as at least as curved as a circle of its length.
        """
        return max(greatest(self.curvature), self._least_curvature, self.greatest_hoop)

    @property
    def greatest_hoop(self) -> float:
        """The largest curvature round the axis, or 0 if the curve is not a profile."""
        mesh = self._mesh
        line = self._points[mesh.line] if mesh.closed and mesh.measure.has_axis else self._points
        return greatest(mesh.measure.hoop_curvatures(line))


@singledispatch
def polygon_of(mesh: Mesh, points: Array) -> Polygon:
    """The `Polygon` through the nodes of any mesh, including that of a network."""
    return Polygon(mesh, points)


def _differences(rows: Array) -> Array:
    """Forward differences along each row. The last column of the result is meaningless."""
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
    """Set the ghost edges of an open curve, which are the first and last columns of `edges`.

    Where the end's tangent is prescribed, the ghost is the mirror image of the end edge. At a
    periodic end it is the edge at the other end. Elsewhere the curve continues straight on.
    """
    if mesh.periodic:
        edges[:, 0], edges[:, -1] = edges[:, -2], edges[:, 1]
        return
    for (ghost, real), tangent in zip(((0, 1), (-1, -2)), mesh.end_tangents, strict=True):
        edge = edges[:, real]
        edges[:, ghost] = edge if tangent is None else 2 * float(edge.dot(tangent)) * tangent - edge


def tangents_at_ends(mesh: Mesh, points: Array) -> Array:
    """The unit tangents at the two ends of an open curve, pointing towards increasing ρ.

    A polygon's end edge gives the tangent only to first order. So where a polygon looks smooth
    near an end, the tangent is that of the quartic through the five nearest nodes.
    """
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
    chords = mesh.chords(points)
    return chords / norms(chords)[:, None]


def nodal_slopes(mesh: Mesh, points: Array, values: Array) -> Array:
    """The derivative in arclength of nodal `values`, of shape (n, k), at the nodes.

    Where two cells meet, it is the mean of their one-sided derivatives.
    """
    derivative = tabulated(mesh.degree, None, 1)
    speeds = np.linalg.norm(derivative @ mesh.by_cell(points), axis=-1, keepdims=True)
    slopes = mesh.summed_at_nodes(derivative @ mesh.by_cell(values) / speeds)
    return np.asarray(slopes / mesh.summed_at_nodes(np.ones_like(speeds)))


def nodal_tangents(mesh: Mesh, points: Array) -> Array:
    """The unit tangent at each node. Where two cells meet, it bisects their tangents."""
    slopes = nodal_slopes(mesh, points, points)
    return slopes / np.maximum(norms(slopes), 1e-300)[:, None]


def bend_angle(bend: float) -> float:
    """The turning angle, in degrees, of one of `Polygon.bends`."""
    return math.degrees(2 * math.asin(min(bend / 2, 1.0)))


def greatest(values: Array) -> float:
    """The maximum of `values`, or NaN if any value is NaN.

    For a short array, `argmax` is several times as fast as `max`.
    """
    value: float = values.item(values.argmax())
    return value


def least(values: Array) -> float:
    """The minimum of `values`, or NaN if any value is NaN."""
    value: float = values.item(values.argmin())
    return value


def largest(values: Array) -> float:
    """The maximum of |`values`|, or NaN if any value is NaN."""
    sizes = np.abs(values)
    size: float = sizes.item(sizes.argmax())
    return size


def cross(a: Any, b: Array) -> Array:
    """The cross product of each pair of plane vectors along the last axis."""
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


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
    """The `order`-th derivative of x by the cell coordinate ξ, as (cells, points, d).

    It is evaluated at that number of Gauss points, or at the nodes if `gauss_points` is None.
    """
    cells = mesh.by_cell(points)
    return at_points(tabulated(mesh.degree, gauss_points, order), cells - cells[:, :1])


def at_points(table: Array, by_cell: Array) -> Array:
    """Evaluate in every cell at the points of `table`, a tabulated basis.

    The result is `table @ by_cell`, computed as a single matrix product for speed.
    """
    cells, nodes, *entries = by_cell.shape
    flat = table @ by_cell.swapaxes(0, 1).reshape(nodes, -1)
    return np.asarray(flat.reshape(-1, cells, *entries).swapaxes(0, 1))


def cell_lengths(mesh: Mesh, points: Array) -> Array:
    """The arclength of each cell."""
    count = 3 * mesh.degree - 2
    return np.asarray(norms(derivatives(mesh, points, count)) @ gauss_rule(count)[1])


def edge_lengths(points: Array) -> Array:
    """The distance from each point to the next, and from the last point to the first."""
    return cell_lengths(Mesh.of(points), points)


def signed_area(mesh: Mesh, points: Array) -> float:
    """The area inside a plane curve, which is positive if the curve runs anticlockwise.

    An open curve is closed by the straight line between its ends.
    """
    count = mesh.degree
    x = tabulated(mesh.degree, count) @ mesh.by_cell(points - points[0])
    dx = derivatives(mesh, points, count)
    moments = cross(x, dx)
    return float((moments @ gauss_rule(count)[1]).sum() / 2)


def size_and_content(mesh: Mesh, points: Array) -> tuple[float, float]:
    """The integrals of 1 and of `Measure.content_density` over a plane curve, in its measure."""
    count, measure = 2 * mesh.degree, mesh.measure
    x = at_points(tabulated(mesh.degree, count), mesh.by_cell(points)).T
    slopes = derivatives(mesh, points, count)
    weights = gauss_rule(count)[1][:, None] * measure.weight(x)
    size = (weights * norms(slopes).T).sum()
    return float(size), float((weights * measure.content_density(x, slopes.T)).sum())


def nodal_curvature(mesh: Mesh, points: Array, y: Array) -> Array:
    """|κ| at each node: the paper's lumped curvature for degree 1, and |Py| above it."""
    if mesh.degree == 1:
        return polygon_of(mesh, points).curvature
    return lengths_and_curvatures(mesh, points.T[..., None], y.T[..., None])[1][:, 0]


def lengths_and_curvatures(mesh: Mesh, x: Array, y: Array) -> tuple[Array, Array]:
    """The arclength of each cell and |Py| at each node, for several curves on one mesh.

    `x` and `y` have the shape (d, nodes, curves), and the results are (cells, curves) and
    (nodes, curves). In that layout NumPy's inner loops are long, which is several times as fast.
    """
    (d, _, curves), p, count = x.shape, mesh.degree, 3 * mesh.degree - 2
    cells = x.take(mesh.cell_nodes.T, axis=1).reshape(d, p + 1, -1)
    cells = cells[:, 1:] - cells[:, :1]
    slopes = tabulated(p, count, 1)[:, 1:] @ cells
    lengths = gauss_rule(count)[1] @ np.sqrt(np.einsum("dqc,dqc->qc", slopes, slopes))
    slopes = (tabulated(p, None, 1)[:, 1:] @ cells).reshape(d, p + 1, -1, curves)
    # Where two cells meet, the tangent is the sum of their one-sided derivatives.
    tangent = mesh.summed_at_nodes(slopes.transpose(2, 1, 0, 3)).swapaxes(0, 1)
    tangent, y = np.ascontiguousarray(tangent), np.ascontiguousarray(y)
    normal_part = y - (y * tangent).sum(axis=0) / (tangent * tangent).sum(axis=0) * tangent
    return lengths.reshape(-1, curves), np.sqrt((normal_part * normal_part).sum(axis=0))


# --------------------------------------------------------------------------------------------------
# How thin a shape is.

_SAMPLES, _SHARE = 40, 0.1
# A strand faces another if the way along the curve is this many times the way across.
_DETOUR = 3.0
_THINNEST = 1e-5


def thickness(line: Array) -> float:
    """The distance from a facing strand that a tenth of the curve is within; at most length / 2π.

    `line` is a polygon; an open one faces its chord, as a film does its substrate. Necks and
    crossings are too short to count, and strands that run the same way, as on a double circle, do
    not face each other.
    """
    if (line[0] != line[-1]).any():
        line = np.vstack((line, line[:1]))
    edges = np.diff(line, axis=0)
    lengths = norms(edges)
    along = np.concatenate(([0.0], np.cumsum(lengths)))
    tangents, total = edges / lengths[:, None], float(along[-1])
    places = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * total
    gaps = []
    for some in np.array_split(places, min(_SAMPLES, 1 + len(line) // 4096)):
        home = np.searchsorted(along, some) - 1
        offsets = (line[home] + (some - along[home])[:, None] * tangents[home])[:, None] - line[:-1]
        foot = np.clip(np.einsum("sek,ek->se", offsets, tangents), 0, lengths)
        across = norms(offsets - foot[..., None] * tangents)
        around = np.abs(along[:-1] + foot - some[:, None])
        facing = (np.minimum(around, total - around) > _DETOUR * across) & (
            tangents[home] @ tangents.T < -0.5
        )
        gaps.append(np.where(facing, across, np.inf).min(axis=1))
    radius = total / (2 * np.pi)
    typical = np.sort(np.concatenate(gaps))[int(_SHARE * _SAMPLES)]
    return float(np.clip(typical, _THINNEST * radius, radius))
