"""Measures how much a curve's shape changes, leaving out sliding nodes and any rigid motion."""

from itertools import combinations

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import chord_tangents, largest, norms
from fem_curves.runs.snapshot import Snapshot


def change_of_shape(old: Snapshot, new: Snapshot, rigid: bool) -> float:
    """How far the curve has moved sideways, in units of length / 2π.

    With `rigid`, a translation or a rotation does not count. The two states are on one mesh.
    """
    x, before, radius = new.scaled_x, old.scaled_x, new.polygon.radius
    if not rigid:
        return largest(_sideways(x - before, chord_tangents(new.mesh, x))) / radius
    x, before = _aligned(x, before)
    # Nodes that slide along the curve make that alignment miss a part of the motion.
    tangents = chord_tangents(new.mesh, x + before)
    return largest(without_rigid_motion(x - before, (x + before) / 2, tangents)) / radius


def without_rigid_motion(moves: Array, x: Array, tangents: Array) -> Array:
    """The sideways part of small `moves` of the nodes `x` that no rigid motion accounts for."""
    axes = np.eye(x.shape[1])
    motions = [np.broadcast_to(axis, x.shape) for axis in axes]
    motions += [x @ (np.outer(a, b) - np.outer(b, a)) for a, b in combinations(axes, 2)]
    basis = np.array([_sideways(motion, tangents).ravel() for motion in motions]).T
    moved = _sideways(moves, tangents).ravel()
    return np.reshape(moved - basis @ np.linalg.lstsq(basis, moved, rcond=1e-8)[0], x.shape)


def error_of_a_travelling_shape(old: Snapshot, new: Snapshot, dt: float) -> float:
    """The `change_of_shape` that the mesh's error explains, in a step of a shape that travels.

    The factors are fitted to circles and rings that travel. See `tests/runs/test_stability.py`.
    """
    polygon, degree = new.polygon, new.mesh.degree
    travelled = float(norms(new.scaled_x - old.scaled_x).max()) / polygon.radius
    slid = float(norms(np.subtract(*_aligned(new.scaled_x, old.scaled_x))).max()) / polygon.radius
    bend = float(polygon.bends.max())
    turn = max(bend, slid * polygon.radius * float(polygon.curvature.max()))
    # The error of the speed differs from cell to cell by this fraction, and so does not cancel.
    unevenness = float(np.ptp(polygon.bends)) * bend ** (2 * degree - 1) / 5
    # Curve diffusion shrinks a regular polygon at θ⁴ / 180, where θ is the turn at a node.
    # Above degree 1 it is observed to stay under θ⁸ / 500. Graded cells also push a curve sideways.
    mean_turn = float(polygon.bends.mean())
    shrinking = mean_turn**4 / 180 if degree == 1 else mean_turn**8 / 500
    if not new.mesh.is_uniform:
        shrinking += unevenness
    elif degree > 1:
        shrinking += unevenness / 10
    duration = min(dt / new.units.duration(polygon.radius), 1.0)
    return float(
        slid * min(turn**2, 0.01) + travelled * degree**2 * unevenness + 2 * shrinking * duration
    )


def _aligned(x: Array, before: Array) -> tuple[Array, Array]:
    """Both sets of nodes about their means, with `before` turned to fit `x` best."""
    x, before = x - x.mean(axis=0), before - before.mean(axis=0)
    left, _, right = np.linalg.svd(before.T @ x)
    return x, before @ left @ right


def _sideways(moves: Array, tangents: Array) -> Array:
    across: Array = moves - np.einsum("ij,ij->i", moves, tangents)[:, None] * tangents
    return across
