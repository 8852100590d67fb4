"""Estimates the error of each cell of an adaptive mesh, and asks for a new mesh when it must."""

import math

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import greatest, hoop_curvatures
from fem_curves.curves.sizing import LEAST_CELLS, CellErrors, field_excess, graded, respaced
from fem_curves.curves.thickness import thickness
from fem_curves.runs.adaptive import Adaptive
from fem_curves.runs.ending import Cause
from fem_curves.runs.monitors.initial_corners import InitialCorners
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step
from fem_curves.stepping.scheme import STEPS_BETWEEN_SIZE_UPDATES

# New cells have this share of the length at which their error would reach the tolerance.
_MARGIN = 0.55
_COARSEN_BELOW, _MOST_COARSENING = 0.6, 3.0
_AGEING, _EVEN_ENOUGH = 10.0, 1.1
# The largest turn of the tangent from one node to the next, in radians. Near a cusp, a cell can
# represent x almost exactly, and yet be too long for y.
_MOST_TURN_A_NODE = 0.4
# The least error and the shortest cell that rounding allows, relative to the coordinates' size.
_LEAST_ERROR, _SHORTEST_CELL = 1e-14, 1e-12


class Remeshing(Monitor):
    """Asks for a new mesh when a cell's error is too large, or when far fewer cells would do.

    It also tells the time scheme the curve's local size, against which the scheme measures its
    error. `first_tangents` are the tangents that the end conditions prescribe at the start.
    """

    def __init__(self, settings: Adaptive, first_tangents: tuple[Array | None, ...]) -> None:
        self._tol, self._max_nodes, self._first_tangents = (
            settings.tol,
            settings.max_nodes,
            first_tangents,
        )
        self._measured_at = (-math.inf, math.inf)

    def start(self, step: Step) -> None:
        state, cells, observed = step.new, _errors(step.new), step.record.observations
        self._corners = InitialCorners(
            state, cells, self._tol, self._thickness(state), self._first_tangents
        )
        # Until this time a finer mesh could find more energy in a corner, or in the curvature at an
        # end.
        at_the_ends = 0.0 if state.mesh.closed else float(cells.lengths[[0, -1]].max())
        smoothed = max(
            self._corners.smoothed, state.units.duration(at_the_ends / 2) * state.units.time
        )
        observed.resolved_from = min(observed.resolved_from, 2 * smoothed)
        self._next_check, self._clock_start = state.step, state.t
        self._made_at = (
            state.t or state.units.duration(5 * float(cells.lengths.min())) * state.units.time
        )

    def observe(self, step: Step) -> None:
        state, mesh = step.new, step.new.mesh
        if step.ending or state.step < self._next_check:
            return
        cells = _errors(state)
        excused = self._corners.excused(state, cells)
        sharpness = cells.sharpness
        if mesh.revolves:
            sharpness = np.maximum(
                sharpness, hoop_curvatures(state.scaled_x[mesh.line[:: mesh.degree]])
            )
        sizes = 1 / np.maximum(1 / self._thickness(state), np.where(excused, 0, sharpness))
        step.local_sizes = mesh.cell_middles, sizes

        # `excess` is each cell's length, divided by the length at which its error would reach the
        # tolerance.
        rounding = float(np.abs(state.scaled_x).max())
        allowed = np.maximum(self._tol * sizes, _LEAST_ERROR * rounding)
        excess = (cells.errors / allowed) ** (1 / (mesh.degree + 1))
        excess = np.maximum(
            excess, cells.sharpness * cells.lengths / mesh.degree / _MOST_TURN_A_NODE
        )
        if mesh.evolving:
            excess = np.maximum(
                excess, field_excess(mesh, state.unknowns, cells.lengths, self._tol)
            )
        excess[excused] = _MARGIN
        excess = np.maximum(excess, _MARGIN * cells.lengths / step.longest_cells)
        self._next_check = state.step + STEPS_BETWEEN_SIZE_UPDATES

        wanted = cells.lengths / np.maximum(excess / _MARGIN, 1 / _MOST_COARSENING)
        # Grading can only add cells, so this count without it is a lower bound.
        is_enough = (cells.lengths / wanted).sum() >= _COARSEN_BELOW * mesh.cells
        if (
            greatest(excess) <= 1
            and is_enough
            and not (self._is_old(step) or self._clock_lacks_digits(step))
        ):
            return
        wanted = graded(mesh, cells.lengths, np.minimum(wanted, cells.lengths.sum() / LEAST_CELLS))
        counts = np.where(excused, 1.0, cells.lengths / wanted)
        is_uneven = counts.max() > _EVEN_ENOUGH * counts.min()
        needed = (
            excess.max() > 1 or self._clock_lacks_digits(step) or (self._is_old(step) and is_uneven)
        )
        if step.is_first or not (needed or counts.sum() < _COARSEN_BELOW * mesh.cells):
            return
        new = respaced(mesh, counts, kept=excused)
        if new.nodes > self._max_nodes:
            step.end(Cause.NODE_LIMIT, self._max_nodes)
        elif wanted.min() < _SHORTEST_CELL * rounding or not np.diff(new.cell_ends).min() > 1e-14:
            step.end(Cause.TINY_CELLS)
        elif needed or new.cells < 0.9 * mesh.cells:
            step.next_mesh, self._made_at, self._clock_start = new, state.t, state.t
            self._corners.carry_over(mesh, new)

    def _is_old(self, step: Step) -> bool:
        """Whether the mesh is due for renewal. A barely adequate one makes a rest drift."""
        return bool(step.new.t > _AGEING * self._made_at)

    def _clock_lacks_digits(self, step: Step) -> bool:
        """Whether the steps have become too short for the digits of the time on this mesh.

        The solver's clock restarts from zero on a new mesh, which restores those digits.
        """
        return step.new.t - step.old.t < 1e-9 * (step.new.t - self._clock_start)

    def _thickness(self, state: Snapshot) -> float:
        """The curve's thickness. It costs more than a step to measure, so the value is reused."""
        step, radius = self._measured_at
        if state.step > step + 200 or abs(math.log(state.polygon.radius / radius + 1e-300)) > 0.1:
            self._measured_at = state.step, state.polygon.radius
            self._last_thickness = thickness(state.scaled_x[state.mesh.line])
        return self._last_thickness


def _errors(state: Snapshot) -> CellErrors:
    return CellErrors(state.mesh, state.scaled_x, state.mesh.by_cell(state.mesh.y(state.unknowns)))
