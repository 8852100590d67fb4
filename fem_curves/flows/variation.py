"""The first variation of ∫ e ds, for any density e of place, tangent, curvature and fields.

A displacement χ stretches ds by τ·χ_s, turns τ by Pχ_s, and changes κ by
Pχ_ss − 2 (τ·χ_s) κ − (κ·χ_s) τ, where P removes the part along τ. With χ_ss moved by parts,

    δE[χ] = ∫ ∂e/∂x · χ + F · χ_s ds.

The force F holds only first derivatives of e in τ, so a sharply faceted energy loses none of it.

If e also depends on a field c and its slope c_s, let p = ∂e/∂c_s and w = ∂e/∂c − p_s. Stretching
flattens the slope, and dilutes a conserved field, so the tension is e − c_s p − c w.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import ufl
from ufl import dot
from ufl.algorithms import expand_derivatives

from fem_curves.errors import InputError
from fem_curves.flows.base import Flow
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.geometry import Expr, Geometry, as_dict
from fem_curves.flows.interface import measure_of, measure_weight
from fem_curves.flows.user_errors import shaped
from fem_curves.flows.variable_geometry import VariableGeometry


class Variation:
    """The first variation of ∫ `density` ds at the state `g` of `flow`.

    `density` is a function of a `Geometry`. On a surface of revolution, e is the density times the
    weight 2πr. A `tangent` or a `curvature` in `instead` replaces that of `g`. `is_energy` says
    that the density is the flow's own, whose derivative in a gradient field is itself a field.
    """

    def __init__(
        self,
        density: Callable[[Any], Expr],
        flow: Flow,
        g: Geometry,
        is_energy: bool = False,
        **instead: Expr,
    ) -> None:
        self._g, self._point, self._fields = (
            g,
            VariableGeometry(g, **instead),
            declared_fields(flow),
        )
        self._measure, self._is_energy = measure_of(flow), is_energy
        self.density = shaped(density(self._point), (), "it")
        self._weight = measure_weight(flow, cast(Geometry, self._point))
        self.e = self._weight * self.density
        self.reads = self.reads_of(self.e)

    def reads_of(self, part: Expr) -> set[str]:
        """The names of the quantities, such as "x" or "fields.c", that the expression reads."""
        return self._point.reads(part, lambda name: self._fields[name].initial is not None)

    def tested(self, chi: Expr, chi_s: Expr) -> Expr:
        """The integrand of δE[χ] per unit arclength."""
        g, point = self._g, self._point
        total = dot(self._gradient_in("x", point.x_centred), chi) + dot(self.force, chi_s)
        for name, c, w in self._field_derivatives:
            # A field's material moves only in the normal direction, so it stays behind when the
            # nodes slide along the curve.
            if not self._fields[name].conserved:
                total += w * g.d_ds(getattr(g.fields, name)) * dot(g.tangent, chi)
                continue
            mu = self._potential(name)
            w_s = (
                self._d_ds(w)
                if mu is None
                else self._d_ds(self._weight) * mu + self._weight * g.d_ds(mu)
            )
            total -= c * w_s * dot(g.tangent, chi)
            # Moving away from the axis dilutes the field too.
            total -= c * w * self._measure.dilation(self._normal_part(chi), g.x)
            if mu is None and name in self._slope_derivatives:
                total += self._slope_derivatives[name] * self._slope_of_dilution(c, chi, chi_s)
        return total

    def in_field(self, name: str, phi: Expr, phi_s: Expr) -> Expr:
        """The integrand of δE[φ] for a change φ of a field, without the weight 2πr."""
        if f"fields.{name}" not in self.reads:
            raise InputError(f"the energy does not read g.fields.{name}.")
        total = ufl.diff(self.density, getattr(self._point.fields, name)) * phi
        if name in self._slope_derivatives:
            total += ufl.diff(self.density, self._point.slopes[name]) * phi_s
        return total

    def _couples_slope_and_curvature(self) -> bool:
        """Whether the moment depends on a field's slope. The force would then need c_ss."""
        return "curvature" in self.reads and any(
            not isinstance(expand_derivatives(ufl.diff(p, entry)), ufl.classes.Zero)
            for p in self._slope_derivatives.values()
            for entry in self._point.curvature.ufl_operands
        )

    @cached_property
    def force(self) -> Expr:
        """The force F with which the curve beyond a point pulls on the curve before it."""
        tau, kappa = self._point.tangent, self._point.curvature
        relief = [c * w for name, c, w in self._field_derivatives if self._fields[name].conserved]
        relief += [self._point.slopes[name] * p for name, p in self._slope_derivatives.items()]
        force = (self.e - sum(relief)) * tau + self._normal_part(self._gradient_in("tangent", tau))
        if "curvature" in self.reads:
            if self._couples_slope_and_curvature():
                raise InputError(
                    "it multiplies the curvature by the derivative of a field, which continuous "
                    "elements cannot vary. Keep the two in separate terms of the energy."
                )
            e_kappa = self._gradient_in("curvature", kappa)
            force -= 2 * dot(e_kappa, kappa) * tau + dot(e_kappa, tau) * kappa
            force -= self._d_ds(self.moment)
        return force

    @cached_property
    def moment(self) -> Expr:
        """The bending moment P ∂e/∂κ, which is zero at an end that is free to turn."""
        return self._normal_part(self._gradient_in("curvature", self._point.curvature))

    @cached_property
    def _field_derivatives(self) -> list[tuple[str, Expr, Expr]]:
        """The name, c and w of each field that e reads.

        Without a potential, w lacks −p_s. `tested` adds the normal force of that part, and its
        tangential force is left to the multiplier that fixes the tangential motion.
        """
        return [
            (name, c, ufl.diff(self.e, c) if mu is None else self._weight * mu)
            for name, c in as_dict(self._point.fields).items()
            if f"fields.{name}" in self.reads
            for mu in [self._potential(name)]
        ]

    @cached_property
    def _slope_derivatives(self) -> dict[str, Expr]:
        """p for each field whose slope e reads, by name."""
        slopes = self._point.slopes.items()
        return {
            name: ufl.diff(self.e, c_s) for name, c_s in slopes if f"slopes.{name}" in self.reads
        }

    def _potential(self, name: str) -> Expr | None:
        """The field that holds w without the weight, if there is one and ∂e/∂c will not do."""
        potential = self._fields[name].potential
        is_needed = self._is_energy and name in self._slope_derivatives
        return getattr(self._g.fields, potential) if potential and is_needed else None

    def _slope_of_dilution(self, c: Expr, chi: Expr, chi_s: Expr) -> Expr:
        """(c h·χ)_s, where c h·χ is the change of a conserved field by the normal part of χ."""
        point = self._point
        # An energy without bending has zero in the place of the curvature.
        axes = ufl.Identity(len(point.x))
        dilations = [self._measure.dilation(axes[k, :], point.x) for k in range(len(point.x))]
        h = point.true_curvature - self._normal_part(ufl.as_vector(dilations))
        return dot(self._d_ds(c * h, all_variables=True), chi) + dot(c * h, chi_s)

    def _gradient_in(self, name: str, vector: Expr) -> Expr:
        """The gradient of e with respect to `vector`, which is the quantity called `name`."""
        if name not in self.reads:
            return ufl.zero(len(vector))
        return ufl.as_vector([ufl.diff(self.e, entry) for entry in vector.ufl_operands])

    def _normal_part(self, vector: Expr) -> Expr:
        tau = self._point.tangent
        return vector - dot(vector, tau) * tau

    def _d_ds(self, f: Expr, all_variables: bool = False) -> Expr:
        """The derivative f_s, by the chain rule.

        Differentiating τ or κ within a cell would be wrong, so their derivatives come from y.
        Unless `all_variables` is set, `f` may read only what e reads.
        """
        g, point, f = self._g, self._point, ufl.as_ufl(f)
        tau, kappa, y_s = g.tangent, g.curvature, g.d_ds(g.y)
        kappa_s = y_s - (dot(y_s, tau) + dot(g.y, kappa)) * tau - dot(g.y, tau) * kappa
        slopes = [(c, g.d_ds(getattr(g.fields, name))) for name, c, _ in self._field_derivatives]
        slopes += zip(point.tangent.ufl_operands, kappa, strict=True)
        if "x" in self.reads or all_variables:
            slopes += zip(point.x_centred.ufl_operands, tau, strict=True)
        if "curvature" in self.reads or all_variables:
            slopes += zip(point.true_curvature.ufl_operands, kappa_s, strict=True)
        first, *others = (ufl.diff(f, variable) * slope for variable, slope in slopes)
        return sum(others, first)
