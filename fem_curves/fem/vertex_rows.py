"""Puts the equations of a mesh's vertices into assembled vectors and matrices.

A vertex's equations are functions of what is known at its nodes: see
`model/vertex_conditions.py`. So the matrix needs new entries only to couple the edges that meet at
one vertex. All vertices that share a condition are evaluated together, and all linear ones in a
single sparse product.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl import dot

from fem_curves.fem import units as place
from fem_curves.fem.assembler import Assembler, BlockPattern, FormValues
from fem_curves.fem.units import SHIFT, T_NEW, Units
from fem_curves.fem.weak_form import WeakForm
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.limits import MAX_CONSTRAINTS
from fem_curves.model.energy import energy_variation
from fem_curves.model.flow import measure_weight
from fem_curves.model.geometry import Expr, Geometry, with_context
from fem_curves.model.vertex_conditions import NodeValues, Scaling, VertexCondition, Vertices

# --------------------------------------------------------------------------------------------------
# What the end nodes of a flow from an energy need that the assembled equations do not hold.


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
    if flow._fc_measure.has_axis:  # On the axis itself, the curvature round it would be 0 / 0.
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


# --------------------------------------------------------------------------------------------------
# Puts the equations of a mesh's vertices into assembled vectors and matrices.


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
