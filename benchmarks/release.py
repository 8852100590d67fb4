"""The long runs against the latest release. Each version runs in a process of its own, in turns."""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import fem_curves as fc
from benchmarks.distance import radii, symmetric_difference
from benchmarks.timing import in_turns, require

RELEASE, CHECKOUT = "a609862", Path(__file__).parent.parent
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_WORKER = """
import functools, sys, warnings, fem_curves as fc
warnings.simplefilter("ignore")
ellipse, diffusion = functools.cache(fc.shapes.ellipse), fc.CurveDiffusion()

def film(width=400, tol=1e-4):
    settings = {"ends": fc.Sliding(135), "mesh": fc.Adaptive(tol), "stop": fc.Steady()}
    run = fc.evolve_pieces(fc.shapes.film(width, 1, 4), diffusion, **settings)
    return run.splits[-1].t, run.steps

def strip(width=1000, tol=1e-4):
    settings = {"mesh": fc.Adaptive(tol), "stop": fc.SelfContact()}
    run = fc.evolve(fc.shapes.rectangle(width, 1, 4), diffusion, **settings)
    return run.t, run.steps

def crystal(width=20, tol=1e-4):
    flow = fc.AnisotropicDiffusion(beta=0.06, rotation=0.3)
    run = fc.evolve(fc.shapes.rectangle(width, 1, 4), flow, mesh=fc.Adaptive(tol), stop=fc.Steady())
    return float(run.diagnostics["energy"][-1]), run.steps

def faceted_film(tol=1e-4):
    settings = {"ends": fc.Sliding(150), "mesh": fc.Adaptive(tol), "stop": fc.SelfContact()}
    run = fc.evolve(fc.shapes.film(60, 1), fc.AnisotropicDiffusion(0.06), **settings)
    return run.t, run.steps

def faceting_film():
    flow = fc.AnisotropicDiffusion(0.2, epsilon=0.1)
    run = fc.evolve(fc.shapes.film(100, 1), flow, 2, ends=fc.Sliding(150), mesh=fc.Adaptive())
    return float(run.diagnostics["area"][-1]), run.steps

def flower():
    run = fc.evolve(fc.shapes.flower(), diffusion, stop=fc.Steady())
    return run.final.length, run.steps

for line in sys.stdin:
    print(eval(line), flush=True)
"""
_ELLIPSE = (
    "fc.evolve(ellipse(nodes={}), diffusion, 0.05, scheme=fc.BDF({}), degree=4, save_at=2, "
    "mesh=fc.Fixed() if hasattr(fc, 'Fixed') else None)"
)

type Ask = Callable[[str], str]


@contextmanager
def _worker(source: Path) -> Iterator[Ask]:
    """Evaluates an expression with the package in `source`."""
    command, pipe = [sys.executable, "-c", _WORKER], subprocess.PIPE
    environment = os.environ | _ONE_THREAD
    with subprocess.Popen(
        command, cwd=source, env=environment, stdin=pipe, stdout=pipe, text=True, bufsize=1
    ) as child:

        def ask(expression: str) -> str:
            print(expression, file=child.stdin)
            return child.stdout.readline()

        require(ask("fc.__file__").startswith(str(source)), "each version runs its own code")
        yield ask


def runs() -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        archive = subprocess.check_output(["git", "archive", RELEASE, "fem_curves"], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sources = {"release": Path(folder), "now": CHECKOUT}
        workers = {name: cleanup.enter_context(_worker(at)) for name, at in sources.items()}
        timed = "film", "strip", "faceted_film"
        converged = {job: eval(workers["now"](f"{job}(tol=1e-6)"))[0] for job in timed}
        converged["faceting_film"] = 100.0  # The area, since its facets grow from rounding.
        wulff = math.pi * (1 - 15 * 0.06**2 / 2)
        converged["crystal"] = 2 * (20 * wulff) ** 0.5
        converged["flower"] = 2 * (math.pi * fc.shapes.flower().area) ** 0.5
        isotropic = {"film": 10, "strip": 30, "flower": 40}
        for job, rounds in (
            isotropic | {"crystal": 3, "faceted_film": 3, "faceting_film": 1}
        ).items():
            tasks = {name: partial(ask, f"{job}()") for name, ask in workers.items()}
            for name, task in tasks.items():
                value, steps = eval(task())
                print(f"  {name}: {steps:,} steps, off by {abs(value / converged[job] - 1):.1e}")
            _report(job, in_turns(tasks, rounds, seconds=0.2))
        tasks = {name: _fastest_ellipse(name, ask) for name, ask in workers.items()}
        _report("ellipse to 1e-6", in_turns(tasks, rounds=40, seconds=0.2))


def _report(title: str, seconds: dict[str, float]) -> None:
    release, now = seconds["release"], seconds["now"]
    print(f"{title}: {now:.3g} s, against {release:.3g} s: {release / now:.2f}×", flush=True)


def _fastest_ellipse(name: str, ask: Ask) -> Callable[[], str]:
    """With the fastest settings of a grid that reach the error."""

    def final(run: str) -> fc.Curve:
        return fc.Curve(eval(ask(run + ".final.points.tolist()")), degree=4)

    exact, tasks = radii(final(_ELLIPSE.format(3072, 1e-12))), {}
    for nodes in (96, 132, 160, 192, 264):
        for tol in (1e-6, 5e-7, 2e-7, 1e-7, 5e-8, 2e-8, 1e-8):
            run = _ELLIPSE.format(nodes, tol)
            if (error := symmetric_difference(radii(final(run)), exact)) <= 1e-6:
                settings = f"error {error:.1e} with {nodes} nodes and tol {tol:g}"
                tasks[settings] = partial(ask, run + ".steps")
                break
    seconds = in_turns(tasks, rounds=10, seconds=0.1)
    print(f"  {name}: {(fastest := min(seconds, key=seconds.__getitem__))}")
    return tasks[fastest]
