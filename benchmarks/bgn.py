"""Baseline 2: Barrett, Garcke and Nürnberg's scheme for plane curve diffusion, in NumPy."""

import numpy as np
from scipy.linalg import solve_banded

from fem_curves.geometry.mesh import Array

_BAND = 6


def evolve(points: Array, t_end: float, steps: int) -> Array:
    """Each node has the unknowns (x₁, x₂, κ). Folding the ring in two makes the matrix banded."""
    count, dt = len(points), t_end / steps
    node = np.arange(count)
    place = 3 * np.where(2 * node < count, 2 * node, 2 * (count - node) - 1)
    own = place + np.arange(3)[:, None]
    following = np.roll(own, -1, axis=1)
    x, kappa = own[:2], own[[2, 2]]
    rows = np.concatenate((own, own, following, x, kappa)).ravel()
    columns = np.concatenate((own, following, own, kappa, x)).ravel()
    entries = (_BAND + rows - columns) * 3 * count + columns
    weights = np.array([1, 1, -dt])[:, None]

    X, rhs = points.T, np.zeros(3 * count)
    for _ in range(steps):
        edges = np.roll(X, -1, axis=1) - X
        stiffness = weights / np.hypot(*edges)
        chords = (edges + np.roll(edges, 1, axis=1)) / 2
        normals = np.array([-chords[1], chords[0]])
        diagonal = stiffness + np.roll(stiffness, 1, axis=1)
        band = np.zeros((2 * _BAND + 1, 3 * count))
        band.put(entries, np.concatenate((diagonal, -stiffness, -stiffness, normals, normals)))
        rhs[own[2]] = np.sum(normals * X, axis=0)
        X = solve_banded((_BAND, _BAND), band, rhs, overwrite_ab=True, check_finite=False)[x]
    return X.T
