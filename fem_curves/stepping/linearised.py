"""Linearises a flow about one state, for its eigenmodes and for its slow motion near a rest.

The semidiscrete system F(u, u_t) = 0 becomes M u' + J u = −F, with M = ∂F/∂u_t and J = ∂F/∂u.
`LinearisedSystem` solves with the matrix σ M + J, where the shift σ is 1 / dt in a backward Euler
step. A mode that behaves like exp(λt) is an eigenvector of the resolvent (σ M + J)⁻¹ M, with the
eigenvalue 1 / (σ − λ). So the largest eigenvalues belong to the rates λ nearest to the shift.

The system has three uses:

- `Linearisation` and `rightmost_eigenvalues` give `fc.spectrum` its converged modes.
- `modes_near` estimates modes cheaply during a run, so that the `Stability` monitor can detect an
  instability that error control cannot see yet.
- `SlowMotion` predicts how far a curve has still to move, for the test for rest.

A "flat vector" holds all unknowns, node after node. M acts only on x and on the evolving fields,
and a "motion" holds just those entries, in a row for each node. A "perturbation" is a flattened
motion in which each field is relative to its own size. All are in the solver's units.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from fem_curves.errors import InputError
from fem_curves.fem.assembler import FormValues
from fem_curves.fem.constraints import held_values
from fem_curves.fem.problem import Problem
from fem_curves.fem.units import SHIFT, SPEED
from fem_curves.fem.weak_form import WeakForm, is_discrete_in_time
from fem_curves.geometry.measures import cell_lengths, chord_tangents, largest, nodal_slopes, norms
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.sizing import subdivided
from fem_curves.model.geometry import Geometry, Parameters, as_dict, with_context
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import InitialState
from fem_curves.stepping.system import System

type Operator = Callable[[Array], Array]


class LinearisedSystem(System):
    """A `System` of the semidiscrete forms about the state `start`, with its own direct solver.

    Attributes:
        state: The flat vector about which the system is linearised, with any Lagrange
            `multipliers`. Change it with `move_by`.
        entries: The columns of a node's unknowns that make up a motion.
        scales: The size of each of those columns: 1 for x, and a field's largest magnitude.
    """

    def __init__(
        self,
        problem: Problem,
        start: InitialState,
        cleanup: ExitStack,
        multipliers: Array | None = None,
    ) -> None:
        super().__init__(problem, BDF.forms(problem), start, cleanup)
        self.entries = problem.mesh.entries_of(["x", *problem.mesh.evolving])
        self._ksp = self.owned(PETSc.KSP().create(PETSc.COMM_SELF))
        self.set_up_solver(self._ksp)
        self._right, self._left = self.vector(), self.vector()
        self.state = np.zeros(self.size)
        self.nodal(self.state)[:] = start.unknowns
        if self.constraints and multipliers is not None:
            self.constraints.store_multipliers(multipliers, self.state)
        self._measure_state()

    def move_by(self, step: Array) -> None:
        """Add the flat vector `step` to the state."""
        self.state = self.state + step
        self._measure_state()

    def _measure_state(self) -> None:
        """Find the `scales`, and the motion of nodes that slide along the curve at unit speed."""
        mesh, state = self._problem.mesh, self.motion_in(self.state)
        self.scales = np.abs(state).max(axis=0)
        self.scales[(self.scales == 0) | (np.arange(len(self.scales)) < mesh.dimension)] = 1
        self._sliding = nodal_slopes(mesh, state[:, : mesh.dimension], state)
        self._sliding /= norms(self._sliding[:, : mesh.dimension])[:, None]
        self._sliding[mesh.held_nodes] = 0  # A move of an end changes the curve.

    def motion_in(self, vector: Array) -> Array:
        """The entries of the flat `vector` for x and the evolving fields, by node."""
        return self.nodal(vector)[:, self.entries]

    def sliding_speed(self, motion: Array) -> Array:
        """The tangential component at each node of `motion`, which may be a stack of motions."""
        d = self._problem.mesh.dimension
        return np.asarray(np.sum(motion[..., :d] * self._sliding[:, :d], axis=-1))

    def without_sliding(self, motion: Array) -> Array:
        """What is left of `motion` for an observer who does not slide with the nodes.

        The scheme also moves the nodes along the curve, which changes neither shape nor fields.
        """
        return np.asarray(motion - self.sliding_speed(motion)[..., None] * self._sliding)

    def linearise(self, at: FormValues) -> None:
        """Assemble F and σ M + J at `at`, which holds the shift σ, for the methods below."""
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


# --------------------------------------------------------------------------------------------------
# Converged modes, for `fc.spectrum`.

_NEWTON_ITERATIONS = 20
# This many more modes are sought than are wanted, so that a cluster is not split.
_SPARE_MODES = 4
# The number of Krylov vectors for a rough estimate of the fastest growth.
_ROUGH_VECTORS = 12
_MAX_RESTARTS = 300
# Eigenvalues of the resolvent below this fraction of the largest are rounding errors.
_NEGLIGIBLE = 1e-10


class SplitVelocityForm(WeakForm):
    """The weak form with a given tangential speed split off from the rate of the unknowns.

    That speed is the first entry of `space.given`, in the solver's units.
    """

    def semidiscrete_state(self) -> Geometry:
        new = super().semidiscrete_state()
        speed = self.constant[SPEED] * self.space.given[0]
        rates = {
            name: rate + speed * new.d_ds(getattr(new.fields, name))
            for name, rate in as_dict(new.context.field_rates or Parameters({})).items()
        }
        velocity = new.x_t + speed * new.tangent
        return with_context(new, velocity=velocity, field_rates=Parameters(rates, "fields"))


class Linearisation:
    """The resolvent of a `problem` whose weak form is `SplitVelocityForm`, in the solver's units.

    The sliding of the nodes is removed twice. The equations are written for an observer who does
    not slide with the nodes, and every perturbation is reduced to its normal part.

    Attributes:
        fastest: The rate at which the flow smooths the shortest cell, which no growth exceeds.
        motion: The state's own rate of change without the sliding, as a perturbation.
        scales: What a node's entries in a perturbation are relative to.
    """

    _at: FormValues

    def __init__(self, problem: Problem, unknowns: Array, cleanup: ExitStack) -> None:
        mesh, start = problem.mesh, InitialState(0.0, unknowns, held_values(problem, unknowns))
        self._system = system = LinearisedSystem(problem, start, cleanup)
        if system.constraints and system.constraints.are_nearly_dependent():
            raise InputError(
                "The constraints are dependent on this curve, as length and area are on a circle, "
                "so the flow has no linearisation there."
            )
        lengths = cell_lengths(mesh, mesh.x(unknowns))
        self.fastest = 1 / problem.units.duration(lengths.min() / (4 * mesh.degree))
        self._take_short_step(min(problem.units.duration(lengths.max() / 2), 1e-6))

        self.scales, entries = system.scales, system.entries
        given, rate = np.zeros_like(unknowns), self._at.rate[:, entries]
        given[:, 0] = system.sliding_speed(rate)
        self._at = self._at._replace(given=given)
        self._at.rate[:, entries] = system.without_sliding(rate)
        self.motion = np.ravel(self._at.rate[:, entries] / self.scales)

        self._perturbation, self._times_mass = system.vector(), system.vector()
        self._assemble(self.fastest)
        self._mass = system.owned(system.mat.copy())
        self._assemble(0.0)
        self._mass.axpy(-1.0, system.mat)
        self._mass.scale(1 / self.fastest)

    def resolvent(self, shift: float) -> Operator:
        """The resolvent for σ = `shift`. It is valid until this method is called again."""
        self._assemble(shift)
        system = self._system

        def apply(perturbation: Array) -> Array:
            rows = system.nodal(self._perturbation.array)
            rows[:, system.entries] = self.scales * perturbation.reshape(len(rows), -1)
            self._mass.mult(self._perturbation, self._times_mass)
            response = system.motion_in(system.solve(self._times_mass.array_r))
            return np.ravel(system.without_sliding(response) / self.scales)

        return apply

    def _assemble(self, shift: float) -> None:
        self._at.constants[SHIFT] = shift
        self._system.assemble_jacobian(self._at)

    def _take_short_step(self, dt: float) -> None:
        """Find the rates and the multipliers that belong to the state, by a backward Euler step."""
        system, step = self._system, np.zeros(self._system.size)
        for iteration in range(_NEWTON_ITERATIONS):
            self._at = system.at(0.0, system.state + step, step / dt, shift=1 / dt)
            system.linearise(self._at)
            update = system.newton_step()
            if iteration and system.largest_in_x(update) < 1e-12:
                system.move_by(step)
                return
            step += update
        raise InputError(
            "The flow cannot take even a short step from this curve. If the curve is rough, "
            "evolve it for a while first."
        )


def rightmost_eigenvalues(
    resolvent: Callable[[float], Operator], size: int, count: int, fastest: float
) -> tuple[Any, Any]:
    """`count` eigenvalues λ by falling real part, and their eigenvectors as rows.

    The shift σ falls from `fastest` until it nears the largest growth rate, or else 1. No growing
    mode can then lie beyond it, and the eigenvalues that are nearest to it are returned.

    Args:
        resolvent: For a shift σ, the operator with the eigenvalues 1 / (σ − λ).
        size: The length of a vector.
        count: The number of eigenvalues.
        fastest: An upper bound for their real parts.

    Raises:
        InputError: If that many eigenvalues cannot be found.
    """
    shift = max(fastest, 1.0)
    operator = resolvent(shift)
    while shift > 1:
        values, _ = _largest_eigenpairs(operator, size, 1, _ROUGH_VECTORS, tolerance=0.02)
        if (shift <= 8 * (shift - 1 / values).real).any():
            break
        shift = max(shift / 4, 1.0)
        operator = resolvent(shift)
    # Symmetric curves have multiple eigenvalues. One Krylov sequence finds the further copies only
    # as they grow out of rounding errors, so it must converge to the precision of the machine.
    # See `test_every_copy_of_a_multiple_rate_is_found`.
    sought = count + _SPARE_MODES
    values, vectors = _largest_eigenpairs(operator, size, sought, 2 * sought + 20, tolerance=0)
    if len(values) < count:
        raise InputError(f"{count} modes cannot be resolved. Ask for fewer, or use more nodes.")
    rates = shift - 1 / values[:count]
    order = np.argsort(-rates.real, kind="stable")
    return rates[order], vectors[order]


def _largest_eigenpairs(
    operator: Operator, size: int, count: int, krylov_vectors: int, tolerance: float
) -> tuple[Any, Any]:
    """Up to `count` eigenvalues by falling magnitude, and their eigenvectors as rows."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    start = operator(np.random.default_rng(0).normal(size=size))
    if not np.isfinite(start).all():
        raise InputError("The linearised equations are singular, or not finite.")
    # Without the sliding, the operator's range may have half the `size`. ARPACK must not use it up.
    if size <= 2 * krylov_vectors:
        values, vectors = np.linalg.eig(np.column_stack([operator(e) for e in np.eye(size)]))
    else:
        matrix = LinearOperator((size, size), operator, dtype=float)
        try:
            values, vectors = eigs(
                matrix, count, v0=start, ncv=krylov_vectors, maxiter=_MAX_RESTARTS, tol=tolerance
            )
        except ArpackError:
            return np.zeros(0), np.zeros((0, size))
    kept = np.argsort(-np.abs(values), kind="stable")[:count]
    kept = kept[np.abs(values[kept]) > _NEGLIGIBLE * np.abs(values).max()]
    return values[kept], vectors.T[kept]


