"""Chooses the monitors for a run, puts them in order, and starts the time loop with them.

A monitor sees every time step, and may save it, limit the next one, ask for a new mesh or end the
run: see `run/monitor.py`.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from fem_curves.fem.network_problem import NetworkProblem
from fem_curves.fem.problem import Problem
from fem_curves.fem.time_dependence import TimeDependence
from fem_curves.fem.weak_form import switches_on_position
from fem_curves.geometry.mesh import Array
from fem_curves.run import loop
from fem_curves.run.breakdown import BlowUps, Posedness, SharpCorners, Singularities, Stalls
from fem_curves.run.checks import InputChecks, SlowEdges, Warnings
from fem_curves.run.events import Events, Trigger, triggers_of_a_curve, triggers_of_stops
from fem_curves.run.finer import NetworkChecks, invariants_of
from fem_curves.run.first_state import first_network_state, first_state, tangents_for_grading
from fem_curves.run.monitor import Monitor
from fem_curves.run.plan import AnyPlan, NetworkPlan, Plan
from fem_curves.run.record import Record
from fem_curves.run.recording import Deadlines, Frames, History, UserCallback
from fem_curves.run.remesh import Remeshing
from fem_curves.run.rest import Drift, Rest
from fem_curves.run.result import Result
from fem_curves.run.settings import SelfContact, Steady
from fem_curves.run.state import Callback
from fem_curves.run.step_limits import CriticalTimes, DisplacementLimit, ShortWaves, Stability
from fem_curves.run.topology import Topology


class _RunSetup(NamedTuple):
    """What differs between the run of a curve and that of a network."""

    first_state: loop.FirstState
    triggers: list[Trigger]
    #: The monitor that changes a network's topology.
    topology: Topology | None
    #: The monitors that end the run where the flow or the mesh breaks down.
    breakdowns: list[Monitor | None]
    #: For each edge, the tangents that its two ends must take at the start.
    first_tangents: list[tuple[Array | None, ...]]
    invariants: tuple[str, ...]
    #: The monitors that only add warnings.
    checks: list[Monitor | None]
    area_or_volume: str = "area"
    short_waves: ShortWaves | None = None
    #: A network cannot be at rest before this time, however short its edges are.
    settling_time: float = 0.0


def run_with_monitors(
    plan: AnyPlan,
    callback: Callback | None = None,
    more: Sequence[Monitor] = (),
    earlier: Record | None = None,
    problem: Problem | None = None,
) -> Result:
    """Run `plan` under its usual monitors, and `more` after them.

    `earlier` is the record of a run that is being resumed. `problem` replaces the plan's own finite
    element problem, as a study of convergence does.
    """
    dt, problem = plan.scheme.fixed_dt, problem or plan.measured_problem()
    setup = (
        _of_a_curve(plan, problem)
        if isinstance(plan, Plan)
        else _of_a_network(plan, problem, earlier)
    )
    expected_steps = plan.t_end / dt if dt and plan.t_end < math.inf and not plan.stops else 0
    stability = Stability(plan.scheme, problem.is_built_in, setup.short_waves)
    step_limit, max_move = plan.step_limit, plan.scheme.own_move_limit
    if limits_moves := bool(max_move) or problem.has(switches_on_position):
        step_limit = plan.max_steps or max(
            step_limit, plan.scheme.step_limit(plan.t_end, many=True)
        )
    dependence, mesh_tol = TimeDependence(problem), plan.adaptive.tol if plan.adaptive else None
    steadies = [stop for stop in plan.stops if isinstance(stop, Steady)]
    with ExitStack() as cleanup:
        monitors = [
            Events(setup.triggers),  # First, because an event cuts the step short.
            setup.topology,
            *(Rest(stop, problem, stability, dependence) for stop in steadies),
            *setup.breakdowns,
            Frames(plan.schedule),
            History(expected_steps, step_limit),
            UserCallback(callback) if callback else None,
            Deadlines(plan.t_end, step_limit, cleanup),
            stability,
            CriticalTimes(dependence, plan.t_end) if dependence and not dt else None,
            Drift(stops_at_rest=bool(steadies), not_before=setup.settling_time),
            Remeshing(plan.adaptive, setup.first_tangents) if plan.adaptive else None,
            DisplacementLimit(max_move, fixed_steps=bool(dt)) if limits_moves else None,
            Warnings(setup.invariants, setup.area_or_volume, dt, mesh_tol),
            *setup.checks,
            *more,
        ]
        chosen = [monitor for monitor in monitors if monitor]
        return loop.run(plan, problem, setup.first_state, chosen, earlier)


def _of_a_curve(plan: Plan, problem: Problem) -> _RunSetup:
    dt, sampler = plan.scheme.fixed_dt, plan.properties.sampler
    # The paper's flows, and an energy of the normal alone, damp every short wave.
    is_plain = sampler and not (sampler.bends or sampler.varies or problem.mesh.measure.has_axis)
    may_grow = problem.properties.samples and not is_plain
    short_waves = None
    if plan.adaptive and (may_grow or problem.mesh.evolving):
        short_waves = ShortWaves(plan, problem)
        plan = replace(plan, longest_cells=short_waves.longest_cells)
    return _RunSetup(
        first_state=partial(first_state, plan, problem),
        triggers=triggers_of_a_curve(plan),
        topology=None,
        breakdowns=[
            BlowUps() if plan.adaptive else Singularities(dt, sampler),
            None if dt else Stalls(),
            SharpCorners(sampler) if sampler and not sampler.bends else None,
            Posedness(sampler) if sampler and sampler.varies else None,
        ],
        first_tangents=[plan.boundary.first_tangents],
        invariants=plan.boundary.invariants,
        checks=[InputChecks(plan, problem)],
        area_or_volume=plan.area_or_volume,
        short_waves=short_waves,
    )


def _of_a_network(plan: NetworkPlan, problem: Problem, earlier: Record | None) -> _RunSetup:
    assert isinstance(problem, NetworkProblem)
    dt, tangents = plan.scheme.fixed_dt, tangents_for_grading(problem.mesh, problem.laws)
    return _RunSetup(
        first_state=partial(first_network_state, plan, problem),
        triggers=triggers_of_stops(
            [stop for stop in plan.stops if not isinstance(stop, SelfContact)]
        ),
        topology=Topology(plan),
        breakdowns=[BlowUps() if plan.adaptive else None, None if dt else Stalls()],
        first_tangents=[(None, None)] * len(earlier.latest.mesh.edge_meshes)
        if earlier
        else tangents,
        invariants=invariants_of(plan, problem),
        checks=[NetworkChecks(plan, problem), SlowEdges(plan) if plan.adaptive else None],
        settling_time=problem.properties.slowest,
    )
