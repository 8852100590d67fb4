"""Calls the methods that users write in a flow, and checks what they return.

Each `checked_` function turns a mistake, such as a wrong shape or an exception, into an InputError
that names the user's method. `weak_form.py` builds the forms from the results.

`LawOfMotion` reads from the flow's equations how they contain the velocity x_t, and
`with_true_derivatives` replaces or refuses their second and higher derivatives.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import compute_form_data, expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_arguments
from ufl.algorithms.check_arities import ArityMismatch
from ufl.classes import Grad, Indexed
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.errors import InputError
from fem_curves.fem.assembler import Space
from fem_curves.geometry.mesh import Array
from fem_curves.model.energy import Variation
from fem_curves.model.flow import Constraint, Flow, declared_fields, measure_weight, transport
from fem_curves.model.geometry import (
    Expr,
    Geometry,
    Parameters,
    as_dict,
    check_bessel_functions,
    error_context,
    shaped,
    with_context,
)
from fem_curves.model.numpy_evaluation import entry_by_entry
from fem_curves.model.properties import resolved
from fem_curves.model.terms import lumped

#: A function of the lagged and the new state that returns all of a flow's forms, by name.
type Equations = Callable[[Geometry, Geometry], dict[str, Any]]

_PRODUCTS = classes.Product, classes.Dot, classes.Inner, classes.Outer, classes.Cross
_CELL_SIZES = classes.JacobianDeterminant, classes.CellDiameter, classes.CellVolume


def equation_of(field: str) -> str:
    """The name of a field's equation among a flow's forms."""
    return f"equation of {field}"


class LawOfMotion:
    """Those of a flow's equations that together determine x_t.

    They are the terms of the equation for x, and the equations of the algebraic fields that those
    terms read, directly or through other such fields. A field that only measures x_t is not a part
    of the law.

    The package adds terms to those that a user writes: an added velocity, and the forces of
    constraints. They must have the same weights as the user's terms, and weights differ between
    schemes. The paper multiplies x_t by |x_ρ|², Dziuk by |x_ρ|, and in the scheme of Barrett,
    Garcke and Nürnberg x_t appears only in the equation of a field. So nothing is assumed here.

    Args:
        equations: The flow's forms.
        lagged: Any lagged state.
        new: Any new state.
        algebraic: The names of the algebraic fields.

    Attributes:
        with_velocity: The names of the law's forms that contain x_t.
        without_added_velocity: Those of them that do not read `added_velocity` themselves.
    """

    def __init__(
        self, equations: Equations, lagged: Geometry, new: Geometry, algebraic: Iterable[str]
    ) -> None:
        self._equations, self._labels = equations, dict[Expr, str]()
        values = as_dict(lagged.fields).items()
        fields = Parameters({k: self._labelled(equation_of(k), f) for k, f in values}, "fields")
        added = self._labelled("added", ufl.zero(lagged.dimension))
        forms = equations(
            replace(lagged, fields=fields, added_velocity=added),
            with_context(replace(new, fields=fields), velocity=self._labelled("x_t", new.x_t)),
        )
        reads = {name: self._labels_in(form) for name, form in forms.items()}
        terms = [name for name in forms if name not in {equation_of(k) for k, _ in values}]
        law, candidates = list(terms), [equation_of(k) for k in algebraic]
        for name in law:  # The list grows while it is read.
            law += [other for other in candidates if other in reads[name] and other not in law]
        self.with_velocity = [name for name in law if "x_t" in reads[name]]
        self.without_added_velocity = [k for k in self.with_velocity if "added" not in reads[k]]
        self._terms = [forms[name] for name in sorted(terms, key=lambda k: "x_t" not in reads[k])]

    def applied_to(self, direction: Expr, lagged: Geometry, new: Geometry) -> Any:
        """The derivative of the law with respect to x_t, at rest, applied to `direction`."""
        amount = ufl.variable(ufl.as_ufl(0.0))
        forms = self._equations(lagged, with_context(new, velocity=amount * direction))
        parts = (part for name in self.with_velocity for part in forms[name].integrals())
        return ufl.Form([part.reconstruct(ufl.diff(part.integrand(), amount)) for part in parts])

    def power_of_speed(self) -> float | None:
        """The k for which the equation for x is a geometric one times |x_ρ|^k dρ, or None.

        It is 2 for the paper's terms, and 1 for integrals in arclength. A term in x_t decides.
        """
        parts = (part for form in self._terms for part in form.integrals_by_type("cell"))
        powers = (_power_of_speed(part.integrand()) for part in parts)
        return next((k for k in powers if k is not None and math.isfinite(k)), None)

    def _labelled(self, name: str, value: Expr) -> Expr:
        if value.ufl_shape:
            return ufl.as_vector([self._labelled(name, entry) for entry in value])
        variable = ufl.variable(value)
        self._labels[variable.label()] = name
        return variable

    def _labels_in(self, form: Any) -> set[str]:
        nodes = (n for part in form.integrals() for n in unique_post_traversal(part.integrand()))
        return {
            self._labels[n] for n in nodes if isinstance(n, classes.Label) and n in self._labels
        }


def _power_of_speed(integrand: Expr) -> float | None:
    """The k for which `integrand` is multiplied by aᵏ when every derivative in ρ is by a.

    This is dimensional analysis in the unit of ρ. The result is NaN if the parts of a sum disagree,
    and None if any k will do, as for zero.
    """
    powers: dict[Expr, Any] = {}
    power: float | None
    for node in unique_post_traversal(integrand):
        of = [powers[operand] for operand in node.ufl_operands]
        if isinstance(node, classes.Zero | classes.MultiIndex | classes.Label):
            power = None
        elif not of:
            power = -1 if isinstance(node, _CELL_SIZES) else 0
        elif isinstance(node, _PRODUCTS):
            power = None if None in of else sum(of)
        elif isinstance(node, classes.Division | classes.VariableDerivative):
            power = None if of[0] is None else of[0] - (of[1] or 0)
        elif isinstance(node, classes.Grad):
            power = None if of[0] is None else of[0] + 1
        elif isinstance(node, classes.Sqrt):
            power = of[0] and of[0] / 2
        elif isinstance(node, classes.Power) and isinstance(
            exponent := node.ufl_operands[1], classes.ScalarValue
        ):
            power = of[0] and of[0] * float(exponent)
        elif isinstance(node, classes.Power | classes.MathFunction):
            power = math.nan if any(of) else 0
        else:
            known = {k for k in of[isinstance(node, classes.Conditional) :] if k is not None}
            power = math.nan if len(known) > 1 else next(iter(known), None)
        powers[node] = power
    result: float | None = powers[integrand]
    return result


# --------------------------------------------------------------------------------------------------
# Checked calls of a flow's methods.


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
                integrand -= transport(name, lagged, new, phi, field.conserved, flow._fc_measure)
            integrand = integrand * weight * lagged.speed
            form = lumped(integrand, lagged) if field.lumped else integrand * dx
        equations[equation_of(name)] = equation + form if is_form else form
    return equations


def checked_first_values(flow: Flow, g: Geometry) -> dict[str, Expr]:
    """The initial value of each evolving field, in UFL.

    A field that is given by nodal values gets 0 here, and `initial.py` sets it afterwards.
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
        constraints = {name: resolved(each, flow, g) for name, each in constraints.items()}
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


