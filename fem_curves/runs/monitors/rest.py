"""Ends a run once the curve has come to rest, and no mode is growing.

A curve is at rest if what is left of its motion is negligible, or is no more than the
discretisation's own error. `remaining_motion.py` decides that, at the cost of about ten steps. So
this monitor asks only when the curve has become slow, or has stopped slowing down.
"""

import math

from fem_curves.fem.problem import Problem
from fem_curves.fem.time_dependence import TimeDependence
from fem_curves.runs.ending import Cause
from fem_curves.runs.monitors.remaining_motion import has_motion_left
from fem_curves.runs.monitors.stability import Stability
from fem_curves.runs.shape_change import change_of_shape, error_of_a_travelling_shape
from fem_curves.runs.step import Monitor, Step
from fem_curves.runs.stops import Steady

# How long a rest must last, in the curve's own time units.
_SHORTEST_REST = 0.01
# A curve has stopped slowing down if its speed has not halved while the time has doubled, and it
# moves by less than this fraction of its radius in that time.
_CREEP = 0.05


class Rest(Monitor):
    """Implements the stop `Steady`."""

    def __init__(
        self, steady: Steady, problem: Problem, stability: Stability, dependence: TimeDependence
    ) -> None:
        self._steady, self._stability, self._dependence = steady, stability, dependence
        self._slowest = problem.properties.slowest
        self._rest = self._still_since = self._next_check = 0.0
        #: The time before which no motion is predicted again.
        self._next_prediction = 0.0
        #: If the last prediction had no motion left, the speed up to which that holds, or else −1.
        self._speed_at_rest = -1.0
        #: The time and the speed when the time last doubled.
        self._mark = 0.0, math.inf
        #: A rough estimate of how far the curve has moved so far, relative to its radius.
        self._travel = 0.0

    def observe(self, step: Step) -> None:
        old, new, steady = step.old, step.new, self._steady
        if step.ending or step.is_first or new.step < self._next_check:
            return
        own_time = max(new.units.duration(new.polygon.radius), self._slowest / new.units.time)
        duration, distance = step.dt / own_time, change_of_shape(old, new, steady.rigid)
        if new.mesh.evolving:
            distance = max(distance, old.frame.change_of_fields(new.frame, step.record.frames[0]))
        # Rounding is added so that a step too short to move anything does not pass for rest, and
        # the duration is capped so that a step too long to resolve anything does not.
        allowed = steady.tol * min(duration, 1.0)
        travels = steady.rigid and change_of_shape(old, new, rigid=False) > 2 * (distance + allowed)
        allowed += error_of_a_travelling_shape(old, new, step.dt) if travels else 0.0
        is_slow = distance + 1e-15 < allowed
        speed = distance / step.dt
        creeps = self._creeps(step, speed, own_time)
        if not (is_slow or creeps or speed <= self._speed_at_rest):
            self._rest, self._still_since, self._speed_at_rest = 0.0, new.t, -1.0
            # Under error control the speed hardly halves in one step, so some checks can be
            # skipped. At worst, a rest is noticed a little later.
            too_fast = distance / allowed if allowed else 1.0
            self._next_check = new.step + math.log(min(max(too_fast, 1), 1e12), 2)
            return
        self._rest += duration
        if self._rest < _SHORTEST_REST and not creeps:
            return
        if travels:  # A linear prediction cannot follow a shape that travels.
            self._speed_at_rest = 0.0 if is_slow else -1.0
        elif self._speed_at_rest < 0 and (creeps or new.t >= self._next_prediction):
            if has_motion_left(step, steady, is_slow, self._dependence):
                self._next_prediction = 1.5 * new.t
            else:
                self._speed_at_rest = 2 * speed
        if self._speed_at_rest < 0:
            self._still_since = new.t
        elif self._stability.confirms_rest(step, self._still_since):
            step.end(Cause.REST)

    def _creeps(self, step: Step, speed: float, own_time: float) -> bool:
        """Whether the time has just doubled, and the curve keeps a small but constant speed."""
        t, (last_t, last_speed) = step.new.t / step.new.units.time, self._mark
        if t < 2 * last_t:
            return False
        self._mark, self._travel = (t, speed), self._travel + speed * t
        # While corners are smoothed, each doubling adds a good part of the whole way so far.
        is_small = speed * t < _CREEP * (1.0 if t > own_time else min(self._travel, 1.0))
        return is_small and speed > last_speed / 2
