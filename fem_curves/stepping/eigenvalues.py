"""Finds the rightmost eigenvalues of a stiff operator, of which only the resolvent is known.

A block Krylov method is used, because symmetric curves have multiple eigenvalues, of which a single
Krylov sequence finds only one copy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError

type Operator = Callable[[Array], Array]

# The block has this many more vectors than are wanted, so that a cluster is not split.
_SPARE_VECTORS = 4
_BLOCKS_BETWEEN_RESTARTS, _RESTARTS = 10, 40
_TOLERANCE = 1e-6


def rightmost_eigenvalues(
    resolvent: Callable[[float], Operator], size: int, count: int, fastest: float
) -> tuple[Any, Any]:
    """`count` eigenvalues λ by falling real part, and their eigenvectors as rows.

    The shift σ falls from `fastest` until it nears the largest growth rate, or else 1. No growing
    mode can then lie beyond it, and the eigenvalues that are nearest to it are returned.

    Args:
        resolvent: For a shift σ, the operator with the eigenvalues 1 / (σ − λ).
        size: The length of a vector.
        count: The number of eigenvalues.
        fastest: An upper bound for their real parts.

    Raises:
        InputError: If that many eigenvalues cannot be found.
    """
    width, shift = count + _SPARE_VECTORS, max(fastest, 1.0)
    block = np.random.default_rng(0).normal(size=(width, size))
    while True:
        operator = resolvent(shift)
        values, vectors, _ = _ritz_pairs(operator, [operator(v) for v in block], width, blocks=3)
        block, growth = _real_span(values, vectors), (shift - 1 / values).real.max()
        if shift <= max(8 * growth, 1.0):
            break
        shift = max(shift / 4, 1.0)
    for _ in range(_RESTARTS):
        values, vectors, errors = _ritz_pairs(operator, block, width, _BLOCKS_BETWEEN_RESTARTS)
        if len(values) >= count and errors[:count].max() < _TOLERANCE:
            rates = shift - 1 / values[:count]
            order = np.argsort(-rates.real, kind="stable")
            return rates[order], vectors[order]
        block = _real_span(values, vectors)
    raise InputError(f"{count} modes cannot be resolved. Ask for fewer, or use more nodes.")


def _ritz_pairs(operator: Operator, block: Any, width: int, blocks: int) -> tuple[Any, Any, Array]:
    """The `width` largest Ritz values from some `blocks`, their vectors, and relative residuals."""
    basis, images = np.zeros((2, len(block) * blocks, len(block[0])))
    waiting, found = list(block), 0
    while waiting and found < len(basis):
        vector = waiting.pop(0)
        if not np.isfinite(norm := np.linalg.norm(vector)):
            raise InputError("The linearised equations are singular, or not finite.")
        for _ in range(2):  # Gram-Schmidt, repeated to remove its own rounding errors.
            vector = vector - (basis[:found] @ vector) @ basis[:found]
        # What is left of a converged vector is mostly rounding error.
        if np.linalg.norm(vector) > 1e-9 * norm:
            basis[found] = vector / np.linalg.norm(vector)
            images[found] = operator(basis[found])
            waiting.append(images[found])
            found += 1
    values, weights = np.linalg.eig(basis[:found] @ images[:found].T)
    largest = np.argsort(-np.abs(values), kind="stable")[:width]
    largest = largest[np.abs(values[largest]) > 1e-10 * np.abs(values).max()]
    values, weights = values[largest], weights[:, largest].T
    vectors = weights @ basis[:found]
    residuals = weights @ images[:found] - values[:, None] * vectors
    return values, vectors, np.linalg.norm(residuals, axis=1) / np.abs(values)


def _real_span(values: Any, vectors: Any) -> Array:
    """Real vectors with the span of these eigenvectors, if complex ones come in conjugate pairs."""
    return np.asarray(np.where(values.imag[:, None] < 0, vectors.imag, vectors.real))
