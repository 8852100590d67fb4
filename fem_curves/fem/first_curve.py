"""The initial values of x and y.

x is the interpolant of the given curve, or else the paper's projection (3.6), for which its error
bounds are proved. y then follows from x by (5.1b).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.terms import definition_of_y, stiffness, weighted_mass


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
