"""Inspects a flow's UFL: to identify its forms, and to find traits that change how a run is made.

A trait is a predicate of a `WeakForm`, and is asked for through `Problem.has`.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.assembly.compiling import full_signature
from fem_curves.fem.constants import T_NEW
from fem_curves.fem.user_terms import checked_constraints, checked_densities
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.geometry import Expr
from fem_curves.flows.interface import is_part_of_the_package
from fem_curves.limits import MAX_CONSTRAINTS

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
