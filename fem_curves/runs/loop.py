"""The one time loop."""

from collections.abc import Sequence

from fem_curves.curves.curve import mesh_of
from fem_curves.curves.fitting import Demands, fitted
from fem_curves.fem.constraints import Start, held_values
from fem_curves.fem.initial import initial_unknowns
from fem_curves.fem.problem import Problem
from fem_curves.fem.reading import reads_rho
from fem_curves.flows.base import forgives_corners
from fem_curves.runs.plan import Plan
from fem_curves.runs.record import Record
from fem_curves.runs.result import Ending, Result, Status
from fem_curves.runs.segment import Segment
from fem_curves.runs.step import Step, Watcher
from fem_curves.stepping.scheme import StepFailed


def run(
    plan: Plan, problem: Problem, watchers: Sequence[Watcher], earlier: Record | None = None
) -> Result:
    """Step until a watcher ends the run, from its start or from where the `earlier` record ends."""
    segment, record = _resumed(plan, problem, earlier) if earlier else _started(plan, problem)
    step = Step(record, segment.first, segment.first, segment)
    try:
        for watcher in watchers:
            watcher.start(step)
        try:
            while True:
                for watcher in watchers:
                    watcher.look(step)
                if step.ending:
                    break
                if step.next_mesh or step.next_scheme:
                    segment = segment.following(step)
                step = segment.advance(step, plan.t_end)
        except StepFailed as failure:
            step.end(Status.FAILED, str(failure))
        except KeyboardInterrupt:
            step.end(Status.INTERRUPTED, "stopped on request")
        except Exception as error:
            step.ending = Ending.at(step.new.t, Status.FAILED, f"{error!r} was raised")
            _finish(step, watchers)
            raise
        return _finish(step, watchers)
    finally:
        segment.close()


def _started(plan: Plan, problem: Problem) -> tuple[Segment, Record]:
    curve = plan.curve
    if plan.mesh:
        smoothed = min(plan.t_end, plan.schedule.next_time(0.0)) ** (1 / plan.flow.order)
        keep_rho, forgiving = problem.has(reads_rho), forgives_corners(plan.flow)
        demands = Demands(
            plan.mesh.tol, plan.degree, plan.mesh.max_nodes, keep_rho, smoothed, forgiving
        )
        curve = fitted(curve, demands)
    problem = problem.on(mesh_of(curve))
    first = initial_unknowns(problem, curve.points, projected=plan.start == "projected")
    segment = Segment(problem, plan.scheme, Start(0.0, first, held_values(problem, first)), 0)
    if plan.start == "interpolated":
        segment.first.points = curve.points  # Not rounded by the change of units.
    return segment, Record.starting(segment.first.frame, segment.first.diagnostics)


def _resumed(plan: Plan, problem: Problem, record: Record) -> tuple[Segment, Record]:
    first, now = (
        problem.units.unknowns(frame.mesh, frame.points, frame.y)
        for frame in (record.frames[0], record.latest)
    )
    start = Start(record.latest.t, now, held_values(problem.on(record.frames[0].mesh), first))
    return Segment(problem.on(record.latest.mesh), plan.scheme, start, record.steps), record


def _finish(step: Step, watchers: Sequence[Watcher]) -> Result:
    for watcher in watchers:
        watcher.finish(step)
    assert step.ending is not None
    return step.updated_record().result(step.ending)
