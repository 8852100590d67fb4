"""Starts and resumes the run of one curve or network: its folder, its monitors and its checks.

Python, the command line, sweeps and the pieces of a larger run all come here. `run_plan` chooses
the monitors and enters the time loop, again after each `Retake`. Around it, `start` and `resume`
add the run folder and any finer run that measures the error.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.time_dependence import TimeDependence
from fem_curves.fem.weak_form import switches_on_position
from fem_curves.geometry.mesh import Array
from fem_curves.model.model import NetworkModel
from fem_curves.run import loop
from fem_curves.run.breakdown import BlowUps, Stalls, breakdowns_of_a_curve
from fem_curves.run.checks import Checks, CurveChecks
from fem_curves.run.events import Events, Trigger, triggers_of_a_curve, triggers_of_functions
from fem_curves.run.finer import estimated_errors, finer_plan
from fem_curves.run.first_state import (
    FirstState,
    first_network_state,
    first_state,
    tangents_for_grading,
)
from fem_curves.run.frames import Frames
from fem_curves.run.given_nodes import GivenNodes
from fem_curves.run.loop import Hooks, Monitor, Retake
from fem_curves.run.network_checks import NetworkChecks
from fem_curves.run.outcomes import CONCLUSIVE, Cause, Ending, Status
from fem_curves.run.plan import Plan
from fem_curves.run.record import Observations, Record
from fem_curves.run.remesh import Remeshing
from fem_curves.run.rest import Hold, Rest
from fem_curves.run.result import Result, amended
from fem_curves.run.settings import Steady
from fem_curves.run.step_limits import (
    CriticalTimes,
    DisplacementLimit,
    ShortWaves,
    Stability,
    short_waves_of,
)
from fem_curves.run.topology import Topology
from fem_curves.storage import layout, migrate, write
from fem_curves.storage.read import read_notes, read_run, recorded_settings
from fem_curves.storage.resumption import Resumption
from fem_curves.topology.network import network_mesh


def start(plan: Plan[Any], folder: Path | None, hooks: Hooks, *, overwrite: bool) -> Result:
    """Run `plan` from its initial state. Warnings are recorded in the result, and not emitted."""
    if plan.model.questions:
        raise InputError(plan.model.questions[0])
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
            if result.errors or not table.get("check"):
                return result
            return _checked(result, given.plan(folder, record), folder, hooks)
        if ending.status == Status.STEADY:  # `Steady` would stop the run again at once.
            changes["stop"] = [item for item in table["stop"] if item["name"] != "steady"]
        plan = given.plan(folder, record, **changes)
        plan = replace(plan, notes=read_notes(folder))
        return _run_and_check(plan, folder, hooks, replace(record, errors={}))


def _run_and_check(
    plan: Plan[Any], folder: Path | None, hooks: Hooks, earlier: Record | None = None
) -> Result:
    """Run `plan` from its start or from the `earlier` record, into a `folder` that is locked."""
    problem = plan.measured_problem()
    if folder and earlier:
        migrate.correct_history(folder, earlier, partial(loop.diagnostics_at, problem))

    def recorders(started: Plan[Any]) -> list[Monitor]:
        writers = [write.Writer(folder, started)] if folder else []
        return [write.SettingsRecorder(started), *writers]

    return _checked(run_plan(plan, hooks, recorders, earlier, problem), plan, folder, hooks)


def _checked(result: Result, plan: Plan[Any], folder: Path | None, hooks: Hooks) -> Result:
    """Add the error estimates to a finished run, if they are due."""
    if not plan.check or result.errors or result.status not in CONCLUSIVE:
        return result
    if plan.fallback and "adaptive" in result.settings["run"]:
        plan = plan.adapted()
    elif layout.ADAPTED_AT not in result.settings:
        plan = replace(plan, fallback=None)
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
    more: Callable[[Plan[Any]], Sequence[Monitor]] = lambda _: (),
    record: Record | None = None,
    problem: Problem | None = None,
) -> Result:
    """Run `plan` under its usual monitors.

    Args:
        plan: The plan of the run.
        hooks: The caller's functions.
        more: Makes further monitors, for the plan with which the first state was made.
        record: The record of a run that is being resumed.
        problem: What replaces the plan's own finite element problem, as in a study of convergence.
    """
    problem, started = problem or plan.measured_problem(), plan
    if record and record.observations.adapted_at:
        problem = (plan := plan.adapted()).measured_problem()
    first_step, lessons = record.steps if record else 0, Observations()
    functions = triggers_of_functions(plan.stops)  # They remember their first signs.
    while True:
        if plan.scheme.own_move_limit or problem.has(switches_on_position):
            many = max(plan.step_limit, plan.scheme.step_limit(plan.t_end, many=True))
            plan = replace(plan, step_limit=plan.max_steps or many)
        waves = short_waves_of(plan, problem)
        judges, guides = _monitors(plan, problem, waves, functions, record)
        if record:
            segment, record = loop.resumed_segment(plan, problem, record)
        else:
            first = _first_state(plan, problem, waves, lessons.seed_cell)
            (segment, record), started = loop.first_segment(plan, first), plan
            record.observations = lessons
        record.warnings = list(plan.notes)
        try:
            guides += more(started)
            return loop.run(plan, segment, record, judges, guides, hooks, first_step)
        except Retake as retake:
            if retake.state:
                record.go_back_to(retake.state)
                if retake.adapts:
                    record.observations.adapted_at = retake.state.t
            else:
                lessons, first_step = record.observations.lessons(), 0
                record = None
            if retake.adapts:
                problem = (plan := plan.adapted()).measured_problem()


def _first_state(
    plan: Plan[Any], problem: Problem, waves: ShortWaves | None, seed_cell: float
) -> FirstState:
    if isinstance(plan.model, NetworkModel):
        return first_network_state(plan, problem)
    if not waves:
        return first_state(plan, problem)
    return first_state(plan, problem, lambda rho: np.minimum(waves.longest_cells(rho), seed_cell))


def _monitors(
    plan: Plan[Any],
    problem: Problem,
    waves: ShortWaves | None,
    functions: list[Trigger],
    earlier: Record | None,
) -> tuple[list[Monitor], list[Monitor]]:
    """The judges and the guides for `loop.run`.

    Their order matters: the first ending that is proposed stands, and warnings are listed in the
    order in which they are made.
    """
    model, dt, max_move = plan.model, plan.scheme.fixed_dt, plan.scheme.own_move_limit
    checks: Checks
    events: list[Monitor]
    breakdowns: list[Monitor | None]
    tangents: Sequence[tuple[Array | None, ...]]
    # A network changes its topology at contacts and vanishing edges, where a curve's run ends.
    if isinstance(model, NetworkModel):
        checks, events = NetworkChecks(plan, problem), [Events(functions), Topology(plan)]
        breakdowns = [BlowUps() if plan.adaptive else None, None if dt else Stalls()]
        tangents = (
            [(None, None)] * len(earlier.latest.mesh.edge_meshes)
            if earlier
            else tangents_for_grading(network_mesh(model.initial), model.laws.of(model.graph))
        )
    else:
        checks = CurveChecks(plan, problem)
        events = [Events([*functions, *triggers_of_a_curve(plan)])]
        breakdowns = [
            *breakdowns_of_a_curve(plan),
            GivenNodes(plan, waves) if plan.fallback else None,
        ]
        tangents = [model.boundary.first_tangents]

    dependence = TimeDependence(problem, plan.scheme.forms, plan.t_end)
    own_waves = waves if plan.adaptive else None
    stability = Stability(plan.scheme, problem.is_built_in, bool(dependence), own_waves)
    rests = [Rest(k, problem, stability, dependence) for k in plan.stops if isinstance(k, Steady)]
    limits_moves = max_move or problem.has(switches_on_position)
    judges = [*events, *rests, *breakdowns, Frames(plan.schedule)]
    guides = [
        stability,
        CriticalTimes(dependence, plan.t_end) if dependence and not dt else None,
        Remeshing(plan.adaptive, tangents, problem.properties.smooths) if plan.adaptive else None,
        None if dt or rests else Hold(plan, problem, stability, dependence),
        DisplacementLimit(max_move, fixed_steps=bool(dt)) if limits_moves else None,
        checks,
    ]
    return [*filter(None, judges)], [*filter(None, guides)]
