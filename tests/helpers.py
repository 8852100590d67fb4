import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import types
from pathlib import Path

import numpy as np
import pytest

import fem_curves as fc

ROOT = Path(__file__).parent.parent
PROGRAM = [sys.executable, "-m", "fem_curves"]
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"

warnings_expected = pytest.mark.filterwarnings("ignore::fem_curves.errors.AccuracyWarning")


def process(command, **environment):
    """Runs a command to its end. A hang fails the test."""
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )


def wait_until(condition, child):
    deadline = time.monotonic() + 200
    while not condition():
        assert child.poll() is None, "the process ended too soon"
        assert time.monotonic() < deadline
        time.sleep(0.01)


def random_curve(seed, dimension, nodes=48):
    """A circle with a few random Fourier modes added."""
    rng = np.random.default_rng(seed)
    u = 2 * np.pi * np.arange(nodes) / nodes
    points = np.zeros((nodes, dimension))
    points[:, :2] = np.column_stack((np.cos(u), np.sin(u)))
    for k in (1, 2, 3):
        waves = np.column_stack((np.cos(k * u), np.sin(k * u)))
        points += waves @ rng.uniform(-0.25, 0.25, (2, dimension)) / k**2
    return fc.Curve(points)


def limacon(nodes):
    """Its inner loop shrinks to a cusp on the x-axis."""
    circle = fc.shapes.circle(nodes=nodes).points
    return fc.Curve((0.6 + circle[:, :1]) * circle)


def radii(curve):
    return np.linalg.norm(curve.points - curve.points.mean(axis=0), axis=1)


def fitted_order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def last(result, name):
    return result.diagnostics[name][-1]


def area_change(result):
    return last(result, "area") / result.diagnostics["area"][0] - 1


def flow_with(base=fc.CurveDiffusion, **methods):
    return type("Mine", (base,), {name: staticmethod(f) for name, f in methods.items()})()


def blocks(page):
    """(language, code) pairs. `sh` blocks are not run: they install things, or need a cluster."""
    return re.findall(r"(?ms)^```(python|toml|bash)\n(.*?)^```", page.read_text())


def run_examples(page, monkeypatch):
    """Runs the blocks of a page in order, in the current folder."""
    shutil.copytree(ROOT / "demos", "demos")
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for language, code in blocks(page):
        if language == "python":
            exec(code, vars(module))
        elif language == "toml":
            Path(re.match(r"# (\S+)", code)[1]).write_text(code)
        else:
            for line in code.splitlines():
                programs = {"fem-curves": PROGRAM, "mpiexec": [MPIEXEC]}
                words = shlex.split(line, comments=True)
                done = process([part for word in words for part in programs.get(word, [word])])
                assert done.returncode == 0, done.stderr
