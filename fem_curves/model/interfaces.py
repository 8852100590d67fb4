"""The built-in flows from an energy: anisotropy, Mullins' law, and surfaces of revolution.

The anisotropic flows are plane flows of a surface energy γ that depends on the normal. Mullins' law
covers grain boundaries and free surfaces alike.

For a surface of revolution the curve is the profile: x[0] is the radius, and x[1] is along the
axis. Every integral of such a flow is over the surface.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import ufl

from fem_curves.errors import InputError, finite, integer, positive
from fem_curves.geometry.curve import Curve, wulff_shape
from fem_curves.geometry.mesh import REVOLVED, Measure
from fem_curves.model.energy import (
    DiffusiveFlow,
    EnergyFlow,
    GradientFlow,
    PotentialFlow,
    mobility_of,
)
from fem_curves.model.flow import Constraint, chosen_from
from fem_curves.model.geometry import Expr, Geometry
from fem_curves.model.sampling import EnergySampler, SamplePoints
from fem_curves.model.terms import bending_density

_ANYWHERE = SamplePoints(0.0, np.zeros((1, 2)), {}, 1.0, 1.0)


@dataclass(frozen=True)
class Anisotropic(PotentialFlow):
    """The surface energy γ = 1 + `beta` cos(`folds` (θ − `rotation`)) of the normal's angle θ.

    The energy density is γ + ½ε²κ². Override `gamma` or `mobility` for other laws.
    """

    beta: float = 0.05
    folds: int = 4
    epsilon: float = 0.0
    rotation: float = 0.0

    _fc_energy_name: ClassVar[str] = "gamma"
    # With its own `energy`, a subclass reports a quantity that the flow need not descend.
    _fc_law: ClassVar[tuple[str, ...]] = (*EnergyFlow._fc_law, "energy")

    def __init_subclass__(cls, **options: Any) -> None:
        """Refuse an override of `mu` or `multiplier`, whose names do not tell their equations."""
        super().__init_subclass__(**options)
        for name in ("mu", "multiplier"):
            if getattr(cls, name) is not getattr(PotentialFlow, name):
                raise InputError(
                    f"{cls.__name__} overrides `{name}`, which an anisotropic flow does not allow. "
                    "Change its law through `gamma`, `mobility` or `extra_velocity`, or subclass "
                    "fc.DiffusiveFlow or fc.GradientFlow and write `energy`."
                )

    def __post_init__(self) -> None:
        for name in ("beta", "epsilon", "rotation"):
            object.__setattr__(self, name, finite(name, getattr(self, name)))
        most = integer("folds", self.folds, 1, 60) ** 2 - 1
        if self.epsilon < 0:
            raise InputError(f"epsilon cannot be negative, and is {self.epsilon:g}.")
        if type(self).gamma is not Anisotropic.gamma:
            sampler = EnergySampler(self, np.zeros(2), 1)
            # An energy that varies with the place or a field is checked once there is a curve.
            if not sampler.varies:
                _check_positive(sampler.around(_ANYWHERE).min())
                if fault := sampler.fault(_ANYWHERE):
                    raise InputError(f"The energy of {type(self).__name__} {fault}.")
            return
        _check_positive(1 - abs(self.beta))
        if abs(self.beta) * most > 1 and not self.epsilon:
            raise InputError(
                f"This flow is ill-posed. With {self.folds} folds, |beta| may be at most "
                f"1/{most} = {1 / most:.4g}; beyond that, give an epsilon above 0."
            )

    def gamma(self, g: Geometry) -> Expr:
        """The surface energy. An override may read anything that an energy may read."""
        axis = ufl.as_vector([ufl.cos(g.params.rotation), ufl.sin(g.params.rotation)])
        return 1 + g.params.beta * _chebyshev(int(self.folds), ufl.dot(g.normal, axis))

    def energy(self, g: Geometry) -> Expr:
        return self.gamma(g) + g.params.epsilon**2 * bending_density(g)

    def _fc_energy(self, g: Geometry) -> Expr:
        """Only `gamma` changes the law. An overridden `energy` changes only what is reported."""
        return Anisotropic.energy(self, g)

    def wulff_shape(self, area: float = 1.0) -> Curve:
        """The shape of least ∫γ ds for this area, centred at the origin, for γ at time 0."""
        sampler = EnergySampler(self, np.zeros(2), 1)
        if others := sorted(sampler.reads - {"tangent", "curvature", "t"}):
            raise InputError(f"This γ reads g.{others[0]}, and so has no Wulff shape.")
        return wulff_shape(sampler.around(_ANYWHERE), area)


def _chebyshev(k: int, cosine: Expr) -> Expr:
    """cos kθ as a polynomial in cos θ, which is far cheaper to assemble than atan2 and cos."""
    if k == 1:
        return cosine
    if k % 2:
        return 2 * _chebyshev(k // 2, cosine) * _chebyshev(k // 2 + 1, cosine) - cosine
    half = _chebyshev(k // 2, cosine)
    return 2 * half * half - 1


def _check_positive(least: float) -> None:
    if not least > 0:
        raise InputError(f"γ must be positive, but falls to {least:.3g}.")


@dataclass(frozen=True)
class AnisotropicDiffusion(Anisotropic, DiffusiveFlow):
    """Anisotropic surface diffusion, with the normal speed (m μ_s)_s. It keeps the area.

    The surface energy is γ = 1 + `beta` cos(`folds` (θ − `rotation`)), where θ is the angle of the
    normal. Override the method `gamma` for another energy, or `mobility` for m.

    Args:
        beta: The strength of the anisotropy. Above 1 / (`folds`² − 1), it needs an `epsilon`.
        folds: The order of the rotational symmetry.
        epsilon: The regularisation length ε, which adds ½ε²κ² to the energy.
        rotation: The angle by which the crystal is turned, in radians.
    """


@dataclass(frozen=True)
class AnisotropicShortening(Anisotropic, GradientFlow):
    """Anisotropic curve shortening, with the normal speed −m μ.

    The surface energy is γ = 1 + `beta` cos(`folds` (θ − `rotation`)), where θ is the angle of the
    normal. Override the method `gamma` for another energy, or `mobility` for m.

    Args:
        beta: The strength of the anisotropy. Above 1 / (`folds`² − 1), it needs an `epsilon`.
        folds: The order of the rotational symmetry.
        epsilon: The regularisation length ε, which adds ½ε²κ² to the energy.
        rotation: The angle by which the crystal is turned, in radians.
    """


# --------------------------------------------------------------------------------------------------
# Mullins' law.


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

    def _fc_diffuses(self) -> bool:
        return self.diffusivity > 0

    def _fc_kinetics(self, g: Geometry) -> tuple[Expr, Expr]:
        return mobility_of(self, g), g.params.diffusivity if self.diffusivity else 0

    def _fc_invariants(self) -> tuple[str, ...]:
        return tuple(k for k in super()._fc_invariants() if k != "area" or not self.mobility)


# --------------------------------------------------------------------------------------------------
# Surfaces of revolution.


@dataclass(frozen=True)
class Revolved(EnergyFlow):
    """A flow of a surface of revolution. Its energy, constraints and fields are per unit area."""

    _fc_measure: ClassVar[Measure] = REVOLVED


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
