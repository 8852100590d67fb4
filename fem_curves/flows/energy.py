"""Flows that follow from an energy and a mobility.

The first variation of the energy sets the normal speed. A Lagrange multiplier λ takes up the
tangential part of the force. That leaves the tangential speed free, and it is chosen to spread the
nodes evenly, as the leading tangential term of the paper's flows does.
"""

from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any, ClassVar, cast

import ufl
from ufl import dot

from fem_curves.flows.base import Flow
from fem_curves.flows.fields import field
from fem_curves.flows.geometry import Expr, Geometry, Increment, as_dict
from fem_curves.flows.interface import (
    diffuses,
    measure_weight,
    methods_of_the_law,
    varied_energy,
)
from fem_curves.flows.user_errors import shaped
from fem_curves.flows.variation import Variation


@dataclass(frozen=True)
class EnergyFlow(Flow):
    """The base class of `GradientFlow` and `DiffusiveFlow`: forces, and the tangential motion."""

    # Fields are stored in the order in which their names first appear, and run folders have μ
    # first. This line reserves its place.
    mu = cast(Any, None)

    def mobility(self, g: Geometry) -> Expr:
        """A positive factor of the normal speed, which may read anything in `g`."""
        return 1.0

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        """The balance of forces per unit arclength, tested by χ."""
        variation = energy_variation(self, lagged)
        energy = variation.tested(chi, lagged.d_ds(chi)) * lagged.speed
        if new.context.increment:
            energy += new.context.increment.changes_but_in_x(energy)
            energy += self._response_to_a_move(variation, lagged, new.context.increment, chi)
        multiplier = -new.fields.multiplier * dot(lagged.tangent, chi) * lagged.speed
        return {"energy": energy, "multiplier": multiplier}

    @field
    def multiplier(self, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
        """The law for the tangential speed, which determines the multiplier λ.

        It is x_t·τ = m a u + D (c |y|² u − b u_ss), where u = y·τ is zero for evenly spread nodes,
        and m and D are the flow's `kinetics`. With bending, m takes the place of D.
        The coefficients a, b and c, from `EnergyScales`, let the nodes keep up with the normal
        motion in any units.

        Evenly spread nodes would stream through a crystal's corners, which costs many steps and
        meshes. So on an adaptive mesh the left side gains the variation of ½ L² ∫ |x_ts|² ds, which
        is least if the nodes travel with the corners. See `with_anchored_nodes` for the length L.
        """
        tau, y, scales = lagged.tangent, lagged.y, lagged.context.scales
        u, u_s = dot(new.y, tau), dot(lagged.d_ds(new.y), tau) + dot(new.y, lagged.curvature)
        mobility, diffusivity = kinetics(self, lagged)
        higher = scales.c * dot(y, y) * u * phi + scales.b * u_s * lagged.d_ds(phi)
        spreading = (
            mobility * scales.a * u * phi + (diffusivity if diffuses(self) else mobility) * higher
        )
        resistance = dot(new.x_t, tau) * phi
        if lagged.context.elapsed is not None:
            deformation = dot(lagged.d_ds(new.x_t), lagged.d_ds(phi) * tau + phi * lagged.curvature)
            resistance += scales.anchoring * lagged.context.elapsed * deformation
        return resistance - spreading

    def _response_to_a_move(
        self, whole: Variation, g: Geometry, step: Increment, chi: Expr
    ) -> Expr:
        """The implicit part of the force in a semi-implicit step: how it changes as x moves.

        Newton's linearisation of the whole force would overshoot at a corner. So only the part of
        the energy without curvature is linearised, and stiffness is added where that part has too
        little. If the energy is the length, the sum is the implicit term of Dziuk's scheme.
        """
        straight = energy_variation(self, g, curvature=ufl.zero(g.dimension))
        tau, move_s, chi_s = g.tangent, g.d_ds(step.x), g.d_ds(chi)
        stretch, turn = dot(move_s, tau) * dot(chi_s, tau), dot(move_s, chi_s)
        scales = g.context.scales
        added = scales.stretching * abs(dot(straight.force, tau)) * stretch
        added += measure_weight(self, g) * scales.stiffness_deficit * (turn - stretch)
        added += 2 * abs(dot(whole.moment, g.curvature)) * turn
        return step.changes_in_x(straight.tested(chi, chi_s) * g.speed) + added * g.speed


@dataclass(frozen=True)
class GradientFlow(EnergyFlow):
    """The L² gradient flow of an energy E, with the normal velocity −m δE/δx, in any dimension.

    Subclass it, and write the method `energy`, and perhaps `mobility` for m.
    """

    order: ClassVar[int] = 2
    invariants: ClassVar[tuple[str, ...]] = ("energy",)

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        tau = lagged.tangent
        normal_part = dot(new.x_t, chi) - dot(new.x_t, tau) * dot(tau, chi)
        mass = normal_part / mobility_of(self, lagged) * measure_weight(self, lagged) * lagged.speed
        return super().terms(lagged, new, chi) | {"mass": mass}


@dataclass(frozen=True)
class PotentialFlow(EnergyFlow):
    """A plane flow that has the chemical potential μ = δE/δx · ν as a field.

    The equation for x defines μ, and the equation of the field `mu` is the law for the normal
    speed.
    """

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        potential = (
            -new.fields.mu * dot(lagged.normal, chi) * measure_weight(self, lagged) * lagged.speed
        )
        return EnergyFlow.terms(self, lagged, new, chi) | {"mu": potential}

    @field
    def mu(self, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
        return dot(new.x_t, lagged.normal) * phi + self._inward_speed(new.fields.mu, phi, lagged)

    def _inward_speed(self, mu: Expr, phi: Expr, g: Geometry) -> Expr:
        """The inward normal speed that the potential `mu` causes, tested by φ."""
        return mobility_of(self, g) * mu * phi


@dataclass(frozen=True)
class DiffusiveFlow(PotentialFlow):
    """Surface diffusion for an energy E: the normal speed is (m μ_s)_s, with μ = δE/δx · ν.

    Subclass it, and write the method `energy`, and perhaps `mobility` for m. The flow is for plane
    curves, and keeps their area.
    """

    invariants: ClassVar[tuple[str, ...]] = ("area", "energy")

    def _inward_speed(self, mu: Expr, phi: Expr, g: Geometry) -> Expr:
        return mobility_of(self, g) * g.d_ds(mu) * g.d_ds(phi)


def mobility_of(flow: EnergyFlow, g: Geometry) -> Expr:
    """The flow's mobility, whether a subclass has written it as a method or as a number."""
    if callable(flow.mobility):
        return shaped(flow.mobility(g), (), "the mobility")
    return as_dict(g.params).get("mobility", flow.mobility)


@singledispatch
def kinetics(flow: EnergyFlow, g: Geometry) -> tuple[Expr, Expr]:
    """The factors m and D in the normal speed (D μ_s)_s − m μ."""
    return (0, mobility_of(flow, g)) if diffuses(flow) else (mobility_of(flow, g), 0)


diffuses.register(DiffusiveFlow, lambda _: True)


def energy_variation(flow: EnergyFlow, g: Geometry, **replaced: Expr) -> Variation:
    """The first variation of the flow's energy at the state `g`.

    A `tangent` or a `curvature` in `replaced` takes the place of that of `g`.
    """
    if not g.context.bends:  # The parameters may switch off a bending term. It then costs nothing.
        replaced["curvature"] = ufl.zero(g.dimension)
    return Variation(partial(varied_energy, flow), flow, g, is_energy=True, **replaced)


@methods_of_the_law.register
def _(flow: EnergyFlow) -> tuple[str, ...]:
    return "terms", "extra_velocity", "numpy_velocity"
