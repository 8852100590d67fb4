import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import PROGRAM, ROOT, last, process

import fem_curves as fc

CASE = """
[curve]
file = "outline.csv"
nodes = 40
[flow]
name = "squeezed.py:Squeezed"
rate = 2
[run]
t_end = 0.01
scheme = "semi-implicit"
dt = 0.001
"""


@pytest.fixture
def study():
    """A case file with its curve and flow beside it, away from the working folder."""
    Path("study").mkdir()
    shutil.copy(ROOT / "demos/squeezed.py", "study")
    np.savetxt("study/outline.csv", fc.shapes.ellipse(nodes=100).points, delimiter=",")
    Path("study/case.toml").write_text(CASE, encoding="utf-8-sig")


def test_help_imports_nothing_heavy():
    done = process([sys.executable, "-X", "importtime", *PROGRAM[1:], "--help"])
    assert done.returncode == 0 and "sweep" in done.stdout
    assert "argparse" in done.stderr and "numpy" not in done.stderr


def test_a_demo_leaves_pictures_without_a_word_about_the_display():
    done = process([*PROGRAM, "demo", "tube"])
    assert done.returncode == 0 and "finished: reached t = 5" in done.stdout
    assert all(line.startswith(("tube: t =", "Drawing")) for line in done.stderr.splitlines())
    assert {"snapshots.png", "history.png", "animation.gif"} < {
        p.name for p in Path("out/tube").iterdir()
    }


def test_runs_without_a_folder_get_a_new_one_each(cli):
    for _ in range(2):
        assert cli("run ellipse --a 3 --b=1.5 --degree 3 --t-end 0.01 --no-plots")[0] == 0
    assert fc.load("out/ellipse-2").points[0] == pytest.approx(
        fc.shapes.ellipse(3, 1.5, 513).points
    )


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("run bernoulli-lemniscate --nodes 64 --t-end 1", 3, "singular"),
        ("run circle --t-end 1 --max-steps 3", 3, "max_steps"),
        ("run ellipse --nodes 64 --stop steady", 0, "steady"),
        ("run elipse --t-end 1", 2, "Did you mean 'ellipse'"),
        ("run missing.csv --t-end 1", 2, "No such file"),
        ("run circle", 2, "end time"),
        ("run circle --tend 1", 2, "Did you mean '--t-end'"),
        ("run circle --t-end 1 --lam 2", 2, "belong to the flow elastic"),
        ("run circle --t-end 1 --flow elastic --set lam=abc", 2, "lam must be a finite number"),
        ("run circle --t-end 1 --scheme semi-implicit", 2, "needs a step size"),
        ("run circle --t-end 1 --scheme bdf --dt 0.1", 2, "chooses its own steps"),
        ("run circle --t-end 1 --flow nowhere.py:Flow", 2, "nowhere.py: No such file"),
        ("demo tub", 2, "Did you mean 'tube'"),
        ("plot nowhere", 2, "not a run folder"),
        ("resume nowhere", 2, "not a run folder"),
    ],
)
def test_exit_status_and_message(cli, arguments, status, words):
    found, out, err = cli(arguments + " --no-plots")
    assert found == status
    assert words in (err if status == 2 else out)
    assert Path("out").exists() == (status != 2)


def test_a_file_is_resampled_and_the_change_reported(cli):
    np.savetxt("outline.dat", fc.shapes.semicircle().points)
    _, _, err = cli("run outline.dat --nodes 512 --t-end 1 --out even --no-plots")
    assert "Resampled 128 points to 512 nodes: length" in err and "warning" not in err
    assert last(fc.load("even"), "area") == pytest.approx(fc.shapes.semicircle().area, rel=1e-4)
    assert "area drifted" in cli("run outline.dat --keep-nodes --t-end 1 --no-plots")[2]


def test_flags_override_a_case_file(cli, study):
    assert (
        cli("run study/case.toml --rate 5 --tol 1e-6 --nodes 48 --keep-nodes --out a --no-plots")[0]
        == 0
    )
    result = fc.load("a")
    assert (result.settings["flow"]["rate"], result.settings["run"]["scheme"]) == (5, "bdf")
    assert result.final.nodes == 48
    assert last(result, "area") / result.diagnostics["area"][0] == pytest.approx(
        np.exp(-0.05), rel=1e-3
    )
    assert "height_squared" in Path("a/diagnostics.csv").read_text()
    assert cli("run study/case.toml --flow elastic --keep-nodes --out b --no-plots")[0] == 0


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("t_end", "tend"), ("rate", "rat"), ("nodes", "node"), ("run", "runs"), ("file", "File")],
)
def test_an_unknown_key_suggests_the_right_one(cli, study, right, wrong):
    Path("study/case.toml").write_text(CASE.replace(right, wrong))
    status, _, err = cli("run study/case.toml")
    assert status == 2 and f"Did you mean {right!r}" in err


