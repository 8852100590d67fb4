"""Linearises a flow about one state, in the variables that describe the shape of the curve.

The linearised system is M u' + J u = 0, with M = ∂F/∂u_t and J = ∂F/∂u. A mode that behaves like
exp(λt) is an eigenvector of the resolvent (σ M + J)⁻¹ M, with the eigenvalue 1 / (σ − λ).

The scheme also moves the nodes along the curve, which says nothing about the curve itself. That
motion is removed twice. The equations are written for an observer who does not slide with the
nodes, and every perturbation is reduced to its normal part.
"""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from fem_curves.assembly.assembler import FormValues
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths
from fem_curves.errors import InputError
from fem_curves.fem.constants import SHIFT, SPEED
from fem_curves.fem.constraints import held_values
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.geometry import Geometry, Parameters, as_dict, with_context
from fem_curves.stepping.linearised_system import LinearisedSystem, TangentialMotion
from fem_curves.stepping.scheme import InitialState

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
