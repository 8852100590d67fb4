"""The one value that says how a curve is held in an array."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from fem_curves.curves.elements import Array, Indices, basis


@dataclass(frozen=True, eq=False)
class Mesh:
    """Lagrange cells in ρ, and the fields at a node.

    Arrays have one row a node. Only this class knows whether the last cell ends at the first
    node, and where in a row each field lies.
    """

    #: ρ at the cells' ends, rising from 0 to 1.
    cell_ends: Array
    degree: int
    dimension: int
    #: The flow's own scalar fields, which follow x and y in a row, and those of them that evolve.
    extras: tuple[str, ...] = ()
    evolving: tuple[str, ...] = ()
    closed: bool = True
    #: For an open curve, the unit tangent that each end is held at, if any.
    end_tangents: tuple[Array | None, ...] = (None, None)
    #: Whether the curve is the profile of a surface of revolution, with x[0] as the radius.
    revolves: bool = False

    @staticmethod
    def of(points: Array, degree: int = 1, closed: bool = True) -> "Mesh":
        """Equal cells for these nodes."""
        return _uniform((len(points) - (not closed)) // degree, degree, points.shape[1], closed)

    @cached_property
    def cells(self) -> int:
        return len(self.cell_ends) - 1

    @cached_property
    def nodes(self) -> int:
        return self.cells * self.degree + (not self.closed)

    @cached_property
    def is_uniform(self) -> bool:
        return np.array_equal(self.cell_ends, np.arange(self.cells + 1) / self.cells)

    # Where the fields lie in a row.

    @cached_property
    def fields(self) -> dict[str, slice]:
        d = self.dimension
        extras = {name: slice(k, k + 1) for k, name in enumerate(self.extras, start=2 * d)}
        return {"x": slice(0, d), "y": slice(d, 2 * d)} | extras

    def entries_of(self, names: Iterable[str]) -> list[int]:
        return [k for name in names for k in range(self.block)[self.fields[name]]]

    def extra_fields(self, rows: Array) -> dict[str, Array]:
        return {name: rows[:, self.fields[name].start] for name in self.extras}

    @cached_property
    def block(self) -> int:
        """The length of a row."""
        return int(max(place.stop for place in self.fields.values()))

    def x(self, rows: Array) -> Array:
        return rows[:, self.fields["x"]]

    def y(self, rows: Array) -> Array:
        return rows[:, self.fields["y"]]

    def rows(self, **values: Array | float) -> Array:
        """Rows with these values of the fields, and zero for the others."""
        rows = np.zeros((self.nodes, self.block))
        for name, value in values.items():
            rows[:, self.fields[name]] = value
        return rows

    # Which node follows which.

    @cached_property
    def line(self) -> Indices:
        """The nodes in their order from ρ = 0 to ρ = 1."""
        return np.arange(self.cells * self.degree + 1) % self.nodes

    @cached_property
    def cell_nodes(self) -> Indices:
        """Each cell's nodes, in their order along the curve."""
        first_nodes = self.degree * np.arange(self.cells)[:, None]
        return np.take(self.line, first_nodes + np.arange(self.degree + 1))

    def by_cell(self, values: Array) -> Array:
        """Nodal values as (cells, degree + 1, ...), with the shared nodes repeated."""
        # In memory the cells run fastest, so that NumPy's loops over them are long.
        return values.take(self._cell_nodes_by_place, axis=0).swapaxes(0, 1)

    @cached_property
    def _cell_nodes_by_place(self) -> Indices:
        return self.cell_nodes.T.copy()

    def summed_at_nodes(self, by_cell: Array) -> Array:
        """The reverse of `by_cell`, with the two values at a shared node added."""
        values = by_cell[:, :-1].copy()
        values[1:, 0] += by_cell[:-1, -1]
        if self.closed:
            values[0, 0] += by_cell[-1, -1]
        return self.completed(values.reshape(-1, *by_cell.shape[2:]), by_cell[-1, -1])

    def completed(self, values: Array, last: Array) -> Array:
        """Nodal values, from those before ρ = 1 and the `last` one there."""
        return values if self.closed else np.concatenate((values, [last]))

    def with_neighbours(self, values: Array, count: int = 1) -> Array:
        """Values for each node or cell, with `count` from before the first and after the last.

        Beyond an end, its value repeats.
        """
        if not self.closed:
            return values.take(np.arange(-count, len(values) + count), axis=0, mode="clip")
        return np.concatenate((values[-count:], values, values[:count]))

    @cached_property
    def joints(self) -> "Mesh":
        """The same cells, with nodes only at their ends."""
        return replace(self, degree=1)

    def beside_joints(self, at_cell_ends: Array, at_cell_starts: Array) -> tuple[Array, Array]:
        """Of values for each cell, those just before each joint and those just after it."""
        count = self.joints.nodes
        before, after = (self.with_neighbours(v) for v in (at_cell_ends, at_cell_starts))
        if not self.closed:
            before[0], after[-1] = at_cell_starts[0], at_cell_ends[-1]
        return before[:count], after[1 : count + 1]

    @cached_property
    def cell_middles(self) -> Array:
        return (self.cell_ends[1:] + self.cell_ends[:-1]) / 2

    # Functions of ρ.

    @cached_property
    def rho(self) -> Array:
        """ρ at the nodes."""
        position = np.arange(self.nodes) / self.degree
        return np.asarray(np.interp(position, np.arange(self.cells + 1), self.cell_ends))

    def evaluate(self, values: Array, rho: Array) -> Array:
        """The finite element function with these (nodes, k) values, at the parameters `rho`."""
        rho = np.mod(rho, 1.0) if self.closed else np.clip(rho, 0.0, 1.0)
        if self.is_uniform:
            cell = np.minimum((rho * self.cells).astype(int), self.cells - 1)
            return self.evaluate_in(values, cell, rho * self.cells - cell)
        cell = np.searchsorted(self.cell_ends[:-1], rho, side="right") - 1
        xi = (rho - self.cell_ends[cell]) / np.diff(self.cell_ends)[cell]
        return self.evaluate_in(values, cell, xi)

    def evaluate_in(self, values: Array, cell: Indices, xi: Array) -> Array:
        """The same function at the places `xi`, from 0 to 1, in these cells."""
        local = values.take(self.cell_nodes[cell], axis=0)
        start = local[:, 0]
        rise = np.einsum("qa,qak->qk", basis(self.degree, xi), local - start[:, None])
        result: Array = start + rise
        return result

    def sampled(self, values: Array, least: int = 1024) -> Array:
        """Samples from ρ = 0 to ρ = 1 to join by straight lines: `least` or so, if cells curve."""
        if self.degree == 1:
            return values[self.line]
        count = self.degree * -(-least // self.nodes)
        local = self.by_cell(values)
        table = basis(self.degree, np.arange(count) / count)
        # One coordinate at a time, as one product: NumPy is slow on many small ones.
        inner = np.empty((self.cells, count, values.shape[1]))
        for k in range(values.shape[1]):
            inner[..., k] = (local[..., k] - local[:, :1, k]) @ table.T + local[:, :1, k]
        return np.concatenate((inner.reshape(-1, values.shape[1]), local[-1, -1:]))


@lru_cache(maxsize=8)
def _uniform(cells: int, degree: int, dimension: int, closed: bool) -> Mesh:
    return Mesh(np.arange(cells + 1) / cells, degree, dimension, closed=closed)
