"""The forms for a flow's constraints, which hold integrals such as length or area fixed.

Each constraint has three forms: the value of the integral, its gradient with respect to the
unknowns, and the force that its Lagrange multiplier scales in the residual.
`stepping/system.py` uses them to solve for the multipliers.
"""

from typing import Any

import numpy as np
import ufl

from fem_curves.fem.assembler import Assembler, BlockPattern, FormValues
from fem_curves.fem.problem import Problem
from fem_curves.fem.user_terms import checked_constraints
from fem_curves.fem.weak_form import WeakForm
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.roughness import locally_averaged
from fem_curves.limits import MAX_CONSTRAINTS
from fem_curves.model.properties import RegionConstraint


def constraint_forms(problem: Problem) -> list[Assembler]:
    """Assemblers for all the constraints' values, then all gradients, and then all forces."""
    forms = list(problem.assemblers("constraints", _forms).values())
    if forms and not problem.mesh.closed:
        count = len(forms) // 3
        for k in problem.derived(_on_the_region):
            forms[k], forms[count + k] = (_Closed(forms[n], problem) for n in (k, count + k))
    return forms


def held_values(problem: Problem, first: Array) -> Array:
    """The values at which the constraints hold their integrals, given the `first` unknowns."""
    forms, at = constraint_forms(problem), problem.at(0.0, first)
    return np.array([form.scalar(at) for form in forms[: len(forms) // 3]])


def move_onto_constraints(problem: Problem, unknowns: Array, held: Array) -> None:
    """Move the inner nodes smoothly, in place, until the constraints have their `held` values."""
    forms, mesh, count = constraint_forms(problem), problem.mesh, len(held)
    for _ in range(4 if count else 0):  # This is Newton's method, along the averaged gradients.
        at, gradients = problem.at(0.0, unknowns), np.zeros((count, *unknowns.shape))
        for form, gradient in zip(forms[count:], gradients, strict=False):
            form.add_vector(at, gradient.ravel())
        moves = np.zeros_like(gradients)
        for move, gradient in zip(moves, gradients, strict=True):
            mesh.x(move)[:] = mesh.x(gradient)
            move[mesh.end_nodes] = 0
            move[:] = locally_averaged(mesh, move) / (np.linalg.norm(move) or 1)
        slopes, gaps = np.tensordot(gradients, moves, ([1, 2], [1, 2])), held.copy()
        gaps -= [form.scalar(at) for form in forms[:count]]
        unknowns += np.tensordot(np.linalg.lstsq(slopes, gaps, rcond=1e-10)[0], moves, 1)


def _forms(weak: WeakForm) -> dict[str, Any]:
    values = weak.constraint_values(weak.state)
    kinds = {
        "value": values,
        "gradient": [ufl.derivative(value, weak.space.unknowns) for value in values],
        "force": weak.constraint_forces(weak.state),
    }
    return {f"{kind} {k}": form for kind, forms in kinds.items() for k, form in enumerate(forms)}


def _on_the_region(weak: WeakForm) -> list[int]:
    """The numbers of the constraints that hold the content of the region."""
    constraints = checked_constraints(weak.flow, weak.state, MAX_CONSTRAINTS).values()
    return [k for k, each in enumerate(constraints) if isinstance(each, RegionConstraint)]


class _Closed:
    """The value or the gradient of an open curve's content, with the part that its walls add."""

    def __init__(self, form: Assembler, problem: Problem) -> None:
        self._form, self._mesh, self._units = form, problem.mesh, problem.units
        self._region = problem.boundary.region

    def scalar(self, at: FormValues) -> float:
        return self._form.scalar(at) + self._closure(self._ends(at))

    def add_vector(self, at: FormValues, out: Array) -> None:
        self._form.add_vector(at, out)
        ends, steps = self._ends(at), 1e-5 * np.eye(4).reshape(4, 2, 2)
        slopes = [(self._closure(ends + h) - self._closure(ends - h)) / 2e-5 for h in steps]
        out[np.add.outer(self._mesh.block * self._mesh.end_nodes, [0, 1]).ravel()] += slopes

    def pattern(self) -> BlockPattern:
        return self._form.pattern()

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        self._form.add_matrix(at, pattern, blocks)

    def _ends(self, at: FormValues) -> Array:
        return self._mesh.x(at.unknowns[self._mesh.end_nodes])

    def _closure(self, scaled_ends: Array) -> float:
        return self._region.closure(self._units.length * scaled_ends, self._units.origin)[0]
