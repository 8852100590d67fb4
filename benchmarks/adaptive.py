"""The adaptive mesh against the best uniform one, at equal error."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import fem_curves as fc
from benchmarks.accuracy import Trial, fastest
from benchmarks.distance import radii, symmetric_difference
from benchmarks.timing import in_turns, require, timed
from fem_curves.storage.exact_shapes import exact_shape

type Runs = dict[str, Callable[[], fc.Result]]


def compare() -> None:
    warnings.simplefilter("ignore", fc.AccuracyWarning)  # The coarse trials earn them.
    _ellipse()
    _rectangle()


def _ellipse() -> None:
    run = partial(fc.evolve, flow=fc.CurveDiffusion(), t_end=0.05, save_at=2)
    exact = radii(run(fc.shapes.ellipse(nodes=3072), degree=4, scheme=fc.BDF(1e-12)).final)
    uniform: Runs = {
        f"degree {p}, {n} nodes, tol {tol:g}": partial(
            run, fc.shapes.ellipse(nodes=n), degree=p, scheme=fc.BDF(tol), mesh=fc.Fixed()
        )
        for p, n, tol in product(
            (3, 4), (48, 72, 96, 132, 192, 264), [10**-k for k in range(4, 11)]
        )
    }
    curve = exact_shape("ellipse")
    for tol in (1e-4, 1e-6):
        adaptive = partial(run, curve, mesh=fc.Adaptive(tol))
        print(f"Ellipse, Adaptive({tol:g})")
        _report(adaptive, uniform, lambda r: symmetric_difference(radii(r.final), exact), 3)


def _rectangle() -> None:
    run = partial(fc.evolve, flow=fc.CurveDiffusion(), stop=fc.SelfContact(), save_at=[])
    corners = exact_shape("rectangle", width=1000)
    exact = run(corners, mesh=fc.Adaptive(1e-7)).t
    require(abs(exact - 3257.5) < 0.05, "the contact is that of 48,048 uniform nodes")
    uniform: Runs = {
        f"degree {p}, {n * 2002 * p} nodes, tol {tol:g}": partial(
            run,
            corners.resampled(n * 2002 * p, keep_corners=True, degree=p),
            degree=p,
            scheme=fc.BDF(tol),
            mesh=fc.Fixed(),
        )
        for p, n, tol in product((2, 3, 4), (1, 2, 3, 4), (1e-7, 1e-8))
    }
    print("1000 × 1 rectangle, Adaptive()")
    _report(partial(run, corners, mesh=fc.Adaptive()), uniform, lambda r: abs(r.t / exact - 1), 1)


def _report(
    adaptive: Callable[[], fc.Result],
    uniform: Runs,
    error_of: Callable[[fc.Result], float],
    repeats: int,
) -> None:
    ours, trials = error_of(adaptive()), []
    for settings, run in uniform.items():
        seconds, result = timed(run, repeats)
        trials.append(Trial(seconds, error_of(result), settings, run))
    # If no uniform mesh is as good, the most accurate one stands in.
    rival = fastest(trials, max(ours, min(trial.error for trial in trials)))
    times = in_turns({"adaptive": adaptive, "uniform": rival.run}, rounds=3)
    print(f"  adaptive: {times['adaptive']:.3f} s, error {ours:.1e}")
    print(f"  uniform: {times['uniform']:.3f} s, error {rival.error:.1e}, {rival.settings}")
    print(f"  {times['uniform'] / times['adaptive']:.2f}× the speed")
