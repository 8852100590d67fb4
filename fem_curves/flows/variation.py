"""The first variation of ∫ e ds, for any density e of place, tangent, curvature and fields.

A displacement χ stretches ds by τ·χ_s, turns τ by Pχ_s, and changes κ by
Pχ_ss − 2 (τ·χ_s) κ − (κ·χ_s) τ, where P removes the part along τ. With χ_ss moved by parts,

    δE[χ] = ∫ ∂e/∂x · χ + F · χ_s ds.

The force F holds only first derivatives of e in τ, so a sharply faceted energy loses none of it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import ufl
from ufl import dot

from fem_curves.flows.base import Flow
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.geometry import Expr, Geometry, as_dict
from fem_curves.flows.interface import measure_weight, revolves
from fem_curves.flows.user_errors import shaped
from fem_curves.flows.variable_geometry import VariableGeometry


class Variation:
    """The first variation of ∫ `density` ds at the state `g` of `flow`.

    `density` is a function of a `Geometry`. On a surface of revolution, e is the density times the
    weight 2πr. A `tangent` or a `curvature` in `instead` replaces that of `g`.
    """

    def __init__(
        self, density: Callable[[Any], Expr], flow: Flow, g: Geometry, **instead: Expr
    ) -> None:
        self._g, self._point, self._fields = (
            g,
            VariableGeometry(g, **instead),
            declared_fields(flow),
        )
        self._revolves = revolves(flow)
        self.density = shaped(density(self._point), (), "it")
        self.e = measure_weight(flow, cast(Geometry, self._point)) * self.density
        self.reads = self.reads_of(self.e)

    def reads_of(self, part: Expr) -> set[str]:
        """The names of the quantities, such as "x" or "fields.c", that the expression reads."""
        return self._point.reads(part, lambda name: self._fields[name].initial is not None)

    def tested(self, chi: Expr, chi_s: Expr) -> Expr:
        """The integrand of δE[χ] per unit arclength."""
        g, point = self._g, self._point
        total = dot(self._gradient_in("x", point.x_centred), chi) + dot(self.force, chi_s)
        for name, c, e_c in self._field_derivatives:
            # A field's material moves only in the normal direction, so it stays behind when the
            # nodes slide along the curve.
            if self._fields[name].conserved:
                total -= c * self._d_ds(e_c) * dot(g.tangent, chi)
                # Moving away from the axis dilutes the field too.
                if self._revolves:
                    total -= c * e_c * self._normal_part(chi)[0] / g.x[0]
            else:
                total += e_c * g.d_ds(getattr(g.fields, name)) * dot(g.tangent, chi)
        return total

    @cached_property
    def force(self) -> Expr:
        """The force F with which the curve beyond a point pulls on the curve before it."""
        tau, kappa = self._point.tangent, self._point.curvature
        # Stretching dilutes a conserved field, which takes c ∂e/∂c from the tension.
        diluted = (
            c * e_c for name, c, e_c in self._field_derivatives if self._fields[name].conserved
        )
        force = (self.e - sum(diluted)) * tau + self._normal_part(self._gradient_in("tangent", tau))
        if "curvature" in self.reads:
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
        """The name, c and ∂e/∂c of each field that e reads."""
        fields = as_dict(self._point.fields).items()
        return [
            (name, c, ufl.diff(self.e, c)) for name, c in fields if f"fields.{name}" in self.reads
        ]

    def _gradient_in(self, name: str, vector: Expr) -> Expr:
        """The gradient of e with respect to `vector`, which is the quantity called `name`."""
        if name not in self.reads:
            return ufl.zero(len(vector))
        return ufl.as_vector([ufl.diff(self.e, entry) for entry in vector.ufl_operands])

    def _normal_part(self, vector: Expr) -> Expr:
        tau = self._point.tangent
        return vector - dot(vector, tau) * tau

    def _d_ds(self, f: Expr) -> Expr:
        """The derivative f_s, by the chain rule.

        Differentiating τ or κ within a cell would be wrong, so their derivatives come from y.
        """
        g, point = self._g, self._point
        tau, kappa, y_s = g.tangent, g.curvature, g.d_ds(g.y)
        kappa_s = y_s - (dot(y_s, tau) + dot(g.y, kappa)) * tau - dot(g.y, tau) * kappa
        slopes = [(c, g.d_ds(getattr(g.fields, name))) for name, c, _ in self._field_derivatives]
        slopes += zip(point.tangent.ufl_operands, kappa, strict=True)
        if "x" in self.reads:
            slopes += zip(point.x_centred.ufl_operands, tau, strict=True)
        if "curvature" in self.reads:
            slopes += zip(point.curvature.ufl_operands, kappa_s, strict=True)
        first, *others = (ufl.diff(f, variable) * slope for variable, slope in slopes)
        return sum(others, first)
