"""Conditions that stop a run before its end time."""

from collections.abc import Callable
from dataclasses import dataclass

from fem_curves.errors import InputError, finite, positive
from fem_curves.runs.state import State


@dataclass(frozen=True)
class Steady:
    """Stop once no node's normal speed exceeds `tol`, in units of the curve's own size.

    With R = length / 2π, that unit is R over the flow's own time at that size: R⁴ under curve
    diffusion, or that of a slower field. A speed that the mesh cannot tell from zero counts as rest
    too. With `rigid`, so does a shape that travels or turns without changing. While a mode is
    growing, the run goes on.
    """

    tol: float = 1e-6
    rigid: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", positive("tol", self.tol))
        if not isinstance(self.rigid, bool):
            raise InputError(f"rigid must be true or false, not {self.rigid!r}.")


@dataclass(frozen=True)
class SelfContact:
    """Stop when two strands that were apart touch, or come within `thickness` of each other.

    A curve in space needs a thickness, which is the diameter of the tube round it. A film stops
    when it touches its substrate too.
    """

    thickness: float = 0.0

    def __post_init__(self) -> None:
        if finite("thickness", self.thickness):
            object.__setattr__(self, "thickness", positive("thickness", self.thickness))


#: A function stops the run when it returns True, or when the number it returns changes sign.
type Stop = Steady | SelfContact | Callable[[State], bool | float]


def checked_stops(stop: object, dimension: int) -> list[Stop]:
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
