"""Detects singularities: a curvature that blows up, nodes that meet, and a curve that vanishes."""

import math

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import bend_angle, greatest
from fem_curves.flows.energy_sampler import EnergySampler
from fem_curves.runs.ending import Cause, Ending
from fem_curves.runs.monitors.corners import force_bends
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step
from fem_curves.stepping.scheme import STEPS_BETWEEN_SIZE_UPDATES

# The angles in degrees by which the tangent turns at one node, on a mesh that is coarse and on one
# that has failed.
COARSE_ANGLE, SINGULAR_ANGLE = 30.0, 60.0
# The factor by which the curvature must have grown at a singularity. A large angle alone could be a
# corner of the initial curve.
SINGULAR_GROWTH = 3.0
# Growth of the curvature within one fixed step that shows the step to be too long.
SUDDEN_GROWTH = 1.5
# A singularity counts as reached when the time left until it is below this fraction of the time so
# far.
IMMINENT = 1e-7
# On an adaptive mesh, a blow-up is a growth of the curvature by the first factor within that time,
# to a curvature × length / 2π above the second value.
_BLOW_UP, _FOLLOWED_TO = 10.0, 5e4


class Singularities(Monitor):
    """Detects singularities on a fixed mesh, where the curve outgrows the mesh or the step."""

    def __init__(self, fixed_dt: float | None, sampler: EnergySampler | None) -> None:
        self._fixed_dt, self._sampler = fixed_dt or 0.0, sampler

    def start(self, step: Step) -> None:
        self._observed = step.record.observations
        self._last, self._last_sharpness = step.new, math.inf
        self._ending(step.new)

    def observe(self, step: Step) -> None:
        is_due = step.has_moved and not (step.is_first or step.ending)
        if is_due and (ending := self._ending(step.new)):
            step.propose(ending)

    def _ending(self, state: Snapshot) -> Ending | None:
        """Take note of `state`, and return the ending if it is singular."""
        polygon, observed = state.polygon, self._observed
        angle, curvature = bend_angle(greatest(polygon.bends)), polygon.greatest_curvature
        sharpness = curvature * state.polygon.radius  # 1 for a circle of any size.
        last, jump = self._last, sharpness / self._last_sharpness
        self._last, self._last_sharpness = state, sharpness
        observed.least_sharpness = min(observed.least_sharpness, sharpness)
        observed.largest_radius = max(observed.largest_radius, state.polygon.radius)
        # Until a corner of the data is resolved, its curvature grows as the mesh closes in on it.
        was_resolved = observed.resolved_from < state.t
        if not was_resolved and angle < (COARSE_ANGLE if state.step else SINGULAR_ANGLE):
            observed.resolved_from, observed.least_sharpness = state.t, sharpness
        # The mesh crowds into a shrinking loop, so that a fixed step fails before the mesh does.
        outruns_step = self._fixed_dt / state.units.time * state.units.rate(curvature) > 1
        if outruns_step and was_resolved:
            observed.worst_jump = max(observed.worst_jump, jump)

        if not math.isfinite(curvature):
            place = state.points[polygon.edge_lengths.argmin()]
            return _singular(Cause.NODES_MET, state, place)
        if _vanishes(last, state, observed.largest_radius, self._fixed_dt):
            return _singular(Cause.VANISHED, state, state.points.mean(axis=0))
        if sharpness < SINGULAR_GROWTH * observed.least_sharpness:
            return None
        place = state.points[polygon.curvature.argmax()]
        if was_resolved and angle > SINGULAR_ANGLE:
            if bend_angle(greatest(force_bends(state, self._sampler))) < COARSE_ANGLE:
                return None
            return _singular(Cause.OUTGREW_MESH, state, place)
        if was_resolved and outruns_step and jump > SUDDEN_GROWTH:
            return _singular(Cause.OUTGREW_STEP, state, place)
        if state.t - last.t < IMMINENT * state.t * (jump - 1):
            return _singular(Cause.BLOW_UP, state, place)
        return None


class BlowUps(Monitor):
    """Detects singularities on an adaptive mesh, which keeps resolving the growing curvature."""

    def start(self, step: Step) -> None:
        self._observed = step.record.observations
        self._since, self._growth, self._last = step.new.t, 1.0, step.new

    def observe(self, step: Step) -> None:
        if step.old.mesh is not self._last.mesh:
            self._last = step.old
        old, new, observed = self._last, step.new, self._observed
        if step.ending or new.step < old.step + STEPS_BETWEEN_SIZE_UPDATES:
            return
        self._last = new
        observed.largest_radius = max(observed.largest_radius, new.polygon.radius)
        curvature = new.polygon.curvature
        # Both states are on the same mesh, so curvature that a finer mesh reveals does not count as
        # growth.
        self._growth *= new.polygon.greatest_curvature / old.polygon.greatest_curvature
        if new.t - self._since > IMMINENT * new.t:
            self._since, self._growth = new.t, 1.0
        if _vanishes(old, new, observed.largest_radius):
            step.propose(_singular(Cause.VANISHED, new, new.points.mean(axis=0)))
        elif self._growth > _BLOW_UP and curvature.max() * new.polygon.radius > _FOLLOWED_TO:
            step.propose(_singular(Cause.BLOW_UP, new, new.points[curvature.argmax()]))


def _vanishes(last: Snapshot, state: Snapshot, largest_radius: float, dt: float = 0.0) -> bool:
    """Whether the curve is small, and will be gone in a time too short to resolve."""
    remaining = state.polygon.radius / largest_radius
    lost = last.polygon.radius - state.polygon.radius
    if remaining > 0.1 or lost <= 0:
        return False
    time_left = (state.t - last.t) * state.polygon.radius / lost
    return remaining < 1e-8 or time_left < max(IMMINENT * state.t, 4 * dt)


def _singular(cause: Cause, state: Snapshot, place: Array) -> Ending:
    return Ending.at(state.t, cause).near(place, state.units.length)
