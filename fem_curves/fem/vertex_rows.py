"""Puts the equations of a mesh's vertices into assembled vectors and matrices.

A vertex's equations are functions of what is known at its nodes: see `boundary/vertices.py`. So the
matrix needs new entries only to couple the edges that meet at one vertex. All vertices that share a
condition are evaluated together, and all linear ones in a single sparse product.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem_curves.assembly.assembler import BlockPattern, FormValues
from fem_curves.boundary.vertices import NodeValues, Scaling, VertexCondition, Vertices
from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.constants import SHIFT, T_NEW
from fem_curves.fem.end_terms import EndTerms
from fem_curves.fem.units import Units
from fem_curves.limits import MAX_CONSTRAINTS


class VertexEquations:
    """The equations of `vertices`, as functions of one row of inputs for each end.

    A row holds the `NodeValues` of that end, one after another. The equations do not depend on the
    cells, and so serve every mesh of a run.
    """

    def __init__(self, vertices: list[Vertices], scaling: Scaling, units: Units) -> None:
        self.vertices, self._scaling, block = vertices, scaling, scaling.mesh.block
        self._block, self.width = block, 5 * block + MAX_CONSTRAINTS
        #: The unknowns that count as zero at each end.
        self.references = np.zeros((sum(group.ends.size for group in vertices), block))
        for group in vertices:
            scaled = (group.references - units.origin) / units.length
            self.references[group.ends, scaling.mesh.fields["x"]] = scaled
        self._nonlinear = [group for group in vertices if not group.condition.is_linear]
        self.are_linear = not self._nonlinear
        #: The constant derivatives of each linear condition.
        self._slopes: dict[VertexCondition, Array] = {}
        self._constants, entries = np.zeros_like(self.references), [_Entries.none()]
        for condition, ends, _ in vertices:
            if condition.is_linear:
                self._constants[ends], slopes = self._constant_and_slopes(condition, ends.shape[1])
                self._slopes[condition] = slopes
                entries.append(_Entries.of(slopes[0], ends))
        self._linear = _Entries(*map(np.concatenate, zip(*entries, strict=True)))

    def values(self, inputs: Array, t: float) -> Array:
        """The values of the equations, with a row for each end."""
        rows, columns, factors = self._linear
        products = np.bincount(rows, factors * inputs.take(columns), self._constants.size)
        values = self._constants + products.reshape(self._constants.shape)
        for condition, ends, _ in self._nonlinear:
            values[ends] = self._evaluated(condition, inputs[ends], t)
        return values

    def slopes(self, inputs: Array, t: float) -> list[NodeValues]:
        """For each group of vertices, the derivatives of its equations by each kind of input.

        An array's axes are the vertex, the equation's end, the input's end, the equation and the
        input. Central differences are accurate enough for Newton's method.
        """
        found = []
        for condition, ends, _ in self.vertices:
            if (slopes := self._slopes.get(condition)) is None:
                base, size = inputs[ends], ends.shape[1] * self.width
                steps = np.eye(size).reshape(size, 1, *base.shape[1:]) * 1e-6 * (1 + np.abs(base))
                ahead, behind = self._evaluated(
                    condition, np.stack((base + steps, base - steps)), t
                )
                lengths = 2 * steps.sum(axis=(2, 3))[..., None, None]
                slopes = _arranged((ahead - behind) / lengths)
            found.append(self.split(slopes))
        return found

    def split(self, inputs: Array) -> NodeValues:
        """Views of the parts of `inputs`, along their last axis."""
        starts = [k * self._block for k in range(6)] + [self.width]
        return NodeValues(*(inputs[..., a:b] for a, b in pairwise(starts)))

    def _constant_and_slopes(self, condition: VertexCondition, ends: int) -> tuple[Array, Array]:
        size = ends * self.width
        zero_and_units = np.eye(size + 1, size, -1).reshape(-1, 1, ends, self.width)
        values = self._evaluated(condition, zero_and_units, 0.0)
        return values[0, 0], _arranged(values[1:] - values[0])

    def _evaluated(self, condition: VertexCondition, inputs: Array, t: float) -> Array:
        """The equations for `inputs` whose last two axes are the vertex's ends and their rows."""
        with np.errstate(all="ignore"):  # The stepper notices a NaN.
            nodes = self.split(inputs.reshape(-1, *inputs.shape[-2:]))
            return condition.equations(nodes, self._scaling, t).reshape(*inputs.shape[:-1], -1)


def _arranged(by_input: Array) -> Array:
    """Reorder derivatives from the axes (input, vertex, end, equation) to those of `slopes`."""
    _, vertices, ends, block = by_input.shape
    return by_input.reshape(ends, -1, vertices, ends, block).transpose(2, 3, 0, 4, 1)


class _Entries(NamedTuple):
    """The nonzero entries of the matrix from all ends' inputs to all their equations."""

    rows: Indices
    columns: Indices
    factors: Array

    @classmethod
    def none(cls) -> "_Entries":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    @classmethod
    def of(cls, slopes: Array, ends: Indices) -> "_Entries":
        (i, j, row, column), (block, width) = np.nonzero(slopes), slopes.shape[2:]
        factors = np.tile(slopes[i, j, row, column], len(ends))
        return cls(
            (block * ends[:, i] + row).ravel(), (width * ends[:, j] + column).ravel(), factors
        )


class _Slots(NamedTuple):
    """The numbers of the matrix's blocks that one group of vertices reads and writes.

    The first axes are the vertex, the end whose equations a block is in, and the end to whose edge
    its column belongs.
    """

    #: The blocks that the forms have assembled. Here both ends are the same.
    assembled: Indices
    #: The same columns, in the rows of every end of the vertex.
    combined: Indices
    #: The columns of the end's own node, and of the nodes of the end's cell.
    own: Indices
    cell: Indices


