"""How well a sweep uses two cores, and what a small case costs."""

import csv
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fem_curves as fc
from benchmarks.timing import require, timed

# The dearest case costs about 50 times the cheapest.
_UNEVEN = """
curve = { shape = "flower" }
flow = { name = "elastic" }
run = { t_end = 1.0 }
[sweep]
"flow.lam" = { linear = [0.1, 2, 20] }
"curve.nodes" = [8192, 128, 2048, 512, 4096]
"""


def measure() -> None:
    _two_ranks()
    _small_cases(3000)


def _two_ranks() -> None:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    fc.evolve(fc.shapes.flower(), fc.ElasticFlow(), 1e-6)  # Fills the compiler's cache.
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(_UNEVEN)
        for ranks in ("1", "2"):
            command = [mpiexec, "-n", ranks, sys.executable, "-m", "fem_curves", "sweep"]
            started = time.perf_counter()
            command += ["case.toml", "--out", ranks, "--no-plots"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            seconds[ranks] = time.perf_counter() - started
        with open(Path(folder, "2/results.csv"), newline="") as table:
            busy = sum(float(row["seconds"]) for row in csv.DictReader(table)) / 2
    one, two = seconds.values()
    print(f"100 uneven cases: {one:.1f} s on one rank, {two:.1f} s on two, {one / two:.2f}×")
    print(f"  the two ranks were inside cases for {busy / two:.1%} of that time")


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
