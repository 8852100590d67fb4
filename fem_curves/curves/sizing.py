"""How large each cell's error is, and how long the cells should be."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import numpy.typing as npt
from numpy.polynomial import legendre

from fem_curves.curves.elements import Array, gauss_rule, tabulated
from fem_curves.curves.measures import at_points, derivatives, norms
from fem_curves.curves.mesh import Mesh

#: By how much a cell may be longer than its neighbour.
GRADING = 0.3
LEAST_CELLS = 16


class CellErrors:
    """Estimates each cell's error from how far its own x_ρρ is from |x_ρ|² y.

    y is continuous and of higher order, so their difference is the error of x_ρρ. It is given
    `by_cell`.
    """

    def __init__(self, mesh: Mesh, x: Array, y: Array) -> None:
        points = mesh.degree + 1
        speed = norms(derivatives(mesh, x, points))
        y = at_points(tabulated(mesh.degree, points), y)
        defect = speed[..., None] ** 2 * y - derivatives(mesh, x, points, order=2)
        self.errors: Array = _error_per_defect(mesh.degree) * norms(defect).max(axis=1)
        self.lengths: Array = speed @ gauss_rule(points)[1]
        #: The inverse of the length over which the tangent or the nodes' spacing changes.
        self.sharpness: Array = norms(y).max(axis=1)


def field_excess(
    mesh: Mesh, rows: Array, lengths: Array, tol: float, least: Array | float = 0.0
) -> Array:
    """Each cell's length over the one at which an evolving field's error is `tol` × its size.

    The error comes from how the highest derivative changes from cell to cell. Relative to that
    size, it is known to be at `least` so much.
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
    """The factor on a field's tolerance in cells of these `lengths`, on a curve of `total` length.

    A jump can only be confined, to a stretch too short to matter.
    """
    return np.maximum(1, 1e-2 * total / lengths)


def kinks(mesh: Mesh, x: Array) -> Array:
    """The relative jump of x_ρ at each joint: the angle, if it is small."""
    slopes = derivatives(mesh, x, None) / np.diff(mesh.cell_ends)[:, None, None]
    before, after = mesh.beside_joints(slopes[:, -1], slopes[:, 0])
    for k, beyond, tangent in zip((0, -1), (before, after), mesh.end_tangents, strict=True):
        if tangent is not None:  # An end that has yet to turn makes a kink with its mirror image.
            beyond[k] = 2 * (beyond[k] @ tangent) * tangent - beyond[k]
    jumps: Array = 2 * norms(after - before) / (norms(after) + norms(before))
    return jumps


def graded(mesh: Mesh, lengths: Array, wanted: Array, slope: float = GRADING) -> Array:
    """The largest sizes below `wanted`, in cells of these `lengths`, that change gradually."""
    count = len(lengths)
    lengths, wanted = (mesh.with_neighbours(values, count) for values in (lengths, wanted))
    ramp = slope * (np.cumsum(lengths) - lengths / 2)
    forwards = np.minimum.accumulate(wanted - ramp) + ramp
    backwards = np.minimum.accumulate((wanted + ramp)[::-1])[::-1] - ramp
    return np.minimum(forwards, backwards)[count:-count]


def respaced(mesh: Mesh, counts: Array, kept: npt.NDArray[np.bool_]) -> Mesh:
    """New cells, of which about `counts` fall in each old one. `kept` cells keep their ends."""
    fixed = np.append(True, kept[1:] | kept[:-1])
    total = np.concatenate(([0.0], np.cumsum(counts)))
    anchors = total[np.append(fixed, True)]
    numbers = np.cumsum([0, *np.maximum(1, np.ceil(np.diff(anchors) - 0.2))])
    targets = np.interp(np.arange(numbers[-1] + 1), numbers, anchors)
    return replace(mesh, cell_ends=np.interp(targets, total, mesh.cell_ends))


@cache
def _error_per_defect(degree: int) -> float:
    """A cell's error is close to the integral of a Legendre polynomial."""
    slope = legendre.Legendre.basis(degree, domain=[0, 1])
    error = slope.integ(lbnd=0)(np.linspace(0, 1, 101))
    return float(np.abs(error).max() / np.abs(slope.deriv()(gauss_rule(degree + 1)[0])).max())
