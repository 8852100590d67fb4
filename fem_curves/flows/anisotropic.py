"""Plane flows of a surface energy γ that depends on the normal."""

from dataclasses import dataclass

import numpy as np
import ufl

from fem_curves.curves.curve import Curve
from fem_curves.curves.wulff import wulff_shape
from fem_curves.errors import InputError, finite, integer
from fem_curves.flows.energy import DiffusiveFlow, GradientFlow
from fem_curves.flows.energy_sampler import EnergySampler
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.interface import energy_method_name, varied_energy
from fem_curves.flows.released import ReleasedAnisotropy
from fem_curves.flows.sample_points import SamplePoints
from fem_curves.flows.terms import bending_density

_ANYWHERE = SamplePoints(0.0, np.zeros((1, 2)), {}, 1.0, 1.0)


@dataclass(frozen=True)
class Anisotropic(ReleasedAnisotropy):
    """The surface energy γ = 1 + `beta` cos(`folds` (θ − `rotation`)) of the normal's angle θ.

    The energy density is γ + ½ε²κ². Override `gamma` or `mobility` for other laws.
    """

    beta: float = 0.05
    folds: int = 4
    epsilon: float = 0.0
    rotation: float = 0.0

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

    def wulff_shape(self, area: float = 1.0) -> Curve:
        """The shape of least ∫γ ds for this area, centred at the origin, for γ at time 0."""
        sampler = EnergySampler(self, np.zeros(2), 1)
        if others := sorted(sampler.reads - {"tangent", "curvature", "t"}):
            raise InputError(f"This γ reads g.{others[0]}, and so has no Wulff shape.")
        return wulff_shape(sampler.around(_ANYWHERE), area)


@varied_energy.register
def _(flow: Anisotropic, g: Geometry) -> Expr:
    """Only `gamma` changes the law. An overridden `energy` changes only what is reported."""
    return Anisotropic.energy(flow, g)


@energy_method_name.register
def _(flow: Anisotropic) -> str:
    return "gamma"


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
