"""How well a sweep uses two cores, and what a small case costs."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

import fem_curves as fc
from benchmarks.timing import require, timed

# The largest mesh is 64 times the smallest.
_UNEVEN = """
curve = { shape = "flower" }
flow = { name = "elastic" }
run = { t_end = 1.0 }
[sweep]
"flow.lam" = { linear = [0.1, 2, 20] }
"curve.nodes" = [8192, 128, 2048, 512, 4096]
"""
_CELLS = """
import time, fem_curves as fc
fc.evolve(fc.shapes.ellipse(), fc.CurveDiffusion(), stop=fc.Steady())  # It may compile.
case = {"curve": {"file": "cells.png"}, "run": {"stop": "steady", "save_at": []}}
started = time.perf_counter()
rows = fc.sweep(case | {"sweep": {"curve.component": "all"}}, "out", plots=False)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(time.perf_counter() - started, sum(row["status"] == "steady" for row in rows), peak)
"""


def measure() -> None:
    _two_ranks()
    _small_cases(3000)


def cells() -> None:
    """A label image to a table, in a fresh process for each size."""
    for count in (500, 5000):
        side, random = int(np.ceil(np.sqrt(count))), np.random.default_rng(0)
        labels, (y, x) = np.zeros((32 * side, 32 * side), np.uint16), np.mgrid[-16:16, -16:16]
        for k in range(count):
            a, b = random.uniform(6, 14, 2)
            row, column = (32 * place for place in divmod(k, side))
            labels[row : row + 32, column : column + 32] = (k + 1) * (np.hypot(x / a, y / b) < 1)
        with tempfile.TemporaryDirectory() as folder:
            Image.fromarray(labels).save(Path(folder, "cells.png"))
            output = subprocess.check_output([sys.executable, "-c", _CELLS], cwd=folder)
        seconds, steady, kilobytes = map(float, output.split())
        require(steady == count, "every cell comes to rest")
        print(
            f"{count} cells: {1e3 * seconds / count:.0f} ms each, {kilobytes / 1024:.0f} MiB peak"
        )


def _two_ranks() -> None:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    fc.evolve(fc.shapes.flower(), fc.ElasticFlow(), 1e-6)  # Fills the compiler's cache.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(_UNEVEN)

        def at_once(ranks: int, *outs: str) -> float:
            command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "fem_curves", "sweep"]
            command += ["case.toml", "--no-plots", "--out"]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            started = time.perf_counter()
            jobs = [subprocess.Popen([*command, out], cwd=folder, **quiet) for out in outs]
            require({job.wait() for job in jobs} == {0}, "the sweep succeeds")
            return time.perf_counter() - started

        one, two, both = np.mean(
            [
                [at_once(1, f"a{k}"), at_once(2, f"b{k}"), at_once(1, f"c{k}", f"d{k}")]
                for k in "12"
            ],
            axis=0,
        )
    print(f"100 uneven cases: {one:.1f} s on one rank, {two:.1f} s on two, {one / two:.2f}×")
    print(f"  two whole sweeps at once take {both:.1f} s: the machine allows {2 * one / both:.2f}×")


def _small_cases(count: int) -> None:
    """Each case takes a single step, so that nearly all of its time is overhead."""
    case = {
        "curve": {"shape": "ellipse", "nodes": 32},
        "flow": {"name": "elastic"},
        "run": {"t_end": 1e-4, "dt": 1e-4},
        "sweep": {"flow.lam": np.linspace(0, 1, count)},
    }
    megabytes = {}

    def note_memory(done: int, total: int) -> None:
        if done in (count // 10, count):
            megabytes[done] = int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 2**20

    with tempfile.TemporaryDirectory() as out:
        seconds, rows = timed(lambda: fc.sweep(case, out, plots=False, progress=note_memory), 1)
    require(all(row["status"] == "finished" for row in rows), "every small case finishes")
    memory = ", ".join(f"{size:.0f} MiB after {done}" for done, size in megabytes.items())
    print(f"{count} small cases: {1e3 * seconds / count:.1f} ms each; memory {memory}")
