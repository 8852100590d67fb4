"""Calls the methods that users write in a flow, and checks what they return.

Each `checked_` function turns a mistake, such as a wrong shape or an exception, into an InputError
that names the user's method. `weak_form.py` builds the forms from the results.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import compute_form_data, expand_derivatives, extract_coefficients
from ufl.algorithms.check_arities import ArityMismatch

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.law_of_motion import equation_of
from fem_curves.flows.base import Constraint, Flow
from fem_curves.flows.fields import declared_fields, transport
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.interface import measure_of, measure_weight
from fem_curves.flows.region_constraints import resolved
from fem_curves.flows.terms import lumped
from fem_curves.flows.user_errors import error_context, shaped
from fem_curves.flows.variation import Variation


def checked_terms(flow: Flow, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
    """The nonzero terms of the equation for x, by name. Each is an integrand in ρ, or a form."""
    with error_context(f"{type(flow).__name__}.terms", flow.terms):
        terms = {
            name: term if isinstance(term, ufl.Form) else shaped(term, (), f"the term {name!r}")
            for name, term in _by_name(flow.terms(lagged, new, chi)).items()
        }
    return {name: term for name, term in terms.items() if not _is_zero(term)}


def checked_velocity(flow: Flow, g: Geometry, from_numpy: Expr | None) -> Expr:
    """The velocity that the flow adds to x_t: its `extra_velocity`, plus `from_numpy` if given."""
    with error_context(f"{type(flow).__name__}.extra_velocity", flow.extra_velocity):
        velocity = flow.extra_velocity(g)
        if velocity is None and type(flow).extra_velocity is not Flow.extra_velocity:
            raise InputError("it returned nothing. Is `return` missing?")
        velocity = shaped(
            ufl.zero(g.dimension) if velocity is None else velocity, (g.dimension,), "the velocity"
        )
    return velocity if from_numpy is None else velocity + from_numpy


def checked_numpy_velocity(flow: Flow, t: float, points: Array, fields: dict[str, Array]) -> Array:
    """The flow's `numpy_velocity` at `points`. The method gets `fields` only if it takes them."""
    with error_context(f"{type(flow).__name__}.numpy_velocity", flow.numpy_velocity):
        shown = {"fields": fields} if _asks_for_fields(type(flow).numpy_velocity) else {}
        velocity = np.asarray(flow.numpy_velocity(t, points, **shown))
        if velocity.shape != points.shape or velocity.dtype.kind not in "iuf":
            raise InputError(
                f"it must return real numbers of the points' shape, {points.shape}, and not "
                f"{velocity.dtype} of shape {velocity.shape}."
            )
    return velocity


@lru_cache(maxsize=16)
def _asks_for_fields(method: Callable[..., Any]) -> bool:
    return "fields" in inspect.signature(method).parameters


def checked_field_equations(flow: Flow, lagged: Geometry, new: Geometry, dx: Any) -> dict[str, Any]:
    """The equation of each field, as a form. `dx` is the usual measure in ρ.

    For an evolving field, the user writes only the right-hand side. The time derivative and the
    transport terms are added here.
    """
    equations = {}
    for name, field in declared_fields(flow).items():
        phi = getattr(lagged.context.tests, name)
        # The multiplier's equation only spreads the nodes along the curve, so it does not get the
        # weight 2πr of a surface of revolution.
        weight = 1 if name == "multiplier" else measure_weight(flow, lagged)
        with error_context(f"{type(flow).__name__}.{name}", field.equation):
            equation = field.equation(flow, lagged, new, phi)
            is_form = isinstance(equation, ufl.Form)
            integrand = ufl.zero() if is_form else shaped(equation, (), "the equation")
            if field.initial is not None:
                integrand -= transport(name, lagged, new, phi, field.conserved, measure_of(flow))
            integrand = integrand * weight * lagged.speed
            form = lumped(integrand, lagged) if field.lumped else integrand * dx
        equations[equation_of(name)] = equation + form if is_form else form
    return equations


