"""Predicts the motion of a curve that is nearly at rest, and tells it from the mesh's own error.

For the system M u' + J u = −F, one linearly implicit step of length H moves the curve by
d = −(M / H + J)⁻¹ F. A mode that decays much faster than 1 / H adds its distance from rest to d,
and a slower one adds H times its speed. So d is the motion that is left within the horizon H.

The discretisation error also moves a curve, slowly and for ever. That motion is at least four times
slower once each cell is halved, while a true motion stays the same.
"""

from contextlib import ExitStack
from functools import cached_property

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.transfer import subdivided
from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.traits import is_discrete_in_time
from fem_curves.stepping.linearised_system import LinearisedSystem, TangentialMotion
from fem_curves.stepping.scheme import InitialState


class SlowMotion:
    """Long, linearly implicit steps from one state. Lengths of time are in the solver's units.

    A motion has a row for each node, with the displacement and then the changes of the evolving
    fields. The part of it that only slides the nodes along the curve is removed.
    """

    def __init__(
        self, problem: Problem, start: InitialState, multipliers: Array, cleanup: ExitStack
    ) -> None:
        if problem.has(is_discrete_in_time):
            raise InputError("A scheme that reads its time step has no semidiscrete form.")
        self._problem, self._start, self._cleanup = problem, start, cleanup
        self._multipliers = multipliers
        self._system = system = LinearisedSystem(problem, start, cleanup)
        self._state, self._solved_for = np.zeros(system.size), (0.0, 0.0)
        system.nodal(self._state)[:] = start.unknowns
        if system.constraints:
            system.constraints.store_multipliers(multipliers, self._state)

    def settled(self, lengths: Array, halved: bool) -> "SlowMotion":
        """The same after steps of these `lengths`, on this mesh or on one with `halved` cells."""
        mesh, start = self._problem.mesh, self._start
        if halved:
            start = start._replace(
                unknowns=subdivided(mesh, np.full(mesh.cells, 2), start.unknowns)
            )
            mesh = mesh.halved()[0]
        other = SlowMotion(self._problem.on(mesh), start, self._multipliers, self._cleanup)
        for length in lengths:
            other._state += other._step(length, start.t)
        return other

    def within(self, horizon: float, t: float) -> Array:
        """The motion that is left within `horizon`, under the law as it is at the time `t`."""
        if (horizon, t) != self._solved_for:
            self._last, self._solved_for = self._step(horizon, t), (horizon, t)
        return self._without_sliding(self._last)

    def once_more(self) -> Array:
        """The motion in a second step like that of `within`. Only slow modes are left in it."""
        horizon, _ = self._solved_for
        size = self._system.largest_in_x(self._last) or 1.0
        response = self._system.response_to(self._system.nodal(self._last / size))
        return self._without_sliding(response * size / horizon)

    def _step(self, horizon: float, t: float) -> Array:
        self._system.linearise(self._system.at(t, self._state, shift=1 / horizon))
        return self._system.newton_step()

    @cached_property
    def _sliding(self) -> TangentialMotion:
        return TangentialMotion(self._problem.mesh, self._system.motion_in(self._state))

    def _without_sliding(self, vector: Array) -> Array:
        return self._sliding.removed_from(self._system.motion_in(vector))
