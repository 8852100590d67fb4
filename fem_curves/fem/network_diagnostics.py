"""Computes the rows of a network's diagnostics: its totals, and each region's area and sides."""

from collections.abc import Sequence

import numpy as np

from fem_curves.curves.measures import greatest, nodal_curvature
from fem_curves.fem.diagnostics import Diagnostics, Measured, diagnostic_forms
from fem_curves.fem.network_problem import NetworkProblem
from fem_curves.fem.problem import Problem
from fem_curves.networks.faces import faces_of
from fem_curves.networks.graph import AREA, SIDES

# These integrals of a single curve mean nothing for a network.
_LEFT_OUT = ("area", "dirichlet_energy", "bending_energy")


class NetworkDiagnostics:
    """A callable that turns states into their rows of diagnostics, in the user's units."""

    def __init__(self, problem: NetworkProblem) -> None:
        forms, graph = problem.assemblers("diagnostics", diagnostic_forms), problem.mesh.graph
        self._problem = problem
        self._forms = {name: form for name, form in forms.items() if name not in _LEFT_OUT}
        self._bounded = [k for k in range(len(graph.names)) if k != graph.unbounded]
        self._areas = [f"{AREA}{graph.names[k]}" for k in self._bounded]
        counts = zip(graph.names, graph.side_counts.tolist(), strict=True)
        self._sides = {f"{SIDES}{name}": float(count) for name, count in counts}
        junctions = np.count_nonzero(graph.valences[graph.first_ends] > 2)
        self._counts = {"regions": float(len(graph.present)), "junctions": float(junctions)}

    def __call__(self, states: Sequence[Measured]) -> list[dict[str, float]]:
        return [self._row(state) for state in states]

    def _row(self, state: Measured) -> dict[str, float]:
        problem, mesh, units = self._problem, self._problem.mesh, self._problem.units
        at, x = problem.at(state.t, state.unknowns), mesh.x(state.unknowns)
        row = {"t": state.t} | {name: form.scalar(at) for name, form in self._forms.items()}
        areas, wetting = faces_of(mesh.graph).areas_and_wetting(mesh, units.x(x))
        row["energy"] += wetting
        row["mesh_ratio"] = state.polygon.mesh_ratio
        curvature = nodal_curvature(mesh, x, mesh.y(state.unknowns))
        row["max_curvature"] = greatest(curvature) / units.length
        row |= self._counts
        return (
            row | dict(zip(self._areas, areas[self._bounded].tolist(), strict=True)) | self._sides
        )


def diagnostics_of(problem: Problem) -> Diagnostics | NetworkDiagnostics:
    """The callable that computes the diagnostics of a curve's or a network's states."""
    return (
        NetworkDiagnostics(problem) if isinstance(problem, NetworkProblem) else Diagnostics(problem)
    )
