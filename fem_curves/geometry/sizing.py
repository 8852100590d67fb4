"""Estimates the error in each cell, makes a new mesh, and transfers functions to it."""

import math
from dataclasses import replace
from functools import cache, singledispatch

import numpy as np
import numpy.typing as npt
from numpy.polynomial import legendre

from fem_curves.geometry.measures import at_points, derivatives, norms
from fem_curves.geometry.mesh import Array, Indices, Mesh, gauss_rule, tabulated

# --------------------------------------------------------------------------------------------------
# Estimates the error in each cell, and turns wanted cell lengths into a new mesh.
#
# These are the tools of adaptive meshing. `fitting` uses them for a run's first mesh, and the
# remeshing monitor for later meshes. Throughout, y is the paper's second variable x_ρρ / |x_ρ|²,
# and a *joint* is a node at which a cell begins or ends.

#: The fraction by which a cell may be longer than its neighbour.
GRADING = 0.3
#: No cell of an adaptive mesh should be longer than the curve's length over this number.
LEAST_CELLS = 16


class CellErrors:
    """Estimates the error of the position in each cell from the defect |x_ρ|² y − x_ρρ.

    The defect vanishes for the exact solution. The computed y is continuous and more accurate than
    the cell's own second derivative, so the defect is essentially the error of x_ρρ.

    Args:
        mesh: The mesh of the curve.
        x: The nodes, as (nodes, d).
        y: The values of y in each cell, as `Mesh.by_cell` arranges them.
    """

    def __init__(self, mesh: Mesh, x: Array, y: Array) -> None:
        points = mesh.degree + 1
        speed = norms(derivatives(mesh, x, points))
        y = at_points(tabulated(mesh.degree, points), y)
        defect = speed[..., None] ** 2 * y - derivatives(mesh, x, points, order=2)
        #: The estimated largest error of x in each cell.
        self.errors: Array = _error_per_defect(mesh.degree) * norms(defect).max(axis=1)
        #: The arclength of each cell.
        self.lengths: Array = speed @ gauss_rule(points)[1]
        #: The largest |y| in each cell, which is the inverse of the length over which the tangent
        #: or the spacing of the nodes changes.
        self.sharpness: Array = norms(y).max(axis=1)


def field_excess(
    mesh: Mesh, rows: Array, lengths: Array, tol: float, least: Array | float = 0.0
) -> Array:
    """Each cell's length, divided by the length at which a field's error would reach the tolerance.

    A value above 1 means that the cell is too long. The error of each evolving field in the
    unknowns `rows` is estimated from the jumps of its highest derivative between cells, and is
    relative to the field's maximum. `least` is a known lower bound on that relative error.
    """
    p, values = mesh.degree, rows[:, mesh.entries_of(mesh.evolving)]
    if not values.any():
        return np.zeros(mesh.cells)
    widths = np.diff(mesh.cell_ends)
    highest = derivatives(mesh, values, 1, order=p)[:, 0] / widths[:, None] ** p
    padded = mesh.with_neighbours(widths)
    changes = (
        np.abs(np.diff(mesh.with_neighbours(highest), axis=0))
        / ((padded[1:] + padded[:-1]) / 2)[:, None]
    )
    errors = (
        np.maximum(changes[1:], changes[:-1])
        * widths[:, None] ** (p + 1)
        / (4**p * math.factorial(p + 1))
    )
    relative = (errors / np.maximum(np.abs(values).max(axis=0), 1e-300)).max(axis=1)
    allowed = tol * field_leniency(lengths, lengths.sum())
    excess: Array = (np.maximum(relative, least) / allowed) ** (1 / (p + 1))
    return excess


def field_leniency(lengths: Array, total: float) -> Array:
    """The factor by which a field's tolerance is relaxed in cells of these `lengths`.

    No refinement reduces the pointwise error at a jump in a field. It can only confine the error
    to a stretch that is too short to matter. So in cells shorter than 1% of the curve's `total`
    length, the tolerance grows in inverse proportion to the cell's length.
    """
    return np.maximum(1, 1e-2 * total / lengths)


def kinks(mesh: Mesh, x: Array) -> Array:
    """The jump of x_ρ at each joint, relative to the mean of |x_ρ| on the two sides.

    If |x_ρ| is continuous, this is 2 sin(θ/2) for a corner that turns by θ, and so about θ.
    """
    slopes = derivatives(mesh, x, None) / np.diff(mesh.cell_ends)[:, None, None]
    before, after = mesh.beside_joints(slopes[:, -1], slopes[:, 0])
    for k, beyond, tangent in zip((0, -1), (before, after), mesh.end_tangents, strict=True):
        # An end that does not yet have its prescribed tangent makes a kink with its mirror image.
        if tangent is not None:
            beyond[k] = 2 * (beyond[k] @ tangent) * tangent - beyond[k]
    jumps: Array = 2 * norms(after - before) / (norms(after) + norms(before))
    return jumps


def graded(mesh: Mesh, lengths: Array, wanted: Array, slope: float = GRADING) -> Array:
    """The largest cell sizes that are at most `wanted` and that vary gradually along the curve.

    The sizes change by at most `slope` per unit of arclength. `lengths` are the present lengths
    of the cells, which give the distances between them.
    """
    count = len(lengths)
    lengths, wanted = (mesh.with_neighbours(values, count) for values in (lengths, wanted))
    ramp = slope * (np.cumsum(lengths) - lengths / 2)
    forwards = np.minimum.accumulate(wanted - ramp) + ramp
    backwards = np.minimum.accumulate((wanted + ramp)[::-1])[::-1] - ramp
    return np.minimum(forwards, backwards)[count:-count]


def respaced(mesh: Mesh, counts: Array, kept: npt.NDArray[np.bool_]) -> Mesh:
    """A new mesh in which about `counts[k]` cells, possibly a fraction, cover the old cell k.

    Both ends of every cell that is marked in `kept` remain ends of cells.
    """
    fixed = np.append(True, kept[1:] | kept[:-1])
    total = np.concatenate(([0.0], np.cumsum(counts)))
    anchors = total[np.append(fixed, True)]
    numbers = np.cumsum([0, *np.maximum(1, np.ceil(np.diff(anchors) - 0.2))])
    targets = np.interp(np.arange(numbers[-1] + 1), numbers, anchors)
    return replace(mesh, cell_ends=np.interp(targets, total, mesh.cell_ends))


@cache
def _error_per_defect(degree: int) -> float:
    """The ratio of a cell's largest error in x to its largest error in x_ξξ at the Gauss points.

    To leading order, the error in x_ξ is a multiple of the Legendre polynomial of the cell's
    degree. The error in x is the integral of that polynomial, and the defect is its derivative.
    """
    slope = legendre.Legendre.basis(degree, domain=[0, 1])
    error = slope.integ(lbnd=0)(np.linspace(0, 1, 101))
    return float(np.abs(error).max() / np.abs(slope.deriv()(gauss_rule(degree + 1)[0])).max())


# --------------------------------------------------------------------------------------------------
# Transfers finite element functions of ρ from one mesh to another, as remeshing requires.
#
# The *moments* of a function in a cell of degree p are its integrals against the Legendre
# polynomials up to degree p − 2. Together with the values at the cell's two ends, they determine a
# polynomial of degree p.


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
