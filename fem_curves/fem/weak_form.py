"""Puts a flow's weak form together in UFL.

The form is a function of two states of the curve, each a `Geometry`: a lagged state and a new one.
With the previous step as the lagged state it is the paper's linear scheme, (5.1) or (5.4). With the
same state as both it is the semidiscrete system (3.4), which BDF integrates.

The flow supplies the equation for x and those of its own fields. This module adds the equation for
y, the forces of constraints, and the conversion from the solver's units to the user's.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import dolfinx
import ufl
from ufl.algorithms import extract_coefficients
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.assembly.space import Space, shared_space
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError
from fem_curves.fem import constants as place
from fem_curves.fem.constants import Constants
from fem_curves.fem.derivatives import with_true_derivatives
from fem_curves.fem.law_of_motion import LawOfMotion
from fem_curves.fem.user_terms import (
    check_forms,
    checked_constraints,
    checked_field_equations,
    checked_first_values,
    checked_terms,
    checked_velocity,
    constraint_variation,
)
from fem_curves.flows.base import Constraint, ConstraintWithGradient, Flow
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.geometry import (
    Expr,
    FormContext,
    Geometry,
    Increment,
    Parameter,
    Parameters,
    with_context,
)
from fem_curves.flows.interface import has_numpy_velocity, measure_weight
from fem_curves.flows.properties import EnergyScales
from fem_curves.flows.region_constraints import RegionConstraint
from fem_curves.flows.terms import definition_of_y
from fem_curves.flows.user_errors import error_context
from fem_curves.limits import MAX_CONSTRAINTS


class WeakForm:
    """The UFL of one flow on one mesh.

    The unknowns are in the solver's units, but every `Geometry` that the flow sees is in the
    user's.

    Attributes:
        space: The mixed function space, with the Functions that the forms read.
        constant: The Constant that holds all times, scales and parameters: see `constants.py`.
    """

    #: Whether the residual already balances the forces on the ends, as a manufactured one does.
    includes_end_forces = False

    def __init__(
        self, mesh: Mesh, flow: Flow, constants: Constants, space: Space | None = None
    ) -> None:
        self.flow, self.space = flow, space or shared_space(mesh)
        self.constant = dolfinx.fem.Constant(self.space.domain, constants.values)
        self.properties, self._fields = constants.properties, mesh.extras
        self._multipliers = constants.multipliers
        self._params = Parameters(
            {
                name: self._vector(at) if isinstance(at, range) else Parameter.of(self.constant, at)
                for name, at in constants.parameters.items()
            }
        )

    @cached_property
    def chi(self) -> Expr:
        """The test function of the equation for x, scaled so that its residual is near 1."""
        return self.constant[place.ROW_SCALE] * self.space.field(
            ufl.TestFunction(self.space.V), "x"
        )

    @cached_property
    def eta(self) -> Expr:
        """The test function of the equation for y, scaled so that its residual is near 1."""
        return self.constant[place.PER_LENGTH] * self.space.field(
            ufl.TestFunction(self.space.V), "y"
        )

    @cached_property
    def tests(self) -> Parameters:
        """The test functions by name: `x` for `chi`, and one for each of the flow's fields."""
        test = ufl.TestFunction(self.space.V)
        of_fields = {name: self.space.field(test, name)[0] for name in self._fields}
        return Parameters({"x": self.chi} | of_fields)

    @cached_property
    def state(self) -> Geometry:
        """The state that the unknowns describe."""
        return self.geometry(self.space.unknowns)

    def geometry(self, unknowns: Expr, time: int = place.T_LAGGED) -> Geometry:
        """The state with these scaled `unknowns`. `time` is the Constant's index for its time."""
        dimension = self.space.mesh.dimension
        context = FormContext(
            origin=self._vector(range(place.ORIGIN, place.ORIGIN + dimension)),
            orientation=self.constant[place.ORIENTATION],
            tests=self.tests,
            bends=self.properties.bends,
            scales=EnergyScales(*(self.constant[k] for k in place.SCALES)),
            elapsed=self.constant[place.ELAPSED] if self.properties.scales.anchoring else None,
            concentrations=self.properties.concentrations,
            content_constraints=self.properties.content_constraints,
            degree=self.space.mesh.degree,
        )
        return Geometry(
            x_centred=self.constant[place.LENGTH] * self.space.field(unknowns, "x"),
            y=self.constant[place.PER_LENGTH] * self.space.field(unknowns, "y"),
            t=self.constant[time],
            rho=ufl.SpatialCoordinate(self.space.domain)[0],
            params=self._params,
            mesh=self.space.domain,
            context=context,
            fields=Parameters(
                {name: self.space.field(unknowns, name)[0] for name in self._fields}, "fields"
            ),
        )

    def moving(self, state: Geometry, change: Expr, factor: Expr = 1) -> Geometry:
        """A copy of `state` that has x_t and the fields' rates, and so can serve as a new state.

        The rate of the scaled unknowns is `factor` × `change`.
        """
        space, per_time = self.space, self.constant[place.SPEED] * self.constant[place.PER_LENGTH]
        rates = {name: per_time * factor * space.field(change, name)[0] for name in self._fields}
        velocity = self.constant[place.SPEED] * (factor * space.field(change, "x"))
        field_rates, dt = Parameters(rates, "fields"), self.constant[place.DT]
        return with_context(state, velocity=velocity, field_rates=field_rates, dt=dt)

    def semidiscrete_state(self) -> Geometry:
        """The new state of the semidiscrete system: `state`, with x_t taken from `space.rate`."""
        return self.moving(self.state, self.space.rate)

    def stepped_state(self) -> Geometry:
        """The new state of the semi-implicit scheme: `state` plus the increment in `space.rate`.

        Its x_t is the difference quotient.
        """
        old, increment = self.space.unknowns, self.space.rate
        step = Increment(old, increment, self.geometry(increment).x_centred)
        new = with_context(self.geometry(old + increment, place.T_NEW), increment=step)
        return self.moving(new, increment, self.constant[place.SHIFT])

    def first_values(self) -> dict[str, Expr]:
        """The initial value of each evolving field, by name."""
        return checked_first_values(self.flow, self.state)

    def as_lagged(self, state: Geometry) -> Geometry:
        """A copy of `state` with what only a lagged state has: `previous` and `added_velocity`."""
        previous = state.context.previous or self.geometry(self.space.previous, place.T_PREVIOUS)
        lagged = with_context(state, previous=previous)
        from_numpy = (
            self.space.field(self.space.given, "x") if has_numpy_velocity(self.flow) else None
        )
        return replace(lagged, added_velocity=checked_velocity(self.flow, lagged, from_numpy))

    def own_terms(self, lagged: Geometry, new: Geometry) -> dict[str, Any]:
        """The flow's terms of the equation for x, each as a form, with no velocity added."""
        forms = {}
        for name, term in checked_terms(self.flow, lagged, new, self.chi).items():
            with error_context(f"The term {name!r} of {type(self.flow).__name__}"):
                forms[name] = term if isinstance(term, ufl.Form) else term * self.space.dx
        return forms

    def _own_forms(self, lagged: Geometry, new: Geometry) -> dict[str, Any]:
        """The forms of `own_terms`, and those of the fields' equations."""
        terms = self.own_terms(lagged, new)
        return terms | checked_field_equations(self.flow, lagged, new, self.space.dx)

    @cached_property
    def law(self) -> LawOfMotion:
        lagged, algebraic = self.as_lagged(self.state), self.space.mesh.algebraic
        return LawOfMotion(self._own_forms, lagged, self.semidiscrete_state(), algebraic)

    @cached_property
    def step_data(self) -> set[str]:
        """Which of "dt" and "previous" the flow reads. With either, it is a discrete scheme."""
        lagged = self.as_lagged(self.state)
        forms = self._own_forms(lagged, self.semidiscrete_state()).values()
        parts = [lagged.added_velocity, *(k.integrand() for f in forms for k in f.integrals())]
        nodes = {node for part in parts for node in unique_post_traversal(part)}
        names = {self.constant[place.DT]: "dt", self.constant[place.T_PREVIOUS]: "previous"}
        return {
            name for k, name in (names | {self.space.previous: "previous"}).items() if k in nodes
        }

    def terms_as_written(self, lagged: Geometry, new: Geometry) -> dict[str, Any]:
        """The flow's own terms and its fields' equations, each as a form.

        A velocity v is added to the motion by putting x_t − v in the place of x_t in the law.
        """
        lagged = self.as_lagged(lagged)
        forms, added = self._own_forms(lagged, new), lagged.added_velocity
        if isinstance(added, ufl.classes.Zero):
            return forms
        if self.step_data and self.law.with_velocity == self.law.without_added_velocity:
            raise InputError(
                f"{type(self.flow).__name__} reads new.dt or lagged.previous, so the package "
                "cannot tell how its scheme would take an added velocity. Subtract "
                "lagged.added_velocity from the velocity in its term with new.x_t, or write the "
                "velocity into its terms."
            )
        relative = self._own_forms(lagged, with_context(new, velocity=new.x_t - added))
        return forms | {name: relative[name] for name in self.law.without_added_velocity}

    def terms(self, lagged: Geometry, new: Geometry) -> dict[str, Any]:
        """The forms of `terms_as_written`, with higher derivatives replaced or refused."""
        forms = self.terms_as_written(lagged, new)
        increment = self.space.rate in extract_coefficients(new.y)
        # A flow with facet integrals is taken to handle the jumps between cells itself, and so may
        # use higher derivatives within cells.
        jumps = any(form.integrals_by_type("interior_facet") for form in forms.values())
        with error_context(f"The term 'extra_velocity' of {type(self.flow).__name__}"):
            added = ufl.dot(self.as_lagged(lagged).added_velocity, self.chi) * self.space.dx
            with_true_derivatives(added, self.space, increment, jumps)
        for name, form in forms.items():
            with error_context(f"The term {name!r} of {type(self.flow).__name__}"):
                forms[name] = with_true_derivatives(form, self.space, increment, jumps)
        return forms

    def check_terms(self, new: Geometry, linear_in: Any = None) -> None:
        """Raise an InputError that names any term on which the form compiler would fail.

        If `linear_in` is a Function, each term must also be linear in that Function. A flow with no
        term in x_t is refused too.
        """
        check_forms(self.flow, self.terms(self.state, new), linear_in)
        if not (self.law.with_velocity or self.step_data):
            name = type(self.flow).__name__
            raise InputError(f"No term of {name} holds new.x_t. Add a mass term.")

    def residual(self, lagged: Geometry, new: Geometry) -> Any:
        """The residual of all equations: (5.1) or (5.4), or (3.4) if both states are the same."""
        form = sum(self.terms(lagged, new).values())
        form += definition_of_y(lagged, new, self.eta) * self.space.dx
        # On a network, a field that only the other edges have is zero.
        for name in sorted(set(self._fields) - set(declared_fields(self.flow))):
            form += getattr(new.fields, name) * getattr(self.tests, name) * self.space.dx
        for multiplier, force in zip(
            self._multipliers, self.constraint_forces(lagged), strict=False
        ):
            form += self.constant[multiplier] * force
        return form

    def constraint_forces(self, state: Geometry) -> list[Any]:
        """For each constraint, the form that its Lagrange multiplier scales in the residual."""
        forces = []
        for name, constraint in checked_constraints(self.flow, state, MAX_CONSTRAINTS).items():
            force = self._constraint_force(state, name, constraint)
            with error_context(f"The constraint {name!r} of {type(self.flow).__name__}"):
                forces.append(with_true_derivatives(force, self.space))
        return forces

    def _constraint_force(self, g: Geometry, name: str, constraint: Constraint) -> Any:
        """A constraint's `direction` is added to x_t. Without one, its gradient acts as a force."""
        direction, where = constraint.direction, f"{type(self.flow).__name__}'s constraint {name!r}"
        if direction is not None and not isinstance(constraint, ConstraintWithGradient):
            if not self.law.with_velocity:
                raise InputError(f"{where} has a direction, but no term holds new.x_t.")
            return -self.law.applied_to(
                direction, self.as_lagged(g), self.moving(g, self.space.rate)
            )
        # The terms of a flow from an energy are forces, integrated in arclength.
        if (power := 1 if self.properties.sampler else self.law.power_of_speed()) is None:
            raise InputError(
                f"{where} needs a direction: the terms have no one power of |x_ρ| as their weight."
            )
        if direction is None and isinstance(constraint, RegionConstraint):
            direction = measure_weight(self.flow, g) * g.normal  # The multiplier is a pressure.
        if direction is not None:
            return -ufl.dot(direction, self.chi) * g.speed**power * self.space.dx
        return constraint_variation(self.flow, g, name, power) * self.space.dx

    def constraint_values(self, state: Geometry) -> list[Any]:
        """The integrals that the multipliers hold fixed."""
        return [
            self.integral(
                constraint.density * measure_weight(self.flow, state) * state.speed,
                f"constraint {name!r}",
            )
            for name, constraint in checked_constraints(self.flow, state, MAX_CONSTRAINTS).items()
        ]

    def integral(self, integrand: Expr, name: str, within_cells: bool = False) -> Any:
        """The form ∫ `integrand` dρ, with higher derivatives replaced or refused.

        `name` identifies the integrand in error messages. For `within_cells`, see
        `with_true_derivatives`.
        """
        with error_context(f"The {name} of {type(self.flow).__name__}"):
            form = integrand * self.space.dx
            return with_true_derivatives(form, self.space, within_cells=within_cells)

    def _vector(self, places: Iterable[int]) -> Expr:
        return ufl.as_vector([Parameter.of(self.constant, k) for k in places])
