"""Puts the equations of an open curve's two end nodes into assembled vectors and matrices.

They are functions of what is known at that node, so the matrix keeps its pattern.
"""

import numpy as np

from fem_curves.assembly.assembler import BlockPattern, FormValues
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.constants import SHIFT, T_NEW
from fem_curves.fem.end_balance import EndBalance, Known
from fem_curves.fem.end_terms import EndTerms
from fem_curves.fem.units import Units
from fem_curves.flows.boundary import Boundary
from fem_curves.limits import MAX_CONSTRAINTS


class EndFunctions:
    """Both ends' `EndBalance`, as functions of flat vectors. They serve every mesh of a run."""

    def __init__(
        self, boundary: Boundary, mesh: Mesh, units: Units, apart: bool, loaded: bool
    ) -> None:
        self.boundary, self._block, self._length = boundary, mesh.block, units.length
        self._balances = [EndBalance(end, mesh, units, apart, loaded) for end in boundary.fitted]
        #: The unknowns of both ends, with x in its first place and all else zero.
        self.first = np.zeros((2, mesh.block))
        mesh.x(self.first)[:] = (boundary.points - units.origin) / units.length
        #: What is known at each end before anything is assembled.
        self.guess = np.zeros((2, 4 * mesh.block + MAX_CONSTRAINTS))
        self.guess[:, mesh.fields["y"]] = np.array([[-1], [1]]) * np.array(
            [e.site.tangent for e in boundary.fitted]
        )
        self._constants, self._matrices = (
            np.zeros((2, mesh.block)),
            np.zeros((2, mesh.block, self.guess.shape[1])),
        )
        self._nonlinear = []
        for end in (0, 1):
            if linear := self._as_linear(end):
                self._constants[end], self._matrices[end] = linear
            else:
                self._nonlinear.append(end)
        self.are_linear = not self._nonlinear

    def values(self, known: Array, t: float) -> Array:
        """A row for each end."""
        values: Array = self._constants + (self._matrices @ known[..., None])[..., 0]
        for end in self._nonlinear:
            values[end] = self._evaluated(end, known[end, None], t)[0]
        return values

    def slopes(self, known: Array, t: float) -> Known:
        """Matrices for each end. Central differences are near enough for Newton's method."""
        matrices = self._matrices.copy()
        for end in self._nonlinear:
            steps = np.diag(1e-6 * (1 + np.abs(known[end])))
            ahead, behind = np.split(
                self._evaluated(end, known[end] + np.vstack((steps, -steps)), t), 2
            )
            matrices[end] = (ahead - behind).T / (2 * steps.diagonal())
        return self.parts(matrices)

    def update_tangents(self, tangents: Array, moved: Array, t: float) -> None:
        """In place, those that are held and yet turn."""
        for k, end in enumerate(self.boundary.fitted):
            if end.law.turns:
                tangents[k] = end.law.at(t, self._length * moved[k]).tangent

    def _as_linear(self, end: int) -> tuple[Array, Array] | None:
        """Its constant and its matrix. Most ends are linear, and then cost next to nothing."""
        if not self._balances[end].may_be_linear:
            return None
        size = self.guess.shape[1]
        trials = np.random.default_rng(0).integers(2, 99, (3, size)) / 16
        values = self._evaluated(end, np.vstack((trials, trials[0] + np.eye(size))), 0.0)
        matrix = (values[3:] - values[0]).T
        constant = values[0] - matrix @ trials[0]
        rounding = 1e-13 * np.abs(matrix).max(axis=1, initial=1)
        if not (np.abs(constant + trials @ matrix.T - values[:3]) < 1e3 * rounding).all():
            return None
        matrix[np.abs(matrix) < rounding[:, None]] = 0
        return np.where(np.abs(constant) < 1e2 * rounding, 0, constant), matrix

    def _evaluated(self, end: int, rows: Array, t: float) -> Array:
        with np.errstate(all="ignore"):  # The stepper notices a NaN.
            return self._balances[end](self.parts(rows), t)

    def parts(self, flat: Array) -> Known:
        return Known(*np.split(flat, self._block * np.arange(1, 5), axis=-1))


class EndNodes:
    """On one mesh. Derivatives are taken at the state whose residual was changed last."""

    def __init__(self, functions: EndFunctions, mesh: Mesh, terms: EndTerms | None) -> None:
        self._functions, self._mesh, self._terms = functions, mesh, terms
        self._known, self._t = functions.guess.copy(), functions.boundary.fitted[0].site.start_time
        self._parts = functions.parts(self._known)
        #: Where both end nodes' entries are in a flat vector.
        self._entries = np.add.outer([0, (mesh.nodes - 1) * mesh.block], np.arange(mesh.block))
        self._slopes = functions.slopes(self._known, self._t)
        self.are_linear = functions.are_linear
        for k, end in enumerate(functions.boundary.fitted):
            if terms and end.law.holds_tangent:
                terms.tangents[k] = end.first_tangent

    def change_vector(
        self, vector: Array, at: FormValues | None = None, increment: Array | None = None
    ) -> None:
        """In place. Without `at`, the conditions are taken to hold."""
        mesh, known = self._mesh, self._parts
        ends = vector.take(self._entries)
        if at is None:
            vector.put(self._entries, np.einsum("eij,ej->ei", self._slopes.residual, ends))
            return
        self._t, both = float(at.constants[T_NEW]), slice(None, None, mesh.nodes - 1)
        np.subtract(at.unknowns[both], self._functions.first, out=known.unknowns)
        known.residual[...], known.rates[...] = ends, at.rate[both]
        known.multipliers[...] = at.multipliers
        if terms := self._terms:
            self._functions.update_tangents(terms.tangents, mesh.x(known.unknowns), self._t)
            known.terms[:] = terms.values(at)
        if increment is not None:
            known.unknowns[:] += increment[both]
            known.rates[:] *= at.constants[SHIFT]
            if terms:
                known.terms[:] += np.einsum(
                    "enji,enj->ei", terms.slopes(at), increment[terms.cells]
                )
        vector.put(self._entries, self._functions.values(self._known, self._t))

    def change_force(self, vector: Array, multiplier: int) -> None:
        """The same for the residual's derivative in a multiplier."""
        self.change_vector(vector)
        vector[self._entries] += self._slopes.multipliers[..., multiplier]

    def change_matrix(self, values: Array, pattern: BlockPattern, at: FormValues) -> None:
        """In place, for blocks that are stored by columns."""
        if not self.are_linear:
            self._slopes = self._functions.slopes(self._known, self._t)
        slopes, blocks = self._slopes, values.reshape(len(pattern.columns), self._mesh.block, -1)
        diagonal = slopes.unknowns + at.constants[SHIFT] * slopes.rates
        rows = blocks[: pattern.row_starts[1]], blocks[pattern.row_starts[-2] :]
        for end, row in enumerate(rows):
            row[:] = row @ slopes.residual[end].T
            row[-end] += diagonal[end].T
        if self._terms:
            first, last = self._terms.slopes(at) @ slopes.terms.swapaxes(1, 2)[:, None]
            rows[0][: len(first)] += first
            rows[1][-len(last) :] += last
