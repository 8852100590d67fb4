"""Removes the ripple that the initial y has within each cell, for diagnostics that would feel it.

The initial x interpolates a curve, and the y that follows from it has an error of order h^p that
repeats from cell to cell. It is harmless in y, but its p-th derivative is of order 1 on every mesh.
The flow damps the ripple in the time that it takes to smooth one cell. Until then, a diagnostic
with higher derivatives is evaluated on a spline fit, which is too smooth to have the ripple.
"""

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.problem import Problem


def without_initial_ripple(problem: Problem, t: float, unknowns: Array) -> Array:
    """The `unknowns` at the time `t`, with y and the algebraic fields smoothed if `t` is early."""
    mesh, units = problem.mesh, problem.units
    if t >= units.time * units.duration(cell_lengths(mesh, mesh.x(unknowns)).max() / 2):
        return unknowns
    smoothed, entries = unknowns.copy(), mesh.entries_of(["y", *mesh.algebraic])
    smoothed[:, entries] = _spline_fit(mesh, unknowns[:, entries])
    return smoothed


def _spline_fit(mesh: Mesh, values: Array) -> Array:
    """The least-squares fit to nodal `values` by a spline with one knot for each cell."""
    from scipy.interpolate import make_lsq_spline

    degree, rho, knots = mesh.degree + 2, mesh.rho, mesh.cell_ends
    if mesh.closed:  # SciPy has no periodic fit, so the middle one of three periods is used.
        periods = np.arange(-1, 2)[:, None]
        rho, knots = (rho + periods).ravel(), (knots[:-1] + periods).ravel()
        values = np.tile(values, (3, 1))
    elif len(rho) < len(knots) + degree:
        return values
    knots = np.r_[[rho[0]] * (degree + 1), knots[1:-1], [rho[-1]] * (degree + 1)]
    return np.asarray(make_lsq_spline(rho, values, knots, degree)(mesh.rho))
