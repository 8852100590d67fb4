"""The first values of a flow's fields."""

from dataclasses import replace

import numpy as np
import ufl

from fem_curves.curves.curve import Curve, fields_of, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.curves.transfer import Supermesh
from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.geometry import Expr, Parameters
from fem_curves.flows.interface import measure_weight


def set_evolving_fields(problem: Problem, unknowns: Array, given: Curve) -> Array:
    """By L² projection, which keeps each one's total, or from those that `given` carries.

    It returns how much of the latter each cell misses, relative to their size.
    """
    mesh, missed = problem.mesh, np.zeros(problem.mesh.cells)
    if entries := mesh.entries_of(name for name in mesh.evolving if name not in fields_of(given)):
        forms = problem.assemblers("first values", _projection)
        unknowns[:, entries] = problem.solve_once(forms, problem.at(0.0, unknowns))[:, entries]
        if not np.isfinite(unknowns).all():
            raise InputError("The initial value of a field is NaN or infinite somewhere.")
    for name, values in fields_of(given).items():
        overlap, old = Supermesh(mesh_of(given), mesh), values[:, None]
        unknowns[:, mesh.fields[name]] = new = overlap.projected(old)
        missed = np.maximum(missed, overlap.largest_gaps(old, new) / (largest(values) or 1))
    return missed


def set_algebraic_fields(problem: Problem, unknowns: Array) -> None:
    """They may depend on the rates of x and of the evolving fields, which are found with them."""
    mesh = problem.mesh
    if not (entries := mesh.entries_of(name for name in mesh.extras if name not in mesh.evolving)):
        return
    forms, sought = problem.assemblers("first rates", _consistency, _check), np.zeros_like(unknowns)
    for _ in range(30):
        sought += (
            change := problem.solve_once(forms, problem.at(0.0, unknowns, sought, moving=True))
        )
        if not np.isfinite(sought).all():
            break
        # Rounding in a fourth derivative can be large, and the first step mends what is left.
        if np.abs(change[:, entries]).max() <= 1e-4 * np.abs(sought[:, entries]).max():
            break
    if not np.isfinite(sought).all():
        raise InputError(
            f"The equations of {type(problem.flow).__name__} do not determine its algebraic fields "
            "at the start. Does each field appear in one, and has each a solution?"
        )
    unknowns[:, entries] = sought[:, entries]


def _projection(weak: WeakForm) -> dict[str, Expr]:
    space, test = weak.space, ufl.TestFunction(weak.space.V)
    integrand = ufl.dot(space.rate, test)
    for name, value in weak.first_values().items():
        integrand -= value * space.field(test, name)[0]
    measure = measure_weight(weak.flow, weak.state) * weak.state.speed
    return _with_matrix(weak, weak.integral(integrand * measure, "first value of a field"))


def _consistency(weak: WeakForm) -> dict[str, Expr]:
    space, mesh = weak.space, weak.space.mesh
    fields = {
        name: space.field(space.unknowns if name in mesh.evolving else space.rate, name)[0]
        for name in mesh.extras
    }
    state = replace(weak.state, fields=Parameters(fields, "fields"))
    form = sum(weak.terms(state, weak.moving(state, space.rate)).values())
    idle = ufl.dot(space.field(space.rate, "y"), space.field(ufl.TestFunction(space.V), "y"))
    return _with_matrix(weak, form + idle * space.dx)


def _with_matrix(weak: WeakForm, residual: Expr) -> dict[str, Expr]:
    return {"matrix": ufl.derivative(residual, weak.space.rate), "residual": residual}


def _check(weak: WeakForm) -> None:
    weak.check_terms(weak.semidiscrete_state())
