"""`Surgery`, a network whose topology can be edited.

`vertex_changes.py` and `contact_changes.py` decide what to change. This class records their edits,
and then builds the new mesh. Its work in Python is proportional to the number of edges that change,
and not to the whole network. Ends and half-edges are numbered as in `graph.py`: the end k belongs
to the edge `k // 2`, whose other end is `k ^ 1`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.mesh import Mesh
from fem_curves.networks.arcs import (
    Arc,
    end_to_end,
    evenly_divided,
    polyline_arc,
    with_first_end_at,
)
from fem_curves.networks.graph import NONE, Graph
from fem_curves.networks.mesh import NetworkMesh

#: The entry of a vertex's ring that stands for the solid behind its wall.
SOLID = -1
# An edge that is made of several others has at least so many cells.
_LEAST_CELLS = 4


class ImpossibleChange(Exception):
    """The change at `place` leads to something that no network can represent."""

    def __init__(self, reason: str, place: Array) -> None:
        super().__init__(reason)
        self.place = place


@dataclass(eq=False)
class Vertex:
    """A vertex that surgery has looked at. Its ends are moved to its `place` by `build_mesh`."""

    place: Array
    #: The ends that meet here, anticlockwise, and `SOLID` if the vertex is on a wall.
    ring: list[int]
    #: The length over which a move of the vertex is spread along its edges.
    blend_length: float
    #: The numbers of the walls that it lies on. There are two in a corner.
    walls: set[int] = field(default_factory=set)
    is_pinned: bool = False

    @property
    def ends(self) -> list[int]:
        """The ends, anticlockwise. On a wall, they start from the wall's forward direction."""
        k = self.ring.index(SOLID) if self.walls else len(self.ring)
        return self.ring[k + 1 :] + self.ring[:k]


