"""Estimates the error of each cell of an adaptive mesh, and asks for a new mesh when it must."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from fem_curves.geometry.measures import greatest, thickness
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import CellErrors, field_excess, graded, kinks, respaced
from fem_curves.run.first_state import edge_thicknesses, least_cells
from fem_curves.run.loop import Monitor, Retake, Step
from fem_curves.run.outcomes import Cause
from fem_curves.run.settings import Adaptive
from fem_curves.run.state import Snapshot
from fem_curves.stepping.scheme import STEPS_BETWEEN_SIZE_UPDATES
from fem_curves.topology.graph import NONE
from fem_curves.topology.mesh import NetworkMesh

# --------------------------------------------------------------------------------------------------
# Exempts the corners of the initial curve from the adaptive mesh's error control, for a while.
#
# No mesh resolves a corner, so refining there would never end. The cells beside a corner are left
# as they are until the flow has smoothed it.

type Mask = npt.NDArray[np.bool_]

_CELLS_BESIDE = 3
# The error that a corner causes in a cell, as a fraction of its angle times the cell's length.
_ERROR_OF_A_KINK = 0.2
# A tip that opens by less than this angle, in radians, stays far narrower than the length that the
# flow has smoothed. It is exempt for longer, or it would be taken for a cusp and refined down to
# rounding errors.
_NEEDLE = 0.03


class InitialCorners:
    """The corners of the state `first` that matter at the tolerance `tol`, for this `thickness`.

    The flow has been smoothing them `since` this time, which is infinite if it never does.
    """

    def __init__(
        self,
        first: Snapshot,
        cells: CellErrors,
        tol: float,
        thickness: float,
        end_tangents: tuple[Array | None, ...],
        since: float = 0.0,
    ) -> None:
        self._since = since
        mesh = replace(first.mesh, end_tangents=end_tangents)
        angles = kinks(mesh, first.scaled_x)
        lengths = mesh.beside_joints(cells.lengths, cells.lengths)[1]
        error = _ERROR_OF_A_KINK * angles * lengths
        angles[(angles < math.sqrt(tol)) & (error < tol * thickness)] = 0
        self._angles = _largest_nearby(mesh, angles)
        self._until = _largest_nearby(mesh, self._time_to_smooth(first, angles, lengths))
        #: The time by which all of them are smoothed.
        self.smoothed = float(self._until.max())

    def excused(self, state: Snapshot, cells: CellErrors) -> Mask:
        """Which cells are exempt from error control at this state.

        The exemption ends earlier for a cell that has shrunk. It ends at once for a cell whose
        error is larger than its corner explains.
        """
        if state.t < self.smoothed:
            lengths = _largest_nearby(state.mesh, cells.lengths)
            explained = cells.errors < _ERROR_OF_A_KINK * self._angles * lengths
            now = self._time_to_smooth(state, self._angles, lengths)
            self._until = np.where(explained, np.minimum(self._until, now), 0.0)
        return state.t < self._until

    def carry_over(self, old: Mesh, new: Mesh) -> None:
        """Transfer the corners from the `old` mesh to the `new` one."""
        parent = np.searchsorted(old.cell_ends, new.cell_middles) - 1
        self._angles, self._until = self._angles[parent], self._until[parent]

    def _time_to_smooth(self, state: Snapshot, angles: Array, lengths: Array) -> Array:
        """The time by which each corner has spread over two cells, or over less if it is slight."""
        spread = np.where(angles > 0, np.minimum(0.5 + 1.5 * angles, 2), 0.0)
        delay = np.maximum(1, _NEEDLE**2 / np.maximum(4 - angles**2, 1e-7))
        taken = delay * state.units.duration(spread * lengths) * state.units.time
        has_none = (angles == 0) & (self._since == math.inf)
        return np.asarray(np.where(has_none, 0.0, self._since + taken))


def _largest_nearby(mesh: Mesh, at_starts: Array) -> Array:
    """For each cell, the largest of the values `at_starts` within `_CELLS_BESIDE` cells of it."""
    padded = mesh.with_neighbours(at_starts, _CELLS_BESIDE)[1:]
    shifted = np.array([padded[k : k + mesh.cells] for k in range(2 * _CELLS_BESIDE)])
    largest: Array = shifted.max(axis=0)
    return largest


# --------------------------------------------------------------------------------------------------
# Estimates the error of each cell of an adaptive mesh, and asks for a new mesh when it must.

# New cells have this share of the length at which their error would reach the tolerance.
_MARGIN = 0.55
_COARSEN_BELOW, _MOST_COARSENING = 0.6, 3.0
_AGEING, _EVEN_ENOUGH = 10.0, 1.1
# The largest turn of the tangent from one node to the next, in radians. Near a cusp, a cell can
# represent x almost exactly, and yet be too long for y.
_MOST_TURN_A_NODE = 0.4
# The least error and the shortest cell that rounding allows, relative to the coordinates' size.
_LEAST_ERROR, _SHORTEST_CELL = 1e-14, 1e-12


# In a very long run, the mesh's error may shrink a curve by this fraction of its radius.
MOST_DRIFT = 5e-5


def shrinking_rate(state: Snapshot) -> float:
    """How fast the mesh's error shrinks a unit circle with the nodes of `state`.

    Curve diffusion shrinks a regular polygon at θ⁴ / 180, where θ is the turn at a node. Above
    degree 1 the rate is observed to stay under θ⁸ / 500.
    """
    turn = float(state.polygon.bends.mean())
    return turn**4 / 180 if state.mesh.degree == 1 else turn**8 / 500


def drift_so_far(state: Snapshot) -> float:
    """Roughly the fraction of its radius that `shrinking_rate` has cost a curve since t = 0.

    Any flow of fourth order may drift as much as curve diffusion does.
    """
    if 4 not in state.units.speeds:
        return 0.0
    t = state.t / state.units.time
    return float(shrinking_rate(state) * t * state.units.speeds[4] / state.polygon.radius**4)


class _Edge(NamedTuple):
    """One edge's state, with what has been measured on it. A single curve is one edge."""

    state: Snapshot
    cells: CellErrors
    #: Which cells are exempt from error control, since they lie at an initial corner.
    excused: Mask
    #: The local size of the curve at each cell.
    sizes: Array
    #: Each cell's length, divided by the length at which its error would reach the tolerance.
    excess: Array

    @property
    def wanted(self) -> Array:
        """The lengths that the cells should have, before they are graded."""
        return self.cells.lengths / np.maximum(self.excess / _MARGIN, 1 / _MOST_COARSENING)


