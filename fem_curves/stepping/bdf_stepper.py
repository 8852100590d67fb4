"""BDF at work on one mesh: the length of its steps, their tolerance, and their history."""

import math
from collections import deque
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from fem_curves.assembly.assembler import Assembler, FormValues
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, least
from fem_curves.curves.sizing import field_leniency
from fem_curves.errors import InputError
from fem_curves.fem.diagnostics import Measured
from fem_curves.fem.problem import Problem
from fem_curves.stepping.newton import Newton
from fem_curves.stepping.petsc_options import describe, in_database, refusing
from fem_curves.stepping.scheme import (
    STEPS_BETWEEN_SIZE_UPDATES,
    InitialState,
    StepFailed,
    StepHistory,
    StepLimits,
)
from fem_curves.stepping.system import System
from fem_curves.stepping.ts_options import TSOptions

USUAL_TOL = 1e-7
# A long implicit step damps a mode that should grow, and error control cannot see a mode below
# the tolerance. So a step may be this share of the time gone by: a mode then grows by e²⁵, from
# rounding to visible, before steps stop resolving it.
_SHARE_OF_ELAPSED = 1 / 25
# Growth rates are of the order of κ⁴, so this many of 1/κ⁴ is always short enough.
_SHARE_OF_BENDING_TIME = 0.1
# Where the history cannot be carried over a remesh, the first step is this share of the last.
_FRESH_SHARE = 0.01
# In so many first steps the order rises, and none is like the one before.
_RAMP = 6
# Steps only double. So after a first one that hardly moved the curve, the TS starts again with one
# that moves it by so many tolerances, but no more than default ones: that step is of order 1.
_LEAP, _LONGEST_LEAP = 10, 1e4


class Control(NamedTuple):
    tol: float
    max_dt: float
    order: int
    options: TSOptions


