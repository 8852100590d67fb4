import ast
import re
import tomllib

from helpers import ROOT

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
            "fem/",
            "stepping/",
            "startup.py",
            "model/numpy_evaluation.py",  # UFL has no elements of its own.
        ),
        ("ufl",): ("model/", "fem/", "stepping/", "apps/convergence.py"),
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
