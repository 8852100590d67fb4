"""`NetworkPlan`, the arguments of `evolve_network` after they have been checked and completed."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fem_curves.boundary.ends import End, Sliding
from fem_curves.boundary.from_arguments import checked_walls
from fem_curves.boundary.network_walls import box_around, checked_end, with_walls
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, polygon_of
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.transfer import subdivided
from fem_curves.errors import InputError
from fem_curves.fem.edge_laws import EdgeLaws, NetworkFlow
from fem_curves.fem.network_problem import NetworkProblem
from fem_curves.fem.network_vertices import unbalanced_junction
from fem_curves.fem.traits import is_discrete_in_time
from fem_curves.networks.graph import NONE
from fem_curves.networks.mesh import NetworkMesh
from fem_curves.networks.network import Network, arcs_in, computed_network, network_mesh
from fem_curves.runs.plan import Plan
from fem_curves.runs.run_settings import RunSettings, checked_settings
from fem_curves.runs.schedule import SaveAt, Schedule
from fem_curves.runs.stops import SelfContact
from fem_curves.stepping.bdf import BDF

# Nodes are grouped into one curved cell only if they turn by less than this angle, in radians, and
# their spacings differ by less than this factor.
_SMOOTH_TURN, _EVEN_SPACING = 0.5, 2.0


@dataclass(frozen=True, kw_only=True)
class NetworkPlan(RunSettings):
    """Everything that defines the run of a network."""

    #: The initial network, with its walls. For a fixed mesh, it has elements of `degree`.
    network: Network
    laws: EdgeLaws
    #: The condition of the free ends that are on no wall.
    end: End
    walls: tuple[Sliding, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.network.points.shape

    @property
    def flow(self) -> NetworkFlow:
        return self.laws.choice

    @property
    def tolerance_of_changes(self) -> float:
        """The relative error that a change of topology may make."""
        if self.adaptive:
            return self.adaptive.tol
        return min(50 * self.scheme.tol, 1e-2) if isinstance(self.scheme, BDF) else 1e-3

    def halved(self) -> Self:
        mesh = network_mesh(self.network)
        points = subdivided(mesh, np.full(mesh.cells, 2), self.network.points)
        return replace(self, network=computed_network(mesh.halved()[0], points))

    def measured_problem(self) -> NetworkProblem:
        problem = NetworkProblem(self.network, self.laws, self.end, self.degree)
        if problem.has(is_discrete_in_time):
            raise InputError("A flow that reads new.dt or lagged.previous cannot move a network.")
        return problem


#: The plan of a curve or of a network.
type AnyPlan = Plan | NetworkPlan


def make_network_plan(
    network: Network,
    flow: NetworkFlow,
    t_end: float | None = None,
    *,
    save_at: SaveAt = None,
    ends: object = None,
    walls: object = None,
    **common: Any,
) -> NetworkPlan:
    """Check the arguments of `evolve_network`, and fill in their defaults.

    The `common` arguments are those that a single curve has too: see `checked_settings`.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if not isinstance(network, Network):
        raise InputError(
            f"Expected a Network, not {type(network).__name__}. Use fc.Network(edges), or "
            "fc.evolve for a single curve."
        )
    settings = checked_settings(2, t_end, **common)
    if any(isinstance(each, SelfContact) and each.thickness for each in settings["stops"]):
        raise InputError("The edges of a network have no thickness. Use fc.SelfContact().")
    if walls is ends is None and (network_mesh(network).graph.end_walls != NONE).any():
        raise InputError(
            "This network comes from a run in which its ends were on walls. Give those walls "
            "again, or ends=fc.Pinned() to hold the ends where they are."
        )
    if isinstance(walls, str) and walls == "box":
        walls = box_around(network)
    end, given_walls = checked_end(ends), checked_walls(walls, 2)
    network = with_walls(network, given_walls, end)
    if not settings["adaptive"]:
        network = _in_cells_of(settings["degree"], network)
    own = network_mesh(network)
    laws = EdgeLaws(flow, own.graph.origin, polygon_of(own, network.points).radius)
    if fault := unbalanced_junction(own.graph, laws.of(own.graph)):
        raise InputError("The junction at {} {}.".format(*fault))
    schedule = Schedule(save_at, settings["t_end"], network.points.size)
    return NetworkPlan(
        network=network, laws=laws, end=end, walls=given_walls, schedule=schedule, **settings
    )


def _in_cells_of(degree: int, network: Network) -> Network:
    """The network on a fixed mesh of this degree, which has all of its nodes."""
    edges = [_edge_in_cells_of(degree, arc.mesh, arc.points) for arc in arcs_in(network)]
    mesh = NetworkMesh.joining(network_mesh(network).graph, [mesh for mesh, _ in edges])
    return computed_network(mesh, np.vstack([points for _, points in edges]))


def _edge_in_cells_of(degree: int, given: Mesh, points: Array) -> tuple[Mesh, Array]:
    """Group the nodes into cells if they suit that, and otherwise make a cell of each chord.

    An edge needs two cells, and a loop three.
    """
    chords, least = len(points) - 1, 2 + given.periodic
    if given.degree == degree and given.cells >= least:
        return given, points
    line = replace(given, cell_ends=given.rho, degree=1)
    if chords % degree == 0 and chords >= least * degree:
        polygon = Polygon(replace(line, periodic=False), points)
        spacings = polygon.edge_lengths[1:].reshape(-1, degree)
        is_even = (spacings.max(axis=1) < _EVEN_SPACING * spacings.min(axis=1)).all()
        if is_even and (polygon.bends[:-1].reshape(-1, degree)[:, 1:] < _SMOOTH_TURN).all():
            return replace(line, cell_ends=given.rho[::degree], degree=degree), points
    ends = np.interp(
        np.linspace(0, chords, chords * -(-least // chords) + 1), range(chords + 1), given.rho
    )
    mesh = replace(line, cell_ends=ends, degree=degree)
    return mesh, given.evaluate(points, mesh.rho)
