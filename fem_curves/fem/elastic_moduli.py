"""Derives the bending modulus and the tension of an elastic flow from the flow's own terms.

At an end that is free to move, the force −B P y_s + (T − ½ B κ²) τ balances the load. The assembled
residual gives only the part across the curve. The part along it needs the modulus B and the tension
T. `ElasticFlow` has B = 1 and T = `lam`, but a subclass with its own `terms` may have others. They
are read here from the Jacobian on straight arcs, where the force on a small wave is −(B k⁴ + T k²).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.errors import InputError
from fem_curves.fem import constants as place
from fem_curves.fem.derivatives import with_true_derivatives
from fem_curves.fem.fourier_symbol import FourierSymbol
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.builtin import ElasticFlow
from fem_curves.flows.numpy_evaluation import entry_by_entry

# The lengths of the arcs' cells, as fractions of the curve's length. On short cells the tension is
# negligible beside the bending term. On long ones it is not lost in the rounding of that term.
_SHORT_CELL, _LONG_CELL = 2.0**-20, 2.0**-7
# Relative differences below this are rounding errors. Those of the tension are about 1e-11.
_ROUNDING = 1e-8


def with_elastic_moduli(problem: Problem) -> Problem:
    """`problem` with the `rigidity` and `tension` of its own terms, if one of its ends needs them.

    Raises:
        InputError: If the force at such an end does not follow from the terms.
    """
    flow, boundary = problem.flow, problem.boundary
    if not isinstance(flow, ElasticFlow) or type(flow).terms is ElasticFlow.terms:
        return problem
    if not any(end.feels_tension for end in boundary.conditions):
        return problem
    if problem.has(_has_boundary_terms):
        raise InputError(
            f"A term of {type(flow).__name__} is an integral over the ends, of which only the part "
            "across the curve would act. Give the load to the end, as in fc.Free(force=...)."
        )
    if problem.has(_hides_its_moduli):
        raise _refusal(problem)
    (moduli, _), (_, tensions) = _moduli(problem, _SHORT_CELL), _moduli(problem, _LONG_CELL)
    modulus, tension = float(moduli.mean()), float(tensions.mean())
    noise = _ROUNDING * (abs(modulus) / boundary.curve.length**2 + abs(tension))
    if not (modulus > 0 and np.ptp(moduli) <= 1e-6 * modulus and np.ptp(tensions) <= noise):
        raise _refusal(problem)
    properties = replace(problem.properties, rigidity=modulus)
    if properties.tension is not None:
        properties = replace(properties, tension=tension if abs(tension) > noise else 0.0)
    return problem.with_properties(properties)


def _refusal(problem: Problem) -> InputError:
    return InputError(
        f"The force at an end that moves cannot be derived from the terms of "
        f"{type(problem.flow).__name__}. That needs one bending modulus and one tension, the "
        "paper's weight |x_ρ|², and no use of new.dt or lagged.previous. Write the energy in a "
        "fc.GradientFlow, which derives the force from it."
    )


def _moduli(problem: Problem, cell: float) -> tuple[Any, Any]:
    """B and T in the user's units, at each of some points of the curve."""
    samples, units = problem.properties.samples, problem.units
    assert samples
    symbol = FourierSymbol(
        problem,
        lambda on_arcs: on_arcs.assemblers("own terms", lambda weak: {"matrix": _jacobian(weak)}),
        problem.mesh.degree,
        samples,
        np.arange(8, 256, 16),
        bent=False,
        cell=cell,
    )
    force = units.length**2 / units.time * problem.properties.drag
    # A tension may be written as −T y·χ |x_ρ|², as F3 has it, or as T x_ρ·χ_ρ.
    tension = -symbol.normal_moment("y", 0) - symbol.normal_moment("x", 2) / 2
    return force * units.length**2 * symbol.normal_moment("y", 2) / 2, force * tension


def _own_terms(weak: WeakForm) -> Any:
    """The sum of the flow's terms. An added velocity is no force, and is left out."""
    lagged = replace(weak.as_lagged(weak.state), added_velocity=ufl.zero(weak.state.dimension))
    terms = sum(weak.own_terms(lagged, weak.semidiscrete_state()).values())
    return with_true_derivatives(terms, weak.space, within_cells=True)


def _jacobian(weak: WeakForm) -> Any:
    return ufl.derivative(_own_terms(weak), weak.space.unknowns)


def _has_boundary_terms(weak: WeakForm) -> bool:
    return bool(_own_terms(weak).integrals_by_type("exterior_facet"))


def _hides_its_moduli(weak: WeakForm) -> bool:
    """Whether the terms have another weight, or a factor of y that may change during a run."""
    if weak.step_data or weak.law.power_of_speed() != 2:
        return True
    space, d, constant = weak.space, weak.state.dimension, weak.constant
    only_y = [space.rate[k] if d <= k < 2 * d else 0 for k in range(len(space.rate))]
    by_y = expand_derivatives(
        ufl.derivative(_own_terms(weak), space.unknowns, ufl.as_vector(only_y))
    )
    # A term that reads the position also reads the origin from which it is measured.
    changing = {constant[k] for k in (place.T_LAGGED, *range(place.ORIGIN, place.ORIGIN + d))}
    changing |= {space.unknowns[k] for k in range(2 * d, len(space.unknowns))}
    changing.add(ufl.SpatialCoordinate(space.domain))
    integrands = (entry_by_entry(part.integrand()) for part in by_y.integrals())
    return any(node in changing for each in integrands for node in unique_post_traversal(each))
