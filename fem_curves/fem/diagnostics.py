"""The numbers that describe one state."""

import ufl

from fem_curves.curves import elements
from fem_curves.curves.elements import Array, Polygon
from fem_curves.fem.problem import T_LAGGED, Problem
from fem_curves.fem.user_terms import checked_densities
from fem_curves.flows.terms import area_density, bending_density

# Also the names that a State and a sweep's table use for themselves.
_TAKEN = {"t", "area", "energy", "mesh_ratio", "max_curvature", "step", "steps", "points", "y"}
_TAKEN |= {"curve", "diagnostics", "status", "message", "warnings", "seconds", "folder"}


class Diagnostics:
    """Call it on a state to get the row of `Result.diagnostics`, in the user's units."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        g = problem.state
        densities = {"length": ufl.as_ufl(1.0)}
        if g.dimension == 2:
            densities["area"] = area_density(g)
        densities |= {"dirichlet_energy": g.speed, "bending_energy": bending_density(g)}
        densities |= checked_densities(problem.flow, g, _TAKEN | set(densities))
        forms = problem.assemblers(
            "diagnostics", lambda: [f * g.speed * problem.space.dx for f in densities.values()]
        )
        self._integrals = dict(zip(densities, forms, strict=True))

    def __call__(self, t: float, unknowns: Array, polygon: Polygon) -> dict[str, float]:
        """`polygon` is that of the nodes in `unknowns`."""
        problem = self._problem
        problem.unknowns[:], problem.values[T_LAGGED] = unknowns, t
        row = {"t": t} | {name: form.scalar() for name, form in self._integrals.items()}
        lengths, curvature = polygon.edge_lengths, polygon.curvature
        degree, d = problem.space.degree, problem.space.dimension
        if degree > 1:
            lengths = elements.element_lengths(unknowns[:, :d], degree)
            curvature = elements.nodal_curvature(unknowns[:, :d], unknowns[:, d:], degree)
        row["mesh_ratio"] = float(lengths.max() / lengths.min())
        row["max_curvature"] = float(curvature.max()) / problem.units.length
        return row
