"""A flow's constraints as forms: their values, their gradients and the forces that keep them."""

from typing import Any

import numpy as np
import ufl

from fem_curves.assembly.assembler import Assembler
from fem_curves.curves.elements import Array
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm


def constraint_forms(problem: Problem) -> list[Assembler]:
    """All the values, then all the gradients, and then all the forces."""
    return list(problem.assemblers("constraints", _forms).values())


def held_values(problem: Problem, first: Array) -> Array:
    """The flow's constrained integrals, in a run whose unknowns at time 0 are `first`."""
    forms, at = constraint_forms(problem), problem.at(0.0, first)
    return np.array([form.scalar(at) for form in forms[: len(forms) // 3]])


def _forms(weak: WeakForm) -> dict[str, Any]:
    values = weak.constraint_values(weak.state)
    kinds = {
        "value": values,
        "gradient": [ufl.derivative(value, weak.space.unknowns) for value in values],
        "force": weak.constraint_forces(weak.state),
    }
    return {f"{kind} {k}": form for kind, forms in kinds.items() for k, form in enumerate(forms)}
