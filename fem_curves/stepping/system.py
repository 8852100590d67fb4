"""The algebraic system of a time step, as the vectors and the matrix that PETSc solves with.

Both schemes use it. It combines the assembled forms with the equations of an open curve's ends and
with the flow's constraints.

A "flat vector" holds the unknowns of the first node, then those of the second, and so on. If the
flow has constraints, one more block of the same length follows, and starts with their multipliers.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.errors import InputError
from fem_curves.fem.assembler import Assembler, FormValues
from fem_curves.fem.constraints import constraint_forms
from fem_curves.fem.matrix import BlockMatrix
from fem_curves.fem.problem import Problem
from fem_curves.fem.vertex_rows import VertexRows
from fem_curves.geometry.measures import largest
from fem_curves.geometry.mesh import Array
from fem_curves.stepping.options import PetscOptions, errors_as_input_errors, refuse_unused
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

    Each constraint adds one equation and one unknown, which give the sparse Jacobian A a dense
    border:

        [ A  B  ] [ du ]   [ r ]
        [ C  εI ] [ dλ ] = [ g ]

    The rows of C are the gradients of the constrained integrals, the columns of B are the forces
    that the multipliers exert, and ε is a tiny regularisation. Only A is stored in PETSc and
    factored. The multipliers are found from the small Schur complement εI − C A⁻¹ B.

    In a flat vector the multipliers fill the start of one more block after those of the nodes. They
    are scaled so that each row of C and each column of B has the 1-norm 1 at the start.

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


class System:
    """Assembles a scheme's residual and Jacobian at a flat vector, and sets up the linear solver.

    Args:
        problem: The flow on one mesh.
        forms: The assemblers of the "residual" and of its Jacobian, the "matrix".
        start: The state at which the scaling of the equations is chosen.
        cleanup: Closing this stack destroys the PETSc objects.
    """

    def __init__(
        self, problem: Problem, forms: dict[str, Assembler], start: InitialState, cleanup: ExitStack
    ) -> None:
        self._problem, self._cleanup, mesh = problem, cleanup, problem.mesh
        self._residual, self._shape = forms["residual"], start.unknowns.shape
        self._size = start.unknowns.size
        ends = problem.vertex_rows()
        self.has_linear_ends = not ends or ends.are_linear
        self.constraints = Constraints(problem, start, ends) if len(start.held) else None
        self._matrix = BlockMatrix(forms["matrix"], mesh, int(bool(self.constraints)), ends)
        self._matrix.balance(problem.at(start.t, start.unknowns, shift=1.0))
        self.mat = self.owned(self._matrix.mat)
        #: The length of a flat vector.
        self.size: int = self.mat.getSize()[0]
        self._is_x = np.zeros(self.size)
        self.nodal(self._is_x)[:] = mesh.rows(x=1.0)

    def owned(self, petsc_object: Any) -> Any:
        """Return `petsc_object`, after arranging for the cleanup to destroy it."""
        self._cleanup.callback(petsc_object.destroy)
        return petsc_object

    def vector(self) -> Any:
        """A new PETSc vector of zeros."""
        vector = self.owned(self.mat.createVecRight())
        vector.zeroEntries()
        return vector

    def wrap(self, array: Array) -> Any:
        """A PETSc vector that shares its memory with `array`."""
        block = self._problem.mesh.block
        return self.owned(PETSc.Vec().createWithArray(array, bsize=block, comm=PETSc.COMM_SELF))

    def nodal(self, vector: Array) -> Array:
        """A view of a flat vector with one row for each node, and without the multipliers."""
        return (vector[: self._size] if self.constraints else vector).reshape(self._shape)

    def largest_in_x(self, vector: Array) -> float:
        """The maximum norm of the x part of a flat vector."""
        return largest(vector * self._is_x)

    def at(
        self,
        t: float,
        vector: Array,
        rate: Array | None = None,
        t_new: float | None = None,
        shift: float = 0.0,
        moving: bool = True,
    ) -> FormValues:
        """The values that the forms read. This is `Problem.at` for flat vectors."""
        rate = None if rate is None else self.nodal(rate)
        values = self._problem.at(
            t, self.nodal(vector), rate, t_new=t_new, shift=shift, moving=moving
        )
        if self.constraints:
            self.constraints.set_multipliers(values, vector)
        return values

    def assemble_residual(self, at: FormValues, out: Array, increment: Array | None = None) -> None:
        """Overwrite `out` with the residual at `at`.

        The semi-implicit scheme gives an `increment`, which is `at.rate` as a flat vector. The end
        conditions and the constraints then apply to the unknowns plus that increment, and the
        increment of the multipliers is added to `at` in place.
        """
        if self.constraints and increment is not None:
            self.constraints.add_to_multipliers(at, increment)
        out.fill(0.0)
        self._residual.add_vector(at, out)
        self._matrix.match(out, at, None if increment is None else at.rate)
        if self.constraints:
            self.constraints.add_residual(at, out, increment)

    def assemble_jacobian(self, at: FormValues) -> None:
        self._matrix.assemble(at)
        if self.constraints:
            self.constraints.assemble_border(at)

    def set_up_solver(self, ksp: Any, prefix: str | None = None) -> None:
        """Make `ksp` solve with the Jacobian, by LU unless the options at `prefix` say otherwise.

        With constraints, `ksp` eliminates the multipliers, and the options go to an inner solver
        for the sparse part of the matrix.
        """
        self._sparse_ksp = ksp
        if self.constraints:
            self._sparse_ksp = self.constraints.ksp = self.owned(
                PETSc.KSP().create(PETSc.COMM_SELF)
            )
            ksp.setOptionsPrefix("fem_curves_border_")
            ksp.setOperators(self.mat)
            ksp.setType("preonly")
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self.constraints)
        has_pc_options = any(key.startswith(f"{prefix}pc_") for key in PETSc.Options().getAll())
        self._matrix.use_direct_solver(self._sparse_ksp, self._cleanup, is_plain_lu=has_pc_options)
        if prefix:
            self._sparse_ksp.setOptionsPrefix(prefix)
            with errors_as_input_errors():
                self._sparse_ksp.setFromOptions()

    def check_options(self, options: PetscOptions, prefix: str, at: FormValues) -> None:
        """Raise `InputError` unless PETSc uses all of the user's `options`.

        PETSc reads some options only when it factors a matrix, so the Jacobian at `at` is factored.
        """
        if not options:
            return
        self.assemble_jacobian(at)
        with errors_as_input_errors():
            self._sparse_ksp.setUp()
        refuse_unused(options, prefix)
