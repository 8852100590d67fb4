"""A residual and its Jacobian as PETSc sees them, multipliers included."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.assembly.assembler import Assembler, FormValues
from fem_curves.assembly.matrix import BlockMatrix, use_direct_solver
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import largest
from fem_curves.fem.problem import Problem
from fem_curves.stepping.multipliers import Constraints
from fem_curves.stepping.petsc_options import PetscOptions, refuse_unused, refusing
from fem_curves.stepping.scheme import InitialState


class System:
    """Assembles at a flat vector: the nodes' unknowns and then any multipliers.

    `forms` are a "residual" and its "matrix". `cleanup` destroys the PETSc objects.
    """

    def __init__(
        self, problem: Problem, forms: dict[str, Assembler], start: InitialState, cleanup: ExitStack
    ) -> None:
        self._problem, self._cleanup, mesh = problem, cleanup, problem.mesh
        self._residual, self._shape = forms["residual"], start.unknowns.shape
        self._size = start.unknowns.size
        ends = problem.end_nodes()
        self.has_linear_ends = not ends or ends.are_linear
        self.constraints = Constraints(problem, start, ends) if len(start.held) else None
        self._matrix = BlockMatrix(forms["matrix"], mesh, int(bool(self.constraints)), ends)
        self._matrix.balance(problem.at(start.t, start.unknowns, shift=1.0))
        self.mat = self.owned(self._matrix.mat)
        #: Of a flat vector.
        self.size: int = self.mat.getSize()[0]
        self._is_x = np.zeros(self.size)
        self.nodal(self._is_x)[:] = mesh.rows(x=1.0)

    def owned(self, petsc_object: Any) -> Any:
        self._cleanup.callback(petsc_object.destroy)
        return petsc_object

    def vector(self) -> Any:
        """A new PETSc vector of zeros."""
        vector = self.owned(self.mat.createVecRight())
        vector.zeroEntries()
        return vector

    def sharing(self, array: Array) -> Any:
        """A PETSc vector whose entries are those of `array`."""
        block = self._problem.mesh.block
        return self.owned(PETSc.Vec().createWithArray(array, bsize=block, comm=PETSc.COMM_SELF))

    def nodal(self, vector: Array) -> Array:
        """A view of a flat vector with one row a node."""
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
        """`Problem.at`, for flat vectors."""
        rate = None if rate is None else self.nodal(rate)
        values = self._problem.at(
            t, self.nodal(vector), rate, t_new=t_new, shift=shift, moving=moving
        )
        if self.constraints:
            self.constraints.set_multipliers(values, vector)
        return values

    def assemble_residual(self, at: FormValues, out: Array, increment: Array | None = None) -> None:
        """`increment` is the flat vector of `at.rate`, if that leads to the state being sought."""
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
        """Make `ksp` solve with the Jacobian, under the user's options at `prefix`."""
        self._sparse = ksp
        if self.constraints:
            self._sparse = self.constraints.ksp = self.owned(PETSc.KSP().create(PETSc.COMM_SELF))
            ksp.setOptionsPrefix("fem_curves_border_")
            ksp.setOperators(self.mat)
            ksp.setType("preonly")
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self.constraints)
        use_direct_solver(self._sparse, self._matrix)
        if prefix:
            self._sparse.setOptionsPrefix(prefix)
            with refusing():
                self._sparse.setFromOptions()

    def check_options(self, options: PetscOptions, prefix: str, at: FormValues) -> None:
        """Refuse the user's options unless PETSc uses them all. Some wait for a first matrix."""
        if not options:
            return
        self.assemble_jacobian(at)
        with refusing():
            self._sparse.setUp()
        refuse_unused(options, prefix)
