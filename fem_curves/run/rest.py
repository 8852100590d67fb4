"""Ends a run, or holds its state, once the curve has come to rest and no mode is growing.

A curve is at rest if what is left of its motion is negligible, or is no more than the
discretisation's own error. A prediction of the remaining motion decides that, at the cost of about
ten steps. So this monitor asks only when the curve has become slow, or has stopped slowing down.
"""

import math
from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.time_dependence import TimeDependence
from fem_curves.geometry.measures import chord_tangents, largest, norms
from fem_curves.geometry.mesh import Array
from fem_curves.model.model import CurveModel
from fem_curves.run.loop import Monitor, Retake, Step
from fem_curves.run.outcomes import Cause
from fem_curves.run.plan import Plan
from fem_curves.run.remesh import shrinking_rate
from fem_curves.run.settings import Steady
from fem_curves.run.state import Snapshot, change_of_fields
from fem_curves.run.step_limits import Stability, places_on
from fem_curves.stepping.linearised import SlowMotion
from fem_curves.stepping.scheme import InitialState, Stepper

# --------------------------------------------------------------------------------------------------
# Measures how much a curve's shape changes, leaving out sliding nodes and any rigid motion.


def change_of_shape(old: Snapshot, new: Snapshot, rigid: bool) -> float:
    """How far the curve has moved sideways, in units of length / 2π.

    With `rigid`, a translation or a rotation does not count. The two states are on one mesh.
    """
    x, before, radius = new.scaled_x, old.scaled_x, new.polygon.radius
    if not rigid:
        return largest(_sideways(x - before, chord_tangents(new.mesh, x))) / radius
    x, before = _aligned(x, before)
    # Nodes that slide along the curve make that alignment miss a part of the motion.
    tangents = chord_tangents(new.mesh, x + before)
    return largest(without_rigid_motion(x - before, (x + before) / 2, tangents)) / radius


def without_rigid_motion(moves: Array, x: Array, tangents: Array) -> Array:
    """The sideways part of small `moves` of the nodes `x` that no rigid motion accounts for."""
    axes = np.eye(x.shape[1])
    motions = [np.broadcast_to(axis, x.shape) for axis in axes]
    motions += [x @ (np.outer(a, b) - np.outer(b, a)) for a, b in combinations(axes, 2)]
    basis = np.array([_sideways(motion, tangents).ravel() for motion in motions]).T
    moved = _sideways(moves, tangents).ravel()
    return np.reshape(moved - basis @ np.linalg.lstsq(basis, moved, rcond=1e-8)[0], x.shape)


def error_of_a_travelling_shape(old: Snapshot, new: Snapshot, dt: float) -> float:
    """The `change_of_shape` that the mesh's error explains, in a step of a shape that travels.

    The factors are fitted to circles and rings that travel. See `tests/solver/test_stability.py`.
    """
    polygon, degree = new.polygon, new.mesh.degree
    travelled = float(norms(new.scaled_x - old.scaled_x).max()) / polygon.radius
    slid = float(norms(np.subtract(*_aligned(new.scaled_x, old.scaled_x))).max()) / polygon.radius
    bend = float(polygon.bends.max())
    turn = max(bend, slid * polygon.radius * float(polygon.curvature.max()))
    # The error of the speed differs from cell to cell by this fraction, and so does not cancel.
    unevenness = float(np.ptp(polygon.bends)) * bend ** (2 * degree - 1) / 5
    shrinking = shrinking_rate(new)
    if not new.mesh.is_uniform:  # Graded cells also push a curve sideways.
        shrinking += unevenness
    elif degree > 1:
        shrinking += unevenness / 10
    duration = min(dt / new.units.duration(polygon.radius), 1.0)
    return float(
        slid * min(turn**2, 0.01) + travelled * degree**2 * unevenness + 2 * shrinking * duration
    )


def _aligned(x: Array, before: Array) -> tuple[Array, Array]:
    """Both sets of nodes about their means, with `before` turned to fit `x` best."""
    x, before = x - x.mean(axis=0), before - before.mean(axis=0)
    left, _, right = np.linalg.svd(before.T @ x)
    return x, before @ left @ right


