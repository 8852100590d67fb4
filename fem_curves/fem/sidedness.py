"""Finds out whether a flow's motion depends on which side of the curve the material lies."""

from itertools import product

import numpy as np

from fem_curves.assembly.assembler import Assembler
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon
from fem_curves.fem.constants import ORIENTATION
from fem_curves.fem.problem import Problem


def depends_on_the_side(problem: Problem, residual: Assembler, t: float, unknowns: Array) -> bool:
    """Whether the equations with the normal reversed differ from the flow's own.

    They count as the same if they differ only in the signs of whole equations and of algebraic
    fields, such as the chemical potential. That is tested at the state `unknowns`, both at rest and
    in motion, and at a slightly rough state beside it.
    """
    mesh, rng = problem.mesh, np.random.default_rng(0)
    noise, rates = rng.normal(size=(2, *unknowns.shape))
    mesh.x(noise)[:] *= 0.1 * Polygon(mesh, mesh.x(unknowns)).edge_lengths[:, None]
    noise[:, mesh.entries_of(mesh.evolving)] = 0
    states = (unknowns, 0 * rates), (unknowns, 1e-3 * rates), (unknowns + noise, 1e-3 * rates)
    algebraic = mesh.entries_of(mesh.algebraic)

    def residuals(side: float, signs: tuple[int, ...]) -> Array:
        factors, found = np.ones(mesh.block), np.zeros((len(states), *unknowns.shape))
        factors[algebraic] = signs
        for (state, rate), out in zip(states, found, strict=True):
            at = problem.at(t, state * factors, rate * factors, shift=1.0)
            at.constants[ORIENTATION] *= side
            residual.add_vector(at, out.ravel())
        return np.nan_to_num(found)

    own = residuals(1, (1,) * len(algebraic))
    allowed = 1e-9 * np.abs(own).max(axis=1, keepdims=True) + 1e-13 * np.abs(own).max(axis=(0, 1))
    for signs in product((1, -1), repeat=len(algebraic)):
        other = residuals(-1, signs)
        matches = [(np.abs(own - sign * other) <= allowed).all(axis=(0, 1)) for sign in (1, -1)]
        if np.logical_or(*matches).all():
            return False
    return True
