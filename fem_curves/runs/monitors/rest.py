"""Ends a run once the curve has come to rest, and no mode is growing."""

import math
from itertools import combinations

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.grounds import Axis, Line, along
from fem_curves.curves.measures import chord_tangents, largest, norms
from fem_curves.fem.problem import Problem
from fem_curves.runs.ending import Cause
from fem_curves.runs.monitors.singularities import mesh_drift, unevenness
from fem_curves.runs.monitors.stability import Stability
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step
from fem_curves.runs.stops import Steady

# How long a rest must last, in the curve's own time units. A flow that depends on time may pass
# through a moment of rest.
_SHORTEST_REST = 0.01
_LATER = np.append(0, np.geomspace(1e-2, 1e12, 15))


class Rest(Monitor):
    """Implements the stop `Steady`, by comparing each step's change of shape with its tolerance."""

    def __init__(self, steady: Steady, problem: Problem, stability: Stability) -> None:
        self._steady, self._boundary, self._stability = steady, problem.boundary, stability
        self._slowest, self._neutral = problem.properties.slowest, _neutral_directions(problem)
        self._rest = self._still_since = self._next_check = 0.0

    def observe(self, step: Step) -> None:
        old, new = step.old, step.new
        if step.ending or step.is_first or new.step < self._next_check:
            return
        of_the_curve = new.units.duration(new.polygon.radius)
        own_time = max(of_the_curve, self._slowest / new.units.time)
        duration = step.dt / own_time
        distance, explained = _change_of_shape(old, new, self._steady.rigid, self._neutral)
        # Rounding is added so that a step too short to move anything does not pass for rest,
        # and the duration is capped so that a step too long to resolve anything does not.
        drift = 2 * _drift_at_rest(new) * own_time / of_the_curve
        allowed = (self._steady.tol + drift) * min(duration, 1.0) + explained
        # The drift of the mesh excuses a change in the fields only as far as it has really moved
        # the nodes.
        if new.mesh.evolving:
            carried = 10 * largest(new.scaled_x - old.scaled_x) * new.polygon.greatest_curvature
            excused = min(allowed, self._steady.tol * min(duration, 1.0) + carried)
            distance = max(
                distance,
                old.frame.change_of_fields(new.frame, step.record.frames[0]) * allowed / excused,
            )
        if not distance + 1e-15 < allowed or self._waits_for_an_end(step):
            self._rest, self._still_since = 0.0, new.t
            # Under error control the speed hardly halves in one step, so some checks can be
            # skipped. At worst, a rest is noticed a little later.
            too_fast = distance / allowed if allowed else 1.0
            self._next_check = new.step + math.log(min(max(too_fast, 1), 1e12), 2)
            return
        self._rest += duration
        if self._rest >= _SHORTEST_REST and self._stability.confirms_rest(step, self._still_since):
            step.end(Cause.REST)

    def _waits_for_an_end(self, step: Step) -> bool:
        """Whether an end has yet to settle. It may move far more slowly than the curve does."""
        if not self._boundary or self._steady.rigid:
            return False
        old, new = step.old, step.new
        moves = (new.scaled_x - old.scaled_x)[[0, -1]] * new.units.length
        velocities = moves / (step.dt * new.units.time)
        times = new.units.start + new.t + new.units.time * _LATER
        return (
            self._boundary.unrest(times, new.points[[0, -1]], velocities) > 100 * self._steady.tol
        )


def _neutral_directions(problem: Problem) -> Array:
    """The directions of translation in which the flow's energy does not change.

    Only the discretisation error moves the curve in those directions.
    """
    boundary, properties = problem.boundary, problem.properties
    free = np.eye(problem.mesh.dimension)[int(problem.mesh.revolves) :]
    if boundary:
        ground = boundary.bed.grounds[0] if boundary.bed and boundary.bed.is_film else None
        is_flat = isinstance(ground, Axis if problem.mesh.revolves else Line)
        free = along(ground.level(free[0])[1])[None] if ground and is_flat else free[:0]
    sampler, samples = properties.sampler, properties.samples
    if not (sampler and samples and "energy" in (boundary or properties).invariants):
        return free[:0]
    return free[[sampler.ignores(samples.representative(), direction) for direction in free]]


def _drift_at_rest(state: Snapshot) -> float:
    """The speed at which the discretisation error moves a curve that is truly at rest.

    Above degree 1, a curve with a sharp bend creeps on a uniform mesh as it does on a graded one.
    """
    creeps = state.mesh.is_uniform and state.mesh.degree > 1
    return mesh_drift(state) + (unevenness(state) / 10 if creeps else 0.0)


def _change_of_shape(
    old: Snapshot, new: Snapshot, rigid: bool, neutral: Array
) -> tuple[float, float]:
    """How far the step moved the curve sideways, and how much of that the mesh's error explains.

    Both are in units of length / 2π.
    """
    x, before, radius = new.scaled_x, old.scaled_x, new.polygon.radius
    if not rigid:
        tangents = chord_tangents(new.mesh, x)
        shifts = [np.broadcast_to(direction, x.shape) for direction in neutral]
        return _beyond(shifts, x - before, tangents) / radius, 0.0
    travelled = float(norms(x - before).max()) / radius
    x, before = x - x.mean(axis=0), before - before.mean(axis=0)
    left, _, right = np.linalg.svd(before.T @ x)
    before = before @ left @ right
    # Nodes that slide along the curve make that fit miss a part of the motion.
    middle, tangents = (x + before) / 2, chord_tangents(new.mesh, x + before)
    slid = float(norms(x - before).max()) / radius
    turn = max(float(new.polygon.bends.max()), slid * radius * float(new.polygon.curvature.max()))
    # A travelling circle of degree 3 swells by up to 4 unevennesses of the way that it has gone.
    explained = slid * min(turn**2, 0.01) + travelled * new.mesh.degree**2 * unevenness(new)
    return _beyond(_rigid_motions(middle), x - before, tangents) / radius, explained


def _beyond(motions: list[Array], moves: Array, tangents: Array) -> float:
    """The largest sideways move that no combination of these motions accounts for."""
    moved = _sideways(moves, tangents).ravel()
    if motions:
        basis = np.array([_sideways(motion, tangents).ravel() for motion in motions]).T
        moved -= basis @ np.linalg.lstsq(basis, moved, rcond=1e-8)[0]
    return largest(moved)


def _sideways(moves: Array, tangents: Array) -> Array:
    across: Array = moves - np.einsum("ij,ij->i", moves, tangents)[:, None] * tangents
    return across


def _rigid_motions(x: Array) -> list[Array]:
    axes = np.eye(x.shape[1])
    turns = [x @ (np.outer(a, b) - np.outer(b, a)) for a, b in combinations(axes, 2)]
    return [*(np.broadcast_to(axis, x.shape) for axis in axes), *turns]
