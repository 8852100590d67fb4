"""The default time scheme: PETSc's adaptive BDF, on the paper's semidiscrete system (3.4).

That system is a differential-algebraic equation F(t, u, u_t) = 0 for u = (x, y) and any other
fields. This file has the scheme's settings and its forms. `BDFStepper` takes the steps.
"""

import math
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import ufl
from petsc4py import PETSc

from fem_curves.errors import InputError, integer, positive
from fem_curves.fem.assembler import Assembler, FormValues
from fem_curves.fem.problem import Measured, Problem
from fem_curves.fem.units import SHIFT
from fem_curves.fem.weak_form import WeakForm
from fem_curves.geometry.measures import Polygon, least, polygon_of
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.sizing import field_leniency
from fem_curves.stepping.newton import Newton
from fem_curves.stepping.options import (
    PetscOptions,
    TSOptions,
    describe,
    errors_as_input_errors,
    in_database,
)
from fem_curves.stepping.scheme import (
    STEPS_BETWEEN_SIZE_UPDATES,
    InitialState,
    Scheme,
    StepFailed,
    StepHistory,
    StepLimits,
    Stepper,
)
from fem_curves.stepping.system import System

# --------------------------------------------------------------------------------------------------
# Takes the steps of the `BDF` scheme on one mesh, by driving a PETSc TS.
#
# The TS applies the formulas, estimates the error and proposes the next step. This file adds:
#
# - tolerances for each unknown that follow the curve's size and curvature;
# - upper bounds on the step, so that an instability is not damped before error control can see it;
# - the transfer of BDF's history to a new mesh, so that steps stay long after a remesh.
#
# A `clock` is a time as the TS sees it: in the solver's units, and counted from the stepper's
# start. A `t` is a time in the user's units. A `vector` is a flat array, as in `system.py`. The
# `shift` is PETSc's name for ∂u_t/∂u in the BDF formula, which is of the order of 1 / dt.

DEFAULT_TOL = 1e-7
# A long implicit step damps a mode that should grow, and error control cannot see a mode below
# the tolerance. So a step is at most this fraction of the elapsed time. A mode can then grow by
# e²⁵, from rounding error to a visible size, before the steps become too long to resolve it.
_FRACTION_OF_ELAPSED_TIME = 1 / 25
# Growth rates are of the order of the rate at which the flow changes its sharpest bend, which is κ⁴
# for a fourth-order flow. A step of this fraction of 1 / rate is allowed however early it comes.
_FRACTION_OF_BENDING_TIME = 0.1
# If the history cannot be carried over a remesh, the new stepper starts with at least this fraction
# of the step that the previous stepper would have taken.
_RESTART_FRACTION = 0.01
# During this many first steps the order is still rising, so no step resembles the one before it.
_STARTUP_STEPS = 6
# The TS at most doubles its step, so it is slow to recover from a first step that was far too
# short. It is then restarted with a jump to a step that moves the curve by `_JUMP_TOLERANCES`
# tolerances, and is at most `_MAX_JUMP_FACTOR` times longer. A restart is only of first order, so
# the tolerance used here is never looser than the default.
_JUMP_TOLERANCES, _MAX_JUMP_FACTOR = 10, 1e4
# BDF underestimates the error of a step that is far shorter than those before it, as when a burst
# begins. If a flow has critical times, a step below this fraction of the last is taken again
# without the history. See `test_a_burst_of_any_shape_has_its_whole_effect`.
_SUDDEN_CUT = 0.1


class BDFSettings(NamedTuple):
    """The settings of a `BDF` scheme, with the defaults filled in."""

    tol: float
    max_dt: float
    order: int
    options: TSOptions


