"""The one monitor that looks for growing modes, which error control cannot see at first.

It guards against four faults:

- A long implicit step damps a mode that should grow, so that an instability is late or missed.
- Above order 2, BDF amplifies oscillating modes that should not grow.
- An adaptive mesh is too coarse to represent the faint seed of a short, growing wave.
- A curve seems to be at rest, though it is about to leave an unstable equilibrium.

The modes of the whole curve come from `Step.modes`, which linearises the equations about the
present state and runs Arnoldi's method. That costs several steps, so it is done only now and then.
Short waves come from the dispersion relation, in `ShortWaves`.
"""

import math

import numpy as np

from fem_curves.runs.ending import CONCLUSIVE, Status
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.runs.short_waves import ShortWaves
from fem_curves.runs.step import Monitor, Step
from fem_curves.stepping.scheme import Scheme

# The first check is at this step. Later ones are ever further apart, up to the second number.
_FIRST_CHECK, _MOST_STEPS_BETWEEN_CHECKS = 12, 200
# The longest step while a faint wave grows, in e-foldings. BDF then gets the growth to about 0.1%.
_LONGEST_STEP_OF_A_SEED = 0.25
# An unstable rest is given so many e-foldings to break up. That is enough for a seed of 1e-12,
# and too few for rounding errors to decide where the curve goes.
_E_FOLDINGS_AT_REST = 16.0


