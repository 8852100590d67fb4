"""Joins separate curves, or polygons that share their sides, into a network."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import cell_lengths, derivatives, norms
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.topology.crossings import crossing_of, has_crossing
from fem_curves.topology.faces import faces_of
from fem_curves.topology.graph import NONE, Graph, Name
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.surgery import Arc, end_to_end

# --------------------------------------------------------------------------------------------------
# Joins separate curves into a network, and checks that its regions close.

# Ends coincide if they are within this fraction of the network's size.
_COINCIDENT = 1e-9
# A free end is probably meant to be joined to an end within this fraction of its edge's length.
_NEARLY = 1e-3


def joined(
    arcs: Sequence[Arc], period: Array, closes_along_walls: bool = False
) -> tuple[NetworkMesh, Array]:
    """The mesh and the nodes of the network of `arcs`, which must have one degree.

    Arcs that meet end to end, with no third, become one edge. With `closes_along_walls`, the arcs
    are what is left of a valid network after its outer edges were replaced by walls. Ends may then
    nearly meet, and a region may lack its outer boundary.

    Raises:
        InputError: If arcs cross, or their regions do not close.
    """
    graph = _graph_of(arcs, period)
    _check_labels(graph)
    if len(chains := _chains(graph)) < len(arcs):
        arcs = [
            end_to_end([arcs[k // 2].reversed() if k % 2 else arcs[k // 2] for k in c])
            for c in chains
        ]
        graph = _graph_of(arcs, period)
    mesh, points = (
        NetworkMesh.joining(graph, [arc.mesh for arc in arcs]),
        np.vstack([a.points for a in arcs]),
    )
    points[mesh.end_nodes] = graph.end_places
    if closes_along_walls:
        return mesh, points
    _check_gaps(mesh, points)
    if has_crossing(mesh, points):
        raise InputError(
            f"Edges cross or touch near {crossing_of(mesh, points).place}. Edges may meet only at "
            "their ends, so split them there."
        )
    return replace(mesh, graph=replace(graph, unbounded=_checked_outside(mesh, points))), points


def _graph_of(arcs: Sequence[Arc], period: Array) -> Graph:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.vstack([arc.points[[0, -1]] for arc in arcs])
    low = np.min([arc.points.min(axis=0) for arc in arcs], axis=0)
    high = np.max([arc.points.max(axis=0) for arc in arcs], axis=0)
    reach = _COINCIDENT * (high - low).max() + 1e-15 * np.abs(ends).max()
    pairs = _tree(ends, period).query_pairs(reach, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(ends),) * 2)
    vertices = connected_components(links, directed=False)[1].astype(int)
    places = ends[np.unique(vertices, return_index=True)[1]]
    laps = np.divide(ends - places[vertices], period, out=np.zeros_like(ends), where=period > 0)
    labels = [name for arc in arcs for name in (arc.left, arc.right)]
    names = tuple(name for name in dict.fromkeys(labels) if name is not None)
    if all(isinstance(name, int) for name in names):
        names = tuple(sorted(names))
    if len({str(name) for name in names}) < len(names):
        raise InputError("Two regions have names that are written alike, such as 1 and '1'.")
    numbers: dict[Name, int] = {None: NONE} | {name: k for k, name in enumerate(names)}
    slopes = np.array([derivatives(arc.mesh, arc.points, None)[[0, -1], [0, -1]] for arc in arcs])
    angles = np.arctan2(*(slopes * [[1], [-1]]).reshape(-1, 2).T[::-1])
    return Graph(
        vertices,
        np.rint(laps).astype(int),
        angles,
        np.argsort(np.argsort(angles)),
        np.array([numbers[name] for name in labels]),
        names,
        places,
        period,
        origin=(low + high) / 2,
    )


def _tree(points: Array, period: Array):  # type: ignore[no-untyped-def]
    """A k-d tree of `points`, whose distances are periodic."""
    from scipy.spatial import KDTree

    wrapped = np.where(period > 0, np.mod(points, np.where(period > 0, period, 1)), points)
    return KDTree(
        np.where(wrapped == period, 0, wrapped) if period.any() else points,
        boxsize=period if period.any() else None,
    )


def _check_labels(graph: Graph) -> None:
    """Refuse a vertex at which two neighbouring edges name the region between them differently."""
    ends = np.arange(len(graph.vertices))
    differ = graph.regions[ends ^ 1] != graph.regions[graph.clockwise_neighbours]
    if (bad := np.flatnonzero(differ & (graph.valences > 1))).size:
        end, other = bad[0], graph.clockwise_neighbours[bad[0]]
        raise InputError(
            f"The regions do not close at {graph.end_places[end]}: edge {end // 2} has "
            f"{graph.name_of(graph.regions[end ^ 1])!r} where edge {other // 2} has "
            f"{graph.name_of(graph.regions[other])!r}. Is an edge missing there, or are its left "
            "and right exchanged? They are seen from an edge's first point to its last."
        )


def _chains(graph: Graph) -> list[list[int]]:
    """The half-edges of each longest run of edges that are joined only to each other."""
    valences, neighbours = graph.valences.tolist(), graph.clockwise_neighbours.tolist()
    ends, chains, used = range(len(valences)), [], set()
    starts = [k for k in ends if valences[k] != 2]
    for first in [*(k for k in starts if k % 2 == 0), *starts, *ends[::2]]:
        chain, k = [], first
        while k // 2 not in used:
            used.add(k // 2)
            chain.append(k)
            k = neighbours[k ^ 1] if valences[k ^ 1] == 2 else k
        if chain:
            chains.append(chain)
    return sorted(chains, key=min)


def _check_gaps(mesh: NetworkMesh, points: Array) -> None:
    """Refuse a free end that nearly meets another end."""
    graph, tree = mesh.graph, _tree(mesh.graph.end_places, mesh.graph.period)
    free = np.flatnonzero(graph.valences == 1)
    gaps = tree.query(tree.data[free], 2)[0][:, 1]
    lengths = mesh.summed_by_edge(cell_lengths(mesh, points))[free // 2]
    if (near := np.flatnonzero(gaps < _NEARLY * lengths)).size:
        raise InputError(
            f"The regions do not close at {graph.end_places[free[near[0]]]}: the end there misses "
            f"another by {gaps[near[0]]:.2g}. Give both the same point."
        )


def _checked_outside(mesh: NetworkMesh, points: Array) -> int:
    """Check that each closed part lies in the region that it has outside, and return any outermost.

    That is the number of a named region which surrounds the whole network, or `NONE`.
    """
    graph, outermost = mesh.graph, set()
    faces, x = faces_of(graph), points - graph.origin
    areas, starts = faces.areas_of_half_edges(mesh, x)[0], mesh.cell_nodes[:, :-1].ravel()
    edges = np.repeat(mesh.cell_edges, mesh.degree)
    is_open = graph.period.any() or (graph.valences == 1).any()
    for cycle in () if is_open else faces.cycles:
        if areas[cycle].sum() >= 0:
            continue
        nodes = np.concatenate([x[mesh.edge_nodes[k // 2]] for k in cycle])
        corner, own = nodes[nodes[:, 0].argmin()], int(graph.regions[cycle[0]])
        around = _region_left_of(corner, x[starts], x[starts + 1], edges, graph)
        if around is None:
            outermost.add(own)
        elif around != own:
            raise InputError(
                f"The regions do not close: the edges through {graph.origin + corner} have "
                f"{graph.name_of(own)!r} outside them, but lie in {graph.name_of(around)!r}."
            )
    if len(outermost) > 1 or (outermost - {NONE} and (graph.regions == NONE).any()):
        name = graph.name_of(max(outermost))
        raise InputError(
            f"The region {name!r} does not close, since it lies outside its edges. Are their left "
            "and right exchanged? They are seen from an edge's first point to its last."
        )
    return max(outermost, default=NONE)


def _region_left_of(point: Array, a: Array, b: Array, edges: Indices, graph: Graph) -> int | None:
    """The region just left of `point`, by the nearest segment from `a` to `b` on that side."""
    (spanning,) = np.nonzero((a[:, 1] > point[1]) != (b[:, 1] > point[1]))
    a, b = a[spanning], b[spanning]
    distances = (
        point[0] - a[:, 0] - (point[1] - a[:, 1]) * (b[:, 0] - a[:, 0]) / (b[:, 1] - a[:, 1])
    )
    distances[distances <= 1e-9 * norms(b - a)] = np.inf
    if not np.isfinite(distances).any():
        return None
    k = distances.argmin()
    return int(graph.regions[2 * edges[spanning[k]] + (b[k, 1] > a[k, 1])])


# --------------------------------------------------------------------------------------------------
# Turns polygons that share their sides into the arcs of a network.

# Corners coincide if they are within this fraction of the size of all polygons together.
_SAME_CORNER = 1e-9
#: A straight edge is divided into this many segments, which suits every degree.
SEGMENTS = 12


def arcs_of(polygons: Sequence[tuple[Name, Any]]) -> list[Arc]:
    """The longest runs of sides that separate the same two regions.

    Raises:
        InputError: If a polygon is invalid, or two overlap.
    """
    import shapely

    shapes = _snapped([_checked(name, given) for name, given in polygons])
    names, on_the_left = [name for name, _ in polygons], dict[tuple[Any, Any], Name]()
    i, j = shapely.STRtree(shapes).query(shapes, "intersects")
    overlaps = shapely.relate_pattern(shapes[i[i < j]], shapes[j[i < j]], "2********")
    if overlaps.any():
        one, other = (names[k[i < j][overlaps][0]] for k in (i, j))
        raise InputError(f"The polygons {one!r} and {other!r} overlap. They may only share sides.")
    for name, shape in zip(names, shapes, strict=True):
        for ring in shapely.get_rings(shapely.geometry.polygon.orient(shape)):
            corners = list(map(tuple, shapely.get_coordinates(ring).tolist()))
            on_the_left |= dict.fromkeys(pairwise(corners), name)
    sides = sorted({tuple(sorted(side)) for side in on_the_left if side[0] != side[1]})
    arcs = []
    for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(sides))):
        x = shapely.get_coordinates(line)
        a, b = map(tuple, x[:2].tolist())
        if on_the_left.get((a, b)) == on_the_left.get((b, a)):
            continue  # Two parts of one region need no edge between them.
        points = with_more_points(x)
        mesh = Mesh.of(points, closed=False)
        arcs.append(Arc(mesh, points, on_the_left.get((a, b)), on_the_left.get((b, a))))
    return arcs


def with_more_points(corners: Array) -> Array:
    """The same polyline, divided so that no side is longer than 1 / `SEGMENTS` of all."""
    lengths = norms(np.diff(corners, axis=0))
    longest = min(
        lengths.sum() / SEGMENTS, lengths.mean() / (4 if len(lengths) < SEGMENTS else 0.5)
    )
    counts = np.ceil(lengths / longest - 1e-9).astype(int)
    parts = [
        np.linspace(a, b, n, endpoint=False)
        for a, b, n in zip(corners, corners[1:], counts, strict=False)
    ]
    return np.vstack((*parts, corners[-1]))


def _checked(name: object, given: Any) -> Any:
    import shapely

    try:
        corners = getattr(given, "points", given)
        shape = (
            given
            if isinstance(given, shapely.Polygon)
            else shapely.Polygon(np.asarray(corners, float))
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The polygon {name!r} must be an (n, 2) array of corners: {error}"
        ) from None
    if shape.has_z or shape.is_empty or not shape.is_valid:
        why = "it is not plane" if shape.has_z else shapely.is_valid_reason(shape)
        raise InputError(f"The polygon {name!r} is not valid: {why}.")
    return shape


def _snapped(shapes: list[Any]) -> Any:
    """The polygons, with near corners made equal, and put into any side that they lie on."""
    import shapely
    from scipy.spatial import KDTree

    corners = shapely.get_coordinates(shapes)
    reach = _SAME_CORNER * np.ptp(corners, axis=0).max() + 1e-15 * np.abs(corners).max()
    corners = corners[[min(near) for near in KDTree(corners).query_ball_point(corners, reach)]]
    merged = shapely.set_coordinates(np.array(shapes, object), corners)
    points = shapely.points(np.unique(corners, axis=0))
    shape, point = shapely.STRtree(points).query(merged, "dwithin", distance=reach)
    return shapely.snap(merged, shapely.multipoints(points[point], indices=shape), reach)