class Surgery:
    """The network with these `points` on `mesh`, open for changes until `build_mesh` is called.

    Edges and ends keep their numbers until then, and new edges get the next ones. The arcs here
    have the indices of their regions in place of names.

    Args:
        mesh: The mesh before any change.
        points: Its nodes.
        blend_lengths: For each edge, the length over which a move of one of its ends is spread.
        is_adaptive: Whether the changed edges will be given new meshes afterwards. If not, they are
            left with cells of equal length.
    """

    def __init__(
        self, mesh: NetworkMesh, points: Array, blend_lengths: Array, is_adaptive: bool
    ) -> None:
        self.mesh, self.graph, self.points = mesh, mesh.graph, points
        self._blend_lengths, self._is_adaptive = blend_lengths, is_adaptive
        #: For each half-edge, the region on its left.
        self.regions: list[int] = self.graph.regions.tolist()
        #: The vertex of each end that has been looked at, and the whole periods between the two.
        self._vertices: dict[int, Vertex] = {}
        self.offsets: dict[int, Array] = {}
        self._arcs: dict[int, Arc] = {}
        #: The number of cells of each new edge that is a straight line between its vertices.
        self._straight: dict[int, int] = {}
        self._removed: set[int] = set()

    def vertex(self, end: int) -> Vertex:
        if end not in self._vertices:
            graph = self.graph
            ring, wall = graph.ends_at(int(graph.vertices[end])), int(graph.end_walls[end])
            self.offsets |= {k: graph.images[k] * graph.period for k in ring}
            place = self.points[self.mesh.end_nodes[end]] - self.offsets[end]
            vertex = Vertex(place, ring, float(self._blend_lengths[np.array(ring) // 2].max()))
            vertex.is_pinned = len(ring) == 1 and wall == NONE
            self.register_vertex(vertex)
            if wall != NONE:
                vertex.walls, vertex.ring = {wall}, [end, SOLID]
        return self._vertices[end]

    def register_vertex(self, vertex: Vertex) -> Vertex:
        """Make `vertex` the vertex of every end in its ring, and return it."""
        self._vertices |= {end: vertex for end in vertex.ring if end != SOLID}
        return vertex

    def place_of(self, end: int) -> Array:
        """Where an end will be."""
        return np.asarray(self.vertex(end).place + self.offsets[end])

    def arc(self, edge: int) -> Arc:
        """An edge with the shape that it had, unless it is new."""
        sides = self.regions[2 * edge], self.regions[2 * edge + 1]
        if edge in self._straight:
            ends = self.place_of(2 * edge), self.place_of(2 * edge + 1)
            corners = np.linspace(*ends, self._straight[edge] + 1)
            return polyline_arc(corners, self.mesh.degree, *sides)
        if edge in self._arcs:
            return self._arcs[edge]
        first, last = self.mesh.end_nodes[2 * edge : 2 * edge + 2]
        return Arc(self.mesh.edge_mesh(edge), self.points[first : last + 1], *sides)

    def cells_of(self, edge: int) -> int:
        return self._straight.get(edge) or self.arc(edge).mesh.cells

    def is_removed(self, edge: int) -> bool:
        return edge in self._removed

    def remove(self, edge: int) -> None:
        """Remove an edge, and take its ends out of any rings that still hold them."""
        self._removed.add(edge)
        for end in (2 * edge, 2 * edge + 1):
            if end in (ring := self.vertex(end).ring):
                ring.remove(end)

    def add_line(self, left: int, right: int, cells: int) -> int:
        """Add a straight edge, and return its first end. The caller puts both ends into rings."""
        first = self._new_ends(left, right)
        self._straight[first // 2] = cells
        return first

    def add_arc(self, arc: Arc, blend_length: float) -> int:
        """Add an edge with a vertex of its own at each end, and return its first end."""
        assert isinstance(arc.left, int)
        assert isinstance(arc.right, int)
        first = self._new_ends(arc.left, arc.right)
        self._arcs[first // 2] = arc
        for end, place in ((first, arc.points[0]), (first + 1, arc.points[-1])):
            self.register_vertex(Vertex(place, [end], blend_length))
        return first

    def attach(self, end: int, vertex: Vertex, position: int) -> None:
        """Put an end from `add_arc` into the ring of `vertex`. It lies whole periods from there."""
        self.offsets[end] = self.graph.whole_periods(self.place_of(end) - vertex.place)
        vertex.ring.insert(position, end)
        self.register_vertex(vertex)

    def replace_end(self, old: int, new: int) -> None:
        """Give the end `new`, from `add_arc`, the place that the end `old` has in its ring."""
        vertex = self.vertex(old)
        self.attach(new, vertex, vertex.ring.index(old))
        vertex.ring.remove(old)

    def build_mesh(self) -> tuple[NetworkMesh, Array, Indices] | None:
        """The new mesh and its nodes, or None if no edge is left.

        The third item has, for each edge, its number before the surgery, or `NONE` if it changed.
        """
        self._move_the_ends()
        self._join_pairs_of_edges()
        old = np.setdiff1d(np.arange(self.graph.edges), list(self._removed))
        edges = np.union1d(old, list(self._arcs.keys() - self._removed)).astype(int)
        if not edges.size:
            return None
        arcs = {
            int(np.searchsorted(edges, edge)): (arc.mesh, arc.points)
            for edge, arc in self._arcs.items()
            if edge not in self._removed
        }
        sources = edges.copy()
        sources[list(arcs)] = NONE
        mesh, points = with_new_edges(self.mesh, self.points, sources, arcs)
        return replace(mesh, graph=self._graph_of(edges, mesh, points)), points, sources

    def _new_ends(self, left: int, right: int) -> int:
        first = len(self.regions)
        self.regions += [left, right]
        self.offsets |= {first: np.zeros(2), first + 1: np.zeros(2)}
        return first

    def _live_vertices(self) -> list[Vertex]:
        live = (vertex for end, vertex in self._vertices.items() if end in vertex.ring)
        return list(dict.fromkeys(live))

    def _move_the_ends(self) -> None:
        lines = {edge: self.arc(edge) for edge in self._straight.keys() - self._removed}
        self._straight.clear()
        for vertex in self._live_vertices():
            for end in (end for end in vertex.ends if end // 2 not in lines):
                arc, target = self.arc(end // 2), self.place_of(end)
                if np.abs(arc.points[-(end % 2)] - target).max() > 1e-9 * vertex.blend_length:
                    leaving = arc.reversed() if end % 2 else arc
                    moved = with_first_end_at(
                        leaving, target, vertex.blend_length, self._is_adaptive
                    )
                    self._arcs[end // 2] = moved.reversed() if end % 2 else moved
        self._arcs |= lines

    def _join_pairs_of_edges(self) -> None:
        """Make one edge of any two that meet with no third. It runs as the longer one did."""
        joined = []
        for vertex in self._live_vertices():
            if len(vertex.ring) == 1 and not (vertex.walls or vertex.is_pinned):
                raise ImpossibleChange("an edge would be left with a loose end", vertex.place)
            if vertex.walls or len(vertex.ring) != 2 or vertex.ring[0] == vertex.ring[1] ^ 1:
                continue
            arriving, leaving = vertex.ring[0] ^ 1, vertex.ring[1]
            if max(arriving, leaving, key=lambda k: self.arc(k // 2).length) % 2:
                arriving, leaving = leaving ^ 1, arriving ^ 1
            arcs = [self.arc(k // 2) for k in (arriving, leaving)]
            parts = zip((arriving, leaving), arcs, strict=True)
            arc = end_to_end([arc.reversed() if k % 2 else arc for k, arc in parts])
            first = self.add_arc(arc, vertex.blend_length)
            self.replace_end(arriving, first)
            self.replace_end(leaving ^ 1, first + 1)
            self.remove(arriving // 2)
            self.remove(leaving // 2)
            joined.append(first // 2)
        for edge in () if self._is_adaptive else set(joined) - self._removed:
            arc = self._arcs[edge]
            self._arcs[edge] = evenly_divided(arc, max(arc.mesh.cells, _LEAST_CELLS))

    def _graph_of(self, edges: Indices, mesh: NetworkMesh, points: Array) -> Graph:
        """The graph of these `edges`, whose cells and nodes are in `mesh` and `points`."""
        old, more = self.graph, len(self.regions) - len(self.graph.regions)
        vertices, ranks, walls = (
            np.pad(values, (0, more)) for values in (old.vertices, old.ranks, old.end_walls)
        )
        places = np.pad(old.end_places, ((0, more), (0, 0)))
        for number, vertex in enumerate(self._live_vertices(), start=len(old.places)):
            ring = vertex.ends
            vertices[ring], ranks[ring] = number, range(len(ring))
            walls[ring] = min(vertex.walls, default=NONE)
            if vertex.is_pinned and ring[0] >= len(old.regions):
                places[ring] = vertex.place
        ends = np.column_stack((2 * edges, 2 * edges + 1)).ravel()
        _, firsts, vertices, valences = np.unique_all(vertices[ends].astype(int))
        at_ends = points[mesh.end_nodes]
        # The condition of a pinned end refers to the place at which that end started.
        is_pinned = (valences == 1) & (walls[ends[firsts]] == NONE)
        laps = old.whole_periods(at_ends - at_ends[firsts][vertices])
        return replace(
            old,
            vertices=vertices,
            ranks=ranks[ends],
            images=np.rint(laps / np.where(old.period > 0, old.period, 1)).astype(int),
            angles=mesh.leaving_angles(points),
            regions=np.array(self.regions)[ends],
            places=np.where(is_pinned[:, None], places[ends[firsts]], at_ends[firsts]),
            vertex_walls=walls[ends[firsts]],
        )


def with_new_edges(
    mesh: NetworkMesh, points: Array, sources: Indices, new: Mapping[int, tuple[Mesh, Array]]
) -> tuple[NetworkMesh, Array]:
    """The cells and nodes whose edge k is `new[k]`, or else the edge `sources[k]` of `mesh`.

    The new mesh still has the old graph. Its degree may change only if all edges are new.
    """
    counts = np.append(mesh.counts, [own.cells for own, _ in new.values()]).astype(int)
    chosen, old_sizes = sources.copy(), mesh.nodes_per_edge
    chosen[list(new)] = len(mesh.counts) + np.arange(len(new))
    cell_ends = np.concatenate([mesh.cell_ends, *(own.cell_ends for own, _ in new.values())])
    nodes = np.vstack([points, *(x for _, x in new.values())])
    if len(new) == len(sources):
        mesh = replace(mesh, degree=next(iter(new.values()))[0].degree)
    sizes = np.append(old_sizes, [len(x) for _, x in new.values()]).astype(int)
    return (
        replace(
            mesh, cell_ends=cell_ends[block_indices(counts + 1, chosen)], counts=counts[chosen]
        ),
        nodes[block_indices(sizes, chosen)],
    )


def block_indices(sizes: Indices, chosen: Indices) -> Indices:
    """The indices of the `chosen` blocks, in an array made of blocks of these `sizes`."""
    starts, own = (np.cumsum(sizes) - sizes)[chosen], sizes[chosen]
    return np.asarray(np.repeat(starts - (np.cumsum(own) - own), own) + np.arange(own.sum()))
