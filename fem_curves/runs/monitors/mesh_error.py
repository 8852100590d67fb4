"""Warns if a fixed mesh was too coarse for the run.

A rough error estimate accumulates as the run goes. If the estimate is inconclusive, a second run on
a finer mesh measures the error.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fem_curves.curves.curve import mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, derivatives, dots, norms
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.roughness import noise_of
from fem_curves.curves.sizing import CellErrors
from fem_curves.curves.thickness import thickness
from fem_curves.errors import InputError
from fem_curves.flows.builtin import is_the_papers
from fem_curves.runs.ending import CONCLUSIVE, CONTACTS, Status
from fem_curves.runs.finer_run import finer_plan
from fem_curves.runs.frame import Frame
from fem_curves.runs.monitors.warnings import drift_of
from fem_curves.runs.plan import Plan
from fem_curves.runs.result import Result, frame_of
from fem_curves.runs.run_settings import RunSettings
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step
from fem_curves.runs.stops import SelfContact, Stop
from fem_curves.stepping.scheme import Scheme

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
                frame_of(result, -1), frame_of(finer, -1), self._last.mesh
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
    last, other = result.last_row(), finer.last_row()
    return {name: abs(last[name] - other[name]) / scale for name, scale in scales.items()}


def _changes_of_fields(frame: Frame, finer: Frame, mesh: Mesh) -> dict[str, float]:
    """How much each evolving field's integral differs between two frames, relative to ∫|c|."""

    def integrals(frame: Frame, name: str) -> Array:
        values = np.column_stack((frame.fields[name], np.abs(frame.fields[name])))
        lengths = norms(np.diff(frame.points[frame.mesh.line], axis=0))
        values *= np.reshape(mesh.measure.weight(frame.points.T), (-1, 1))
        return np.asarray(lengths @ (values[frame.mesh.line[1:]] + values[frame.mesh.line[:-1]]))

    pairs = {name: (integrals(frame, name), integrals(finer, name)) for name in mesh.evolving}
    return {f"total of {k}": abs(a[0] - b[0]) / (b[1] or 1) for k, (a, b) in pairs.items()}
