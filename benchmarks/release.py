"""This checkout against the first release. Each runs in processes of its own, in turns."""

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

RELEASE, CHECKOUT = "1451a41", Path(__file__).parent.parent
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_WORKER = """
import functools, sys, warnings, fem_curves as fc
warnings.simplefilter("ignore")
ellipse, hypocycloid = map(functools.cache, (fc.shapes.ellipse, fc.shapes.hypocycloid))
for line in sys.stdin:
    print(eval(line), flush=True)
"""
_HYPOCYCLOID = "fc.evolve(hypocycloid(0.1), fc.ElasticFlow(0.025), 1e4)"
_ELLIPSE = (
    "fc.evolve(ellipse(nodes={}), fc.CurveDiffusion(), 0.05, scheme=fc.BDF({}), "
    "degree=4, save_at=2)"
)

type Ask = Callable[[str], str]


@contextmanager
def _versions() -> Iterator[dict[str, Path]]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "fem_curves"], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield {"release": Path(folder), "now": CHECKOUT}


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


def _report(title: str, seconds: dict[str, float]) -> None:
    release, now = seconds["release"], seconds["now"]
    print(f"{title}: {now:.3g} s, against {release:.3g} s: {release / now:.2f}×", flush=True)


def runs() -> None:
    with _versions() as sources, ExitStack() as cleanup:
        workers = {name: cleanup.enter_context(_worker(at)) for name, at in sources.items()}
        energy = _HYPOCYCLOID + ".diagnostics['energy'][-1]"
        for ask in workers.values():
            require(abs(float(ask(energy)) - 1.4115) < 1e-4, "the hypocycloid unfolds")
        tasks = {name: partial(ask, energy) for name, ask in workers.items()}
        _report("hypocycloid under BDF", in_turns(tasks, rounds=40, seconds=0.2))

        tasks = {name: _fastest_ellipse(name, ask) for name, ask in workers.items()}
        _report("ellipse to 1e-6", in_turns(tasks, rounds=40, seconds=0.2))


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


def commands() -> None:
    with _versions() as sources:
        for title, words, is_cold, rounds in (
            ("demo helix --no-plots, on an empty cache", ["helix", "--no-plots"], True, 8),
            ("demo all, with its pictures", ["all"], False, 3),
        ):
            tasks = {name: partial(_demo, at, words, is_cold) for name, at in sources.items()}
            for task in tasks.values():
                task()  # It fills Python's caches, and unless it is cold the compiler's.
            _report(title, in_turns(tasks, rounds, seconds=0))


def _demo(source: Path, words: list[str], is_cold: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "fem_curves", "demo", *words, "--out", f"{scratch}/out"]
        cache = {"FEM_CURVES_CACHE": f"{scratch}/cache"} if is_cold else {}
        subprocess.run(command, cwd=source, env=os.environ | cache, check=True, capture_output=True)
