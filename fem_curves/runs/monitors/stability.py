"""Looks at the modes of a run now and then, for two faults that error control cannot see.

A long step damps a mode that should grow. And above order 2, BDF feeds waves that should not.
"""

import numpy as np

from fem_curves.runs.ending import CONCLUSIVE, Status
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.runs.step import Monitor, Step
from fem_curves.stepping.scheme import Scheme

_FIRST_LOOK, _MOST_STEPS_BETWEEN_LOOKS = 12, 200


def least_growth(step: Step) -> float:
    """The slowest growth, in the solver's units, that the mesh can tell from a neutral mode."""
    old, new, polygon = step.old, step.new, step.new.polygon
    error, curvature = float(polygon.bends.max()) ** new.mesh.degree, polygon.greatest_curvature
    speed = float(np.abs(new.scaled_x - old.scaled_x).max()) / step.next_dt
    # Where a shape's speed depends on its size, two neutral modes split by the error's root.
    return float(
        1e-3 / new.units.duration(polygon.radius)
        + error**2 * new.units.rate(curvature)
        + 4 * error * speed * curvature
    )


class Stability(Monitor):
    """A `gradient_flow` has no waves, and no rates much beyond those of its curvature."""

    def __init__(self, scheme: Scheme, gradient_flow: bool) -> None:
        self._scheme, self._gradient_flow = scheme, gradient_flow
        self._warnings: dict[WarningKind, str] = {}

    def start(self, step: Step) -> None:
        self._first_step, self._outline = step.new.step, step.outline
        self._curvature = step.outline.greatest_curvature
        self._looked_at = step.new.step + _FIRST_LOOK // 2, step.new.t, 0.0

    def observe(self, step: Step) -> None:
        if step.is_first or step.ending:
            return
        new, dt = step.new, step.dt
        if step.outline is not self._outline:
            self._outline, self._curvature = step.outline, step.outline.greatest_curvature
        number, t, last_dt = self._looked_at
        steps = new.step - number
        if self._gradient_flow:
            due = new.t > 10 * t and self._is_long(step)
        else:
            # The steps ramp up at first, and fall when a wave has been fed.
            wait = min(number - self._first_step, _MOST_STEPS_BETWEEN_LOOKS)
            due = steps >= wait or (
                steps >= 16 and (dt < last_dt / 3 or (new.t > 2 * t and self._is_long(step)))
            )
        if due:
            self._judge(step)

    def finish(self, step: Step) -> None:
        status = step.ending.status if step.ending else None
        # A rest has had its own look.
        if (
            status in CONCLUSIVE
            and status != Status.STEADY
            and not step.is_first
            and self._is_long(step)
        ):
            self._judge(step)
        for kind, text in self._warnings.items():
            step.warn(kind, text)

    def _is_long(self, step: Step) -> bool:
        rate: float = step.new.units.rate(self._curvature)
        return step.next_dt * rate > (0.3 if self._gradient_flow else 0.01)

    def _judge(self, step: Step) -> None:
        new, dt = step.new, step.next_dt
        self._looked_at = new.step, new.t, step.dt
        modes, unit = step.modes(1 / dt), new.units.time
        # A corner of the data has modes of its own, until the flow has smoothed it.
        resolved = new.t >= step.record.memory["resolved_from"]
        if resolved and modes.growth > max(1 / dt, least_growth(step)):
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