class Remeshing(Monitor):
    """Asks for a new mesh when a cell's error is too large, or when far fewer cells would do.

    It also tells the time scheme the curve's local size, against which the scheme measures its
    error. `first_tangents` has, for each edge, the tangents that its ends must take at the start.
    Unless the flow `smooths` the curve, its corners stay exempt from error control.
    """

    def __init__(
        self, settings: Adaptive, first_tangents: Sequence[tuple[Array | None, ...]], smooths: bool
    ) -> None:
        self._smooths = smooths
        self._tol, self._max_nodes = settings.tol, settings.max_nodes
        self._first_tangents = first_tangents
        self._measured_at = (-math.inf, math.inf)

    def start(self, step: Step) -> None:
        state, observed, self._corners = step.new, step.record.observations, []
        units, smoothed, shortest = state.units, 0.0, math.inf
        since = observed.adapted_at if self._smooths else math.inf
        parts = zip(_edges(state), self._thicknesses(state), self._first_tangents, strict=True)
        for edge, size, tangents in parts:
            cells = cell_errors(edge)
            self._corners.append(InitialCorners(edge, cells, self._tol, size, tangents, since))
            # Until this time a finer mesh could find more energy in a corner, or in the curvature
            # at an end.
            at_the_ends = 0.0 if edge.mesh.closed else float(cells.lengths[[0, -1]].max())
            smoothed = max(
                smoothed, self._corners[-1].smoothed, units.duration(at_the_ends / 2) * units.time
            )
            shortest = min(shortest, float(cells.lengths.min()))
        observed.resolved_from = min(observed.resolved_from, 2 * smoothed)
        self._next_check, self._clock_start = state.step, state.t
        self._made_at = state.t or units.duration(5 * shortest) * units.time

    def on_new_topology(self, before: Step, after: Step) -> None:
        assert before.next_topology
        state, (_, _, sources, tangents) = after.new, before.next_topology
        parts = zip(
            sources.tolist(), _edges(state), self._thicknesses(state), tangents, strict=True
        )
        self._corners = [
            self._corners[source]
            if source != NONE
            else InitialCorners(edge, cell_errors(edge), self._tol, size, ends, since=state.t)
            for source, edge, size, ends in parts
        ]
        self._next_check, self._clock_start = state.step, state.t
        if state.mesh.nodes > self._max_nodes:
            after.end(Cause.NODE_LIMIT, self._max_nodes)

    def observe(self, step: Step) -> None:
        state, mesh = step.new, step.new.mesh
        if step.ending or state.step < self._next_check or step.record.observations.is_held:
            return
        self._next_check = state.step + STEPS_BETWEEN_SIZE_UPDATES
        rounding = float(np.abs(state.scaled_x).max())
        parts = zip(_edges(state), self._corners, self._thicknesses(state), strict=True)
        longest = step.longest_cells
        if self._is_long(state) and mesh.degree > 1 and not isinstance(mesh, NetworkMesh):
            mean_cell = math.tau * state.polygon.radius / mesh.cells
            room = (MOST_DRIFT / (drift_so_far(state) or 1e-300)) ** (1 / 8)
            longest = np.minimum(longest, _MARGIN * mean_cell * room)
        edges = [self._measured(*part, rounding, longest) for part in parts]
        step.local_sizes = mesh.cell_middles, np.concatenate([edge.sizes for edge in edges])

        needed = any(greatest(edge.excess) > 1 for edge in edges) or self._clock_lacks_digits(step)
        # Grading can only add cells, so this count without it is a lower bound.
        fewest = sum((edge.cells.lengths / edge.wanted).sum() for edge in edges)
        if step.is_first or not (
            needed or self._is_old(step) or fewest < _COARSEN_BELOW * mesh.cells
        ):
            return
        wanted = [_graded_lengths(edge, least_cells(edge.state.mesh, mesh)) for edge in edges]
        counts = [
            np.where(edge.excused, 1.0, edge.cells.lengths / lengths)
            for edge, lengths in zip(edges, wanted, strict=True)
        ]
        needed |= self._is_old(step) and any(k.max() > _EVEN_ENOUGH * k.min() for k in counts)
        if not (needed or sum(k.sum() for k in counts) < _COARSEN_BELOW * mesh.cells):
            return
        meshes = [
            respaced(edge.state.mesh, each, kept=edge.excused)
            for edge, each in zip(edges, counts, strict=True)
        ]
        new = mesh.with_edges(meshes)
        if new.nodes > self._max_nodes:
            step.end(Cause.NODE_LIMIT, self._max_nodes)
        elif min(k.min() for k in wanted) < _SHORTEST_CELL * rounding or not all(
            np.diff(each.cell_ends).min() > 1e-14 for each in meshes
        ):
            step.end(Cause.TINY_CELLS)
        elif needed or new.cells < 0.9 * mesh.cells:
            step.next_mesh, self._made_at, self._clock_start = new, state.t, state.t
            for corners, edge, each in zip(self._corners, edges, meshes, strict=True):
                corners.carry_over(edge.state.mesh, each)

    def finish(self, step: Step) -> None:
        """If no step succeeds from the state that was taken over, start again on this mesh."""
        adapted_at = step.record.observations.adapted_at
        if step.ending and step.ending.cause == Cause.STEP_FAILED and 0 < adapted_at == step.new.t:
            raise Retake(None)

    def _measured(
        self,
        state: Snapshot,
        corners: InitialCorners,
        thickness: float,
        rounding: float,
        longest_cells: Array | float,
    ) -> _Edge:
        cells = cell_errors(state)
        excused = corners.excused(state, cells)
        sizes, excess = sizes_and_excess(state, cells, self._tol, thickness, rounding, excused)
        excess[excused] = _MARGIN
        excess = np.maximum(excess, _MARGIN * cells.lengths / longest_cells)
        return _Edge(state, cells, excused, sizes, excess)

    def _is_long(self, state: Snapshot) -> bool:
        """Whether the run has lasted so long that even small errors may have added up."""
        return bool(state.t > 1e3 * state.units.duration(state.polygon.radius) * state.units.time)

    def _is_old(self, step: Step) -> bool:
        """Whether t has grown tenfold on this mesh. On a marginal mesh, a steady state drifts."""
        return bool(step.new.t > _AGEING * self._made_at)

    def _clock_lacks_digits(self, step: Step) -> bool:
        """Whether the steps have become too short for the digits of the time on this mesh.

        The solver's clock restarts from zero on a new mesh, which restores those digits.
        """
        return step.new.t - step.old.t < 1e-9 * (step.new.t - self._clock_start)

    def _thicknesses(self, state: Snapshot) -> list[float]:
        """The thickness at each edge. That of a curve costs more than a step, and so is reused."""
        if isinstance(state.mesh, NetworkMesh):
            return list(edge_thicknesses(state.mesh, state.points) / state.units.length)
        step, radius = self._measured_at
        if state.step > step + 200 or abs(math.log(state.polygon.radius / radius + 1e-300)) > 0.1:
            self._measured_at = state.step, state.polygon.radius
            self._last_thickness = thickness(state.scaled_x[state.mesh.line])
        return [self._last_thickness]


