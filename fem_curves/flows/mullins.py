"""Mullins' law for an interface, which covers grain boundaries and free surfaces alike."""

from dataclasses import dataclass
from typing import ClassVar

from fem_curves.errors import InputError, finite, positive
from fem_curves.flows.energy import PotentialFlow, kinetics, mobility_of
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.interface import diffuses, promised_invariants


@dataclass(frozen=True)
class MullinsFlow(PotentialFlow):
    """Motion of a plane curve with the normal speed V = (`diffusivity` μ_s)_s − `mobility` μ.

    The chemical potential μ is `tension` times the curvature. By default the curve moves by its
    curvature, as a grain boundary does. With `mobility=0` and a `diffusivity`, it moves by surface
    diffusion, and keeps its area. For an anisotropic energy, subclass this and write `energy`.

    Args:
        tension: The energy per unit length.
        mobility: The speed for each unit of μ, by migration or by evaporation and condensation.
        diffusivity: The flux along the curve for each unit of the slope of μ.

    Example:
        A circle loses area at the rate 2π × `tension` × `mobility`.

        >>> import fem_curves as fc
        >>> circle = fc.shapes.circle(nodes=96)
        >>> result = fc.evolve(circle, fc.MullinsFlow(tension=2), 0.125, degree=3)
        >>> print(f"{result.final.area:.4f}")
        1.5708
    """

    tension: float = 1.0
    mobility: float = 1.0  # type: ignore[assignment]
    diffusivity: float = 0.0

    order: ClassVar[int] = 2
    invariants: ClassVar[tuple[str, ...]] = ("area", "energy")

    def __post_init__(self) -> None:
        object.__setattr__(self, "tension", positive("tension", self.tension))
        for name in ("mobility", "diffusivity"):
            object.__setattr__(self, name, finite(name, getattr(self, name)))
        if min(self.mobility, self.diffusivity) < 0 or not (self.mobility or self.diffusivity):
            raise InputError(
                "The mobility and the diffusivity may not be negative, and one must be positive."
            )

    def energy(self, g: Geometry) -> Expr:
        return g.params.tension

    def _inward_speed(self, mu: Expr, phi: Expr, g: Geometry) -> Expr:
        migration = mobility_of(self, g) * mu * phi
        if not self.diffusivity:
            return migration
        return migration + g.params.diffusivity * g.d_ds(mu) * g.d_ds(phi)


@diffuses.register
def _(flow: MullinsFlow) -> bool:
    return flow.diffusivity > 0


@kinetics.register
def _(flow: MullinsFlow, g: Geometry) -> tuple[Expr, Expr]:
    return mobility_of(flow, g), g.params.diffusivity if flow.diffusivity else 0


@promised_invariants.register
def _(flow: MullinsFlow) -> tuple[str, ...]:
    promised = promised_invariants.dispatch(PotentialFlow)(flow)
    return tuple(name for name in promised if name != "area" or not flow.mobility)
