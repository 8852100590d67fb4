"""The flows that ship with the package, written as a user would write them."""

from dataclasses import dataclass
from typing import ClassVar

from ufl import dot

from fem_curves.errors import InputError, finite
from fem_curves.model.flow import Constraint, ConstraintWithGradient, Flow, chosen_from
from fem_curves.model.geometry import Expr, Geometry
from fem_curves.model.terms import F1, F2, F3, bending_density, stiffness, weighted_mass


@dataclass(frozen=True)
class CurveDiffusion(Flow):
    """Motion with the normal velocity −∇ₛ²κ. It shortens a curve, and keeps a plane one's area."""

    invariants: ClassVar[tuple[str, ...]] = ("area", "energy")

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        """(5.1a), and (3.4a) where both states are the same."""
        a, b, c = lagged.x_rho, lagged.y, lagged.y_rho
        return {
            "mass": weighted_mass(new.x_t, chi, lagged),
            "stiffness": -stiffness(new.y, chi),
            "F1": -dot(F1(a, new.y, new.y_rho, b_lagged=b) * b, chi),
            "F2": -dot(F2(a, b, c) * new.y, chi),
        }


@dataclass(frozen=True)
class ElasticFlow(Flow):
    """The L² gradient flow of the energy ½∫|κ|² ds + `lam` × length.

    Args:
        lam: The paper's λ, which is the weight of the length in the energy.
        preserve: The quantities to hold fixed: "length" and, in the plane, "area".
    """

    lam: float = 0.0
    preserve: tuple[str, ...] = ()

    invariants: ClassVar[tuple[str, ...]] = ("energy",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", finite("lam", self.lam))
        object.__setattr__(self, "preserve", chosen_from(self.preserve, ("length", "area")))

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        """(5.4a): curve diffusion, and F3 on the lagged state."""
        return CurveDiffusion().terms(lagged, new, chi) | {
            "F3": -dot(F3(lagged.x_rho, lagged.y, lagged.params.lam) * lagged.y, chi)
        }

    def energy(self, g: Geometry) -> Expr:
        """The density of the paper's E^m."""
        return bending_density(g) + g.params.lam

    def constraints(self, g: Geometry) -> dict[str, Constraint]:
        held: dict[str, Constraint] = {}
        if "length" in self.preserve:
            # The direction is the curvature vector, without the tangential part of y. The
            # multiplier can be negative, and that part would then drive the nodes together.
            held["length"] = ConstraintWithGradient(density=1.0, direction=g.curvature)
        if "area" in self.preserve:
            if g.dimension != 2:
                raise InputError(
                    f"area can be preserved only in the plane, and this curve is in "
                    f"R^{g.dimension}. Preserve length alone."
                )
            held["area"] = Constraint("area")
        return held


@dataclass(frozen=True)
class CurveShortening(Flow):
    """x_t = y: Deckelnick and Dziuk's scheme for motion by curvature."""

    order: ClassVar[int] = 2
    invariants: ClassVar[tuple[str, ...]] = ("energy",)

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        return {
            "mass": weighted_mass(new.x_t, chi, lagged),
            "curvature": -weighted_mass(new.y, chi, lagged),
        }


def is_the_papers(flow: Flow) -> bool:
    """Whether `flow` is one of the three flows in this module, and not a subclass of one."""
    return type(flow).__module__ == __name__
