"""The time at which a wire pinches, beside a plain NumPy solver of the same problem.

That one holds r(z) on a uniform grid, with central differences and Rosenbrock steps of order 2.
"""

import itertools
import warnings
from functools import partial

import numpy as np
from scipy.linalg import solve_banded

import fem_curves as fc
from benchmarks.accuracy import Trial, fastest
from benchmarks.timing import in_turns, require, timed
from fem_curves.geometry.mesh import Array
from fem_curves.storage.exact_shapes import exact_shape

_GAMMA = 1 - 0.5**0.5


def _speed(r: Array, dz: float) -> Array:
    """r_t = (r H_s)_z / r, between mirrors. The last axis is z."""
    r = np.concatenate((r[..., 2:0:-1], r, r[..., -2:-4:-1]), axis=-1)
    slope = np.diff(r) / dz
    stretch = np.sqrt(1 + slope**2)
    middle = (slope[..., 1:] + slope[..., :-1]) / 2
    curvature = 1 / (r[..., 1:-1] * np.sqrt(1 + middle**2)) - np.diff(slope / stretch) / dz
    flux = (r[..., 1:-2] + r[..., 2:-1]) / 2 * np.diff(curvature) / dz / stretch[..., 1:-1]
    return np.diff(flux) / dz / r[..., 2:-2]


def pinch_time(cells: int, change: float) -> float:
    """A step changes r by about that share. It ends when the neck is thin."""
    dz, node, t = 2 * np.pi / cells, np.arange(cells + 1), 0.0
    r, rows = 1 + 0.1 * np.cos(node * dz / 2), node + np.arange(-2, 3)[:, None]
    nudges = 1e-30j * (node % 5 == np.arange(5)[:, None])  # Complex steps give exact slopes.
    while r.min() > min(2 * dz, 0.05):
        speeds = _speed(r + nudges, dz)
        speed, slopes = speeds[0].real, speeds.imag[node % 5, np.clip(rows, 0, cells)] / 1e-30
        dt = change / np.abs(speed / r).max()
        band = -_GAMMA * dt * slopes
        band[2] += 1
        solve = partial(solve_banded, (2, 2), band, check_finite=False)
        first = solve(speed)
        second = solve(_speed(r + dt * first, dz) - 2 * first)
        r, t = r + dt * (1.5 * first + 0.5 * second), t + dt
    return t


def compare() -> None:
    warnings.simplefilter("ignore", fc.AccuracyWarning)  # The coarse trials earn them.
    run = partial(fc.evolve, flow=fc.SurfaceDiffusion(), t_end=9, ends=fc.Mirror(), save_at=[])

    def time_of(curve: fc.Curve, **settings: object) -> float:
        return run(curve, **settings).t

    exact = time_of(exact_shape("wire"), mesh=fc.Adaptive(1e-7))
    require(abs(pinch_time(512, 0.002) / exact - 1) < 5e-5, "both converge to one time")
    ours = {
        f"degree {p}, {n * p + 1} nodes, tol {tol:g}": partial(
            time_of, fc.shapes.wire(nodes=n * p + 1), degree=p, scheme=fc.BDF(tol), mesh=fc.Fixed()
        )
        for p, n, tol in itertools.product((2, 3), (16, 32, 64), (1e-5, 1e-6, 1e-7))
    }
    for tol in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4):
        ours[f"Adaptive({tol:g})"] = partial(time_of, exact_shape("wire"), mesh=fc.Adaptive(tol))
    theirs = {
        f"{cells} cells, change {change:g}": partial(pinch_time, cells, change)
        for cells, change in itertools.product((32, 64, 128, 256), (0.05, 0.02, 0.01, 0.005, 0.002))
    }
    trials = {
        name: [
            Trial(seconds, abs(t / exact - 1), settings, task)
            for settings, task in tasks.items()
            for seconds, t in [timed(task, 2)]
        ]
        for name, tasks in (("fem_curves", ours), ("NumPy", theirs))
    }
    print(f"The wire pinches at t = {exact:.7f}")
    for error in (1e-3, 1e-4):
        winners = {name: fastest(found, error) for name, found in trials.items()}
        seconds = in_turns(
            {name: trial.run for name, trial in winners.items()}, rounds=2, seconds=1
        )
        print(f"  error ≤ {error:g}: {seconds['NumPy'] / seconds['fem_curves']:.2f}× NumPy's speed")
        for name, trial in winners.items():
            print(f"    {name}: {seconds[name]:.4f} s, error {trial.error:.1e}, {trial.settings}")
