"""Finds short waves that the flow amplifies, and the cells that are needed to represent them.

An adaptive mesh is sized by the curve's present shape. A faint perturbation does not count in that,
so the mesh could drop the seed of an instability, such as Rayleigh's on a wire or the separation of
two phases. This module evaluates the dispersion relation of the flow's linearised equations at some
places along the curve. The stability monitor then keeps cells and steps short enough for the waves
that grow fastest, until those waves are large enough for error control to see them.
"""

import math
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths
from fem_curves.fem.fourier_symbol import FourierSymbol
from fem_curves.fem.problem import Problem
from fem_curves.flows.sample_points import SamplePoints, initial_samples
from fem_curves.runs.first_state import parametrised
from fem_curves.runs.plan import Plan
from fem_curves.runs.snapshot import Snapshot

# The wavenumbers that are tried, in units of 2π / length. Longer waves fit on any mesh.
_WAVENUMBERS = 2 * 1.4 ** np.arange(34)
# The number of places along the curve at which they are tried.
_PLACES = 48
# After so many e-foldings, a seed of the size of rounding errors is visible to error control.
_E_FOLDINGS_UNTIL_VISIBLE = 25.0


class ShortWaves:
    """The fastest growing waves on the initial curve of `plan`, which has an adaptive mesh.

    Times, rates and lengths are in the user's units.
    """

    def __init__(self, plan: Plan, problem: Problem) -> None:
        assert plan.adaptive
        self._plan, self._problem, self._tol = plan, problem, plan.adaptive.tol
        curve = parametrised(plan, problem)
        samples = initial_samples(plan.flow, curve, plan.birth.t, plan.properties.orientation)
        places = np.linspace(0, len(samples.x) - 1, _PLACES).astype(int)
        self._rho = places / (len(samples.x) - 1)
        self._growth, self._cells = self._growth_and_cells(samples, places)

    def fastest_unseen_growth(self, t: float) -> float:
        """The largest growth rate of a wave that may still be too faint to see at the time `t`."""
        return float(self._growth[self._growth * t < _E_FOLDINGS_UNTIL_VISIBLE].max(initial=0.0))

    def longest_cells(self, rho: Array, t: float = 0.0) -> Array:
        """The longest cells, at these values of ρ, that represent the waves still unseen at `t`."""
        cells = np.where(self._growth * t < _E_FOLDINGS_UNTIL_VISIBLE, self._cells, np.inf)
        after = np.clip(np.searchsorted(self._rho, rho), 1, _PLACES - 1)
        return np.asarray(np.minimum(cells[after - 1], cells[after]))

    def unresolved(self, state: Snapshot) -> tuple[float, float] | None:
        """The growth rate, and the cell length needed, of waves too short for the mesh of `state`.

        The result is None if there are no such waves.
        """
        mesh = state.mesh
        cells = np.unique(np.searchsorted(mesh.cell_ends[:-1], self._rho, side="right") - 1)
        growth, needed = self._growth_and_cells(state.samples, mesh.cell_nodes[cells, 0])
        too_long = cell_lengths(mesh, state.points)[cells] > 4 * needed
        return (growth[too_long].max(), needed[too_long].min()) if too_long.any() else None

    def _growth_and_cells(self, samples: SamplePoints, places: Array) -> tuple[Array, Array]:
        """At each place, the fastest growth rate, and the cell length that gets that rate right.

        A place counts only if the growth selects a band of wavelengths, and is fast enough to
        matter before the end time. Elsewhere the rate is 0 and the length infinite.
        """
        problem, p, units = self._problem, self._plan.degree, self._problem.units
        forms = self._plan.scheme.forms
        symbol = FourierSymbol(problem, forms, p, samples, np.unique(places), bent=False)
        k = _WAVENUMBERS / symbol.radius
        eigenvalues = _eigenvalues(symbol.rates(k)) / units.time
        # The decaying modes leave rounding errors in the others, which must not pass for growth.
        noise = (1e-4 / _WAVENUMBERS**2 + 1e-9) * np.abs(eigenvalues).max(axis=-1)
        rates = eigenvalues.real.max(axis=-1) - noise
        growth = rates.max(axis=1)
        band = rates > growth[:, None] / 2
        counts = (growth > 1 / self._plan.t_end) & ~band[:, 0] & ~band[:, -1]
        # Elements of degree p and length h get a wave's rate wrong by this factor times (k h)²ᵖ.
        factor = (math.factorial(p) / math.factorial(2 * p)) ** 2 / (2 * p + 1)
        largest_k = np.where(band, k, k[0]).max(axis=1)
        cells = (self._tol / factor) ** (0.5 / p) / largest_k * units.length
        return np.where(counts, growth, 0.0), np.where(counts, cells, np.inf)


def _eigenvalues(matrices: Any) -> Any:
    """The eigenvalues of a stack of matrices, with zeros for any on which LAPACK fails.

    Some versions fail where the equations are singular up to rounding, as they are on the axis.
    """
    try:
        return np.linalg.eigvals(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.zeros(len(matrices))
        return np.array([_eigenvalues(each) for each in matrices])
