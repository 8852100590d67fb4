"""Finds the slow eigenmodes of the semidiscrete system, linearised about one state.

The `Stability` monitor uses them to detect instabilities that error control cannot see yet.

The linearised system is M u' + J u = 0, with M = ∂F/∂u_t and J = ∂F/∂u. A mode that behaves like
exp(λt) is an eigenvector of (shift M + J)⁻¹ M with the eigenvalue 1 / (shift − λ). Arnoldi's method
finds the largest eigenvalues of that operator, and so the rates λ that are nearest to the shift.
"""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import chord_tangents, largest
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.problem import Problem
from fem_curves.fem.traits import is_discrete_in_time
from fem_curves.stepping.linearised_system import LinearisedSystem
from fem_curves.stepping.scheme import InitialState

_KRYLOV_VECTORS = 20
# Nodes can slide round a closed curve without changing its shape, and the discretisation error may
# let that mode grow. So a mode is ignored unless more than this fraction of it is not tangential.
_MIN_NON_TANGENTIAL = 0.05


class Modes(NamedTuple):
    """The approximate rates λ of modes that behave like exp(λt), in the solver's units."""

    #: An array of complex numbers.
    rates: Any
    #: An estimate of each rate's error, from the residual of Arnoldi's method.
    errors: Array

    @property
    def growth(self) -> float:
        """The largest growth rate whose estimated error is below 3%, or 0 if there is none."""
        sure = self.errors < 0.03 * self.rates.real
        return float(self.rates.real[sure].max(initial=0.0))


def modes_near(
    shift: float, problem: Problem, start: InitialState, rate: Array, multipliers: Array
) -> Modes:
    """Find the modes whose rates are nearest to `shift`.

    The system is linearised at the unknowns of `start`, with `rate` as their time derivative and
    with these Lagrange `multipliers`. The result is empty if the modes cannot be computed.
    """
    no_modes = Modes(np.zeros(0, complex), np.zeros(0))
    # The Jacobian lacks the derivative of a NumPy velocity, and a discrete scheme has none.
    if problem.has_numpy_velocity or problem.has(is_discrete_in_time):
        return no_modes
    with ExitStack() as cleanup:
        system = LinearisedSystem(problem, start, cleanup)
        entries, sizes = system.entries, system.scales(start.unknowns)
        at = problem.at(start.t, start.unknowns, rate, shift=shift)
        at.multipliers[:] = multipliers
        system.linearise(at)

        # The perturbation of u_t must not be lost to rounding when it is added to a large rate.
        amplitude = max(1, 1e-3 * largest(rate[:, entries] / sizes))
        perturbed, base_rates = rate.copy(), rate[:, entries]

        def apply_operator(x: Array) -> Array:
            """(shift M + J)⁻¹ M x, where each field in x is relative to its own size."""
            perturbed[:, entries] = base_rates + amplitude * sizes * x.reshape(len(rate), -1)
            return np.ravel(system.motion_in(system.response_to(perturbed)) / sizes / amplitude)

        # Apply the operator once to the random start, so that stiff modes waste no Krylov vectors.
        vector = apply_operator(np.random.default_rng(0).normal(size=len(rate) * len(entries)))
        count = min(_KRYLOV_VECTORS, len(vector) // 2)
        basis, hessenberg = np.zeros((count + 1, len(vector))), np.zeros((count + 1, count))
        with np.errstate(all="ignore"):
            basis[0] = vector / np.linalg.norm(vector)
            for k in range(count):
                vector = apply_operator(basis[k])
                for _ in range(2):  # Gram-Schmidt, repeated to remove its own rounding errors.
                    hessenberg[: k + 1, k] += (parts := basis[: k + 1] @ vector)
                    vector -= parts @ basis[: k + 1]
                hessenberg[k + 1, k] = np.linalg.norm(vector)
                basis[k + 1] = vector / hessenberg[k + 1, k]
    if not np.isfinite(hessenberg).all():
        return no_modes
    values, vectors = np.linalg.eig(hessenberg[:-1])
    finite = np.abs(values) > 1e-10 * np.abs(values).max()  # Smaller ones are rounding errors.
    shapes = (vectors.T @ basis[:-1]).reshape(count, len(rate), -1)
    kept = finite & (
        _non_tangential_part(shapes, problem.mesh, start.unknowns) > _MIN_NON_TANGENTIAL
    )
    values, last = values[kept], vectors[-1, kept]
    return Modes(shift - 1 / values, np.abs(hessenberg[-1, -1] * last / values**2))


def _non_tangential_part(shapes: Any, mesh: Mesh, unknowns: Array) -> Array:
    """For each mode in `shapes`, of norm 1, the norm of what is not a motion along the curve."""
    sliding = (shapes[..., : mesh.dimension] * chord_tangents(mesh, mesh.x(unknowns))).sum(axis=-1)
    return np.asarray(np.sqrt(np.maximum(1 - (np.abs(sliding) ** 2).sum(axis=1), 0)))
