"""The time loop, which every run goes through.

The loop only takes steps and shows them to the monitors (see `step.py`). Every decision, such as to
save a frame, to remesh or to end the run, is a monitor's. `monitored_run.py` chooses them.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.constraints import held_values
from fem_curves.fem.diagnostics import diagnostics_of
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import reads_previous
from fem_curves.geometry.measures import least
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import projected
from fem_curves.run.monitor import Monitor, Step
from fem_curves.run.outcomes import Cause
from fem_curves.run.plan import RunSettings
from fem_curves.run.record import Record
from fem_curves.run.result import Result
from fem_curves.run.state import Snapshot, State
from fem_curves.stepping.linearised import Modes, SlowMotion, modes_near
from fem_curves.stepping.scheme import (
    STEPS_BETWEEN_SIZE_UPDATES,
    InitialState,
    Scheme,
    StepFailed,
    StepLimits,
)

# --------------------------------------------------------------------------------------------------
# `Segment`, the part of a run that has one mesh, one scheme and so one solver.
#
# The time loop starts a new segment whenever a monitor asks for another mesh, scheme or topology.


class Segment:
    """Takes the time steps on one mesh, and wraps each in a `Step` for the monitors.

    `steps` is the number of steps that the run has taken before this segment. Call `close` to free
    the solver's PETSc objects.
    """

    def __init__(self, problem: Problem, scheme: Scheme, start: InitialState, steps: int) -> None:
        self._problem, self._scheme, self._held = problem, scheme, start.held
        self._diagnose = diagnostics_of(problem)
        self.has_two_steps = problem.has(reads_previous)
        # BDF repeats its last step on a new mesh, and starts afresh if that trial overflows.
        with ExitStack() as cleanup, np.errstate(all="ignore"):
            self._stepper = scheme.stepper(problem, start, cleanup)
            self.close = cleanup.pop_all().close
        self.first = self._last = self._snapshot(start.t, steps, self._stepper.unknowns)
        self._polygon_due = steps
        self._reset_motion(self.first)
        self.next_dt = self._stepper.next_dt

    def next_segment(self, requests: Step) -> "Segment":
        """Close this segment, and start one with the mesh or the scheme that a monitor requested.

        The last few states are projected onto the new mesh, so that BDF keeps its history.
        """
        last, history, mesh = (
            self._last,
            self._stepper.history,
            requests.next_mesh or self._last.mesh,
        )
        self.close()
        assert history
        if requests.next_mesh:
            values = projected(last.mesh, mesh, history.unknowns.reshape(last.mesh.nodes, -1))
            history = history._replace(unknowns=values.reshape(mesh.nodes, len(history.times), -1))
        start = InitialState(
            last.t,
            history.unknowns[:, -1].copy(),
            self._held,
            history,
            _nodal_sizes(requests, mesh),
        )
        return Segment(
            self._problem.on(mesh), requests.next_scheme or self._scheme, start, last.step
        )

    def with_new_topology(self, requests: Step) -> "Segment":
        """Start a segment from `requests.next_topology`. This one stays open."""
        assert requests.next_topology
        mesh, unknowns = requests.next_topology[:2]
        start = InitialState(requests.new.t, unknowns, self._held)
        return Segment(self._problem.on(mesh), self._scheme, start, self._last.step)

    def advance(self, requests: Step, t_end: float) -> Step:
        """Take the next step, within the limits that the monitors have set on the last one."""
        stepper, old = self._stepper, self._last
        sizes = _nodal_sizes(requests, old.mesh)
        with np.errstate(all="ignore"):  # A trial may overflow. The stepper notices, and says so.
            stepper.advance(
                old,
                t_end,
                StepLimits(requests.next_frame, requests.longest_step, sizes, requests.next_stop),
            )
        new = self._last = self._snapshot(stepper.t, old.step + 1, stepper.unknowns)
        self.next_dt = max(stepper.dt, self.next_dt / 2 if old.step else 0.0)
        if has_moved := stepper.travel >= self._travel_threshold or bool(new.mesh.evolving):
            self._reset_motion(new)
        return Step(requests.record, old, new, self, has_moved)

    @property
    def dt(self) -> float:
        return self._stepper.dt

    def state_at(self, t: float) -> Snapshot:
        """The state at a time within the last step."""
        return self._snapshot(t, self._last.step, self._stepper.at(t))

    def modes(self, old: Snapshot, shift: float) -> Modes:
        """The eigenmodes at the end of the last step, which began at `old`. See `Step.modes`."""
        new = self._last
        rate = (new.unknowns - old.unknowns) / (self.dt or np.inf)
        start = InitialState(new.t, new.unknowns, self._held)
        return modes_near(shift, self._problem, start, rate, self._stepper.multipliers)

    def slow_motion(self, cleanup: ExitStack) -> SlowMotion:
        start = InitialState(self._last.t, self._last.unknowns, self._held)
        return SlowMotion(self._problem, start, self._stepper.multipliers, cleanup)

    def _reset_motion(self, state: Snapshot) -> None:
        """Set how far nodes must travel until `Step.has_moved` is next true.

        Angles cannot change much until a node has moved by a fraction of the shortest edge. Every
        few steps, this also renews `recent_polygon`, from which that edge is taken.
        """
        if state.step >= self._polygon_due:
            self.recent_polygon, self._polygon_due = (
                state.polygon,
                state.step + STEPS_BETWEEN_SIZE_UPDATES,
            )
            self._shortest_edge = least(self.recent_polygon.edge_lengths)
        self._travel_threshold = self._stepper.travel + 0.05 * self._shortest_edge

    def _snapshot(self, t: float, step: int, unknowns: Array) -> Snapshot:
        problem = self._problem
        return Snapshot(t, step, unknowns, problem.mesh, problem.units, self._diagnose)


def _nodal_sizes(requests: Step, mesh: Mesh) -> Array | None:
    """The requested `Step.local_sizes`, interpolated to the nodes of `mesh`."""
    return np.asarray(np.interp(mesh.rho, *requests.local_sizes)) if requests.local_sizes else None


# --------------------------------------------------------------------------------------------------
# The time loop, which every run goes through.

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

    def unknowns(problem: Problem, frame: State) -> Array:
        return problem.units.unknowns(problem.mesh, frame.points, frame.y, frame.fields)

    def measure(frame: State) -> dict[str, float]:
        on, units = problem.on(frame.mesh), problem.units
        return Snapshot(
            frame.t, 0, unknowns(on, frame), on.mesh, units, diagnostics_of(on)
        ).diagnostics

    if plan.diagnostics_to_remeasure:
        record.remeasure(measure, plan.diagnostics_to_remeasure)
    # The constraints keep the values that they had in the first frame.
    held = held_values(first, unknowns(first, record.frames[0]))
    previous = (record.previous.t, unknowns(now, record.previous)) if record.previous else None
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
