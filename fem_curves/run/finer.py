"""Measures the error of a run by repeating it more finely."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.network_problem import NetworkProblem
from fem_curves.fem.symbol import depends_on_the_side
from fem_curves.geometry.curve import Curve, computed_curve, distance, mesh_of, nearest_rho
from fem_curves.geometry.measures import Polygon, derivatives, dots, noise_of, norms, thickness
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import CellErrors
from fem_curves.model.builtin import is_the_papers
from fem_curves.model.ends import Pinned, Sliding
from fem_curves.model.flow import Flow
from fem_curves.run.checks import about_tension, allowed_drift, assumes_unit_tension, drift_of
from fem_curves.run.monitor import Monitor, Step
from fem_curves.run.outcomes import (
    BLOW_UPS,
    CONCLUSIVE,
    CONTACTS,
    Cause,
    RunWarning,
    Status,
    WarningKind,
)
from fem_curves.run.plan import NetworkPlan, Plan, RunSettings
from fem_curves.run.result import NetworkResult, Result, frames_of, last_row
from fem_curves.run.settings import Schedule, SelfContact, Steady, Stop
from fem_curves.run.state import Snapshot, State, network_mesh_of
from fem_curves.stepping.scheme import Scheme
from fem_curves.topology.graph import AREA, NONE, EventKind, Graph, Name
from fem_curves.topology.network import network_mesh

# --------------------------------------------------------------------------------------------------
# The plan for running a job again more finely, in order to measure its error.
#
# Both `check=True` and the test for a fixed mesh that was too coarse use this one function.

# The finer run multiplies every tolerance by this factor.
_FINER_TOLERANCE = 1 / 30


def finer_plan[P: RunSettings](plan: P, scheme: Scheme | None = None) -> P:
    """`plan` with a finer mesh and finer steps, saving only its first and last state.

    A fixed mesh has each cell halved, so that the initial curve stays exactly the same. An adaptive
    mesh gets a smaller tolerance. A `scheme` takes the place of the plan's own, refined one.

    Raises:
        InputError: If the finer run is beyond the package's limits.
    """
    adaptive = plan.adaptive
    try:
        if adaptive:
            adaptive = replace(adaptive, tol=adaptive.tol * _FINER_TOLERANCE)
        else:
            plan = plan.halved()
        scheme = scheme or plan.scheme.finer(_FINER_TOLERANCE)
    except InputError as error:
        raise InputError(
            f"The check needs a finer run, which is beyond the limits. {error}"
        ) from None
    return replace(
        plan,
        adaptive=adaptive,
        scheme=scheme,
        stops=[
            replace(stop, tol=stop.tol * _FINER_TOLERANCE) if isinstance(stop, Steady) else stop
            for stop in plan.stops
        ],
        start="interpolated",
        schedule=Schedule((), plan.t_end, math.prod(plan.shape)),
        step_limit=8 * plan.step_limit,
    )


# --------------------------------------------------------------------------------------------------
# Warns if a fixed mesh was too coarse for the run.
#
# A rough error estimate accumulates as the run goes. If the estimate is inconclusive, a second run
# on a finer mesh measures the error.

# Errors above 1% must draw a warning. Halving the cells reveals at least half of the mesh's error,
# which gives the first threshold. An invariant, or a comparison of fixed steps with adaptive ones,
# reveals nearly all of the error, which gives the second.
_SUSPECT_CHANGE, SUSPECT_ERROR = 0.005, 0.0075

# These are fitted to `benchmarks/family.py`. Below the first estimate no run there is off by 1%,
# and above the second none is good to 0.1%.
NEGLIGIBLE, _CERTAIN = 2e-3, 0.3
# For each degree, the factor that turns a cell's (error / length)² into about θ², where θ is the
# turn at a node of a circle of linear cells.
_SCALE = {1: 64, 2: 400, 3: 1600, 4: 6000}
# The time of a contact depends on faint ripples, which the estimate hardly sees. So the estimate is
# multiplied by this factor for a run that ends in a contact.
_CONTACT_FACTOR = 30
_MOVES_BETWEEN_ESTIMATES = 16


class ErrorEstimate[P: RunSettings](Monitor):
    """Accumulates the estimated errors of a fixed mesh in the run's `Observations`.

    `run` carries out another plan, without this monitor.
    """

    def __init__(self, plan: P, run: Callable[[P], Result]) -> None:
        self._plan, self._run = plan, run

    def start(self, step: Step) -> None:
        self._observed, self._last, self._moves = step.record.observations, step.new, 0

    def observe(self, step: Step) -> None:
        self._moves += step.has_moved
        if self._moves % _MOVES_BETWEEN_ESTIMATES == 0 and step.has_moved:
            self._add_errors_up_to(step.new)

    def on_new_topology(self, before: Step, after: Step) -> None:
        self._add_errors_up_to(before.new)
        self._last = after.new

    def _finer_run(self, t_end: float, steps: int, schemes: Sequence[Scheme]) -> Result | None:
        """The same job with twice the nodes, by the first of the `schemes` that concludes it.

        That job stops at contacts, but calls no stop function of the user. It may take only a few
        times the `steps` of this run. The result is None if no scheme concludes it.
        """
        contacts: list[Stop] = [stop for stop in self._plan.stops if isinstance(stop, SelfContact)]
        same_job = replace(self._plan, t_end=t_end, stops=contacts)
        for scheme in schemes:
            limit = 2000 + (5 if scheme.fixed_dt else 3) * steps
            with suppress(InputError):  # It is beyond the limits, or needs fixed steps.
                finer = self._run(replace(finer_plan(same_job, scheme), step_limit=limit))
                if finer.status in CONCLUSIVE:
                    return finer
                if finer.status == Status.INTERRUPTED:
                    break
        return None

    def _suspect_change(self, changes: dict[str, float]) -> str | None:
        """A phrase for the worst of a finer run's relative `changes`, or None if all are small."""
        fixed_dt = self._plan.scheme.fixed_dt
        suspect = SUSPECT_ERROR if fixed_dt else _SUSPECT_CHANGE
        name = "t" if changes["t"] > suspect else max(changes, key=changes.__getitem__)
        if changes[name] <= suspect:
            return None
        how = "twice the nodes" + (" and more accurate steps" if fixed_dt else "")
        what = "end time" if name == "t" else name
        return f"with {how}, the {what} changes by {changes[name]:.1%}"

    def _add_errors_up_to(self, new: Snapshot) -> None:
        """Add the estimated errors in area and in time of the motion since the last estimate.

        The relative error in a cell's speed is about the square of the error in its slope.
        """
        old, self._last, mesh = self._last, new, new.mesh
        if new.t <= old.t:
            return
        with np.errstate(all="ignore"):  # A singular curve may have cells of no length.
            cells = CellErrors(mesh, new.scaled_x, mesh.by_cell(mesh.y(new.unknowns)))
            coarseness = np.fmin(_SCALE[mesh.degree] * (cells.errors / cells.lengths) ** 2, 2)
            wrong = 0.05 * coarseness + 0.5 * coarseness**2
            if dt := self._plan.scheme.fixed_dt:
                wrong += np.fmin(
                    dt / new.t + dt / new.units.time * new.units.rate(cells.sharpness), 1
                )
            tangents = mesh.summed_at_nodes(derivatives(mesh, old.scaled_x + new.scaled_x, None))
            tangents /= norms(tangents)[:, None]
            moves = new.scaled_x - old.scaled_x
            sideways = norms(moves - dots(moves, tangents)[:, None] * tangents)
            sideways = mesh.by_cell(np.fmax(sideways, 0)).mean(axis=1)  # No NaN.
        swept = sideways * cells.lengths
        self._observed.area_error += float(wrong @ swept) * new.units.length**2
        if work := float(swept @ sideways):
            self._observed.time_error += (new.t - old.t) * float(wrong @ (swept * sideways)) / work


