"""Lagrange multipliers for a flow's integral constraints, such as a fixed length or area.

Each constraint adds one equation and one unknown, which give the sparse Jacobian A a dense border:

    [ A  B  ] [ du ]   [ r ]
    [ C  εI ] [ dλ ] = [ g ]

The rows of C are the gradients of the constrained integrals, the columns of B are the forces that
the multipliers exert, and ε is a tiny regularisation. Only A is stored in PETSc and factored. The
multipliers are found from the small Schur complement εI − C A⁻¹ B.
"""

from typing import Any

import numpy as np

from fem_curves.assembly.assembler import FormValues
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.constraints import constraint_forms
from fem_curves.fem.problem import Problem
from fem_curves.fem.vertex_rows import VertexRows
from fem_curves.stepping.scheme import InitialState, StepFailed

# ε: a constraint may be violated by this much per unit of its multiplier. Without it, correcting a
# rounding error within a very short step would need a huge multiplier.
_REGULARISATION = 1e-16
# Singular values of the Schur complement below this fraction of the largest count as zero. They
# arise when constraints are dependent, as length and area are on a circle.
_RANK_TOLERANCE = 1e-11
# The scaled residual below which Newton's method takes a constraint to be satisfied.
_TOLERANCE = 1e-10
# The scaled violation ε|λ| above which a step fails.
_MAX_VIOLATION = 1e-6


class Constraints:
    """The extra equations and unknowns of a constrained flow.

    In a flat vector (see `system.py`) they fill the start of one more block after those of the
    nodes. They are scaled so that each row of C and each column of B has the 1-norm 1 at the start.

    This object is also the Python preconditioner that solves the bordered system. Its `ksp`, which
    `System` sets, solves with A.
    """

    def __init__(self, problem: Problem, start: InitialState, ends: VertexRows | None) -> None:
        self._problem, self._size, self._targets = problem, start.unknowns.size, start.held
        forms = constraint_forms(problem)
        self._ends = ends
        self.count = count = len(start.held)
        self._values, self._vectors = forms[:count], forms[count:]
        self._tail = slice(self._size, self._size + count)
        self._border = np.zeros((2 * count, self._size + problem.mesh.block))
        #: C, and the transpose of B.
        self._rows, self._columns = self._border[:count], self._border[count:]

        # Tiny cells, as at a corner, really do need huge multipliers, so ε shrinks with them.
        mesh = problem.mesh
        self._regularisation = _REGULARISATION * (
            1 if mesh.is_uniform else (np.diff(mesh.cell_ends).min() * mesh.cells) ** 2
        )
        self._scales = np.ones(2 * count)
        self.assemble_border(problem.at(start.t, start.unknowns))
        sizes = np.abs(self._border).sum(axis=1)
        if not (sizes > 0).all():
            raise InputError("A constraint has no effect: its gradient or direction is zero.")
        self._scales = 1 / sizes
        # Choose each multiplier's sign so that it increases the residual of its own constraint, as
        # ε does. Otherwise the two terms of the Schur complement could cancel.
        self._scales[count:] *= np.where(np.sum(self._rows * self._columns, axis=1) > 0, -1, 1)
        self.ksp: Any = None
        #: Whether the constraints held when the residual was last assembled.
        self.satisfied = True

    def are_nearly_dependent(self) -> bool:
        """Whether one constraint's gradient is within about a degree of the span of the others."""
        directions = self._rows / np.linalg.norm(self._rows, axis=1, keepdims=True)
        return bool(np.linalg.svd(directions, compute_uv=False).min() < 0.01)

    def set_multipliers(self, at: FormValues, vector: Array) -> None:
        """Copy the multipliers from a flat `vector` into `at`, in the scale that the forms use."""
        at.multipliers[: self.count] = vector[self._tail] * self._scales[self.count :]

    def store_multipliers(self, multipliers: Array, vector: Array) -> None:
        """Copy `multipliers`, in the scale that the forms use, into a flat `vector`."""
        vector[self._tail] = multipliers[: self.count] / self._scales[self.count :]

    def add_to_multipliers(self, at: FormValues, increment: Array) -> None:
        """Add the multipliers of a flat `increment` to those in `at`."""
        at.multipliers[: self.count] += increment[self._tail] * self._scales[self.count :]

    def add_residual(self, at: FormValues, out: Array, increment: Array | None = None) -> None:
        """Write the residuals of the constraints into their entries of `out`.

        With an `increment`, the constraints are linearised about `at.unknowns`, and are evaluated
        at the unknowns plus that increment.
        """
        self._multipliers = at.multipliers[: self.count] / self._scales[self.count :]
        out[self._tail] = self._violation(at) + self._regularisation * self._multipliers
        if increment is not None:
            gradients = np.zeros_like(self._rows)
            for form, gradient in zip(self._vectors, gradients, strict=False):
                form.add_vector(at, gradient)
            out[self._tail] += self._scales[: self.count] * (gradients @ increment)
        self.satisfied = bool(np.abs(out[self._tail]).max() < _TOLERANCE)

    def check(self, vector: Array) -> None:
        """Raise `StepFailed` if the multipliers in `vector` show that a constraint has given way.

        Because of ε, the system has a solution even when a constraint cannot be met.
        """
        if np.abs(self._regularisation * vector[self._tail]).max() > _MAX_VIOLATION:
            raise StepFailed("a constraint can no longer be held: do the ends leave room for it?")

    def assemble_border(self, at: FormValues) -> None:
        """Assemble B and C at the state `at`."""
        self._border.fill(0.0)
        for form, vector in zip(self._vectors, self._border, strict=True):
            form.add_vector(at, vector)
        if self._ends:
            for k, force in enumerate(self._columns):
                self._ends.change_force(force, k)
        self._border *= self._scales[:, None]
        #: The transpose of A⁻¹ B: how the unknowns respond to each multiplier. `apply` fills it in.
        self._responses: Array | None = None

    def project(self, t: float, unknowns: Array) -> None:
        """Move an interpolated state back onto the constraints, in place."""
        rows = self._rows[:, : self._size]
        if self._responses is not None:
            # Move along the columns of A⁻¹ B, which are smooth and keep y consistent with x.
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
            self._schur = self._regularisation * np.eye(self.count) - self._rows @ self._responses.T
        self.ksp.solve(rhs, solution)
        result = solution.array
        if self.ksp.getConvergedReason() < 0:
            result.fill(np.nan)
        gap = rhs.array_r[self._tail] - self._rows @ result
        if np.isfinite(gap).all() and np.isfinite(self._schur).all():
            # Dependent constraints leave the multipliers undetermined. Take the solution for which
            # the multipliers themselves have the least norm, rather than their update.
            target = self._schur @ self._multipliers - gap
            multipliers = (
                self._multipliers - np.linalg.lstsq(self._schur, target, _RANK_TOLERANCE)[0]
            )
            result -= multipliers @ self._responses
            result[self._tail] = multipliers
        else:
            result.fill(np.nan)

    def _violation(self, at: FormValues) -> Array:
        """The scaled difference between each constrained integral and its target."""
        values = np.array([value.scalar(at) for value in self._values])
        violation: Array = (values - self._targets) * self._scales[: self.count]
        return violation
