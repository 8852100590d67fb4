"""Makes the steps land on the critical times of a flow or an end that reads the time."""

import math

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.fem.time_dependence import TimeDependence
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step

# The places at which coefficients are followed stay fixed until the curve's bounding box has moved
# by this fraction of its radius. Places that moved with an obstacle would never pass its edge.
_MOVE_BETWEEN_PLACES = 0.25
# A step lands this fraction of the time after a critical time, so that a condition has switched.
_OVERSHOOT = 1e-11


class CriticalTimes(Monitor):
    """Asks for a step that ends at each critical time: see `fem/time_dependence.py`."""

    def __init__(self, dependence: TimeDependence, t_end: float) -> None:
        self._dependence, self._t_end = dependence, t_end
        self._next, self._box = -math.inf, np.array(math.inf)

    def observe(self, step: Step) -> None:
        state, start = step.new, step.new.units.start
        if step.has_moved:
            box = np.array([state.scaled_x.min(axis=0), state.scaled_x.max(axis=0)])
            if largest(box - self._box) > _MOVE_BETWEEN_PLACES * step.recent_polygon.radius:
                self._box, self._places, self._next = box, places_on(state), -math.inf
        if (now := start + state.t) >= self._next:
            self._next = self._dependence.next_critical_time(now, start + self._t_end, self._places)
        step.next_stop = self._next * (1 + _OVERSHOOT) - start


def places_on(state: Snapshot) -> Array:
    """A few nodes along the curve, and those where a coordinate is extreme."""
    return (state.samples.representative().x - state.units.origin) / state.units.length
