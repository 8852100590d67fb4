"""Reasons to distrust the run of a network, besides those that `warnings.py` has for any run."""

import numpy as np

from fem_curves.boundary.ends import Pinned, Sliding
from fem_curves.curves.curve import mesh_of
from fem_curves.fem.network_problem import NetworkProblem
from fem_curves.fem.sidedness import depends_on_the_side
from fem_curves.flows.base import Flow
from fem_curves.networks.events import EventKind
from fem_curves.networks.graph import AREA, NONE, Graph
from fem_curves.networks.network import network_mesh
from fem_curves.runs.ending import CONCLUSIVE, Cause
from fem_curves.runs.monitors.input_checks import about_tension, assumes_unit_tension
from fem_curves.runs.monitors.mesh_error import (
    NEGLIGIBLE,
    SUSPECT_ERROR,
    ErrorEstimate,
    relative_changes,
)
from fem_curves.runs.monitors.warnings import allowed_drift
from fem_curves.runs.network_plan import NetworkPlan
from fem_curves.runs.network_result import network_mesh_of
from fem_curves.runs.result import Result
from fem_curves.runs.run_warnings import RunWarning, WarningKind
from fem_curves.runs.step import Monitor, Step

_MOST_EDGES_RUN_AGAIN = 40
# In grain growth, the estimated error of the speeds is about 1.5 times the true one.
_SUSPECT_TIME_ERROR = 0.015

_NO_OUTSIDE = RunWarning(
    WarningKind.GUESSED_GEOMETRY,
    "All named regions were taken to wet the walls alike, so the edges meet them at 90°. A wall's "
    "contact angle is only for an edge beside the outside: name the vapour None.",
)
_GUESSED_NORMALS = RunWarning(
    WarningKind.GUESSED_GEOMETRY,
    "The flow depends on the side to which the normal points, and nothing says which side that is "
    "for a new edge between two named regions. To settle it, give the flow as a function of "
    "(left, right).",
)


def invariants_of(plan: NetworkPlan, problem: NetworkProblem) -> tuple[str, ...]:
    """("energy",) if that should not rise, as it can if an end is driven or is the user's own."""
    end = plan.end
    is_held = type(end) is Pinned and not end.at and end.flux in (None, 0, "free")
    return problem.properties.invariants if is_held or isinstance(end, Sliding) else ()