# --------------------------------------------------------------------------------------------------
# Estimates of modes during a run.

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

    This is one pass of Arnoldi's method, at a fixed cost. SciPy's `eigs` would iterate until the
    modes converge, gives no estimates of errors, and takes longer to import than a short run takes.
    """
    no_modes = Modes(np.zeros(0, complex), np.zeros(0))
    # The Jacobian lacks the derivative of a NumPy velocity, and a discrete scheme has none.
    if problem.has_numpy_velocity or problem.has(is_discrete_in_time):
        return no_modes
    with ExitStack() as cleanup:
        system = LinearisedSystem(problem, start, cleanup)
        entries, sizes = system.entries, system.scales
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
    # Unlike `without_sliding`, this counts a motion of an end along its own edge as sliding too.
    # Just after a change of topology, such a mode can have a huge rate that means nothing.
    mesh, shapes = problem.mesh, (vectors.T @ basis[:-1]).reshape(count, len(rate), -1)
    sliding = (shapes[..., : mesh.dimension] * chord_tangents(mesh, mesh.x(start.unknowns))).sum(-1)
    non_tangential = np.sqrt(np.maximum(1 - (np.abs(sliding) ** 2).sum(axis=1), 0))
    kept = np.abs(values) > _NEGLIGIBLE * np.abs(values).max()
    kept &= non_tangential > _MIN_NON_TANGENTIAL
    values, last = values[kept], vectors[-1, kept]
    return Modes(shift - 1 / values, np.abs(hessenberg[-1, -1] * last / values**2))


# --------------------------------------------------------------------------------------------------
# The slow motion near a rest.


class SlowMotion:
    """Predicts the motion of a curve that is nearly at rest, by long steps from one state.

    One linearly implicit step of length H moves the curve by d = −(M / H + J)⁻¹ F. A mode that
    decays much faster than 1 / H adds its distance from rest to d, and a slower one adds H times
    its speed. So d is the motion that is left within the horizon H. Its sliding part is removed.

    The discretisation error also moves a curve, slowly and for ever. That motion is at least four
    times slower once each cell is halved, while a true motion stays the same.
    """

    def __init__(
        self, problem: Problem, start: InitialState, multipliers: Array, cleanup: ExitStack
    ) -> None:
        if problem.has(is_discrete_in_time):
            raise InputError("A scheme that reads its time step has no semidiscrete form.")
        self._problem, self._start, self._cleanup = problem, start, cleanup
        self._multipliers = multipliers
        self._system = LinearisedSystem(problem, start, cleanup, multipliers)
        self._solved_for = 0.0, 0.0

    def settled(self, lengths: Array, halved: bool) -> "SlowMotion":
        """The same after steps of these `lengths`, on this mesh or on one with `halved` cells."""
        mesh, start = self._problem.mesh, self._start
        if halved:
            start = start._replace(
                unknowns=subdivided(mesh, np.full(mesh.cells, 2), start.unknowns)
            )
            mesh = mesh.halved()[0]
        other = SlowMotion(self._problem.on(mesh), start, self._multipliers, self._cleanup)
        for length in lengths:
            other._system.move_by(other._step(length, start.t))
        return other

    def within(self, horizon: float, t: float) -> Array:
        """The motion that is left within `horizon`, under the law as it is at the time `t`."""
        if (horizon, t) != self._solved_for:
            self._last, self._solved_for = self._step(horizon, t), (horizon, t)
        return self._system.without_sliding(self._system.motion_in(self._last))

    def once_more(self) -> Array:
        """The motion in a second step like that of `within`. Only slow modes are left in it."""
        horizon, _ = self._solved_for
        size = self._system.largest_in_x(self._last) or 1.0
        response = self._system.response_to(self._system.nodal(self._last / size))
        return self._system.without_sliding(self._system.motion_in(response * size / horizon))

    def _step(self, horizon: float, t: float) -> Array:
        self._system.linearise(self._system.at(t, self._system.state, shift=1 / horizon))
        return self._system.newton_step()
