"""Keeps a step from carrying the curve across a thin obstacle."""

import numpy as np

from fem_curves.runs.run_warnings import WarningKind
from fem_curves.runs.step import Monitor, Step

# Both are fractions of length / 2π: the default limit on a node's move in one step, and the move in
# a fixed step that draws a warning.
_USUAL_MOVE, _LONG_FIXED_STEP = 5e-4, 0.01


class DisplacementLimit(Monitor):
    """Asks for steps that move no node by more than `max_move`. With fixed steps it only warns."""

    def __init__(self, max_move: float | None, fixed_steps: bool) -> None:
        self._max_move, self._fixed_steps, self._longest = max_move, fixed_steps, 0.0

    def observe(self, step: Step) -> None:
        old, new = step.old, step.new
        size = max(step.record.observations.largest_radius, new.polygon.radius)
        moved = float(np.linalg.norm(new.scaled_x - old.scaled_x, axis=1).max())
        self._longest = max(self._longest, moved / size)
        if moved:
            allowed = self._max_move / new.units.length if self._max_move else _USUAL_MOVE * size
            step.limit_next_step(0.9 * step.dt * new.units.time * allowed / moved)

    def finish(self, step: Step) -> None:
        if self._fixed_steps and self._longest > _LONG_FIXED_STEP:
            step.warn(
                WarningKind.THIN_OBSTACLE,
                f"The flow switches on position, and one step moved the curve by "
                f"{self._longest:.0%} of its radius, so it may have crossed a thin obstacle. Use a "
                "smaller dt, or BDF.",
            )
