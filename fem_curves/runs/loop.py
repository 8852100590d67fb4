"""The one time loop."""

from collections.abc import Sequence

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.constraints import held_values
from fem_curves.fem.diagnostics import Diagnostics
from fem_curves.fem.problem import Problem
from fem_curves.runs.ending import Cause
from fem_curves.runs.first_state import first_state
from fem_curves.runs.frame import Frame
from fem_curves.runs.plan import Plan
from fem_curves.runs.record import Record
from fem_curves.runs.result import Result
from fem_curves.runs.segment import Segment
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step
from fem_curves.stepping.scheme import InitialState, StepFailed


def run(
    plan: Plan, problem: Problem, monitors: Sequence[Monitor], earlier: Record | None = None
) -> Result:
    """Step until a monitor ends the run, from its start or from where the `earlier` record ends."""
    segment, record = _resumed(plan, problem, earlier) if earlier else _started(plan, problem)
    step = Step(record, segment.first, segment.first, segment)
    try:
        for monitor in monitors:
            monitor.start(step)
        try:
            while True:
                for monitor in monitors:
                    monitor.observe(step)
                if step.ending:
                    break
                if step.next_mesh or step.next_scheme:
                    segment = segment.following(step)
                step = segment.advance(step, plan.t_end)
        except StepFailed as failure:
            step.end(Cause.STEP_FAILED, failure)
        except KeyboardInterrupt:
            step.end(Cause.REQUEST)
        except Exception as error:
            step.end(Cause.EXCEPTION, error)
            _finish(step, monitors)
            raise
        return _finish(step, monitors)
    finally:
        segment.close()


def _started(plan: Plan, problem: Problem) -> tuple[Segment, Record]:
    curve, problem, first = first_state(plan, problem)
    segment = Segment(
        problem, plan.scheme, InitialState(0.0, first, held_values(problem, first)), 0
    )
    if plan.start == "interpolated":
        segment.first.points = curve.points  # Not rounded by the change of units.
    return segment, Record.starting(segment.first.frame, segment.first.diagnostics)


def _resumed(plan: Plan, problem: Problem, record: Record) -> tuple[Segment, Record]:
    first, now = (problem.on(frame.mesh) for frame in (record.frames[0], record.latest))
    if set(record.latest.fields) != set(now.mesh.extras):
        raise InputError(
            f"This run has the fields {list(record.latest.fields)}, and they cannot change."
        )

    def unknowns(problem: Problem, frame: Frame) -> Array:
        return problem.units.unknowns(problem.mesh, frame.points, frame.y, frame.fields)

    def measure(frame: Frame) -> dict[str, float]:
        on, units = problem.on(frame.mesh), problem.units
        return Snapshot(
            frame.t, 0, unknowns(on, frame), on.mesh, units, Diagnostics(on)
        ).diagnostics

    if plan.boundary and plan.boundary.bed:
        record.remeasure(measure)
    held = held_values(first, unknowns(first, record.frames[0]))
    start = InitialState(record.latest.t, unknowns(now, record.latest), held)
    return Segment(now, plan.scheme, start, record.steps), record


def _finish(step: Step, monitors: Sequence[Monitor]) -> Result:
    for monitor in monitors:
        monitor.finish(step)
    assert step.ending is not None
    return step.updated_record().result(step.ending)
