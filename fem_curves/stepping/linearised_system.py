"""Solves with the semidiscrete system F(u, u_t) = 0, linearised about one state.

The linearised system is M u' + J u = −F, with M = ∂F/∂u_t and J = ∂F/∂u. The search for growing
modes, the spectrum and the test for rest all solve with the matrix σ M + J. The shift σ is one of
the `FormValues`, and is 1 / dt in a backward Euler step.

A "flat vector" holds all unknowns, node after node. M acts only on x and on the evolving fields,
and a "motion" holds just those entries, in a row for each node.
"""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from fem_curves.assembly.assembler import FormValues
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import nodal_slopes, norms
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.problem import Problem
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import InitialState
from fem_curves.stepping.system import System


class LinearisedSystem(System):
    """A `System` of the semidiscrete forms, with a direct solver of its own.

    Attributes:
        entries: The columns of a node's unknowns that make up a motion.
    """

    def __init__(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> None:
        super().__init__(problem, BDF.forms(problem), start, cleanup)
        self.entries = problem.mesh.entries_of(["x", *problem.mesh.evolving])
        self._ksp = self.owned(PETSc.KSP().create(PETSc.COMM_SELF))
        self.set_up_solver(self._ksp)
        self._right, self._left = self.vector(), self.vector()

    def motion_in(self, vector: Array) -> Array:
        """The entries of the flat `vector` for x and the evolving fields, by node."""
        return self.nodal(vector)[:, self.entries]

    def scales(self, unknowns: Array) -> Array:
        """The scale of each column of a motion: 1 for x, and a field's largest magnitude."""
        sizes = np.abs(unknowns[:, self.entries]).max(axis=0)
        sizes[(sizes == 0) | (np.arange(len(sizes)) < self._problem.mesh.dimension)] = 1
        return np.asarray(sizes)

    def linearise(self, at: FormValues) -> None:
        """Assemble F and σ M + J at `at`, for the methods below."""
        self._at, self._base_residual = at, np.zeros(self.size)
        self.assemble_residual(at, self._base_residual)
        self.assemble_jacobian(at)

    def solve(self, right: Array) -> Array:
        """The flat vector (σ M + J)⁻¹ `right`, with the matrix that was assembled last."""
        self._right.array[:] = right
        self._ksp.solve(self._right, self._left)
        return np.array(self._left.array_r)

    def newton_step(self) -> Array:
        """The flat vector −(σ M + J)⁻¹ F."""
        return -self.solve(self._base_residual)

    def response_to(self, rate: Array) -> Array:
        """The flat vector (σ M + J)⁻¹ M r, where r is `rate` minus the state's own rate."""
        self.assemble_residual(self._at._replace(rate=rate), residual := np.zeros(self.size))
        return self.solve(residual - self._base_residual)


class TangentialMotion:
    """The motion of nodes that slide along the curve, which changes neither shape nor fields.

    Args:
        mesh: The curve's mesh. The ends of an open curve cannot slide.
        state: x and the evolving fields, in a row for each node.
    """

    def __init__(self, mesh: Mesh, state: Array) -> None:
        self._dimension = d = mesh.dimension
        self._at_unit_speed = nodal_slopes(mesh, state[:, :d], state)
        self._at_unit_speed /= norms(self._at_unit_speed[:, :d])[:, None]
        self._at_unit_speed[mesh.held_nodes] = 0

    def speed_in(self, motion: Array) -> Array:
        """The tangential component of `motion` at each node."""
        d = self._dimension
        return np.asarray(np.sum(motion[:, :d] * self._at_unit_speed[:, :d], axis=1))

    def removed_from(self, motion: Array) -> Array:
        """What is left of `motion` for an observer who does not slide with the nodes."""
        return np.asarray(motion - self.speed_in(motion)[:, None] * self._at_unit_speed)
