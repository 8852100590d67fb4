"""How well a sweep uses two cores, and what a small case costs."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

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


def measure() -> None:
    _two_ranks()
    _small_cases(3000)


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
