"""Baseline 1: the paper's scheme as a DOLFINx tutorial would write it."""

from fem_curves.assembly.space import Space  # isort: skip

import numpy as np
import ufl
from dolfinx.fem import Constant, Function
from dolfinx.fem.petsc import LinearProblem
from ufl import dot, dx, outer

from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh


class Tutorial:
    """Curve diffusion or, given `lam`, elastic flow. Only the periodic mesh is borrowed."""

    def __init__(self, x: Array, y: Array, dt: float, solver: str, lam: float | None) -> None:
        self._space = space = Space(Mesh.of(x))
        self._first = np.hstack((x, y))
        self._old = Function(space.V)
        (x_old, b), step = ufl.split(self._old), Constant(space.domain, dt)
        (x_new, y_new), (chi, eta) = ufl.TrialFunctions(space.V), ufl.TestFunctions(space.V)
        a, c = x_old.dx(0), b.dx(0)
        F2 = 2 * (outer(c, a) - outer(a, c)) + 2 * dot(a, b) * (outer(a, b) - outer(b, a))
        force = (2 * dot(y_new.dx(0), a) + dot(a, a) * dot(b, y_new)) * b + F2 * y_new
        left = dot(a, a) * (dot(x_new, chi) / step + dot(y_new, eta)) - dot(force, chi)
        left += dot(x_new.dx(0), eta.dx(0)) - dot(y_new.dx(0), chi.dx(0))
        right = dot(a, a) * dot(x_old, chi) / step
        if lam is not None:
            right += (lam * dot(a, a) - (dot(a, a) * dot(b, b) - dot(a, b) ** 2) / 2) * dot(b, chi)
        self._problem = LinearProblem(
            left * dx,
            right * dx,
            petsc_options_prefix="tutorial_",
            petsc_options={
                "ksp_type": "preonly",
                "pc_type": "lu",
                "pc_factor_mat_solver_type": solver,
            },
        )

    def run(self, steps: int) -> Array:
        self._old.x.array[self._space.dofs] = self._first
        for _ in range(steps):
            self._old.x.array[:] = self._problem.solve().x.array
        return self._old.x.array[self._space.mesh.x(self._space.dofs)]
