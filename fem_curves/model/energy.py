"""Flows that follow from an energy and a mobility, and the first variation of that energy.

The first variation of the energy sets the normal speed. A Lagrange multiplier λ takes up the
tangential part of the force. That leaves the tangential speed free, and it is chosen to spread the
nodes evenly, as the leading tangential term of the paper's flows does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, cast

import ufl
from ufl import dot
from ufl.algorithms import expand_derivatives

from fem_curves.errors import InputError, finite
from fem_curves.model.flow import Field, Flow, Initial, declared_fields, field, measure_weight
from fem_curves.model.geometry import Expr, Geometry, Increment, VariableGeometry, as_dict, shaped


class Variation:
    """The first variation of ∫ `density` ds at the state `g` of `flow`.

    `density` is a function of a `Geometry`. On a surface of revolution, e is the density times the
    weight 2πr. A `tangent` or a `curvature` in `instead` replaces that of `g`. `is_energy` says
    that the density is the flow's own, whose derivative in a gradient field is itself a field.

    A displacement χ stretches ds by τ·χ_s, turns τ by Pχ_s, and changes κ by Pχ_ss − 2 (τ·χ_s) κ −
    (κ·χ_s) τ, where P removes the part along τ. With χ_ss moved by parts,

        δE[χ] = ∫ ∂e/∂x · χ + F · χ_s ds.

    The force F holds only first derivatives of e in τ, so a sharply faceted energy loses none of
    it.

    If e also depends on a field c and its slope c_s, let p = ∂e/∂c_s and w = ∂e/∂c − p_s.
    Stretching flattens the slope, and dilutes a conserved field, so the tension is e − c_s p − c w.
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
        self._measure, self._is_energy = flow._fc_measure, is_energy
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


# --------------------------------------------------------------------------------------------------
# The flows.


@dataclass(frozen=True)
class EnergyFlow(Flow):
    """The base class of `GradientFlow` and `DiffusiveFlow`: forces, and the tangential motion."""

    # Fields are stored in the order in which their names first appear, and run folders have μ
    # first. This line reserves its place.
    mu = cast(Any, None)

    _fc_law: ClassVar[tuple[str, ...]] = ("terms", "extra_velocity", "numpy_velocity")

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
        mobility, diffusivity = self._fc_kinetics(lagged)
        higher = scales.c * dot(y, y) * u * phi + scales.b * u_s * lagged.d_ds(phi)
        spreading = (
            mobility * scales.a * u * phi
            + (diffusivity if self._fc_diffuses() else mobility) * higher
        )
        resistance = dot(new.x_t, tau) * phi
        if lagged.context.elapsed is not None:
            deformation = dot(lagged.d_ds(new.x_t), lagged.d_ds(phi) * tau + phi * lagged.curvature)
            resistance += scales.anchoring * lagged.context.elapsed * deformation
        return resistance - spreading

    def _fc_kinetics(self, g: Geometry) -> tuple[Expr, Expr]:
        """The factors m and D in the normal speed (D μ_s)_s − m μ."""
        return (0, mobility_of(self, g)) if self._fc_diffuses() else (mobility_of(self, g), 0)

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

    def _fc_diffuses(self) -> bool:
        return True

    def _inward_speed(self, mu: Expr, phi: Expr, g: Geometry) -> Expr:
        return mobility_of(self, g) * g.d_ds(mu) * g.d_ds(phi)


def mobility_of(flow: EnergyFlow, g: Geometry) -> Expr:
    """The flow's mobility, whether a subclass has written it as a method or as a number."""
    if callable(flow.mobility):
        return shaped(flow.mobility(g), (), "the mobility")
    return as_dict(g.params).get("mobility", flow.mobility)


def energy_variation(flow: EnergyFlow, g: Geometry, **replaced: Expr) -> Variation:
    """The first variation of the flow's energy at the state `g`.

    A `tangent` or a `curvature` in `replaced` takes the place of that of `g`.
    """
    if not g.context.bends:  # The parameters may switch off a bending term. It then costs nothing.
        replaced["curvature"] = ufl.zero(g.dimension)
    return Variation(flow._fc_energy, flow, g, is_energy=True, **replaced)


