"""Transfers finite element functions of ρ from one mesh to another, as remeshing requires.

The *moments* of a function in a cell of degree p are its integrals against the Legendre
polynomials up to degree p − 2. Together with the values at the cell's two ends, they determine
a polynomial of degree p.
"""

from functools import cache, singledispatch

import numpy as np
from numpy.polynomial import legendre

from fem_curves.curves.elements import Array, Indices, gauss_rule, tabulated
from fem_curves.curves.mesh import Mesh


class Supermesh:
    """The common refinement of two meshes, with Gauss points that are located in both.

    Functions on either mesh are polynomials on each of its intervals, so their products are
    integrated exactly.
    """

    def __init__(self, old: Mesh, new: Mesh) -> None:
        self._old, self._new = old, new
        cuts = np.union1d(old.cell_ends, new.cell_ends)
        xi, weights = gauss_rule(max(old.degree, new.degree) + 1)
        self._in_old, self._in_new = (_locate(mesh, cuts, xi) for mesh in (old, new))
        self._weights = np.outer(np.diff(cuts), weights).ravel()
        #: The index of the first Gauss point in each new cell.
        self._first_point = len(xi) * np.searchsorted(cuts, new.cell_ends[:-1])

    def projected(self, values: Array) -> Array:
        """Project the nodal `values` from the old mesh onto the new mesh, in the H¹ seminorm.

        In one dimension this projection is local: it keeps the values at the ends of each new
        cell, and the moments in the cell. It therefore preserves a curve's area far better than
        interpolation does, and leaves less noise in the curvature.
        """
        old, new, (cell, xi) = self._old, self._new, self._in_new
        ends = old.evaluate(values, new.cell_ends)
        start, rise = ends[:-1, None], np.diff(ends, axis=0)[:, None]
        nodal = rise * (np.arange(new.degree) / new.degree)[:, None]
        if new.degree > 1:
            above_chord = old.evaluate_in(values, *self._in_old) - ends[cell]
            above_chord -= xi[:, None] * rise[cell, 0]
            tests = legendre.legvander(2 * xi - 1, new.degree - 2)
            tests *= (self._weights / np.diff(new.cell_ends)[cell])[:, None]
            for k, weights in enumerate(_from_moments(new.degree) @ tests.T, start=1):
                nodal[:, k] += np.add.reduceat(weights[:, None] * above_chord, self._first_point)
        return new.completed((start + nodal).reshape(-1, values.shape[1]), values[-1])

    def closest(self, values: Array) -> Array:
        """Like `projected`, but with the values at the cells' ends chosen to minimise the L² error.

        The moments stay the same, and the ends of an open curve stay fixed. This suits a fine
        polygon, whose vertices all lie on one side of the smooth curve that fits it best, so that
        keeping their values would bias the fit.
        """
        new, p, (cell, xi) = self._new, self._new.degree, self._in_new
        fit = self.projected(values)
        gaps = self._old.evaluate_in(values, *self._in_old) - new.evaluate_in(fit, cell, xi)
        loads = (self._weights[:, None] * _end_shapes(p, xi))[:, :, None] * gaps[:, None]
        loads = np.add.reduceat(loads, self._first_point)
        places, weights = gauss_rule(p + 1)
        shapes = _end_shapes(p, places)
        masses = np.diff(new.cell_ends)[:, None, None] * (shapes.T * weights @ shapes)
        ends = new.joints
        diagonal = ends.summed_at_nodes(masses.diagonal(axis1=1, axis2=2))[:, None]
        moves = np.zeros((ends.nodes, values.shape[1]))
        for _ in range(5):  # Each Jacobi iteration reduces the error by a factor of 2p.
            moves += ends.summed_at_nodes(loads - masses @ ends.by_cell(moves)) / diagonal
            if not new.closed:
                moves[[0, -1]] = 0
        inner = _end_shapes(p, np.arange(p) / p) @ ends.by_cell(moves)
        return fit + new.completed(inner.reshape(-1, fit.shape[1]), moves[-1])

    def largest_gaps(self, old_values: Array, new_values: Array) -> Array:
        """The largest distance between an old and a new function, over each new cell's points."""
        gaps = self._old.evaluate_in(old_values, *self._in_old)
        gaps -= self._new.evaluate_in(new_values, *self._in_new)
        return np.maximum.reduceat(np.linalg.norm(gaps, axis=1), self._first_point)


@singledispatch
def projected(old: Mesh, new: Mesh, values: Array) -> Array:
    """The nodal `values` on the `new` mesh, as by `Supermesh.projected`, for a network too."""
    return Supermesh(old, new).projected(values)


def subdivided(mesh: Mesh, parts: Indices, values: Array) -> Array:
    """The nodal values of the same function, after cell k is cut into `parts[k]` equal cells."""
    nodes = parts * mesh.degree
    cell = np.repeat(np.arange(mesh.cells), nodes)
    xi = (np.arange(len(cell)) - (np.cumsum(nodes) - nodes)[cell]) / nodes[cell]
    return mesh.with_last_nodes(mesh.evaluate_in(values, cell, xi), nodes, values)


def _locate(mesh: Mesh, cuts: Array, xi: Array) -> tuple[Indices, Array]:
    """Locate quadrature points in `mesh`, as cell numbers and local coordinates.

    The points are at the fractions `xi` of each interval between successive `cuts`.
    """
    cell = np.searchsorted(mesh.cell_ends, cuts[:-1], side="right") - 1
    start, width = mesh.cell_ends[cell], np.diff(mesh.cell_ends)[cell]
    # Subtract the cell's start first: ρ itself has too few digits to resolve a tiny cell.
    local = ((cuts[:-1] - start)[:, None] + np.outer(np.diff(cuts), xi)) / width[:, None]
    return np.repeat(cell, len(xi)), local.ravel()


def _end_shapes(degree: int, xi: Array) -> Array:
    """The shape functions of a cell's two ends at `xi`, as (len(xi), 2).

    Each is 1 at its own end and 0 at the other, and all of its moments are zero.
    """
    lower, upper = legendre.legvander(2 * xi - 1, degree)[:, -2:].T
    return np.column_stack(((-1.0) ** degree * (upper - lower) / 2, (upper + lower) / 2))


@cache
def _from_moments(degree: int) -> Array:
    """The matrix from the moments to the inner nodal values, for a function with zero ends."""
    xi, weights = gauss_rule(degree)
    tests = legendre.legvander(2 * xi - 1, degree - 2).T * weights
    return np.asarray(np.linalg.inv(tests @ tabulated(degree, degree)[:, 1:-1]), dtype=float)
