"""Flows that follow from an energy and a mobility.

The energy's variation sets the normal speed. A multiplier λ takes up its tangential part, so that
the tangential speed is free to spread the nodes, as the leading part of the paper's does.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, cast

import ufl
from ufl import dot

from fem_curves.flows.base import Flow
from fem_curves.flows.blame import shaped
from fem_curves.flows.fields import field
from fem_curves.flows.geometry import Expr, Geometry, Increment
from fem_curves.flows.variation import Variation


@dataclass(frozen=True)
class EnergyFlow(Flow):
    """What `GradientFlow` and `DiffusiveFlow` share."""

    _methods_of_the_law: ClassVar[tuple[str, ...]] = ("terms", "extra_velocity", "numpy_velocity")
    #: The one that users write, which is blamed for a mistake in the energy.
    _energy_method: ClassVar[str] = "energy"

    # Fields are in the order in which their names first appear, and run folders have μ first.
    mu = cast(Any, None)

    def mobility(self, g: Geometry) -> Expr:
        """A positive factor of the normal speed, which may read anything in `g`."""
        return 1.0

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        """Forces, tested by χ ds."""
        variation = self._energy_variation(lagged)
        energy = variation.tested(chi, lagged.d_ds(chi)) * lagged.speed
        if new._increment:
            energy += new._increment.changes_but_in_x(energy)
            energy += self._response_to_a_move(variation, lagged, new._increment, chi)
        multiplier = -new.fields.multiplier * dot(lagged.tangent, chi) * lagged.speed
        return {"energy": energy, "multiplier": multiplier}

    @field
    def multiplier(self, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
        """x_t·τ = m ((a + c |y|²) u − b u_ss), where u = y·τ is zero for evenly spread nodes.

        a, b and c make this keep up with the normal motion, in any units.
        """
        tau, y, scales = lagged.tangent, lagged.y, lagged._scales
        u, u_s = dot(new.y, tau), dot(lagged.d_ds(new.y), tau) + dot(new.y, lagged.curvature)
        spreading = (scales.a + scales.c * dot(y, y)) * u * phi + scales.b * u_s * lagged.d_ds(phi)
        return dot(new.x_t, tau) * phi - self._mobility(lagged) * spreading

    def _response_to_a_move(
        self, whole: Variation, g: Geometry, step: Increment, chi: Expr
    ) -> Expr:
        """How the semi-implicit scheme lets the force change with x.

        Newton's linearisation would overshoot at a corner. So only the part without curvature has
        it, and stiffness is added where that has too little. For length, the sum is Dziuk's term.
        """
        straight = self._energy_variation(g, curvature=ufl.zero(g.dimension))
        tau, move_s, chi_s = g.tangent, g.d_ds(step.x), g.d_ds(chi)
        stretch, turn = dot(move_s, tau) * dot(chi_s, tau), dot(move_s, chi_s)
        added = abs(dot(straight.force, tau)) * stretch + self._girth(g) * g._scales.give * (
            turn - stretch
        )
        added += 2 * abs(dot(whole.moment, g.curvature)) * turn
        return step.changes_in_x(straight.tested(chi, chi_s) * g.speed) + added * g.speed

    def _mobility(self, g: Geometry) -> Expr:
        """A subclass may have made it a number."""
        if callable(self.mobility):
            return shaped(self.mobility(g), (), "the mobility")
        return g.params._all().get("mobility", self.mobility)

    def _varied_energy(self, g: Geometry) -> Expr:
        return self.energy(g)

    def _energy_variation(self, g: Geometry, **instead: Expr) -> Variation:
        if not g._bends:  # Its parameters switch the curvature off, so that it need cost nothing.
            instead["curvature"] = ufl.zero(g.dimension)
        return Variation(self._varied_energy, self, g, **instead)

    def _velocity_terms(self, velocity: Expr, g: Geometry) -> Expr:
        return dot(velocity, g.tangent) * g._tests.multiplier * g.speed

    def _force_weight(self, g: Geometry) -> tuple[Expr, Expr]:
        return 1, 0


@dataclass(frozen=True)
class GradientFlow(EnergyFlow):
    """Normal velocity −m δE/δx, in any dimension. Write `energy`, and perhaps `mobility`."""

    order: ClassVar[int] = 2
    invariants: ClassVar[tuple[str, ...]] = ("energy",)

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        return super().terms(lagged, new, chi) | {"mass": self._drag_term(new.x_t, chi, lagged)}

    def _velocity_terms(self, velocity: Expr, g: Geometry) -> Expr:
        return super()._velocity_terms(velocity, g) + self._drag_term(velocity, g._tests.x, g)

    def _drag_term(self, velocity: Expr, chi: Expr, g: Geometry) -> Expr:
        across = dot(velocity, chi) - dot(velocity, g.tangent) * dot(g.tangent, chi)
        return across / self._mobility(g) * self._girth(g) * g.speed


@dataclass(frozen=True)
class PotentialFlow(EnergyFlow):
    """In the plane, the chemical potential μ = δE/δx · ν is a field. `mu` sets the normal speed."""

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        potential = -new.fields.mu * dot(lagged.normal, chi) * self._girth(lagged) * lagged.speed
        return EnergyFlow.terms(self, lagged, new, chi) | {"mu": potential}

    @field
    def mu(self, lagged: Geometry, new: Geometry, phi: Expr) -> Expr:
        return dot(new.x_t, lagged.normal) * phi + self._inward_speed(new.fields.mu, phi, lagged)

    def _inward_speed(self, mu: Expr, phi: Expr, g: Geometry) -> Expr:
        """Tested by φ."""
        return self._mobility(g) * mu * phi

    def _velocity_terms(self, velocity: Expr, g: Geometry) -> Expr:
        normal = dot(velocity, g.normal) * g._tests.mu * self._girth(g) * g.speed
        return EnergyFlow._velocity_terms(self, velocity, g) + normal


@dataclass(frozen=True)
class DiffusiveFlow(PotentialFlow):
    """Normal speed (m μ_s)_s, with μ = δE/δx · ν. It is for plane curves, and keeps their area."""

    invariants: ClassVar[tuple[str, ...]] = ("area", "energy")

    def _inward_speed(self, mu: Expr, phi: Expr, g: Geometry) -> Expr:
        return self._mobility(g) * g.d_ds(mu) * g.d_ds(phi)
