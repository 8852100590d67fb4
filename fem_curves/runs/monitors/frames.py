"""Decides which states of a run are kept as frames, the states that its `Result` holds.

A frame is saved at each time that the user has listed and, by default, whenever the curve or one of
its time-dependent fields has changed enough since the last frame.
"""

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.curves.mesh import Mesh
from fem_curves.runs.ending import CONCLUSIVE
from fem_curves.runs.frame import Frame
from fem_curves.runs.schedule import Schedule
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step


class Frames(Monitor):
    """Saves the frames that `schedule`, the user's `save_at`, asks for."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def start(self, step: Step) -> None:
        self._next = self._schedule.next_time(step.new.t)
        self._cached: tuple[Mesh, Frame, Array] | None = None

    def observe(self, step: Step) -> None:
        """Save the listed times that the step has passed, and its end if the change is enough.

        The state at a listed time is interpolated within the step. The time scheme is told the next
        such time, since it may prefer to end a step there. The change of the curve is the largest
        move of a node, relative to length / 2π. The schedule asks for ever larger changes as frames
        accumulate.
        """
        state, frames = step.new, step.record.frames
        while self._next <= state.t:
            step.save(step.at(self._next))
            self._next = self._schedule.next_time(self._next)
        step.next_frame = self._next
        if step.has_moved and self._schedule.follows_change and not step.is_first:
            change = (
                largest(state.scaled_x - self._nodes_on_mesh_of(state, frames[-1]))
                / step.recent_polygon.radius
            )
            if state.mesh.evolving:
                change = max(change, frames[-1].change_of_fields(state.frame))
            if self._schedule.wants(change, len(frames)):
                step.save(state)

    def _nodes_on_mesh_of(self, state: Snapshot, frame: Frame) -> Array:
        """The nodes of `frame`, interpolated to the mesh of `state` and scaled as `state.scaled_x`.

        The result is cached until the mesh or the frame changes.
        """
        mesh, units, cached = state.mesh, state.units, self._cached
        if not cached or cached[0] is not mesh or cached[1] is not frame:
            points = (frame.points_on(mesh) - units.origin) / units.length
            self._cached = cached = mesh, frame, points
        return cached[2]

    def finish(self, step: Step) -> None:
        """Save the last state if the run has reached a conclusion, and so cannot just be resumed.

        After an interruption or a failure, that state is only the checkpoint.
        """
        if step.ending and step.ending.status in CONCLUSIVE:
            step.save(step.new)
