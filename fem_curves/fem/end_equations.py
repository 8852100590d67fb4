"""Replaces the assembled equations of an open curve's two end nodes."""

import numpy as np

from fem_curves.assembly.assembler import BlockPattern
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.units import Units
from fem_curves.flows.boundary import Boundary, directions
from fem_curves.flows.ends import normals


class EndEquations:
    """An end node's residual r becomes `kept` r + `held` (u − u₀).

    With `apart`, x and y each get d equations, so that either can be solved for alone.
    """

    def __init__(self, boundary: Boundary, mesh: Mesh, units: Units, apart: bool = False) -> None:
        self._mesh, d = mesh, mesh.dimension
        self._kept, self._held = np.zeros((2, 2, mesh.block, mesh.block))
        self._first = np.zeros((2, mesh.block))
        mesh.x(self._first)[:] = (boundary.points - units.origin) / units.length
        for rows, kept, held in zip(boundary.rows, self._kept, self._held, strict=True):
            x, chi, y, eta = (
                directions(part, d) for part in (rows.x_held, rows.chi, rows.y_zero, rows.eta)
            )
            if apart and len(x) + len(chi) != d:
                x, y = normals(chi), normals(eta)
            row = 0
            for matrix, name, part in (
                (held, "x", x),
                (kept, "x", chi),
                (held, "y", y),
                (kept, "y", eta),
            ):
                matrix[row : row + len(part), mesh.fields[name]] = part
                row += len(part)
            for name in mesh.extras:
                entry = mesh.fields[name]
                (held if name in rows.zero_fields else kept)[entry, entry] = 1

    def change_vector(
        self, vector: Array, unknowns: Array | None = None, increment: Array | None = None
    ) -> None:
        """In place. Without `unknowns`, the conditions are taken to hold."""
        mesh = self._mesh
        ends = vector[: mesh.nodes * mesh.block].reshape(mesh.nodes, -1)[:: mesh.nodes - 1]
        ends[:] = np.einsum("eij,ej->ei", self._kept, ends)
        if unknowns is not None:
            off = unknowns[:: mesh.nodes - 1] - self._first
            if increment is not None:
                off += increment[:: mesh.nodes - 1]
            ends += np.einsum("eij,ej->ei", self._held, off)

    def change_matrix(self, values: Array, pattern: BlockPattern) -> None:
        """In place, for blocks that are stored by columns."""
        blocks, starts = (
            values.reshape(len(pattern.columns), self._mesh.block, -1),
            pattern.row_starts,
        )
        for end, row in enumerate((blocks[: starts[1]], blocks[starts[-2] :])):
            row[:] = row @ self._kept[end].T
            row[-end] += self._held[end].T  # The block on the diagonal.
