"""Ends a run in which a curved cell has folded. Its steps would shrink for ever."""

from fem_curves.curves.measures import derivatives, norms
from fem_curves.runs.ending import Cause, Ending
from fem_curves.runs.step import Step, Watcher

# A run has stalled if so many steps add less than this share to its time.
_STEPS, _LEAST_GAIN = 100, 1e-3
_FOLDED = 1e-3


class Folds(Watcher):
    def start(self, step: Step) -> None:
        self._since = 0.0

    def look(self, step: Step) -> None:
        state, mesh = step.new, step.new.mesh
        if step.ending or state.step % _STEPS or step.is_first:
            return
        gain, self._since = 1 - self._since / state.t, state.t
        if gain < _LEAST_GAIN:
            # At the Gauss points of the forms, which divide by it.
            speeds = norms(derivatives(mesh, state.scaled_x, 3 * mesh.degree))
            if (evenness := speeds.min(axis=1) / speeds.max(axis=1)).min() < _FOLDED:
                place = mesh.by_cell(state.points)[evenness.argmin()].mean(axis=0)
                step.ending = Ending.at(state.t, Cause.FOLDED_CELL).near(place, state.units.length)
