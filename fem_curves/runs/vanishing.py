"""Decides which edges and regions of a network are about to vanish, and how large a change may be.

An edge cannot be followed to zero length, so it is collapsed a little earlier. With the relative
tolerance r, a change may reshape the network over the *blend length* √r × size, where the *size* is
the thickness of the regions nearby. It then changes their areas by about r at most.
"""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.networks.faces import faces_of
from fem_curves.networks.mesh import NetworkPolygon
from fem_curves.runs.edge_sizes import region_thicknesses
from fem_curves.runs.frame import Frame
from fem_curves.runs.network_result import network_mesh_of
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step

# With fixed steps, the blend length is what one step smooths, up to this fraction of the size.
_LONGEST_BLEND = 0.3
# An edge is collapsed only if it is shorter than the first multiple of its blend length. It may
# have the second multiple if it vanishes together with a region.
_SHORT_EDGE, _SHORT_SIDE = 2.0, 8.0
# A short edge is collapsed when its remaining life is below this fraction of r × t. Any shrinking
# edge is collapsed when its length is below this fraction of r × size.
_NEGLIGIBLE = 0.1


class VanishingParts(NamedTuple):
    """What must vanish now."""

    edges: Indices
    #: The half-edges round each small region that has one of those edges.
    faces: list[list[int]]
    #: The least time that any other edge has left, at its present speed.
    time_left: float


class Vanishing:
    """The criteria for a run that began with the frame `first`.

    Args:
        first: Its regions keep their initial thickness as their size while they shrink.
        tol: The relative tolerance r.
        fixed_dt: The step, if it is fixed. Whatever would not outlast the next step is then due.
    """

    def __init__(self, first: Frame, tol: float, fixed_dt: float | None) -> None:
        mesh = network_mesh_of(first)
        self._initial = region_thicknesses(mesh, first.points)
        self._size_without_regions = float(NetworkPolygon(mesh, first.points).lengths.mean()) / 2
        self._tol, self._fixed_dt = tol, fixed_dt

    def sizes(self, state: Snapshot, keeps_area: np.typing.NDArray[np.bool_]) -> Array:
        """For each edge, the thickness of the thickest region at its vertices.

        A thinner region takes precedence if it lies beside an edge that `keeps_area`.
        """
        graph = network_mesh_of(state).graph
        present = region_thicknesses(network_mesh_of(state), state.points)
        beside = np.fmax(self._initial, present)[graph.regions].reshape(-1, 2)
        thickest, thinnest = np.full((2, len(graph.places)), np.nan)
        np.fmax.at(thickest, graph.vertices, np.repeat(np.fmax(*beside.T), 2))
        kept = np.where(keeps_area, np.fmin(*beside.T), np.nan)
        np.fmin.at(thinnest, graph.vertices, np.repeat(kept, 2))
        ends = graph.vertices.reshape(-1, 2).T
        sizes = np.fmin(np.fmax(*thickest[ends]), np.fmin(*thinnest[ends]))
        return np.asarray(np.nan_to_num(sizes, nan=self._size_without_regions))

    def blend_lengths(self, state: Snapshot, sizes: Array) -> Array:
        if self._fixed_dt:
            return np.minimum(state.units.smoothed_by(self._fixed_dt), _LONGEST_BLEND * sizes)
        return np.asarray(np.sqrt(self._tol) * sizes)

    def due(self, step: Step, sizes: Array, since: float) -> VanishingParts:
        """What is about to vanish, judged by the speeds in `step`, or has done so within it.

        New junctions move very fast at first. So a speed is trusted only for a fraction of the time
        `since` the last change of topology.
        """
        old, new, mesh = step.old, step.new, network_mesh_of(step.new)
        dt, blend_lengths = (
            new.t - old.t or step.dt * new.units.time,
            self.blend_lengths(new, sizes),
        )
        horizon = self._fixed_dt or _NEGLIGIBLE * min(self._tol * new.t, new.t - since)
        lengths = _lengths_of(new)
        times_left = _times_left(_lengths_of(old), lengths, dt)
        is_due = (times_left < horizon) & (lengths < _SHORT_EDGE * blend_lengths)
        is_due |= np.isfinite(times_left) & (lengths < _NEGLIGIBLE * self._tol * sizes)
        is_short = lengths < _SHORT_SIDE * blend_lengths
        if not is_short.any():
            return VanishingParts(np.flatnonzero(is_due), [], float(times_left.min()))
        before, now = (np.diff(k.points[mesh.end_nodes], axis=0)[::2] for k in (old, new))
        is_straight = (before**2).sum(axis=1) > _lengths_of(old) ** 2 / 2
        is_due |= is_short & is_straight & ((before * now).sum(axis=1) <= 0)  # It has turned round.

        faces, edge_of = faces_of(mesh.graph), np.arange(2 * len(lengths)) // 2
        areas = [faces.areas_of_cycles(mesh, k.points) for k in (old, new)]
        is_small = (faces.summed(~is_short[edge_of]) == 0) & (areas[0] > 0) & ~faces.is_open
        is_empty = is_small & (_times_left(areas[0], areas[1], dt) < horizon)
        is_due[edge_of[is_empty[faces.cycle_numbers]]] = True
        # A region may have few edges, and yet fill the walls round it.
        may_vanish = (areas[0] > 0) & (areas[0] < faces.summed(_lengths_of(old)[edge_of]) ** 2)
        involved = np.flatnonzero(may_vanish & (faces.summed(is_due[edge_of]) > 0))
        return VanishingParts(
            np.flatnonzero(is_due),
            [faces.cycle(k).tolist() for k in involved.tolist()],
            float(times_left.min()),
        )


def _lengths_of(state: Snapshot) -> Array:
    assert isinstance(state.polygon, NetworkPolygon)
    return np.asarray(state.polygon.lengths * state.units.length)


def _times_left(before: Array, now: Array, dt: float) -> Array:
    """When each quantity would reach zero, or infinity if it has not fallen in the time `dt`."""
    return np.where(now < before, dt * now / np.where(now < before, before - now, 1), np.inf)
