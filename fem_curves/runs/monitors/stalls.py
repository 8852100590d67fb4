"""Ends a run whose steps keep shrinking although the curve shows no singularity."""

import math

from fem_curves.curves.measures import derivatives, norms
from fem_curves.runs.ending import Cause, Ending
from fem_curves.runs.step import Monitor, Step

_STEPS = 100
# A run is slow, or stuck, if the last `_STEPS` steps cover less than this fraction of its time so
# far.
_SLOW, _STUCK = 1e-3, 1e-6
_FOLDED = 1e-3


class Stalls(Monitor):
    """Looks for the cause of a slow run: a folded cell, or a state that no step can change."""

    def start(self, step: Step) -> None:
        self._last = step.new

    def observe(self, step: Step) -> None:
        state, last, mesh = step.new, self._last, step.new.mesh
        if step.ending or state.step < last.step + _STEPS:
            return
        gain, self._last = 1 - last.t / state.t, state
        if gain > _SLOW:
            return
        # A cell has folded if |x_ρ| nearly vanishes at one of its Gauss points. The forms divide by
        # |x_ρ| there.
        speeds = norms(derivatives(mesh, state.scaled_x, 3 * mesh.degree))
        if (evenness := speeds.min(axis=1) / speeds.max(axis=1)).min() < _FOLDED:
            place = mesh.by_cell(state.points)[evenness.argmin()].mean(axis=0)
            step.propose(Ending.at(state.t, Cause.FOLDED_CELL).near(place, state.units.length))
        now, then = state.polygon, last.polygon
        is_the_same = math.isclose(now.radius, then.radius, rel_tol=1e-9) and math.isclose(
            now.greatest_curvature, then.greatest_curvature, rel_tol=1e-3
        )
        if gain < _STUCK and is_the_same and not mesh.evolving:
            step.end(Cause.STEP_FAILED, "the steps stalled, as if constraints and ends conflict,")
