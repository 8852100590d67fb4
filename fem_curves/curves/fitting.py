"""The first mesh of an adaptive run: as few cells as hold a given curve to a tolerance."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from fem_curves.curves.curve import Curve, carrying, computed_curve, fields_of, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths, derivatives, norms
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.sizing import LEAST_CELLS, CellErrors, graded, kinks
from fem_curves.curves.thickness import thickness
from fem_curves.curves.transfer import Supermesh
from fem_curves.errors import InputError

# Smoothing a kink of angle α with cells of length h moves the curve by this much of α h.
_ERROR_OF_A_KINK = 0.02
# That passes. What stays is an error of about α³ h² in the area, which allows h to be like √tol.
_CORNER_CELLS = 8.0
# The flow will soon bend the cells beside a corner, and the first remesh sizes them for that.
_CORNER_GRADING = 0.5


class MeshTolerances(NamedTuple):
    tol: float
    degree: int
    max_nodes: int
    #: At any values of ρ.
    longest_cells: Callable[[Array], Array] | None
    #: The length over which the flow will have spread a kink by the first time that is asked for.
    smoothed: float
    #: Whether a corner's cells leave an error like their area, and not like their length.
    forgiving: bool
    end_tangents: tuple[Array | None, ...] = (None, None)


def by_arclength(curve: Curve) -> Curve:
    """The same nodes. Along a polygon, ρ now runs in proportion to arclength."""
    if curve.degree > 1:
        return curve
    along = np.cumsum([0, *cell_lengths(mesh_of(curve), curve.points - curve.points[0])])
    mesh = replace(mesh_of(curve), cell_ends=along / along[-1])
    return carrying(computed_curve(mesh, curve.points), fields_of(curve))


def fitted(curve: Curve, tolerances: MeshTolerances) -> Curve:
    """`curve` within a tolerance of its local size, with its corners between graded cells."""
    given = replace(mesh_of(curve), end_tangents=tolerances.end_tangents)
    x = curve.points - curve.points[0]
    fit = _Fit(given, x, tolerances.degree, tolerances.max_nodes)
    size = thickness(given.sampled(x))
    fit.approximate(tolerances.tol, size)
    fit.grade(tolerances, size)
    points = Supermesh(given, fit.mesh).closest(x) if given.degree == 1 else fit.points
    return computed_curve(fit.mesh, curve.points[0] + points)


class _Fit:
    def __init__(self, given: Mesh, x: Array, degree: int, max_nodes: int) -> None:
        self._given, self._x, self._max_nodes = given, x, max_nodes
        self.mesh = replace(given, cell_ends=np.array([0.0, 1.0]), degree=degree)
        self._kinks = kinks(given, x)[: given.cells]

    def approximate(self, tol: float, size: float) -> None:
        """Cut cells at the given curve's sharpest nodes, until they are close enough to it."""
        too_far = np.array([True])
        while too_far.any():
            overlap = self._cut(self._sharpest_places()[too_far])
            speed = np.maximum(norms(derivatives(self.mesh, self.points, None)), 1e-30 * size)
            y = derivatives(self.mesh, self.points, None, order=2) / speed[..., None] ** 2
            cells = CellErrors(self.mesh, self.points, y)  # The cells must hold y as well as x.
            errors = np.maximum(overlap.largest_gaps(self._x, self.points), 4 * cells.errors)
            local_sizes = 1 / np.maximum(1 / size, cells.sharpness)
            too_far = errors > np.maximum(tol * local_sizes, 1e-13 * np.abs(self._x).max())
            too_far |= self.mesh.cells < 3

    def grade(self, tolerances: MeshTolerances, size: float) -> None:
        """Halve cells until they are short enough for the kinks near them."""
        lengths, angles = (
            cell_lengths(self.mesh, self.points),
            kinks(self.mesh, self.points) + 1e-30,
        )
        tol, smoothed, longest = tolerances.tol, tolerances.smoothed, lengths.sum() / LEAST_CELLS
        sides = np.minimum(*self.mesh.beside_joints(lengths, lengths))
        corner_sizes = np.maximum(size, np.minimum(sides, 2 * longest))
        opening = np.sqrt(np.clip(4 - angles**2, 1e-12, 1))  # Of a needle, in radians.
        for_the_area = _CORNER_CELLS * np.sqrt(tol * opening / angles**3) * corner_sizes
        if not tolerances.forgiving:
            finer = max(np.sqrt(tol), 1e-3)  # Beyond that, the cells would be lost in rounding.
            for_the_area *= np.clip(finer / angles**6, finer, 1)
        for_the_place = np.maximum(tol * size / _ERROR_OF_A_KINK / angles, smoothed / 3)
        at_kinks = np.minimum(for_the_area, for_the_place)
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
            self._cut(self.mesh.cell_middles[too_long])
            lengths = cell_lengths(self.mesh, self.points)

    def _cut(self, places: Array) -> Supermesh:
        ends = np.union1d(self.mesh.cell_ends, places)
        stuck = len(ends) < len(self.mesh.cell_ends) + len(places)
        self.mesh = replace(self.mesh, cell_ends=ends)
        if stuck or self.mesh.nodes > self._max_nodes:
            need = "cells below rounding" if stuck else f"over {self._max_nodes:,} nodes, the limit"
            raise InputError(
                f"At this tolerance the curve needs {need}. Use a larger tolerance, or smooth the "
                "curve if its detail is noise."
            )
        overlap = Supermesh(self._given, self.mesh)
        self.points = overlap.projected(self._x)
        return overlap

    def _sharpest_places(self) -> Array:
        """In each cell, the given curve's sharpest kink, with a bias to the cell's middle."""
        ends, places, knots = (
            self.mesh.cell_ends,
            self.mesh.cell_middles.copy(),
            self._given.cell_ends[:-1],
        )
        cell = np.searchsorted(ends, knots, side="right") - 1
        xi = (knots - ends[cell]) / np.diff(ends)[cell]
        merit = self._kinks * xi * (1 - xi)
        best = np.full(self.mesh.cells, 1e-7)  # What the middle itself is worth.
        np.maximum.at(best, cell, merit)
        chosen: npt.NDArray[np.bool_] = merit == best[cell]
        places[cell[chosen]] = knots[chosen]
        return places
