"""The schemes with fixed steps: the paper's, (5.1) and (5.4), and `Implicit` for a user's own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import ufl
from petsc4py import PETSc

from fem_curves.errors import InputError, positive
from fem_curves.fem.assembler import Assembler, FormValues
from fem_curves.fem.problem import Measured, Problem
from fem_curves.fem.units import T_PREVIOUS
from fem_curves.fem.weak_form import WeakForm, reads_previous
from fem_curves.geometry.measures import largest, polygon_of
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.stepping.options import PetscOptions, describe, in_database, normalised
from fem_curves.stepping.scheme import InitialState, Scheme, StepFailed, StepLimits, Stepper
from fem_curves.stepping.system import System

# --------------------------------------------------------------------------------------------------
# What the two schemes with fixed steps share: their forms, their grid of times, and their solver.
#
# A step solves the flow's equations with the old state as `lagged`. The unknown is the increment of
# the state, which loses fewer digits to rounding than its new value would. `SemiImplicit` finds the
# increment by one linear solve, and `Implicit` by Newton's method.

# A time within this fraction of a step from a multiple of dt counts as that multiple, so that
# rounding never causes a tiny extra step.
_SNAP = 1e-6


@dataclass(frozen=True)
class FixedSteps(Scheme):
    """The settings of a scheme whose steps end at the multiples of `dt`."""

    dt: float
    petsc_options: PetscOptions = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", positive("dt", self.dt))
        normalised(self.petsc_options)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        own = [each.name for each in fields(cls)]
        if "dt" not in settings or settings.keys() - own:
            raise InputError(
                f"The {cls.name} scheme needs a step size, dt, and takes none of BDF's settings: "
                f"it has only {', '.join(own)}."
            )
        return cls(**settings)

    @property
    def fixed_dt(self) -> float:
        return self.dt

    def finer(self, share_of_tol: float) -> Self:
        return replace(self, dt=self.dt / 4)

    def step_limit(self, t_end: float, many: bool) -> float:
        if 1e12 * self.dt < t_end < math.inf:
            raise InputError(f"t_end / dt is {t_end / self.dt:.3g} steps. Use a larger dt, or BDF.")
        return 10_000_000 if t_end == math.inf else math.inf


def step_forms(weak: WeakForm) -> dict[str, Any]:
    """The residual of one step, and its derivative with respect to the increment."""
    residual = weak.residual(weak.state, weak.stepped_state())
    return {"residual": residual, "matrix": ufl.derivative(residual, weak.space.rate)}


class FixedStepper(ABC):
    """A `Stepper` for fixed steps. A subclass says how the increment of a step is found."""

    history = None

    def __init__(
        self,
        scheme: FixedSteps,
        problem: Problem,
        forms: dict[str, Assembler],
        start: InitialState,
        cleanup: ExitStack,
    ) -> None:
        self.t, self.unknowns, self.travel, self.dt = start.t, start.unknowns, 0.0, 0.0
        self._dt, self._problem, self.next_dt = scheme.dt, problem, scheme.dt / problem.units.time
        self._system = system = System(problem, forms, start, cleanup)
        self._ksp = system.owned(PETSc.KSP().create(PETSc.COMM_SELF))
        options = normalised(scheme.petsc_options)
        system.set_up_solver(self._ksp, prefix := cleanup.enter_context(in_database(options)))
        system.check_options(
            options, prefix, problem.at(start.t, start.unknowns, shift=1 / self.next_dt)
        )
        self._vector, self._residual, self._correction = np.zeros((3, system.size))
        self._rhs, self._solution = map(system.wrap, (self._residual, self._correction))
        system.nodal(self._vector)[:] = start.unknowns
        self._has_two_steps = problem.has(reads_previous)
        #: The time and the unknowns at the start of the last step.
        self._before = start.previous or (start.t, start.unknowns)

    def advance(self, last: Measured, t_end: float, limits: StepLimits) -> None:
        on_grid = (math.floor(self.t / self._dt + _SNAP) + 1) * self._dt
        # A scheme of two steps would lose its order if steps were split, so its frames are
        # interpolated.
        requested = t_end if self._has_two_steps else min(t_end, limits.next_frame)
        t_new = requested if requested < on_grid + _SNAP * self._dt else on_grid
        is_full_step = abs(t_new - self.t - self._dt) <= 4 * math.ulp(t_new)
        dt = self._dt if is_full_step else t_new - self.t
        increment = self._increment(t_new, dt)
        if self._system.constraints:
            self._system.constraints.check(self._vector + increment)
        self.travel += self._system.largest_in_x(increment)
        self._before, self.dt = (self.t, self.unknowns), dt / self._problem.units.time
        self._vector = self._vector + increment
        self.t, self.unknowns = t_new, self._system.nodal(self._vector)

    @abstractmethod
    def _increment(self, t_new: float, dt: float) -> Array:
        """The change of the flat vector of unknowns in the step of length `dt` to `t_new`."""

    def _values(self, t_new: float, dt: float, increment: Array) -> FormValues:
        """What the forms read in that step, for a trial `increment`.

        `previous` is always one whole `dt` before the lagged state, except in a run's first step.
        If the last step had another length, that state is interpolated linearly.
        """
        units = self._problem.units
        at = self._system.at(self.t, self._vector, increment, t_new, units.time / dt)
        if not self._has_two_steps or self._before[0] == self.t:
            return at
        at.constants[T_PREVIOUS] = units.start + self.t - dt
        return at._replace(previous=self.at(self.t - dt))

    def _solve_anew(self, at: FormValues) -> None:
        """Assemble and factor the matrix, and solve for the correction, or raise `StepFailed`."""
        self._system.assemble_jacobian(at)
        if failure := self._solve():
            raise StepFailed(f"the linear solve failed ({failure})")
        if not math.isfinite(largest(self._correction)):
            raise StepFailed("the linear solve gave NaN or infinity")

    def _solve(self) -> str | None:
        """Solve for the correction. Return None on success, or else the reason for the failure."""
        self._rhs.stateIncrease()  # Tell PETSc that NumPy has changed the vector's entries.
        try:
            self._ksp.solve(self._rhs, self._solution)
        except PETSc.Error as error:
            return describe(error)
        reason = self._ksp.getConvergedReason()
        return f"PETSc's KSP reason {reason}" if reason < 0 else None

    @property
    def multipliers(self) -> Array:
        return self._system.at(self.t, self._vector, moving=False).multipliers

    def at(self, t: float) -> Array:
        t_old, old = self._before
        return old + (t - t_old) / (self.t - t_old) * (self.unknowns - old)


# --------------------------------------------------------------------------------------------------
# Decides when the semi-implicit scheme may reuse the LU factors of an earlier step.
#
# The step's increment is first extrapolated from the last few increments. The scheme's exact
# residual at that guess is then solved for a small correction. With old factors, the correction has
# a relative error of about the relative change of the matrix since it was factored. The old factors
# are good enough while that error, times the correction, is below the rounding error of the
# unknowns.

# The number of increments from which the next is extrapolated.
_HISTORY = 5
# The largest relative change of the matrix for which old factors are used. Extrapolation multiplies
# the errors of the increments by up to 2⁵ − 1, so this must be below 1/31 for them to decay.
_MAX_CHANGE = 0.02
# The matrix can change suddenly, so its relative change is always taken to be at least this.
_MIN_CHANGE = 1e-4
# No factors are used for more steps than this.
_MAX_AGE = 1024
# If factors are too old after a single step, reuse is not tried again for this many steps.
_RETRY_INTERVAL = 16


class IncrementPredictor:
    """Predicts the next increment by polynomial extrapolation. The steps must be equal."""

    def __init__(self, size: int) -> None:
        self._increments, self._count = np.zeros((_HISTORY, size)), 0
        newest_first = [(-1.0) ** k * math.comb(_HISTORY, k + 1) for k in range(_HISTORY)]
        # The increments are in a ring buffer, so each position of the newest needs its own weights.
        self._weights = [np.roll(newest_first[::-1], k) for k in range(_HISTORY)]

    def add(self, increment: Array) -> None:
        self._increments[self._count % _HISTORY] = increment
        self._count += 1

    def forget(self) -> None:
        self._count = 0

    def next(self) -> Array | None:
        """The predicted increment, or None until enough increments have been added."""
        if self._count < _HISTORY:
            return None
        guess: Array = self._weights[self._count % _HISTORY].dot(self._increments)
        return guess


class FactorControl:
    """Estimates how fast the matrix changes, and so whether the old factors are still accurate.

    Whenever a correction is rejected, it is computed again with new factors. The difference between
    the two results measures the change of the matrix.
    """

    def __init__(self, mesh: Mesh, size: int) -> None:
        self._mesh = mesh
        #: One over the rounding error of each unknown. Multipliers have the weight 0, since they
        #: matter only through their effect on the other unknowns.
        self._weights = np.zeros(size)
        #: In steps: the age of the factors, their greatest allowed age, and the wait before reuse.
        self._age = self._trusted_for = self._pause = 0
        self._change_per_step = math.inf

    def is_worth_trying(self) -> bool:
        """Count one more step, and return whether to try the old factors in it."""
        self._age += 1
        self._pause -= 1
        return self._pause < 0

    def accepts(self, correction: Array) -> bool:
        """Whether a `correction` that was computed with the old factors is accurate to rounding."""
        change = max(2 * self._change_per_step * self._age, _MIN_CHANGE)
        return (
            self._age <= self._trusted_for
            and change < _MAX_CHANGE
            and change * largest(correction * self._weights) < 1
        )

    def factored(self) -> None:
        """Record that the matrix has just been factored."""
        self._age = 0

    def compare(self, by_old: Array, by_new: Array, unknowns: Array) -> None:
        """Measure the change of the matrix by comparing the corrections of old and new factors.

        Call this before `factored`, which resets the age of the factors.
        """
        self._update_weights(unknowns)
        size, error = (largest(each * self._weights) for each in (by_new, by_new - by_old))
        self._change_per_step = error / size / self._age if size else 0.0
        self._trusted_for = min(2 * self._age, _MAX_AGE)
        if self._age == 1 and not (error < 1 and 2 * self._change_per_step < _MAX_CHANGE):
            self._pause = _RETRY_INTERVAL

    def _update_weights(self, unknowns: Array) -> None:
        """Estimate the rounding error of each unknown.

        y is a second derivative of x, so its rounding error is that of x divided by h². Algebraic
        fields are given the same factor 1 / h².
        """
        mesh = self._mesh
        x, unit = mesh.x(unknowns), float(np.finfo(float).eps)
        magnified = 1 / float(polygon_of(mesh, x).edge_lengths.min()) ** 2
        sizes = {"x": np.abs(x).max(), "y": np.abs(x).max() * magnified}
        for name, values in mesh.extra_fields(unknowns).items():
            sizes[name] = np.abs(values).max() * (1 if name in mesh.evolving else magnified)
        weights = {name: 1 / max(unit * size, 1e-200) for name, size in sizes.items()}
        self._weights[: unknowns.size] = mesh.rows(**weights).ravel()


# --------------------------------------------------------------------------------------------------
# The paper's fully discrete schemes, (5.1) and (5.4), which take fixed steps.
#
# Their coefficients are evaluated at the old state, so each step solves one linear system.
# `FactorControl` decides when that solve may reuse the LU factors of an earlier step.


@dataclass(frozen=True)
class SemiImplicit(FixedSteps):
    """The paper's time scheme: fixed steps, one linear solve in each, and first order in `dt`.

    Steps end at multiples of `dt`. A step that contains a requested time, such as one in `save_at`,
    is split there. The arguments are also attributes.

    Args:
        dt: The step size.
        petsc_options: Options for PETSc's KSP, as in `{"pc_factor_mat_solver_type": "mumps"}`.
        keep_factors: Whether to reuse the LU factors of an earlier step wherever that changes the
            result by no more than rounding. If false, the matrix is factored at every step.

    Raises:
        InputError: If `dt` is not a positive number, `keep_factors` is not a bool, or
            `petsc_options` has an option that cannot work here. A misspelt option is refused when
            the run starts.

    Example:
        >>> import fem_curves as fc
        >>> curve, scheme = fc.shapes.ellipse(nodes=64), fc.SemiImplicit(dt=1e-3)
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), 0.1, scheme=scheme)
        >>> print(result.steps, f"{result.final.length:.2f}")
        100 9.35
    """

    keep_factors: bool = field(default=True, repr=False)

    name: ClassVar[str] = "semi-implicit"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.keep_factors, bool):
            raise InputError(f"keep_factors must be true or false, not {self.keep_factors!r}.")

    @staticmethod
    def forms(problem: Problem) -> dict[str, Assembler]:
        return problem.assemblers("semi-implicit", step_forms, _check_linear_terms)

    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        return _SemiImplicitStepper(self, problem, start, cleanup)


class _SemiImplicitStepper(FixedStepper):
    def __init__(
        self, scheme: SemiImplicit, problem: Problem, start: InitialState, cleanup: ExitStack
    ) -> None:
        super().__init__(scheme, problem, scheme.forms(problem), start, cleanup)
        self._zero = np.zeros(self._system.size)
        self._keeps_factors = scheme.keep_factors and self._system.has_linear_ends
        self._predictor = IncrementPredictor(self._system.size)
        self._control = FactorControl(problem.mesh, self._system.size)

    def _increment(self, t_new: float, dt: float) -> Array:
        self._problem.prepare_a_linear_step(self.unknowns)
        is_full_step = dt == self._dt
        worth_trying = self._keeps_factors and is_full_step and self._control.is_worth_trying()
        increment = self._corrected(t_new, dt, self._predictor.next() if worth_trying else None)
        if is_full_step:
            self._predictor.add(increment)
        else:
            self._predictor.forget()
        return increment

    def _corrected(self, t_new: float, dt: float, guess: Array | None) -> Array:
        """Solve for the increment of one step, as `guess` minus a correction.

        With a guess, the old factors are tried first. Without one, the matrix is factored at once,
        and the correction is taken from zero.
        """
        start = self._zero if guess is None else guess
        at = self._values(t_new, dt, start)
        self._system.assemble_residual(at, self._residual, increment=guess)
        if guess is None:
            self._solve_anew(at)
        elif not (self._solve() is None and self._control.accepts(self._correction)):
            by_old = self._correction.copy()
            self._solve_anew(at)
            self._control.compare(by_old, self._correction, self.unknowns)
        else:
            return start - self._correction
        self._control.factored()
        return start - self._correction


def _check_linear_terms(weak: WeakForm) -> None:
    weak.check_terms(weak.stepped_state(), linear_in=weak.space.rate)


# --------------------------------------------------------------------------------------------------
# Fixed steps for a scheme of the user's own, whose terms may be nonlinear in the new state.
#
# Each step is solved by Newton's method, down to rounding errors, so that a scheme which preserves
# a quantity exactly is seen to do so.

_MAX_ITERATIONS = 40
# The relative error at which Newton's method has converged.
_ROUNDING = 1e-15
# Corrections that no longer shrink are taken for rounding errors if they are below this. An
# algebraic field is exempt after `_PATIENCE` iterations, since its whole value may be rounding.
_NOISE, _PATIENCE = 1e-8, 10


@dataclass(frozen=True)
class Implicit(FixedSteps):
    """Fixed steps, as with `SemiImplicit`, for terms that may be nonlinear in the new state.

    The flow's terms say which factors are implicit, by taking them from `new`. So a built-in flow
    gives the same result as under `SemiImplicit`. The arguments are also attributes.

    Args:
        dt: The step size.
        petsc_options: Options for PETSc's KSP, as in `{"pc_factor_mat_solver_type": "mumps"}`.

    Raises:
        InputError: If `dt` is not a positive number, or an option cannot work here.

    Example:
        The backward Euler method for curve shortening takes all factors from the new state.

        >>> import fem_curves as fc
        >>> class BackwardEuler(fc.CurveShortening):
        ...     def terms(self, lagged, new, chi):
        ...         return super().terms(new, new, chi)
        >>> circle = fc.shapes.circle(nodes=128)
        >>> result = fc.evolve(circle, BackwardEuler(), 0.18, scheme=fc.Implicit(1e-3))
        >>> print(f"{result.final.points[:, 0].max():.2f}")
        0.80
    """

    name: ClassVar[str] = "implicit"

    @staticmethod
    def forms(problem: Problem) -> dict[str, Assembler]:
        return problem.assemblers("implicit", step_forms, _check_implicit_terms)

    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        return _ImplicitStepper(self, problem, self.forms(problem), start, cleanup)


class _ImplicitStepper(FixedStepper):
    def _increment(self, t_new: float, dt: float) -> Array:
        increment = np.zeros(self._system.size)
        at = self._values(t_new, dt, increment)  # Its `rate` is a view of `increment`.
        multipliers, last_size = at.multipliers.copy(), math.inf
        for iteration in range(_MAX_ITERATIONS):
            at.multipliers[:] = multipliers  # Assembling adds the increment's own to them.
            self._system.assemble_residual(at, self._residual, increment)
            self._solve_anew(at)
            increment -= self._correction
            size, size_of_state = self._relative_corrections(increment)
            rate = size / last_size if iteration else 1.0
            is_noise = size < _NOISE or (size_of_state < _NOISE and iteration >= _PATIENCE)
            if size * min(rate, 1) < _ROUNDING or (iteration and rate > 0.5 and is_noise):
                return increment
            last_size = size
        raise StepFailed("Newton's method did not converge, as it may with a smaller dt,")

    def _relative_corrections(self, increment: Array) -> tuple[float, float]:
        """The last correction of all unknowns, and of just x and the evolving fields.

        x and y are near 1 in the solver's units. A field is measured against its own largest value.
        """
        mesh, nodal = self._problem.mesh, self._system.nodal
        scales = np.abs(self.unknowns + nodal(increment)).max(axis=0)
        scales[: 2 * mesh.dimension] = np.maximum(scales[: 2 * mesh.dimension], 1)
        sizes = np.abs(nodal(self._correction)).max(axis=0) / np.maximum(scales, 1e-300)
        return sizes.max(), sizes[mesh.entries_of(["x", *mesh.evolving])].max()


def _check_implicit_terms(weak: WeakForm) -> None:
    weak.check_terms(weak.stepped_state())
