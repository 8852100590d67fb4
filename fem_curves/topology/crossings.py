"""Finds where the edges of a network touch each other or a wall, other than at their ends."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fem_curves.geometry.mesh import Array
from fem_curves.geometry.sizing import subdivided
from fem_curves.topology.graph import NONE
from fem_curves.topology.mesh import NetworkMesh

# A curved cell is replaced by this many chords for each of its nodes.
_CHORDS_PER_NODE = 4


class Contact(NamedTuple):
    """A `place` at which two edges touch, or an edge touches a `wall`."""

    place: Array
    #: Each edge that is there, with its value of ρ.
    points: list[tuple[int, float]]
    wall: int = NONE


def has_crossing(mesh: NetworkMesh, points: Array) -> bool:
    import shapely

    return not shapely.is_simple(shapely.multilinestrings(_lines(*_polylines(mesh, points))))


def has_contact(mesh: NetworkMesh, points: Array) -> bool:
    """Whether an edge touches an edge or a wall."""
    return bool(wall_contact_of(mesh, points)) or has_crossing(mesh, points)


def contact_of(mesh: NetworkMesh, points: Array) -> Contact:
    """A contact with a wall or between edges, given that there is one."""
    return wall_contact_of(mesh, points) or crossing_of(mesh, points)


def wall_contact_of(mesh: NetworkMesh, points: Array) -> Contact | None:
    """The deepest local minimum of the height within the first wall that is entered, or None."""
    graph = mesh.graph
    if not graph.walls:
        return None
    fine, x = _polylines(mesh, points - graph.origin)
    chords_per_cell, (before, after) = fine.cells // mesh.cells, fine.neighbours
    for number, wall in enumerate(graph.walls):
        heights = np.nan_to_num(wall.heights(x), nan=np.inf)
        heights[heights > np.minimum(heights[before], heights[after])] = np.inf
        # An end that has to turn far can dip its own cell into the wall, and that is no contact.
        for end in np.flatnonzero(graph.end_walls == number).tolist():
            heights[fine.end_nodes[end] :: -1 if end % 2 else 1][:chords_per_cell] = np.inf
        if heights[node := int(heights.argmin())] < -1e-9 * wall.size:
            edge, rho = divmod(float(fine.rho[node]), 2)
            return Contact(graph.origin + x[node], [(int(edge), rho)], number)
    return None


def crossing_of(mesh: NetworkMesh, points: Array) -> Contact:
    """A point at which the network touches itself, given that there is one."""
    import shapely

    fine, x = _polylines(mesh, points)
    coordinates, line = shapely.get_coordinates(
        _lines(fine, np.column_stack((x, fine.rho))), include_z=True, return_index=True
    )
    ends = np.stack((coordinates[:-1], coordinates[1:]), axis=1)[line[1:] == line[:-1]]
    (rho, ends), pieces = (ends[..., 2], ends[..., :2]), shapely.linestrings(ends[..., :2])
    i, j = shapely.STRtree(pieces).query(pieces, "intersects")
    # Two chords may share a point if they follow each other, or if it is a vertex for both.
    is_shared = (ends[i][:, :, None] == ends[j][:, None]).all(axis=-1)
    is_vertex = rho % 1 == 0
    may_share = (rho[i][:, :, None] == rho[j][:, None]) | (
        is_vertex[i][:, :, None] & is_vertex[j][:, None]
    )
    is_wrong = ~(is_shared & may_share).any(axis=(1, 2))
    is_wrong |= (i != j) & ~shapely.touches(pieces[i], pieces[j])
    pair = [i[is_wrong.argmax()], j[is_wrong.argmax()]]
    place = shapely.get_coordinates(shapely.intersection(*pieces[pair]))[0]
    shares = shapely.line_locate_point(pieces[pair], shapely.Point(place), normalized=True)
    along = rho[pair, 0] + shares * (rho[pair, 1] - rho[pair, 0])
    return Contact(place, [(int(each // 2), each % 2) for each in along.tolist()])


def _polylines(mesh: NetworkMesh, points: Array) -> tuple[NetworkMesh, Array]:
    """The mesh and the nodes of linear cells that follow the edges closely."""
    if mesh.degree == 1 and mesh.counts.min() > 1:
        return mesh, points
    parts = np.full(mesh.cells, _CHORDS_PER_NODE)
    return mesh.in_chords(_CHORDS_PER_NODE), subdivided(mesh, parts, points)


def _lines(mesh: NetworkMesh, points: Array) -> Any:
    """Two Shapely lines for each edge, with every periodic image that reaches into one period.

    An edge is halved because Shapely lets lines meet only at their ends, and a loop has none. Any
    third column of the `points` becomes the lines' z, which plays no part in their crossings.
    """
    import shapely

    graph, x, ends, sizes = mesh.graph, points[:, :2], mesh.end_nodes, mesh.counts + 1
    edges, firsts = np.repeat(np.arange(len(sizes)), sizes), ends[::2]
    # The ends at a vertex must coincide exactly, in every image.
    places = np.empty_like(graph.places)
    places[graph.vertices] = x[ends] - graph.images * graph.period
    low, high = np.minimum.reduceat(x, firsts), np.maximum.reduceat(x, firsts)
    lengths = np.where(graph.period > 0, graph.period, np.inf)
    start, stop = (np.floor((each - low.min(axis=0)) / lengths) for each in (low, high))
    middles, found = firsts + sizes // 2, []
    for laps in product(*(range(int(most) + 1) for most in (stop - start).max(axis=0))):
        moves = -(start + laps)
        image = x + (moves * graph.period)[edges]
        image[ends] = (
            places[graph.vertices] + (graph.images + np.repeat(moves, 2, axis=0)) * graph.period
        )
        image = np.hstack((image, points[:, 2:]))
        halves = 2 * edges + (np.arange(len(x)) >= middles[edges])
        halves = np.insert(halves, middles, 2 * np.arange(len(sizes)))
        lines = shapely.linestrings(
            np.insert(image, middles, image[middles], axis=0), indices=halves
        )
        found.append(lines[np.repeat((start + laps <= stop).all(axis=1), 2)])
    return np.concatenate(found)
