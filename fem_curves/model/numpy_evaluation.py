"""Evaluates a flow's functions of `g` with NumPy, at many points at once and with no mesh.

The values of the flow's parameters are put into each UFL expression, which is then simplified. The
package reads facts from the simplified energy, such as that ε = 0 switches off its bending term.
The values go in only after the user's function has returned. Otherwise UFL would refuse
`conditional(a > 0, 1 / a, 0)` for a = 0, though that branch is never taken.
"""

import math
import operator
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.classes import ScalarValue, Zero
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.errors import InputError
from fem_curves.geometry.mesh import Array
from fem_curves.model.flow import Flow, declared_fields, numeric_fields
from fem_curves.model.geometry import (
    Expr,
    FormContext,
    Parameters,
    VariableGeometry,
    error_context,
    shaped,
)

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


def _special(name: str) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return function


# By UFL's names for its operators.
_OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "power", "real", "conj")},
    **{name: getattr(np, name) for name in ("cos", "sin", "tan", "cosh", "sinh", "tanh")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("acos", "asin", "atan", "atan2")},
    **{f"bessel_{kind}": _special(f"{kind}v") for kind in "ijky"},
    **{"sum": np.add, "product": np.multiply, "division": np.divide, "ln": np.log},
    **{"erf": _special("erf"), "min_value": np.minimum, "max_value": np.maximum},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "conditional": np.where},
    **{f"{name}_condition": getattr(np, f"logical_{name}") for name in ("and", "or", "not")},
}
_OSCILLATING = ("sin", "cos", "tan", "bessel_j", "bessel_y")
_COMPARING = ("lt", "le", "gt", "ge", "min_value", "max_value")
# These functions behave in one way for small arguments, and in another for large ones.
_WITH_A_SCALE = ("exp", "ln", "tanh", "erf", "cosh", "sinh", "atan")


class Placeholders:
    """Makes named placeholders in UFL, for which `function_of` later substitutes NumPy arrays."""

    def __init__(self) -> None:
        self._names: dict[Expr, tuple[str, int | None]] = {}

    def scalar(self, name: str, entry: int | None = None) -> Expr:
        placeholder = ufl.Coefficient(_scalars())
        self._names[placeholder] = name, entry
        return placeholder

    def vector(self, name: str, size: int) -> Expr:
        return ufl.as_vector([self.scalar(name, k) for k in range(size)])

    def variables(self, name: str, size: int) -> Expr:
        """A vector in whose entries UFL can differentiate."""
        return ufl.as_vector([ufl.variable(self.scalar(name, k)) for k in range(size)])

    def function_of(self, *scalars: Expr) -> "NumpyFunction":
        """A NumPy function that evaluates these UFL expressions of the placeholders."""
        # Taking the derivatives has a high fixed cost, so it is done for all at once.
        together = _without_variables(ufl.as_vector([*scalars, 1]))
        return NumpyFunction(
            [expand_indices(together[k]) for k in range(len(scalars))], self._names
        )


class PlaceholderGeometry:
    """Stands in for a `Geometry` where there is no mesh. Its quantities are placeholders."""

    def __init__(self, flow: Flow, origin: Array, orientation: float) -> None:
        self.dimension = len(origin)
        self.context = FormContext(ufl.as_vector(origin.tolist()), orientation)
        self.params = parameter_variables(flow)
        self.slots = slots = Placeholders()
        self.function_of = slots.function_of
        self.x_centred, self.tangent, self.curvature = (
            slots.vector(name, len(origin)) for name in ("x", "tangent", "curvature")
        )
        self.t, self.rho, self.speed = map(slots.scalar, ("t", "rho", "speed"))
        self.x_rho, self.y, self.y_rho = self.speed * self.tangent, self.curvature, 0 * self.tangent
        fields = {name: slots.scalar(f"fields.{name}") for name in declared_fields(flow)}
        self.fields = Parameters(fields, "fields")
        self._slopes = {value: slots.scalar(f"slopes.{name}") for name, value in fields.items()}

    def d_ds(self, f: Expr) -> Expr:
        """A placeholder for the derivative of a field, and zero for that of anything else."""
        return self._slopes.get(f, 0 * ufl.as_ufl(f))

    def roughly(self, function: Callable[[Any], Expr], given: Mapping[str, Any]) -> Array:
        """The values of `function(g)` for the inputs `given`, or 1 if it cannot be evaluated here.

        That happens if the function needs the mesh. A mistake in it is reported later, when the
        forms are built.
        """
        try:
            with error_context(""):
                value = with_parameter_values(function)(VariableGeometry(self))
                return self.function_of(value)(given)
        except InputError:
            return np.ones(1)

    def __getattr__(self, name: str) -> Any:
        raise InputError(f"it reads g.{name}, which an energy does not have.")


