"""From UFL forms to numbers: what a form reads, and what an assembler provides."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.limits import MAX_CONSTRAINTS


class FormValues(NamedTuple):
    """All that a form reads. `Problem.at` makes one."""

    unknowns: Array
    rate: Array
    given: Array
    constants: Array

    @property
    def multipliers(self) -> Array:
        """A view of their place among the constants."""
        return self.constants[-MAX_CONSTRAINTS:]


@dataclass(frozen=True)
class BlockPattern:
    """The nonzero blocks of a matrix with one block row a node, in CSR form."""

    row_starts: Indices
    columns: Indices
    #: For each pair of nodes given to `coupling`, the number of its block.
    slots: Indices

    @classmethod
    def coupling(cls, rows: Indices, columns: Indices, nodes: int) -> "BlockPattern":
        pairs = rows.astype(np.int64) * nodes + columns
        keys, slots = np.unique(pairs.ravel(), return_inverse=True)
        row_starts = np.searchsorted(keys, nodes * np.arange(nodes + 1))
        return cls(row_starts.astype("i4"), (keys % nodes).astype("i4"), slots.astype("i4"))


class Assembler(Protocol):
    """One compiled form. Call the method that suits its rank."""

    def scalar(self, at: FormValues) -> float: ...

    def add_vector(self, at: FormValues, out: Array) -> None:
        """Add to the first entries of `out`, one for each unknown."""

    def pattern(self) -> BlockPattern: ...

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        """Add to the flat values of a matrix with that pattern, each block stored by columns."""
