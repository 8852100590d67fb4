"""The default time scheme: PETSc's adaptive BDF, on the paper's semidiscrete system (3.4).

That system is a differential-algebraic equation F(t, u, u_t) = 0 for u = (x, y) and any other
fields. This file has the scheme's settings and its forms. `bdf_stepper.py` takes the steps.
"""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import ufl

from fem_curves.assembly.assembler import Assembler
from fem_curves.errors import InputError, integer, positive
from fem_curves.fem.constants import SHIFT
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm
from fem_curves.stepping.bdf_stepper import DEFAULT_TOL, BDFSettings, BDFStepper
from fem_curves.stepping.petsc_options import PetscOptions
from fem_curves.stepping.scheme import (
    InitialState,
    Scheme,
    Stepper,
)
from fem_curves.stepping.ts_options import TSOptions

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
        max_dt: The longest step. Give it if `numpy_velocity` acts in short bursts of time, which a
            long step could miss.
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

    def for_comparison(self, tol: float) -> Scheme:
        return replace(self, tol=tol, petsc_options={}, order=self.chosen_order)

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
