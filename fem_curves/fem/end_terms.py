"""What the end nodes of a flow from an energy need that the assembled equations do not hold."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from ufl import dot

from fem_curves.assembly.assembler import Assembler, FormValues
from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.mesh import Mesh
from fem_curves.fem import constants as place
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.energy import energy_variation
from fem_curves.flows.geometry import Expr, Geometry, with_context
from fem_curves.flows.interface import measure_of, measure_weight


class EndTerms:
    """Evaluates `end_forms` at all ends of `mesh`, on a small mesh that has only the cells there.

    `compiled` gives the assemblers of those forms on a mesh.
    """

    def __init__(self, mesh: Mesh, compiled: Callable[[Mesh], dict[str, Assembler]]) -> None:
        small, self._nodes = mesh.near_the_ends()
        forms, self._ends, self._block = compiled(small), small.end_nodes, mesh.block
        self._values, self._slopes = forms["values"], forms["slopes"]
        self._pattern = self._slopes.pattern()
        self._slots = self._pattern.find(self._ends[:, None], small.end_cells)
        # The forms read −1 at a first end and +1 at a last one, and any tangent that is held.
        self._given, self._y = small.rows(), small.fields["y"]
        self._given[self._ends, 0] = np.resize([-1, 1], len(self._ends))

    def hold(self, ends: Indices, tangents: Array) -> None:
        """Set the tangents at which these ends are held. All others are free to turn."""
        self._given[self._ends[ends], self._y] = tangents

    def values(self, at: FormValues) -> Array:
        """The terms, with a row for each end."""
        self._values.add_vector(self._small(at), rows := np.zeros(self._given.size))
        return rows.reshape(self._given.shape).take(self._ends, 0)

    def slopes(self, at: FormValues) -> Array:
        """For each end and each node of its cell, the derivatives as a block stored by columns."""
        blocks = np.zeros((len(self._pattern.columns), self._block, self._block))
        self._slopes.add_matrix(self._small(at), self._pattern, blocks.ravel())
        return blocks.take(self._slots, 0)

    def _small(self, at: FormValues) -> FormValues:
        unknowns = at.unknowns.take(self._nodes, 0)
        return FormValues(unknowns, self._given, self._given, unknowns, at.constants)


def end_forms(weak: WeakForm) -> dict[str, Any]:
    """The forms of the terms at a vertex of the mesh, and of their derivatives.

    In the rows of x, the term is the force that the curve would have at the held tangent. In those
    of y, it is the equation that determines y at the end.
    """
    flow: Any = weak.flow
    g, space, properties = weak.state, weak.space, weak.properties
    if measure_of(flow).has_axis:  # On the axis itself, the curvature round it would be 0 / 0.
        offset = ufl.as_vector([1e-12 * weak.constant[place.LENGTH], 0])
        g = with_context(g, origin=g.context.origin + offset)
    width, y = abs(ufl.JacobianDeterminant(space.domain)), space.field(space.unknowns, "y")
    held = space.field(space.given, "y")
    tau = ufl.conditional(dot(held, held) > 0.5, held, g.tangent)
    turn = ufl.conditional(dot(held, held) > 0.5, 0, space.given[0])
    turn *= _error_of_the_tangent(g, width, space.mesh)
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
    """Estimate the error of the element's tangent at a last end from the defect in y's equation."""
    defect = g.speed * g.y - g.x_rho.dx(0) / g.speed
    defect -= dot(defect, g.tangent) * g.tangent
    return width / (mesh.degree * (mesh.degree + 1)) * defect
