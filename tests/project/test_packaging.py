import ast
import re
import sys
import tomllib
from pathlib import Path

from helpers import ROOT, process

import fem_curves as fc


def test_the_conda_environment_is_in_step_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = re.findall(r"(?m)^ +- (\S+)", (ROOT / "environment.yml").read_text())
    wanted = {name.replace("matplotlib", "matplotlib-base") for name in project["dependencies"]}
    fenicsx = {"fenics-dolfinx=0.11", "petsc=*=real*", "petsc4py", "mpi4py", "mpich", "c-compiler"}
    rest = {"conda-forge", f"python{project['requires-python']}", "pip", "pip:", "."}
    assert set(conda) == wanted | fenicsx | rest


def test_the_citation_has_this_version():
    assert f"\nversion: {fc.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_only_the_inner_layers_know_fenicsx_and_only_viz_draws():
    allowed = {
        ("dolfinx", "ffcx", "basix", "petsc4py"): (
            "assembly/",
            "fem/",
            "stepping/",
            "process/fenicsx.py",
            "flows/numpy_evaluation.py",  # UFL has no elements of its own.
        ),
        ("ufl",): ("assembly/", "fem/", "stepping/", "flows/", "studies/paper_tables.py"),
        ("matplotlib",): ("viz/",),
    }
    package = ROOT / "fem_curves"
    for path in package.rglob("*.py"):
        imported = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
        for libraries, places in allowed.items():
            assert imported.isdisjoint(libraries) or str(path.relative_to(package)).startswith(
                places
            )


def test_the_images_entry_point_keeps_the_working_folder_off_the_path():
    Path("random.py").write_text("raise ImportError('mine')")
    script = ["sh", "-c", f"exec {sys.executable} -P -c 'import random'"]
    assert "mine" in process(script, PYTHONPATH="/opt:").stderr
    assert process(["sh", ROOT / "docker/entrypoint", *script], PYTHONPATH="/opt:").returncode == 0
