"""The time loop, which every run goes through. Read `run` first.

A `Segment` takes the steps on one mesh. Each `Step` is shown to the run's monitors. Through it, a
`Monitor` can read the states, save a frame, warn, limit the next step, ask for a new mesh or end
the run. `launch.py` chooses the monitors.

The solver works in its own units, in which the curve has a size near 1 (see `fem/units.py`). Times
here are in the user's units unless a comment says otherwise.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.constraints import held_values, move_onto_constraints
from fem_curves.fem.diagnostics import Diagnostics
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import reads_previous
from fem_curves.geometry.fitting import smoothed
from fem_curves.geometry.measures import least
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import projected
from fem_curves.run.first_state import FirstState, NewTopology
from fem_curves.run.outcomes import Cause, Ending, RunWarning, WarningKind, decide
from fem_curves.run.plan import Plan
from fem_curves.run.progress import deferred_interrupts
from fem_curves.run.record import Record
from fem_curves.run.result import Result
from fem_curves.run.state import Callback, Snapshot, State
from fem_curves.stepping.linearised import Modes, SlowMotion, modes_near
from fem_curves.stepping.scheme import (
    STEPS_BETWEEN_SIZE_UPDATES,
    InitialState,
    StepFailed,
    StepLimits,
    Steps,
)

# Without an end time, give up after this many of the initial curve's own time units.
_FOREVER = 1e12


@dataclass(frozen=True)
class Hooks:
    """The optional functions that a caller gives a run."""

    #: The user's callback. It gets the states of the main run only.
    callback: Callback | None = None
    #: Gets the time and the number of each step, also in the finer runs that measure the error.
    progress: Callable[[float, int], object] | None = None


class Retake(Exception):
    """Raised by a monitor, so that the run forgets all after `state` and goes on from there.

    It then has new monitors, as a resumed run has, and they learn what to do better from the
    record's `observations`. If it `adapts`, the plan's adaptive mesh takes over. Without a `state`
    the run starts anew.
    """

    def __init__(self, state: Snapshot | None, adapts: bool = False) -> None:
        self.state, self.adapts = state if state and state.step else None, adapts


def run(
    plan: Plan[Any],
    segment: "Segment",
    record: Record,
    judges: Sequence["Monitor"],
    guides: Sequence["Monitor"],
    hooks: Hooks,
    first_step: int,
) -> Result:
    """Take steps until the plan's time or steps are up, a monitor ends the run, or a step fails.

    Ctrl-C takes effect after the current step. After an exception in a step or a monitor, the
    monitors still finish, so that the run folder is complete, and the exception is raised again.

    Args:
        plan: The plan of the run.
        segment: The solver on the first mesh.
        record: What the run has saved so far, to which it adds.
        judges: The monitors that decide what a step has led to. They may cut it short at an event,
            or change the topology, and so see it before it is recorded and shown to the user.
        guides: The monitors that see the step after that, to steer the next one or to check it.
        hooks: The caller's functions.
        first_step: The number of the step at which the caller started or resumed the run.

    Raises:
        Retake: If a monitor asks for one.
    """
    monitors = (*judges, *guides)
    step = Step(record, segment.first, segment.first, segment)
    last_step = first_step + plan.step_limit
    # The callback has already seen the state from which a `Retake` goes on.
    seen = step.new if step.new.step > first_step else None
    give_up_at = _FOREVER * step.new.units.time if plan.t_end == math.inf else math.inf
    if (dt := plan.scheme.fixed_dt) and plan.t_end < math.inf and not plan.stops:
        # The number of steps is known, which saves computing rows that would be dropped.
        record.thin_for(min(plan.t_end / dt, last_step))
    with ExitStack() as cleanup:
        cleanup.callback(lambda: segment.close())
        interrupt = cleanup.enter_context(deferred_interrupts())
        for monitor in monitors:
            monitor.start(step)
        try:
            while True:
                for monitor in judges:
                    monitor.observe(step)
                    if step.next_topology:
                        break
                if step.next_topology:
                    segment, step = _after_a_change_of_topology(step, monitors)
                    continue

                new = step.new
                record.thin_for(new.step)
                if not step.is_first:
                    record.add_step(new)
                if hooks.callback and new is not seen:
                    hooks.callback(new.live)
                if hooks.progress:
                    hooks.progress(plan.birth.t + new.t, new.step)
                if new.t >= plan.t_end:
                    step.end(Cause.END_TIME)
                elif interrupt.is_set():
                    step.end(Cause.REQUEST)
                elif new.step >= last_step:
                    step.end(Cause.STEP_LIMIT, plan.step_limit)
                elif new.t > give_up_at:
                    step.end(Cause.NEVER_STOPPED)

                for monitor in guides:
                    monitor.observe(step)
                if step.ending:
                    break
                if step.next_mesh or step.next_scheme:
                    segment = segment.next_segment(step)
                step = segment.advance(step, plan.t_end)
        except Retake:
            if not interrupt.is_set():
                raise
            step = Step(record, step.old, step.old, segment)
            record.go_back_to(step.new)
            step.end(Cause.REQUEST)
        except StepFailed as failure:
            step.end(Cause.STEP_FAILED, failure)
        except KeyboardInterrupt:
            step.end(Cause.REQUEST)
        except Exception as error:
            step.end(Cause.EXCEPTION, error)
            _finish(step, monitors)
            raise
        return _finish(step, monitors)


def _after_a_change_of_topology(
    before: "Step", monitors: Sequence["Monitor"]
) -> tuple["Segment", "Step"]:
    """Close the step's segment, and return the next, whose first state the monitors now see."""
    changed = before.segment.with_new_topology(before)
    after = Step(before.record, changed.first, changed.first, changed)
    if before.ending:
        after.propose(before.ending)
    for monitor in monitors:
        monitor.on_new_topology(before, after)
    after.record.add_step(after.new)
    before.segment.close()
    return changed, after


