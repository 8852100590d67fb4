"""The settings of an adaptive mesh."""

from dataclasses import dataclass

from fem_curves import limits
from fem_curves.curves.curve import Curve
from fem_curves.curves.roughness import noise_of
from fem_curves.errors import InputError, integer, positive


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


def is_worth_adapting(curve: Curve) -> bool:
    """Whether to choose an adaptive mesh for `curve` when the user has not asked for one.

    A noisy curve does not get one, because resolving every wiggle of the noise would take hours.
    """
    return noise_of(curve.points) is None
