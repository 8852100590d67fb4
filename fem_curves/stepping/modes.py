"""The slow modes of the semidiscrete system, linearised about one state, by Arnoldi's method."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import chord_tangents, largest
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.problem import Problem
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import InitialState
from fem_curves.stepping.system import System

_VECTORS = 20
# Nodes can slide round a closed curve at no cost, and the mesh's error may let that mode grow.
_MERE_SLIDING = 0.05


class Modes(NamedTuple):
    """A mode goes like exp(rate × t), in the solver's units."""

    rates: Any
    #: How far each rate may be from that of a true mode.
    errors: Array

    @property
    def growth(self) -> float:
        """The largest rate at which a mode surely grows, or else 0."""
        sure = self.errors < 0.03 * self.rates.real
        return float(self.rates.real[sure].max(initial=0.0))


def modes_near(
    shift: float, problem: Problem, start: InitialState, rate: Array, multipliers: Array
) -> Modes:
    """The modes whose rates are nearest to `shift`, at a state that changes at this `rate`.

    With the system as M u' + J u = 0, they are the largest of (shift M + J)⁻¹ M.
    """
    nothing = Modes(np.zeros(0, complex), np.zeros(0))
    if problem.has_numpy_velocity:  # Its derivative is unknown.
        return nothing
    entries = problem.mesh.entries_of(["x", *problem.mesh.evolving])
    sizes = np.abs(start.unknowns[:, entries]).max(axis=0)
    sizes[(sizes == 0) | (np.arange(len(entries)) < problem.mesh.dimension)] = 1
    with ExitStack() as cleanup:
        system = System(problem, BDF.forms(problem), start, cleanup)
        ksp = system.owned(PETSc.KSP().create(PETSc.COMM_SELF))
        system.set_up_solver(ksp)
        right, left = system.vector(), system.vector()
        at = problem.at(start.t, start.unknowns, rate, shift=shift)
        at.multipliers[:] = multipliers
        system.assemble_residual(at, residual := np.zeros(right.getSize()))
        system.assemble_jacobian(at)

        push = max(1, 1e-3 * largest(rate[:, entries] / sizes))  # Or rounding would hide it.

        faster, first_rates = at._replace(rate=rate.copy()), rate[:, entries]

        def applied(x: Array) -> Array:
            faster.rate[:, entries] = first_rates + push * sizes * x.reshape(len(rate), -1)
            system.assemble_residual(faster, right.array)
            right.array[:] -= residual
            ksp.solve(right, left)
            return np.ravel(system.nodal(left.array_r)[:, entries] / sizes / push)

        # Smoothed once, so that the stiff modes do not use up the first vectors.
        vector = applied(np.random.default_rng(0).normal(size=len(rate) * len(entries)))
        count = min(_VECTORS, len(vector) // 2)
        basis, hessenberg = np.zeros((count + 1, len(vector))), np.zeros((count + 1, count))
        with np.errstate(all="ignore"):
            basis[0] = vector / np.linalg.norm(vector)
            for k in range(count):
                vector = applied(basis[k])
                for _ in range(2):
                    hessenberg[: k + 1, k] += (parts := basis[: k + 1] @ vector)
                    vector -= parts @ basis[: k + 1]
                hessenberg[k + 1, k] = np.linalg.norm(vector)
                basis[k + 1] = vector / hessenberg[k + 1, k]
    if not np.isfinite(hessenberg).all():
        return nothing
    values, vectors = np.linalg.eig(hessenberg[:-1])
    finite = np.abs(values) > 1e-10 * np.abs(values).max()  # The others are rounding.
    shapes = (vectors.T @ basis[:-1]).reshape(count, len(rate), -1)
    real = finite & (_share_of_shape(shapes, problem.mesh, start.unknowns) > _MERE_SLIDING)
    values, last = values[real], vectors[-1, real]
    return Modes(shift - 1 / values, np.abs(hessenberg[-1, -1] * last / values**2))


def _share_of_shape(shapes: Any, mesh: Mesh, unknowns: Array) -> Array:
    """How much of each mode, which has the norm 1, is not a motion along the curve."""
    sliding = (shapes[..., : mesh.dimension] * chord_tangents(mesh, mesh.x(unknowns))).sum(axis=-1)
    return np.asarray(np.sqrt(np.maximum(1 - (np.abs(sliding) ** 2).sum(axis=1), 0)))
