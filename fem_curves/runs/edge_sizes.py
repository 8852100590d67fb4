"""What an adaptive mesh needs to know of each edge of a network: its size, and its end angles."""

from collections.abc import Sequence

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.sizing import LEAST_CELLS
from fem_curves.fem.edge_laws import EdgeLaw
from fem_curves.fem.network_vertices import junction_imbalances
from fem_curves.networks.faces import faces_of
from fem_curves.networks.graph import NONE
from fem_curves.networks.mesh import NetworkMesh

_LEAST_CELLS_OF_AN_EDGE = 4


def least_cells(edge: Mesh, whole: Mesh) -> int:
    """The fewest cells that an `edge` of the mesh `whole` should have. A curve is its own edge."""
    return LEAST_CELLS if edge is whole or edge.periodic else _LEAST_CELLS_OF_AN_EDGE


def region_thicknesses(mesh: NetworkMesh, points: Array) -> Array:
    """2 × area / perimeter, which is the radius of a disc, and about the thickness of a film.

    It is NaN for a region without an area. One more entry, for the outside, has the index `NONE`.
    """
    graph, lengths = mesh.graph, mesh.summed_by_edge(cell_lengths(mesh, points))
    areas = np.append(np.abs(faces_of(graph).areas_and_wetting(mesh, points)[0]), 0.0)
    perimeters = np.bincount(graph.regions % len(areas), np.repeat(lengths, 2), len(areas))
    areas[graph.unbounded] = 0.0
    # A region that is only closed by a straight line may have no area, and is then no film.
    has_area = areas > 1e-6 * perimeters**2
    return np.asarray(2 * areas / np.where(has_area, perimeters, np.nan))


def edge_thicknesses(mesh: NetworkMesh, points: Array) -> Array:
    """For each edge, the least of half its length and of the thicknesses on its two sides."""
    graph, lengths = mesh.graph, mesh.summed_by_edge(cell_lengths(mesh, points))
    beside = region_thicknesses(mesh, points)[graph.regions].reshape(-1, 2)
    own = lengths / np.where(graph.is_loop, 2 * np.pi, 2)
    return np.asarray(np.fmin(own, np.fmin(*beside.T)))


def tangents_for_grading(
    mesh: NetworkMesh, laws: Sequence[EdgeLaw]
) -> list[tuple[Array | None, ...]]:
    """For each edge, its two end tangents, turned by about as much as the flow will at once.

    An end turns if its junction is out of balance, or it meets its wall at the wrong angle. The
    mesh is graded towards such an end as towards a corner, so only the angle's size matters.
    """
    graph = mesh.graph
    least, most = np.repeat([law.tensions for law in laws], 2, axis=0).T
    leaving = np.column_stack((np.cos(graph.angles), np.sin(graph.angles)))
    # The torque of an anisotropic edge is of the size of the variation of its tension.
    torques = 2 * (most - least)
    turns = junction_imbalances(graph, (least + most)[::2] / 2, graph.angles)
    turns += (graph.valences > 2) * np.bincount(graph.vertices, torques / most)[graph.vertices]
    for end in np.flatnonzero(graph.end_walls != NONE).tolist():
        wall, point = graph.walls[graph.end_walls[end]], graph.end_places[end] - graph.origin
        step = 1e-6 * wall.size
        rise = float(np.diff(wall.heights(point + step * np.outer([0, 1], leaving[end])))[0]) / step
        angle = wall.condition.angle
        wetting = 1.0 if callable(angle) else abs(np.radians(angle - 90))
        turns[end] = np.arccos(np.clip(rise, -1, 1)) + wetting + torques[end] / most[end]
    angles = graph.angles + np.minimum(turns, 1.0)
    tangents = np.column_stack((np.cos(angles), np.sin(angles)))
    ends = [tangent if turn else None for tangent, turn in zip(tangents, turns, strict=True)]
    return list(zip(ends[::2], ends[1::2], strict=True))
