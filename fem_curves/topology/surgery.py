"""`Surgery`, a network whose topology can be edited, and `Arc`, one of its edges on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fem_curves.geometry.measures import cell_lengths, chord_tangents, cross, norms, signed_area
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.topology.graph import NONE, Graph, Name
from fem_curves.topology.mesh import NetworkMesh

# --------------------------------------------------------------------------------------------------
# `Arc`, one edge of a network on its own, and the ways in which surgery reshapes it.
#
# Every change of shape here keeps the area that lies on either side of the arc.

# The move of an end is spread over at least this many times its own length.
_GENTLE = 4.0
# To restore an area, no node moves by more than this fraction of the length that is changed. Only
# an arc about as short as the move of its end needs more, and its area is negligible.
_LARGEST_BULGE = 0.1


class Arc(NamedTuple):
    """An open curve with the regions on its two sides. A closed curve repeats its first node."""

    mesh: Mesh
    points: Array
    left: Name
    right: Name

    @property
    def length(self) -> float:
        return float(cell_lengths(self.mesh, self.points).sum())

    def reversed(self) -> "Arc":
        mesh = replace(self.mesh, cell_ends=1 - self.mesh.cell_ends[::-1])
        return Arc(mesh, self.points[::-1], self.right, self.left)


def polyline_arc(corners: Array, degree: int, left: Name, right: Name) -> Arc:
    """The arc that has one straight cell from each of the `corners` to the next."""
    along = np.cumsum([0, *norms(np.diff(corners, axis=0))])
    mesh = Mesh(along / along[-1], degree, 2, closed=False)
    return Arc(mesh, replace(mesh, degree=1).evaluate(corners, mesh.rho), left, right)


def end_to_end(arcs: Sequence[Arc]) -> Arc:
    """One arc along several, each of which starts where the last stops, up to a period."""
    points, widths = [arcs[0].points[:1]], []
    for arc in arcs:
        points.append(arc.points[1:] + (points[-1][-1] - arc.points[0]))
        widths.append(np.diff(arc.mesh.cell_ends) * arc.length)
    cell_ends = np.cumsum([0, *np.concatenate(widths)])
    mesh = replace(arcs[0].mesh, cell_ends=cell_ends / cell_ends[-1])
    return arcs[0]._replace(mesh=mesh, points=np.vstack(points))


def with_first_end_at(arc: Arc, target: Array, blend_length: float, may_refine: bool) -> Arc:
    """The arc with its first end moved to `target`, by a change that fades over `blend_length`.

    The areas on its sides are those that a straight line from `target` to the old end would give.
    The change takes in at least two cells. If `may_refine`, shorter ones are made for it.
    """
    mesh, x, length = arc.mesh, arc.points - target, arc.length
    span = min(max(blend_length, _GENTLE * float(norms(x[0]))) / length, 1.0)
    if may_refine and mesh.cell_ends[1] > 1.5 * span:
        finer = replace(mesh, cell_ends=np.insert(mesh.cell_ends, 1, [span / 2, span]))
        mesh, x = finer, mesh.evaluate(x, finer.rho)
    span = mesh.cell_ends[max(2, int(np.searchsorted(mesh.cell_ends, span)))]
    u = np.minimum(mesh.rho / span, 1.0)
    fading = (1 - u) ** (2 if span < 1 else 1)
    area = signed_area(mesh, x) + float(cross(x[0], x[-1])) / 2
    moved = _with_area(mesh, x - np.outer(fading, x[0]), area, u * fading, span * length)
    return arc._replace(mesh=mesh, points=target + moved)


def evenly_divided(arc: Arc, cells: int) -> Arc:
    """The arc in so many cells of equal length, with the same ends and the same area."""
    mesh = replace(arc.mesh, cell_ends=np.arange(cells + 1) / cells)
    x = arc.points - arc.points[0]
    along = np.cumsum([0, *norms(np.diff(x, axis=0))])
    even = arc.mesh.evaluate(x, np.interp(mesh.rho * along[-1], along, arc.mesh.rho))
    # Area is lost where the arc bends, and is given back there.
    bends = np.pad(norms(np.diff(even, 2, axis=0)), 1)
    even = _with_area(mesh, even, signed_area(arc.mesh, x), bends, along[-1])
    return arc._replace(mesh=mesh, points=arc.points[0] + even)


def _with_area(mesh: Mesh, x: Array, area: float, weights: Array, length: float) -> Array:
    """Move the nodes `x` along their normals, in proportion to `weights`, to enclose `area`."""
    if not weights.any():
        return x
    push = chord_tangents(mesh, x)[:, ::-1] * [1, -1] * (length * weights / weights.max())[:, None]
    # The area is a quadratic function of the size of the push.
    less, now, more = (signed_area(mesh, x + size * push) for size in (-1, 0, 1))
    slope, curvature = (more - less) / 2, (more + less) / 2 - now
    root = np.sqrt(max(slope**2 + 4 * curvature * (area - now), 0))
    size = 2 * (area - now) / (slope + np.copysign(root, slope))
    return np.asarray(x + np.clip(size, -_LARGEST_BULGE, _LARGEST_BULGE) * push)


# --------------------------------------------------------------------------------------------------
# `Surgery`, a network whose topology can be edited.
#
# `vertex_changes.py` and `contact_changes.py` decide what to change. This class records their
# edits, and then builds the new mesh. Its work in Python is proportional to the number of edges
# that change, and not to the whole network. Ends and half-edges are numbered as in `graph.py`: the
# end k belongs to the edge `k // 2`, whose other end is `k ^ 1`.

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
