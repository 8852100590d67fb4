"""Waves that grow from the start, which an adaptive mesh must hold however faint they are."""

import math

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths
from fem_curves.fem.fourier_symbol import FourierSymbol
from fem_curves.fem.problem import Problem
from fem_curves.flows.sample_points import SamplePoints, initial_samples
from fem_curves.runs.first_state import parametrised
from fem_curves.runs.plan import Plan
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.runs.step import Monitor, Step

# In units of 2π / length. Longer waves than these fit on any mesh.
_WAVENUMBERS = 2 * 1.4 ** np.arange(28)
_PLACES = 48
# By so many e-foldings a seed of rounding has become visible, and error control takes over.
_VISIBLE = 25.0
# Of an e-folding. BDF then gets the growth to about 0.1%.
_LONGEST_STEP = 0.25


class Seeds(Monitor):
    """Limits cells and steps while a seed may grow unseen, and warns of growth that came later."""

    def __init__(self, plan: Plan, problem: Problem) -> None:
        assert plan.adaptive
        self._plan, self._problem, self._tol = plan, problem, plan.adaptive.tol
        curve = parametrised(plan, problem)
        samples = initial_samples(plan.flow, curve, plan.birth.t, plan.properties.orientation)
        some = np.linspace(0, len(samples.x) - 1, _PLACES).astype(int)
        self._rho, self._missed = some / (len(samples.x) - 1), ""
        self._next_look = 12
        self._growth, self._cells = self._growing(samples, some, plan.t_end)

    def longest_cells(self, rho: Array, t: float = 0.0) -> Array:
        """At these places, in the user's units."""
        cells = np.where(self._growth * t < _VISIBLE, self._cells, np.inf)
        after = np.clip(np.searchsorted(self._rho, rho), 1, _PLACES - 1)
        return np.asarray(np.minimum(cells[after - 1], cells[after]))

    def observe(self, step: Step) -> None:
        state, mesh = step.new, step.new.mesh
        if fastest := self._growth[self._growth * state.t < _VISIBLE].max(initial=0.0):
            step.limit_next_step(_LONGEST_STEP / fastest)
            step.longest_cells = self.longest_cells(mesh.cell_middles, state.t) / state.units.length
        if mesh.evolving and not self._missed and (state.step >= self._next_look or step.ending):
            self._next_look = state.step + max(12, state.step // 4)
            self._judge(step)

    def finish(self, step: Step) -> None:
        if self._missed:
            step.warn(WarningKind.LOST_SEED, self._missed)

    def _judge(self, step: Step) -> None:
        state, mesh = step.new, step.new.mesh
        cells = np.unique(np.searchsorted(mesh.cell_ends[:-1], self._rho, side="right") - 1)
        growth, wanted = self._growing(state.samples, mesh.cell_nodes[cells, 0], self._plan.t_end)
        if (lost := cell_lengths(mesh, state.points)[cells] > 4 * wanted).any():
            self._missed = (
                f"By t = {state.t:.4g} short waves had begun to grow, at the rate "
                f"{growth[lost].max():.3g}, and the mesh was too coarse to have kept a faint seed "
                f"of them. Use a fixed mesh with cells of length {wanted[lost].min():.2g}."
            )

    def _growing(self, samples: SamplePoints, some: Array, time: float) -> tuple[Array, Array]:
        """At each place, the fastest growth that a wave picks out, and the cells that hold it."""
        problem, p, units = self._problem, self._plan.degree, self._problem.units
        waves = FourierSymbol(
            problem, self._plan.scheme.forms, p, samples, np.unique(some), bent=False
        )
        k = _WAVENUMBERS / waves.radius
        rates = np.linalg.eigvals(waves.rates(k)) / units.time
        # What is left of the decaying modes' rounding is no growth.
        rates = rates.real.max(axis=-1) - (1e-4 / _WAVENUMBERS**2 + 1e-9) * np.abs(rates).max(
            axis=-1
        )
        growth = rates.max(axis=1)
        band = rates > growth[:, None] / 2
        counts = (growth > 1 / time) & ~band[:, 0] & ~band[:, -1]
        # A wave's rate is off by this factor times (k h)²ᵖ.
        factor = (math.factorial(p) / math.factorial(2 * p)) ** 2 / (2 * p + 1)
        cells = (
            (self._tol / factor) ** (0.5 / p) / np.where(band, k, k[0]).max(axis=1) * units.length
        )
        return np.where(counts, growth, 0.0), np.where(counts, cells, np.inf)
