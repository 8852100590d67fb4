"""Gives write access to the values of a PETSc block matrix.

Inserting values through PETSc's `setValuesBlocked` costs as much as computing them. So they are
written directly into the matrix's own array, if a small trial shows that this works with the
installed PETSc.
"""

import ctypes
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.assembly.assembler import BlockPattern
from fem_curves.curves.elements import Array


def writable_blocks(mat: Any, pattern: BlockPattern, block: int) -> AbstractContextManager[Array]:
    """A context that gives a flat array for the matrix's values, every entry of which must be set.

    The array has the blocks of `pattern`, each of `block` × `block` entries and stored by columns.
    The matrix has the new values once the context is left.
    """
    return (_InPlace if _in_place_works() else _copied)(mat, pattern, block)


@contextmanager
def _copied(mat: Any, pattern: BlockPattern, block: int) -> Iterator[Array]:
    """The slow route, by PETSc's public interface, which takes a block row as (i, block, j)."""
    values = np.empty((len(pattern.columns), block, block))
    yield values.ravel()
    starts = pattern.row_starts.tolist()
    for row, (first, end) in enumerate(pairwise(starts)):
        columns = pattern.columns[first:end].astype(PETSc.IntType)
        mat.setValuesBlocked([row], columns, values[first:end].transpose(2, 0, 1).copy())
    mat.assemble()


class _InPlace:
    def __init__(self, mat: Any, pattern: BlockPattern, block: int) -> None:
        self._mat, self._array = mat, ctypes.c_double * (len(pattern.columns) * block**2)
        self._values = ctypes.c_void_p()
        self._arguments = ctypes.c_void_p(mat.handle), ctypes.byref(self._values)

    def __enter__(self) -> Array:
        _call("MatSeqBAIJGetArray", *self._arguments)
        assert self._values.value is not None
        return np.frombuffer(self._array.from_address(self._values.value))

    def __exit__(self, *_: object) -> None:
        _call("MatSeqBAIJRestoreArray", *self._arguments)
        self._mat.stateIncrease()


def _call(name: str, *arguments: Any) -> None:
    """Call a function of PETSc's C library that petsc4py does not wrap."""
    if code := getattr(_libpetsc(), name)(*arguments):
        raise PETSc.Error(code)


@cache
def _libpetsc() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)


@cache
def _in_place_works() -> bool:
    """Whether writing in place makes the same small matrix as PETSc's public interface."""
    pattern = BlockPattern.coupling(np.array([0, 0, 1]), np.array([0, 1, 1]), nodes=2)
    csr = (pattern.row_starts.astype(PETSc.IntType), pattern.columns.astype(PETSc.IntType))
    dense = []
    for route in (_copied, _InPlace):
        mat = PETSc.Mat().createBAIJ(4, 2, csr=csr, comm=PETSc.COMM_SELF)
        try:
            with route(mat, pattern, 2) as blocks:
                blocks[:] = np.arange(1, 13)
            dense.append(mat.getValues(range(4), range(4)))
        except (AttributeError, OSError, PETSc.Error):
            return False
        finally:
            mat.destroy()
    return np.array_equal(*dense)


def block_matrix(pattern: BlockPattern, block: int, padding: int = 0) -> Any:
    """The identity matrix with this `pattern`, and with `padding` more diagonal blocks."""
    starts, nodes, extra = pattern.row_starts, len(pattern.row_starts) - 1, np.arange(padding)
    starts = np.append(starts, starts[-1] + 1 + extra).astype(PETSc.IntType)
    columns = np.append(pattern.columns, nodes + extra).astype(PETSc.IntType)
    mat = PETSc.Mat().createBAIJ(
        (nodes + padding) * block, block, csr=(starts, columns), comm=PETSc.COMM_SELF
    )
    mat.shift(1.0)
    return mat
