"""Which states of a run are saved."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fem_curves import limits
from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.errors import InputError, finite, integer, positive
from fem_curves.runs.frame import Frame
from fem_curves.runs.result import CONCLUSIVE
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step, Watcher


@dataclass(frozen=True)
class ByChange:
    """Save a frame whenever a node has moved by `change` × length / 2π, and at `times`.

    Frames then follow the motion over any number of decades in time. The threshold doubles
    after every 100 frames, so that endless motion cannot fill the memory.
    """

    change: float = 0.02
    times: Sequence[float] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "change", positive("change", self.change))
        object.__setattr__(self, "times", tuple(_sorted_times(self.times)))


type SaveAt = int | Iterable[float] | ByChange | None


class Schedule:
    """A checked `save_at`."""

    def __init__(self, save_at: SaveAt, t_end: float, frame_size: int) -> None:
        self._change = math.inf
        #: `save_at` as a case file states it.
        self.setting: object
        if save_at is None or isinstance(save_at, ByChange):
            save_at = save_at or ByChange()
            self._change, times = save_at.change, list(save_at.times)
            self.setting = {"change": save_at.change, "times": times}
        elif isinstance(save_at, Integral):
            self.setting = count = integer("The number of frames", save_at, 2, limits.MAX_FRAMES)
            if t_end == math.inf:
                raise InputError("A number of frames needs t_end. Give times, or no save_at.")
            times = np.linspace(0, t_end, count).tolist()
        else:
            self.setting = times = _sorted_times(save_at)
        if times and not 0 <= times[0] <= times[-1] <= t_end * (1 + 1e-12):
            raise InputError(
                f"save_at runs from {times[0]:g} to {times[-1]:g}; it must lie within 0 and "
                f"t_end = {t_end:g}."
            )
        # A time within rounding of the end is the end.
        self._times = [t for t in times if t < t_end * (1 - 1e-12)]
        frame_bytes = 16 * frame_size
        self._spare = min(limits.MAX_FRAMES, limits.MAX_FRAME_BYTES // frame_bytes) - len(times)
        if self._spare < 0:
            raise InputError(
                f"{len(times):,} frames would take {len(times) * frame_bytes / 1e9:.3g} GB; the "
                f"limits are {limits.MAX_FRAMES:,} frames and {limits.MAX_FRAME_BYTES / 1e9:g} "
                "GB. Save fewer frames."
            )

    @property
    def times(self) -> list[float]:
        return self._times

    @property
    def follows_change(self) -> bool:
        return self._change < math.inf

    def next_time(self, t: float) -> float:
        """The first requested time after `t`."""
        index = bisect_right(self._times, t)
        return self._times[index] if index < len(self._times) else math.inf

    def wants(self, change: float, frames: int) -> bool:
        """Whether this relative change since the last of so many `frames` calls for the next."""
        return frames + 1 < self._spare and change > self._change * 2.0 ** (frames // 100)


class Frames(Watcher):
    """Saves the frames that `schedule` asks for, and the last state of a run that is over."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def start(self, step: Step) -> None:
        self._next = self._schedule.next_time(step.new.t)
        self._carried: tuple[Discretisation, Frame, Array] | None = None

    def look(self, step: Step) -> None:
        state, frames = step.new, step.record.frames
        while self._next <= state.t:
            step.save(step.at(self._next))
            self._next = self._schedule.next_time(self._next)
        step.next_frame = self._next
        if step.has_moved and self._schedule.follows_change and not step.is_first:
            change = largest(state.scaled_x - self._like(state, frames[-1])) / state.polygon.radius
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


def _sorted_times(times: object) -> list[float]:
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise InputError(
            f"save_at takes a whole number of frames or a list of times, not {times!r}."
        )
    return sorted({finite("A time in save_at", t) for t in times})
