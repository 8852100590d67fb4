"""Ends a run that breaks down: at a singularity, in a stall, or with an ill-posed energy."""

import math

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import bend_angle, derivatives, greatest, norms
from fem_curves.geometry.mesh import Array
from fem_curves.model.model import CurveModel
from fem_curves.model.sampling import EnergySampler
from fem_curves.run.loop import Monitor, Step
from fem_curves.run.outcomes import Cause, Ending, outranks
from fem_curves.run.plan import Plan
from fem_curves.run.state import Snapshot
from fem_curves.stepping.scheme import STEPS_BETWEEN_SIZE_UPDATES

# --------------------------------------------------------------------------------------------------
# Tells the corners that an anisotropic energy favours, as on a crystal, from singularities.

# A run with a faceted energy is ended once it has been remeshed `_MAX_REMESHES` times in a row for
# a favoured corner. There the force turns by less than `_FAVOURED` of the tangent's turn.
_MAX_REMESHES, _FAVOURED = 25, 0.1


def force_bends(state: Snapshot, sampler: EnergySampler | None) -> Array:
    """How much the energy's force turns at each node, but at most as much as the tangent does.

    For an isotropic energy this is `Polygon.bends`. It is far less at a corner that the energy
    favours, where the tangent turns and the force does not.
    """
    bends = state.polygon.bends
    if not (sampler and "tangent" in sampler.reads):
        return bends
    edges = np.diff(state.mesh.with_neighbours(state.scaled_x), axis=0)
    with np.errstate(all="ignore"):  # Beyond an end there is no edge.
        tangents = edges / norms(edges)[:, None]
        before, after = (
            sampler.force(state.samples, part) for part in (tangents[:-1], tangents[1:])
        )
        return np.fmin(bends, 2 * norms(after - before) / (norms(after) + norms(before)))


class SharpCorners(Monitor):
    """Ends a run in which a favoured corner is too sharp to follow, and names it as the cause.

    An adaptive mesh is rebuilt whenever the corner has moved by its own width, so such a run would
    otherwise crawl.
    """

    def __init__(self, sampler: EnergySampler) -> None:
        self._sampler, self._remeshes = sampler, 0

    def start(self, step: Step) -> None:
        self._mesh = step.new.mesh

    def observe(self, step: Step) -> None:
        if step.ending or step.new.mesh is self._mesh:
            return
        self._mesh = step.new.mesh
        self._remeshes = self._remeshes + 1 if self._favours_sharpest_corner(step.new) else 0
        if self._remeshes > _MAX_REMESHES and self._sampler.is_faceted(step.new.samples):
            step.propose(_too_sharp(step.new))

    def finish(self, step: Step) -> None:
        if outranks(Cause.SHARP_CORNER, step.ending) and self._favours_sharpest_corner(step.new):
            step.propose(_too_sharp(step.new))

    def _favours_sharpest_corner(self, state: Snapshot) -> bool:
        node = state.polygon.curvature.argmax()
        return bool(force_bends(state, self._sampler)[node] < _FAVOURED * state.polygon.bends[node])


def _too_sharp(state: Snapshot) -> Ending:
    place = state.points[state.polygon.curvature.argmax()]
    ending = Ending.at(state.t, Cause.SHARP_CORNER).near(place, state.units.length)
    return ending._replace(message=f"{ending.message}. Round it: epsilon adds ½ε²κ² to the energy")


# --------------------------------------------------------------------------------------------------
# Detects singularities: a curvature that blows up, nodes that meet, and a curve that vanishes.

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


# --------------------------------------------------------------------------------------------------
# Ends a run whose steps keep shrinking although the curve shows no singularity.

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
        # A new mesh starts with short steps, which are no stall.
        elapsed = state.t - step.record.observations.adapted_at
        gain, self._last = (state.t - last.t) / (elapsed or math.inf), state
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


# --------------------------------------------------------------------------------------------------
# Ends a run whose energy becomes ill-posed as the time, the place or the fields change.

# Sampling the energy costs about as much as five steps.
_STEPS_BETWEEN_CHECKS = 50


class Posedness(Monitor):
    """Samples the energy at regular intervals, and once more at the end of the run.

    The last check lets ill-posedness be reported as the cause, instead of the failure that it led
    to.
    """

    def __init__(self, sampler: EnergySampler) -> None:
        self._sampler = sampler

    def start(self, step: Step) -> None:
        if not step.new.step and (fault := self._sampler.fault(step.new.samples)):
            raise InputError(f"The energy {fault}.")

    def observe(self, step: Step) -> None:
        if step.new.step % _STEPS_BETWEEN_CHECKS == 0 and not step.is_first:
            self._judge(step)

    def finish(self, step: Step) -> None:
        if outranks(Cause.ILL_POSED, step.ending):
            self._judge(step)

    def _judge(self, step: Step) -> None:
        if fault := self._sampler.fault(step.new.samples):
            step.propose(Ending.of(Cause.ILL_POSED, step.new.t, fault))


def breakdowns_of_a_curve(plan: Plan[CurveModel]) -> list[Monitor | None]:
    """The monitors of this module, with None for each that the run of a curve does not need."""
    dt, sampler = plan.scheme.fixed_dt, plan.model.properties.sampler
    return [
        BlowUps() if plan.adaptive else Singularities(dt, sampler),
        None if dt else Stalls(),
        SharpCorners(sampler) if sampler and not sampler.bends else None,
        Posedness(sampler) if sampler and sampler.varies else None,
    ]
