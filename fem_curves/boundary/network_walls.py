"""Gives a network its walls, and puts its free ends on them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from fem_curves.boundary.end_law import unit_vector
from fem_curves.boundary.ends import Clamped, End, OnAxis, Periodic, Pinned, Sliding
from fem_curves.boundary.finding_walls import (
    check_outside_of,
    gap_to_close,
    wall_on,
    with_condition,
)
from fem_curves.boundary.wall_shapes import Line
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths
from fem_curves.curves.walls import StraightWall, Wall, along
from fem_curves.errors import InputError
from fem_curves.networks.contact_changes import SEPARATE_PARTS
from fem_curves.networks.faces import faces_of
from fem_curves.networks.graph import NONE
from fem_curves.networks.joining import joined
from fem_curves.networks.network import Network, arcs_in, computed_network, network_mesh

# A point is on a wall if it is within this fraction of the network's size.
_ON_A_WALL = 1e-7


def checked_end(ends: object) -> End:
    """The condition of a network's free ends that are on no wall."""
    end = Pinned() if ends is None else ends
    if not isinstance(end, End) or isinstance(end, Periodic | OnAxis | Clamped):
        raise InputError(
            "For a network, ends takes one condition for all free ends that are on no wall, such "
            f"as fc.Pinned() or fc.Mirror(direction=(0, 1)), and not {ends!r}. For a periodic "
            "network, give fc.Network a period."
        )
    if isinstance(end, Sliding) and not (end.on or end.direction):
        raise InputError("A network's sliding ends need a direction, or a wall to be on.")
    return end


def box_around(network: Network) -> list[Sliding]:
    """Walls along the network's bounding box, except across a period. Edges meet them upright.

    The box of a network from an image is that image's border. The box of a network from an earlier
    run reaches to the straight walls of that run.
    """
    graph, x = network_mesh(network).graph, network.points
    straight = (wall for wall in graph.walls if isinstance(wall, StraightWall))
    feet = (graph.origin + wall.feet(x[:1] - graph.origin) for wall in straight)
    x = np.vstack([x, graph.image_corners, *feet])
    low, high, (width, height) = x.min(axis=0).tolist(), x.max(axis=0).tolist(), graph.period
    sides = [] if height else [(low, (1, 0)), (high, (-1, 0))]
    sides += [] if width else [(high, (0, 1)), (low, (0, -1))]
    return [Sliding(90, on=Line(tuple(point), direction)) for point, direction in sides]


def with_walls(network: Network, given: Sequence[Sliding], end: End) -> Network:
    """The same network with the `given` walls, and with those that the sliding `end` brings.

    An outer edge that lies along the walls is left out, since they bound its region instead.

    Raises:
        InputError: If the network reaches into a wall, a junction lies on one, or a wall lacks the
            network's period.
    """
    origin = network_mesh(network).graph.origin
    x = network.points - origin
    size = 2 * float(np.ptp(x, axis=0).sum())
    conditions = [*given, *[end] * (isinstance(end, Sliding) and end.on is not None)]
    walls = [
        with_condition(wall_on(k, origin, x, size), k, origin)
        for k in conditions
        if isinstance(k, Sliding)
    ]
    _check_the_period(walls, network_mesh(network).graph.period)
    network = _without_edges_along(walls, network, origin, size)
    mesh, points = network_mesh(network), network.points.copy()
    graph, x = mesh.graph, points - origin
    lengths = np.repeat(mesh.summed_by_edge(cell_lengths(mesh, x)), 2)
    vertex_walls, ends = np.full(len(graph.places), NONE), x[mesh.end_nodes]
    distances = np.array([np.abs(wall.heights(ends)) for wall in walls])
    for number, wall in enumerate(walls):
        highest = np.repeat(np.fmax.reduceat(wall.heights(x), mesh.end_nodes[::2]), 2)
        # Beside a corner, a free end is put on the nearer wall.
        may_move = (graph.valences == 1) & (distances[number] == np.fmin.reduce(distances))
        gaps = np.where(may_move, gap_to_close(lengths, highest), 0)
        is_on = distances[number] <= np.fmax(gaps, _ON_A_WALL * size)
        is_taken = (graph.valences > 1) | (vertex_walls[graph.vertices] != NONE)
        if (shared := np.flatnonzero(is_on & is_taken)).size:
            raise InputError(
                f"At {graph.end_places[shared[0]]}, a junction lies on a wall, or an end on two. "
                "Give each edge its own end on one wall."
            )
        if any(wall.branch_through(end) is not wall for end in ends[is_on]):
            raise InputError(f"The network has an end on a wall, and {SEPARATE_PARTS}.")
        vertex_walls[graph.vertices[is_on]] = number
        points[mesh.end_nodes[is_on]] = origin + wall.feet(ends[is_on])
        check_outside_of(wall, "network", points - origin, _ON_A_WALL * size)
    if isinstance(end, Sliding):
        for k in np.flatnonzero((graph.valences == 1) & (vertex_walls[graph.vertices] == NONE)):
            vertex_walls[graph.vertices[k]] = _line_for(end, ends[k], x, walls, origin, size)
    places = graph.places.copy()
    places[graph.vertices] = points[mesh.end_nodes] - graph.images * graph.period
    graph = replace(
        graph,
        places=places,
        angles=mesh.leaving_angles(network.points),
        walls=tuple(walls),
        origin=origin,
        vertex_walls=vertex_walls,
    )
    mesh = replace(mesh, graph=graph)
    if faces_of(graph).enclosures(mesh, points):  # Finding the faces checks that they close.
        mesh = replace(mesh, graph=replace(graph, unbounded=NONE))
    return computed_network(mesh, points)


