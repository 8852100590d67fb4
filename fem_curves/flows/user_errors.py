"""Turns mistakes in a flow's methods into messages about the user's own term."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.check_arities import ArityMismatch
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.errors import InputError, line_in
from fem_curves.flows.geometry import Expr

_ANOTHER_MESH = (
    "it reads a Function from another mesh, which UFL cannot evaluate on the curve. Evaluate it at "
    "the nodes in `numpy_velocity`, as demos/moved_by_a_field.py does."
)


@contextmanager
def error_context(where: str, function: Callable[..., Any] | None = None) -> Iterator[None]:
    """Report any error as a mistake in `where`, with its line if it arose in `function`."""
    try:
        yield
    except (Exception, ArityMismatch) as error:
        if isinstance(error, InputError):
            raise InputError(f"{where}: {error}") from None
        if "different geometric dimensions" in str(error):
            raise InputError(f"{where}: {_ANOTHER_MESH}") from error
        source = getattr(getattr(function, "__code__", None), "co_filename", None)
        line = f" ({source}, line {number})" if (number := line_in(source, error)) else ""
        what = f"{type(error).__name__}: {str(error)[:300]}"
        is_numpys = isinstance(error, AttributeError) and isinstance(
            getattr(np, error.name or "", None), np.ufunc
        )
        if (is_numpys or "__float__" in what or "ufunc" in what) and "numpy_velocity" not in where:
            what += ". Use UFL's functions, such as ufl.cos, and not those of math or NumPy."
        raise InputError(f"{where}{line}: {what}") from error


def shaped(value: Any, shape: tuple[int, ...], what: str) -> Expr:
    """`value` as a UFL expression, which must have this `shape`. `what` names it in an error."""
    if isinstance(value, ufl.Form):
        raise InputError(f"{what} must be an integrand. Leave out `* dx`.")
    is_sequence = hasattr(value, "__len__") and not isinstance(value, ufl.core.expr.Expr)
    expression = ufl.as_vector(list(value)) if is_sequence else ufl.as_ufl(value)
    if expression.ufl_shape != shape:
        raise InputError(
            f"{what} must be {_in_words(shape)}, but is {_in_words(expression.ufl_shape)}."
        )
    # The forms live on an interval, so any mesh in space is another one.
    if any(mesh.geometric_dimension > 1 for mesh in ufl.domain.extract_domains(expression)):
        raise InputError(_ANOTHER_MESH)
    return expression


def check_bessel_functions(expression: Expr) -> None:
    """Refuse a Bessel function of fractional order, which FFCx would round to an integer order."""
    for node in unique_post_traversal(expression):
        if isinstance(node, ufl.classes.BesselFunction) and float(node.ufl_operands[0]) % 1:
            raise InputError(
                f"it has a Bessel function of order {float(node.ufl_operands[0]):g}, but the form "
                "compiler knows only integer orders. Write one of half-integer order with sin and "
                "cos, or compute the velocity with SciPy in `numpy_velocity`."
            )


def _in_words(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"a tensor of shape {shape}"
    return f"a vector of {shape[0]} components" if shape else "a scalar"
