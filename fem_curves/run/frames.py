"""Decides which states of a run are kept as frames, the states that its `Result` holds.

A frame is saved at each time that the user has listed and, by default, whenever the curve or one of
its time-dependent fields has changed enough since the last frame.
"""

import math

from fem_curves.geometry.measures import largest
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.run.loop import Monitor, Step
from fem_curves.run.outcomes import CONCLUSIVE
from fem_curves.run.settings import Schedule
from fem_curves.run.state import Snapshot, State, change_of_fields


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
        change = earlier + moved / step.segment.recent_polygon.size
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