class MeshError(ErrorEstimate[Plan]):
    """Warns at the end of a curve's run if the error of its fixed mesh is over about 1%."""

    def finish(self, step: Step) -> None:
        self._add_errors_up_to(step.new)
        assert step.ending is not None
        fixed_dt = self._plan.scheme.fixed_dt
        if fixed_dt and step.record.warnings and step.ending.status == Status.SINGULAR:
            return  # They name a smaller dt already.
        result = step.updated_record().result(step.ending)
        content = self._plan.area_or_volume
        is_kept = content in self._plan.boundary.invariants
        drift = drift_of(content, result.diagnostics) if is_kept else 0
        if drift > SUSPECT_ERROR:
            finding: str | None = (
                f"the {content} drifted by {drift:.1%}, though the flow preserves it"
            )
        else:
            finding = self._finding(result) if result.status in CONCLUSIVE and result.t else None
        if finding:
            noisy = noise_of(self._plan.curve.points)
            step.warn(
                WarningKind.COARSE_MESH,
                f"The mesh is too coarse for the noise: {finding}. Smooth the curve first."
                if noisy
                else f"The mesh {'or dt ' if fixed_dt else ''}is too coarse: {finding}. Use an "
                "adaptive mesh (--adaptive, mesh=fc.Adaptive()), or more nodes, evenly spaced "
                f"(Curve.resampled){', and a smaller dt' if fixed_dt else ''}.",
            )

    def _finding(self, result: Result) -> str | None:
        """A phrase that says which quantity is wrong and by how much, or None if none is."""
        plan, history = self._plan, result.diagnostics
        own_time = self._observed.time_error / result.t
        contact = result.cause in CONTACTS
        timed = contact or result.status == Status.SINGULAR
        if result.status == Status.EVENT and not contact and own_time > SUSPECT_ERROR:
            return f"the end time may be off by {min(own_time, 1):.0%}"
        change = 1.0 if timed else abs(math.log(history["length"][-1] / history["length"][0]))
        estimate, scales = own_time * change, {"t": result.t}
        if result.status != Status.SINGULAR:
            scales["length"] = length = history["length"][-1]
            # A figure eight has no area to compare with.
            if "area" in history and (area := abs(history["area"][-1])) > 1e-6 * length**2:
                scales["area"] = area
                estimate = max(estimate, self._observed.area_error / area)
            if plan.area_or_volume == "volume" and (volume := abs(history["volume"][-1])):
                scales["volume"], measure_weight = volume, history["surface_area"][-1] / length
                estimate = max(estimate, self._observed.area_error * measure_weight / volume)
        # A curve that has shrunk may have left its early errors behind.
        shrunk = not timed and history["length"][-1] < history["length"].max() / 3
        if max(estimate, contact * _CONTACT_FACTOR * own_time, self._in_corners()) < NEGLIGIBLE:
            return None

        fixed_dt, finer = plan.scheme.fixed_dt, None
        if estimate < _CERTAIN or fixed_dt or shrunk:
            finer = self._finer_run(
                plan.t_end if timed else result.t, result.steps, self._schemes()
            )
        if finer is None:
            what = "end time" if timed else "length or the area"
            return f"the {what} may be far off" if estimate > 5 * NEGLIGIBLE else None
        changes = relative_changes(result, finer, scales)
        if "length" in scales:
            changes |= _changes_of_fields(
                frames_of(result)[-1], frames_of(finer)[-1], self._last.mesh
            )
        return self._suspect_change(changes)

    def _in_corners(self) -> float:
        """The fraction of the initial curve's length that lies beside corners.

        It is 0 for a flow under which unresolved corners do little harm.
        """
        if self._plan.properties.forgives_corners and not self._last.mesh.evolving:
            return 0.0
        polygon = Polygon(mesh_of(self._plan.curve), self._plan.curve.points)
        return 3 * float(polygon.edge_lengths[polygon.bends > 1].sum() / polygon.edge_lengths.sum())

    def _schemes(self) -> list[Scheme]:
        """The time schemes to try for the finer run."""
        plan = self._plan
        thinness = thickness(plan.curve.points[self._last.mesh.line]) * math.tau / plan.curve.length
        # Steps would crawl if their errors could tilt a facet out of its narrow range of slopes.
        sampler = plan.properties.sampler
        tol = 1e-7 if sampler and "tangent" in sampler.reads else 1e-5
        schemes = [plan.scheme.for_comparison(tol=tol * thinness)]
        if plan.scheme.fixed_dt and not schemes[0].fixed_dt and not is_the_papers(plan.flow):
            schemes.append(plan.scheme.finer(1.0))  # A user's scheme may not run under BDF.
        return schemes


