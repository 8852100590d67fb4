"""Lagrange multipliers: a dense border round the sparse matrix."""

from typing import Any

import numpy as np

from fem_curves.assembly.assembler import FormValues
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.constraints import constraint_forms
from fem_curves.fem.end_nodes import EndNodes
from fem_curves.fem.problem import Problem
from fem_curves.stepping.scheme import InitialState, StepFailed

# Each constraint yields by this much per unit of its multiplier, so that in a very short step
# rounding does not call for huge multipliers.
_SLACK = 1e-16
# Constraints this near to dependent count as one, as length and area do on a circle.
_DEPENDENT = 1e-11
_TOLERANCE, _BROKEN = 1e-10, 1e-6


class Constraints:
    """The extra equations and unknowns of a constrained flow, scaled to be near 1.

    They fill the start of one more block after the nodes' blocks. This object is also the
    PETSc preconditioner that solves the bordered system, through the sparse part's `ksp`.
    """

    def __init__(self, problem: Problem, start: InitialState, ends: EndNodes | None) -> None:
        self._problem, self._size, self._targets = problem, start.unknowns.size, start.held
        forms = constraint_forms(problem)
        self._ends = ends
        self.count = count = len(start.held)
        self._values, self._vectors = forms[:count], forms[count:]
        self._tail = slice(self._size, self._size + count)
        self._border = np.zeros((2 * count, self._size + problem.mesh.block))
        self._rows, self._columns = self._border[:count], self._border[count:]

        # The tiny cells at a corner call for huge multipliers in earnest.
        mesh = problem.mesh
        self._slack = _SLACK * (
            1 if mesh.is_uniform else (np.diff(mesh.cell_ends).min() * mesh.cells) ** 2
        )
        self._scales = np.ones(2 * count)
        self.assemble_border(problem.at(start.t, start.unknowns))
        sizes = np.abs(self._border).sum(axis=1)
        if not (sizes > 0).all():
            raise InputError("A constraint has no effect: its gradient or direction is zero.")
        self._scales = 1 / sizes
        # Each multiplier must raise its own constraint, as the slack does, or the two can cancel.
        self._scales[count:] *= np.where(np.sum(self._rows * self._columns, axis=1) > 0, -1, 1)
        self.ksp: Any = None
        #: Whether the constraints held when the residual was last assembled.
        self.satisfied = True

    def set_multipliers(self, at: FormValues, vector: Array) -> None:
        """Show the multipliers in the solver's `vector` to the forms."""
        at.multipliers[: self.count] = vector[self._tail] * self._scales[self.count :]

    def add_to_multipliers(self, at: FormValues, increment: Array) -> None:
        at.multipliers[: self.count] += increment[self._tail] * self._scales[self.count :]

    def add_residual(self, at: FormValues, out: Array, increment: Array | None = None) -> None:
        """With an `increment`, of the constraints as they are linearised at the unknowns."""
        self._loaded = at.multipliers[: self.count] / self._scales[self.count :]
        out[self._tail] = self._violation(at) + self._slack * self._loaded
        if increment is not None:
            gradients = np.zeros_like(self._rows)
            for form, gradient in zip(self._vectors, gradients, strict=False):
                form.add_vector(at, gradient)
            out[self._tail] += self._scales[: self.count] * (gradients @ increment)
        self.satisfied = bool(np.abs(out[self._tail]).max() < _TOLERANCE)

    def check(self, vector: Array) -> None:
        """Where a constraint cannot be held, its slack would let it go without a word."""
        if np.abs(self._slack * vector[self._tail]).max() > _BROKEN:
            raise StepFailed("a constraint can no longer be held: do the ends leave room for it?")

    def assemble_border(self, at: FormValues) -> None:
        self._border.fill(0.0)
        for form, vector in zip(self._vectors, self._border, strict=True):
            form.add_vector(at, vector)
        if self._ends:
            for k, force in enumerate(self._columns):
                self._ends.change_force(force, k)
        self._border *= self._scales[:, None]
        self._responses: Array | None = None

    def project(self, t: float, unknowns: Array) -> None:
        """Move an interpolated state back onto the constraints, in place."""
        rows = self._rows[:, : self._size]
        if self._responses is not None:
            # Along the solver's own responses, which are smooth and keep y in step with x.
            responses = self._responses[:, : self._size]
            violation = self._violation(self._problem.at(t, unknowns))
            weights = np.linalg.lstsq(rows @ responses.T, violation, rcond=1e-8)[0]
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
            self._schur = self._slack * np.eye(self.count) - self._rows @ self._responses.T
        self.ksp.solve(rhs, solution)
        result = solution.array
        if self.ksp.getConvergedReason() < 0:
            result.fill(np.nan)
        gap = rhs.array_r[self._tail] - self._rows @ result
        if np.isfinite(gap).all() and np.isfinite(self._schur).all():
            # The smallest multipliers that will do, rather than the smallest change to them.
            target = self._schur @ self._loaded - gap
            multipliers = self._loaded - np.linalg.lstsq(self._schur, target, _DEPENDENT)[0]
            result -= multipliers @ self._responses
            result[self._tail] = multipliers
        else:
            result.fill(np.nan)

    def _violation(self, at: FormValues) -> Array:
        values = np.array([value.scalar(at) for value in self._values])
        violation: Array = (values - self._targets) * self._scales[: self.count]
        return violation
