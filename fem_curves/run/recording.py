"""The monitors that every run has: frames, diagnostics, the callback, and the end of its time."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fem_curves.geometry.measures import largest
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.run.monitor import Monitor, Step
from fem_curves.run.outcomes import CONCLUSIVE, Cause
from fem_curves.run.progress import deferred_interrupts, progress
from fem_curves.run.settings import Schedule
from fem_curves.run.state import Callback, Snapshot, State, change_of_fields

# --------------------------------------------------------------------------------------------------
# Decides which states of a run are kept as frames, the states that its `Result` holds.
#
# A frame is saved at each time that the user has listed and, by default, whenever the curve or one
# of its time-dependent fields has changed enough since the last frame.


class Frames(Monitor):
    """Saves the frames that `schedule`, the user's `save_at`, asks for."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def start(self, step: Step) -> None:
        self._next = self._schedule.next_time(step.new.t)
        self._cached: tuple[Mesh, State, Array] | None = None
        #: After a change of topology: the last frame, the new state, and the change between them.
        self._carried: tuple[State, State, float] | None = None

    def observe(self, step: Step) -> None:
        """Save the listed times that the step has passed, and its end if the change is enough.

        The state at a listed time is interpolated within the step. The time scheme is told the next
        such time, since it may prefer to end a step there. The change of the curve is the largest
        move of a node, relative to length / 2π. The schedule asks for ever larger changes as frames
        accumulate.
        """
        while self._next <= step.new.t:
            self._save_the_next_time(step)
        step.next_frame = self._next
        may_be_due = step.has_moved and self._schedule.follows_change and not step.is_first
        if may_be_due and self._schedule.wants(self._change(step), len(step.record.frames)):
            step.save(step.new)

    def on_new_topology(self, before: Step, after: Step) -> None:
        while self._next < before.new.t:
            self._save_the_next_time(before)
        if self._schedule.follows_change:
            frames, change = after.record.frames, self._change(before)
            self._carried = frames[-1], after.new.frame, change
            if self._schedule.wants(change, len(frames)):
                after.save(after.new)

    def _save_the_next_time(self, step: Step) -> None:
        step.save(step.at(self._next))
        self._next = self._schedule.next_time(self._next)

    def _change(self, step: Step) -> float:
        """How much the state has changed since the last frame."""
        state, last, earlier = step.new, step.record.frames[-1], 0.0
        if self._carried and self._carried[0] is last:
            last, earlier = self._carried[1:]
        elif not last.mesh.shares_rho_with(state.mesh):  # The run has resumed after a change.
            return math.inf
        moved = largest(state.scaled_x - self._nodes_on_mesh_of(state, last))
        change = earlier + moved / step.recent_polygon.size
        return max(change, change_of_fields(last, state.frame)) if state.mesh.evolving else change

    def _nodes_on_mesh_of(self, state: Snapshot, frame: State) -> Array:
        """The nodes of `frame`, interpolated to the mesh of `state` and scaled as `state.scaled_x`.

        The result is cached until the mesh or the frame changes.
        """
        mesh, units, cached = state.mesh, state.units, self._cached
        if not cached or cached[0] is not mesh or cached[1] is not frame:
            points = (frame.mesh.interpolated(frame.points, mesh) - units.origin) / units.length
            self._cached = cached = mesh, frame, points
        return cached[2]

    def finish(self, step: Step) -> None:
        """Save the last state if the run has reached a conclusion, and so cannot just be resumed.

        After an interruption or a failure, that state is only the checkpoint.
        """
        if step.ending and step.ending.status in CONCLUSIVE:
            step.save(step.new)


# --------------------------------------------------------------------------------------------------
# Records the diagnostics, such as the length and the energy, at a selection of the steps.
#
# The selection gets thinner as the run goes on, so that the history stays bounded.


class History(Monitor):
    """Adds a row of diagnostics to the run's record at the selected steps.

    `expected_steps` is the number of steps if that is known beforehand, and otherwise 0. Knowing it
    saves computing rows that would later be dropped.
    """

    def __init__(self, expected_steps: float, step_limit: float) -> None:
        self._expected, self._limit = expected_steps, step_limit

    def start(self, step: Step) -> None:
        step.record.thin_for(min(self._expected, step.new.step + self._limit))

    def observe(self, step: Step) -> None:
        step.record.thin_for(step.new.step)
        if not step.is_first:
            _add_row(step)

    def on_new_topology(self, before: Step, after: Step) -> None:
        _add_row(after)


def _add_row(step: Step) -> None:
    if step.record.keeps_row(step.new.step):
        step.record.add_row(step.new.step, step.new)


# --------------------------------------------------------------------------------------------------
# Calls the user's callback after each step, and provides a callback that shows progress.


class UserCallback(Monitor):
    def __init__(self, callback: Callback) -> None:
        self._callback = callback

    def observe(self, step: Step) -> None:
        self._callback(step.new.live)


@contextmanager
def reporting(title: str, t_end: float | None) -> Iterator[Callback]:
    """A callback that shows a run's progress."""
    with progress(title) as report:

        def callback(state: State) -> None:
            share = state.t / t_end if t_end and t_end < math.inf else None
            report(share, lambda: f"t = {state.t:.4g}, step {state.step:,}")

        yield callback


# --------------------------------------------------------------------------------------------------
# Ends a run at its end time, on request, or when its steps run out.

# Without an end time, give up after this many of the initial curve's own time units.
_FOREVER = 1e12


class Deadlines(Monitor):
    """Ends a run at `t_end`, after `step_limit` steps, or on Ctrl-C.

    From the start of the run until `cleanup` closes, Ctrl-C takes effect only after the current
    step.
    """

    def __init__(self, t_end: float, step_limit: float, cleanup: ExitStack) -> None:
        self._t_end, self._step_limit, self._cleanup = t_end, step_limit, cleanup

    def start(self, step: Step) -> None:
        self._interrupt = self._cleanup.enter_context(deferred_interrupts())
        self._last_step = step.new.step + self._step_limit
        self._give_up_at = _FOREVER * step.new.units.time if self._t_end == math.inf else math.inf

    def observe(self, step: Step) -> None:
        if step.new.t >= self._t_end:
            step.end(Cause.END_TIME)
        elif self._interrupt.is_set():
            step.end(Cause.REQUEST)
        elif step.new.step >= self._last_step:
            step.end(Cause.STEP_LIMIT, self._step_limit)
        elif step.new.t > self._give_up_at:
            step.end(Cause.NEVER_STOPPED)
