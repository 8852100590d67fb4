"""The numbers that describe one state."""

from typing import Any

import ufl

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, cell_lengths, nodal_curvature
from fem_curves.fem.problem import Problem
from fem_curves.fem.user_terms import checked_densities
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.boundary import Boundary
from fem_curves.flows.terms import area_density, bending_density

# Also the names that a State and a sweep's table use for themselves.
_TAKEN = {"t", "area", "energy", "mesh_ratio", "max_curvature", "step", "steps", "points", "y"}
_TAKEN |= {"curve", "diagnostics", "status", "message", "warnings", "seconds", "folder"}


class Diagnostics:
    """Call it on a state to get the row of `Result.diagnostics`, in the user's units."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._integrals = problem, problem.assemblers("diagnostics", _forms)

    def __call__(self, t: float, unknowns: Array, polygon: Polygon) -> dict[str, float]:
        """`polygon` is that of the nodes in `unknowns`."""
        mesh, at = self._problem.mesh, self._problem.at(t, unknowns)
        row = {"t": t} | {name: form.scalar(at) for name, form in self._integrals.items()}
        lengths, curvature = polygon.edge_lengths, polygon.curvature
        if mesh.degree > 1:
            lengths = cell_lengths(mesh, mesh.x(unknowns))
            curvature = nodal_curvature(mesh, mesh.x(unknowns), mesh.y(unknowns))
        row["mesh_ratio"] = float(lengths.max() / lengths.min())
        row["max_curvature"] = float(curvature.max()) / self._problem.units.length
        if boundary := self._problem.boundary:
            _add_ends(row, boundary, mesh.x(unknowns)[[0, -1]] * self._problem.units.length)
        return row


def _add_ends(row: dict[str, float], boundary: Boundary, ends: Array) -> None:
    """The chord closes the area, and the wetted substrate has an energy. `ends` are centred."""
    if "area" in row:
        chord = float(ends[1, 0] * ends[0, 1] - ends[1, 1] * ends[0, 0]) / 2
        row["area"] = boundary.area_sign * (row["area"] + chord)
    row["energy"] += sum(float(each.tension @ ends[each.node]) for each in boundary.substrates)


def _forms(weak: WeakForm) -> dict[str, Any]:
    g = weak.state
    densities = {"length": ufl.as_ufl(1.0)}
    if g.dimension == 2:
        densities["area"] = area_density(g)
    densities |= {"dirichlet_energy": g.speed, "bending_energy": bending_density(g)}
    densities |= checked_densities(weak.flow, g, _TAKEN | set(densities))
    return {
        name: weak.integral(density * g.speed, f"diagnostic {name!r}", within_cells=True)
        for name, density in densities.items()
    }
