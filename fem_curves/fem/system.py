"""A residual and its Jacobian as PETSc sees them, multipliers included."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.fem.assembly import Assembler
from fem_curves.fem.constraints import Constraints
from fem_curves.fem.linear import BlockMatrix, configure, use_direct_solver
from fem_curves.fem.problem import Problem


class System:
    """Assembles at a flat vector: the nodes' unknowns and then any multipliers.

    Its PETSc objects are destroyed when `cleanup` closes.
    """

    def __init__(
        self, problem: Problem, forms: list[Assembler], first: Array, cleanup: ExitStack
    ) -> None:
        self._problem, self._cleanup = problem, cleanup
        self._residual, matrix_form = forms
        constrained = bool(problem.constraint_values(problem.state))
        self.constraints = Constraints(problem, first) if constrained else None
        self._matrix = BlockMatrix(matrix_form, problem.space.block, padding=int(constrained))
        self.mat = self.owned(self._matrix.mat)
        self._x_entries = np.hsplit(np.arange(first.size).reshape(first.shape), 2)[0].ravel()

    def owned(self, petsc_object: Any) -> Any:
        self._cleanup.callback(petsc_object.destroy)
        return petsc_object

    def vector(self) -> Any:
        """A new PETSc vector of zeros."""
        vector = self.owned(self.mat.createVecRight())
        vector.zeroEntries()
        return vector

    def nodal(self, vector: Array) -> Array:
        """A (nodes, 2d) view of a flat vector."""
        unknowns = self._problem.unknowns
        return vector[: unknowns.size].reshape(unknowns.shape)

    def largest_in_x(self, vector: Array) -> float:
        """The maximum norm of the x part of a flat vector."""
        return float(np.abs(vector.take(self._x_entries)).max())

    def load(self, vector: Array) -> None:
        """Make `vector` the state at which the forms are assembled."""
        np.copyto(self._problem.unknowns, self.nodal(vector))
        if self.constraints:
            self.constraints.load(vector)

    def assemble_residual(self, out: Array) -> None:
        out.fill(0.0)
        self._residual.add_vector(out)
        if self.constraints:
            self.constraints.add_residual(out)

    def assemble_jacobian(self) -> None:
        self._matrix.assemble()
        if self.constraints:
            self.constraints.assemble_border()

    def set_up_solver(self, ksp: Any, prefix: str) -> None:
        """Make `ksp` solve with the Jacobian, under the user's options at `prefix`."""
        sparse = ksp
        if self.constraints:
            sparse = self.constraints.ksp = self.owned(PETSc.KSP().create(PETSc.COMM_SELF))
            ksp.setOptionsPrefix(prefix + "border_")
            ksp.setOperators(self.mat)
            ksp.setType("preonly")
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self.constraints)
        use_direct_solver(sparse, self._matrix)
        configure(sparse, prefix)
