"""What the two schemes with fixed steps share: their forms, their grid of times, and their solver.

A step solves the flow's equations with the old state as `lagged`. The unknown is the increment of
the state, which loses fewer digits to rounding than its new value would. `semi_implicit.py` finds
the increment by one linear solve, and `implicit.py` by Newton's method.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import ufl
from petsc4py import PETSc

from fem_curves.assembly.assembler import Assembler, FormValues
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.errors import InputError, positive
from fem_curves.fem.constants import T_PREVIOUS
from fem_curves.fem.diagnostics import Measured
from fem_curves.fem.problem import Problem
from fem_curves.fem.traits import reads_previous
from fem_curves.fem.weak_form import WeakForm
from fem_curves.stepping.petsc_options import PetscOptions, describe, in_database, normalised
from fem_curves.stepping.scheme import InitialState, Scheme, StepFailed, StepLimits
from fem_curves.stepping.system import System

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
