"""Surfaces of revolution. The curve is the profile: x[0] is the radius, and x[1] is along the axis.

They are flows from an energy, in which every integral is over the surface.
"""

from dataclasses import dataclass
from typing import ClassVar

from fem_curves.curves.revolution import REVOLVED, Measure
from fem_curves.errors import finite
from fem_curves.flows.base import Constraint, chosen_from
from fem_curves.flows.energy import DiffusiveFlow, EnergyFlow, GradientFlow
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.interface import measure_of


@dataclass(frozen=True)
class Revolved(EnergyFlow):
    """A flow of a surface of revolution. Its energy, constraints and fields are per unit area."""


@measure_of.register
def _(flow: Revolved) -> Measure:
    return REVOLVED


@dataclass(frozen=True)
class SurfaceDiffusion(Revolved, DiffusiveFlow):
    """Motion of a surface of revolution with the normal speed Δ(κ₁ + κ₂). It keeps the volume.

    The energy is the surface's area, unless a subclass overrides `energy`.
    """

    invariants: ClassVar[tuple[str, ...]] = ("volume", "energy")


@dataclass(frozen=True)
class MeanCurvatureFlow(Revolved, GradientFlow):
    """Motion of a surface of revolution with the normal speed −(κ₁ + κ₂).

    This is the gradient flow of the area, or of another energy if a subclass overrides `energy`.
    """


@dataclass(frozen=True)
class WillmoreFlow(Revolved, GradientFlow):
    """The L² gradient flow of ∫(H − `spontaneous`)² dA on a surface of revolution.

    Args:
        spontaneous: The spontaneous mean curvature. On a sphere of radius R, H is 1/R.
        preserve: The quantities to hold fixed: "area", "volume" or both.
    """

    spontaneous: float = 0.0
    preserve: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "spontaneous", finite("spontaneous", self.spontaneous))
        object.__setattr__(self, "preserve", chosen_from(self.preserve, ("area", "volume")))

    def energy(self, g: Geometry) -> Expr:
        return (g.mean_curvature - g.params.spontaneous) ** 2

    def constraints(self, g: Geometry) -> dict[str, Constraint]:
        densities = {"area": 1.0, "volume": "volume"}
        return {name: Constraint(densities[name]) for name in self.preserve}
