"""`Mesh` describes how a curve, and the unknowns on it, are stored in NumPy arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Any, Self

import numpy as np
import numpy.typing as npt
from numpy.polynomial import legendre, polynomial

# --------------------------------------------------------------------------------------------------
# The Lagrange element on the reference cell 0 ≤ ξ ≤ 1, and Gauss quadrature on that cell.
#
# The nodes are equally spaced and numbered from left to right, unlike in Basix, where the two
# vertices come first. Cached tables are shared between callers, and must not be modified.

type Array = npt.NDArray[np.float64]
type Indices = npt.NDArray[np.integer]


def basis(degree: int, xi: Array, derivative: int = 0) -> Array:
    """The basis functions, or their `derivative`-th derivatives, as (len(xi), degree + 1)."""
    coefficients = _coefficients(degree, derivative)[:, :, None]
    values = np.repeat(coefficients[-1], len(xi), axis=1)
    for row in coefficients[-2::-1]:  # Horner's rule, in place.
        values *= xi
        values += row
    return np.asarray(values.T)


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


# --------------------------------------------------------------------------------------------------
# The measure of a curve's integrals: its arclength, or the area that it sweeps out.
#
# A *profile* is the plane curve (r, z) that generates a surface of revolution about the z axis. Its
# integrals have the weight 2πr. Code that serves both kinds of curve asks the `Measure`, and so
# need not know which kind it has.
#
# Where a method takes a vector, `x[0]` must be its first coordinate. That holds for a UFL vector,
# and for a NumPy array whose first axis runs over the coordinates.


class Measure:
    """The arclength ds of a curve in any dimension."""

    #: The names of the diagnostics that measure the curve, and the region that it bounds.
    size_name, content_name = "length", "area"
    has_axis = False

    def weight(self, x: Any) -> Any:
        """The weight w in the integrals ∫ f w ds."""
        return 1

    def dilation(self, v: Any, x: Any) -> Any:
        """The relative rate v · ∇w / w at which the velocity `v` changes the weight."""
        return 0

    def content_density(self, x: Any, tangent: Any) -> Any:
        """The integrand, per unit of w ds, whose integral round a loop is the loop's content.

        The content is the enclosed area or volume. It is positive for an anticlockwise loop.
        """
        return (x[0] * tangent[1] - x[1] * tangent[0]) / 2

    def content_of_segment(self, start: Any, end: Any) -> float:
        """The integral of `content_density` along a straight segment."""
        return float(start[0] * end[1] - start[1] * end[0]) / 2

    def hoop_curvatures(self, line: Array) -> Array:
        """The curvature round the axis for each edge of a polyline, or a single zero."""
        return _ZERO

    def origin_near(self, point: Array) -> Array:
        """The nearest point from which coordinates may be measured without changing the weight."""
        return point


class RevolvedMeasure(Measure):
    """The area 2πr ds of the surface of revolution that a profile generates."""

    size_name, content_name = "surface_area", "volume"
    has_axis = True

    def weight(self, x: Any) -> Any:
        return 2 * math.pi * x[0]

    def dilation(self, v: Any, x: Any) -> Any:
        return v[0] / x[0]

    def content_density(self, x: Any, tangent: Any) -> Any:
        return x[0] * tangent[1] / 2

    def content_of_segment(self, start: Any, end: Any) -> float:
        a, b = start[0], end[0]
        return float(math.pi / 3 * (a * a + a * b + b * b) * (end[1] - start[1]))

    def hoop_curvatures(self, line: Array) -> Array:
        """|ν_r| / r for each edge, where ν is the unit normal.

        An edge sweeps out a conical band, and r is taken at the band's centroid, because linear
        elements take the slope that the surface has there. For an edge that starts on the axis, the
        centroid is a third further out than the midpoint.
        """
        (dr, dz), a, b = (line[1:] - line[:-1]).T, line[:-1, 0], line[1:, 0]
        centroids = 2 / 3 * (a + b - a * b / (a + b))
        return np.asarray(np.abs(dz / (np.sqrt(dr * dr + dz * dz) * centroids)))

    def origin_near(self, point: Array) -> Array:
        return np.array([0.0, point[1]])


_ZERO = np.zeros(1)
ARCLENGTH, REVOLVED = Measure(), RevolvedMeasure()


# --------------------------------------------------------------------------------------------------
# `Mesh` describes how a curve, and the unknowns on it, are stored in NumPy arrays.
#
# The parameter interval 0 ≤ ρ ≤ 1 is divided into Lagrange cells of one degree, and ξ is the
# coordinate from 0 to 1 within a cell. This is not a DOLFINx mesh, and it holds no positions.
#
# An array of nodal values has one row for each node, in order along the curve. A row of unknowns
# holds the position x, then the paper's second variable y = x_ρρ / |x_ρ|², then any scalar fields.
# A *joint* is a vertex of the mesh: a node at which a cell begins or ends.


@dataclass(frozen=True, eq=False)
class Mesh:
    """Edges that are divided into Lagrange cells, and the layout of the unknowns at a node.

    A curve has one edge, and a `NetworkMesh` has several. Each edge has its own parameter from 0
    to 1. Where one number must name a point of any edge, that is ρ + 2e on edge e. The nodes of the
    first edge come first, then those of the second, and so on.

    Other code asks this class whether the last cell ends at the first node, and where in a row
    each field lies. Meshes compare by identity.
    """

    #: ρ at the cells' ends, rising from 0 to 1 on each edge in turn.
    cell_ends: Array
    degree: int
    dimension: int
    #: The names of the flow's own scalar fields, which follow x and y in a row.
    extras: tuple[str, ...] = ()
    #: The names among `extras` whose equations have a time derivative.
    evolving: tuple[str, ...] = ()
    closed: bool = True
    #: The prescribed unit tangent at each end of an open curve, or None where there is none.
    end_tangents: tuple[Array | None, ...] = (None, None)
    #: The measure of the curve's integrals, which differs for the profile of a surface.
    measure: Measure = ARCLENGTH
    #: Whether the last end of an open curve is its first end, shifted. Each has its own node.
    periodic: bool = False

    @staticmethod
    def of(points: Array, degree: int = 1, closed: bool = True) -> "Mesh":
        """The uniform mesh that has `points` as its nodes."""
        return _uniform((len(points) - (not closed)) // degree, degree, points.shape[1], closed)

    @cached_property
    def counts(self) -> Indices:
        """The number of cells of each edge."""
        return np.array([len(self.cell_ends) - 1])

    @cached_property
    def cells(self) -> int:
        return len(self.cell_ends) - len(self.counts)

    @cached_property
    def nodes(self) -> int:
        return self.cells * self.degree + len(self.counts) * (not self.closed)

    @property
    def nodes_per_edge(self) -> Indices:
        return self.counts * self.degree + (not self.closed)

    @cached_property
    def cell_edges(self) -> Indices:
        """The edge of each cell."""
        return np.arange(len(self.counts)).repeat(self.counts)

    @cached_property
    def first_cells(self) -> Indices:
        """The first cell of each edge."""
        return np.asarray(self.counts.cumsum() - self.counts)

    @cached_property
    def is_uniform(self) -> bool:
        return np.array_equal(self.cell_ends, np.arange(self.cells + 1) / self.cells)

    @property
    def has_ends(self) -> bool:
        """Whether the curve really ends, as a closed or a periodic one does not."""
        return not (self.closed or self.periodic)

    @cached_property
    def end_nodes(self) -> Indices:
        """The first and the last node of each edge. A closed curve has none."""
        if self.closed:
            return np.array([], int)
        stops = self.nodes_per_edge.cumsum()
        return np.array([stops - self.nodes_per_edge, stops - 1]).T.ravel()

    @cached_property
    def held_nodes(self) -> Indices:
        """The nodes that cannot slide along the curve, because it ends there."""
        return self.end_nodes if self.has_ends else self.end_nodes[:0]

    @cached_property
    def cell_bounds(self) -> tuple[Array, Array]:
        """ρ at the start and at the end of each cell."""
        starts = np.arange(self.cells) + self.cell_edges
        return self.cell_ends[starts], self.cell_ends[starts + 1]

    @property
    def edge_meshes(self) -> list["Mesh"]:
        """The mesh of each edge. A single curve is one edge, and a network has several."""
        return [self]

    @cached_property
    def edge_nodes(self) -> list[slice]:
        """The nodes of each of the `edge_meshes`."""
        return [slice(*pair) for pair in pairwise([0, *self.nodes_per_edge.cumsum().tolist()])]

    def with_edges(self, edges: Sequence["Mesh"]) -> "Mesh":
        """The mesh that has these `edge_meshes`."""
        return edges[0]

    def halved(self) -> tuple[Self, Indices]:
        """The mesh with every cell split in two, and its number for each of this mesh's nodes."""
        places = np.arange(self.cells) + self.cell_edges + 1
        cell_ends = np.insert(self.cell_ends, places, np.mean(self.cell_bounds, axis=0))
        edges = np.arange(len(self.counts)).repeat(self.nodes_per_edge)
        return self._with_cells(cell_ends, 2 * self.counts), 2 * np.arange(self.nodes) - edges

    def _with_cells(self, cell_ends: Array, counts: Indices) -> Self:
        return replace(self, cell_ends=cell_ends)

    @cached_property
    def end_cells(self) -> Indices:
        """For each of the `end_nodes`, the nodes of its cell."""
        cells = np.array([self.first_cells, self.first_cells + self.counts - 1])
        return self.cell_nodes[cells.T.ravel()]

    def shares_rho_with(self, other: "Mesh") -> bool:
        """Whether ρ names the same points on `other`, as it does until the topology changes."""
        return True

    def near_the_ends(self) -> tuple["Mesh", Indices]:
        """A mesh of the two end cells and one between, and this mesh's node for each of its own."""
        small, p = replace(self, cell_ends=self.cell_ends[[0, 1, -2, -1]]), self.degree
        return small, np.r_[: 2 * p, self.nodes - p - 1 : self.nodes]

    # Where the fields lie in a row.

    @cached_property
    def fields(self) -> dict[str, slice]:
        """The columns of a row that each field occupies, by name."""
        d = self.dimension
        extras = {name: slice(k, k + 1) for k, name in enumerate(self.extras, start=2 * d)}
        return {"x": slice(0, d), "y": slice(d, 2 * d)} | extras

    @property
    def algebraic(self) -> list[str]:
        """The names among `extras` whose equations have no time derivative."""
        return [name for name in self.extras if name not in self.evolving]

    def entries_of(self, names: Iterable[str]) -> list[int]:
        """The column numbers of the named fields."""
        return [k for name in names for k in range(self.block)[self.fields[name]]]

    def extra_fields(self, rows: Array) -> dict[str, Array]:
        """The nodal values of each of the flow's own scalar fields, by name."""
        return {name: rows[:, self.fields[name].start] for name in self.extras}

    @cached_property
    def block(self) -> int:
        """The number of unknowns at a node, which is the length of a row."""
        return int(max(place.stop for place in self.fields.values()))

    def x(self, rows: Array) -> Array:
        return rows[:, self.fields["x"]]

    def y(self, rows: Array) -> Array:
        return rows[:, self.fields["y"]]

    def rows(self, **values: Array | float) -> Array:
        """A new array of unknowns with these values of the named fields, and zero elsewhere."""
        rows = np.zeros((self.nodes, self.block))
        for name, value in values.items():
            rows[:, self.fields[name]] = value
        return rows

    # Which node follows which.

    @cached_property
    def line(self) -> Indices:
        """The node numbers from ρ = 0 to ρ = 1. On a closed curve, node 0 comes again last."""
        return np.arange(self.cells * self.degree + 1) % self.nodes

    @cached_property
    def cell_nodes(self) -> Indices:
        """The node numbers of each cell, in order along the curve, as (cells, degree + 1)."""
        first_nodes = self.degree * np.arange(self.cells) + self.cell_edges
        nodes: Indices = first_nodes[:, None] + np.arange(self.degree + 1)
        nodes[-1, -1] %= self.nodes  # A closed curve comes back to its first node.
        return nodes

    def by_cell(self, values: Array) -> Array:
        """Gather nodal values by cell, as (cells, degree + 1, ...), repeating shared nodes."""
        # In memory the cell index varies faster than the local node, so NumPy's loops are long.
        return values.take(self._cell_nodes_transposed, axis=0).swapaxes(0, 1)

    @cached_property
    def _cell_nodes_transposed(self) -> Indices:
        return self.cell_nodes.T.copy()

    def summed_at_nodes(self, by_cell: Array) -> Array:
        """Assemble values by cell into nodal values, adding the two at each shared node."""
        values = by_cell[:, :-1].copy()
        values[1:, 0] += by_cell[:-1, -1]
        if not self.has_ends:
            values[0, 0] += by_cell[-1, -1]
        last = values[0, 0] if self.periodic else by_cell[-1, -1]
        return self.completed(values.reshape(-1, *by_cell.shape[2:]), last)

    def completed(self, values: Array, last: Array | float) -> Array:
        """Nodal values, given the `values` at the nodes with ρ < 1 and the `last` value, at ρ = 1.

        A closed curve has no separate node at ρ = 1, so `last` is then ignored.
        """
        return values if self.closed else np.concatenate((values, np.asarray(last)[None]))

    def with_last_nodes(self, inner: Array, per_cell: Indices, values: Array) -> Array:
        """Complete the values `inner`, `per_cell` in each cell, by each edge's last of `values`."""
        if self.closed:
            return inner
        places = np.cumsum(per_cell)[self.first_cells + self.counts - 1]
        return np.insert(inner, places, values[self.end_nodes[1::2]], axis=0)

    def summed_by_edge(self, by_cell: Array) -> Array:
        return np.add.reduceat(by_cell, self.first_cells)

    def chords(self, points: Array) -> Array:
        """At each node, the vector from the node before it to the node after it."""
        padded = self.with_neighbours(points)
        chords = padded[2:] - padded[:-2]
        if self.periodic:
            chords[[0, -1]] = chords[0] + chords[-1]
        return chords

    def with_neighbours(self, values: Array, count: int = 1) -> Array:
        """Pad an array of values for each node or cell with `count` more at each end.

        On a closed curve the padding is periodic, as it is for the cells of a periodic curve.
        Otherwise the end values are repeated.
        """
        if not (self.closed or (self.periodic and len(values) == self.cells)):
            return values.take(np.arange(-count, len(values) + count), axis=0, mode="clip")
        return np.concatenate((values[-count:], values, values[:count]))

    @cached_property
    def joints(self) -> "Mesh":
        """The mesh of degree 1 on the same cells, whose nodes are the joints."""
        return replace(self, degree=1)

    def beside_joints(self, at_cell_ends: Array, at_cell_starts: Array) -> tuple[Array, Array]:
        """The one-sided values before and after each joint, from the values at the cells' ends.

        At an end of an open curve, the one side that exists is used for both.
        """
        count = self.joints.nodes
        before, after = (self.with_neighbours(v) for v in (at_cell_ends, at_cell_starts))
        if self.has_ends:
            before[0], after[-1] = at_cell_starts[0], at_cell_ends[-1]
        return before[:count], after[1 : count + 1]

    @cached_property
    def cell_middles(self) -> Array:
        """ρ at the midpoint of each cell."""
        starts, stops = self.cell_bounds
        return np.asarray(2 * self.cell_edges + (starts + stops) / 2)

    def unrolled(self, points: Array) -> tuple["Mesh", Array]:
        """The mesh and the nodes of two periods of a periodic curve. Any other is left as it is."""
        if not self.periodic:
            return self, points
        return self._two_periods, np.vstack((points, points[1:] + (points[-1] - points[0])))

    @cached_property
    def _two_periods(self) -> "Mesh":
        cell_ends = np.append(self.cell_ends, 1 + self.cell_ends[1:]) / 2
        return replace(self, cell_ends=cell_ends, periodic=False)

    # Functions of ρ.

    @cached_property
    def rho(self) -> Array:
        """ρ at the nodes."""
        position = np.arange(self.nodes) / self.degree
        return np.asarray(np.interp(position, np.arange(self.cells + 1), self.cell_ends))

    def evaluate(self, values: Array, rho: Array) -> Array:
        """Evaluate the finite element function with the (nodes, k) nodal `values` at `rho`."""
        rho = np.mod(rho, 1.0) if self.closed else np.clip(rho, 0.0, 1.0)
        if self.is_uniform:
            cell = np.minimum((rho * self.cells).astype(int), self.cells - 1)
            return self.evaluate_in(values, cell, rho * self.cells - cell)
        cell = np.searchsorted(self.cell_ends[:-1], rho, side="right") - 1
        xi = (rho - self.cell_ends[cell]) / np.diff(self.cell_ends)[cell]
        return self.evaluate_in(values, cell, xi)

    def interpolated(self, values: Array, other: "Mesh") -> Array:
        """Nodal `values` of any shape, at the values of ρ that the nodes of `other` have."""
        if other is self:
            return values
        flat = self.evaluate(values.reshape(len(values), -1), other.rho)
        return flat.reshape(-1, *values.shape[1:])

    def evaluate_in(self, values: Array, cell: Indices, xi: Array) -> Array:
        """Like `evaluate`, with each point given by its `cell` and its coordinate `xi` there."""
        local = values.take(self.cell_nodes[cell], axis=0)
        start = local[:, 0]
        rise = np.einsum("qa,qak->qk", basis(self.degree, xi), local - start[:, None])
        result: Array = start + rise
        return result

    def sampled(self, values: Array, least: int = 1024) -> Array:
        """A polyline that follows a finite element function from ρ = 0 to ρ = 1, both included.

        For degree 1 its points are the nodal values. Curved cells are subdivided, to give about
        `least` points or more.
        """
        if self.degree == 1:
            return values[self.line]
        count = self.degree * -(-least // self.nodes)
        local = self.by_cell(values)
        table = basis(self.degree, np.arange(count) / count)
        # One large matrix product for each coordinate is faster than a small one for each cell.
        inner = np.empty((self.cells, count, values.shape[1]))
        for k in range(values.shape[1]):
            inner[..., k] = (local[..., k] - local[:, :1, k]) @ table.T + local[:, :1, k]
        return np.concatenate((inner.reshape(-1, values.shape[1]), local[-1, -1:]))


@lru_cache(maxsize=8)
def _uniform(cells: int, degree: int, dimension: int, closed: bool) -> Mesh:
    return Mesh(np.arange(cells + 1) / cells, degree, dimension, closed=closed)