class VertexRows:
    """Replaces the rows of the end nodes of one `mesh`.

    Derivatives are taken at the state whose residual was changed last. Before there is one, they
    are taken at the time `t`, for edges that leave their ends along `outward_tangents`.
    """

    def __init__(
        self,
        equations: VertexEquations,
        mesh: Mesh,
        terms: EndTerms | None,
        units: Units,
        outward_tangents: Array,
    ) -> None:
        self._equations, self._mesh, self._terms, self._units = equations, mesh, terms, units
        self._nodes, self._t = mesh.end_nodes, units.start
        self._inputs = np.zeros((len(self._nodes), equations.width))
        self._known = equations.split(self._inputs)
        mesh.y(self._known.residual)[:], self._known.row_scales[:] = outward_tangents, 1
        #: Where the end nodes' entries are in a flat vector.
        self._entries = np.add.outer(self._nodes * mesh.block, np.arange(mesh.block))
        self._slopes = equations.slopes(self._inputs, self._t)
        self.are_linear = equations.are_linear
        self._couples_edges = any(group.ends.shape[1] > 1 for group in equations.vertices)
        self._update_tangents(equations.vertices)

    def widened(self, pattern: BlockPattern) -> BlockPattern:
        """The matrix's `pattern`, with each end node coupled to all edges at its vertex."""
        groups = [self._nodes[group.ends] for group in self._equations.vertices]
        columns = [pattern.columns_of(nodes)[:, None] for nodes in groups]
        if self._couples_edges:
            pairs = zip(groups, columns, strict=True)
            pattern = pattern.with_blocks([(nodes[..., None, None], own) for nodes, own in pairs])
        self._slots = []
        for group, nodes, own in zip(self._equations.vertices, groups, columns, strict=True):
            rows, cells = nodes[..., None, None], self._mesh.end_cells[group.ends][:, None]
            self._slots.append(
                _Slots(
                    pattern.find(nodes[:, None, :, None], own),
                    pattern.find(rows, own),
                    pattern.find(nodes[..., None], nodes[:, None]),
                    pattern.find(rows, cells),
                )
            )
        return pattern

    def set_row_scales(self, scales: Array) -> None:
        self._known.row_scales[:] = scales

    def change_vector(
        self, vector: Array, at: FormValues | None = None, increment: Array | None = None
    ) -> None:
        """Replace the ends' rows of a residual, in place.

        Without `at`, the conditions are taken to hold, and only their part in the residual is used.
        With an `increment`, they apply to the unknowns plus that increment.
        """
        known, nodes, residual = self._known, self._nodes, vector.take(self._entries)
        if at is None:
            for group, slopes in zip(self._equations.vertices, self._slopes, strict=True):
                products = slopes.residual @ residual[group.ends][:, None, ..., None]
                vector[self._entries[group.ends]] = products.sum(axis=2)[..., 0]
            return
        self._t = float(at.constants[T_NEW])
        np.subtract(at.unknowns.take(nodes, 0), self._equations.references, out=known.unknowns)
        known.residual[...], known.rates[...] = residual, at.rate.take(nodes, 0)
        known.multipliers[...] = at.multipliers
        if terms := self._terms:
            if not self.are_linear:
                self._update_tangents(self._equations.vertices)
            known.terms[:] = terms.values(at)
        if increment is not None:
            known.unknowns[:] += increment.take(nodes, 0)
            known.rates[:] *= at.constants[SHIFT]
            if terms:
                in_cells = increment[self._mesh.end_cells]
                known.terms[:] += np.einsum("enji,enj->ei", terms.slopes(at), in_cells)
        vector.put(self._entries, self._equations.values(self._inputs, self._t))

    def change_force(self, vector: Array, multiplier: int) -> None:
        """Replace the ends' rows of the residual's derivative by one Lagrange multiplier."""
        self.change_vector(vector)
        for group, slopes in zip(self._equations.vertices, self._slopes, strict=True):
            vector[self._entries[group.ends]] += slopes.multipliers[..., multiplier].sum(axis=2)

    def change_matrix(self, values: Array, at: FormValues) -> None:
        """Replace the ends' rows of a matrix in place. Its blocks are stored by columns."""
        if not self.are_linear:
            self._slopes = self._equations.slopes(self._inputs, self._t)
        blocks = values.reshape(-1, self._mesh.block, self._mesh.block)
        of_terms = self._terms.slopes(at) if self._terms else None
        groups = zip(self._equations.vertices, self._slopes, self._slots, strict=True)
        for group, slopes, slots in groups:
            blocks[slots.combined] = blocks[slots.assembled] @ _transposed(slopes.residual)
            diagonal = slopes.unknowns + at.constants[SHIFT] * slopes.rates
            blocks[slots.own] += diagonal.swapaxes(-1, -2)
            if of_terms is not None:
                blocks[slots.cell] += of_terms[group.ends][:, None] @ _transposed(slopes.terms)

    def _update_tangents(self, vertices: list[Vertices]) -> None:
        """Tell the end terms which tangents the ends are held at."""
        if self._terms:
            moved = self._units.length * self._mesh.x(self._known.unknowns)
            for condition, ends, _ in vertices:
                if (tangents := condition.held_tangents(moved[ends[:, 0]], self._t)) is not None:
                    self._terms.hold(ends[:, 0], tangents)


def _transposed(slopes: Array) -> Array:
    """The transposed blocks of `slopes`, with an axis for the blocks that they multiply."""
    return np.ascontiguousarray(slopes.swapaxes(-1, -2))[:, :, :, None]
