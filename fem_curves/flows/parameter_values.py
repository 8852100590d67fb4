"""Puts the values of a flow's parameters into a UFL expression, and simplifies the result.

The package reads facts from the simplified energy, such as that ε = 0 switches off its bending
term. The values go in only after the user's function has returned. Otherwise UFL would refuse
`conditional(a > 0, 1 / a, 0)` for a = 0, though that branch is never taken.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import ufl
from ufl import classes

from fem_curves.flows.base import Flow
from fem_curves.flows.geometry import Expr, Parameters
from fem_curves.flows.interface import numeric_fields
from fem_curves.flows.user_errors import shaped

# The one label that all parameters' variables have. Nothing is differentiated in them.
_PARAMETER = classes.Label()
_COMPARISONS = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}


def parameter_variables(flow: Flow) -> Parameters:
    """The flow's parameters as UFL variables, which UFL does not simplify."""

    def variable(value: Any) -> Expr:
        if isinstance(value, tuple):
            return ufl.as_vector([variable(entry) for entry in value])
        return classes.Variable(ufl.as_ufl(value), _PARAMETER)

    return Parameters({name: variable(value) for name, value in numeric_fields(flow).items()})


def with_parameter_values(function: Callable[[Any], Expr]) -> Callable[[Any], Expr]:
    """A scalar function of `g`, with numbers in the place of the `parameter_variables`."""

    @cache
    def simplified(node: Expr) -> Expr:
        if isinstance(node, classes.Variable) and node.label() == _PARAMETER:
            return node.ufl_operands[0]
        if isinstance(node, classes.Conditional):
            condition, if_true, if_false = node.ufl_operands
            if (holds := _truth(simplified(condition))) is not None:
                return simplified(if_true if holds else if_false)
        operands = tuple(simplified(operand) for operand in node.ufl_operands)
        is_unchanged = all(map(operator.is_, operands, node.ufl_operands))
        return node if is_unchanged else node._ufl_expr_reconstruct_(*operands)

    return lambda g: simplified(shaped(function(g), (), "it"))


def _truth(condition: Expr) -> bool | None:
    """Whether a UFL condition holds, or None if that depends on more than numbers."""
    name, operands = condition._ufl_handler_name_, condition.ufl_operands
    if name in _COMPARISONS:
        are_numbers = all(isinstance(k, classes.ScalarValue | classes.Zero) for k in operands)
        return bool(_COMPARISONS[name](*map(float, operands))) if are_numbers else None
    parts = [_truth(operand) for operand in operands]
    if name == "not_condition":
        return None if parts[0] is None else not parts[0]
    decisive = name == "or_condition"
    return decisive if decisive in parts else None if None in parts else not decisive
