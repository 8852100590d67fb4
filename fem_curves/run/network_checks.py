"""Reasons to distrust the run of a network, besides those that `checks.py` has for any run."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.symbol import depends_on_the_side
from fem_curves.geometry.curve import mesh_of
from fem_curves.model.edge_laws import EdgeLaws
from fem_curves.model.ends import Pinned
from fem_curves.model.flow import Flow
from fem_curves.run.checks import (
    Checks,
    History,
    allowed_drift,
)
from fem_curves.run.loop import Step
from fem_curves.run.outcomes import BREAKDOWNS, SUCCESSFUL, Cause, RunWarning, WarningKind
from fem_curves.run.state import Snapshot, network_mesh_of
from fem_curves.topology.graph import AREA, NONE, EventKind, Graph
from fem_curves.topology.vertex_changes import end_force

# An edge is slow if its flow has smoothed less than this fraction of what the fastest has.
_SLOW = 0.1
# The net force on a junction, over its largest force, that draws the warning. Resolved junctions
# have a tenth of this. See `test_an_unresolved_layer_of_a_slow_edge_draws_a_warning`.
_IMBALANCE = 0.03


class NetworkChecks(Checks):
    """Also refuses to guess a normal, and warns of a changed area or a very slow edge."""

    def start(self, step: Step) -> None:
        self._events_seen = len(step.record.events)
        if not self._plan.adaptive:
            step.record.observations.resolved_from = 0.0
        #: A label for each region, and last for the outside, shared by those that exchange area.
        self._groups = np.arange(len(network_mesh_of(step.new).graph.names) + 1)
        for graph in {network_mesh_of(frame).graph for frame in step.record.all_frames()}:
            self._join_exchanging_regions(graph)

    def on_new_topology(self, before: Step, after: Step) -> None:
        self._join_exchanging_regions(network_mesh_of(after.new).graph)
        kinds = {event.kind for event in after.record.events[self._events_seen :]}
        self._events_seen = len(after.record.events)
        has_new_edges = kinds & {EventKind.FLIP, EventKind.SPLIT, EventKind.VANISH}
        if has_new_edges and self._needs_the_normal:
            raise InputError(
                f"At t = {after.new.t:.4g} the network gets a new edge. Its `flow` depends on the "
                "side to which the normal points, and nothing says which side that is. Give the "
                "flow as a function of (left, right)."
            )

    def _join_exchanging_regions(self, graph: Graph) -> None:
        labels = self._groups
        left, right = graph.regions.reshape(-1, 2)[~self._plan.model.laws.keep_area(graph)].T
        while (labels[left] != labels[right]).any():
            least, merged = np.minimum(labels[left], labels[right]), np.arange(len(labels))
            np.minimum.at(merged, labels[left], least)
            np.minimum.at(merged, labels[right], least)
            labels[:] = merged[labels]

    def _found(self, step: Step, history: History) -> Iterator[RunWarning]:
        yield from super()._found(step, history)
        yield from islice(self._about_areas(history), 1)
        if self._plan.adaptive and (finding := _about_slow_edges(self._plan.model.laws, step)):
            yield RunWarning(
                WarningKind.SLOW_EDGE,
                f"{finding}. An edge there is far slower than the others, and the mesh does not "
                "resolve how it bends at its end. Give it a larger mobility, or start it nearer to "
                "its equilibrium angles.",
            )

    @cached_property
    def _needs_the_normal(self) -> bool:
        """Whether all edges have one flow, and that depends on their direction."""
        model = self._plan.model
        if not ((model.graph.valences > 2).any() and isinstance(model.flow, Flow)):
            return False
        problem = self._problem.problems[0]
        mesh, circle = problem.mesh, problem.boundary.curve
        unknowns = problem.units.unknowns(mesh, mesh_of(circle).evaluate(circle.points, mesh.rho))
        residual = self._plan.scheme.forms(problem)["residual"]
        return depends_on_the_side(problem, residual, 0.0, unknowns)

    def _about_areas(self, history: History) -> Iterator[RunWarning]:
        graph, plan, groups = self._plan.model.graph, self._plan, self._groups
        keeps = self._plan.model.laws.keep_area(graph)
        is_open = (graph.valences == 1) & (graph.end_walls == NONE) & np.repeat(keeps, 2)
        is_open &= type(end := plan.model.ends[0]) is not Pinned or bool(end.flux or end.at)
        leaking = groups[graph.regions.reshape(-1, 2)[np.flatnonzero(is_open) // 2]]
        limit = allowed_drift(plan)
        enclosed = groups[graph.regions[np.repeat(keeps, 2)]]
        for group in np.setdiff1d(enclosed, groups[[NONE, graph.unbounded]]).tolist():
            names = [graph.names[k] for k in np.flatnonzero(groups == group)]
            first, last = sum(history[f"{AREA}{name}"] for name in names)[[0, -1]]  # type: ignore[index]
            drift = abs(last - first) / max(abs(first), 1e-4 * history["length"][0] ** 2)
            what = f"The area of {' and '.join(map(repr, names[:3]))} changed by {drift:.2%}"
            if drift > limit and group not in leaking:
                advice = "a smaller tol" if plan.adaptive else "an adaptive mesh, or more nodes"
                advice += " and a smaller dt" if plan.scheme.fixed_dt else ""
                yield RunWarning(
                    WarningKind.AREA_DRIFT, f"{what}, though the flows keep it. Use {advice}."
                )


def _about_slow_edges(laws: EdgeLaws, step: Step) -> str | None:
    """A finding if an adaptive mesh has not resolved an edge that is far slower than the others.

    A junction that moves at the speed V drags such an edge along. The edge then turns to its angle
    at the junction within a boundary layer of width m γ / V, for its mobility m and tension γ. The
    layer may be so thin that the mesh's error estimate does not see it, and the forces at the
    junction are then out of balance. Refinement towards the layer can also look like a blow-up.
    """
    assert step.ending is not None
    state, mesh, units = step.new, network_mesh_of(step.new), step.new.units
    fastest = units.smoothed_by(state.t)
    own = [
        units.with_speeds(law.properties.speeds).smoothed_by(state.t) for law in laws.of(mesh.graph)
    ]
    is_slow, place = np.array(own) < _SLOW * fastest, step.ending.place
    if step.ending.cause in (*BREAKDOWNS, Cause.EDGE_CONTACT) and place is not None:
        distances = np.linalg.norm(state.points - place, axis=1)
        nearest = np.minimum.reduceat(distances, mesh.end_nodes[::2])
        at_ends = distances[mesh.end_nodes].reshape(-1, 2).min(axis=1)
        if (is_slow & (nearest <= 2 * nearest.min()) & (at_ends < fastest)).any():
            return "This ending may be false"
    elif step.ending.status in SUCCESSFUL:
        ends = np.flatnonzero(np.repeat(is_slow, 2) & (mesh.graph.valences > 2))
        if (worst := _worst_imbalance(laws, state, ends.tolist())) > _IMBALANCE:
            return f"The forces at a junction are out of balance by {worst:.0%}"
    return None


def _worst_imbalance(laws: EdgeLaws, state: Snapshot, ends: list[int]) -> float:
    mesh, worst = network_mesh_of(state), 0.0
    graph, angles = mesh.graph, mesh.leaving_angles(state.points, state.y)
    for vertex in set(graph.vertices[ends].tolist()):
        forces = []
        for end in graph.ends_at(vertex):
            left, right = graph.regions.reshape(-1, 2)[end // 2].tolist()
            place = state.points[mesh.end_nodes[end]]
            tensions = laws.tensions(graph, state.t, left, right, place)
            forces.append(end_force(tensions, end, angles[end]))
        net, largest = np.linalg.norm(sum(forces)), np.linalg.norm(forces, axis=1).max()
        worst = max(worst, float(net / largest))
    return worst