# --------------------------------------------------------------------------------------------------
# Higher derivatives.

_BY_PARTS = "Move one derivative onto chi by parts, in `terms`: see docs/extending.md."


def with_true_derivatives(
    form: Any, space: Space, rate_is_increment: bool = False, within_cells: bool = False
) -> Any:
    """Return `form` with each higher derivative of x replaced by its expression in y.

    UFL differentiates within each cell. The elements are only continuous, so a second derivative
    would miss the jumps between cells, and for linear elements would silently be zero. The
    definition of y gives the right values for x:

        x_ρρ = |x_ρ|² y,    x_ρρρ = |x_ρ|² (y_ρ + 2 (x_ρ · y) y).

    There is no such identity for y_ρρ, or for second derivatives of fields or of test functions.

    Args:
        form: A UFL form.
        space: The space of the unknowns.
        rate_is_increment: Whether `space.rate` holds a step's increment, as in the semi-implicit
            scheme. The identities then apply to that function too.
        within_cells: Whether to allow other higher derivatives, up to the element's degree. They
            are then taken within each cell.

    Raises:
        InputError: If a higher derivative can be neither replaced nor allowed, or if the form
            has a Bessel function that cannot be compiled.
    """
    integrals = form.integrals()
    for integral in integrals:
        check_bessel_functions(integral.integrand())
    if not any(nests_derivatives(integral.integrand()) for integral in integrals):
        return form
    rewriter = _Rewriter(space, rate_is_increment, within_cells)
    return ufl.Form([part.reconstruct(rewriter.rewritten(part.integrand())) for part in integrals])