class BDFStepper:
    """The `Stepper` of the BDF scheme, which drives a TS one step at a time.

    The TS's clock starts at 0 on every mesh, so that the tiny steps near a singularity are not lost
    to rounding when they are added to the time.
    """

    def __init__(
        self,
        settings: BDFSettings,
        problem: Problem,
        forms: dict[str, Assembler],
        start: InitialState,
        cleanup: ExitStack,
    ) -> None:
        self.t, self.unknowns, self.travel, self.dt = start.t, start.unknowns, 0.0, 0.0
        self._problem, self._tol, self._start = problem, settings.tol, start.t
        self._sizes = start.sizes
        self._input_error: InputError | None = None
        #: The largest magnitude that each of the flow's fields has had so far.
        self._field_sizes = dict.fromkeys(problem.mesh.extras, 0.0)
        self._max_dt = settings.max_dt
        self._system = system = System(problem, forms, start, cleanup)
        self._scratch = system.vector()
        # The TS's solution, its absolute tolerances, and the u and u_t at which it asks for a
        # residual. Each is a NumPy array and a PETSc vector that share their memory.
        self._state, self._tolerances, *self._trial = arrays = np.zeros((4, system.size))
        system.nodal(self._state)[:] = system.nodal(self._trial[0])[:] = start.unknowns
        self._solution, self._atol, self._trial_u, self._trial_u_t = map(system.wrap, arrays)
        self._values, self._vector = (
            system.at(start.t, self._trial[0], self._trial[1]),
            self._state.copy(),
        )
        # Only x and the evolving fields will get a finite tolerance. They determine the rest.
        self._atol.set(1e100)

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
        self._options = options = settings.options
        unit = problem.units.time
        prefix = cleanup.enter_context(in_database(options.in_solver_units(unit, settings.order)))
        ts.setOptionsPrefix(prefix)
        system.set_up_solver(ts.getSNES().getKSP(), prefix)
        with errors_as_input_errors():
            ts.setFromOptions()
        snes = ts.getSNES()
        self._newton = Newton(
            system, snes.getKSP(), bool(problem.mesh.extras), problem.has_numpy_velocity
        )
        self._start_is_nonlinear = bool(problem.properties.sampler) or not system.has_linear_ends
        self._newton.is_monitored = options.monitors_newton
        self._uses_our_newton = snes.getType() == "newtonls" and not options.uses_petsc_newton
        if self._uses_our_newton:
            snes.setType("python")
            snes.setPythonContext(self._newton)
        self._update_tolerances(polygon_of(problem.mesh, problem.mesh.x(start.unknowns)))
        self._order, self._steps_taken, self._has_stops = settings.order, 0, False
        #: The latest pairs (clock, vector): enough of them to repeat the last step.
        self._history = deque([(0.0, self._vector)], maxlen=self._order + 2)
        self._may_jump = not (start.history or options.first_step)
        self.next_dt = 1e-3 * problem.units.duration(self._shortest_edge)
        if start.history:
            self.next_dt = max(self.next_dt, _RESTART_FRACTION * start.history.next_dt)
        elif options.first_step:
            self.next_dt = options.first_step / unit
        system.check_options(
            options.for_petsc, prefix, problem.at(start.t, start.unknowns, shift=1 / self.next_dt)
        )
        options.print_units(start.t, unit)
        cleanup.callback(options.view, ts)
        if (
            start.history
            and len(start.history.times) > 1
            and self._uses_our_newton
            and options.is_bdf
        ):
            self._continue_from(start.history)

    def _continue_from(self, history: StepHistory) -> None:
        """Load the previous stepper's `history` into the TS, so that the steps stay long.

        States from another mesh do not quite solve this mesh's equations, and error control would
        take short steps to resolve the transient. So the last step is repeated on this mesh, and
        the difference that this makes to the newest state is added to all the states.
        """
        clocks, ts = history.times - history.times[-1], self._ts
        vectors = np.zeros((len(clocks), self._system.size))
        vectors[:, : self.unknowns.size] = history.unknowns.swapaxes(0, 1).reshape(len(clocks), -1)
        self._atol.set(1e100)  # No step may be rejected for its error until the history is loaded.
        self._replay(clocks[:-1], vectors[:-1])
        self._newton.is_first_solve = self._start_is_nonlinear
        ts.setTimeStep(-clocks[-2])
        with suppress(StepFailed):
            self._step()
        if abs(ts.getTime()) < -1e-9 * clocks[-2]:  # The whole step was taken, up to clock 0.
            vectors += self._state - vectors[-1]
            self.next_dt, self._steps_taken = history.next_dt, STEPS_BETWEEN_SIZE_UPDATES
        else:  # Newton's method has failed, and a fresh start is safer.
            clocks, vectors = clocks[-1:], vectors[-1:]
            ts.setConvergedReason(0)
        self._replay(clocks, vectors)
        self._history.clear()
        self._history.extend(zip(clocks.tolist(), vectors, strict=True))
        self._vector, self.unknowns = vectors[-1], self._system.nodal(vectors[-1])
        self._update_tolerances(polygon_of(self._problem.mesh, self._problem.mesh.x(self.unknowns)))

    def _replay(self, clocks: Array, vectors: Array) -> None:
        """Make `vectors`, at `clocks`, the history of the TS.

        petsc4py cannot set a history. So the TS takes these steps, with each nonlinear solve
        replaced by the known result.
        """
        ts = self._ts
        self._solution.array[:] = vectors[0]
        ts.setTime(clocks[0])
        ts.restartStep()
        if len(clocks) > 1:
            # A restart first solves at half its step, and that state joins the history too.
            halfway = _interpolated(clocks, vectors, (clocks[0] + clocks[1]) / 2)
            self._newton.prescribed.extend([halfway, *vectors[1:]])
        for dt in np.diff(clocks):
            ts.setTimeStep(dt)
            ts.step()
        if self._newton.prescribed:
            raise StepFailed("PETSc's BDF does not restart as this package expects")
        ts.setTime(clocks[-1])

    @property
    def history(self) -> StepHistory:
        clocks, vectors = zip(*self._history, strict=True)
        return StepHistory(
            np.array(clocks), np.stack([*map(self._system.nodal, vectors)], 1), self.next_dt
        )

    def advance(self, last: Measured, t_end: float, limits: StepLimits) -> None:
        ts, unit, taken = self._ts, self._problem.units.time, self._steps_taken
        self._sizes = self._sizes if limits.sizes is None else limits.sizes
        if taken % STEPS_BETWEEN_SIZE_UPDATES == 0 or (taken < 8 and self._field_sizes):
            self._update_tolerances(last.polygon)
        if limits.next_stop < t_end * (1 - 1e-10) and not self._options.steps_are_fixed:
            t_end = limits.next_stop
        clock, end = ts.getTime(), (t_end - self._start) / unit
        # For a piece that has pinched off, time counts from the start of the whole run.
        elapsed = (self._problem.units.start + self.t) / unit
        dt = min(self.next_dt, max(self._safe_step, _FRACTION_OF_ELAPSED_TIME * elapsed))
        dt = min(dt, self._max_dt / unit, limits.longest / unit)
        if self._options.steps_are_fixed:
            dt = self._options.first_step / unit
        if dt < 1e-14 * clock:
            raise StepFailed("the time step fell to rounding level")
        remaining = end - clock
        # Two equal steps before the end avoid a long step followed by a tiny one.
        dt = remaining if remaining <= dt else min(dt, remaining / 2)
        ts.setTimeStep(dt)
        self._options.monitor(taken, dt * unit, self.t)
        self._newton.is_first_solve = not taken and self._start_is_nonlinear
        if taken > _STARTUP_STEPS and self._options.is_bdf:
            # The shift of BDF is Σ 1 / (new time − earlier time), over as many times as its order.
            latest = islice(reversed(self._history), self._order)
            self._newton.next_shift = sum([1 / (clock - each + dt) for each, _ in latest])
        self._step()
        self._has_stops |= limits.next_stop < math.inf
        if self._has_stops and (short := ts.getTime() - clock) < _SUDDEN_CUT * self.dt:
            self._solution.array[:] = self._vector
            ts.setTime(clock)
            ts.setTimeStep(short)
            ts.restartStep()
            self._history = deque([self._history[-1]], maxlen=self._history.maxlen)
            self._step()
        self._steps_taken += 1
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
        if taken == 0 and self._may_jump and _JUMP_TOLERANCES * move < self._jump_tolerance:
            self.next_dt = dt * min(
                _MAX_JUMP_FACTOR, _JUMP_TOLERANCES * self._jump_tolerance / (move or 1e-300)
            )
            ts.restartStep()
        self.travel += move
        self._vector, self.unknowns = vector, self._system.nodal(vector)

    def _step(self) -> None:
        """Take one step of the TS, and turn a PETSc error into the exception that explains it."""
        try:
            self._ts.step()
        except PETSc.Error as error:
            if self._input_error:
                raise self._input_error from self._input_error.__cause__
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

    def _update_tolerances(self, polygon: Polygon) -> None:
        """Adapt the tolerances, and the step that is always allowed, to the present curve.

        The TS controls the error in x and in the evolving fields. Newton's method also tests y and
        the algebraic fields, with tolerances that are 1000 times looser. Since y is a second
        derivative of x, its tolerance also allows for the rounding error of x divided by h².
        """
        mesh = self._problem.mesh
        radius, curvature = polygon.radius, polygon.greatest_curvature
        self._shortest_edge = least(polygon.edge_lengths)
        self._safe_step = _FRACTION_OF_BENDING_TIME / self._problem.units.rate(curvature)
        extent = self._system.largest_in_x(self._vector)
        allowed: Array | float = self._tol * radius
        allowed_in_y: Array | float = (
            1e3 * self._tol * curvature + 1e-13 * extent / self._shortest_edge**2
        )
        if self._sizes is not None:  # On an adaptive mesh, each node has its own tolerances.
            sharpness = np.maximum(1 / self._sizes, polygon.curvature)[:, None]
            allowed = np.maximum(self._tol * self._sizes, 1e-14 * extent)[:, None]
            allowed_in_y = (
                1e3 * self._tol * sharpness + 1e-11 * extent / polygon.edge_lengths[:, None] ** 2
            )
        mesh.x(self._system.nodal(self._tolerances))[:] = allowed
        self._jump_tolerance = min(self._tol, DEFAULT_TOL) * radius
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
                self._system.nodal(self._tolerances)[:, entry], weights[:, entry] = (
                    allowed,
                    1 / allowed,
                )
            else:
                self._system.nodal(self._newton.algebraic_weights)[:, entry] = 1e-3 / allowed

    def _user_time(self, clock: float) -> float:
        return self._start + clock * self._problem.units.time

    def _form_values(self, clock: float, u: Any, u_t: Any, shift: float = 0.0) -> FormValues:
        """The values that the forms read, at the state for which the TS asks.

        The same arrays are reused, since allocating costs more than assembling on a small mesh.
        """
        u.copy(self._trial_u)
        u_t.copy(self._trial_u_t)
        try:
            self._problem.update(self._values, t := self._user_time(clock), t, shift)
        except InputError as error:  # PETSc passes on only a code, so `_step` raises this again.
            self._input_error = error
            raise
        if self._system.constraints:
            self._system.constraints.set_multipliers(self._values, self._trial[0])
        return self._values

    def _residual(self, ts: Any, clock: float, u: Any, u_t: Any, out: Any) -> None:
        self._system.assemble_residual(self._form_values(clock, u, u_t), out.array)

    def _jacobian(self, ts: Any, clock: float, u: Any, u_t: Any, shift: float, *_: Any) -> None:
        # If the matrix is left untouched, PETSc keeps its LU factors.
        if not self._uses_our_newton or self._newton.needs_jacobian(shift):
            self._system.assemble_jacobian(self._form_values(clock, u, u_t, shift))


