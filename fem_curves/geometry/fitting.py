"""Builds the first mesh of an adaptive run: few cells that fit the given curve to a tolerance.

There are two stages. First, starting from a single cell, cells are split until they are close
enough to the given curve. They are split at its corners where possible. Second, cells near the
corners are halved, because the flow rounds a corner off at once and needs short cells to do so.

A *kink* is a jump of x_ρ between two cells, as measured by `sizing.kinks`. The tolerance is
relative to the *local size*, the smaller of the shape's thickness and 1 / |y|, where
y = x_ρρ / |x_ρ|². For evenly spaced nodes, 1 / |y| is the radius of curvature.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, carrying, computed_curve, fields_of, mesh_of
from fem_curves.geometry.measures import cell_lengths, derivatives, norms, thickness
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import LEAST_CELLS, CellErrors, Supermesh, graded, kinks

# Smoothing a kink of angle α on cells of length h displaces the curve by this factor times α h.
_ERROR_OF_A_KINK = 0.02
# That displacement decays, but an error of about α³ h² in the area remains. So h may scale like
# √(tol / α³), and this is the factor in front.
_CORNER_CELL_FACTOR = 8.0
# How fast cell lengths may grow with the distance from a corner. This is steeper than the usual
# grading: the flow will soon bend those cells, and the first remesh then sizes them properly.
_CORNER_GRADING = 0.5
# A large curve is first fitted in this many windows of this many cells.
_WINDOWS, _CELLS_OF_A_WINDOW = 32, 512
# In `smoothed`, the inward move fades out over so many cells towards an end, which stays in place.
_FADING_CELLS = 8


class MeshTolerances(NamedTuple):
    """What the first mesh must achieve, and what it needs to know about the flow."""

    #: The error that is allowed, relative to the local size.
    tol: float
    degree: int
    max_nodes: int
    #: Maps values of ρ to the greatest cell length that is allowed there.
    longest_cells: Callable[[Array], Array] | None
    #: The length over which the flow will have smoothed a kink by the first output time.
    smoothed: float
    #: Whether cells of length h at a corner leave an error like h². If not, it is nearer to h.
    forgiving: bool
    #: The prescribed unit tangents at the ends. An end that points elsewhere counts as a kink.
    end_tangents: tuple[Array | None, ...] = (None, None)
    #: The greatest local size, if that is not the curve's own thickness.
    size: float | None = None
    least_cells: int = LEAST_CELLS


def by_arclength(curve: Curve) -> Curve:
    """Reparametrise a polygon so that ρ is proportional to arclength, without moving its nodes.

    A curve of higher degree is returned as it is.
    """
    if curve.degree > 1:
        return curve
    along = np.cumsum([0, *cell_lengths(mesh_of(curve), curve.points - curve.points[0])])
    mesh = replace(mesh_of(curve), cell_ends=along / along[-1])
    return carrying(computed_curve(mesh, curve.points), fields_of(curve))


def fitted(curve: Curve, tolerances: MeshTolerances) -> Curve:
    """Approximate `curve` on a new mesh that meets the `tolerances` and is graded at corners.

    Raises:
        InputError: If that needs too many nodes, or cells too short for floating point.
    """
    given = replace(mesh_of(curve), end_tangents=tolerances.end_tangents)
    x = curve.points - curve.points[0]
    fit = _MeshFit(given, x, tolerances.degree, tolerances.max_nodes)
    size = tolerances.size or thickness(given.sampled(x))
    _refuse_if_far_too_fine(given, x, tolerances, size)
    fit.approximate(tolerances.tol, size)
    fit.grade(tolerances, size)
    points = Supermesh(given, fit.mesh).closest(x) if given.degree == 1 else fit.points
    return computed_curve(fit.mesh, curve.points[0] + points)


def smoothed(polygon: Mesh, values: Array, degree: int) -> tuple[Mesh, Array]:
    """A mesh of this `degree` with about the nodes of a uniform `polygon`, and its nodal `values`.

    The polygon stands for a smooth curve, so the values are those of a spline. On average a chord
    lies δ²x / 12 inside its arc, so the spline is moved inwards by that much, and keeps the area.
    """
    mesh = replace(polygon, cell_ends=np.linspace(0, 1, polygon.cells // degree + 1), degree=degree)
    bends = np.roll(values, 1, axis=0) - 2 * values + np.roll(values, -1, axis=0)
    share = np.ones(len(values))
    if not polygon.closed:  # The ends stay, and the move fades out towards them.
        bends[[0, -1]] = 2 * bends[[1, -2]] - bends[[2, -3]]
        to_an_end = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1])
        share = np.sin(np.pi / 2 * np.minimum(to_an_end / _FADING_CELLS, 1)) ** 2
    cell = np.minimum((mesh.rho * polygon.cells).astype(int), polygon.cells - 1)
    xi = mesh.rho * polygon.cells - cell
    on_chords = polygon.evaluate_in(values + share[:, None] * bends / 12, cell, xi)
    bulges = polygon.evaluate_in(bends, cell, (1 + xi) / 3)
    return mesh, on_chords + (xi * (xi - 1) / 2)[:, None] * bulges


def _refuse_if_far_too_fine(given: Mesh, x: Array, tolerances: MeshTolerances, size: float) -> None:
    """Refuse a large curve at once if a sample of it shows that it needs far too many nodes."""
    if given.cells < 4 * _WINDOWS * _CELLS_OF_A_WINDOW:
        return
    counts, cells, degree = [], _CELLS_OF_A_WINDOW, given.degree
    for first in np.linspace(0, given.cells - cells, _WINDOWS).astype(int):
        ends = given.cell_ends[first : first + cells + 1] - given.cell_ends[first]
        window = replace(given, cell_ends=ends / ends[-1], closed=False, end_tangents=(None, None))
        nodes = x[given.line[first * degree : (first + cells) * degree + 1]]
        fit = _MeshFit(window, nodes, tolerances.degree, tolerances.max_nodes)
        fit.approximate(tolerances.tol, size)
        # Even a straight window gets a few cells, so five are not counted.
        counts.append(fit.mesh.nodes - 5 * tolerances.degree)
    # The mean is lowered by four standard errors, and the limit is raised by a half.
    fewest = (np.mean(counts) - 4 * np.std(counts) / np.sqrt(_WINDOWS)) * given.cells / cells
    if fewest > 1.5 * tolerances.max_nodes:
        raise _too_fine(f"over {tolerances.max_nodes:,} nodes, the limit")


def _too_fine(need: str) -> InputError:
    return InputError(
        f"At this tolerance the curve needs {need}. Use a larger tolerance, or smooth the "
        "curve if its detail is noise."
    )


class _MeshFit:
    """A mesh that is being refined to fit the curve with the nodes `x` on the mesh `given`.

    Attributes:
        mesh: The new mesh so far.
        points: The nodes of the given curve's projection onto `mesh`, once a cell has been split.
    """

    def __init__(self, given: Mesh, x: Array, degree: int, max_nodes: int) -> None:
        self._given, self._x, self._max_nodes = given, x, max_nodes
        self.mesh = replace(given, cell_ends=np.array([0.0, 1.0]), degree=degree)
        self._kinks = kinks(given, x)[: given.cells]

    def approximate(self, tol: float, size: float) -> None:
        """Split cells until the error in each is below `tol` × the local size.

        `size` is the shape's thickness, which caps the local size.
        """
        too_far = np.array([True])
        while too_far.any():
            supermesh = self._split(self._sharpest_places()[too_far])
            speed = np.maximum(norms(derivatives(self.mesh, self.points, None)), 1e-30 * size)
            y = derivatives(self.mesh, self.points, None, order=2) / speed[..., None] ** 2
            cells = CellErrors(self.mesh, self.points, y)  # The cells must resolve y as well as x.
            errors = np.maximum(supermesh.largest_gaps(self._x, self.points), 4 * cells.errors)
            local_sizes = 1 / np.maximum(1 / size, cells.sharpness)
            too_far = errors > np.maximum(tol * local_sizes, 1e-13 * np.abs(self._x).max())
            too_far |= self.mesh.cells < 3

    def grade(self, tolerances: MeshTolerances, size: float) -> None:
        """Halve cells until they are short enough for nearby kinks, and change size gradually."""
        lengths, angles = (
            cell_lengths(self.mesh, self.points),
            kinks(self.mesh, self.points) + 1e-30,
        )
        tol, smoothed = tolerances.tol, tolerances.smoothed
        longest = lengths.sum() / tolerances.least_cells
        sides = np.minimum(*self.mesh.beside_joints(lengths, lengths))
        corner_sizes = np.maximum(size, np.minimum(sides, 2 * longest))
        # At a needle-like corner this is the opening angle in radians. At blunt corners it is 1.
        opening = np.sqrt(np.clip(4 - angles**2, 1e-12, 1))
        h_area = _CORNER_CELL_FACTOR * np.sqrt(tol * opening / angles**3) * corner_sizes
        if not tolerances.forgiving:
            finer = max(np.sqrt(tol), 1e-3)  # Beyond that, the cells would be lost in rounding.
            h_area *= np.clip(finer / angles**6, finer, 1)
        h_displacement = np.maximum(tol * size / _ERROR_OF_A_KINK / angles, smoothed / 3)
        # The cells at a kink must keep both the error in the area and the displacement small.
        at_kinks = np.minimum(h_area, h_displacement)
        places = self.mesh.cell_ends[: len(at_kinks)]
        while True:
            at_joints = np.full(self.mesh.joints.nodes, longest)
            at_joints[np.searchsorted(self.mesh.cell_ends, places)] = at_kinks
            wanted = self.mesh.joints.by_cell(at_joints).min(axis=1)
            wanted = np.minimum(wanted, np.minimum(longest, 1.5 * lengths))
            if tolerances.longest_cells:
                wanted = np.minimum(wanted, tolerances.longest_cells(self.mesh.cell_middles))
            too_long = lengths > 1.01 * graded(self.mesh, lengths, wanted, _CORNER_GRADING)
            if not too_long.any():
                return
            self._split(self.mesh.cell_middles[too_long])
            lengths = cell_lengths(self.mesh, self.points)

    def _split(self, places: Array) -> Supermesh:
        """Split cells at the values `places` of ρ, and project the given curve onto the result.

        Returns the supermesh of the given mesh and the new mesh.
        """
        ends = np.union1d(self.mesh.cell_ends, places)
        stuck = len(ends) < len(self.mesh.cell_ends) + len(places)
        self.mesh = replace(self.mesh, cell_ends=ends)
        if stuck or self.mesh.nodes > self._max_nodes:
            need = "cells below rounding" if stuck else f"over {self._max_nodes:,} nodes, the limit"
            raise _too_fine(need)
        supermesh = Supermesh(self._given, self.mesh)
        self.points = supermesh.projected(self._x)
        return supermesh

    def _sharpest_places(self) -> Array:
        """Where to split each cell: ρ at the given curve's sharpest kink in the cell.

        Kinks near the cell's middle are preferred. A cell without kinks is split at its middle.
        """
        ends, places, knots = (
            self.mesh.cell_ends,
            self.mesh.cell_middles.copy(),
            self._given.cell_ends[:-1],
        )
        cell = np.searchsorted(ends, knots, side="right") - 1
        xi = (knots - ends[cell]) / np.diff(ends)[cell]
        merit = self._kinks * xi * (1 - xi)
        best = np.full(self.mesh.cells, 1e-7)  # A kink must beat this merit to replace the middle.
        np.maximum.at(best, cell, merit)
        chosen: npt.NDArray[np.bool_] = merit == best[cell]
        places[cell[chosen]] = knots[chosen]
        return places