class NumpyFunction:
    """Some scalar UFL expressions, as a function of a dict of arrays by the placeholders' names.

    The array for a vector has its components along the last axis. A field's derivative is zero
    unless it is given.
    """

    def __init__(self, scalars: list[Expr], slots: Mapping[Expr, tuple[str, int | None]]) -> None:
        numbers: dict[Expr, int] = {}
        #: UFL's names for the operators that the expressions use.
        self.operators: set[str] = set()
        self._steps: list[tuple[Any, list[int]]] = []
        self._reads: list[set[str]] = []
        self._names: list[str] = []
        for node in (node for scalar in scalars for node in unique_post_traversal(scalar)):
            if node in numbers:
                continue
            if node in slots:
                step: Any = slots[node]
            elif isinstance(node, ScalarValue | Zero):
                step = float(node)
            elif step := _OPERATORS.get(node._ufl_handler_name_):
                self.operators.add(node._ufl_handler_name_)
            else:
                raise InputError(f"it holds a {type(node).__name__}, which cannot be varied.")
            operands, numbers[node] = [numbers[each] for each in node.ufl_operands], len(numbers)
            self._steps.append((step, operands))
            self._names.append(node._ufl_handler_name_)
            own = {slots[node][0]} if node in slots else set()
            self._reads.append(own.union(*(self._reads[k] for k in operands)))
        self._results = [numbers[scalar] for scalar in scalars]

    def reads(self, first: int, last: int | None) -> set[str]:
        """The names of the placeholders that the expressions from `first` to `last` read."""
        return set().union(*(self._reads[k] for k in self._results[first:last]))

    def is_affine(self, first: int, last: int | None) -> bool:
        """Whether the expressions from `first` to `last` are affine in the placeholders."""
        degrees: list[float] = []
        for name, reads, (_, operands) in zip(self._names, self._reads, self._steps, strict=True):
            of = [degrees[k] for k in operands]
            if not (reads and operands):
                degrees.append(float(bool(reads)))
            elif name == "division":
                degrees.append(math.inf if of[1] else of[0])
            else:
                degrees.append({"sum": max(of), "product": sum(of)}.get(name, math.inf))
        return all(degrees[k] <= 1 for k in self._results[first:last])

    def __call__(self, given: Mapping[str, Any]) -> Array:
        """The values of the first expression."""
        return np.asarray(self._all(given)[self._results[0]], dtype=float)

    def stacked(self, given: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
        """The values of all the expressions, along one more axis after `shape`."""
        values, stack = self._all(given), np.empty((*shape, len(self._results)))
        for place, number in enumerate(self._results):
            stack[..., place] = values[number]
        return stack

    def regimes(self, given: Mapping[str, Any], shape: tuple[int, ...]) -> tuple[Any, Array]:
        """The regime that each operator is in which reads the time, along an axis after `shape`.

        The first array has the signs of comparisons, such as which term of a sum is the larger,
        with 0 for a tie. The second has the number of the quarter period of each oscillation.
        """
        values = self._all(given)
        switches: list[Any] = [0]
        periods: list[Any] = [0]
        with np.errstate(all="ignore"):
            for k, name in enumerate(self._names):
                of = [values[operand] for operand in self._steps[k][1]]
                if "t" not in self._reads[k]:
                    continue
                if name in _OSCILLATING:
                    periods.append(np.nan_to_num(np.abs(of[-1]) // (np.pi / 2)))
                elif name == "sum":
                    switches.append(_compared(np.abs(of[0]), np.abs(of[1])))
                elif name in _COMPARING:
                    switches.append(_compared(*of))
                elif name in _WITH_A_SCALE:
                    switches.append(_compared(np.abs(of[0]), 1))
        return _stacked(switches, shape), _stacked(periods, shape)

    def _all(self, given: Mapping[str, Any]) -> list[Any]:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for step, operands in self._steps:
                if isinstance(step, tuple):
                    name, entry = step
                    value = given.get(name, 0.0) if name.startswith("slopes.") else given[name]
                    values.append(value if entry is None else value[..., entry])
                else:
                    values.append(step(*[values[k] for k in operands]) if operands else step)
        return values


def _compared(a: Any, b: Any) -> Any:
    """The sign of a − b, or 0 if rounding could decide it."""
    return np.where(np.abs(a - b) > 1e-13 * np.minimum(np.abs(a), np.abs(b)), np.sign(a - b), 0)


def _stacked(arrays: list[Any], shape: tuple[int, ...]) -> Any:
    return np.stack([np.broadcast_to(array, shape) for array in arrays], axis=-1)


def entry_by_entry(scalar: Expr) -> Expr:
    """`scalar` with its derivatives taken, and with no tensor algebra.

    `expand_indices` gives all entries of a vector `variable` one value, so variables go first.
    """
    return expand_indices(_without_variables(scalar))


def _without_variables(expression: Expr) -> Expr:
    return map_expr_dag(_WithoutVariables(), expand_derivatives(expression))


class _WithoutVariables(MultiFunction):  # type: ignore[misc]
    expr = MultiFunction.reuse_if_untouched

    def variable(self, node: Expr, value: Expr, label: Expr) -> Expr:
        return value


@cache
def _scalars() -> Any:
    interval = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    return ufl.FunctionSpace(interval, basix.ufl.element("Lagrange", "interval", 1))