def _interpolated(clocks: Array, vectors: Array, clock: float) -> Array:
    """The value at `clock` of the polynomial through the first three `vectors`, or through two."""
    times = clocks[:3]
    weights = [math.prod((clock - b) / (a - b) for b in times if b != a) for a in times]
    return np.asarray(weights @ vectors[:3])


# --------------------------------------------------------------------------------------------------
# The default time scheme: PETSc's adaptive BDF, on the paper's semidiscrete system (3.4).

_DEFAULT_ORDER = 4
# The highest order at which BDF amplifies no decaying mode, however long the step.
_A_STABLE_ORDER = 2


@dataclass(frozen=True)
class BDF(Scheme):
    """Backward differentiation formulas with adaptive steps: the default time scheme.

    The estimated error in x of each step is kept below `tol` × length / 2π. On an adaptive mesh,
    it is kept below `tol` × the curve's local size. The arguments are also attributes.

    Args:
        tol: The relative tolerance of one step, from 1e-13 to 1e-2.
        petsc_options: Options for PETSc's TS and its solvers, as in `{"snes_monitor": True}`.
        max_dt: The longest step. Give it if `numpy_velocity` acts in bursts of less than a
            thousandth of the run.
        order: The order of the formulas, from 1 to 6. By default it is 4, and falls to 2 if the
            flow has oscillating modes that order 4 would amplify.
        max_move: Roughly the farthest that one step may move a node. By default there is no limit,
            unless the flow switches on position, as it does at an obstacle. The default is then
            0.05% of length / 2π.

    Raises:
        InputError: If an argument is out of range, or `petsc_options` has an option that cannot
            work here or contradicts `order`. A misspelt option is refused when the run starts.

    Example:
        >>> import fem_curves as fc
        >>> curve, scheme = fc.shapes.ellipse(nodes=64), fc.BDF(tol=1e-8, max_dt=0.01)
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), 0.1, scheme=scheme)
        >>> print(f"{result.final.length:.2f}")
        9.35
    """

    tol: float = DEFAULT_TOL
    petsc_options: PetscOptions = field(default_factory=dict, repr=False)
    max_dt: float | None = None
    order: int | None = None
    max_move: float | None = None

    name: ClassVar[str] = "bdf"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", positive("tol", self.tol))
        for name in ("max_dt", "max_move"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(name, getattr(self, name)))
        in_options = TSOptions(self.petsc_options).order
        if self.order is not None:
            object.__setattr__(self, "order", integer("order", self.order, 1, 6))
            if in_options not in (None, self.order):
                raise InputError(f"order is {self.order}, but ts_bdf_order is {in_options}.")
        if not 1e-13 <= self.tol <= 1e-2:
            raise InputError(f"tol must be from 1e-13 to 1e-2, not {self.tol:g}.")

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        if "dt" in settings:
            raise InputError("BDF chooses its own steps. Give tol, or the scheme semi-implicit.")
        if "keep_factors" in settings:
            raise InputError("keep_factors belongs to the scheme semi-implicit, and this is BDF.")
        return cls(**settings)

    def finer(self, share_of_tol: float) -> Self:
        return replace(self, tol=self.tol * share_of_tol, max_dt=self.max_dt and self.max_dt / 2)

    @property
    def chosen_order(self) -> int | None:
        """The order that the user gave, as `order` or in `petsc_options`, or else None."""
        return self.order or TSOptions(self.petsc_options).order

    @property
    def own_move_limit(self) -> float | None:
        return self.max_move

    def feeds(self, products: Any) -> bool:
        order = self.chosen_order or _DEFAULT_ORDER
        if order <= _A_STABLE_ORDER or not TSOptions(self.petsc_options).is_bdf:
            return False
        # With equal steps, BDF multiplies a mode by a factor ζ that solves Σ (1 − 1/ζ)ʲ / j = z,
        # where z = λ dt and j runs from 1 to the order. The roots below are 1 − 1/ζ. A mode is
        # amplified if some |ζ| exceeds both 1 and the exact factor |exp(z)| by 0.1%.
        terms = [1 / j for j in range(order, 0, -1)]
        oscillating = (z for z in products if 0.3 < abs(z) < 20 and abs(z.imag) > abs(z.real))
        return any(
            np.abs(1 - np.roots([*terms, -z])).min() * math.exp(max(z.real, 0)) < 0.999
            for z in oscillating
        )

    def stabler(self) -> Scheme | None:
        return None if self.chosen_order else replace(self, order=_A_STABLE_ORDER)

    def step_limit(self, t_end: float, many: bool) -> float:
        return TSOptions(self.petsc_options).max_steps or (1_000_000 if many else 100_000)

    @staticmethod
    def forms(problem: Problem) -> dict[str, Assembler]:
        return problem.assemblers("bdf", _forms, _check_terms)

    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        order, options = self.chosen_order or _DEFAULT_ORDER, TSOptions(self.petsc_options)
        settings = BDFSettings(self.tol, self.max_dt or math.inf, order, options)
        return BDFStepper(settings, problem, self.forms(problem), start, cleanup)


def _forms(weak: WeakForm) -> dict[str, Any]:
    """The residual F(u, u_t), and the Jacobian ∂F/∂u + shift ∂F/∂u_t that a TS asks for."""
    u, u_t = weak.space.unknowns, weak.space.rate
    residual = weak.residual(weak.state, weak.semidiscrete_state())
    du = ufl.TrialFunction(weak.space.V)
    by_rate = weak.constant[SHIFT] * ufl.derivative(residual, u_t, du)
    return {"residual": residual, "matrix": ufl.derivative(residual, u, du) + by_rate}


def _check_terms(weak: WeakForm) -> None:
    weak.check_terms(weak.semidiscrete_state())