def _finish(step: "Step", monitors: Sequence["Monitor"]) -> Result:
    for monitor in monitors:
        monitor.finish(step)
    return step.result()


class Step:
    """One time step, from the state `old` to the state `new`, and the monitors' requests about it.

    Before the first step, the monitors see a `Step` in which both are the initial state. The two
    states are always on one mesh: after a remesh, `old` is the last state moved to the new mesh.
    A monitor that locates an event calls `cut_short` with the state at that event. `segment` is
    the solver that took the step, and describes it until the next one is taken.
    """

    def __init__(
        self,
        record: Record,
        old: Snapshot,
        new: Snapshot,
        segment: "Segment",
        has_moved: bool = True,
    ) -> None:
        self.record, self.old, self.new, self.segment = record, old, new, segment
        #: Whether the nodes have moved noticeably since the last step for which this was true.
        #: Monitors skip their geometric tests on the other steps.
        self.has_moved = has_moved
        self._ending: Ending | None = None
        # Monitors set the remaining attributes, as requests.
        #: The next time at which a monitor will want the state.
        self.next_frame = math.inf
        #: A time that no step may pass over.
        self.next_stop = math.inf
        #: An upper limit on the length of the next step.
        self.longest_step = math.inf
        #: An upper limit on the length of each cell of an adaptive mesh, in the solver's units.
        self.longest_cells: Array | float = math.inf
        #: The mesh and the scheme to change to, or None to keep the present ones.
        self.next_mesh: Mesh | None = None
        self.next_scheme: Steps | None = None
        #: A state that replaces `new` at once, so that no later monitor sees this step.
        self.next_topology: NewTopology | None = None
        #: Values of ρ, and the curve's local sizes there. Step errors are relative to those sizes.
        self.local_sizes: tuple[Array, Array] | None = None

    @property
    def ending(self) -> Ending | None:
        """How the run ends at this step, or None if no monitor has proposed an ending."""
        return self._ending

    @property
    def is_first(self) -> bool:
        """Whether no step has been taken since the run began, resumed or changed its topology."""
        return self.old is self.new

    def at(self, t: float) -> Snapshot:
        """The state at a time within the step."""
        return self.new if t == self.new.t else self.segment.state_at(t)

    def cut_short(self, state: Snapshot) -> None:
        """Let the step end at `state`. An ending that was proposed for a later time is dropped."""
        if state.t < self.new.t:
            self._ending = None
        self.new = state

    def limit_next_step(self, dt: float) -> None:
        """Ask that the next step be no longer than `dt`. A scheme with fixed steps ignores this."""
        self.longest_step = min(self.longest_step, dt)

    def save(self, state: Snapshot) -> None:
        """Keep `state` as a frame."""
        self.record.add_frame(state)

    def propose(self, ending: Ending) -> None:
        """Propose to end the run at `new`. `outcomes.decide` chooses among the proposals."""
        self._ending = decide(self._ending, ending)

    def end(self, cause: Cause, *details: object) -> None:
        """Propose an ending whose message is the words of `cause`, filled in with `details`."""
        self.propose(Ending.at(self.new.t, cause, *details))

    def warn(self, kind: WarningKind, text: str) -> None:
        """Add a warning to the run's result."""
        self.record.warnings.append(RunWarning(kind, text))

    def updated_record(self) -> Record:
        """The record, with `new` as its latest state."""
        record, state = self.record, self.new
        record.fill_rows()
        record.latest, record.latest_row, record.steps = state.frame, state.diagnostics, state.step
        if self.segment.has_two_steps and self.old.t < state.t:
            record.previous = self.old.frame
        return record

    def result(self) -> Result:
        """The result of a run that has ended at this step."""
        assert self.ending is not None
        return self.updated_record().result(self.ending)


