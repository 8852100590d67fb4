"""Exempts the corners of the initial curve from the adaptive mesh's error control, for a while.

No mesh resolves a corner, so refining there would never end. The cells beside a corner are left as
they are until the flow has smoothed it.
"""

import math
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.sizing import CellErrors, kinks
from fem_curves.runs.snapshot import Snapshot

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

    The flow has been smoothing them `since` this time.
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
        return np.asarray(self._since + taken, dtype=float)


def _largest_nearby(mesh: Mesh, at_starts: Array) -> Array:
    """For each cell, the largest of the values `at_starts` within `_CELLS_BESIDE` cells of it."""
    padded = mesh.with_neighbours(at_starts, _CELLS_BESIDE)[1:]
    shifted = np.array([padded[k : k + mesh.cells] for k in range(2 * _CELLS_BESIDE)])
    largest: Array = shifted.max(axis=0)
    return largest
