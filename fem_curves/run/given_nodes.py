"""The default mesh: the user's own nodes, for as long as they are good enough.

`make_plan` has already turned away nodes that are plainly too rough or too few. This monitor judges
the others as the run goes, by the estimate of the adaptive mesh, and hands the run over to that
mesh at the last good state.
"""

from fem_curves.geometry.measures import greatest, largest
from fem_curves.geometry.roughness import noise_of, quick_thickness
from fem_curves.model.model import CurveModel
from fem_curves.run.checks import drift_of
from fem_curves.run.loop import Monitor, Retake, Step
from fem_curves.run.outcomes import BREAKDOWNS, Cause
from fem_curves.run.plan import Plan, allowed_error
from fem_curves.run.remesh import MOST_DRIFT, cell_errors, drift_so_far, sizes_and_excess
from fem_curves.run.state import Snapshot
from fem_curves.run.step_limits import ShortWaves
from fem_curves.stepping.scheme import STEPS_BETWEEN_SIZE_UPDATES

# Nodes with room to spare are judged less often, but at least once in so many steps.
_MOST_STEPS_BETWEEN_CHECKS = 16
# Measuring the thickness costs more than a step.
_STEPS_BETWEEN_THICKNESSES = 128
# A preserved area or volume may drift by this fraction.
_MOST_CHANGE = 3e-4


class GivenNodes(Monitor):
    """Asks for the adaptive mesh once the given nodes do not resolve the curve or its `waves`."""

    def __init__(self, plan: Plan[CurveModel], waves: ShortWaves | None) -> None:
        self._plan, self._waves, self._tol = plan, waves, allowed_error(plan)
        self._next_check = 0.0
        #: The thickness over length / 2π, and when to measure it. `make_plan` has seen the first.
        self._thinness, self._next_measurement = 1.0, 2 * _MOST_STEPS_BETWEEN_CHECKS

    def start(self, step: Step) -> None:
        units = step.new.units
        self._noisy_until = 0.0
        if noise := self._plan.noise:
            self._noisy_until = units.duration(noise / units.length) * units.time
        self._next_balance = units.time

    def observe(self, step: Step) -> None:
        state = step.new
        if state.t < self._noisy_until:
            return  # A breakdown is left to `finish`.
        is_due = state.step >= self._next_check
        if (
            _has_broken_down(step)
            or (is_due and not self._resolves(state))
            or (self._waves and self._waves.unresolved(step))
            or self._has_drifted(step)
        ):
            raise Retake(step.old, adapts=True)

    def finish(self, step: Step) -> None:
        is_a_tangle = step.new.t < self._noisy_until and noise_of(self._plan.model.initial.points)
        if _has_broken_down(step) and not is_a_tangle:
            raise Retake(step.new, adapts=True)

    def _resolves(self, state: Snapshot) -> bool:
        x, radius = state.scaled_x, state.polygon.radius
        if state.step >= self._next_measurement:
            self._thinness = quick_thickness(state.mesh, x) / radius
            self._next_measurement = state.step + _STEPS_BETWEEN_THICKNESSES
        size, rounding = self._thinness * radius, largest(x)
        excess = sizes_and_excess(state, cell_errors(state), self._tol, size, rounding, False)[1]
        room = 1 - greatest(excess)
        wait = min(max(100 * room, STEPS_BETWEEN_SIZE_UPDATES), _MOST_STEPS_BETWEEN_CHECKS)
        self._next_check = state.step + wait
        return room >= 0

    def _has_drifted(self, step: Step) -> bool:
        """Whether small errors have added up. This is looked at each time that t has doubled."""
        state, content = step.new, step.new.mesh.measure.content_name
        if state.t < self._next_balance or step.record.observations.is_held:
            return False
        self._next_balance, first = 2 * state.t, step.record.rows[0][1]
        if content not in self._plan.model.invariants:
            return not self._plan.model.properties.bends and drift_so_far(state) > MOST_DRIFT
        both = {name: [value, state.diagnostics[name]] for name, value in first.items()}
        return drift_of(content, both) > _MOST_CHANGE


def _has_broken_down(step: Step) -> bool:
    """Whether the run is ending in a way that only an adaptive mesh can confirm or place."""
    return bool(step.ending and step.ending.cause in (*BREAKDOWNS, Cause.PINCH_OFF))
