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

from fem_curves.assembly.assembler import Assembler, FormValues
from fem_curves.assembly.matrix import BlockMatrix
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.fem.problem import Problem
from fem_curves.stepping.multipliers import Constraints
from fem_curves.stepping.petsc_options import PetscOptions, errors_as_input_errors, refuse_unused
from fem_curves.stepping.scheme import InitialState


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
