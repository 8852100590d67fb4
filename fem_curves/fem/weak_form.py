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

from fem_curves.assembly.space import shared_space
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError
from fem_curves.fem import constants as place
from fem_curves.fem.constants import Constants
from fem_curves.fem.derivatives import with_true_derivatives
from fem_curves.fem.user_terms import (
    check_forms,
    checked_constraints,
    checked_field_equations,
    checked_first_values,
    checked_terms,
    checked_velocity,
    constraint_force,
)
from fem_curves.flows.base import Flow
from fem_curves.flows.geometry import (
    Expr,
    FormContext,
    Geometry,
    Increment,
    Parameter,
    Parameters,
    as_dict,
    with_context,
)
from fem_curves.flows.interface import has_numpy_velocity, measure_weight
from fem_curves.flows.properties import EnergyScales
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

    def __init__(self, mesh: Mesh, flow: Flow, constants: Constants) -> None:
        self.flow, self.space = flow, shared_space(mesh)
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
            concentrations=self.properties.concentrations,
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
        return with_context(state, velocity=velocity, field_rates=Parameters(rates, "fields"))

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

    def with_added_velocity(self, lagged: Geometry) -> Geometry:
        """A copy of `lagged` that has the sum of the flow's extra and NumPy velocities."""
        from_numpy = (
            self.space.field(self.space.given, "x") if has_numpy_velocity(self.flow) else None
        )
        return replace(lagged, added_velocity=checked_velocity(self.flow, lagged, from_numpy))

    def terms_as_written(self, lagged: Geometry, new: Geometry) -> dict[str, Any]:
        """The flow's own terms and its fields' equations, each as a form."""
        lagged = self.with_added_velocity(lagged)
        terms = checked_terms(self.flow, lagged, new, self.chi)
        terms |= checked_field_equations(self.flow, lagged, new, as_dict(self.tests))
        return {
            name: term if isinstance(term, ufl.Form) else term * self.space.dx
            for name, term in terms.items()
        }

    def terms(self, lagged: Geometry, new: Geometry) -> dict[str, Any]:
        """The forms of `terms_as_written`, with higher derivatives replaced or refused."""
        forms = self.terms_as_written(lagged, new)
        increment = self.space.rate in extract_coefficients(new.y)
        # A flow with facet integrals is taken to handle the jumps between cells itself, and so may
        # use higher derivatives within cells.
        jumps = any(form.integrals_by_type("interior_facet") for form in forms.values())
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
        forms = self.terms(self.state, self.semidiscrete_state()).values()
        if not any(self.space.rate in form.coefficients() for form in forms):
            name = type(self.flow).__name__
            raise InputError(f"No term of {name} holds new.x_t. Add a mass term.")

    def residual(self, lagged: Geometry, new: Geometry) -> Any:
        """The residual of all equations: (5.1) or (5.4), or (3.4) if both states are the same."""
        form = sum(self.terms(lagged, new).values())
        form += definition_of_y(lagged, new, self.eta) * self.space.dx
        for multiplier, force in zip(
            self._multipliers, self.constraint_forces(lagged), strict=False
        ):
            form += self.constant[multiplier] * force
        return form

    def constraint_forces(self, state: Geometry) -> list[Any]:
        """For each constraint, the form that its Lagrange multiplier scales in the residual."""
        return [
            self.integral(
                constraint_force(self.flow, state, name, constraint.direction),
                f"constraint {name!r}",
            )
            for name, constraint in checked_constraints(self.flow, state, MAX_CONSTRAINTS).items()
        ]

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
