"""Vertices: the places where the ends of edges meet, each with one condition.

An edge is a chain of cells, and each of its ends has a node of its own. A vertex is the k ends that
meet at one place, and its condition replaces the assembled equations of those k nodes. The end of
an open curve has k = 1, a pair of periodic ends k = 2, and a junction k ≥ 3.

An end node's assembled residual is the boundary term of the weak form. In the rows of y it is x_ρ,
pointing out of the edge. In those of x it is the force under a flow from an energy, and −y_ρ under
the paper's flows. In those of a field it is the flux into the edge.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.mesh import Mesh

#: PETSc's block LU pivots only within a node, and one edge alone does not resist a move of its end
#: along itself. So the equation that sums the forces at a vertex also gets the gaps between the
#: ends, which are zero, times this factor. The LU is then right in any order of the nodes: see
#: `test_the_block_lu_agrees_with_mumps`.
GAP_PENALTY = 1e3


class NodeValues(NamedTuple):
    """What a condition may read at its nodes, in the solver's units.

    Each array has the shape (states, k, entries), where the states may be those of many vertices.
    """

    residual: Array
    #: The unknowns, with x measured from `Vertices.references`.
    unknowns: Array
    rates: Array
    #: The terms of `fem/end_terms.py`.
    terms: Array
    #: The factors by which the solver has scaled the rows of the residual.
    row_scales: Array
    #: The Lagrange multipliers of the flow's constraints, as the forms read them.
    multipliers: Array


class Scaling(NamedTuple):
    """The layout of a node's unknowns, and the solver's units of length and time."""

    mesh: Mesh
    length: float
    time: float
    #: Whether the residual balances the loads on the ends already, as a manufactured one does.
    includes_loads: bool = False


class VertexCondition(ABC):
    """The equations of a vertex. One condition may serve any number of vertices."""

    #: Whether the equations are linear in the `NodeValues`, with constant coefficients.
    is_linear: bool = True
    #: Whether the equations read `NodeValues.terms`.
    reads_terms: bool = False

    @abstractmethod
    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        """The values of as many equations as the nodes have unknowns, as (states, k, entries)."""

    @property
    def at_the_start(self) -> "VertexCondition":
        """The linear condition under which the initial values of y and the fields are found."""
        return self

    def held_tangents(self, moved: Array, t: float) -> Array | None:
        """The tangents that are prescribed to ends that have `moved` so far, or None if none is."""
        return None


class Vertices(NamedTuple):
    """Some vertices that share one condition, and are evaluated together."""

    condition: VertexCondition
    #: For each vertex, its k ends, as indices into `Mesh.end_nodes`.
    ends: Indices
    #: For each of those ends, the point from which its x is measured, in the user's units.
    references: Array


class PeriodicPair(VertexCondition):
    """The last end of an edge is its first, shifted.

    The two nodes have equal unknowns and share one equation, as if the mesh were closed.
    """

    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        difference = nodes.unknowns[:, 0] - nodes.unknowns[:, 1]
        shared = nodes.residual.sum(axis=1)
        scaling.mesh.x(shared)[:] -= GAP_PENALTY * scaling.mesh.x(difference)
        return np.stack((difference, shared), axis=1)