def checked_first_values(flow: Flow, g: Geometry) -> dict[str, Expr]:
    """The initial value of each evolving field, in UFL.

    A field that is given by nodal values gets 0 here, and `first_fields.py` sets it afterwards.
    """
    values = {}
    for name, field in declared_fields(flow).items():
        if (initial := field.initial) is not None:
            with error_context(
                f"The initial value of {name}", initial if callable(initial) else None
            ):
                value = initial(g) if callable(initial) else 0 if field.is_listed else initial
                values[name] = shaped(value, (), "it")
    return values


def checked_constraints(flow: Flow, g: Geometry, most: int) -> dict[str, Constraint]:
    """The flow's constraints by name, of which there may be at most `most`."""
    with error_context(f"{type(flow).__name__}.constraints", flow.constraints):
        constraints = _by_name(flow.constraints(g))
        if len(constraints) > most:
            raise InputError(f"a flow can have at most {most} constraints.")
        constraints = {name: resolved(name, each, flow, g) for name, each in constraints.items()}
        return {
            name: replace(
                constraint,
                density=shaped(constraint.density, (), f"the density of {name!r}"),
                direction=None
                if constraint.direction is None
                else shaped(constraint.direction, (g.dimension,), f"the direction of {name!r}"),
            )
            for name, constraint in constraints.items()
        }


def constraint_variation(flow: Flow, g: Geometry, name: str, power: float) -> Expr:
    """The first variation of a constrained integral, as an integrand in ρ.

    It is weighted like a term that is a geometric force times |x_ρ|^`power`.
    """
    with error_context(f"The constraint {name!r} of {type(flow).__name__}", flow.constraints):
        variation = Variation(lambda point: flow.constraints(point)[name].density, flow, g)
    chi, weight = g.context.tests.x, g.speed ** (power - 1)
    weight_s = (power - 1) * weight * ufl.dot(g.y, g.tangent)
    return variation.tested(weight * chi, weight * g.d_ds(chi) + weight_s * chi) * g.speed


def checked_densities(flow: Flow, g: Geometry, taken: set[str]) -> dict[str, Expr]:
    """The densities of the flow's energy and of its diagnostics, whose names may not be `taken`."""
    with error_context(f"{type(flow).__name__}.energy", flow.energy):
        densities = {"energy": shaped(flow.energy(g), (), "the energy")}
    with error_context(f"{type(flow).__name__}.diagnostics", flow.diagnostics):
        for name, density in _by_name(flow.diagnostics(g)).items():
            if name in taken or not str(name).isidentifier():
                raise InputError(f"{name!r} is taken, or is no Python identifier. Rename it.")
            densities[name] = shaped(density, (), f"the diagnostic {name!r}")
    return densities


def check_forms(flow: Flow, terms: dict[str, Any], linear_in: Any = None) -> None:
    """Check each term alone, so that an error can name the term at fault. This is slow.

    A term must be linear in the test function, and also in the Function `linear_in` if given.
    """
    for name, form in terms.items():
        with error_context(f"The term {name!r} of {type(flow).__name__}"):
            try:
                if len(form.arguments()) != 1:
                    raise ArityMismatch
                compute_form_data(form, do_apply_restrictions=True)
            except ArityMismatch:
                raise InputError("it must be linear in chi, or phi, as dot(v, chi) is.") from None
            if linear_in is not None and linear_in in form.coefficients():
                slope = expand_derivatives(ufl.derivative(form, linear_in))
                if linear_in in extract_coefficients(slope):
                    raise InputError(
                        "it is not linear in the new state, which the semi-implicit scheme "
                        "needs. Take all but one of its factors from `lagged`, or use BDF or "
                        "fc.Implicit(dt)."
                    )


def _by_name(returned: Any) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping):
        raise InputError(
            f"it must return a dict with names as keys, not {type(returned).__name__}."
        )
    return returned


def _is_zero(term: Any) -> bool:
    return bool(term.empty() if isinstance(term, ufl.Form) else isinstance(term, ufl.classes.Zero))