def _sideways(moves: Array, tangents: Array) -> Array:
    across: Array = moves - np.einsum("ij,ij->i", moves, tangents)[:, None] * tangents
    return across


# --------------------------------------------------------------------------------------------------
# Decides whether a slow curve has a true motion left, or is moved only by the mesh's error.
#
# The motion is predicted on the run's mesh and on one with halved cells
# (`stepping/linearised.py`). It is true if the two agree. The curve, each end and each evolving
# field are judged apart, because an end with a large drag, or a field, may be far slower than the
# mesh's drift of the curve.

# A motion is negligible if it is less than this many times `Steady.tol`, relative to the radius. So
# a mode that decays within 100 of the curve's time units is judged by its speed alone.
_NEGLIGIBLE = 100
# How far ahead a motion is predicted, in the curve's time units. Rounding errors hide slower ones.
_HORIZONS = 1e2, 1e5, 1e8, 1e11
# How many of the next critical times a flow that reads the time is tried at.
_CRITICAL_TIMES = 24
# The linearly implicit steps in which a state settles on the finer mesh, in the curve's time units.
# What is left of the settling would add to the drift there.
_SETTLING = 1e-2, 1.0, 1e2, 1e2
# A motion within this fraction of the curve's time unit is too fast to be drift. That happens when
# a pinned end is moved at a later time.
_SUDDEN = 1e-3
# A rigid motion that would go on beyond this many radii has no rest to wait for.
_ENDLESS = 1e3


class _Prediction:
    """The motion of the state `step.new` in parts, each relative to its own size.

    The parts are the curve, each evolving field, and each end. A horizon is in the solver's units.
    """

    def __init__(self, step: Step, rigid: bool, cleanup: ExitStack) -> None:
        self._state = state = step.new
        self._rigid, self._coarse = rigid, step.segment.slow_motion(cleanup)
        self.own_time = state.units.duration(state.polygon.radius)
        speed = largest(state.scaled_x - step.old.scaled_x) / step.segment.dt / state.polygon.radius
        # The steps that bring the state to the finer mesh move it by at most about 0.1%.
        self._settling = np.minimum(np.multiply(_SETTLING, self.own_time), 1e-3 / (speed or 1e-300))
        frames = step.record.frames[0], state.frame
        sizes = [max(largest(k.fields[name]) for k in frames) or 1 for name in state.mesh.evolving]
        self._sizes = np.array([*[state.polygon.radius] * state.mesh.dimension, *sizes])

    def distances(self, horizon: float, t: float, rigid: bool = False) -> Array:
        """How far each part moves within `horizon`, under the law at the time `t`.

        With `rigid`, a rigid motion does not count, even if the stop condition counts it.
        """
        return self._of_each_part(self._coarse.within(horizon, t), rigid)

    def is_true(self, horizon: float, t: float) -> Any:
        """Whether each part's slow motion is the same on both meshes, or else dies away by itself.

        The finer mesh sees only what outlasts its settling. The mesh's drift always does.
        """
        now = _slow(self._coarse, horizon, t)
        fine = _slow(self._fine, horizon, t)[self._state.mesh.halved()[1]]
        is_true = self._agree(now, fine)
        if not is_true.all() and horizon < 10 * self._settling.sum():
            settled = _slow(self._settled, horizon, t)
            is_true |= self._agree(settled, fine) | ~self._agree(settled, now)
        return is_true

    def _agree(self, first: Array, second: Array) -> Any:
        """Whether each part of the first motion is that of the second, to within half of it."""
        return self._of_each_part(first - second) < self._of_each_part(second) / 2

    @cached_property
    def _fine(self) -> SlowMotion:
        return self._coarse.settled(self._settling, halved=True)

    @cached_property
    def _settled(self) -> SlowMotion:
        return self._coarse.settled(self._settling, halved=False)

    def _of_each_part(self, motion: Array, rigid: bool = False) -> Array:
        state, d = self._state, self._state.mesh.dimension
        moves, fields = np.split(motion / self._sizes, [d], axis=1)
        if (rigid or self._rigid) and np.isfinite(moves).all():
            tangents = chord_tangents(state.mesh, state.scaled_x)
            tangents[state.mesh.held_nodes] = 0
            moves = without_rigid_motion(moves, state.scaled_x, tangents)
        ends = moves[state.mesh.held_nodes]
        return np.array([np.abs(part).max() for part in (moves, *fields.T, *ends)])


