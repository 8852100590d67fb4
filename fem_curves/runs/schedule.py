"""Which states of a run are saved as frames: the argument `save_at`, and its checked form."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError, finite, integer, positive


@dataclass(frozen=True)
class ByChange:
    """Save a frame whenever the curve has changed enough. This is the default of `save_at`.

    The frames then follow the motion over any number of decades in time.

    Args:
        change: A frame is saved once a node has moved by `change` × length / 2π since the last
            frame, or an evolving field has changed by that fraction of its size. The threshold
            doubles after every 100 frames, so that endless motion cannot fill the memory.
        times: Times at which frames are saved as well.

    Raises:
        InputError: If `change` is not positive, or `times` is not a list of finite numbers.

    Example:
        >>> import fem_curves as fc
        >>> curve, frames = fc.shapes.ellipse(nodes=128), fc.ByChange(0.1, times=[0.5])
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), t_end=1, save_at=frames)
        >>> 0.5 in result.times
        True
    """

    change: float = 0.02
    times: Sequence[float] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "change", positive("change", self.change))
        object.__setattr__(self, "times", tuple(_sorted_times(self.times)))


type SaveAt = int | Iterable[float] | ByChange | None


class Schedule:
    """A checked `save_at`: the requested times, and the threshold for saving by change.

    `frame_size` is the number of coordinates in a frame, by which their memory is limited.
    """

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
        self._spare_frames = min(limits.MAX_FRAMES, limits.MAX_FRAME_BYTES // frame_bytes) - len(
            times
        )
        if self._spare_frames < 0:
            raise InputError(
                f"{len(times):,} frames would take {len(times) * frame_bytes / 1e9:.3g} GB; the "
                f"limits are {limits.MAX_FRAMES:,} frames and {limits.MAX_FRAME_BYTES / 1e9:g} "
                "GB. Save fewer frames."
            )

    @property
    def times(self) -> list[float]:
        """The requested times before the end time, in order."""
        return self._times

    @property
    def follows_change(self) -> bool:
        """Whether frames are also saved by change."""
        return self._change < math.inf

    def next_time(self, t: float) -> float:
        """The first requested time after `t`."""
        index = bisect_right(self._times, t)
        return self._times[index] if index < len(self._times) else math.inf

    def wants(self, change: float, frames: int) -> bool:
        """Whether to save a frame, given the number of `frames` and the `change` since the last."""
        return frames + 1 < self._spare_frames and change > self._change * 2.0 ** (frames // 100)


def _sorted_times(times: object) -> list[float]:
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise InputError(
            f"save_at takes a whole number of frames or a list of times, not {times!r}."
        )
    return sorted({finite("A time in save_at", t) for t in times})