def relative_changes(result: Result, finer: Result, scales: dict[str, float]) -> dict[str, float]:
    """How much the last value of each diagnostic in `scales` differs, relative to its scale."""
    last, other = last_row(result), last_row(finer)
    return {name: abs(last[name] - other[name]) / scale for name, scale in scales.items()}


def _changes_of_fields(frame: State, finer: State, mesh: Mesh) -> dict[str, float]:
    """How much each evolving field's integral differs between two frames, relative to ∫|c|."""

    def integrals(frame: State, name: str) -> Array:
        values = np.column_stack((frame.fields[name], np.abs(frame.fields[name])))
        lengths = norms(np.diff(frame.points[frame.mesh.line], axis=0))
        values *= np.reshape(mesh.measure.weight(frame.points.T), (-1, 1))
        return np.asarray(lengths @ (values[frame.mesh.line[1:]] + values[frame.mesh.line[:-1]]))

    pairs = {name: (integrals(frame, name), integrals(finer, name)) for name in mesh.evolving}
    return {f"total of {k}": abs(a[0] - b[0]) / (b[1] or 1) for k, (a, b) in pairs.items()}


# --------------------------------------------------------------------------------------------------
# Reasons to distrust the run of a network, besides those that `warnings.py` has for any run.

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
    last, least = last_row(result), 0.1 * mean_length**2  # A tiny area's own error says little.
    areas = {k: max(abs(area), least) for k, area in last.items() if k.startswith(AREA)}
    return {"t": result.t, "length": last["length"]} | areas