class NetworkChecks(Monitor):
    """Warns of an ignored contact angle, a guessed normal, or a change of a conserved area."""

    def __init__(self, plan: NetworkPlan, problem: NetworkProblem) -> None:
        self._plan, self._problem = plan, problem

    def start(self, step: Step) -> None:
        if not self._plan.adaptive:
            step.record.observations.resolved_from = 0.0
        #: A label for each region, and last for the outside, shared by those that exchange area.
        self._groups = np.arange(len(network_mesh_of(step.new).graph.names) + 1)
        for graph in {network_mesh_of(frame).graph for frame in step.record.all_frames()}:
            self._join_exchanging_regions(graph)

    def on_new_topology(self, before: Step, after: Step) -> None:
        self._join_exchanging_regions(network_mesh_of(after.new).graph)

    def _join_exchanging_regions(self, graph: Graph) -> None:
        labels = self._groups
        left, right = graph.regions.reshape(-1, 2)[~self._plan.laws.keep_area(graph)].T
        while (labels[left] != labels[right]).any():
            least, merged = np.minimum(labels[left], labels[right]), np.arange(len(labels))
            np.minimum.at(merged, labels[left], least)
            np.minimum.at(merged, labels[right], least)
            labels[:] = merged[labels]

    def finish(self, step: Step) -> None:
        self._check_the_angles(step)
        self._check_the_normals(step)
        self._check_the_areas(step)

    def _check_the_normals(self, step: Step) -> None:
        """Warn if new edges were made, and the one flow of all edges depends on their direction."""
        flow, kinds = self._plan.flow, {event.kind for event in step.record.events}
        has_new_edges = kinds & {EventKind.FLIP, EventKind.SPLIT, EventKind.VANISH}
        has_junctions = (network_mesh(self._plan.network).graph.valences > 2).any()
        if not (has_new_edges and has_junctions and isinstance(flow, Flow)):
            return
        problem = self._problem.problems[0]
        mesh, circle = problem.mesh, problem.boundary.curve
        unknowns = problem.units.unknowns(mesh, mesh_of(circle).evaluate(circle.points, mesh.rho))
        residual = self._plan.scheme.forms(problem)["residual"]
        if depends_on_the_side(problem, residual, step.new.t, unknowns):
            step.record.warnings.append(_GUESSED_NORMALS)

    def _check_the_angles(self, step: Step) -> None:
        found = dict[RunWarning, None]()
        for graph in (network_mesh(self._plan.network).graph, network_mesh_of(step.new).graph):
            laws = self._plan.laws.of(graph)
            for end in np.flatnonzero(graph.end_walls != NONE).tolist():
                condition, law = graph.walls[graph.end_walls[end]].condition, laws[end // 2]
                if condition.angle != 90 and NONE not in graph.regions:
                    found[_NO_OUTSIDE] = None
                elif assumes_unit_tension(condition) and NONE in graph.regions[[end, end ^ 1]]:
                    spread, sampler = np.ptp(law.tensions), law.properties.sampler
                    assert sampler and law.properties.tension
                    found |= dict.fromkeys(about_tension(law.properties.tension, spread, sampler))
        step.record.warnings += list(found)[:1]

    def _check_the_areas(self, step: Step) -> None:
        graph, plan, groups = network_mesh(self._plan.network).graph, self._plan, self._groups
        keeps, history = self._plan.laws.keep_area(graph), step.updated_record().history()
        is_open = (graph.valences == 1) & (graph.end_walls == NONE) & np.repeat(keeps, 2)
        leaking = groups[graph.regions.reshape(-1, 2)[np.flatnonzero(is_open) // 2]]
        limit = allowed_drift(plan.adaptive.tol) if plan.adaptive else SUSPECT_ERROR
        enclosed = groups[graph.regions[np.repeat(keeps, 2)]]
        for group in np.setdiff1d(enclosed, groups[[NONE, graph.unbounded]]).tolist():
            names = [graph.names[k] for k in np.flatnonzero(groups == group)]
            first, last = sum(history[f"{AREA}{name}"] for name in names)[[0, -1]]  # type: ignore[index]
            drift = abs(last - first) / max(abs(first), 1e-4 * history["length"][0] ** 2)
            what = f"The area of {' and '.join(map(repr, names[:3]))} changed by {drift:.2%}"
            if group in leaking:
                if drift > 0.01 and type(plan.end) is Pinned and plan.end.flux is None:
                    advice = 'To settle this, give ends=fc.Pinned(flux=0), or flux="free".'
                    step.warn(
                        WarningKind.FLUX_THROUGH_END, f"{what}, through pinned ends. {advice}"
                    )
                    return
            elif drift > limit:
                advice = "a smaller tol" if plan.adaptive else "an adaptive mesh, or more nodes"
                advice += " and a smaller dt" if plan.scheme.fixed_dt else ""
                step.warn(
                    WarningKind.AREA_DRIFT, f"{what}, though the flows keep it. Use {advice}."
                )
                return


class NetworkMeshError(ErrorEstimate[NetworkPlan]):
    """Warns if a run with twice the nodes differs.

    That run is skipped if the estimated error is negligible. If it would take too long, as for a
    large network, the estimate alone decides.
    """

    def finish(self, step: Step) -> None:
        self._add_errors_up_to(step.new)
        assert step.ending is not None
        result, observed = step.updated_record().result(step.ending), self._observed
        if result.status not in CONCLUSIVE or not result.t:
            return
        mean_length = np.pi * step.new.polygon.radius * step.new.units.length
        estimate = observed.area_error / mean_length**2
        is_timed = result.cause not in (Cause.END_TIME, Cause.REST)
        time_error, finer = observed.time_error / result.t, None
        if max(estimate, is_timed * time_error) >= NEGLIGIBLE / 4 and self._is_small():
            is_open_ended = is_timed and result.cause != Cause.STOP_FUNCTION
            t_end, scheme = self._plan.t_end if is_open_ended else result.t, self._plan.scheme
            finer = self._finer_run(t_end, result.steps, [scheme.for_comparison(tol=1e-6)])
        elif self._is_small():
            return
        if finer:
            finding = self._suspect_change(
                relative_changes(result, finer, _scales_of(result, mean_length))
            )
        else:
            finding = f"the speeds of the edges may be off by about {min(time_error, 1):.0%}"
            finding = finding if time_error > _SUSPECT_TIME_ERROR else None
        if finding:
            dt = self._plan.scheme.fixed_dt
            step.warn(
                WarningKind.COARSE_MESH,
                f"The mesh {'or dt ' if dt else ''}is too coarse: {finding}. Use "
                f"{'a smaller dt, ' if dt else ''}more nodes, or an adaptive mesh (--adaptive, "
                "mesh=fc.Adaptive()).",
            )

    def _is_small(self) -> bool:
        return network_mesh(self._plan.network).graph.edges <= _MOST_EDGES_RUN_AGAIN


def _scales_of(result: Result, mean_length: float) -> dict[str, float]:
    """The diagnostics to compare with a finer run, each with the scale of its change."""
    if result.cause == Cause.VANISHED:  # What is left of the network then says nothing.
        return {"t": result.t}
    last, least = result.last_row(), 0.1 * mean_length**2  # A tiny area's own error says little.
    areas = {k: max(abs(area), least) for k, area in last.items() if k.startswith(AREA)}
    return {"t": result.t, "length": last["length"]} | areas
