"""Warns where an adaptive mesh has not resolved an edge that is far slower than the others.

A junction that moves at the speed V drags such an edge along. The edge then turns to its angle at
the junction within a boundary layer of width m γ / V, for its mobility m and tension γ. The layer
may be so thin that the mesh's error estimate does not see it, and the forces at the junction are
then out of balance. Refinement towards the layer can also look like a blow-up.
"""

import numpy as np

from fem_curves.networks.vertex_changes import end_force
from fem_curves.runs.ending import BREAKDOWNS, SUCCESSFUL, Cause
from fem_curves.runs.network_plan import NetworkPlan
from fem_curves.runs.network_result import network_mesh_of
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step

# An edge is slow if its flow has smoothed less than this fraction of what the fastest has.
_SLOW = 0.1
# The net force on a junction, over its largest force, that draws the warning. Resolved junctions
# have a tenth of this. See `test_an_unresolved_layer_of_a_slow_edge_draws_a_warning`.
_IMBALANCE = 0.03


class SlowEdges(Monitor):
    """Looks at the slow edges in the last state of a network's run."""

    def __init__(self, plan: NetworkPlan) -> None:
        self._laws = plan.laws

    def finish(self, step: Step) -> None:
        assert step.ending is not None
        state, mesh, units = step.new, network_mesh_of(step.new), step.new.units
        laws, fastest = self._laws.of(mesh.graph), units.smoothed_by(state.t)
        own = [units.with_speeds(law.properties.speeds).smoothed_by(state.t) for law in laws]
        is_slow, place = np.array(own) < _SLOW * fastest, step.ending.place
        if step.ending.cause in (*BREAKDOWNS, Cause.EDGE_CONTACT) and place is not None:
            distances = np.linalg.norm(state.points - place, axis=1)
            nearest = np.minimum.reduceat(distances, mesh.end_nodes[::2])
            at_ends = distances[mesh.end_nodes].reshape(-1, 2).min(axis=1)
            if (is_slow & (nearest <= 2 * nearest.min()) & (at_ends < fastest)).any():
                self._warn(step, "This ending may be false")
        elif step.ending.status in SUCCESSFUL:
            ends = np.flatnonzero(np.repeat(is_slow, 2) & (mesh.graph.valences > 2))
            if (worst := self._worst_imbalance(state, ends.tolist())) > _IMBALANCE:
                self._warn(step, f"The forces at a junction are out of balance by {worst:.0%}")

    def _worst_imbalance(self, state: Snapshot, ends: list[int]) -> float:
        mesh, worst = network_mesh_of(state), 0.0
        graph, angles = mesh.graph, mesh.leaving_angles(state.points, state.y)
        for vertex in set(graph.vertices[ends].tolist()):
            forces = []
            for end in graph.ends_at(vertex):
                left, right = graph.regions.reshape(-1, 2)[end // 2]
                place = state.points[mesh.end_nodes[end]]
                tensions = self._laws.tensions(graph, state.t, left, right, place)
                forces.append(end_force(tensions, end, angles[end]))
            net, largest = np.linalg.norm(sum(forces)), np.linalg.norm(forces, axis=1).max()
            worst = max(worst, float(net / largest))
        return worst

    def _warn(self, step: Step, finding: str) -> None:
        step.warn(
            WarningKind.SLOW_EDGE,
            f"{finding}. An edge there is far slower than the others, and the mesh does not "
            "resolve how it bends at its end. Give it a larger mobility, or start it nearer to its "
            "equilibrium angles.",
        )
