"""The paper's linear schemes, `eq:fd` and `eq:fdel`."""

import math
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import ufl
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.errors import positive
from fem_curves.fem.linear import PetscOptions, describe, petsc_options
from fem_curves.fem.problem import SHIFT, T_LAGGED, T_NEW, Problem
from fem_curves.fem.system import System
from fem_curves.flows.geometry import Geometry
from fem_curves.stepping.protocol import StepFailed, Stepper

# A requested time this close to the grid, in steps, is on it.
_SNAP = 1e-6


@dataclass(frozen=True)
class SemiImplicit:
    """The paper's scheme: one direct solve a step, first order in `dt`.

    Steps end at multiples of `dt`; one that contains a requested time is split there.
    `petsc_options` go to the KSP, as in `{"pc_factor_mat_solver_type": "mumps"}`.
    """

    dt: float
    petsc_options: PetscOptions = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", positive("dt", self.dt))

    def _stepper(
        self, problem: Problem, first: Array, t: float, unknowns: Array, cleanup: ExitStack
    ) -> Stepper:
        return _Stepper(self, problem, first, t, unknowns, cleanup)


class _Stepper:
    """Solves for the increment, which loses fewer digits than solving for the new state."""

    def __init__(
        self,
        scheme: SemiImplicit,
        problem: Problem,
        first: Array,
        t: float,
        unknowns: Array,
        cleanup: ExitStack,
    ) -> None:
        self.t, self.unknowns, self.travel = t, unknowns, 0.0
        self.fixed_dt: float | None = scheme.dt
        self._dt, self._problem = scheme.dt, problem

        forms = problem.assemblers(
            "semi-implicit",
            lambda: _forms(problem),
            lambda: problem.check_terms(_new_state(problem), linear_in=problem.space.functions[1]),
        )
        self._system = system = System(problem, forms, first, cleanup)
        self._ksp = system.owned(PETSc.KSP().create(PETSc.COMM_SELF))
        system.set_up_solver(self._ksp, cleanup.enter_context(petsc_options(scheme.petsc_options)))
        self._rhs, self._decrement = system.vector(), system.vector()
        self._vector = system.vector().array.copy()
        system.nodal(self._vector)[:] = unknowns

    def advance(self, t_end: float, next_frame: float) -> None:
        on_grid = (math.floor(self.t / self._dt + _SNAP) + 1) * self._dt
        requested = min(t_end, next_frame)
        t_new = requested if requested < on_grid + _SNAP * self._dt else on_grid

        system, values = self._system, self._problem.values
        values[T_LAGGED], values[T_NEW] = self.t, t_new
        values[SHIFT] = self._problem.units.time / (t_new - self.t)
        system.load(self._vector)
        system.assemble_residual(self._rhs.array)
        system.assemble_jacobian()
        try:
            self._ksp.solve(self._rhs, self._decrement)
        except PETSc.Error as error:
            raise StepFailed(f"the linear solve failed ({describe(error)})") from None
        decrement = self._decrement.array_r
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise StepFailed(f"the linear solve failed (PETSc's KSP reason {reason})")
        if not math.isfinite(self._decrement.norm()):
            raise StepFailed("the linear solve gave NaN or infinity")

        self.travel += system.largest_in_x(decrement)
        self._before = self.t, self.unknowns
        self._vector = self._vector - decrement
        self.t, self.unknowns = t_new, system.nodal(self._vector)

    def at(self, t: float) -> Array:
        t_old, old = self._before
        return old + (t - t_old) / (self.t - t_old) * (self.unknowns - old)


def _new_state(problem: Problem) -> Geometry:
    """The last state plus an increment, with the difference quotient as x_t."""
    old, increment = problem.space.functions
    velocity = problem.constant[SHIFT] * problem.halves(increment)[0]
    return problem.moving(problem.geometry(old + increment, T_NEW), velocity)


def _forms(problem: Problem) -> list[Any]:
    """The weak form at a zero increment, and its matrix."""
    old, increment = problem.space.functions
    unmoved = problem.moving(problem.geometry(old, T_NEW), ufl.zero(problem.space.dimension))
    scheme = problem.weak_form(problem.state, _new_state(problem))
    return [problem.weak_form(problem.state, unmoved), ufl.derivative(scheme, increment)]
