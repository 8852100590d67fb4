"""Replaces the assembled equations of an open curve's two end nodes.

An end node's assembled residual r is its boundary term: the force in the rows of x, x_ρ in those
of y, and the flux in those of a field.
"""

import numpy as np

from fem_curves.assembly.assembler import BlockPattern, FormValues
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.end_terms import EndTerms
from fem_curves.fem.units import Units
from fem_curves.flows.boundary import Boundary, directions
from fem_curves.flows.ends import EndRows, normals


class EndEquations:
    """r becomes `kept` r + `held` (u − u₀) + `load` + `added` p(u), where p are the `terms`.

    Only a flow from an energy has `terms`. With `apart`, x and y each get d equations, so that
    either can be solved for alone.
    """

    def __init__(
        self,
        boundary: Boundary,
        mesh: Mesh,
        units: Units,
        terms: EndTerms | None = None,
        apart: bool = False,
    ) -> None:
        self._mesh, self._terms, self._boundary = mesh, terms, boundary
        self._kept, self._held, self._added = np.zeros((3, 2, mesh.block, mesh.block))
        self._first, self._load = np.zeros((2, 2, mesh.block))
        mesh.x(self._first)[:] = (boundary.points - units.origin) / units.length
        for end, rows in enumerate(boundary.first_rows if apart else boundary.rows):
            for name in mesh.extras:
                entry = mesh.fields[name]
                (self._held if name in rows.zero_fields else self._kept)[end, entry, entry] = 1
            if terms:
                self._from_the_energy(end, rows)
            else:
                self._as_listed(end, rows, apart)

    def _as_listed(self, end: int, rows: EndRows, apart: bool) -> None:
        mesh, d, row = self._mesh, self._mesh.dimension, 0
        x, chi, y, eta = (
            directions(part, d) for part in (rows.x_held, rows.chi, rows.y_zero, rows.eta)
        )
        if apart and len(x) + len(chi) != d:
            x, y = normals(chi), normals(eta)
        kept, held = self._kept[end], self._held[end]
        for matrix, name, part in (
            (held, "x", x),
            (kept, "x", chi),
            (held, "y", y),
            (kept, "y", eta),
        ):
            matrix[row : row + len(part), mesh.fields[name]] = part
            row += len(part)

    def _from_the_energy(self, end: int, rows: EndRows) -> None:
        """Of `rows`, only what is held counts. The energy decides what follows from that."""
        mesh, boundary, character = self._mesh, self._boundary, self._boundary.character
        kept, held, added = self._kept[end], self._held[end], self._added[end]
        x, y, tangent = mesh.fields["x"], mesh.fields["y"], boundary.tangents[end]
        held[x, x] = _projection(directions(rows.x_held, mesh.dimension))
        kept[x, x] = np.eye(mesh.dimension) - held[x, x]
        kept[y, y] = _projection(directions(rows.eta, mesh.dimension))
        added[y, y] = np.eye(mesh.dimension) - kept[y, y]

        def replace_by_zero(field: str) -> None:
            entry = mesh.fields[field]
            kept[entry, entry], held[entry, entry] = 0, 1

        replace_by_zero("multiplier")
        is_fixed = np.trace(kept[x, x]) < 0.5
        by_force = tangent is not None and not character.bends
        if character.diffuses and is_fixed and not by_force:
            replace_by_zero("mu")  # Matter passes through, as under curve diffusion.
        elif character.diffuses and is_fixed:
            kept[mesh.fields["mu"]] = 0
            kept[mesh.fields["mu"], x] = rows.eta
        if by_force:  # With no moment to hold it by, a tangent is held by the force that it has.
            added[:, x] = kept[:, x] * (-1 if end else 1)
        for substrate in boundary.substrates:
            if substrate.node == -end:
                self._load[end] = kept[:, x] @ substrate.tension / character.force

    def drop_forces(self) -> None:
        self._load[:] = self._added[..., self._mesh.fields["x"]] = 0

    def change_vector(
        self, vector: Array, at: FormValues | None = None, increment: Array | None = None
    ) -> None:
        """In place. Without `at`, the conditions are taken to hold."""
        mesh = self._mesh
        ends = vector[: mesh.nodes * mesh.block].reshape(mesh.nodes, -1)[:: mesh.nodes - 1]
        ends[:] = np.einsum("eij,ej->ei", self._kept, ends)
        if at is None:
            return
        off = at.unknowns[:: mesh.nodes - 1] - self._first
        if increment is not None:
            off += increment[:: mesh.nodes - 1]
        ends += np.einsum("eij,ej->ei", self._held, off)
        if terms := self._terms:
            values = terms.values(at)
            if increment is not None:
                values += np.einsum("enji,enj->ei", terms.slopes(at), increment[terms.cells])
            ends += self._load + np.einsum("eij,ej->ei", self._added, values)

    def change_matrix(self, values: Array, pattern: BlockPattern, at: FormValues) -> None:
        """In place, for blocks that are stored by columns."""
        blocks = values.reshape(len(pattern.columns), self._mesh.block, -1)
        rows = blocks[: pattern.row_starts[1]], blocks[pattern.row_starts[-2] :]
        for end, row in enumerate(rows):
            row[:] = row @ self._kept[end].T
            row[-end] += self._held[end].T  # The block on the diagonal.
        if self._terms:
            first, last = self._terms.slopes(at) @ self._added.swapaxes(1, 2)[:, None]
            rows[0][: len(first)] += first
            rows[1][-len(last) :] += last


def _projection(onto: Array) -> Array:
    projection: Array = np.linalg.pinv(onto) @ onto
    return projection
