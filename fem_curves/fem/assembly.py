"""From UFL forms to numbers: the inputs of a form, and what an assembler provides."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.fem.space import Space


@dataclass(frozen=True)
class FormInputs:
    """The values that forms read when they are assembled. Write into them in place."""

    space: Space
    #: A (nodes, 2d) array for each of `space.functions`.
    fields: Array
    #: One vector-valued Constant. With several, UFL's signature would depend on their counts.
    constant: Any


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

    def scalar(self) -> float: ...

    def add_vector(self, out: Array) -> None:
        """Add to the first 2d × nodes entries of `out`."""

    def pattern(self) -> BlockPattern: ...

    def add_matrix(self, pattern: BlockPattern, blocks: Array) -> None:
        """Add to the flat values of a matrix with that pattern, each block stored by columns."""
