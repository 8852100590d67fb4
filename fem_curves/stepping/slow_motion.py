"""Predicts the motion of a curve that is nearly at rest, and tells it from the mesh's own error.

For the system M u' + J u = −F, one linearly implicit step of length H moves the curve by
d = −(M / H + J)⁻¹ F. A mode that decays much faster than 1 / H adds its distance from rest to d,
and a slower one adds H times its speed. So d is the motion that is left within the horizon H.

The discretisation error also moves a curve, slowly and for ever. That motion is at least four times
slower once each cell is halved, while a true motion stays the same.
"""

from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import unit_slide
from fem_curves.curves.transfer import subdivided
from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.traits import is_discrete_in_time
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import InitialState
from fem_curves.stepping.system import System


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
        self._multipliers, self._entries = (
            multipliers,
            problem.mesh.entries_of(["x", *problem.mesh.evolving]),
        )
        self._system = system = System(problem, BDF.forms(problem), start, cleanup)
        self._ksp = system.owned(PETSc.KSP().create(PETSc.COMM_SELF))
        system.set_up_solver(self._ksp)
        self._right, self._left = system.vector(), system.vector()
        self._state, self._solved_for = np.zeros(system.size), (0.0, 0.0)
        system.nodal(self._state)[:] = start.unknowns
        if system.constraints:
            system.constraints.store_multipliers(multipliers, self._state)

    def settled(self, lengths: Array, halved: bool) -> "SlowMotion":
        """The same after steps of these `lengths`, on this mesh or on one with `halved` cells.

        Node 2k of the finer mesh is node k of this one.
        """
        mesh, start = self._problem.mesh, self._start
        if halved:
            start = start._replace(
                unknowns=subdivided(mesh, np.full(mesh.cells, 2), start.unknowns)
            )
            mesh = replace(mesh, cell_ends=np.union1d(mesh.cell_ends, mesh.cell_middles))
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
        size = self._system.largest_in_x(self._last) or 1.0
        self._system.assemble_residual(
            self._at._replace(rate=self._system.nodal(self._last / size)), self._right.array
        )
        self._right.array[:] -= self._residual
        self._ksp.solve(self._right, self._left)
        return self._without_sliding(self._left.array_r * size / self._horizon)

    def _step(self, horizon: float, t: float) -> Array:
        system, self._horizon = self._system, horizon
        self._at = system.at(t, self._state, shift=1 / horizon)
        system.assemble_residual(self._at, self._right.array)
        system.assemble_jacobian(self._at)
        self._residual = self._right.array_r.copy()
        self._ksp.solve(self._right, self._left)
        return np.asarray(-self._left.array_r)

    @cached_property
    def _slide(self) -> Array:
        return unit_slide(self._problem.mesh, self._system.nodal(self._state)[:, self._entries])

    def _without_sliding(self, vector: Array) -> Array:
        motion, d = self._system.nodal(vector)[:, self._entries], self._problem.mesh.dimension
        sliding = np.sum(motion[:, :d] * self._slide[:, :d], axis=1, keepdims=True)
        return np.asarray(motion - sliding * self._slide)
