"""Reads from a flow's own equations how they contain the velocity x_t.

The package adds terms to those that a user writes: an added velocity, and the forces of
constraints. They must have the same weights as the user's terms, and weights differ between
schemes. The paper multiplies x_t by |x_ρ|², Dziuk by |x_ρ|, and in the scheme of Barrett, Garcke
and Nürnberg x_t appears only in the equation of a field. So nothing is assumed here.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import ufl
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.flows.geometry import Expr, Geometry, Parameters, as_dict, with_context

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
