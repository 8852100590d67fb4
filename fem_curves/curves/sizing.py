"""Estimates the error in each cell, and turns wanted cell lengths into a new mesh.

These are the tools of adaptive meshing. `fitting` uses them for a run's first mesh, and the
remeshing monitor for later meshes. Throughout, y is the paper's second variable x_ρρ / |x_ρ|²,
and a *joint* is a node at which a cell begins or ends.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import numpy.typing as npt
from numpy.polynomial import legendre

from fem_curves.curves.elements import Array, gauss_rule, tabulated
from fem_curves.curves.measures import at_points, derivatives, norms
from fem_curves.curves.mesh import Mesh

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