def sizes_and_excess(
    state: Snapshot, cells: CellErrors, tol: float, thickness: float, rounding: float, excused: Any
) -> tuple[Array, Array]:
    """`_Edge.sizes` and `_Edge.excess` of one edge. `rounding` is the size of its coordinates."""
    mesh = state.mesh
    hoop = mesh.measure.hoop_curvatures(state.scaled_x[mesh.line[:: mesh.degree]])
    sizes = 1 / np.maximum(1 / thickness, np.where(excused, 0, np.maximum(cells.sharpness, hoop)))
    allowed = np.maximum(tol * sizes, _LEAST_ERROR * rounding)
    excess = (cells.errors / allowed) ** (1 / (mesh.degree + 1))
    excess = np.maximum(excess, cells.sharpness * cells.lengths / mesh.degree / _MOST_TURN_A_NODE)
    if mesh.evolving:
        excess = np.maximum(excess, field_excess(mesh, state.unknowns, cells.lengths, tol))
    return sizes, excess


def _edges(state: Snapshot) -> list[Snapshot]:
    """The state of each edge alone."""
    if (meshes := state.mesh.edge_meshes)[0] is state.mesh:
        return [state]
    return [
        Snapshot(state.t, state.step, state.unknowns[nodes], mesh, state.units, state.diagnose)
        for mesh, nodes in zip(meshes, state.mesh.edge_nodes, strict=True)
    ]


def _graded_lengths(edge: _Edge, least: int) -> Array:
    """Target lengths of the cells that change gradually, and give at least `least` cells."""
    lengths = edge.cells.lengths
    return graded(edge.state.mesh, lengths, np.minimum(edge.wanted, lengths.sum() / least))


def cell_errors(state: Snapshot) -> CellErrors:
    return CellErrors(state.mesh, state.scaled_x, state.mesh.by_cell(state.mesh.y(state.unknowns)))
