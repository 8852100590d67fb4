"""Replaces or refuses second and higher derivatives in the terms that users write.

UFL differentiates within each cell. The elements are only continuous, so a second derivative would
miss the jumps between cells, and for linear elements would silently be zero. The definition of y
gives the right values for x:

    x_ρρ = |x_ρ|² y,    x_ρρρ = |x_ρ|² (y_ρ + 2 (x_ρ · y) y).

There is no such identity for y_ρρ, or for second derivatives of fields or of test functions.
"""

from typing import Any

import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_arguments
from ufl.classes import Grad, Indexed
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.assembly.space import Space
from fem_curves.errors import InputError
from fem_curves.flows.geometry import Expr
from fem_curves.flows.numpy_evaluation import entry_by_entry
from fem_curves.flows.user_errors import check_bessel_functions

_BY_PARTS = "Move one derivative onto chi by parts, in `terms`: see docs/extending.md."


def with_true_derivatives(
    form: Any, space: Space, rate_is_increment: bool = False, within_cells: bool = False
) -> Any:
    """Return `form` with each higher derivative of x replaced by its expression in y.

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