def _slow(motion: SlowMotion, horizon: float, t: float) -> Array:
    """The motion within `horizon`, without the modes that decay sooner."""
    motion.within(horizon, t)
    return motion.once_more()


def has_motion_left(step: Step, steady: Steady, is_slow: bool, dependence: TimeDependence) -> bool:
    """Whether the curve has a motion left that is neither negligible nor the mesh's error.

    `is_slow` says that its speed is below `steady.tol`. That decides if no prediction can be made.
    """
    # A user's Function or table may not extend to another mesh, or to a far later time.
    with ExitStack() as cleanup, suppress(InputError), np.errstate(all="ignore"):
        prediction, state = _Prediction(step, steady.rigid, cleanup), step.new
        least = _NEGLIGIBLE * steady.tol
        return any(
            _moves_at(t, prediction, least, is_slow and t == state.t)
            for t in _times_to_try(step, dependence, prediction.own_time)
        )
    return not is_slow


def _times_to_try(step: Step, dependence: TimeDependence, own_time: float) -> list[float]:
    """The present time and, if the law depends on the time, some that show how it will change."""
    state, units = step.new, step.new.units
    if not dependence:
        return [state.t]
    times, t = [state.t], units.start + state.t
    for _ in range(_CRITICAL_TIMES):
        last, t = t, dependence.next_critical_time(t, math.inf, places_on(state))
        if t == math.inf:
            break
        times += [(last + t) / 2 - units.start, t - units.start]
    later = [times[-1] + horizon * own_time * units.time for horizon in _HORIZONS]
    return [*times, *filter(None, [dependence.strongest_time(state)]), *later]


def _moves_at(t: float, prediction: _Prediction, least: float, is_slow: bool) -> bool:
    """Whether some part truly moves by more than `least`, under the law at the time `t`."""
    undecided = np.array(True)
    for horizon in prediction.own_time * np.array(_HORIZONS):
        distances = prediction.distances(horizon, t)
        undecided = undecided & np.isfinite(distances)
        while (moving := undecided & (distances > least)).any():
            # The parts that move about as far as the farthest are judged together.
            farthest = distances[moving].max()
            together = moving & (distances > farthest / 30)
            if _is_true(prediction, horizon, t, together, least, is_slow):
                return True
            undecided &= ~together
        if not undecided.any():
            break
    return False


def _is_true(
    prediction: _Prediction, horizon: float, t: float, parts: Any, least: float, is_slow: bool
) -> bool:
    """Whether one of these `parts` has a true motion, which is worth waiting for."""
    # The second step shows only modes that outlast the first, so the horizon is shortened until
    # the motion is barely more than negligible.
    least = max(least, _NEGLIGIBLE * Steady.tol)  # Even a drift soon exceeds a tiny tolerance.
    while (distance := prediction.distances(horizon, t)[parts].max()) > 4 * least:
        horizon *= 2 * least / distance
        if horizon < _SUDDEN * prediction.own_time:
            return True
    if not prediction.is_true(horizon, t)[parts].any():
        return False
    # A rigid motion that is slower than the tolerance, and never ends, counts as rest.
    if not is_slow or prediction.distances(horizon, t, rigid=True)[parts].max() > distance / 10:
        return True
    return not prediction.distances(horizon * _ENDLESS / distance, t)[parts].max() > _ENDLESS / 2


# --------------------------------------------------------------------------------------------------
# Holds a curve at rest until the end time, since the mesh's error would go on moving it for ever.

# A curve is tested once it creeps by this fraction of its radius while the time doubles, or the run
# has lasted so many of its time units.
_NOTICEABLE, _VERY_LONG = 1e-6, 1e4
# The same two limits on an adaptive mesh, for a law that may have a motion slower than its drift.
_HARMFUL, _FOR_EVER = 2e-4, 1e10


