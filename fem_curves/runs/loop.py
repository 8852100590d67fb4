"""The time loop, which every run goes through.

The loop only takes steps and shows them to the monitors (see `step.py`). Every decision, such as to
save a frame, to remesh or to end the run, is a monitor's. `monitors/defaults.py` chooses them.
"""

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
    """Take steps until a monitor ends the run, or a step fails.

    The run starts from the plan's curve, or from the last state of the `earlier` record. After an
    exception in a step or a monitor, the monitors still finish, so that the run folder is complete,
    and the exception is then raised again.
    """
    segment, record = (
        _resumed_segment(plan, problem, earlier) if earlier else _initial_segment(plan, problem)
    )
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
                    segment = segment.next_segment(step)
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


def _initial_segment(plan: Plan, problem: Problem) -> tuple[Segment, Record]:
    """The first segment of a new run, and a record that holds its first state."""
    curve, problem, first = first_state(plan, problem)
    segment = Segment(
        problem, plan.scheme, InitialState(0.0, first, held_values(problem, first)), 0
    )
    if plan.start == "interpolated":
        segment.first.points = curve.points  # The given nodes, free of rounding by the units.
    return segment, Record.starting(segment.first.frame, segment.first.diagnostics)


def _resumed_segment(plan: Plan, problem: Problem, record: Record) -> tuple[Segment, Record]:
    """A segment that starts from the last state of `record`, and that record."""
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
    # The constraints keep the values that they had in the first frame.
    held = held_values(first, unknowns(first, record.frames[0]))
    previous = record.previous and (record.previous.t, unknowns(now, record.previous))
    start = InitialState(record.latest.t, unknowns(now, record.latest), held, previous=previous)
    return Segment(now, plan.scheme, start, record.steps), record


def _finish(step: Step, monitors: Sequence[Monitor]) -> Result:
    for monitor in monitors:
        monitor.finish(step)
    assert step.ending is not None
    return step.updated_record().result(step.ending)
