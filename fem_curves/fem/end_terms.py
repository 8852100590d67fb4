"""What the end nodes of a flow from an energy need that the assembled equations do not hold."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from ufl import dot

from fem_curves.assembly.assembler import Assembler, FormValues
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.fem import constants as place
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.energy import energy_variation
from fem_curves.flows.geometry import Expr, Geometry, with_context
from fem_curves.flows.interface import measure_weight, revolves


class EndTerms:
    """Their values at both ends, from forms on a mesh of only the two end cells and one between."""

    def __init__(self, mesh: Mesh, compiled: Callable[[Mesh], dict[str, Assembler]]) -> None:
        small = replace(mesh, cell_ends=mesh.cell_ends[[0, 1, -2, -1]])
        forms, p = compiled(small), mesh.degree
        self._values, self._slopes = forms["values"], forms["slopes"]
        self._pattern, self._shape = self._slopes.pattern(), (-1, mesh.block, mesh.block)
        self._nodes = np.r_[: 2 * p, mesh.nodes - p - 1 : mesh.nodes]
        self._given = small.rows()
        #: Those that the ends are held at, and zero for an end that is free to turn.
        self.tangents = small.y(self._given)[:: len(self._given) - 1]
        #: The numbers of the nodes in each end's cell.
        self.cells = mesh.cell_nodes[[0, -1]]

    def values(self, at: FormValues) -> Array:
        """A row for each end."""
        self._values.add_vector(self._small(at), rows := np.zeros(self._given.size))
        return rows.reshape(self._given.shape)[:: len(self._given) - 1]

    def slopes(self, at: FormValues) -> Array:
        """For each end and each node of its cell, the derivatives as a block stored by columns."""
        blocks = np.zeros((len(self._pattern.columns), *self._shape[1:]))
        self._slopes.add_matrix(self._small(at), self._pattern, blocks.ravel())
        nodes = self.cells.shape[1]
        return np.array([blocks[:nodes], blocks[-nodes:]])

    def _small(self, at: FormValues) -> FormValues:
        unknowns = at.unknowns[self._nodes]
        return FormValues(unknowns, self._given, self._given, unknowns, at.constants)


def end_forms(weak: WeakForm) -> dict[str, Any]:
    """In the place of x, the force at the held tangent; in that of y, the equation for y."""
    flow: Any = weak.flow
    g, space, properties = weak.state, weak.space, weak.properties
    if revolves(flow):  # On the axis itself, the curvature round it would be 0 / 0.
        offset = ufl.as_vector([1e-12 * weak.constant[place.LENGTH], 0])
        g = with_context(g, origin=g.context.origin + offset)
    width, y = abs(ufl.JacobianDeterminant(space.domain)), space.field(space.unknowns, "y")
    held = space.field(space.given, "y")
    tau = ufl.conditional(dot(held, held) > 0.5, held, g.tangent)
    turn = ufl.conditional(dot(held, held) > 0.5, 0, 1) * _error_of_the_tangent(
        g, width, space.mesh
    )
    if properties.bends:
        # An end that is free to turn bears no moment. A trace of y keeps that solvable for κ⁴.
        scale = (
            weak.constant[place.LENGTH] / weak.constant[place.RIGIDITY] / measure_weight(flow, g)
        )
        terms, closure = 0, scale * energy_variation(flow, g).moment + 1e-10 * y
    else:
        # Nothing acts on y, so it is extrapolated: it has one degree less in the last cell.
        terms, closure = dot(energy_variation(flow, g, tangent=tau).force, weak.chi), y
        for _ in range(space.mesh.degree):
            closure = width * closure.dx(0)
    if properties.order > 2:  # The tangential motion is of fourth order, and needs y·τ = 0.
        closure += (dot(y - closure, tau) + dot(y, turn)) * tau
    terms += dot(closure, space.field(ufl.TestFunction(space.V), "y"))
    at_vertices = space.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    values = 2 * terms / width * at_vertices
    return {"values": values, "slopes": ufl.derivative(values, space.unknowns)}


def _error_of_the_tangent(g: Geometry, width: Expr, mesh: Mesh) -> Expr:
    """What the cell's own lacks at the curve's end: a Legendre polynomial, which y reveals."""
    defect = g.speed * g.y - g.x_rho.dx(0) / g.speed
    defect -= dot(defect, g.tangent) * g.tangent
    return ufl.sign(g.rho - 0.5) * width / (mesh.degree * (mesh.degree + 1)) * defect
