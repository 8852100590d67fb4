"""The time loop, which every run goes through.

The loop only takes steps and shows them to the monitors (see `step.py`). Every decision, such as to
save a frame, to remesh or to end the run, is a monitor's. `monitored_run.py` chooses them.
"""

from collections.abc import Callable, Sequence

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.constraints import held_values
from fem_curves.fem.network_diagnostics import diagnostics_of
from fem_curves.fem.problem import Problem
from fem_curves.runs.ending import Cause
from fem_curves.runs.frame import Frame
from fem_curves.runs.record import Record
from fem_curves.runs.result import Result
from fem_curves.runs.run_settings import RunSettings
from fem_curves.runs.segment import Segment
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step
from fem_curves.stepping.scheme import InitialState, StepFailed

#: Returns the nodes of the first mesh, the problem on that mesh, and the unknowns.
type FirstState = Callable[[], tuple[Array, Problem, Array]]


def run(
    plan: RunSettings,
    problem: Problem,
    first_state: FirstState,
    monitors: Sequence[Monitor],
    earlier: Record | None = None,
) -> Result:
    """Take steps until a monitor ends the run, or a step fails.

    The run starts from the `first_state`, or from the last state of the `earlier` record. After an
    exception in a step or a monitor, the monitors still finish, so that the run folder is complete,
    and the exception is then raised again.
    """
    segment, record = (
        _resumed_segment(plan, problem, earlier) if earlier else _initial_segment(plan, first_state)
    )
    step = Step(record, segment.first, segment.first, segment)
    try:
        for monitor in monitors:
            monitor.start(step)
        try:
            while True:
                for monitor in monitors:
                    monitor.observe(step)
                    if step.next_topology:
                        break
                if step.next_topology:
                    segment, step = _after_a_change_of_topology(segment, step, monitors)
                    continue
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


def _initial_segment(plan: RunSettings, first_state: FirstState) -> tuple[Segment, Record]:
    """The first segment of a new run, and a record that holds its first state."""
    points, problem, first = first_state()
    segment = Segment(
        problem, plan.scheme, InitialState(0.0, first, held_values(problem, first)), 0
    )
    if plan.start == "interpolated":
        segment.first.points = points  # The given nodes, free of rounding by the units.
    return segment, Record.starting(segment.first.frame, segment.first.diagnostics)


def _resumed_segment(plan: RunSettings, problem: Problem, record: Record) -> tuple[Segment, Record]:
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
            frame.t, 0, unknowns(on, frame), on.mesh, units, diagnostics_of(on)
        ).diagnostics

    if plan.diagnostics_to_remeasure:
        record.remeasure(measure, plan.diagnostics_to_remeasure)
    # The constraints keep the values that they had in the first frame.
    held = held_values(first, unknowns(first, record.frames[0]))
    previous = record.previous and (record.previous.t, unknowns(now, record.previous))
    start = InitialState(record.latest.t, unknowns(now, record.latest), held, previous=previous)
    return Segment(now, plan.scheme, start, record.steps), record


def _after_a_change_of_topology(
    segment: Segment, before: Step, monitors: Sequence[Monitor]
) -> tuple[Segment, Step]:
    """Close `segment`, and return the next one with its first state, which the monitors now see."""
    changed = segment.with_new_topology(before)
    after = Step(before.record, changed.first, changed.first, changed)
    if before.ending:
        after.propose(before.ending)
    for monitor in monitors:
        monitor.on_new_topology(before, after)
    segment.close()
    return changed, after


def _finish(step: Step, monitors: Sequence[Monitor]) -> Result:
    for monitor in monitors:
        monitor.finish(step)
    assert step.ending is not None
    return step.updated_record().result(step.ending)
