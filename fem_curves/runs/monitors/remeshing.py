"""Judges an adaptive mesh, and asks for new cells."""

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
_SPARE, _MOST_COARSENING = 0.6, 3.0
_AGEING, _EVEN_ENOUGH = 10.0, 1.1
# In radians. Near a cusp, a cell can hold x almost exactly and yet not hold y.
_MOST_TURN_A_NODE = 0.4
# Of the size of the coordinates.
_LEAST_ERROR, _SHORTEST_CELL = 1e-14, 1e-12


class Remeshing(Monitor):
    """Asks for a new mesh when a cell's error is too large or many cells are spare.

    It also tells the scheme the curve's local size. `first_tangents` are those of `Boundary`.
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
        self._kinks = InitialCorners(
            state, cells, self._tol, self._thickness(state), self._first_tangents
        )
        # Until then a finer mesh can find more energy in a kink, or in the curvature at an end.
        at_the_ends = 0.0 if state.mesh.closed else float(cells.lengths[[0, -1]].max())
        smoothed = max(
            self._kinks.smoothed, state.units.duration(at_the_ends / 2) * state.units.time
        )
        observed.resolved_from = min(observed.resolved_from, 2 * smoothed)
        self._next_look, self._clock_start = state.step, state.t
        self._made_at = (
            state.t or state.units.duration(5 * float(cells.lengths.min())) * state.units.time
        )

    def observe(self, step: Step) -> None:
        state, mesh = step.new, step.new.mesh
        if step.ending or state.step < self._next_look:
            return
        cells = _errors(state)
        excused = self._kinks.excused(state, cells)
        sharpness = cells.sharpness
        if mesh.revolves:
            sharpness = np.maximum(
                sharpness, hoop_curvatures(state.scaled_x[mesh.line[:: mesh.degree]])
            )
        sizes = 1 / np.maximum(1 / self._thickness(state), np.where(excused, 0, sharpness))
        step.local_sizes = mesh.cell_middles, sizes

        # Each cell's length, over that at which its error would reach the tolerance.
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
        self._next_look = state.step + STEPS_BETWEEN_SIZE_UPDATES

        wanted = cells.lengths / np.maximum(excess / _MARGIN, 1 / _MOST_COARSENING)
        is_enough = (cells.lengths / wanted).sum() >= _SPARE * mesh.cells  # Grading only adds.
        if greatest(excess) <= 1 and is_enough and not (self._is_old(step) or self._is_worn(step)):
            return
        wanted = graded(mesh, cells.lengths, np.minimum(wanted, cells.lengths.sum() / LEAST_CELLS))
        counts = np.where(excused, 1.0, cells.lengths / wanted)
        is_uneven = counts.max() > _EVEN_ENOUGH * counts.min()
        needed = excess.max() > 1 or self._is_worn(step) or (self._is_old(step) and is_uneven)
        if step.is_first or not (needed or counts.sum() < _SPARE * mesh.cells):
            return
        new = respaced(mesh, counts, kept=excused)
        if new.nodes > self._max_nodes:
            step.end(Cause.NODE_LIMIT, self._max_nodes)
        elif wanted.min() < _SHORTEST_CELL * rounding or not np.diff(new.cell_ends).min() > 1e-14:
            step.end(Cause.TINY_CELLS)
        elif needed or new.cells < 0.9 * mesh.cells:
            step.next_mesh, self._made_at, self._clock_start = new, state.t, state.t
            self._kinks.carry_over(mesh, new)

    def _is_old(self, step: Step) -> bool:
        """An old mesh that just passes would make a resting curve drift."""
        return bool(step.new.t > _AGEING * self._made_at)

    def _is_worn(self, step: Step) -> bool:
        """Each segment's clock starts at zero, which keeps the digits for ever shorter steps."""
        return step.new.t - step.old.t < 1e-9 * (step.new.t - self._clock_start)

    def _thickness(self, state: Snapshot) -> float:
        """It changes slowly, and costs more than a step."""
        step, radius = self._measured_at
        if state.step > step + 200 or abs(math.log(state.polygon.radius / radius + 1e-300)) > 0.1:
            self._measured_at = state.step, state.polygon.radius
            self._last_thickness = thickness(state.scaled_x[state.mesh.line])
        return self._last_thickness


def _errors(state: Snapshot) -> CellErrors:
    return CellErrors(state.mesh, state.scaled_x, state.mesh.by_cell(state.mesh.y(state.unknowns)))
