"""`NetworkMesh`, a `Mesh` whose edges are joined as a `Graph` says.

Every edge has its own node at each of its ends, because y and the chemical potential jump at a
junction.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fem_curves.geometry.measures import Polygon, dots, norms, polygon_of
from fem_curves.geometry.mesh import Array, Indices, Mesh, tabulated
from fem_curves.geometry.sizing import projected
from fem_curves.topology.graph import Graph


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkMesh(Mesh):
    """A `Mesh` of several open edges. It overrides only what needs the graph or another method."""

    graph: Graph
    #: The number of cells of each edge.
    counts: Indices

    @classmethod
    def joining(cls, graph: Graph, edges: Sequence[Mesh]) -> "NetworkMesh":
        """The mesh whose edges have these meshes, which must agree in their degree and fields."""
        cell_ends, first = np.concatenate([edge.cell_ends for edge in edges]), edges[0]
        counts = np.array([edge.cells for edge in edges])
        layout = first.degree, 2, first.extras
        return cls(cell_ends, *layout, closed=False, graph=graph, counts=counts)

    @cached_property
    def is_uniform(self) -> bool:
        return False

    @cached_property
    def held_nodes(self) -> Indices:
        return np.asarray(self.end_nodes[self.graph.valences != 2])

    @cached_property
    def neighbours(self) -> tuple[Indices, Indices]:
        """The node before each node on its edge, and the node after. At an end it is that end."""
        before, after = np.arange(self.nodes) - 1, np.arange(self.nodes) + 1
        before[self.end_nodes[::2]] += 1
        after[self.end_nodes[1::2]] -= 1
        return before, after

    @cached_property
    def edge_meshes(self) -> list[Mesh]:
        """The mesh of each edge alone."""
        return [self.edge_mesh(edge) for edge in range(len(self.counts))]

    def edge_mesh(self, edge: int) -> Mesh:
        start = self.first_cells[edge] + edge
        ends, is_loop = self.cell_ends[start : start + self.counts[edge] + 1], self.graph.is_loop
        return Mesh(ends, self.degree, 2, self.extras, closed=False, periodic=bool(is_loop[edge]))

    def leaving_angles(self, points: Array, y: Array | None = None) -> Array:
        """The angle at which each half-edge leaves its end.

        A linear cell gives that only to first order, unless `y` adds the curvature at the end.
        """
        cells = points[self.end_cells]
        cells[1::2] = cells[1::2, ::-1]
        slopes = tabulated(self.degree, None, 1)[0] @ (cells - cells[:, :1])
        if y is not None and self.degree == 1:
            slopes = slopes - dots(slopes, slopes)[:, None] * y[self.end_nodes] / 2
        return np.asarray(np.arctan2(slopes[:, 1], slopes[:, 0]))

    def shares_rho_with(self, other: Mesh) -> bool:
        return isinstance(other, NetworkMesh) and self.graph.is_like(other.graph)

    def near_the_ends(self) -> tuple[Mesh, Indices]:
        return self, np.arange(self.nodes)

    def with_edges(self, edges: Sequence[Mesh]) -> Mesh:
        return self.joining(self.graph, edges)

    def _with_cells(self, cell_ends: Array, counts: Indices) -> Self:
        return replace(self, cell_ends=cell_ends, counts=counts)

    def in_chords(self, parts: int) -> "NetworkMesh":
        """The mesh of linear cells that has so many `parts` from each node to the next."""
        count, (starts, stops) = parts * self.degree, self.cell_bounds
        inner = np.linspace(starts, stops, count, endpoint=False, axis=1).ravel()
        cell_ends = np.insert(inner, count * np.cumsum(self.counts), 1.0)
        return replace(self, cell_ends=cell_ends, degree=1, counts=count * self.counts)

    def summed_at_nodes(self, by_cell: Array) -> Array:
        values = np.zeros((self.nodes, *by_cell.shape[2:]))
        values[self.cell_nodes[:, :-1]] = by_cell[:, :-1]
        values[self.cell_nodes[:, -1]] += by_cell[:, -1]
        return values

    def chords(self, points: Array) -> Array:
        before, after = self.neighbours
        chords, seams = points[after] - points[before], self.end_nodes[self.graph.valences == 2]
        chords[seams] = np.repeat(chords[seams[::2]] + chords[seams[1::2]], 2, axis=0)
        return np.asarray(chords)

    @cached_property
    def rho(self) -> Array:
        (starts, stops), rho = self.cell_bounds, np.empty(self.nodes)
        rho[self.cell_nodes] = np.linspace(starts, stops, self.degree + 1, axis=1)
        rho[self.cell_nodes] += 2 * self.cell_edges[:, None]
        return rho

    def evaluate(self, values: Array, rho: Array) -> Array:
        starts, stops = self.cell_bounds
        cell = np.searchsorted(starts + 2 * self.cell_edges, rho, side="right") - 1
        xi = (rho - 2 * self.cell_edges[cell] - starts[cell]) / (stops - starts)[cell]
        return self.evaluate_in(values, cell, xi)


class NetworkPolygon(Polygon):
    """The `Polygon` of every edge of a network. Its `radius` is the edges' mean length over π."""

    def __init__(self, mesh: NetworkMesh, points: Array) -> None:
        before, after = mesh.neighbours
        behind, ahead = points - points[before], points[after] - points
        firsts, lasts = mesh.end_nodes[::2], mesh.end_nodes[1::2]
        behind[firsts], ahead[lasts] = ahead[firsts], behind[lasts]
        self.edge_lengths, lengths_ahead = norms(behind), norms(ahead)
        self.bends = norms(ahead / lengths_ahead[:, None] - behind / self.edge_lengths[:, None])
        self.curvature = 2 * self.bends / (self.edge_lengths + lengths_ahead)
        self.curvature[firsts], self.curvature[lasts] = self.curvature[[firsts + 1, lasts - 1]]
        #: The length of each edge's polygon.
        self.lengths = np.add.reduceat(self.edge_lengths, firsts) - self.edge_lengths[firsts]
        self.radius = float(self.lengths.mean()) / math.pi
        self._least_curvature, self._mesh, self._points = 1 / self.radius, mesh, points

    @property
    def size(self) -> float:
        return max(self.radius, float(np.ptp(self._points, axis=0).max()) / 4)

    @property
    def mesh_ratio(self) -> float:
        """The largest of the edges' own mesh ratios."""
        firsts, lengths = self._mesh.end_nodes[::2], self.edge_lengths
        return float(
            (np.maximum.reduceat(lengths, firsts) / np.minimum.reduceat(lengths, firsts)).max()
        )


polygon_of.register(NetworkMesh, NetworkPolygon)


@projected.register
def _(old: NetworkMesh, new: Any, values: Array) -> Array:
    parts = zip(old.edge_meshes, new.edge_meshes, old.edge_nodes, strict=True)
    return np.vstack(
        [
            values[nodes]
            if np.array_equal(before.cell_ends, after.cell_ends)
            else projected(before, after, values[nodes])
            for before, after, nodes in parts
        ]
    )