def test_a_users_flow_resumes_only_from_its_unchanged_file(cli, study):
    cli("run study/case.toml --out run --no-plots")
    assert cli("resume run --t-end 0.02 --no-plots")[0] == 0
    with open("study/squeezed.py", "a") as file:
        file.write("open('ran', 'w').close()\n")
    assert fc.load("run").t == 0.02
    status, _, err = cli("resume run --t-end 0.03 --no-plots")
    assert status == 2 and "has changed" in err and not Path("ran").exists()
    assert cli("resume run --t-end 0.03 --flow study/squeezed.py:Squeezed --no-plots")[0] == 0


def test_code_inside_a_run_folder_is_not_run_unasked(cli, study):
    cli("run study/case.toml --out study --no-plots")
    status, _, err = cli("resume study --t-end 0.02")
    assert status == 2 and "inside the run folder" in err


def test_flags_reach_a_users_fields_or_say_that_they_do_not(cli):
    Path("mine.py").write_text(
        "import dataclasses, fem_curves as fc\n@dataclasses.dataclass(frozen=True)\n"
        "class Mine(fc.CurveDiffusion):\n    on: bool = True\n    tol: float = 1.0\n"
    )
    command = "run circle --t-end 0.1 --flow mine.py:Mine --no-plots --out run"
    assert "true or false" in cli(f"{command} --set flow.on=no")[2]
    assert "--set flow.tol=VALUE or --set run.tol=VALUE" in cli(f"{command} --tol 1e-3")[2]
    assert "--set flow.on=VALUE or --set run.on=VALUE" in cli(f"{command} --on line")[2]
    assert cli(f"{command} --set flow.on=False --set run.tol=1e-3")[0] == 0
    assert fc.load("run").settings["flow"]["on"] is False


def test_an_error_in_a_flow_file_names_its_line(cli):
    Path("mine.py").write_text("import fem_curves\nundefined\n")
    status, _, err = cli("run circle --t-end 1 --flow mine.py:Mine")
    assert status == 2 and "mine.py, line 2: NameError" in err


def test_doctor_finds_a_missing_compiler_and_names_the_mend():
    assert process([*PROGRAM, "doctor"]).returncode == 0
    done = process([*PROGRAM, "doctor"], CC="no-such-compiler")
    assert (
        done.returncode == 2
        and "MISSING  C compiler" in done.stdout
        and "apt install gcc" in done.stdout
    )


def test_a_reader_that_leaves_early_costs_nothing():
    command = shlex.join([*PROGRAM, "run", "flower", "--stop", "steady", "--animation", "none"])
    done = process(["bash", "-c", f"set -o pipefail; {command} --renderer matplotlib | head -0"])
    assert done.returncode == 0 and "rror" not in done.stderr
    assert Path("out/flower/history.png").exists()


@pytest.mark.parametrize("own_handler", [False, True])
def test_a_scripts_signals_are_its_own(own_handler):
    script = f"""import os, signal, fem_curves as fc
if {own_handler}:
    signal.signal(signal.SIGTERM, lambda *_: os._exit(42))
fc.evolve(fc.shapes.circle(), fc.CurveDiffusion(), 1, callback=lambda _: os.kill(os.getpid(), 15))
"""
    done = process([sys.executable, "-c", script])
    assert (done.returncode, done.stderr) == (42 if own_handler else -15, "")


def test_doctor_tries_the_launcher_before_it_starts_mpi():
    """Open MPI's launcher fails in the environment that its own MPI_Init leaves."""
    script = """import sys; from fem_curves.apps import doctor, main
tried, find = [], doctor._found_launcher
doctor._found_launcher = lambda: tried.append("mpi4py.MPI" in sys.modules) or find()
main.main(["doctor"]); print(tried)"""
    out = process([sys.executable, "-c", script]).stdout
    assert "ok       MPI launcher" in out and out.endswith("[False]\n")