# --------------------------------------------------------------------------------------------------
# Fields that descend the same energy as the curve.

type Mobility = float | Callable[[Geometry], Expr]


def gradient_field(initial: Initial, mobility: Mobility = 1, conserved: bool = True) -> Any:
    """Declares a field whose equation is derived from the flow's energy.

    Assign the result in the body of a flow from an energy, as in `c = fc.gradient_field(0.5)`. The
    energy may then read `g.fields.c` and `g.d_ds(g.fields.c)`. The chemical potential is a further
    field, `mu_c`. Nothing flows through the ends of an open curve.

    For the energy ∫ e(c, c_s) ds, that potential is μ = ∂e/∂c − (∂e/∂c_s)_s. The field's material
    derivative is (m μ_s)_s if it is conserved, and −m μ otherwise.

    Args:
        initial: A number, a function of `g`, or a value for each node of the curve.
        mobility: A positive number, or a function of `g` such as `lambda g: g.params.m`.
        conserved: True gives the Cahn–Hilliard equation for an amount per length, or per area on a
            surface. False gives the Allen–Cahn equation.

    Raises:
        InputError: If there is no initial value, or the mobility is negative.

    Example:
        Two phases separate on a circle, and the energy falls.

        >>> import fem_curves as fc
        >>> class TwoPhases(fc.DiffusiveFlow):
        ...     c = fc.gradient_field(initial=lambda g: 0.1 * g.x[0])
        ...
        ...     def energy(self, g):
        ...         return 20 + 0.1 * g.d_ds(g.fields.c) ** 2 + (1 - g.fields.c**2) ** 2
        >>> result = fc.evolve(fc.shapes.circle(nodes=128), TwoPhases(), t_end=5)
        >>> print(f"{result.fields['c'][-1].max():.1f}")
        1.0
    """
    if initial is None:
        raise InputError("A gradient field evolves, and so needs an initial value.")
    if not callable(mobility) and finite("mobility", mobility) < 0:
        raise InputError(f"The mobility of a field cannot be negative, and is {mobility:g}.")
    return _Declaration(initial, mobility, conserved)


class _Declaration:
    """Replaces itself by the field and its potential, once Python tells it the field's name."""

    def __init__(self, initial: Initial, mobility: Mobility, conserved: bool) -> None:
        self._initial, self._mobility, self._conserved = initial, mobility, conserved

    def __set_name__(self, owner: type, name: str) -> None:
        potential = f"mu_{name}"
        if potential in vars(owner):
            raise InputError(f"{owner.__name__}.{potential} is the name of {name}'s potential.")
        descent = partial(self._descent, potential)
        setattr(owner, name, Field(descent, self._initial, self._conserved, potential=potential))
        setattr(owner, potential, Field(partial(_definition_of_potential, name), None, False))

    def _descent(self, potential: str, flow: Any, g: Geometry, new: Geometry, phi: Expr) -> Expr:
        mobility = self._mobility(g) if callable(self._mobility) else self._mobility
        mu = getattr(new.fields, potential)
        tested = g.d_ds(mu) * g.d_ds(phi) if self._conserved else mu * phi
        return -shaped(mobility, (), "the mobility") * tested


def _definition_of_potential(name: str, flow: Any, g: Geometry, new: Geometry, phi: Expr) -> Expr:
    if not isinstance(flow, EnergyFlow):
        raise InputError(
            "a gradient field needs a flow whose curve feels the same energy. Subclass "
            "fc.GradientFlow or fc.DiffusiveFlow."
        )
    variation = energy_variation(flow, g).in_field(name, phi, g.d_ds(phi))
    if new.context.increment:
        variation += new.context.increment.changes_but_in_x(variation)
    return getattr(new.fields, f"mu_{name}") * phi - variation
