"""Builds the first mesh of a run, and the initial values of the unknowns on it.

A fixed mesh has the given curve's nodes. An adaptive mesh is first fitted to the curve, and then
refined until it also resolves the initial values of the evolving fields.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.constraints import held_values
from fem_curves.fem.diagnostics import Diagnostics
from fem_curves.fem.initial import initial_unknowns, set_algebraic_fields, set_evolving_fields
from fem_curves.fem.problem import Problem
from fem_curves.fem.units import Units
from fem_curves.fem.weak_form import reads_rho
from fem_curves.geometry.curve import Curve, computed_curve, mesh_of
from fem_curves.geometry.fitting import MeshTolerances, by_arclength, fitted
from fem_curves.geometry.measures import cell_lengths, dots, norms
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.geometry.sizing import LEAST_CELLS, Supermesh, field_excess, graded
from fem_curves.model.edge_laws import EdgeLaw, junction_imbalances
from fem_curves.model.model import CurveModel, NetworkModel
from fem_curves.run.plan import Plan
from fem_curves.run.settings import Adaptive
from fem_curves.run.state import Snapshot, network_mesh_of
from fem_curves.stepping.scheme import InitialState, StepFailed, StepLimits
from fem_curves.topology.faces import faces_of
from fem_curves.topology.graph import NONE
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.network import network_mesh
from fem_curves.topology.surgery import block_indices, with_new_edges


class FirstState(NamedTuple):
    #: The nodes of the first mesh, in the user's units.
    points: Array
    #: The problem on that mesh.
    problem: Problem
    unknowns: Array


class NewTopology(NamedTuple):
    """The state of a network just after its topology has changed."""

    mesh: Mesh
    unknowns: Array
    #: For each edge, its number before the change, or −1 if it is new or has changed.
    sources: Indices
    #: On an adaptive mesh, the tangents that the ends of each edge will take at once.
    end_tangents: Sequence[tuple[Array | None, ...]]


def first_state(
    plan: Plan[CurveModel], problem: Problem, longest_cells: Callable[[Array], Array] | None = None
) -> FirstState:
    """The first state of a curve. `longest_cells`, a function of ρ, limits an adaptive mesh."""
    curve = given = parametrised(plan, problem)
    if plan.adaptive:
        tolerances = MeshTolerances(
            plan.adaptive.tol,
            plan.degree,
            plan.adaptive.max_nodes,
            longest_cells=longest_cells,
            smoothed=problem.units.smoothed_by(min(plan.t_end, plan.schedule.next_time(0.0))),
            forgiving=plan.model.properties.forgives_corners,
            end_tangents=plan.model.boundary.first_tangents,
        )
        curve = fitted(given, tolerances)
    while True:
        problem = problem.on(mesh_of(curve))
        unknowns = initial_unknowns(problem, curve.points, projected=plan.start == "projected")
        projection_errors = set_evolving_fields(problem, unknowns, given)
        finer = plan.adaptive and _refined_for_fields(
            curve, problem, unknowns, projection_errors, plan.adaptive
        )
        if not finer:
            _complete_with_algebraic_fields(plan, problem, unknowns)
            return FirstState(curve.points, problem, unknowns)
        curve = finer


def _complete_with_algebraic_fields(
    plan: Plan[CurveModel], problem: Problem, unknowns: Array
) -> None:
    """Write the initial values of the algebraic fields into `unknowns`.

    A scheme of the user's own may determine them only in a step of finite length, as that of
    Barrett, Garcke and Nürnberg does. They then start from the values that its first step finds.
    """
    may_be_discrete = bool(plan.scheme.fixed_dt) and not plan.model.properties.sampler
    if set_algebraic_fields(problem, unknowns, strict=may_be_discrete):
        return
    if plan.scheme.fixed_dt:
        with ExitStack() as cleanup, suppress(StepFailed), np.errstate(all="ignore"):
            start = InitialState(0.0, unknowns, held_values(problem, unknowns))
            stepper = plan.scheme.stepper(problem, start, cleanup)
            state = Snapshot(0.0, 0, unknowns, problem.mesh, problem.units, Diagnostics(problem))
            stepper.advance(state, plan.t_end, StepLimits())
            entries = problem.mesh.entries_of(problem.mesh.algebraic)
            unknowns[:, entries] = stepper.unknowns[:, entries]
            return
    raise InputError(
        f"The equations of {type(problem.flow).__name__} do not determine its algebraic fields at "
        "the start. Does each field appear in one, and has each a solution?"
        + " A scheme such as BGN needs fixed steps."
        * (not plan.scheme.fixed_dt)
    )


def parametrised(plan: Plan[CurveModel], problem: Problem) -> Curve:
    """The given curve, with the parameter ρ that the run will use.

    On an adaptive mesh, a polygon is parametrised by arclength, unless the flow depends on ρ.
    """
    return (
        by_arclength(plan.model.initial)
        if plan.adaptive and not problem.has(reads_rho)
        else plan.model.initial
    )


def _refined_for_fields(
    curve: Curve, problem: Problem, unknowns: Array, projection_errors: Array, settings: Adaptive
) -> Curve | None:
    """`curve` with cells halved where they do not resolve the fields, or None if all of them do.

    `projection_errors` has each cell's relative error against the nodal values that the user gave.
    """
    mesh = problem.mesh
    lengths = cell_lengths(mesh, curve.points)
    excess = field_excess(mesh, unknowns, lengths, settings.tol, projection_errors)
    if excess.max() <= 0.8:
        return None
    wanted = graded(mesh, lengths, lengths * np.where(excess > 0.8, 0.5, 2), slope=0.6)
    finer = replace(
        mesh, cell_ends=np.union1d(mesh.cell_ends, mesh.cell_middles[wanted < 0.9 * lengths])
    )
    if finer.nodes > settings.max_nodes:
        raise InputError(
            f"The fields' first values need over {settings.max_nodes:,} nodes, the limit."
        )
    return computed_curve(finer, Supermesh(mesh, finer).projected(curve.points))


# --------------------------------------------------------------------------------------------------
# What an adaptive mesh needs to know of each edge of a network: its size, and its end angles.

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


# --------------------------------------------------------------------------------------------------
# Builds the states from which a network's run starts: the first, and one after each surgery.


def first_network_state(plan: Plan[NetworkModel], problem: Problem) -> FirstState:
    """The first state of a network."""
    mesh, x = network_mesh(plan.model.initial), plan.model.initial.points
    laws = plan.model.laws.of(mesh.graph)
    if plan.adaptive:
        tangents = tangents_for_grading(mesh, laws)
        mesh, x = _fitted(plan, problem.units, 0.0, mesh, x, range(mesh.graph.edges), tangents)
        if mesh.nodes > plan.adaptive.max_nodes:
            raise InputError(
                f"At this tolerance the network needs {mesh.nodes:,} nodes, and the limit is "
                f"{plan.adaptive.max_nodes:,}. Use a larger tolerance."
            )
    mesh = replace(mesh, extras=problem.mesh.extras)
    return FirstState(x, problem.on(mesh), _estimated_unknowns(mesh, x, laws, problem.units))


def state_after_surgery(
    plan: Plan[NetworkModel], old: Snapshot, mesh: NetworkMesh, x: Array, sources: Indices
) -> NewTopology:
    """The state with the nodes `x`. Edge k is the edge `sources[k]` of `old`, or else is new."""
    laws, tangents, is_kept = plan.model.laws.of(mesh.graph), [], sources != NONE
    if plan.adaptive:
        tangents, changed = tangents_for_grading(mesh, laws), np.flatnonzero(~is_kept).tolist()
        mesh, x = _fitted(plan, old.units, old.t, mesh, x, changed, tangents)
    unknowns = _estimated_unknowns(mesh, x, laws, old.units)
    kept = block_indices(network_mesh_of(old).nodes_per_edge, sources[is_kept])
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
    plan: Plan[NetworkModel],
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
