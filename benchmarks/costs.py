"""The cost of a step, of a long run, of a large mesh and of starting up."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import fem_curves as fc
from benchmarks.timing import in_turns, require
from demos.from_scratch import make_solver

_LARGE_RUN = """
import time, fem_curves as fc
curve, seconds = fc.shapes.ellipse(nodes={nodes}), []
for steps in (1, {steps}, 3 * {steps}):
    started = time.perf_counter()
    result = fc.evolve(curve, fc.CurveDiffusion(), steps * 1e-5, scheme=fc.SemiImplicit(1e-5))
    seconds.append(time.perf_counter() - started)
adaptive = fc.evolve(curve, fc.CurveDiffusion(), 0.05)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print((seconds[2] - seconds[1]) / (2 * {steps}), peak, adaptive.final.length, adaptive.steps)
"""


def steps() -> None:
    _one_step("tube, d = 2", fc.shapes.tube(), None, 1e-4)
    _one_step("rings, d = 3", fc.shapes.rings(), None, 1e-4)
    curve = fc.shapes.hypocycloid(0.1)
    baseline = _one_step("hypocycloid, d = 3", curve, 0.025, 1e-3)
    adaptive = partial(fc.evolve, curve, fc.ElasticFlow(0.025), 1e4, mesh=fc.Fixed())
    result, seconds = adaptive(), in_turns({"ours": adaptive}, rounds=2)["ours"]
    require(abs(result.diagnostics["energy"][-1] - 1.4115) < 1e-4, "the hypocycloid unfolds")
    print(
        f"hypocycloid to t = 1e4: {seconds:.3f} s in {result.steps} steps, "
        f"{1e7 * baseline / seconds:,.0f}× as fast as 1e7 steps with MUMPS (extrapolated)"
    )


def _one_step(title: str, curve: fc.Curve, lam: float | None, dt: float) -> float:
    """Print the comparison, and return the cost of the tutorial's step with MUMPS."""
    flow = fc.CurveDiffusion() if lam is None else fc.ElasticFlow(lam)
    scheme, long, short = fc.SemiImplicit(dt), 16384, 1024
    ours = partial(fc.evolve, curve, flow, long * dt, scheme=scheme, save_at=[short * dt])
    result, tasks = ours(), {"ours": ours}
    for solver in ("mumps", "petsc"):
        tasks[solver] = partial(make_solver(curve.points, dt, lam, solver), short)
        require(np.abs(tasks[solver]() - result.points[1]).max() < 1e-7, "the tutorial agrees")
    always = fc.SemiImplicit(dt, keep_factors=False)
    tasks["factoring"] = partial(fc.evolve, curve, flow, long * dt, scheme=always)
    difference = np.abs(tasks["factoring"]().final.points - result.final.points).max()
    require(difference < 1e-11, "kept factors change only rounding")
    seconds = in_turns(tasks, rounds=5)
    cost = {n: 1e6 * s / (short if n in ("mumps", "petsc") else long) for n, s in seconds.items()}
    print(f"{title}: {cost['ours']:.0f} µs a step")
    print(f"  factoring at every step: {cost['factoring']:.0f} µs, differing by {difference:.0e}")
    for solver in ("mumps", "petsc"):
        print(
            f"  tutorial, {solver}: {cost[solver]:.0f} µs, {cost[solver] / cost['ours']:.1f}× ours"
        )
    return cost["mumps"] / 1e6


def scaling() -> None:
    for nodes in (512, 2048, 8192, 32768, 131072):
        script = _LARGE_RUN.format(nodes=nodes, steps=2**21 // nodes)
        output = subprocess.check_output([sys.executable, "-c", script])
        seconds, kilobytes, length, taken = map(float, output.split())
        print(
            f"{nodes:7} nodes: {1e9 * seconds / nodes:.0f} ns a node and step, peak memory "
            f"{kilobytes / 1024:.0f} MiB; BDF takes {taken:.0f} steps to t = 0.05, and its length "
            f"is off by {length - 9.4860270655:.1e}"
        )


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        demo = ["demo", "tube", "--no-plots", "--overwrite", "--out", f"{folder}/tube"]
        commands = {
            "import": ["-c", "from mpi4py import MPI; import dolfinx.fem.petsc"],
            "--help": ["-m", "fem_curves", "--help"],
            "demo tube --no-plots": ["-m", "fem_curves", *demo],
        }
        # An installed package has its bytecode, even where Python is told to write none.
        cached = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        run = partial(subprocess.run, env=cached, check=True, capture_output=True)
        tasks = {name: partial(run, [sys.executable, *words]) for name, words in commands.items()}
        for task in tasks.values():
            task()
        times = in_turns(tasks, rounds=15, seconds=0.2)
    for name, seconds in times.items():
        print(f"{name}: {seconds:.3f} s, {seconds / times['import']:.2f}×")