class Hold(Monitor):
    """Replaces the time scheme by `_Held` once a rest is confirmed. It looks when t has doubled.

    A true motion that is slower than the mesh's drift cannot be told from it. So a law that may
    have one gets an adaptive mesh first, which drifts far less, and is followed for longer.
    """

    def __init__(
        self, plan: Plan[Any], problem: Problem, stability: Stability, dependence: TimeDependence
    ) -> None:
        self._stability, self._dependence = stability, dependence
        sampler, speeds = problem.properties.sampler, problem.properties.speeds
        has_one_pace = problem.is_built_in or (sampler and not sampler.varies and len(speeds) == 1)
        descends = "energy" in plan.model.invariants and not problem.mesh.evolving
        self._may_be_slower = not (plan.keeps_nodes or (has_one_pace and descends))
        self._may_be_slower &= isinstance(plan.model, CurveModel)
        self._adapts = self._may_be_slower and bool(plan.fallback)
        self._slowest = problem.properties.slowest
        self._next_look, self._last_speed = 0.0, math.inf

    def observe(self, step: Step) -> None:
        state, observed = step.new, step.record.observations
        if step.ending or (observed.is_held and not step.is_first):
            return
        is_at_rest = observed.is_held if step.is_first else self._has_come_to_rest(step)
        if is_at_rest and self._adapts:
            has_drifted_far = self._last_speed * state.t > _HARMFUL
            raise Retake(None if has_drifted_far else state, adapts=True)
        observed.is_held = is_at_rest and self._dependence.is_over(state, places_on(state))
        if observed.is_held:
            step.next_scheme, step.next_mesh = _Held, None

    def _has_come_to_rest(self, step: Step) -> bool:
        old, new = step.old, step.new
        if new.t < self._next_look or new.t <= old.t:
            return False
        own_time = max(new.units.duration(new.polygon.radius) * new.units.time, self._slowest)
        self._next_look = max(2 * new.t, min(own_time, new.units.time))
        if new.t < own_time:
            return False
        speed = change_of_shape(old, new, rigid=False) / (new.t - old.t)
        last_speed, self._last_speed = self._last_speed, speed
        is_patient = self._may_be_slower and not self._adapts
        least, longest = (_HARMFUL, _FOR_EVER) if is_patient else (_NOTICEABLE, _VERY_LONG)
        creeps = speed > last_speed / 2 and speed * new.t > least
        return (
            speed * new.t < _CREEP
            and (creeps or new.t > longest * own_time)
            and not has_motion_left(step, Steady(), False, self._dependence)
            and self._stability.may_hold(step)
        )


class _Held:
    """A `Stepper` under which nothing moves. Each step multiplies the time by ten."""

    travel, history = 0.0, None

    def __init__(self, problem: Problem, start: InitialState) -> None:
        self.t, self.unknowns, self._unit = start.t, start.unknowns, problem.units.time
        self.dt = self.next_dt = start.t / self._unit
        self.multipliers = np.zeros(len(start.held))

    @classmethod
    def stepper(cls, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        return cls(problem, start)

    def advance(self, last: object, t_end: float, limits: object) -> None:
        t = min(10 * self.t, t_end)
        self.t, self.dt = t, (t - self.t) / self._unit

    def at(self, t: float) -> Array:
        return self.unknowns


# --------------------------------------------------------------------------------------------------
# Ends a run once the curve has come to rest, and no mode is growing.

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
        duration, distance = step.segment.dt / own_time, change_of_shape(old, new, steady.rigid)
        if new.mesh.evolving:
            distance = max(distance, change_of_fields(old.frame, new.frame, step.record.frames[0]))
        # Rounding is added so that a step too short to move anything does not pass for rest, and
        # the duration is capped so that a step too long to resolve anything does not.
        allowed = steady.tol * min(duration, 1.0)
        travels = steady.rigid and change_of_shape(old, new, rigid=False) > 2 * (distance + allowed)
        allowed += error_of_a_travelling_shape(old, new, step.segment.dt) if travels else 0.0
        is_slow = distance + 1e-15 < allowed
        speed = distance / step.segment.dt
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
