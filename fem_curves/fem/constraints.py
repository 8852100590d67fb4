"""The forms for a flow's constraints, which hold integrals such as length or area fixed.

Each constraint has three forms: the value of the integral, its gradient with respect to the
unknowns, and the force that its Lagrange multiplier scales in the residual.
`stepping/multipliers.py` uses them to solve for the multipliers.
"""

from typing import Any

import numpy as np
import ufl

from fem_curves.assembly.assembler import Assembler
from fem_curves.curves.elements import Array
from fem_curves.fem.problem import Problem
from fem_curves.fem.weak_form import WeakForm


def constraint_forms(problem: Problem) -> list[Assembler]:
    """Assemblers for all the constraints' values, then all gradients, and then all forces."""
    return list(problem.assemblers("constraints", _forms).values())


def held_values(problem: Problem, first: Array) -> Array:
    """The values at which the constraints hold their integrals, given the `first` unknowns."""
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
