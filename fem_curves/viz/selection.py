"""Which frames to show."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fem_curves.errors import InputError
from fem_curves.runs.frame import Frame
from fem_curves.runs.result import Result, frame_of

_MOST_SNAPSHOTS = 12


def snapshots(result: Result, times: Sequence[float] | None) -> list[int]:
    """The frames nearest to `times`; by default those that the run was asked to save."""
    if times is None:
        save_at = result.settings.get("run", {}).get("save_at")
        times = save_at.get("times") if isinstance(save_at, dict) else save_at
        if not isinstance(times, list) or not 0 < len(times) <= _MOST_SNAPSHOTS:
            return by_change(result, 6)
        times = [0.0, *(t for t in times if t < result.t), result.t]
    if not len(times) or not 0 <= min(times) <= max(times) <= result.t * (1 + 1e-3):
        raise InputError(f"Give times to draw from 0 to {result.t:.8g}, where the run ended.")
    return sorted({int(np.abs(result.times - t).argmin()) for t in times})


def _change(old: Frame, new: Frame) -> float:
    size = np.ptp(new.points, axis=0).max() / 2
    return float(
        max(np.abs(new.points - old.points_on(new.mesh)).max(), size * old.change_of_fields(new))
    )


def by_change(result: Result, count: int) -> list[int]:
    """Up to `count` frames, equally far apart in how much the curve has moved."""
    if len(result.times) <= count:
        return list(range(len(result.times)))
    pairs = pairwise(frame_of(result, k) for k in range(len(result.times)))
    moved = np.cumsum([0.0, *(_change(old, new) for old, new in pairs)])
    nearest = np.interp(np.linspace(0, moved[-1], count), moved, np.arange(len(moved)))
    return sorted({0, *np.rint(nearest).astype(int).tolist(), len(moved) - 1})
