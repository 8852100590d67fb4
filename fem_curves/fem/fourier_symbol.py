"""How fast a small wave grows or decays, by its wavelength, as the flow's own matrix has it.

The matrix is assembled on tiny arcs at some places of a curve. Applied there to exp(iks), it is
the symbol of the linearised equations, whatever terms they have.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fem_curves.assembly.assembler import Assembler
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import dots, norms
from fem_curves.fem.problem import Problem
from fem_curves.flows.sample_points import SamplePoints

#: A scheme's forms. Their "matrix" is J + shift M, for the system M u' + J u = 0.
type Forms = Callable[[Problem], dict[str, Assembler]]

# Of the curve's length. It must resolve the shortest wave, and leave digits for the longest.
_CELL = 2.0**-20
# Beside this shift J is lost in rounding, in any units.
_HUGE = 2.0**500


class FourierSymbol:
    """At `samples`, which are in their order along the curve. All is in the solver's units.

    Only `some` are tried: on straight lines, or `bent` as a circle of the curve's length.
    """

    def __init__(
        self,
        problem: Problem,
        forms: Forms,
        degree: int,
        samples: SamplePoints,
        some: Any,
        bent: bool,
    ) -> None:
        units, count = problem.units, len(some)
        #: The curve's length / 2π.
        self.radius = radius = samples.radius / units.length
        # Each arc has five cells, and a long one leads to the next.
        rho = np.clip(some / (len(samples.x) - 1), 4 * _CELL, 1 - 4 * _CELL)
        ends = (rho[:, None] + _CELL * (np.arange(6) - 2.5)).ravel()
        mesh = replace(problem.mesh, cell_ends=ends, degree=degree, closed=False)
        problem, site = problem.on(mesh), np.arange(mesh.nodes) // (6 * degree)
        s = 2 * np.pi * radius * (mesh.rho - rho[site])
        tangent = np.gradient(samples.x, axis=0)[some]
        tangent /= np.maximum(norms(tangent), 1e-300)[:, None]
        y = (bent / radius * _normal_to(tangent))[site]
        fields = {name: values[some][site] for name, values in samples.fields.items()}
        rows = units.unknowns(mesh, samples.x[some][site], fields=fields)
        mesh.x(rows)[:] += s[:, None] * tangent[site] + s[:, None] ** 2 / 2 * y
        mesh.y(rows)[:] = y
        form = forms(problem)["matrix"]
        pattern = form.pattern()

        def blocks(shift: float) -> Array:
            values = np.zeros((len(pattern.columns), mesh.block, mesh.block))
            at = problem.at(samples.t - units.start, rows, shift=shift)
            form.add_matrix(at, pattern, values.ravel())
            return values.swapaxes(1, 2)

        # The rows of each arc's middle cell, less its last node.
        row = np.repeat(np.arange(mesh.nodes), np.diff(pattern.row_starts))
        chosen = row // degree % 6 == 2
        self._steps = (s[pattern.columns] - s[row])[chosen].reshape(count, -1)
        shape = (*self._steps.shape, mesh.block**2)
        with np.errstate(all="ignore"):
            self._j = blocks(0.0)[chosen].reshape(shape)
            self._m = (blocks(_HUGE)[chosen].reshape(shape) - self._j) / _HUGE
        self._mesh, self._moving = mesh, mesh.entries_of(["x", *mesh.evolving])

    def rates(self, wavenumbers: Array) -> Any:
        """For each site and wavenumber, the matrix A of u' = A u, for x and the evolving fields.

        It is zero where the equations do not tell.
        """
        block, moving = self._mesh.block, self._moving
        phases = np.exp(1j * wavenumbers[:, None] * self._steps[:, None])
        with np.errstate(all="ignore"):
            j, m = (
                (phases @ a).reshape(*phases.shape[:2], block, block) for a in (self._j, self._m)
            )
            # The unknowns are the rates of what moves, and the values of the rest.
            matrix = j.copy()
            matrix[..., moving] = m[..., moving]
            columns = 1 / np.abs(matrix).max(axis=-2, keepdims=True)
            rows = 1 / np.abs(matrix * columns).max(axis=-1, keepdims=True)
            matrix, right = rows * matrix * columns, -rows * j[..., moving]
            useless = ~(np.abs(np.linalg.det(matrix)) > 0)
            matrix[useless], right[useless] = np.eye(block), 0
            rates = (columns.swapaxes(-1, -2) * np.linalg.solve(matrix, right))[..., moving, :]
        return np.where(np.isfinite(rates), rates, 0)

    def drag(self) -> float:
        """The factor of x_t in the equation for x, over that in `weighted_mass`."""
        d, block = self._mesh.dimension, self._mesh.block
        masses = self._m.sum(axis=1).reshape(-1, block, block)[:, :d, :d]
        usual = _CELL * (2 * np.pi * self.radius) ** 2
        return float(np.abs(masses.trace(axis1=1, axis2=2)).mean() / d / usual)


def _normal_to(tangent: Array) -> Array:
    axis = np.eye(tangent.shape[1])[np.abs(tangent).argmin(axis=1)]
    across = axis - dots(axis, tangent)[:, None] * tangent
    return np.asarray(across / norms(across)[:, None])