class Monitor:
    """The base class of everything that observes a run. A subclass overrides what it needs.

    The loop calls each method on all of the run's monitors, in the order of their list. Only a
    request for a new topology keeps the later ones from observing a step.
    """

    def start(self, step: Step) -> None:
        """Prepare for a new or resumed run. An exception here aborts it without `finish`."""

    def observe(self, step: Step) -> None:
        """Inspect the initial state, and then every step."""

    def on_new_topology(self, before: Step, after: Step) -> None:
        """Go on after the step `before` has ended in a change of topology, which gave `after`."""

    def finish(self, step: Step) -> None:
        """Conclude a run that has ended, as `step.ending` says."""


class Segment:
    """The part of a run that has one mesh, one scheme and so one solver. It takes the steps.

    `steps` is the number of steps that the run has taken before this segment. Call `close` to free
    the solver's PETSc objects.

    Attributes:
        next_dt: The typical step length at present, in the solver's units, ignoring steps that
            were cut short.
        recent_polygon: The polygon of a recent state. It gives scales more cheaply than the last.
    """

    def __init__(self, problem: Problem, scheme: Steps, start: InitialState, steps: int) -> None:
        self._problem, self._scheme, self._held = problem, scheme, start.held
        self._diagnose = Diagnostics(problem)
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
        if requests.next_mesh:
            assert history
            values = projected(last.mesh, mesh, history.unknowns.reshape(last.mesh.nodes, -1))
            history = history._replace(unknowns=values.reshape(mesh.nodes, len(history.times), -1))
        start = InitialState(
            last.t,
            history.unknowns[:, -1].copy() if history else last.unknowns,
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
        """The length of the last step, in the solver's units.

        Unlike a difference of two times, it stays accurate when the steps are tiny compared with t.
        """
        return self._stepper.dt

    def state_at(self, t: float) -> Snapshot:
        """The state at a time within the last step."""
        return self._snapshot(t, self._last.step, self._stepper.at(t))

    def modes(self, old: Snapshot, shift: float) -> Modes:
        """The eigenmodes with rates nearest to `shift`, after the last step, which began at `old`.

        Finding them costs as much as several steps.
        """
        new = self._last
        rate = (new.unknowns - old.unknowns) / (self.dt or np.inf)
        start = InitialState(new.t, new.unknowns, self._held)
        return modes_near(shift, self._problem, start, rate, self._stepper.multipliers)

    def slow_motion(self, cleanup: ExitStack) -> SlowMotion:
        """A predictor of the motion after the last step, which is valid until `cleanup` closes."""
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


def first_segment(plan: Plan[Any], first: FirstState) -> tuple[Segment, Record]:
    """The first segment of a new run, and a record that holds its first state."""
    points, problem, unknowns = first
    start = InitialState(0.0, unknowns, held_values(problem, unknowns))
    segment = Segment(problem, plan.scheme, start, 0)
    if plan.start == "interpolated":
        segment.first.points = points  # The given nodes, free of rounding by the units.
    return segment, Record.starting(segment.first.frame, segment.first.diagnostics)


def resumed_segment(plan: Plan[Any], problem: Problem, record: Record) -> tuple[Segment, Record]:
    """A segment that starts from the last state of `record`, and that record."""
    first, now = (problem.on(frame.mesh) for frame in (record.frames[0], record.latest))
    if set(record.latest.fields) != set(now.mesh.extras):
        raise InputError(
            f"This run has the fields {list(record.latest.fields)}, and they cannot change."
        )

    # The constraints keep the values that they had in the first frame.
    held = held_values(first, _unknowns(first, record.frames[0]))
    previous = (record.previous.t, _unknowns(now, record.previous)) if record.previous else None
    unknowns = _unknowns(now, record.latest)
    if now.mesh.degree != plan.degree:  # An adaptive mesh takes over from linear cells.
        # The constraints give way slightly under their load, and must not jump back.
        present = held_values(now, unknowns)
        mesh, unknowns = smoothed(now.mesh, unknowns, plan.degree)
        move_onto_constraints(now := now.on(mesh), unknowns, present)
    start = InitialState(record.latest.t, unknowns, held, previous=previous)
    return Segment(now, plan.scheme, start, record.steps), record


def diagnostics_at(problem: Problem, frame: State) -> dict[str, float]:
    """The diagnostics of a saved state."""
    on = problem.on(frame.mesh)
    return Snapshot(
        frame.t, 0, _unknowns(on, frame), on.mesh, on.units, Diagnostics(on)
    ).diagnostics


def _unknowns(problem: Problem, frame: State) -> Array:
    return problem.units.unknowns(problem.mesh, frame.points, frame.y, frame.fields)
