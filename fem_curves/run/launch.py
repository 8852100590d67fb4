"""Starts and resumes the run of one curve or network: its folder, its monitors and its checks.

Python, the command line, sweeps and the pieces of a larger run all come here. `run_plan` chooses
the monitors and enters the time loop. Around it, `start` and `resume` add the run folder and any
further runs that measure the error.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.time_dependence import TimeDependence
from fem_curves.fem.weak_form import switches_on_position
from fem_curves.geometry.mesh import Array
from fem_curves.model.model import NetworkModel
from fem_curves.run import loop
from fem_curves.run.breakdown import BlowUps, Stalls, breakdowns_of_a_curve
from fem_curves.run.checks import Checks, CurveChecks
from fem_curves.run.events import Events, triggers_of_a_curve, triggers_of_functions
from fem_curves.run.finer import CoarseMeshCheck, estimated_errors, finer_plan
from fem_curves.run.first_state import first_network_state, first_state, tangents_for_grading
from fem_curves.run.frames import Frames
from fem_curves.run.loop import Hooks, Monitor
from fem_curves.run.network_checks import NetworkChecks
from fem_curves.run.outcomes import CONCLUSIVE, Cause, Ending, RunWarning, Status, WarningKind
from fem_curves.run.plan import Plan
from fem_curves.run.record import Record
from fem_curves.run.remesh import Remeshing
from fem_curves.run.rest import Drift, Rest
from fem_curves.run.result import Result, amended
from fem_curves.run.settings import Steady
from fem_curves.run.step_limits import CriticalTimes, DisplacementLimit, Stability, short_waves_of
from fem_curves.run.topology import Topology
from fem_curves.storage import layout, migrate, write
from fem_curves.storage.read import read_run, recorded_settings
from fem_curves.storage.resumption import Resumption
from fem_curves.topology.network import network_mesh


def start(plan: Plan[Any], folder: Path | None, hooks: Hooks, *, overwrite: bool) -> Result:
    """Run `plan` from its initial state. Warnings are recorded in the result, and not emitted."""
    if plan.check:
        finer_plan(plan)  # Refuse now, and not after the main run, if it is beyond the limits.
    with layout.lock_folder(folder) if folder else nullcontext():
        if folder:
            write.check_free(folder, overwrite)
        return _run_and_check(plan, folder, hooks)


def resume(folder: Path, given: Resumption, hooks: Hooks) -> Result:
    """Continue the run in `folder`, or return its result if nothing is left to do."""
    table = recorded_settings(folder)["run"]
    changes = {"t_end": given.end_of(folder), "stop": table["stop"]}
    with layout.lock_folder(folder):
        record, ending = read_run(folder)
        extended = given.extends(record.latest.t) and ending.status != Status.SINGULAR
        if ending.status in CONCLUSIVE and not extended:
            result = record.result(ending)
            if not hooks.second_try and (result.errors or not table.get("check")):
                return result
            return _checked(result, given.plan(folder, record), folder, hooks)
        if ending.status == Status.STEADY:  # `Steady` would stop the run again at once.
            changes["stop"] = [item for item in table["stop"] if item["name"] != "steady"]
        plan = given.plan(folder, record, **changes)
        return _run_and_check(plan, folder, hooks, replace(record, warnings=[], errors={}))


def _run_and_check(
    plan: Plan[Any], folder: Path | None, hooks: Hooks, earlier: Record | None = None
) -> Result:
    """Run `plan` from its start or from the `earlier` record, into a `folder` that is locked."""
    problem = plan.measured_problem()
    if folder and earlier:
        migrate.correct_history(folder, earlier, partial(loop.diagnostics_at, problem))
    # The finer runs that measure an error do without these monitors.
    monitors: list[Monitor] = [write.SettingsRecorder(plan)]  # It fills `Result.settings`.
    if not plan.adaptive:
        finer_run = partial(run_plan, hooks=Hooks(progress=hooks.progress))
        monitors.append(CoarseMeshCheck(plan, finer_run))
    if folder:
        monitors.append(write.Writer(folder, plan, resuming=earlier is not None))
    result = run_plan(plan, hooks, monitors, earlier, problem)
    return _checked(result, plan, folder, hooks)


def _checked(result: Result, plan: Plan[Any], folder: Path | None, hooks: Hooks) -> Result:
    """Replace a finished run by a second try, or add its error estimates, if either is due."""
    if hooks.second_try and (better := hooks.second_try(result)):
        try:
            return _run_and_check(better, folder, hooks)
        except InputError as error:  # This is raised before the first run's files are removed.
            text = f"The run could not be repeated on an adaptive mesh. {error}"
            return amended(result, [RunWarning(WarningKind.NO_SECOND_TRY, text)])
    if not plan.check or result.errors or result.status not in CONCLUSIVE:
        return result
    finer = run_plan(finer_plan(plan), Hooks(progress=hooks.progress))
    if finer.status == Status.INTERRUPTED:
        return amended(result, ending=Ending(finer.cause, f"the check was {Cause.REQUEST.words}"))
    errors, warnings = estimated_errors(result, finer)
    result = amended(result, warnings, errors=errors)
    if folder:
        write.add_check(folder, result)
    return result


def run_plan(
    plan: Plan[Any],
    hooks: Hooks,
    more: Sequence[Monitor] = (),
    earlier: Record | None = None,
    problem: Problem | None = None,
) -> Result:
    """Run `plan` under its usual monitors, and `more` after them.

    `earlier` is the record of a run that is being resumed. `problem` replaces the plan's own finite
    element problem, as a study of convergence does. The monitors' order matters: the first ending
    that is proposed stands, and warnings are listed in the order in which they are made.
    """
    model, dt, problem = plan.model, plan.scheme.fixed_dt, problem or plan.measured_problem()
    max_move, waves = plan.scheme.own_move_limit, None
    if limits_moves := bool(max_move) or problem.has(switches_on_position):
        many = max(plan.step_limit, plan.scheme.step_limit(plan.t_end, many=True))
        plan = replace(plan, step_limit=plan.max_steps or many)

    checks: Checks
    events: list[Monitor]
    breakdowns: list[Monitor | None]
    tangents: Sequence[tuple[Array | None, ...]]
    # A network changes its topology at contacts and vanishing edges, where a curve's run ends.
    if isinstance(model, NetworkModel):
        first, checks = partial(first_network_state, plan, problem), NetworkChecks(plan, problem)
        events = [Events(triggers_of_functions(plan.stops)), Topology(plan)]
        breakdowns = [BlowUps() if plan.adaptive else None, None if dt else Stalls()]
        tangents = (
            [(None, None)] * len(earlier.latest.mesh.edge_meshes)
            if earlier
            else tangents_for_grading(network_mesh(model.initial), model.laws.of(model.graph))
        )
        settling_time = problem.properties.slowest  # However short its edges are.
    else:
        waves = short_waves_of(plan, problem)
        first = partial(first_state, plan, problem, waves.longest_cells if waves else None)
        checks, events = CurveChecks(plan, problem), [Events(triggers_of_a_curve(plan))]
        breakdowns = breakdowns_of_a_curve(plan)
        tangents, settling_time = [model.boundary.first_tangents], 0.0

    stability = Stability(plan.scheme, problem.is_built_in, waves)
    dependence = TimeDependence(problem)
    rests = [Rest(k, problem, stability, dependence) for k in plan.stops if isinstance(k, Steady)]
    judges = [*events, *rests, *breakdowns, Frames(plan.schedule)]
    guides = [
        stability,
        CriticalTimes(dependence, plan.t_end) if dependence and not dt else None,
        Drift(stops_at_rest=bool(rests), not_before=settling_time),
        Remeshing(plan.adaptive, tangents) if plan.adaptive else None,
        DisplacementLimit(max_move, fixed_steps=bool(dt)) if limits_moves else None,
        checks,
        *more,
    ]
    if earlier:
        segment, record = loop.resumed_segment(plan, problem, earlier)
    else:
        segment, record = loop.first_segment(plan, first())
    return loop.run(plan, segment, record, [*filter(None, judges)], [*filter(None, guides)], hooks)
