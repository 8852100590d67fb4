"""Chooses the monitors for a run, puts them in order, and starts the time loop with them.

A monitor sees every time step, and may save it, limit the next one, ask for a new mesh or end the
run: see `runs/step.py`.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from fem_curves.fem.problem import Problem
from fem_curves.fem.time_dependence import TimeDependence
from fem_curves.fem.traits import switches_on_position
from fem_curves.flows.interface import revolves
from fem_curves.runs import loop
from fem_curves.runs.monitors.callback import UserCallback
from fem_curves.runs.monitors.corners import SharpCorners
from fem_curves.runs.monitors.critical_times import CriticalTimes
from fem_curves.runs.monitors.deadlines import Deadlines
from fem_curves.runs.monitors.displacement_limit import DisplacementLimit
from fem_curves.runs.monitors.events import Events
from fem_curves.runs.monitors.frames import Frames
from fem_curves.runs.monitors.history import History
from fem_curves.runs.monitors.input_checks import InputChecks
from fem_curves.runs.monitors.posedness import Posedness
from fem_curves.runs.monitors.remaining_motion import Drift
from fem_curves.runs.monitors.remeshing import Remeshing
from fem_curves.runs.monitors.rest import Rest
from fem_curves.runs.monitors.singularities import BlowUps, Singularities
from fem_curves.runs.monitors.stability import Stability
from fem_curves.runs.monitors.stalls import Stalls
from fem_curves.runs.monitors.warnings import Warnings
from fem_curves.runs.plan import Plan
from fem_curves.runs.record import Record
from fem_curves.runs.result import Result
from fem_curves.runs.short_waves import ShortWaves
from fem_curves.runs.state import Callback
from fem_curves.runs.step import Monitor
from fem_curves.runs.stops import Steady


def run_with_monitors(
    plan: Plan,
    callback: Callback | None = None,
    more: Sequence[Monitor] = (),
    earlier: Record | None = None,
    problem: Problem | None = None,
) -> Result:
    """Run `plan` under its usual monitors, and `more` after them.

    `earlier` is the record of a run that is being resumed. `problem` replaces the plan's own finite
    element problem, as a study of convergence does.
    """
    dt, sampler = plan.scheme.fixed_dt, plan.properties.sampler
    expected_steps = plan.t_end / dt if dt and plan.t_end < math.inf and not plan.stops else 0
    problem = problem or plan.measured_problem()
    # The paper's flows, and an energy of the normal alone, damp every short wave.
    is_plain = sampler and not (sampler.bends or sampler.varies or revolves(plan.flow))
    may_grow = problem.properties.samples and not is_plain
    short_waves = None
    if plan.adaptive and (may_grow or problem.mesh.evolving):
        short_waves = ShortWaves(plan, problem)
        plan = replace(plan, longest_cells=short_waves.longest_cells)
    stability = Stability(plan.scheme, problem.is_built_in, short_waves)
    step_limit, max_move = plan.step_limit, plan.scheme.own_move_limit
    if strides := bool(max_move) or problem.has(switches_on_position):
        step_limit = plan.max_steps or max(
            step_limit, plan.scheme.step_limit(plan.t_end, many=True)
        )
    dependence = TimeDependence(problem)
    steadies = [stop for stop in plan.stops if isinstance(stop, Steady)]
    with ExitStack() as cleanup:
        monitors = [
            Events(plan),  # First, because an event cuts the step short.
            *(Rest(stop, problem, stability, dependence) for stop in steadies),
            BlowUps() if plan.adaptive else Singularities(dt, sampler),
            None if dt else Stalls(),
            SharpCorners(sampler) if sampler and not sampler.bends else None,
            Posedness(sampler) if sampler and sampler.varies else None,
            Frames(plan.schedule),
            History(expected_steps, step_limit),
            UserCallback(callback) if callback else None,
            Deadlines(plan.t_end, step_limit, cleanup),
            stability,
            CriticalTimes(dependence, plan.t_end) if dependence and not dt else None,
            Drift(stops_at_rest=bool(steadies)),
            Remeshing(plan.adaptive, plan.first_tangents) if plan.adaptive else None,
            DisplacementLimit(max_move, fixed_steps=bool(dt)) if strides else None,
            Warnings(
                plan.invariants,
                plan.area_or_volume,
                dt,
                plan.adaptive.tol if plan.adaptive else None,
            ),
            InputChecks(plan),
            *more,
        ]
        return loop.run(plan, problem, [monitor for monitor in monitors if monitor], earlier)
