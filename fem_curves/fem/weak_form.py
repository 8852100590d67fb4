"""Puts a flow's weak form together in UFL, and inspects it for traits that change a run.

The form is a function of two states of the curve, each a `Geometry`: a lagged state and a new one.
With the previous step as the lagged state it is the paper's linear scheme, (5.1) or (5.4). With the
same state as both it is the semidiscrete system (3.4), which BDF integrates.

The flow supplies the equation for x and those of its own fields. This module adds the equation for
y, the forces of constraints, and the conversion from the solver's units to the user's.

A trait is a predicate of a `WeakForm`, and is asked for through `Problem.has`.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import dolfinx
import ufl
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.errors import InputError
from fem_curves.fem import units as place
from fem_curves.fem.assembler import Space, shared_space
from fem_curves.fem.kernels import full_signature
from fem_curves.fem.units import T_NEW, Constants
from fem_curves.fem.user_terms import (
    LawOfMotion,
    check_forms,
    checked_constraints,
    checked_densities,
    checked_field_equations,
    checked_first_values,
    checked_terms,
    checked_velocity,
    constraint_variation,
    with_true_derivatives,
)
from fem_curves.geometry.mesh import Mesh
from fem_curves.limits import MAX_CONSTRAINTS
from fem_curves.model.flow import (
    Constraint,
    ConstraintWithGradient,
    Flow,
    declared_fields,
    has_numpy_velocity,
    is_part_of_the_package,
    measure_weight,
)
from fem_curves.model.geometry import (
    Expr,
    FormContext,
    Geometry,
    Increment,
    Parameter,
    Parameters,
    error_context,
    with_context,
)
from fem_curves.model.properties import EnergyScales, RegionConstraint
from fem_curves.model.terms import definition_of_y


class WeakForm:
    """The UFL of one flow on one mesh.

    The unknowns are in the solver's units, but every `Geometry` that the flow sees is in the
    user's.

    Attributes:
        space: The mixed function space, with the Functions that the forms read.
        constant: The Constant that holds all times, scales and parameters: see `units.py`.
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


# --------------------------------------------------------------------------------------------------
# The fingerprint and the traits of a flow's forms.

# Operators that can act as a switch. Each can be flat almost everywhere, so that error control gets
# no warning before a node reaches the narrow region where it changes.
_SWITCHES = (
    classes.Condition,
    classes.MinValue,
    classes.MaxValue,
    classes.Abs,
    classes.Exp,
    classes.Tanh,
    classes.Cosh,
    classes.Erf,
)


#: Fingerprints can be compared only under one version.
UFL_VERSION: str = ufl.__version__


def fingerprint(weak: WeakForm) -> list[Hashable]:
    """A cache key made from all the UFL that the flow returns. Equal keys mean equal forms."""
    g, space, flow = weak.state, weak.space, weak.flow
    new = weak.moving(weak.geometry(space.rate, T_NEW), space.rate)
    densities = checked_densities(flow, g, taken=set())
    parts = [*densities.values(), *weak.first_values().values()]
    constraints = checked_constraints(flow, g, MAX_CONSTRAINTS).values()
    for constraint in constraints:
        parts += [
            constraint.density,
            0 if constraint.direction is None else ufl.dot(constraint.direction, g.y) + 1,
        ]
    forms = [*weak.terms_as_written(g, new).values(), *(part * space.dx for part in parts)]
    layout = space.mesh.extras, space.mesh.evolving, len(weak.constant.value), weak.properties.order
    # The package's own classes add forms that the user has not written, such as those at an end.
    bases = [kind.__name__ for kind in type(flow).__mro__ if is_part_of_the_package(kind)]
    signatures = (full_signature(form, space, weak.constant) for form in forms)
    kinds = tuple(type(constraint).__name__ for constraint in constraints)
    return [layout, tuple(bases), kinds, weak.properties.bends, *densities, *signatures]


def reads_rho(weak: WeakForm) -> bool:
    """Whether the flow depends on ρ, directly or through a Function of its own on the mesh.

    The initial curve of such a flow must not be reparametrised.
    """
    g, ours = weak.state, set(weak.space.functions)
    densities = [*checked_densities(weak.flow, g, taken=set()).values()]
    densities += weak.first_values().values()
    parts = [weak.residual(g, weak.semidiscrete_state()), *weak.constraint_values(g), *densities]
    return any(
        has_type(part, ufl.SpatialCoordinate) or set(extract_coefficients(part)) - ours
        for part in parts
    )


def is_discrete_in_time(weak: WeakForm) -> bool:
    """Whether the flow reads `new.dt` or `lagged.previous`, and so has no semidiscrete form."""
    return bool(weak.step_data)


def reads_previous(weak: WeakForm) -> bool:
    """Whether the flow is a scheme of two steps."""
    return "previous" in weak.step_data


def switches_on_position(weak: WeakForm) -> bool:
    """Whether an operator in `_SWITCHES` depends on x itself, and not just on its derivatives.

    A long step could jump over the obstacle that such a term describes, so a run limits how far the
    nodes move in a step.
    """
    g = weak.state
    form = weak.residual(g, weak.semidiscrete_state())
    X = weak.space.field(weak.space.unknowns, "x")
    depend_on_x: set[Expr] = {X[k] for k in range(g.dimension)}
    for node in _nodes(form):
        if not isinstance(node, classes.Grad) and any(
            part in depend_on_x for part in node.ufl_operands
        ):
            if isinstance(node, _SWITCHES):
                return True
            depend_on_x.add(node)
    return False


def _nodes(form: Any) -> Iterable[Expr]:
    """The nodes of the form's expression trees, each after its operands."""
    return (node for part in form.integrals() for node in unique_post_traversal(part.integrand()))
