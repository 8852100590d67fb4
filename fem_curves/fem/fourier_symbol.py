"""The dispersion relation of a flow: how fast a small wave grows or decays, by its wavenumber.

The scheme's Jacobian is assembled on tiny arcs at some points of a curve. Applying its rows to
exp(iks) gives the Fourier symbol of the linearised equations, with coefficients frozen at each
point. This needs no knowledge of the terms, and so works for any flow that a user writes.
`time_scales.py` takes the flow's time scales from the symbol, and `runs/short_waves.py` its
unstable wavelengths.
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

# The length of an arc's cells, as a fraction of the curve's length. It must resolve the shortest
# wave, and yet leave significant digits in the differences of the longest.
_CELL = 2.0**-20
# A shift so large that J is lost in rounding beside shift × M, in any units. This isolates M.
_HUGE_SHIFT = 2.0**500


class FourierSymbol:
    """The symbol of a flow's linearised equations at some points, in the solver's units.

    Args:
        problem: The flow, with its units.
        forms: The time scheme's forms, of which the "matrix" is used.
        degree: The degree of the elements.
        samples: Points in their order along the curve, with the fields' values there.
        indices: The samples at which to find the symbol.
        bent: Whether the arcs have the curvature of a circle as long as the curve, or are straight.
        cell: The length of the arcs' cells, as a fraction of the curve's length.
    """

    def __init__(
        self,
        problem: Problem,
        forms: Forms,
        degree: int,
        samples: SamplePoints,
        indices: Any,
        bent: bool,
        cell: float = _CELL,
    ) -> None:
        units, count = problem.units, len(indices)
        #: The curve's length / 2π.
        self.radius = radius = samples.radius / units.length
        # All arcs form one open mesh. Each has five cells, and a long sixth joins it to the next.
        rho = np.clip(indices / (len(samples.x) - 1), 4 * cell, 1 - 4 * cell)
        ends = (rho[:, None] + cell * (np.arange(6) - 2.5)).ravel()
        mesh = replace(problem.mesh, cell_ends=ends, degree=degree, closed=False)
        problem, arc = problem.on(mesh), np.arange(mesh.nodes) // (6 * degree)
        s = 2 * np.pi * radius * (mesh.rho - rho[arc])
        tangent = np.gradient(samples.x, axis=0)[indices]
        tangent /= np.maximum(norms(tangent), 1e-300)[:, None]
        self._normals = _normal_to(tangent)
        # The sum of the entries in one cell's rows of the matrix of `weighted_mass`.
        self._mass_of_a_cell = cell * (2 * np.pi * radius) ** 2
        y = (bent / radius * self._normals)[arc]
        fields = {name: values[indices][arc] for name, values in samples.fields.items()}
        rows = units.unknowns(mesh, samples.x[indices][arc], fields=fields)
        mesh.x(rows)[:] += s[:, None] * tangent[arc] + s[:, None] ** 2 / 2 * y
        mesh.y(rows)[:] = y
        form = forms(problem)["matrix"]
        pattern = form.pattern()

        def blocks(shift: float) -> Array:
            values = np.zeros((len(pattern.columns), mesh.block, mesh.block))
            at = problem.at(samples.t - units.start, rows, shift=shift)
            form.add_matrix(at, pattern, values.ravel())
            return values.swapaxes(1, 2)

        # Keep the rows of each arc's middle cell, without its last node: one period of the stencil.
        row = np.repeat(np.arange(mesh.nodes), np.diff(pattern.row_starts))
        chosen = row // degree % 6 == 2
        self._distances = (s[pattern.columns] - s[row])[chosen].reshape(count, -1)
        shape = (*self._distances.shape, mesh.block**2)
        self._mesh, self._differential = mesh, mesh.entries_of(["x", *mesh.evolving])
        with np.errstate(all="ignore"):
            self._j = blocks(0.0)[chosen].reshape(shape)
            self._m = (blocks(_HUGE_SHIFT)[chosen].reshape(shape) - self._j) / _HUGE_SHIFT
            if entries := mesh.entries_of(mesh.algebraic):
                # The matrix depends on the algebraic fields. Rayleigh's instability, for one, comes
                # from the term with the chemical potential. So they get their values on the arcs.
                at, residual = problem.at(samples.t - units.start, rows), mesh.rows()
                forms(problem)["residual"].add_vector(at, residual.ravel())
                by_arc = residual[np.arange(mesh.nodes) // degree % 6 == 2]
                sums = by_arc.reshape(count, degree, -1).sum(axis=1)
                change = self._solved(np.zeros(1), sums[:, None, :, None])[:, 0, :, 0].real
                rows[:, entries] += change[arc][:, entries]
                self._j = blocks(0.0)[chosen].reshape(shape)

    def rates(self, wavenumbers: Array) -> Any:
        """The matrix A of u' = A u for a wave u in x and the evolving fields.

        The axes of the result are the point, the wavenumber, and the two of A. The algebraic
        unknowns, such as y, are eliminated. A is zero where the equations are singular.
        """
        return self._solved(wavenumbers, None)[..., self._differential, :]

    def _solved(self, wavenumbers: Array, residuals: Any) -> Any:
        """Solve for the rates of x and the evolving fields, and the algebraic unknowns' changes.

        The equations have these `residuals`, or else those of a unit wave in each of the former.
        """
        block, differential = self._mesh.block, self._differential
        phases = np.exp(1j * wavenumbers[:, None] * self._distances[:, None])
        with np.errstate(all="ignore"):
            j, m = (
                (phases @ a).reshape(*phases.shape[:2], block, block) for a in (self._j, self._m)
            )
            matrix = j.copy()
            matrix[..., differential] = m[..., differential]
            # Rows and columns are equilibrated first.
            columns = 1 / np.abs(matrix).max(axis=-2, keepdims=True)
            rows = 1 / np.abs(matrix * columns).max(axis=-1, keepdims=True)
            right = -rows * (j[..., differential] if residuals is None else residuals)
            matrix = rows * matrix * columns
            singular = ~(np.abs(np.linalg.det(matrix)) > 0)
            matrix[singular], right[singular] = np.eye(block), 0
            solution = columns.swapaxes(-1, -2) * np.linalg.solve(matrix, right)
        return np.where(np.isfinite(solution), solution, 0)

    def drag(self) -> float:
        """The coefficient of x_t in the equation for x, as a multiple of `weighted_mass`."""
        d, block = self._mesh.dimension, self._mesh.block
        masses = self._m.sum(axis=1).reshape(-1, block, block)[:, :d, :d]
        return float(np.abs(masses.trace(axis1=1, axis2=2)).mean() / d / self._mass_of_a_cell)

    def normal_moment(self, unknown: str, power: int) -> Array:
        """At each point, Σ J (s − s₀)^power for the normal components of x and of `unknown`.

        The sum is over the nodes s in the row of a node s₀. It is scaled so that `weighted_mass`
        has the zeroth moment 1, and `stiffness` has the second moment −2.
        """
        mesh, normals = self._mesh, self._normals
        sums = (self._distances[..., None] ** power * self._j).sum(axis=1)
        part = sums.reshape(-1, mesh.block, mesh.block)[:, mesh.fields["x"], mesh.fields[unknown]]
        return np.asarray(np.einsum("pi,pij,pj->p", normals, part, normals) / self._mass_of_a_cell)


def _normal_to(tangent: Array) -> Array:
    """A unit vector normal to each unit tangent, in any dimension."""
    axis = np.eye(tangent.shape[1])[np.abs(tangent).argmin(axis=1)]
    across = axis - dots(axis, tangent)[:, None] * tangent
    return np.asarray(across / norms(across)[:, None])