def _check_the_period(walls: list[Wall], period: Array) -> None:
    """Refuse a wall that a shift by the period does not move onto itself."""
    for wall, shift in product(walls, np.diag(period)[period > 0]):
        points = wall.at(shift.sum() * np.array([0, 0.37, 0.71]))
        if wall.period or not all(wall.passes_through(point + shift) for point in points):
            raise InputError(
                f"In a periodic network, every wall must have the network's period, and "
                f"{wall.condition.on} is not the same after a shift by {shift}."
            )


def _without_edges_along(
    walls: list[Wall], network: Network, origin: Array, size: float
) -> Network:
    if not walls:
        return network
    mesh, x = network_mesh(network), network.points - origin
    is_on = np.array([np.abs(wall.heights(x)) <= _ON_A_WALL * size for wall in walls]).T
    is_outer = (mesh.graph.regions == NONE).reshape(-1, 2).any(axis=1)
    arcs = []
    for arc, nodes, may_be_left_out in zip(
        arcs_in(network), mesh.edge_nodes, is_outer, strict=True
    ):
        # A cell is left out if all its nodes are on the same wall.
        stays = ~(may_be_left_out & is_on[nodes][arc.mesh.cell_nodes].all(axis=1).any(axis=1))
        bounds = np.flatnonzero(np.diff(stays, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in bounds.tolist():
            ends, p = arc.mesh.cell_ends[first : stop + 1], mesh.degree
            part = replace(
                arc.mesh, cell_ends=(ends - ends[0]) / (ends[-1] - ends[0]), periodic=False
            )
            arcs.append(arc._replace(mesh=part, points=arc.points[p * first : p * stop + 1]))
    if not arcs:
        raise InputError("All edges of the network lie along its walls.")
    if sum(arc.mesh.cells for arc in arcs) == mesh.cells:
        return network
    return computed_network(*joined(arcs, mesh.graph.period, closes_along_walls=True))


def _line_for(
    end: Sliding, point: Array, x: Array, walls: list[Wall], origin: Array, size: float
) -> int:
    """The index in `walls` of the line through `point` on which `end` slides. It may be new."""
    if not end.direction:
        raise InputError(f"The free end at {origin + point} is not on its wall, {end.on}.")
    for number, wall in enumerate(walls):
        if wall.condition is end and abs(wall.heights(point)) <= _ON_A_WALL * size:
            return number
    up = along(unit_vector("direction", end.direction, 2))
    line = StraightWall(point, up if up @ (x.mean(axis=0) - point) > 0 else -up, size)
    if line.heights(x).min() < -_ON_A_WALL * size:
        raise InputError(
            f"The line on which the end at {origin + point} would slide runs through the network. "
            "List the `walls` instead, and leave the other ends pinned."
        )
    walls.append(with_condition(line, end, origin))
    return len(walls) - 1
