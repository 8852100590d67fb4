"""Computes the rows of `Result.diagnostics`: length, area, energies, mesh ratio and curvature.

The mesh ratio is the paper's (6.1), and for linear elements the largest curvature is its (6.2). The
other columns are integrals, to which a flow may add its own.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import ufl

from fem_curves.fem.assembler import integrals
from fem_curves.fem.problem import Measured, Problem
from fem_curves.fem.user_terms import checked_densities, nests_derivatives
from fem_curves.fem.weak_form import WeakForm
from fem_curves.geometry.measures import (
    cell_lengths,
    greatest,
    lengths_and_curvatures,
)
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.model.flow import measure_weight
from fem_curves.model.terms import bending_density
from fem_curves.topology.mesh import NetworkMesh

# Names that a flow's own diagnostics may not have: built-in columns, attributes of a `State`, and
# columns of a sweep's table.
_RESERVED_NAMES = {
    *("t", "area", "energy", "mesh_ratio", "max_curvature"),
    *("step", "mesh", "points", "y", "fields", "curve", "network", "diagnostics"),
    *("steps", "status", "message", "warnings", "seconds", "folder"),
}


class Diagnostics:
    """A callable that turns states into their rows of `Result.diagnostics`, in the user's units.

    It takes several states at once, because on a small mesh many take hardly longer than one.
    """

    def __init__(self, problem: Problem) -> None:
        forms = problem.assemblers("diagnostics", diagnostic_forms)
        forms = {name: form for name, form in forms.items() if name not in problem.meaningless}
        self._problem, self._integrals = problem, integrals(list(forms.values()))
        self._names = ("t", *forms, "mesh_ratio", "max_curvature")
        #: For each integral, whether it differentiates y or a field twice. It is empty if none can.
        self._has_higher_derivatives: list[bool] = []
        is_one_curve = not isinstance(problem.mesh, NetworkMesh)  # The spline fit needs that.
        if problem.mesh.degree > 1 and not problem.is_built_in and is_one_curve:
            self._has_higher_derivatives = problem.derived(_have_higher_derivatives)

    def __call__(self, states: Sequence[Measured]) -> list[dict[str, float]]:
        problem, rows = self._problem, []
        for state, (ratio, curvature) in zip(states, self._extremes(states), strict=True):
            values = self._integrals(problem.at(state.t, state.unknowns))
            if any(self._has_higher_derivatives):
                smooth = _without_initial_ripple(problem, state.t, state.unknowns)
                if smooth is not state.unknowns:
                    smoothed = self._integrals(problem.at(state.t, smooth))
                    values = np.where(self._has_higher_derivatives, smoothed, values).tolist()
            if problem.mesh.measure.has_axis:
                curvature = max(curvature, state.polygon.greatest_hoop)
            values = [state.t, *values, ratio, curvature / problem.units.length]
            row = dict(zip(self._names, values, strict=True))
            problem.complete(row, state)
            rows.append(row)
        return rows

    def _extremes(self, states: Sequence[Measured]) -> Iterable[tuple[float, float]]:
        """The mesh ratio and the largest curvature of each state, in the solver's units."""
        mesh = self._problem.mesh
        if mesh.degree == 1:
            # On the axis both principal curvatures are equal, and the azimuthal (hoop) curvature is
            # measured more accurately. So the end nodes of a profile are left out here.
            inner = slice(1, -1) if mesh.measure.has_axis and mesh.has_ends else slice(None)
            return [(s.polygon.mesh_ratio, greatest(s.polygon.curvature[inner])) for s in states]
        unknowns = np.array([state.unknowns for state in states]).transpose(2, 1, 0)
        lengths, curvature = lengths_and_curvatures(mesh, *(unknowns[mesh.fields[k]] for k in "xy"))
        ratios = lengths.max(axis=0) / lengths.min(axis=0)
        return zip(ratios.tolist(), curvature.max(axis=0).tolist(), strict=True)


def diagnostic_forms(weak: WeakForm) -> dict[str, Any]:
    """The diagnostics that are integrals, as forms by name."""
    g, weight = weak.state, measure_weight(weak.flow, weak.state)
    densities, measure = {"length": ufl.as_ufl(1.0)}, weak.flow._fc_measure
    densities[measure.size_name] = ufl.as_ufl(1.0 * weight)
    if g.dimension == 2:
        densities[measure.content_name] = weight * measure.content_density(g.x_centred, g.tangent)
    if not measure.has_axis:
        densities |= {"dirichlet_energy": g.speed, "bending_energy": bending_density(g)}
    own = checked_densities(weak.flow, g, _RESERVED_NAMES | set(densities))
    densities |= {name: weight * density for name, density in own.items()}
    return {
        name: weak.integral(density * g.speed, f"diagnostic {name!r}", within_cells=True)
        for name, density in densities.items()
    }


def _have_higher_derivatives(weak: WeakForm) -> list[bool]:
    forms = diagnostic_forms(weak).values()
    return [any(nests_derivatives(k.integrand()) for k in form.integrals()) for form in forms]


def _without_initial_ripple(problem: Problem, t: float, unknowns: Array) -> Array:
    """The `unknowns` at the time `t`, with y and the algebraic fields smoothed if `t` is early.

    The initial x interpolates a curve, and the y that follows from it has an error of order h^p
    that repeats from cell to cell. It is harmless in y, but its p-th derivative is of order 1 on
    every mesh. The flow damps the ripple in the time that it takes to smooth one cell. Until then,
    a diagnostic with higher derivatives is evaluated on a spline fit, which has no ripple.
    """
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
