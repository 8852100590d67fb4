"""The interface of an assembler, which turns one compiled UFL form into numbers.

There are two assemblers: the fast one in `cell_loop.py`, and DOLFINx's in `fallback.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.limits import MAX_CONSTRAINTS


class FormValues(NamedTuple):
    """The values that a form reads, which `Problem.at` puts together.

    The first four are the Functions of `Space`, as arrays with one row per node. `constants` is
    the value of the one Constant.
    """

    unknowns: Array
    rate: Array
    given: Array
    previous: Array
    constants: Array

    @property
    def multipliers(self) -> Array:
        """A view of the Lagrange multipliers, which are the last of the constants."""
        return self.constants[-MAX_CONSTRAINTS:]


@dataclass(frozen=True)
class BlockPattern:
    """The nonzero blocks of a matrix with one block row per node, in CSR form."""

    row_starts: Indices
    columns: Indices
    #: For each pair of nodes given to `coupling`, the number of its block.
    slots: Indices

    @classmethod
    def coupling(cls, rows: Indices, columns: Indices, nodes: int) -> "BlockPattern":
        """The pattern that couples each node in `rows` with the matching one in `columns`."""
        pairs = rows.astype(np.int64) * nodes + columns
        keys, slots = np.unique(pairs.ravel(), return_inverse=True)
        row_starts = np.searchsorted(keys, nodes * np.arange(nodes + 1))
        return cls(row_starts.astype("i4"), (keys % nodes).astype("i4"), slots.astype("i4"))

    @cached_property
    def rows(self) -> Indices:
        """The row of each block."""
        return np.repeat(np.arange(self._nodes), np.diff(self.row_starts))

    def columns_of(self, rows: Indices) -> Indices:
        """The columns of these rows, along one more axis. The rows must be equally long."""
        starts = self.row_starts[rows]
        length = self.row_starts[rows.flat[0] + 1] - starts.flat[0]
        return np.asarray(self.columns[starts[..., None] + np.arange(int(length))])

    def find(self, rows: Indices, columns: Indices) -> Indices:
        """The numbers of the blocks at these rows and columns, which are broadcast together."""
        return np.searchsorted(self._keys, rows.astype(np.int64) * self._nodes + columns)

    def with_blocks(self, more: list[tuple[Indices, Indices]]) -> "BlockPattern":
        """The pattern with further blocks, at pairs of rows and columns that are broadcast."""
        added = [(rows.astype(np.int64) * self._nodes + columns).ravel() for rows, columns in more]
        keys = np.concatenate((self._keys, *added))
        wider = self.coupling(keys // self._nodes, keys % self._nodes, self._nodes)
        return replace(wider, slots=wider.slots[self.slots])

    @property
    def _nodes(self) -> int:
        return len(self.row_starts) - 1

    @cached_property
    def _keys(self) -> Indices:
        """A number for each block, which rises with its row and then its column."""
        rows = np.repeat(np.arange(self._nodes), np.diff(self.row_starts))
        return np.asarray(rows * self._nodes + self.columns)


class Assembler(Protocol):
    """One compiled form. Call `scalar`, `add_vector` or `add_matrix`, according to its rank."""

    def scalar(self, at: FormValues) -> float: ...

    def add_vector(self, at: FormValues, out: Array) -> None:
        """Add the form's vector to the first entries of `out`, one for each unknown."""

    def pattern(self) -> BlockPattern: ...

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        """Add the form's matrix to `blocks`: the values of `pattern`, stored column by column."""
