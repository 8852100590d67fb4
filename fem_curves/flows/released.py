"""Keeps subclasses of the anisotropic flows working that override `mu` or `multiplier`.

In those flows' public interface, the method `mu` is the equation that defines the chemical
potential μ, and `multiplier` is the law for the normal speed. `EnergyFlow` arranges the same
equations differently: μ is defined by the equation for x, and the field `mu` holds the law for the
normal speed. This module puts each overridden method in the place where its equation stands.
"""

from dataclasses import dataclass, replace
from typing import Any

import ufl

from fem_curves.flows.energy import EnergyFlow, PotentialFlow
from fem_curves.flows.fields import Field
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.interface import methods_of_the_law
from fem_curves.flows.variable_geometry import VariableGeometry


def _definition_of_mu(flow: Any, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
    """The equation that defines μ. `phi` is the normal part of the test function for x."""
    energy = EnergyFlow.terms(flow, lagged, new, lagged.context.tests.x)["energy"]
    return energy / lagged.speed - new.fields.mu * phi


def _normal_law(flow: Any, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
    return flow.multiplier(lagged, new, phi)


@dataclass(frozen=True)
class ReleasedAnisotropy(PotentialFlow):
    """A flow whose methods `mu` and `multiplier` have the meanings described above."""

    mu = Field(_normal_law, None, False, method=_definition_of_mu)
    multiplier = replace(EnergyFlow.multiplier, method=PotentialFlow.mu.equation)

    def __init_subclass__(cls) -> None:
        for name in ("mu", "multiplier"):
            if isinstance(own := vars(cls).get(name), Field):
                setattr(cls, name, replace(vars(ReleasedAnisotropy)[name], method=own.equation))

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        terms = super().terms(lagged, new, chi)
        if type(self).mu is not ReleasedAnisotropy.mu:
            terms["energy"] = self.mu(lagged, new, ufl.dot(chi, lagged.normal)) * lagged.speed
            del terms["mu"]
        return terms

    def stiffness(self: Any, g: Geometry) -> Expr:
        """The surface stiffness γ + γ″, for use in diagnostics."""
        turn, tau = ufl.variable(ufl.as_ufl(0.0)), g.tangent
        turned = (1 - turn**2 / 2) * tau + turn * ufl.as_vector(
            [-tau[1], tau[0]]
        )  # To second order.
        gamma = ufl.as_ufl(self.gamma(VariableGeometry(g, tangent=turned)))
        return gamma + ufl.diff(ufl.diff(gamma, turn), turn)


@methods_of_the_law.register
def _(flow: ReleasedAnisotropy) -> tuple[str, ...]:
    return "terms", "extra_velocity", "numpy_velocity", "energy", "mu", "multiplier"
