"""Linearises a flow about one state, for its eigenmodes and for its slow motion near a rest."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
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
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import subdivided
from fem_curves.model.geometry import Geometry, Parameters, as_dict, with_context
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import InitialState
from fem_curves.stepping.system import System

# --------------------------------------------------------------------------------------------------
# Solves with the semidiscrete system F(u, u_t) = 0, linearised about one state.
#
# The linearised system is M u' + J u = −F, with M = ∂F/∂u_t and J = ∂F/∂u. The search for growing
# modes, the spectrum and the test for rest all solve with the matrix σ M + J. The shift σ is one of
# the `FormValues`, and is 1 / dt in a backward Euler step.
#
# A "flat vector" holds all unknowns, node after node. M acts only on x and on the evolving fields,
# and a "motion" holds just those entries, in a row for each node.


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


# --------------------------------------------------------------------------------------------------
# Linearises a flow about one state, in the variables that describe the shape of the curve.
#
# The linearised system is M u' + J u = 0, with M = ∂F/∂u_t and J = ∂F/∂u. A mode that behaves like
# exp(λt) is an eigenvector of the resolvent (σ M + J)⁻¹ M, with the eigenvalue 1 / (σ − λ).
#
# The scheme also moves the nodes along the curve, which says nothing about the curve itself. That
# motion is removed twice. The equations are written for an observer who does not slide with the
# nodes, and every perturbation is reduced to its normal part.

_NEWTON_ITERATIONS = 20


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

    A perturbation is a flat array. For each node it has the displacement, and then the change of
    each evolving field relative to that field's size.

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
        self._take_short_step(unknowns, min(problem.units.duration(lengths.max() / 2), 1e-6))

        entries = system.entries
        self.scales = system.scales(self._at.unknowns)
        self._sliding = TangentialMotion(mesh, self._at.unknowns[:, entries])
        given, rate = np.zeros_like(unknowns), self._at.rate[:, entries]
        given[:, 0] = self._sliding.speed_in(rate)
        self._at = self._at._replace(given=given)
        self._at.rate[:, entries] = self._sliding.removed_from(rate)
        self.motion = np.ravel(self._at.rate[:, entries] / self.scales)

        self._perturbation, self._times_mass = system.vector(), system.vector()
        self._assemble(self.fastest)
        self._mass = system.owned(system.mat.copy())
        self._assemble(0.0)
        self._mass.axpy(-1.0, system.mat)
        self._mass.scale(1 / self.fastest)

    def resolvent(self, shift: float) -> Callable[[Array], Array]:
        """The resolvent for σ = `shift`. It is valid until this method is called again."""
        self._assemble(shift)
        system = self._system

        def apply(perturbation: Array) -> Array:
            rows = system.nodal(self._perturbation.array)
            rows[:, system.entries] = self.scales * perturbation.reshape(len(rows), -1)
            self._mass.mult(self._perturbation, self._times_mass)
            response = system.motion_in(system.solve(self._times_mass.array_r))
            return np.ravel(self._sliding.removed_from(response) / self.scales)

        return apply

    def _assemble(self, shift: float) -> None:
        self._at.constants[SHIFT] = shift
        self._system.assemble_jacobian(self._at)

    def _take_short_step(self, unknowns: Array, dt: float) -> None:
        """Find the rates and the multipliers that belong to the state, by a backward Euler step."""
        system, first = self._system, np.zeros(self._system.size)
        system.nodal(first)[:] = unknowns
        step = np.zeros_like(first)
        for iteration in range(_NEWTON_ITERATIONS):
            self._at = system.at(0.0, first + step, step / dt, shift=1 / dt)
            system.linearise(self._at)
            step += (update := system.newton_step())
            if iteration and system.largest_in_x(update) < 1e-12:
                return
        raise InputError(
            "The flow cannot take even a short step from this curve. If the curve is rough, "
            "evolve it for a while first."
        )


# --------------------------------------------------------------------------------------------------
# Finds the slow eigenmodes of the semidiscrete system, linearised about one state.
#
# The `Stability` monitor uses them to detect instabilities that error control cannot see yet.
#
# The linearised system is M u' + J u = 0, with M = ∂F/∂u_t and J = ∂F/∂u. A mode that behaves like
# exp(λt) is an eigenvector of (shift M + J)⁻¹ M with the eigenvalue 1 / (shift − λ). Arnoldi's
# method finds the largest eigenvalues of that operator, and so the rates λ that are nearest to the
# shift.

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


# --------------------------------------------------------------------------------------------------
# Predicts the motion of a curve that is nearly at rest, and tells it from the mesh's own error.
#
# For the system M u' + J u = −F, one linearly implicit step of length H moves the curve by d = −(M
# / H + J)⁻¹ F. A mode that decays much faster than 1 / H adds its distance from rest to d, and a
# slower one adds H times its speed. So d is the motion that is left within the horizon H.
#
# The discretisation error also moves a curve, slowly and for ever. That motion is at least four
# times slower once each cell is halved, while a true motion stays the same.


class SlowMotion:
    """Long, linearly implicit steps from one state. Lengths of time are in the solver's units.

    A motion has a row for each node, with the displacement and then the changes of the evolving
    fields. The part of it that only slides the nodes along the curve is removed.
    """

    def __init__(
        self, problem: Problem, start: InitialState, multipliers: Array, cleanup: ExitStack
    ) -> None:
        if problem.has(is_discrete_in_time):
            raise InputError("A scheme that reads its time step has no semidiscrete form.")
        self._problem, self._start, self._cleanup = problem, start, cleanup
        self._multipliers = multipliers
        self._system = system = LinearisedSystem(problem, start, cleanup)
        self._state, self._solved_for = np.zeros(system.size), (0.0, 0.0)
        system.nodal(self._state)[:] = start.unknowns
        if system.constraints:
            system.constraints.store_multipliers(multipliers, self._state)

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
            other._state += other._step(length, start.t)
        return other

    def within(self, horizon: float, t: float) -> Array:
        """The motion that is left within `horizon`, under the law as it is at the time `t`."""
        if (horizon, t) != self._solved_for:
            self._last, self._solved_for = self._step(horizon, t), (horizon, t)
        return self._without_sliding(self._last)

    def once_more(self) -> Array:
        """The motion in a second step like that of `within`. Only slow modes are left in it."""
        horizon, _ = self._solved_for
        size = self._system.largest_in_x(self._last) or 1.0
        response = self._system.response_to(self._system.nodal(self._last / size))
        return self._without_sliding(response * size / horizon)

    def _step(self, horizon: float, t: float) -> Array:
        self._system.linearise(self._system.at(t, self._state, shift=1 / horizon))
        return self._system.newton_step()

    @cached_property
    def _sliding(self) -> TangentialMotion:
        return TangentialMotion(self._problem.mesh, self._system.motion_in(self._state))

    def _without_sliding(self, vector: Array) -> Array:
        return self._sliding.removed_from(self._system.motion_in(vector))


# --------------------------------------------------------------------------------------------------
# Finds the rightmost eigenvalues of a stiff operator, of which only the resolvent is known.
#
# A block Krylov method is used, because symmetric curves have multiple eigenvalues, of which a
# single Krylov sequence finds only one copy.

type Operator = Callable[[Array], Array]

# The block has this many more vectors than are wanted, so that a cluster is not split.
_SPARE_VECTORS = 4
_BLOCKS_BETWEEN_RESTARTS, _RESTARTS = 10, 40
_TOLERANCE = 1e-6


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
    width, shift = count + _SPARE_VECTORS, max(fastest, 1.0)
    block = np.random.default_rng(0).normal(size=(width, size))
    while True:
        operator = resolvent(shift)
        values, vectors, _ = _ritz_pairs(operator, [operator(v) for v in block], width, blocks=3)
        block, growth = _real_span(values, vectors), (shift - 1 / values).real.max()
        if shift <= max(8 * growth, 1.0):
            break
        shift = max(shift / 4, 1.0)
    for _ in range(_RESTARTS):
        values, vectors, errors = _ritz_pairs(operator, block, width, _BLOCKS_BETWEEN_RESTARTS)
        if len(values) >= count and errors[:count].max() < _TOLERANCE:
            rates = shift - 1 / values[:count]
            order = np.argsort(-rates.real, kind="stable")
            return rates[order], vectors[order]
        block = _real_span(values, vectors)
    raise InputError(f"{count} modes cannot be resolved. Ask for fewer, or use more nodes.")


def _ritz_pairs(operator: Operator, block: Any, width: int, blocks: int) -> tuple[Any, Any, Array]:
    """The `width` largest Ritz values from some `blocks`, their vectors, and relative residuals."""
    basis, images = np.zeros((2, len(block) * blocks, len(block[0])))
    waiting, found = list(block), 0
    while waiting and found < len(basis):
        vector = waiting.pop(0)
        if not np.isfinite(norm := np.linalg.norm(vector)):
            raise InputError("The linearised equations are singular, or not finite.")
        for _ in range(2):  # Gram-Schmidt, repeated to remove its own rounding errors.
            vector = vector - (basis[:found] @ vector) @ basis[:found]
        # What is left of a converged vector is mostly rounding error.
        if np.linalg.norm(vector) > 1e-9 * norm:
            basis[found] = vector / np.linalg.norm(vector)
            images[found] = operator(basis[found])
            waiting.append(images[found])
            found += 1
    values, weights = np.linalg.eig(basis[:found] @ images[:found].T)
    largest = np.argsort(-np.abs(values), kind="stable")[:width]
    largest = largest[np.abs(values[largest]) > 1e-10 * np.abs(values).max()]
    values, weights = values[largest], weights[:, largest].T
    vectors = weights @ basis[:found]
    residuals = weights @ images[:found] - values[:, None] * vectors
    return values, vectors, np.linalg.norm(residuals, axis=1) / np.abs(values)


def _real_span(values: Any, vectors: Any) -> Array:
    """Real vectors with the span of these eigenvectors, if complex ones come in conjugate pairs."""
    return np.asarray(np.where(values.imag[:, None] < 0, vectors.imag, vectors.real))
