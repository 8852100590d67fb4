"""Which watchers a plan gets, and in what order."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from fem_curves.fem.problem import Problem
from fem_curves.fem.traits import switches_on_position
from fem_curves.runs import loop
from fem_curves.runs.plan import Plan
from fem_curves.runs.record import Record
from fem_curves.runs.result import Result
from fem_curves.runs.state import Callback
from fem_curves.runs.step import Watcher
from fem_curves.runs.stops import Steady
from fem_curves.runs.watchers.callback import Calling
from fem_curves.runs.watchers.corners import SharpCorners
from fem_curves.runs.watchers.deadlines import Deadlines
from fem_curves.runs.watchers.events import Events
from fem_curves.runs.watchers.frames import Frames
from fem_curves.runs.watchers.history import History
from fem_curves.runs.watchers.misreadings import Misreadings
from fem_curves.runs.watchers.posedness import Posedness
from fem_curves.runs.watchers.remeshing import Remeshing
from fem_curves.runs.watchers.rest import Rest
from fem_curves.runs.watchers.seeds import Seeds
from fem_curves.runs.watchers.singularities import BlowUps, Singularities
from fem_curves.runs.watchers.stability import Stability
from fem_curves.runs.watchers.stalls import Stalls
from fem_curves.runs.watchers.stride import Stride
from fem_curves.runs.watchers.warnings import Warnings


def watched_run(
    plan: Plan,
    callback: Callback | None = None,
    more: Sequence[Watcher] = (),
    earlier: Record | None = None,
    problem: Problem | None = None,
) -> Result:
    """Run `plan` under its usual watchers, and `more` after them."""
    dt, survey = plan.scheme.fixed_dt, plan.character.survey
    expected_steps = plan.t_end / dt if dt and plan.t_end < math.inf and not plan.stops else 0
    problem = problem or plan.measured_problem()
    # The paper's flows, and an energy of the normal alone, damp every short wave.
    is_plain = survey and not (survey.bends or survey.varies or plan.flow._revolves)
    may_grow = problem.character.sites and not is_plain
    seeds = Seeds(plan, problem) if plan.adaptive and (may_grow or problem.mesh.evolving) else None
    plan = replace(plan, longest_cells=seeds.longest_cells) if seeds else plan
    step_limit, max_move = plan.step_limit, plan.scheme.own_move_limit
    if strides := bool(max_move) or problem.has(switches_on_position):
        step_limit = plan.max_steps or max(
            step_limit, plan.scheme.step_limit(plan.t_end, many=True)
        )
    with ExitStack() as cleanup:
        watchers = [
            Events(plan),  # First, because an event cuts the step short.
            *(Rest(stop, problem) for stop in plan.stops if isinstance(stop, Steady)),
            BlowUps() if plan.adaptive else Singularities(dt, survey),
            None if dt else Stalls(),
            SharpCorners(survey) if survey and not survey.bends else None,
            Posedness(survey) if survey and survey.varies else None,
            Frames(plan.schedule),
            History(expected_steps, step_limit),
            Calling(callback) if callback else None,
            Deadlines(plan.t_end, step_limit, cleanup),
            seeds,
            Remeshing(plan.adaptive, plan.first_tangents) if plan.adaptive else None,
            Stride(max_move, fixed_steps=bool(dt)) if strides else None,
            None if dt else Stability(plan.scheme, gradient_flow=problem.is_built_in),
            Warnings(
                plan.invariants, plan.content, dt, plan.adaptive.tol if plan.adaptive else None
            ),
            Misreadings(plan),
            *more,
        ]
        return loop.run(plan, problem, [watcher for watcher in watchers if watcher], earlier)
