"""Initial data: x by interpolation or by `eq:defQh`, and y from `eq:fdb`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.linear import BlockMatrix, solve_once
from fem_curves.fem.problem import Problem
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.terms import definition_of_y, stiffness, weighted_mass


def initial_unknowns(problem: Problem, projected: bool) -> Array:
    """The first state, in the solver's units."""
    points = problem.curve.points
    unknowns = problem.units.scaled(points, np.zeros_like(points))
    X, Y = np.hsplit(unknowns, 2)
    if projected:
        Y[:] = _spectral_y(X)
        X[:] = _solve(problem, unknowns, _projection, sought_half=0)
    Y[:] = _solve(problem, unknowns, _curvature, sought_half=1)
    if not np.isfinite(unknowns).all():
        raise InputError("The curvature of the initial curve is not finite. Resample the curve.")
    return unknowns


def _projection(given: Geometry, sought: Geometry, eta: Expr) -> Expr:
    """`eq:defQh`, where `given` holds the interpolants of x₀ and of its y."""
    x = sought.x_centred
    return (
        stiffness(x, eta) + ufl.dot(x - given.x_centred, eta) + weighted_mass(given.y, eta, given)
    )


def _curvature(given: Geometry, sought: Geometry, eta: Expr) -> Expr:
    """`eq:fdb`, for y alone."""
    return definition_of_y(given, replace(given, y=sought.y), eta)


def _solve(
    problem: Problem,
    given: Array,
    equation: Callable[[Geometry, Geometry, Expr], Expr],
    sought_half: int,
) -> Array:
    """Solve a linear equation for x or for y. The other half of the unknowns is set to zero."""
    space = problem.space

    def forms() -> list[Expr]:
        sought = space.functions[1]
        idle = ufl.dot(problem.halves(sought)[1 - sought_half], ufl.TestFunctions(space.V)[0])
        residual = (
            equation(problem.state, problem.geometry(sought), problem.eta) + idle
        ) * space.dx
        return [ufl.derivative(residual, sought), residual]

    matrix, vector = problem.assemblers(equation.__name__, forms)
    problem.unknowns[:], problem.rate[:] = given, 0.0
    rhs = np.zeros(given.size)
    vector.add_vector(rhs)
    solution = solve_once(BlockMatrix(matrix, space.block), -rhs)
    return np.hsplit(solution.reshape(given.shape), 2)[sought_half]


def _spectral_y(points: Array) -> Array:
    """x_ρρ / |x_ρ|² of the trigonometric interpolant, which stands in for the smooth x₀."""
    modes = np.fft.rfft(points, axis=0)
    ik = 2j * np.pi * np.arange(len(modes))[:, None]
    first, second = (np.fft.irfft(ik**order * modes, len(points), axis=0) for order in (1, 2))
    y: Array = second / np.sum(first**2, axis=1, keepdims=True)
    return y
