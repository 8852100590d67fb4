"""Plane flows of a surface energy γ that depends on the normal, written as a user could.

A multiplier frees the paper's equation for x of its normal part, so that it sets only the
tangential motion. The normal speed follows from the chemical potential μ.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import ufl
from ufl import dot

from fem_curves.curves.curve import Curve
from fem_curves.curves.elements import Array
from fem_curves.curves.wulff import wulff_shape
from fem_curves.errors import InputError, finite, integer
from fem_curves.flows.base import Flow, numeric_fields, promised_invariants
from fem_curves.flows.builtin import CurveDiffusion, CurveShortening
from fem_curves.flows.fields import field
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.terms import bending_density, weighted_mass

_ANGLES = 2 * np.pi * np.arange(720) / 720


@dataclass(frozen=True)
class Anisotropic(Flow):
    """γ = 1 + `beta` cos(`folds` (θ − `rotation`)), where θ is the normal's angle in radians.

    `epsilon` adds ½ε²κ² to it. Override `gamma` or `mobility` for others.
    """

    beta: float = 0.05
    folds: int = 4
    epsilon: float = 0.0
    rotation: float = 0.0

    def __post_init__(self) -> None:
        for name in ("beta", "epsilon", "rotation"):
            object.__setattr__(self, name, finite(name, getattr(self, name)))
        integer("folds", self.folds, 1, 60)
        if self.epsilon < 0:
            raise InputError(f"epsilon cannot be negative, and is {self.epsilon:g}.")
        if type(self).constraints is not Flow.constraints:
            raise InputError(
                "An anisotropic flow sets its own normal speed, and takes no constraints."
            )
        self._check_that_it_is_well_posed()

    def gamma(self, g: Geometry) -> Expr:
        """The surface energy, from `g.normal` and `g.params`."""
        angle = ufl.atan2(g.normal[1], g.normal[0]) - g.params.rotation
        return 1 + g.params.beta * ufl.cos(g.params.folds * angle)

    def mobility(self, g: Geometry) -> Expr:
        return 1.0

    def stiffness(self, g: Geometry) -> Expr:
        """γ + γ″"""
        turn, n = ufl.variable(ufl.as_ufl(0.0)), g.normal
        turned = (1 - turn**2 / 2) * n + turn * ufl.as_vector([-n[1], n[0]])  # To second order.
        gamma = ufl.as_ufl(self.gamma(replace(g, _normal=turned)))
        return gamma + ufl.diff(ufl.diff(gamma, turn), turn)

    def energy(self, g: Geometry) -> Expr:
        return self.gamma(g) + g.params.epsilon**2 * bending_density(g)

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        free = weighted_mass(new.fields.multiplier * lagged.normal, chi, lagged)
        return super().terms(lagged, new, chi) | {"multiplier": free}

    @field()
    def mu(self, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
        """μ = (γ + γ″) κ − ε² (κ_ss + ½κ³)"""
        n, d_ds = lagged.normal, lagged.d_ds
        kappa = -dot(new.y, n)
        potential = self.stiffness(lagged) * kappa * phi
        if self.epsilon:
            kappa_s = -dot(d_ds(new.y), n) - kappa * dot(lagged.y, lagged.tangent)
            willmore = kappa_s * d_ds(phi) - bending_density(lagged) * kappa * phi
            potential += lagged.params.epsilon**2 * willmore
        return potential - new.fields.mu * phi

    def wulff_shape(self, area: float = 1.0) -> Curve:
        """The shape of least ∫γ ds for this area, centred at the origin."""
        return wulff_shape(self._gammas, area)

    @cached_property
    def _gammas(self) -> Array:
        if type(self).gamma is Anisotropic.gamma:
            return 1 + self.beta * np.cos(self.folds * (_ANGLES - self.rotation))
        return self._sampled("gamma")

    def _sampled(self, method: str) -> Array:
        params = SimpleNamespace(**numeric_fields(self))
        try:
            states: list[Any] = [
                SimpleNamespace(normal=ufl.as_vector([np.cos(a), np.sin(a)]), params=params, t=0.0)
                for a in _ANGLES.tolist()
            ]
            return np.array([ufl.as_ufl(getattr(self, method)(g))((0.0,)) for g in states], float)
        except Exception as error:
            raise InputError(
                f"{type(self).__name__}.{method} must be a scalar, from g.normal and g.params "
                f"alone ({type(error).__name__}: {error})."
            ) from error

    def _check_that_it_is_well_posed(self) -> None:
        gammas, step = self._gammas, _ANGLES[1]
        if not gammas.min() > 0:
            raise InputError(f"γ must be positive, but falls to {gammas.min():.3g}.")
        if self.epsilon:
            return
        if type(self).gamma is Anisotropic.gamma:
            if abs(self.beta) * (self.folds**2 - 1) <= 1:
                return
            most = self.folds**2 - 1
            limit = f"With {self.folds} folds, |beta| may be at most 1/{most} = {1 / most:.4g}"
        else:
            stiffness = gammas + np.diff(gammas, 2, prepend=gammas[-1], append=gammas[0]) / step**2
            if stiffness.min() >= 0:
                return
            limit = (
                f"γ + γ″ may not be negative, and is {stiffness.min():.3g} where the normal is at "
                f"{np.degrees(_ANGLES[stiffness.argmin()]):.0f}°"
            )
        raise InputError(f"This flow is ill-posed. {limit}; beyond that, give an epsilon above 0.")


def cannot_travel(flow: Flow) -> bool:
    """Whether any steady motion is the mesh's error, which a small stiffness magnifies."""
    return isinstance(flow, Anisotropic) and "energy" in promised_invariants(flow)


def _normal_speed(lagged: Geometry, new: Geometry) -> Expr:
    return dot(new.x_t - lagged.added_velocity, lagged.normal)


@dataclass(frozen=True)
class AnisotropicDiffusion(Anisotropic, CurveDiffusion):
    """Normal speed (m μ_s)_s, for the mobility m. It keeps the area and descends the energy."""

    invariants: ClassVar[tuple[str, ...]] = ("area", "energy")

    @field()
    def multiplier(self, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
        flux = self.mobility(lagged) * lagged.d_ds(new.fields.mu)
        return _normal_speed(lagged, new) * phi + flux * lagged.d_ds(phi)


@dataclass(frozen=True)
class AnisotropicShortening(Anisotropic, CurveShortening):
    """Normal speed −m μ, for the mobility m."""

    invariants: ClassVar[tuple[str, ...]] = ("energy",)

    @field()
    def multiplier(self, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
        return (_normal_speed(lagged, new) + self.mobility(lagged) * new.fields.mu) * phi
