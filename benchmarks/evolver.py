"""Baseline 4: Surface Evolver. It steps explicitly, so the case is curve shortening."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import fem_curves as fc
from benchmarks.distance import radii, symmetric_difference
from benchmarks.timing import require, timed
from fem_curves.geometry.mesh import Array

T_END, NODES, STEPS = 0.25, 256, 4000


def shorten(program: str, points: Array, steps: int) -> Array:
    count = len(points)
    lines = ["STRING", "space_dimension 2", "area_normalization", f"scale {T_END / steps} fixed"]
    lines += ["vertices", *(f"{k + 1} {x!r} {y!r}" for k, (x, y) in enumerate(points.tolist()))]
    lines += ["edges", *(f"{k + 1} {k + 1} {(k + 1) % count + 1}" for k in range(count))]
    lines += ["read", "quiet on", f"g {steps}", "quiet off"]
    lines += [r'foreach vertex do printf "at %.17g %.17g\n", x, y', "quit 0", ""]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "curve.fe").write_text("\n".join(lines))
        output = subprocess.check_output([program, "curve.fe"], cwd=folder, input="", text=True)
    return np.array([line.split()[1:] for line in output.split("\n") if line[:3] == "at "], float)


def compare() -> None:
    program = shutil.which("evolver-nox-d") or shutil.which("evolver")
    if program is None:
        print("Surface Evolver is not installed (Debian: evolver-nox).")
        return
    ellipse, flow = fc.shapes.ellipse, fc.CurveShortening()
    converged = fc.evolve(ellipse(nodes=1024), flow, T_END, degree=4, scheme=fc.BDF(1e-11)).final
    require(abs(converged.area - 2 * np.pi * (1 - T_END)) < 1e-7, "the area falls at the rate 2π")

    seconds, points = timed(partial(shorten, program, ellipse(nodes=NODES).points, STEPS))
    error = symmetric_difference(radii(fc.Curve(points)), radii(converged))
    require(error < 1e-2, "Surface Evolver finds the same curve")
    run = partial(
        fc.evolve, ellipse(nodes=48), flow, T_END, degree=3, scheme=fc.BDF(1e-6), mesh=fc.Fixed()
    )
    our_seconds, result = timed(run)
    our_error = symmetric_difference(radii(result.final), radii(converged))
    print(f"Ellipse by curve shortening to t = {T_END}: {seconds / our_seconds:.0f}× as fast")
    print(f"  Surface Evolver, {NODES} nodes, {STEPS} steps: {seconds:.3f} s, error {error:.1e}")
    print(f"  ours, degree 3, 48 nodes, tol 1e-6: {our_seconds:.3f} s, error {our_error:.1e}")
