"""Builds the states from which a network's run starts: the first, and one after each surgery."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fem_curves.curves.curve import computed_curve, mesh_of
from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.fitting import MeshTolerances, by_arclength, fitted
from fem_curves.curves.measures import dots, norms
from fem_curves.errors import InputError
from fem_curves.fem.edge_laws import EdgeLaw
from fem_curves.fem.network_problem import NetworkProblem
from fem_curves.fem.problem import Problem
from fem_curves.fem.units import Units
from fem_curves.networks.graph import NONE
from fem_curves.networks.mesh import NetworkMesh
from fem_curves.networks.network import network_mesh
from fem_curves.networks.surgery import block_indices, with_new_edges
from fem_curves.runs.edge_sizes import edge_thicknesses, least_cells, tangents_for_grading
from fem_curves.runs.network_plan import NetworkPlan
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import NewTopology


def first_network_state(plan: NetworkPlan, problem: NetworkProblem) -> tuple[Array, Problem, Array]:
    """The nodes of the first mesh, the problem on that mesh, and the unknowns."""
    mesh, x = network_mesh(plan.network), plan.network.points
    if plan.adaptive:
        tangents = tangents_for_grading(mesh, problem.laws)
        mesh, x = _fitted(plan, problem.units, 0.0, mesh, x, range(mesh.graph.edges), tangents)
        if mesh.nodes > plan.adaptive.max_nodes:
            raise InputError(
                f"At this tolerance the network needs {mesh.nodes:,} nodes, and the limit is "
                f"{plan.adaptive.max_nodes:,}. Use a larger tolerance."
            )
    mesh = replace(mesh, extras=problem.mesh.extras)
    return x, problem.on(mesh), _estimated_unknowns(mesh, x, problem.laws, problem.units)


def state_after_surgery(
    plan: NetworkPlan, old: Snapshot, mesh: NetworkMesh, x: Array, sources: Indices
) -> NewTopology:
    """The state with the nodes `x`. Edge k is the edge `sources[k]` of `old`, or else is new."""
    assert isinstance(old.mesh, NetworkMesh)
    laws, tangents, is_kept = plan.laws.of(mesh.graph), [], sources != NONE
    if plan.adaptive:
        tangents, changed = tangents_for_grading(mesh, laws), np.flatnonzero(~is_kept).tolist()
        mesh, x = _fitted(plan, old.units, old.t, mesh, x, changed, tangents)
    unknowns = _estimated_unknowns(mesh, x, laws, old.units)
    kept = block_indices(old.mesh.nodes_per_edge, sources[is_kept])
    unknowns[np.repeat(is_kept, mesh.nodes_per_edge)] = old.unknowns[kept]
    return NewTopology(mesh, unknowns, sources, tangents)


def _estimated_unknowns(
    mesh: NetworkMesh, x: Array, laws: Sequence[EdgeLaw], units: Units
) -> Array:
    """The unknowns, with y and μ from differences of the nodes `x`.

    They are only estimates, since a junction that is out of balance has no finite curvature, and
    the next step finds their true values.
    """
    (before, after), inner = mesh.neighbours, np.arange(mesh.nodes)
    inner[mesh.end_nodes] += np.tile([1, -1], mesh.graph.edges)
    before, after, rho = before[inner], after[inner], mesh.rho[:, None]
    behind, ahead = ((x[k] - x[inner]) / (rho[k] - rho[inner]) for k in (before, after))
    slope = (behind + ahead) / 2
    y = 2 * (ahead - behind) / (rho[after] - rho[before]) / dots(slope, slope)[:, None]
    fields = {}
    if "mu" in mesh.extras:
        normals = slope[:, ::-1] * [1, -1] / norms(slope)[:, None]
        tensions = np.array([law.properties.tension for law in laws], float)
        weights = np.repeat(tensions * mesh.graph.orientations, mesh.nodes_per_edge)
        fields["mu"] = -weights * dots(y, normals)
    return units.unknowns(mesh, x, y, fields)


def _fitted(
    plan: NetworkPlan,
    units: Units,
    t: float,
    mesh: NetworkMesh,
    x: Array,
    edges: Iterable[int],
    tangents: Sequence[tuple[Array | None, ...]],
) -> tuple[NetworkMesh, Array]:
    """The network with a mesh that is fitted to each of these `edges`, and graded at corners."""
    assert plan.adaptive
    sizes, new = edge_thicknesses(mesh, x).tolist(), {}
    time_to_next_frame = max(min(plan.t_end, plan.schedule.next_time(t)) - t, plan.adaptive.tol * t)
    for edge in edges:
        own, points = mesh.edge_mesh(edge), x[mesh.edge_nodes[edge]]
        tolerances = MeshTolerances(
            plan.adaptive.tol,
            plan.degree,
            plan.adaptive.max_nodes,
            longest_cells=None,
            smoothed=units.smoothed_by(time_to_next_frame),
            forgiving=True,
            end_tangents=tangents[edge],
            size=sizes[edge],
            least_cells=least_cells(own, mesh),
        )
        curve = fitted(by_arclength(computed_curve(own, points)), tolerances)
        new[edge] = mesh_of(curve), np.vstack((points[0], curve.points[1:-1], points[-1]))
    return with_new_edges(mesh, x, np.arange(mesh.graph.edges), new)