# --------------------------------------------------------------------------------------------------
# Estimates the errors of a run for `check=True`, by comparing it with a finer run.
#
# `run/finer.py` defines the finer run, and `single.py` carries it out.

# If the resolution is doubled, the error of the coarser run is the difference between the two times
# 4/3 for a method of second order, and times 2 for one of first order. The larger factor is used.
_SAFETY_FACTOR = 2.0


def estimated_errors(result: Result, finer: Result) -> tuple[dict[str, float], list[RunWarning]]:
    """The values for `Result.errors`, and a warning if the `finer` run ended in another way."""
    errors = {
        name: _SAFETY_FACTOR * abs(float(values[-1] - finer.diagnostics[name][-1]))
        for name, values in result.diagnostics.items()
    }
    curves, finer_curves = _curves_of(result), _curves_of(finer)
    if {k: len(each) for k, each in curves.items()} != {k: len(v) for k, v in finer_curves.items()}:
        text = "The check ended with other edges between the regions. Use a smaller tolerance."
        return errors | {"curve": math.inf}, [RunWarning(WarningKind.CHECK_DIFFERS, text)]
    errors["curve"] = _SAFETY_FACTOR * max(
        min(distance(curve, other) for other in finer_curves[regions])
        for regions, some in curves.items()
        for curve in some
    )
    frame, finer_frame = frames_of(result)[-1], frames_of(finer)[-1]
    if finer_frame.mesh.evolving:
        rho = nearest_rho(result.final, finer.final)
        for name in finer_frame.mesh.evolving:
            finer_values = finer_frame.mesh.evaluate(finer_frame.fields[name][:, None], rho)[:, 0]
            errors[f"field.{name}"] = _SAFETY_FACTOR * float(
                np.abs(frame.fields[name] - finer_values).max()
            )
    if _kind_of_ending(finer) == _kind_of_ending(result):
        return errors, []
    advice = "Trust neither: use an adaptive mesh, or a smaller tolerance for it."
    if finer.status not in CONCLUSIVE:
        errors, advice = dict.fromkeys(errors, math.inf), "The errors are unknown."
    text = f"The check ended differently, as {finer.status}: {finer.message}. {advice}"
    return errors, [RunWarning(WarningKind.CHECK_DIFFERS, text)]


def _curves_of(result: Result) -> dict[frozenset[Name], list[Curve]]:
    """The final curve, or the edges of the final network, by the regions that they separate."""
    frame = frames_of(result)[-1]
    if not isinstance(result, NetworkResult):
        return {frozenset(): [computed_curve(frame.mesh, frame.points)]}
    found, graph = defaultdict(list), network_mesh_of(frame).graph
    for edge in result.final.edges:
        # Two runs may have a periodic edge in different periods.
        shift = graph.whole_periods(edge.points.mean(axis=0) - graph.origin)
        curve = computed_curve(mesh_of(edge.curve), edge.points - shift)
        found[frozenset((edge.left, edge.right))].append(curve)
    return found


def _kind_of_ending(result: Result) -> tuple[Cause | None, str | None]:
    """The ending to compare. All blow-ups count as one, since their causes depend on the mesh."""
    return Cause.BLOW_UP if result.cause in BLOW_UPS else result.cause, result.stopped_by
