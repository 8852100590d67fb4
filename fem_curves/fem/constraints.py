"""Lagrange multipliers: a dense border round the sparse matrix."""

from typing import Any

import numpy as np
import ufl

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.problem import T_LAGGED, T_NEW, Problem

# Each constraint yields by this much per unit of its multiplier, so that in a very short step
# rounding does not call for huge multipliers.
_SLACK = 1e-16
# Constraints this near to dependent count as one, as length and area do on a circle.
_DEPENDENT = 1e-11
_TOLERANCE = 1e-10


class Constraints:
    """The extra equations and unknowns of a constrained flow, scaled to be near 1.

    They fill the start of one more block after the nodes' blocks. This object is also the
    PETSc preconditioner that solves the bordered system, through the sparse part's `ksp`.
    """

    def __init__(self, problem: Problem, first: Array) -> None:
        self._problem, self._size = problem, first.size
        forms = problem.assemblers("constraints", lambda: _forms(problem))
        self.count = count = len(forms) // 3
        self._values, self._vectors = forms[:count], forms[count:]
        self._tail = slice(self._size, self._size + count)
        self._border = np.zeros((2 * count, self._size + problem.space.block))
        self._rows, self._columns = self._border[:count], self._border[count:]

        problem.unknowns[:], problem.values[[T_LAGGED, T_NEW]] = first, 0.0
        self._targets = np.array([value.scalar() for value in self._values])
        self._scales = np.ones(2 * count)
        self.assemble_border()
        sizes = np.abs(self._border).sum(axis=1)
        if not (sizes > 0).all():
            raise InputError("A constraint has no effect: its gradient or direction is zero.")
        self._scales = 1 / sizes
        # Each multiplier must raise its own constraint, as the slack does, or the two can cancel.
        self._scales[count:] *= np.where(np.sum(self._rows * self._columns, axis=1) > 0, -1, 1)
        self.ksp: Any = None
        #: Whether the constraints held when the residual was last assembled.
        self.satisfied = True

    def load(self, vector: Array) -> None:
        """Show the multipliers in the solver's `vector` to the forms."""
        self._loaded = vector[self._tail].copy()
        self._problem.multipliers[: self.count] = self._loaded * self._scales[self.count :]

    def add_residual(self, out: Array) -> None:
        out[self._tail] = self._violation() + _SLACK * self._loaded
        self.satisfied = bool(np.abs(out[self._tail]).max() < _TOLERANCE)

    def assemble_border(self) -> None:
        self._border.fill(0.0)
        for form, vector in zip(self._vectors, self._border, strict=True):
            form.add_vector(vector)
        self._border *= self._scales[:, None]
        self._responses: Array | None = None

    def project(self, t: float, unknowns: Array) -> None:
        """Move an interpolated state back onto the constraints, in place."""
        problem = self._problem
        problem.unknowns[:], problem.values[[T_LAGGED, T_NEW]] = unknowns, t
        rows = self._rows[:, : self._size]
        if self._responses is not None:
            # Along the solver's own responses, which are smooth and keep y in step with x.
            responses = self._responses[:, : self._size]
            weights = np.linalg.lstsq(rows @ responses.T, self._violation(), rcond=1e-8)[0]
            unknowns -= (weights @ responses).reshape(unknowns.shape)

    def apply(self, pc: Any, rhs: Any, solution: Any) -> None:
        """Solve the bordered system by its Schur complement. PETSc calls this."""
        if self._responses is None:
            self._responses = np.empty_like(self._columns)
            column = rhs.duplicate()
            for force, response in zip(self._columns, self._responses, strict=True):
                column.array[:] = force
                self.ksp.solve(column, solution)
                response[:] = solution.array_r
            column.destroy()
            self._schur = _SLACK * np.eye(self.count) - self._rows @ self._responses.T
        self.ksp.solve(rhs, solution)
        result = solution.array
        gap = rhs.array_r[self._tail] - self._rows @ result
        if np.isfinite(gap).all() and np.isfinite(self._schur).all():
            # The smallest multipliers that will do, rather than the smallest change to them.
            target = self._schur @ self._loaded - gap
            multipliers = self._loaded - np.linalg.lstsq(self._schur, target, _DEPENDENT)[0]
            result -= multipliers @ self._responses
            result[self._tail] = multipliers
        else:
            result.fill(np.nan)

    def _violation(self) -> Array:
        values = np.array([value.scalar() for value in self._values])
        violation: Array = (values - self._targets) * self._scales[: self.count]
        return violation


def _forms(problem: Problem) -> list[Any]:
    """The constraints' values, then their gradients, and then their forces."""
    values = problem.constraint_values(problem.state)
    gradients = [ufl.derivative(value, problem.space.functions[0]) for value in values]
    return values + gradients + problem.constraint_forces(problem.state)
