"""Conditions that stop a run before its end time."""

from collections.abc import Callable
from dataclasses import dataclass

from fem_curves.errors import InputError, finite, positive
from fem_curves.runs.state import State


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