def nests_derivatives(integrand: Expr) -> bool:
    """Whether the derivative of a function or a test function is differentiated again."""
    with_derivative: set[Expr] = set()
    for node in unique_post_traversal(integrand):
        inner = any(operand in with_derivative for operand in node.ufl_operands)
        if isinstance(node, Grad):
            if inner:
                return True
            inner = bool(extract_coefficients(node) or extract_arguments(node))
        if inner:
            with_derivative.add(node)
    return False


class _Rewriter:
    """Substitutes the higher derivatives in integrands, for `with_true_derivatives`."""

    def __init__(self, space: Space, rate_is_increment: bool, within_cells: bool) -> None:
        self._space, self._within_cells = space, within_cells
        self._obey_identities = [space.unknowns, space.previous, *[space.rate] * rate_is_increment]

    def rewritten(self, integrand: Expr) -> Expr:
        scalar = entry_by_entry(integrand)
        entries = (node for node in unique_post_traversal(scalar) if isinstance(node, Indexed))
        true = {node: value for node in entries if (value := self._true_value(node)) is not None}
        return ufl.replace(scalar, true)

    def _true_value(self, entry: Expr) -> Expr | None:
        """The replacement for one component of a derivative, or None if it can stay as it is."""
        (function, indices), order = entry.ufl_operands, 0
        while isinstance(function, Grad):
            (function,), order = function.ufl_operands, order + 1
        if order < 2 or not function._ufl_is_terminal_:
            return None
        fields, k = self._space.mesh.fields, int(indices[0])
        ours = function in self._space.functions
        if ours and function in self._obey_identities and k < fields["x"].stop and order <= 3:
            state = self._space.unknowns if function is self._space.rate else function
            X, Y = (self._space.field(state, name) for name in "xy")
            a, b = X.dx(0), self._space.field(function, "y")[k]
            # The weight |x_ρ|² is lagged, as in (5.1b), so that a semi-implicit step stays linear.
            return ufl.dot(a, a) * (b if order == 2 else b.dx(0) + 2 * ufl.dot(a, Y) * b)
        within_degree = order <= function.ufl_element().embedded_superdegree
        is_test = isinstance(function, ufl.Argument)
        if within_degree and (self._within_cells or not (ours or is_test)):
            return None
        if is_test:
            raise InputError("it differentiates chi twice, which continuous elements cannot do.")
        if not ours:
            raise InputError(f"it takes {order} derivatives of a Function of lower degree.")
        if k >= fields["y"].stop or function is self._space.given:
            raise InputError(f"it differentiates a field twice. {_BY_PARTS}")
        if function not in self._obey_identities:
            raise InputError(f"it differentiates x_t twice. {_BY_PARTS}")
        raise InputError(
            "it needs a second derivative of y or of the curvature, or a fourth of x, which x "
            f"and y cannot give. {_BY_PARTS}"
        )
