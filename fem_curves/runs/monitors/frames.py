"""Saves frames."""

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.curves.mesh import Mesh
from fem_curves.runs.ending import CONCLUSIVE
from fem_curves.runs.frame import Frame
from fem_curves.runs.schedule import Schedule
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step


class Frames(Monitor):
    """Saves the frames that `schedule` asks for, and the last state of a run that is over."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def start(self, step: Step) -> None:
        self._next = self._schedule.next_time(step.new.t)
        self._carried: tuple[Mesh, Frame, Array] | None = None

    def observe(self, step: Step) -> None:
        state, frames = step.new, step.record.frames
        while self._next <= state.t:
            step.save(step.at(self._next))
            self._next = self._schedule.next_time(self._next)
        step.next_frame = self._next
        if step.has_moved and self._schedule.follows_change and not step.is_first:
            change = (
                largest(state.scaled_x - self._like(state, frames[-1])) / step.recent_polygon.radius
            )
            if state.mesh.evolving:
                change = max(change, frames[-1].change_of_fields(state.frame))
            if self._schedule.wants(change, len(frames)):
                step.save(state)

    def _like(self, state: Snapshot, frame: Frame) -> Array:
        """The nodes of `frame` on the mesh of `state` and in its units, computed once."""
        mesh, units, carried = state.mesh, state.units, self._carried
        if not carried or carried[0] is not mesh or carried[1] is not frame:
            points = (frame.points_on(mesh) - units.origin) / units.length
            self._carried = carried = mesh, frame, points
        return carried[2]

    def finish(self, step: Step) -> None:
        if step.ending and step.ending.status in CONCLUSIVE:
            step.save(step.new)
