"""The settings of an adaptive mesh."""

from dataclasses import dataclass

from fem_curves import limits
from fem_curves.curves.curve import Curve
from fem_curves.curves.roughness import noise_of
from fem_curves.errors import InputError, integer, positive


@dataclass(frozen=True)
class Adaptive:
    """A mesh that follows the curve, holding its error below `tol` × the curve's local size.

    That size is the least of the radius of curvature, the shape's thickness and length / 2π.
    A run that would need over `max_nodes` nodes ends with the status `max_nodes`.
    """

    tol: float = 1e-4
    max_nodes: int = 200_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", positive("tol", self.tol))
        if not 1e-10 <= self.tol <= 1e-2:
            raise InputError(f"The mesh's tol must be from 1e-10 to 0.01, not {self.tol:g}.")
        most = integer("max_nodes", self.max_nodes, 64, limits.MAX_NODES)
        object.__setattr__(self, "max_nodes", most)


def is_worth_adapting(curve: Curve) -> bool:
    """Unasked, that is. An adaptive mesh would resolve every tangle of noise, for hours."""
    return noise_of(curve.points) is None