class Stability(Monitor):
    """Limits steps and cells, changes the scheme, or warns, wherever a growing mode requires it.

    Args:
        scheme: The run's scheme. With fixed steps, only a rest is checked.
        gradient_flow: Whether the flow is known to have no oscillating modes, and no rates much
            above those that its curvature sets. It then needs far fewer checks.
        short_waves: The waves that an adaptive mesh must represent, if any can grow.
    """

    def __init__(self, scheme: Scheme, gradient_flow: bool, short_waves: ShortWaves | None) -> None:
        self._scheme, self._gradient_flow, self._short_waves = scheme, gradient_flow, short_waves
        self._warnings: dict[WarningKind, str] = {}
        self._next_wave_check = _FIRST_CHECK
        #: The growth rate at the present rest, and the times of its first and last measurement.
        self._growth_at_rest = 0.0
        self._first_measured = self._last_measured = -math.inf

    def start(self, step: Step) -> None:
        self._first_step, self._polygon = step.new.step, step.recent_polygon
        self._curvature = step.recent_polygon.greatest_curvature
        #: The step number, the time and the step length at the last check of the modes.
        self._last_check = step.new.step + _FIRST_CHECK // 2, step.new.t, 0.0

    def observe(self, step: Step) -> None:
        if self._short_waves:
            self._resolve_short_waves(step, self._short_waves)
        if not (self._scheme.fixed_dt or step.is_first or step.ending) and self._is_due(step):
            self._check_modes(step)

    def finish(self, step: Step) -> None:
        status = step.ending.status if step.ending else None
        # A rest has had its own check, in `confirms_rest`.
        needs_check = status in CONCLUSIVE and status != Status.STEADY and not step.is_first
        if needs_check and not self._scheme.fixed_dt and self._is_long(step):
            self._check_modes(step)
        for kind, text in self._warnings.items():
            step.warn(kind, text)

    def confirms_rest(self, step: Step, still_since: float) -> bool:
        """Whether a run may end whose curve has not moved since the time `still_since`.

        If a mode is growing, the run must go on, with steps that resolve the growth. If nothing
        has come of it after `_E_FOLDINGS_AT_REST`, the rest is confirmed, with a warning.
        """
        state = step.new
        is_new_rest = self._first_measured <= still_since
        if is_new_rest:
            self._first_measured = state.t
        # Nodes that are still settling may pass for a growing mode, so it is measured again later.
        if is_new_rest or state.t > 2 * self._last_measured:
            # Any shift will do that is not itself the rate of a mode.
            growth = step.modes(0.37 / state.units.duration(state.polygon.radius)).growth
            self._growth_at_rest = growth if growth > _least_growth(step) else 0.0
            self._last_measured = state.t
        if not (rate := self._growth_at_rest / state.units.time):
            return True
        if (state.t - self._first_measured) * rate < _E_FOLDINGS_AT_REST:
            step.limit_next_step(0.5 / rate)
            return False
        step.warn(
            WarningKind.UNSTABLE_REST,
            f"The rest is unstable: a mode would grow at the rate {rate:.3g}, but nothing in the "
            "curve sets it off. Perturb the curve to see where it leads.",
        )
        return True

    def _resolve_short_waves(self, step: Step, waves: ShortWaves) -> None:
        """Resolve the waves that grow from the start, and warn of any that start later."""
        state, mesh = step.new, step.new.mesh
        if fastest := waves.fastest_unseen_growth(state.t):
            step.limit_next_step(_LONGEST_STEP_OF_A_SEED / fastest)
            longest = waves.longest_cells(mesh.cell_middles, state.t)
            step.longest_cells = longest / state.units.length
        is_due = state.step >= self._next_wave_check or step.ending
        if mesh.evolving and is_due and WarningKind.LOST_SEED not in self._warnings:
            self._next_wave_check = state.step + max(_FIRST_CHECK, state.step // 4)
            if unresolved := waves.unresolved(state):
                rate, cell_length = unresolved
                self._warnings[WarningKind.LOST_SEED] = (
                    f"By t = {state.t:.4g} short waves had begun to grow, at the rate {rate:.3g}, "
                    "and the mesh was too coarse to have kept a faint seed of them. Use a fixed "
                    f"mesh with cells of length {cell_length:.2g}."
                )

    def _is_due(self, step: Step) -> bool:
        """Whether the modes should be checked at this step."""
        if step.recent_polygon is not self._polygon:
            self._polygon, self._curvature = (
                step.recent_polygon,
                step.recent_polygon.greatest_curvature,
            )
        last_step, last_t, last_dt = self._last_check
        if self._gradient_flow:
            return step.new.t > 10 * last_t and self._is_long(step)
        steps = step.new.step - last_step
        if steps >= min(last_step - self._first_step, _MOST_STEPS_BETWEEN_CHECKS):
            return True
        # Steps that shrink are a sign that the scheme has amplified an oscillation.
        has_slowed = step.dt < last_dt / 3
        return steps >= 16 and (has_slowed or (step.new.t > 2 * last_t and self._is_long(step)))

    def _is_long(self, step: Step) -> bool:
        """Whether the steps are long enough, for the sharpest bend, to pass over a mode."""
        rate: float = step.new.units.rate(self._curvature)
        return step.next_dt * rate > (0.3 if self._gradient_flow else 0.01)

    def _check_modes(self, step: Step) -> None:
        """Find the modes that are about as fast as a step, and see if the steps get them wrong."""
        new, dt = step.new, step.next_dt
        self._last_check = new.step, new.t, step.dt
        modes, unit = step.modes(1 / dt), new.units.time
        # A corner of the initial curve has modes of its own, until the flow has smoothed it.
        is_resolved = new.t >= step.record.observations.resolved_from
        if is_resolved and modes.growth > max(1 / dt, _least_growth(step)):
            self._warnings.setdefault(
                WarningKind.MISSED_GROWTH,
                f"By t = {new.t:.4g} the steps had passed over a growing mode, whose rate is "
                f"{modes.growth / unit:.3g}, so an instability was delayed or missed. Use "
                f"max_dt = {0.3 * unit / modes.growth:.1g} or less.",
            )
        if not self._gradient_flow and self._scheme.feeds(modes.rates * dt):
            if stabler := self._scheme.stabler():
                self._scheme = step.next_scheme = stabler
            else:
                self._warnings.setdefault(
                    WarningKind.FED_WAVES,
                    f"From t = {new.t:.4g} the steps fed waves that the flow does not. Leave out "
                    "BDF's order, or use order 2.",
                )


def _least_growth(step: Step) -> float:
    """The slowest growth, in the solver's units, that the mesh can tell from a neutral mode."""
    old, new, polygon = step.old, step.new, step.new.polygon
    error, curvature = float(polygon.bends.max()) ** new.mesh.degree, polygon.greatest_curvature
    speed = float(np.abs(new.scaled_x - old.scaled_x).max()) / step.next_dt
    # The last term is for a shape that travels at a speed which depends on its size. The mesh's
    # error then splits two neutral modes, by the square root of that error.
    return float(
        1e-3 / new.units.duration(polygon.radius)
        + error**2 * new.units.rate(curvature)
        + 4 * error * speed * curvature
    )