class BDFStepper:
    """Drives a TS one step at a time. Its clock starts at 0, so a restart can take tiny steps."""

    def __init__(
        self,
        control: Control,
        problem: Problem,
        forms: dict[str, Assembler],
        start: InitialState,
        cleanup: ExitStack,
    ) -> None:
        self.t, self.unknowns, self.travel, self.dt = start.t, start.unknowns, 0.0, 0.0
        self._problem, self._tol, self._start = problem, control.tol, start.t
        self._sizes = start.sizes
        self._users_error: InputError | None = None
        self._field_sizes = dict.fromkeys(problem.mesh.extras, 0.0)  # The largest so far.
        self._max_dt = control.max_dt
        self._system = system = System(problem, forms, start, cleanup)
        self._scratch = system.vector()
        self._state, self._allowed, *self._trial = arrays = np.zeros((4, system.size))
        system.nodal(self._state)[:] = system.nodal(self._trial[0])[:] = start.unknowns
        self._solution, self._atol, self._trial_u, self._trial_u_t = map(system.sharing, arrays)
        self._values, self._vector = (
            system.at(start.t, self._trial[0], self._trial[1]),
            self._state.copy(),
        )
        self._atol.set(1e100)  # Only what evolves is under error control: the rest follows it.

        self._ts = ts = system.owned(PETSc.TS().create(PETSc.COMM_SELF))
        ts.setType("bdf")
        ts.setEquationType(PETSc.TS.EquationType.DAE_IMPLICIT_INDEX1)
        ts.setIFunction(self._residual, system.vector())
        ts.setIJacobian(self._jacobian, system.mat)
        ts.setSolution(self._solution)
        ts.setTolerances(rtol=0.0, atol=self._atol)
        ts.setMaxSNESFailures(-1)
        ts.setMaxStepRejections(60)
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        self._options = options = control.options
        unit = problem.units.time
        prefix = cleanup.enter_context(in_database(options.in_units_of(unit, control.order)))
        ts.setOptionsPrefix(prefix)
        system.set_up_solver(ts.getSNES().getKSP(), prefix)
        with refusing():
            ts.setFromOptions()
        snes = ts.getSNES()
        self._newton = Newton(
            system, snes.getKSP(), bool(problem.mesh.extras), problem.has_numpy_velocity
        )
        self._is_nonlinear_at_once = bool(problem.properties.sampler) or not system.has_linear_ends
        self._newton.is_monitored = options.monitors_newton
        self._is_our_newton = snes.getType() == "newtonls" and not options.own_newton
        if self._is_our_newton:
            snes.setType("python")
            snes.setPythonContext(self._newton)
        self._rescale(Polygon(problem.mesh, problem.mesh.x(start.unknowns)))
        self._order, self._taken = control.order, 0
        #: The last clocks and vectors: enough to take the last step again.
        self._history = deque([(0.0, self._vector)], maxlen=self._order + 2)
        self._may_leap = not (start.history or options.first_step)
        self.next_dt = 1e-3 * problem.units.duration(self._shortest_edge)
        if start.history:
            self.next_dt = max(self.next_dt, _FRESH_SHARE * start.history.next_dt)
        elif options.first_step:
            self.next_dt = options.first_step / unit
        system.check_options(
            options.for_petsc, prefix, problem.at(start.t, start.unknowns, shift=1 / self.next_dt)
        )
        options.announce(start.t, unit)
        cleanup.callback(options.view, ts)
        if (
            start.history
            and len(start.history.times) > 1
            and self._is_our_newton
            and options.is_bdf
        ):
            self._take_over(start.history)

    def _take_over(self, history: StepHistory) -> None:
        """Go on with that history, and so with steps as long as before.

        The states are not quite those that this mesh would have, and error control would resolve
        how they settle. So the last step is taken again, and all are moved by what that changes.
        """
        clocks, ts = history.times - history.times[-1], self._ts
        vectors = np.zeros((len(clocks), self._system.size))
        vectors[:, : self.unknowns.size] = history.unknowns.swapaxes(0, 1).reshape(len(clocks), -1)
        self._atol.set(1e100)
        self._replay(clocks[:-1], vectors[:-1])
        self._newton.is_at_the_start = self._is_nonlinear_at_once
        ts.setTimeStep(-clocks[-2])
        with suppress(StepFailed):
            self._step()
        if abs(ts.getTime()) < -1e-9 * clocks[-2]:
            vectors += self._state - vectors[-1]
            self.next_dt, self._taken = history.next_dt, STEPS_BETWEEN_SIZE_UPDATES
        else:  # Newton's method has failed, and a fresh start is safer.
            clocks, vectors = clocks[-1:], vectors[-1:]
            ts.setConvergedReason(0)
        self._replay(clocks, vectors)
        self._history.clear()
        self._history.extend(zip(clocks.tolist(), vectors, strict=True))
        self._vector, self.unknowns = vectors[-1], self._system.nodal(vectors[-1])
        self._rescale(Polygon(self._problem.mesh, self._problem.mesh.x(self.unknowns)))

    def _replay(self, clocks: Array, vectors: Array) -> None:
        """A TS has no way to be given a history, but to take steps whose results are given."""
        ts = self._ts
        self._solution.array[:] = vectors[0]
        ts.setTime(clocks[0])
        ts.restartStep()
        for dt, self._newton.given in zip(np.diff(clocks), vectors[1:], strict=True):
            ts.setTimeStep(dt)
            ts.step()
        self._newton.given = None
        ts.setTime(clocks[-1])

    @property
    def history(self) -> StepHistory:
        clocks, vectors = zip(*self._history, strict=True)
        return StepHistory(
            np.array(clocks), np.stack([*map(self._system.nodal, vectors)], 1), self.next_dt
        )

    def advance(self, last: Measured, t_end: float, limits: StepLimits) -> None:
        ts, unit, taken = self._ts, self._problem.units.time, self._taken
        self._sizes = self._sizes if limits.sizes is None else limits.sizes
        if taken % STEPS_BETWEEN_SIZE_UPDATES == 0 or (taken < 8 and self._field_sizes):
            self._rescale(last.polygon)
        clock, end = ts.getTime(), (t_end - self._start) / unit
        elapsed = (self._problem.units.start + self.t) / unit  # A piece is as old as its run.
        dt = min(self.next_dt, max(self._safe_step, _SHARE_OF_ELAPSED * elapsed))
        dt = min(dt, self._max_dt / unit, limits.longest / unit)
        if self._options.steps_are_fixed:
            dt = self._options.first_step / unit
        if dt < 1e-14 * clock:
            raise StepFailed("the time step fell to rounding level")
        remaining = end - clock
        dt = remaining if remaining <= dt else min(dt, remaining / 2)
        ts.setTimeStep(dt)
        self._options.monitor(taken, dt * unit, self.t)
        self._newton.is_at_the_start = not taken and self._is_nonlinear_at_once
        if taken > _RAMP and self._options.is_bdf:
            latest = islice(reversed(self._history), self._order)
            self._newton.next_shift = sum([1 / (clock - each + dt) for each, _ in latest])
        self._step()
        self._taken += 1
        vector = self._state.copy()
        move = self._system.largest_in_x(vector - self._vector)  # NaN if any entry is.
        if not math.isfinite(move):
            raise StepFailed("the step gave NaN or infinity")
        if self._system.constraints:
            self._system.constraints.check(vector)
        self.next_dt, clock = ts.getTimeStep(), ts.getTime()
        self.dt = clock - self._history[-1][0]
        self.t = t_end if clock >= end * (1 - 1e-14) else min(t_end, self._user_time(clock))
        self._history.append((clock, vector))
        if taken == 0 and self._may_leap and _LEAP * move < self._least_allowed:
            self.next_dt = dt * min(_LONGEST_LEAP, _LEAP * self._least_allowed / (move or 1e-300))
            ts.restartStep()
        self.travel += move
        self._vector, self.unknowns = vector, self._system.nodal(vector)

    def _step(self) -> None:
        try:
            self._ts.step()
        except PETSc.Error as error:
            if self._users_error:
                raise self._users_error from self._users_error.__cause__
            raise StepFailed(f"no step succeeded, however short ({describe(error)})") from None

    @property
    def multipliers(self) -> Array:
        return self._system.at(self.t, self._state, moving=False).multipliers

    def at(self, t: float) -> Array:
        clock = (t - self._start) / self._problem.units.time
        clock = min(max(clock, self._ts.getPrevTime()), self._ts.getTime())
        self._ts.interpolate(clock, self._scratch)
        unknowns = self._system.nodal(self._scratch.array_r).copy()
        if self._system.constraints:
            self._system.constraints.project(t, unknowns)
        return unknowns

    def _rescale(self, polygon: Polygon) -> None:
        """Follow the curve's size and curvature, which change little in a few steps."""
        mesh = self._problem.mesh
        radius, curvature = polygon.radius, polygon.greatest_curvature
        self._shortest_edge = least(polygon.edge_lengths)
        self._safe_step = _SHARE_OF_BENDING_TIME / self._problem.units.rate(curvature)
        extent = self._system.largest_in_x(self._vector)
        allowed: Array | float = self._tol * radius
        allowed_in_y: Array | float = (
            1e3 * self._tol * curvature + 1e-13 * extent / self._shortest_edge**2
        )
        if self._sizes is not None:  # The same, node by node.
            sharpness = np.maximum(1 / self._sizes, polygon.curvature)[:, None]
            allowed = np.maximum(self._tol * self._sizes, 1e-14 * extent)[:, None]
            allowed_in_y = (
                1e3 * self._tol * sharpness + 1e-11 * extent / polygon.edge_lengths[:, None] ** 2
            )
        mesh.x(self._system.nodal(self._allowed))[:] = allowed
        self._least_allowed = min(self._tol, USUAL_TOL) * radius
        weights = self._system.nodal(self._newton.weights)
        mesh.x(weights)[:], mesh.y(weights)[:] = 1 / allowed, 1 / allowed_in_y
        for name, values in mesh.extra_fields(self.unknowns).items():
            size = self._field_sizes[name] = max(
                self._field_sizes[name], float(np.abs(values).max())
            )
            allowed, entry = self._tol * size or 1e100, mesh.fields[name]
            if name in mesh.evolving:
                if not mesh.is_uniform:
                    cells = mesh.degree * polygon.edge_lengths[:, None]
                    allowed *= field_leniency(cells, math.tau * radius)
                self._system.nodal(self._allowed)[:, entry], weights[:, entry] = (
                    allowed,
                    1 / allowed,
                )
            else:
                self._system.nodal(self._newton.lenient_weights)[:, entry] = 1e-3 / allowed

    def _user_time(self, clock: float) -> float:
        return self._start + clock * self._problem.units.time

    def _at(self, clock: float, u: Any, u_t: Any, shift: float = 0.0) -> FormValues:
        """Always the same arrays: making new ones would cost more than a small mesh's kernel."""
        u.copy(self._trial_u)
        u_t.copy(self._trial_u_t)
        try:
            self._problem.update(self._values, t := self._user_time(clock), t, shift)
        except InputError as error:  # PETSc passes on only an error code.
            self._users_error = error
            raise
        if self._system.constraints:
            self._system.constraints.set_multipliers(self._values, self._trial[0])
        return self._values

    def _residual(self, ts: Any, clock: float, u: Any, u_t: Any, out: Any) -> None:
        self._system.assemble_residual(self._at(clock, u, u_t), out.array)

    def _jacobian(self, ts: Any, clock: float, u: Any, u_t: Any, shift: float, *_: Any) -> None:
        # PETSc factors again only if the matrix has been touched.
        if not self._is_our_newton or self._newton.needs_jacobian(shift):
            self._system.assemble_jacobian(self._at(clock, u, u_t, shift))
