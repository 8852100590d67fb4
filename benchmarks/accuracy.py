"""Error against time for every method, on the ellipse and on the tube."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fem_curves as fc
from benchmarks import bgn, spectral
from benchmarks.distance import SAMPLES, radii, symmetric_difference
from benchmarks.timing import require, timed
from benchmarks.tutorial import Tutorial
from fem_curves.elements import Array
from fem_curves.viz.style import figure_for

PLOT = Path("out/error_against_time.png")
OURS, SPECTRAL, BGN, TUTORIAL = "fem_curves, BDF", "Fourier, ETDRK4", "BGN", "DOLFINx tutorial"


class Trial(NamedTuple):
    seconds: float
    error: float
    settings: str


class Contest:
    def __init__(self, shape: Callable[..., fc.Curve], t_end: float, halvings: int) -> None:
        self.shape, self.t_end, self.halvings = shape, t_end, halvings
        fine = shape(nodes=2**20).resampled(SAMPLES)
        self.modes = spectral.from_points(fine.points)
        self.exact = radii(self._ours(3072, 4, 1e-12)())
        rival = spectral.evolve(self.modes, t_end, 512, 4000, 30)
        self.uncertainty = self._error(self._spectral_curve(rival))

    def trials(self) -> dict[str, list[Trial]]:
        return {
            OURS: list(self._our_trials()),
            SPECTRAL: list(self._spectral_trials()),
            BGN: list(self._bgn_trials()),
            TUTORIAL: list(self._tutorial_trials()),
        }

    def _error(self, curve: fc.Curve) -> float:
        return symmetric_difference(radii(curve), self.exact)

    def _ours(self, nodes: int, degree: int, tol: float) -> Callable[[], fc.Curve]:
        run = partial(fc.evolve, self.shape(nodes=nodes), fc.CurveDiffusion(), self.t_end)
        return lambda: run(scheme=fc.BDF(tol), degree=degree, save_at=2).final

    def _our_trials(self) -> Iterator[Trial]:
        grid = itertools.product(
            (2, 4), (32, 48, 64, 96, 128, 192, 256), 10.0 ** np.arange(-10, -3)
        )
        for degree, nodes, tol in grid:
            seconds, curve = timed(self._ours(nodes, degree, tol))
            yield Trial(
                seconds, self._error(curve), f"degree {degree}, {nodes} nodes, tol {tol:.0e}"
            )

    def _spectral_curve(self, state: Array) -> fc.Curve:
        return fc.Curve(spectral.to_points(state, SAMPLES))

    def _spectral_trials(self) -> Iterator[Trial]:
        halvings = sorted({0, self.halvings // 2, self.halvings})
        for settings in itertools.product((32, 64, 96, 128, 256), 2 ** np.arange(3, 11), halvings):
            with np.errstate(all="ignore"):
                seconds, state = timed(partial(spectral.evolve, self.modes, self.t_end, *settings))
            if np.isfinite(state).all() and 0.1 < state[-2].real < 10:
                text = "{} points, {} steps, {} halvings".format(*settings)
                yield Trial(seconds, self._error(self._spectral_curve(state)), text)

    def _bgn_trials(self) -> Iterator[Trial]:
        for nodes, ratio in itertools.product((32, 64, 128, 256, 512), (1, 4, 16, 64, 256)):
            # First order in time and second in space, so steps go like nodes².
            if (steps := max(1, nodes**2 * ratio // 2048)) * nodes <= 2**23:
                start = self.shape(nodes=nodes).points
                seconds, points = timed(partial(bgn.evolve, start, self.t_end, steps), 1)
                yield Trial(seconds, self._error(fc.Curve(points)), f"{nodes} nodes, {steps} steps")

    def _tutorial_trials(self) -> Iterator[Trial]:
        for nodes in (32, 64, 128, 256, 512):
            steps = nodes**2 // 64
            start = fc.evolve(self.shape(nodes=nodes), fc.CurveDiffusion(), 1e-12)
            solver = Tutorial(start.points[0], start.y[0], self.t_end / steps, "mumps", lam=None)
            seconds, points = timed(partial(solver.run, steps), 1)
            yield Trial(seconds, self._error(fc.Curve(points)), f"{nodes} nodes, {steps} steps")


def fastest(trials: list[Trial], error: float) -> Trial:
    return min(trial for trial in trials if trial.error <= error)


def frontier(trials: list[Trial]) -> list[Trial]:
    """The trials that no other beats in both time and error."""
    return [a for a in sorted(trials) if not any(b < a and b.error <= a.error for b in trials)]


def compare() -> None:
    warnings.simplefilter("ignore", fc.AccuracyWarning)  # The coarse trials earn them.
    contests = {
        "Ellipse, t = 0.05": (Contest(fc.shapes.ellipse, 0.05, halvings=6), 1e-6),
        "8 × 1 tube, t = 5": (Contest(fc.shapes.tube, 5.0, halvings=16), 1e-4),
    }
    results = {}
    for title, (contest, target) in contests.items():
        require(contest.uncertainty < target / 10, "both converged solutions agree")
        results[title] = trials = contest.trials()
        ours, rival = fastest(trials[OURS], target), fastest(trials[SPECTRAL], target)
        print(f"{title}: the converged solutions differ by {contest.uncertainty:.1e}")
        print(f"  error ≤ {target:g}: {rival.seconds / ours.seconds:.2f}× the speed of Fourier")
        print(f"    ours    {ours}\n    Fourier {rival}")
    _against_bgn(next(iter(results.values())), 1e-5)
    _plot(results)


def _against_bgn(trials: dict[str, list[Trial]], target: float) -> None:
    """BGN's error falls like h², and its cost grows like 1/h³."""
    finest = [trial for trial in trials[BGN] if trial.settings.startswith("512")]
    require(min(trial.error for trial in finest) < 1e-3, "BGN converges to the same curve")
    seconds, basis = min((t.seconds * (t.error / target) ** 1.5, t) for t in finest)
    ours = fastest(trials[OURS], target)
    print(f"Ellipse, error ≤ {target:g}: {seconds / ours.seconds:,.0f}× the speed of BGN")
    print(f"    ours {ours}\n    BGN  {seconds:.0f} s, extrapolated from {basis}")


def _plot(results: dict[str, dict[str, list[Trial]]]) -> None:
    with figure_for(PLOT, 9, 3.9) as figure:
        for axes, (title, trials) in zip(figure.subplots(1, 2), results.items(), strict=True):
            for method, found in trials.items():
                seconds, errors, _ = zip(*frontier(found), strict=True)
                axes.loglog(seconds, errors, "o-", markersize=3, label=method)
            axes.set(title=title, xlabel="seconds", ylabel="area of the symmetric difference")
            axes.grid(True)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    print(f"Plot: {PLOT}")
