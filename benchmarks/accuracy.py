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
from benchmarks.timing import in_turns, require, timed
from demos.from_scratch import make_solver
from fem_curves.geometry.mesh import Array
from fem_curves.viz.style import figure_for

PLOT = Path("out/error_against_time.png")
OURS, SPECTRAL, BGN, TUTORIAL = "fem_curves, BDF", "Fourier, ETDRK4", "BGN", "DOLFINx tutorial"


class Trial(NamedTuple):
    seconds: float
    error: float
    settings: str
    run: Callable[[], object]


class Contest:
    def __init__(
        self, shape: Callable[..., fc.Curve], t_end: float, halvings: int, most_bgn_work: int
    ) -> None:
        self.shape, self.t_end, self.halvings = shape, t_end, halvings
        self.most_bgn_work = most_bgn_work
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
        return lambda: run(scheme=fc.BDF(tol), degree=degree, mesh=fc.Fixed(), save_at=2).final

    def _trial[T](
        self, settings: str, run: Callable[[], T], as_curve: Callable[[T], fc.Curve], repeats: int
    ) -> Trial:
        seconds, outcome = timed(run, repeats)
        return Trial(seconds, self._error(as_curve(outcome)), settings, run)

    def _our_trials(self) -> Iterator[Trial]:
        meshes, tolerances = (36, 48, 72, 96, 132, 192, 264), 10.0 ** np.arange(-10, -3)
        for degree, nodes, tol in itertools.product((2, 3, 4), meshes, tolerances):
            settings = f"degree {degree}, {nodes} nodes, tol {tol:.0e}"
            yield self._trial(settings, self._ours(nodes, degree, tol), lambda curve: curve, 3)

    def _spectral_curve(self, state: Array) -> fc.Curve:
        return fc.Curve(spectral.to_points(state, SAMPLES))

    def _spectral_trials(self) -> Iterator[Trial]:
        meshes, halvings = (32, 48, 64, 96, 128, 192), (0, self.halvings // 2, self.halvings)
        for settings in itertools.product(meshes, 2 ** np.arange(3, 10), halvings):
            run = partial(spectral.evolve, self.modes, self.t_end, *settings)
            with np.errstate(all="ignore"):
                state = run()
            if np.isfinite(state).all() and 0.1 < state[-2].real < 10:  # Else it was unstable.
                text = "{} points, {} steps, {} halvings".format(*settings)
                yield self._trial(text, run, self._spectral_curve, 3)

    def _bgn_trials(self) -> Iterator[Trial]:
        # First order in time and second in space, so steps go like nodes².
        for nodes, divisor in itertools.product(2 ** np.arange(5, 13), (2048, 512, 128, 32)):
            if (steps := max(1, nodes**2 // divisor)) * nodes <= self.most_bgn_work:
                run = partial(bgn.evolve, self.shape(nodes=nodes).points, self.t_end, steps)
                yield self._trial(f"{nodes} nodes, {steps} steps", run, fc.Curve, repeats=1)

    def _tutorial_trials(self) -> Iterator[Trial]:
        for nodes in (32, 64, 128, 256, 512):
            steps = nodes**2 // 64
            run = make_solver(self.shape(nodes=nodes).points, self.t_end / steps, solver="mumps")
            yield self._trial(f"{nodes} nodes, {steps} steps", partial(run, steps), fc.Curve, 1)


def fastest(trials: list[Trial], error: float) -> Trial:
    """The grid's timings are short and noisy, so its best few are timed again."""
    best = sorted(trial for trial in trials if trial.error <= error)[:4]
    if len(best) == 1:
        return best[0]
    seconds = in_turns({trial.settings: trial.run for trial in best}, rounds=2)
    return min(best, key=lambda trial: seconds[trial.settings])


def frontier(trials: list[Trial]) -> list[Trial]:
    """The trials that no other beats in both time and error."""
    return [a for a in sorted(trials) if not any(b < a and b.error <= a.error for b in trials)]


def compare() -> None:
    warnings.simplefilter("ignore", fc.AccuracyWarning)  # The coarse trials earn them.
    ellipse = Contest(fc.shapes.ellipse, 0.05, halvings=6, most_bgn_work=2**25)
    tube = Contest(fc.shapes.tube, 5.0, halvings=16, most_bgn_work=2**22)
    results = {}
    for title, contest, targets in (
        ("Ellipse, t = 0.05", ellipse, {BGN: 1e-5, SPECTRAL: 1e-6}),
        ("8 × 1 tube, t = 5", tube, {SPECTRAL: 1e-4}),
    ):
        require(contest.uncertainty < targets[SPECTRAL] / 10, "both converged solutions agree")
        print(f"{title}: the converged solutions differ by {contest.uncertainty:.1e}")
        results[title] = contest.trials()
        for rival, error in targets.items():
            _report(results[title], rival, error)
    _plot(results)


def _report(trials: dict[str, list[Trial]], rival: str, error: float) -> None:
    """Time the two winners again, in turns."""
    winners = {name: fastest(trials[name], error) for name in (OURS, rival)}
    seconds = in_turns({name: trial.run for name, trial in winners.items()}, rounds=3)
    print(f"  error ≤ {error:g}: {seconds[rival] / seconds[OURS]:.2f}× the speed of {rival}")
    for name, trial in winners.items():
        print(f"    {name}: {seconds[name]:.4f} s, error {trial.error:.1e}, {trial.settings}")


def _plot(results: dict[str, dict[str, list[Trial]]]) -> None:
    with figure_for(PLOT, 9, 3.9) as figure:
        for axes, (title, trials) in zip(figure.subplots(1, 2), results.items(), strict=True):
            for method, found in trials.items():
                seconds, errors, *_ = zip(*frontier(found), strict=True)
                axes.loglog(seconds, errors, "o-", markersize=3, label=method)
            axes.set(title=title, xlabel="seconds", ylabel="area of the symmetric difference")
            axes.grid(True)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    print(f"Plot: {PLOT}")
