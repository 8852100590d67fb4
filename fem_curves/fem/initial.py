"""The initial values of x, of y and of a flow's own fields."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl

from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm, is_discrete_in_time
from fem_curves.geometry.curve import Curve, fields_of, mesh_of
from fem_curves.geometry.measures import largest
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.sizing import Supermesh
from fem_curves.model.flow import measure_weight
from fem_curves.model.geometry import Expr, Geometry, Parameters
from fem_curves.model.terms import definition_of_y, stiffness, weighted_mass

# --------------------------------------------------------------------------------------------------
# The initial values of x and y.
#
# x is the interpolant of the given curve, or else the paper's projection (3.6), for which its error
# bounds are proved. y then follows from x by (5.1b).


def initial_unknowns(problem: Problem, points: Array, projected: bool = False) -> Array:
    """The initial unknowns for these nodes, in the solver's units, with any fields left at zero.

    With `projected`, x is the projection (3.6), which needs a smooth, closed curve.
    """
    unknowns = problem.units.unknowns(problem.mesh, points)
    X, Y = problem.mesh.x(unknowns), problem.mesh.y(unknowns)
    if projected:
        Y[:] = _spectral_y(X)
        X[:] = _solve(problem, unknowns, _projection, "x")
    Y[:] = _solve(problem, unknowns, _curvature, "y")
    if not np.isfinite(unknowns).all():
        raise InputError("The curvature of the initial curve is not finite. Resample the curve.")
    return unknowns


def _projection(given: Geometry, sought: Geometry, eta: Expr) -> Expr:
    """The integrand of (3.6), where `given` holds the interpolants of x₀ and of x₀_ρρ / |x₀_ρ|²."""
    x = sought.x_centred
    return (
        stiffness(x, eta) + ufl.dot(x - given.x_centred, eta) + weighted_mass(given.y, eta, given)
    )


def _curvature(given: Geometry, sought: Geometry, eta: Expr) -> Expr:
    """The integrand of (5.1b), with x given and y as the only unknown."""
    return definition_of_y(given, replace(given, y=sought.y), eta)


def _solve(
    problem: Problem,
    given: Array,
    equation: Callable[[Geometry, Geometry, Expr], Expr],
    field: str,
) -> Array:
    """Solve a linear `equation` for the nodal values of `field`, which is "x" or "y".

    The system is posed on the whole mixed space, so the other fields get the equation u = 0.
    """
    mesh = problem.mesh

    def forms(weak: WeakForm) -> dict[str, Expr]:
        sought, test = weak.space.rate, ufl.TestFunction(weak.space.V)
        x_test = weak.space.field(test, "x")
        trivial = ufl.dot(weak.space.field(sought, "y" if field == "x" else "x"), x_test)
        trivial += sum(sought[k] * test[k] for k in mesh.entries_of(mesh.extras))
        residual = (equation(weak.state, weak.geometry(sought), weak.eta) + trivial) * weak.space.dx
        return {"matrix": ufl.derivative(residual, sought), "residual": residual}

    solution = problem.solve_once(
        problem.assemblers(equation.__name__, forms), problem.at(0.0, given)
    )
    return solution[:, mesh.fields[field]]


def _spectral_y(points: Array) -> Array:
    """x_ρρ / |x_ρ|² of the trigonometric interpolant, which stands in for the smooth x₀."""
    modes = np.fft.rfft(points, axis=0)
    ik = 2j * np.pi * np.arange(len(modes))[:, None]
    first, second = (np.fft.irfft(ik**order * modes, len(points), axis=0) for order in (1, 2))
    y: Array = second / np.sum(first**2, axis=1, keepdims=True)
    return y


# --------------------------------------------------------------------------------------------------
# The initial values of a flow's own fields, which are declared with `@fc.field`.
#
# An evolving field has an initial value, which is projected onto the mesh. An algebraic field has
# none, and is solved for so that the flow's equations hold at the start.


def set_evolving_fields(problem: Problem, unknowns: Array, given: Curve) -> Array:
    """Write the initial values of the evolving fields into `unknowns`.

    A field comes from the nodal values that the curve `given` carries, or else from the flow's
    `initial`. Either is transferred by L² projection, which keeps the field's integral.

    Returns:
        For each cell, the largest error in the fields that `given` carries, relative to their size.
    """
    mesh, errors = problem.mesh, np.zeros(problem.mesh.cells)
    if entries := mesh.entries_of(name for name in mesh.evolving if name not in fields_of(given)):
        forms = problem.assemblers("first values", _field_projection)
        unknowns[:, entries] = problem.solve_once(forms, problem.at(0.0, unknowns))[:, entries]
        if not np.isfinite(unknowns).all():
            raise InputError("The initial value of a field is NaN or infinite somewhere.")
    for name, values in fields_of(given).items():
        supermesh, old = Supermesh(mesh_of(given), mesh), values[:, None]
        unknowns[:, mesh.fields[name]] = new = supermesh.projected(old)
        errors = np.maximum(errors, supermesh.largest_gaps(old, new) / (largest(values) or 1))
    return errors


def set_algebraic_fields(problem: Problem, unknowns: Array, strict: bool) -> bool:
    """Solve for the initial values of the algebraic fields, and write them into `unknowns`.

    These fields may depend on the rates of x and of the evolving fields, so Newton's method solves
    for those rates too.

    Returns:
        Whether the semidiscrete equations have a solution. If `strict`, they must also determine
        x_t, which they do not if a scheme leaves the tangential motion to its discretisation.
    """
    mesh = problem.mesh
    if not (entries := mesh.entries_of(mesh.algebraic)):
        return True
    if problem.has(is_discrete_in_time):
        return False
    forms, sought = problem.assemblers("first rates", _consistency, _check), np.zeros_like(unknowns)
    parts = [entries, mesh.entries_of("x")] if strict else [entries]
    for _ in range(30):
        change = problem.solve_once(forms, problem.at(0.0, unknowns, sought, moving=True))
        if not np.isfinite(sought := sought + change).all():
            return False
        # The tolerance is loose because rounding errors in a fourth derivative can be large. The
        # first time step corrects the error that remains.
        if all(np.abs(change[:, k]).max() <= 1e-4 * np.abs(sought[:, k]).max() for k in parts):
            break
    else:
        if strict:
            return False
    unknowns[:, entries] = sought[:, entries]
    return True


def _field_projection(weak: WeakForm) -> dict[str, Expr]:
    """The forms that project the fields' initial values in L². The unknown is `space.rate`."""
    space, test = weak.space, ufl.TestFunction(weak.space.V)
    integrand = ufl.dot(space.rate, test)
    for name, value in weak.first_values().items():
        integrand -= value * space.field(test, name)[0]
    measure = measure_weight(weak.flow, weak.state) * weak.state.speed
    return _with_matrix(weak, weak.integral(integrand * measure, "first value of a field"))


def _consistency(weak: WeakForm) -> dict[str, Expr]:
    """The flow's equations at a fixed state, as forms whose unknown is `space.rate`.

    That Function holds the rates of x and of the evolving fields, but the values of the algebraic
    fields. Its y is not needed, and gets the equation y = 0.
    """
    space, mesh = weak.space, weak.space.mesh
    fields = {
        name: space.field(space.unknowns if name in mesh.evolving else space.rate, name)[0]
        for name in mesh.extras
    }
    state = replace(weak.state, fields=Parameters(fields, "fields"))
    form = sum(weak.terms(state, weak.moving(state, space.rate)).values())
    trivial = ufl.dot(space.field(space.rate, "y"), space.field(ufl.TestFunction(space.V), "y"))
    return _with_matrix(weak, form + trivial * space.dx)


def _with_matrix(weak: WeakForm, residual: Expr) -> dict[str, Expr]:
    return {"matrix": ufl.derivative(residual, weak.space.rate), "residual": residual}


def _check(weak: WeakForm) -> None:
    weak.check_terms(weak.semidiscrete_state())
