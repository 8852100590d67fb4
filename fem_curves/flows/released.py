"""Keeps subclasses working that were written when the anisotropic flows had their own equations.

Then the method `mu` defined μ, and `multiplier` was the law of the normal speed. A subclass that
overrides either still means that by it, wherever those equations now stand.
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
    """`phi` is the normal part of the test function for x."""
    energy = EnergyFlow.terms(flow, lagged, new, lagged.context.tests.x)["energy"]
    return energy / lagged.speed - new.fields.mu * phi


def _normal_law(flow: Any, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
    return flow.multiplier(lagged, new, phi)


@dataclass(frozen=True)
class ReleasedAnisotropy(PotentialFlow):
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
        """γ + γ″, for diagnostics. The law no longer needs it."""
        turn, tau = ufl.variable(ufl.as_ufl(0.0)), g.tangent
        turned = (1 - turn**2 / 2) * tau + turn * ufl.as_vector(
            [-tau[1], tau[0]]
        )  # To second order.
        gamma = ufl.as_ufl(self.gamma(VariableGeometry(g, tangent=turned)))
        return gamma + ufl.diff(ufl.diff(gamma, turn), turn)


@methods_of_the_law.register
def _(flow: ReleasedAnisotropy) -> tuple[str, ...]:
    return "terms", "extra_velocity", "numpy_velocity", "energy", "mu", "multiplier"
