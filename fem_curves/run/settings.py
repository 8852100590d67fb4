"""The public settings of a run: the mesh, the frames to save, and when to stop."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError, finite, integer, positive
from fem_curves.run.state import State

# --------------------------------------------------------------------------------------------------
# The meshes that a user may ask for. `given_nodes.py` has the default.


@dataclass(frozen=True)
class Adaptive:
    """An adaptive mesh, which is refined and coarsened as the curve moves. Pass it as `mesh`.

    Each cell's estimated error is held below `tol` × the curve's local size. That size is the least
    of the radius of curvature, the shape's thickness and length / 2π. An adaptive mesh needs the
    scheme `BDF`.

    Args:
        tol: The relative tolerance, from 1e-10 to 0.01. It bounds the error of each cell, and not
            that of the result, which `check=True` estimates.
        max_nodes: The largest number of nodes, from 64 to 2,000,000. A run that would need more
            ends with the status `max_nodes`.

    Raises:
        InputError: If either argument is out of its range.

    Example:
        >>> import fem_curves as fc
        >>> rectangle = fc.Curve([[0, 0], [2, 0], [2, 1], [0, 1]])
        >>> result = fc.evolve(rectangle, fc.CurveDiffusion(), 0.01, mesh=fc.Adaptive(1e-3))
        >>> print(result.degree, round(result.final.area, 2))
        3 2.0
    """

    tol: float = 1e-4
    max_nodes: int = 200_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", positive("tol", self.tol))
        if not 1e-10 <= self.tol <= 1e-2:
            raise InputError(f"The mesh's tol must be from 1e-10 to 0.01, not {self.tol:g}.")
        most = integer("max_nodes", self.max_nodes, 64, limits.MAX_NODES)
        object.__setattr__(self, "max_nodes", most)


@dataclass(frozen=True)
class Fixed:
    """A fixed mesh, which keeps the given nodes whatever the error. Pass it as `mesh`.

    Fixed steps imply it, and so does the projected start. It is for studying a scheme, and for a
    flow that has data at each node.

    Example:
        >>> import fem_curves as fc
        >>> curve = fc.shapes.ellipse(nodes=48)
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), 0.1, mesh=fc.Fixed())
        >>> print(result.degree, result.final.nodes)
        1 48
    """


# --------------------------------------------------------------------------------------------------
# Which states of a run are saved as frames: the argument `save_at`, and its checked form.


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


# --------------------------------------------------------------------------------------------------
# Conditions that stop a run before its end time.


@dataclass(frozen=True)
class Steady:
    """A stop condition that ends the run, with the status `steady`, once the curve is at rest.

    The curve is at rest when no node's normal speed exceeds `tol` × R / T. Here R = length / 2π,
    and T is the flow's time scale at that size, which is R⁴ under curve diffusion. Evolving fields
    must settle too, and T is that of the slowest field if that is longer. A speed that the mesh's
    error explains counts as rest. While a mode is growing, the run goes on.

    Args:
        tol: The largest normal speed that counts as rest, in units of R / T.
        rigid: Whether a shape that only translates or rotates counts as being at rest.

    Raises:
        InputError: If `tol` is not positive, or `rigid` is not a bool.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=128), fc.CurveDiffusion(), stop=fc.Steady())
        >>> print(result.status, round(result.final.length, 1))
        steady 8.9
    """

    tol: float = 1e-6
    rigid: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", positive("tol", self.tol))
        if not isinstance(self.rigid, bool):
            raise InputError(f"rigid must be true or false, not {self.rigid!r}.")


@dataclass(frozen=True)
class SelfContact:
    """A stop condition that ends the run, with the status `event`, when the curve touches itself.

    A film also stops when it touches its substrate. `Result.place` says where the contact is. If
    the initial curve touches itself, the run stops only at a contact after it has come apart.

    Args:
        thickness: The distance at which two parts of the curve count as touching, which is the
            diameter of a tube round the curve. It must be positive for a curve in space. With
            a thickness of 0, only the ends of the time steps are tested for a contact.

    Raises:
        InputError: If `thickness` is negative or not finite.
    """

    thickness: float = 0.0

    def __post_init__(self) -> None:
        if finite("thickness", self.thickness):
            object.__setattr__(self, "thickness", positive("thickness", self.thickness))


#: A function stops the run when it returns True, or when the number it returns changes sign.
type Stop = Steady | SelfContact | Callable[[State], bool | float]


def checked_stops(stop: object, dimension: int) -> list[Stop]:
    """The argument `stop` as a checked list, for a curve in R^`dimension`."""
    if stop is None:
        return []
    stops: list[Stop] = []
    for item in stop if isinstance(stop, list | tuple) else [stop]:
        if isinstance(item, type) or not (isinstance(item, Steady | SelfContact) or callable(item)):
            raise InputError(
                f"stop takes fc.Steady(), fc.SelfContact() or functions of the state, not {item!r}."
            )
        if isinstance(item, SelfContact) and dimension != 2 and not item.thickness:
            raise InputError(
                f"Only plane curves touch exactly. In R^{dimension}, give SelfContact a thickness."
            )
        stops.append(item)
    return stops
