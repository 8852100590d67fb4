"""The condition at a junction, where three or more edges of a network meet.

Each edge has its own node there. With s = +1 for an edge that starts at the junction and −1 for one
that stops there, the equations of those nodes are:

- x: the forces of all edges sum to zero, and their ends coincide. The forces come from the
  energies, so this is Young's law for constant tensions, and Herring's for anisotropic ones.
- y and the multiplier λ: as at any end.
- μ, on the edges that diffuse: the potential is continuous, Σ s μ = 0, and the flux s × residual is
  the same on each, so that no region loses area there. Both take the normal to point to the right.
  An edge that is the only one to diffuse has no flux.
"""

from collections.abc import Sequence

import numpy as np

from fem_curves.boundary.vertices import GAP_PENALTY, NodeValues, Scaling, VertexCondition
from fem_curves.curves.elements import Array


class Junction(VertexCondition):
    """A junction whose ends have these `signs`.

    The sign of an edge that diffuses is s, times −1 if its normal points to its left. That of any
    other edge is 0.
    """

    reads_terms = True

    def __init__(self, signs: Sequence[float]) -> None:
        self._diffusing = np.flatnonzero(signs)
        self._signs = np.asarray(signs)[self._diffusing]

    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        fields, rows = scaling.mesh.fields, nodes.residual.copy()
        x, y, multiplier = fields["x"], fields["y"], fields["multiplier"]
        rows[..., x] = gaps = nodes.unknowns[..., x] - nodes.unknowns[:, :1, x]
        rows[:, 0, x] = (nodes.residual[..., x] - GAP_PENALTY * gaps).sum(axis=1)
        rows[..., y], rows[..., multiplier] = nodes.terms[..., y], nodes.unknowns[..., multiplier]
        if len(self._diffusing) > 1:
            mu = fields["mu"].start
            fluxes = self._signs * nodes.residual[:, self._diffusing, mu]
            rows[:, self._diffusing, mu] = fluxes - fluxes[:, :1]
            rows[:, self._diffusing[0], mu] = nodes.unknowns[:, self._diffusing, mu] @ self._signs
        return rows
