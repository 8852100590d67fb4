"""Measures the error of a run by repeating it more finely. There are three occasions:

- `CoarseMeshCheck` warns if a fixed mesh was too coarse. A rough estimate accumulates as the run
  goes. If that is inconclusive, a run with twice the nodes measures the error.
- `check=True` always makes a finer run, from which `estimated_errors` finds `Result.errors`.
- The command line and sweeps first run a case that chooses no mesh on the default, fixed mesh. If
  there is a `reason_to_adapt`, a second, adaptive run replaces the first.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, computed_curve, distance, mesh_of, nearest_rho
from fem_curves.geometry.measures import Polygon, derivatives, dots, noise_of, norms, thickness
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import CellErrors
from fem_curves.model.builtin import is_the_papers
from fem_curves.model.model import NetworkModel
from fem_curves.run.checks import drift_of
from fem_curves.run.loop import Monitor, Step
from fem_curves.run.outcomes import (
    BLOW_UPS,
    CONCLUSIVE,
    CONTACTS,
    Cause,
    RunWarning,
    Status,
    WarningKind,
)
from fem_curves.run.plan import Plan
from fem_curves.run.result import NetworkResult, Result, frames_of, last_row
from fem_curves.run.settings import Schedule, SelfContact, Steady, Stop
from fem_curves.run.state import Snapshot, State, network_mesh_of
from fem_curves.stepping.scheme import Scheme
from fem_curves.topology.graph import AREA, Name

# The finer run multiplies every tolerance by this factor.
_FINER_TOLERANCE = 1 / 30


def finer_plan(plan: Plan[Any], scheme: Scheme | None = None) -> Plan[Any]:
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
            plan = replace(plan, model=plan.model.halved())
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
        schedule=Schedule((), plan.t_end, plan.model.initial.points.size),
        step_limit=8 * plan.step_limit,
    )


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
_MOST_EDGES_RUN_AGAIN = 40
# In grain growth, the estimated error of the speeds is about 1.5 times the true one.
_SUSPECT_TIME_ERROR = 0.015


class CoarseMeshCheck(Monitor):
    """Warns at the end of a run if the error of its fixed mesh is over about 1%.

    `run` carries out another plan, without this monitor.
    """

    def __init__(self, plan: Plan[Any], run: Callable[[Plan[Any]], Result]) -> None:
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

    def finish(self, step: Step) -> None:
        self._add_errors_up_to(step.new)
        result, model, fixed_dt = step.result(), self._plan.model, self._plan.scheme.fixed_dt
        is_a_network, content = isinstance(model, NetworkModel), model.mesh.measure.content_name
        if fixed_dt and result.warnings and result.status == Status.SINGULAR and not is_a_network:
            return  # They name a smaller dt already.
        find = self._finding_for_a_network if is_a_network else self._finding_for_a_curve
        finding: str | None = None
        drift = drift_of(content, result.diagnostics) if content in model.invariants else 0
        if drift > SUSPECT_ERROR:
            finding = f"the {content} drifted by {drift:.1%}, though the flow preserves it"
        elif result.status in CONCLUSIVE and result.t:
            finding = find(result)
        if not finding:
            return
        text = (
            f"The mesh {'or dt ' if fixed_dt else ''}is too coarse: {finding}. Use an adaptive "
            "mesh (--adaptive, mesh=fc.Adaptive()), or more nodes, evenly spaced"
            f"{'' if is_a_network else ' (Curve.resampled)'}"
            f"{', and a smaller dt' if fixed_dt else ''}."
        )
        if not is_a_network and noise_of(model.initial.points):
            text = f"The mesh is too coarse for the noise: {finding}. Smooth the curve first."
        step.warn(WarningKind.COARSE_MESH, text)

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

    def _finding_for_a_curve(self, result: Result) -> str | None:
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
            if plan.model.mesh.measure.content_name == "volume" and (
                volume := abs(history["volume"][-1])
            ):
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

    def _finding_for_a_network(self, result: Result) -> str | None:
        """As for a curve. A large network is not run again, and the estimate alone decides."""
        plan, last, finer = self._plan, self._last, None
        mean_length = np.pi * last.polygon.radius * last.units.length
        time_error = self._observed.time_error / result.t
        is_timed = result.cause not in (Cause.END_TIME, Cause.REST)
        if plan.model.graph.edges <= _MOST_EDGES_RUN_AGAIN:
            estimate = self._observed.area_error / mean_length**2
            if max(estimate, is_timed * time_error) < NEGLIGIBLE / 4:
                return None
            t_end = plan.t_end if is_timed and result.cause != Cause.STOP_FUNCTION else result.t
            finer = self._finer_run(t_end, result.steps, [plan.scheme.for_comparison(tol=1e-6)])
        if finer:
            scales = _scales_of(result, mean_length)
            return self._suspect_change(relative_changes(result, finer, scales))
        if time_error > _SUSPECT_TIME_ERROR:
            return f"the speeds of the edges may be off by about {min(time_error, 1):.0%}"
        return None

    def _in_corners(self) -> float:
        """The fraction of the initial curve's length that lies beside corners.

        It is 0 for a flow under which unresolved corners do little harm.
        """
        if self._plan.model.properties.forgives_corners and not self._last.mesh.evolving:
            return 0.0
        polygon = Polygon(self._plan.model.mesh, self._plan.model.initial.points)
        return 3 * float(polygon.edge_lengths[polygon.bends > 1].sum() / polygon.edge_lengths.sum())

    def _schemes(self) -> list[Scheme]:
        """The time schemes to try for the finer run."""
        plan = self._plan
        thinness = (
            thickness(plan.model.initial.points[self._last.mesh.line])
            * math.tau
            / plan.model.initial.length
        )
        # Steps would crawl if their errors could tilt a facet out of its narrow range of slopes.
        sampler = plan.model.properties.sampler
        tol = 1e-7 if sampler and "tangent" in sampler.reads else 1e-5
        schemes = [plan.scheme.for_comparison(tol=tol * thinness)]
        if plan.scheme.fixed_dt and not schemes[0].fixed_dt and not is_the_papers(plan.model.flow):
            schemes.append(plan.scheme.finer(1.0))  # A user's scheme may not run under BDF.
        return schemes


def _scales_of(result: Result, mean_length: float) -> dict[str, float]:
    """The diagnostics to compare with a finer run, each with the scale of its change."""
    if result.cause == Cause.VANISHED:  # What is left of the network then says nothing.
        return {"t": result.t}
    last, least = last_row(result), 0.1 * mean_length**2  # A tiny area's own error says little.
    areas = {k: max(abs(area), least) for k, area in last.items() if k.startswith(AREA)}
    return {"t": result.t, "length": last["length"]} | areas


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


def reason_to_adapt(result: Result, given: Curve) -> str | None:
    """Why a `result` on the default nodes of the `given` curve should be computed adaptively."""
    if result.cause in BLOW_UPS:
        return f"On the default mesh {result.message}"
    # The run sees only the resampled curve, and so cannot notice that it has another area.
    has_area = "area" in result.diagnostics and abs(given.area) >= 1e-9 * given.length**2
    lost_area = has_area and abs(result.diagnostics["area"][0] / given.area - 1) > SUSPECT_ERROR
    is_coarse = lost_area or WarningKind.COARSE_MESH in result.warning_kinds
    return "The default mesh was too coarse" if is_coarse else None
