"""The adaptive mesh: its settings, and the judge that asks for new cells."""

import math
from dataclasses import dataclass

import numpy as np

from fem_curves import limits
from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array
from fem_curves.curves.sizing import LEAST_CELLS, CellErrors, graded, kinks, respaced
from fem_curves.curves.thickness import thickness
from fem_curves.errors import InputError, integer, positive
from fem_curves.runs.result import Status
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step, Watcher

# New cells have this share of the length at which their error would reach the tolerance.
_MARGIN = 0.55
_SPARE, _MOST_COARSENING = 0.6, 3.0
_AGEING = 10.0
_STEPS_BETWEEN_LOOKS = 4
# A corner counts as smoothed once the flow has had time to spread it over so many cells.
_KINK_SPREAD = 2.0
_CELLS_BESIDE_A_KINK, _ERROR_AT_A_KINK = 3, 0.2
# Of the size of the coordinates.
_LEAST_ERROR, _SHORTEST_CELL = 1e-14, 1e-12


@dataclass(frozen=True)
class Adaptive:
    """A mesh that follows the curve, holding its error below `tol` × the curve's local size.

    That size is the least of the radius of curvature, the shape's thickness and length / 2π.
    A run that would need over `max_nodes` nodes ends with the status `max_nodes`.
    """

    tol: float = 1e-4
    max_nodes: int = 200_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", positive("tol", self.tol))
        if not 1e-10 <= self.tol <= 1e-2:
            raise InputError(f"The mesh's tol must be from 1e-10 to 0.01, not {self.tol:g}.")
        most = integer("max_nodes", self.max_nodes, 64, limits.MAX_NODES)
        object.__setattr__(self, "max_nodes", most)


class Remeshing(Watcher):
    """Asks for a new mesh when a cell's error is too large or many cells are spare.

    It also tells the scheme the curve's local size. `order` is the flow's.
    """

    def __init__(self, settings: Adaptive, order: int) -> None:
        self._tol, self._max_nodes, self._order = settings.tol, settings.max_nodes, order
        self._measured_at = (-math.inf, math.inf)

    def start(self, step: Step) -> None:
        """A kink is never resolved, so the error that it causes is excused until it is smoothed."""
        state, mesh = step.new, step.new.mesh
        lengths, angles = _errors(state).lengths, kinks(mesh, state.scaled_x)
        excused = (
            _ERROR_AT_A_KINK * angles * np.maximum(lengths, mesh.with_neighbours(lengths)[:-2])
        )
        until = (_KINK_SPREAD * lengths) ** self._order * state.units.time
        matters = (angles > math.sqrt(self._tol)) | (excused > self._tol * self._thickness(state))
        self._excused, self._excused_until = (
            _largest_nearby(mesh, np.where(matters, values, 0.0)) for values in (excused, until)
        )
        # Until then a finer mesh can find more energy in a kink.
        smoothed = 2 * float(self._excused_until.max())
        step.record.memory["resolved_from"] = min(step.record.memory["resolved_from"], smoothed)
        self._next_look = state.step
        self._made_at = state.t or 100 * float(until.min())
        self._clock_start = state.t

    def look(self, step: Step) -> None:
        state, mesh = step.new, step.new.mesh
        if step.ending or state.step < self._next_look:
            return
        self._next_look = state.step + _STEPS_BETWEEN_LOOKS
        cells = _errors(state)
        left_alone = (state.t < self._excused_until) & (cells.errors < self._excused)
        sizes = 1 / np.maximum(1 / self._thickness(state), np.where(left_alone, 0, cells.sharpness))
        step.local_sizes = mesh.cell_middles, sizes

        rounding = float(np.abs(state.scaled_x).max())
        allowed = np.maximum(self._tol * sizes, _LEAST_ERROR * rounding)
        excess = (cells.errors / allowed) ** (1 / (mesh.degree + 1))
        excess[left_alone] = _MARGIN
        wanted = cells.lengths / np.maximum(excess / _MARGIN, 1 / _MOST_COARSENING)
        wanted = np.minimum(wanted, cells.lengths.sum() / LEAST_CELLS)
        smooth = graded(mesh, cells.lengths, wanted)
        counts = np.where(left_alone, 1.0, cells.lengths / smooth)
        # An old mesh that just passes would make a resting curve drift.
        stale = state.t > _AGEING * self._made_at and counts.max() > 1.1 * counts.min()
        # Each segment's clock starts at zero, which keeps the digits for ever shorter steps.
        stale |= state.t - step.old.t < 1e-9 * (state.t - self._clock_start)
        too_coarse = excess.max() > 1 or stale
        if step.is_first or not (too_coarse or counts.sum() < _SPARE * mesh.cells):
            return
        new = respaced(mesh, counts, kept=left_alone)
        if new.nodes > self._max_nodes:
            step.end(Status.MAX_NODES, f"the mesh needs over {self._max_nodes:,} nodes")
        elif smooth.min() < _SHORTEST_CELL * rounding or not np.diff(new.cell_ends).min() > 1e-14:
            step.end(Status.FAILED, "the mesh needs cells as short as rounding errors")
        elif too_coarse or new.cells < 0.9 * mesh.cells:
            step.next_mesh, self._made_at = new, state.t
            self._clock_start = state.t
            parent = np.searchsorted(mesh.cell_ends, new.cell_middles) - 1
            self._excused = self._excused[parent]
            self._excused_until = np.where(left_alone, self._excused_until, 0.0)[parent]

    def _thickness(self, state: Snapshot) -> float:
        """It changes slowly, and costs more than a step."""
        step, radius = self._measured_at
        if state.step > step + 200 or abs(math.log(state.polygon.radius / radius + 1e-300)) > 0.1:
            self._measured_at = state.step, state.polygon.radius
            self._last_thickness = thickness(state.scaled_x[state.mesh.line])
        return self._last_thickness


def _errors(state: Snapshot) -> CellErrors:
    return CellErrors(state.mesh, state.scaled_x, state.mesh.by_cell(state.mesh.y(state.unknowns)))


def _largest_nearby(mesh: Discretisation, at_starts: Array) -> Array:
    """For each cell, the largest of the values at the cells' ends on either side of it."""
    padded = mesh.with_neighbours(at_starts, _CELLS_BESIDE_A_KINK)[1:]
    largest: Array = np.lib.stride_tricks.sliding_window_view(padded, 2 * _CELLS_BESIDE_A_KINK).max(
        axis=1
    )
    return largest
