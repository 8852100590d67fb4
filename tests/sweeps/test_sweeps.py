import csv
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import MPIEXEC, PROGRAM, ROOT, process, wait_until

import fem_curves as fc

RESTING = """
curve = { shape = "ellipse", nodes = 128 }
flow = { name = "elastic" }
run = { stop = "steady" }
[sweep]
flow.lam = { log = [0.125, 8, 4] }
"curve.a" = [1.2, 2]
"""
SMALL = {"curve": {"shape": "ellipse", "nodes": 32}, "run": {"t_end": 0.01}}


def mpi_sweep(ranks, out, *more):
    return [MPIEXEC, "-n", str(ranks), *PROGRAM, "sweep", "case.toml", "--out", out, *more]


def table(out):
    with open(f"{out}/results.csv", newline="") as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


@pytest.mark.slow
def test_results_do_not_depend_on_the_ranks_even_on_an_empty_cache():
    Path("case.toml").write_text(RESTING)
    for ranks in (4, 2, 1):
        plots = ["--no-plots"] * (ranks != 2)
        done = process(mpi_sweep(ranks, f"n{ranks}", *plots), FEM_CURVES_CACHE="cache")
        assert (done.returncode, done.stdout.count("8 cases: 8 steady")) == (0, 1), done.stderr
    rows = table("n1")
    assert rows == table("n2") == table("n4")
    assert [row["flow.lam"] for row in rows[::2]] == ["0.125", "0.5", "2.0", "8.0"]
    for row in rows:
        radius = fc.load(Path("n2", row["folder"])).final.length / (2 * np.pi)
        assert radius == pytest.approx(1 / np.sqrt(2 * float(row["flow.lam"])), rel=1e-3)
    assert Path("n2/summary.png").exists()


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_failing_and_singular_cases_are_recorded_and_the_rest_go_on(ranks):
    Path("mine.py").write_text("""
import dataclasses, ufl, fem_curves as fc
@dataclasses.dataclass(frozen=True)
class Root(fc.CurveShortening):
    k: float = 0.0
    def extra_velocity(self, g):
        if self.k == 7:
            raise RuntimeError("=unlucky")
        return ufl.sqrt(g.params.k) * g.x
""")
    Path("case.toml").write_text("""
curve = { shape = "circle", nodes = 32 }
flow = { name = "mine.py:Root" }
run = { t_end = 1 }
sweep = { "flow.k" = [4, -1, 0, 7, 9] }
""")
    assert process(mpi_sweep(ranks, "out", "--no-plots")).returncode == 3
    assert [row["status"] for row in table("out")] == [
        "finished",
        "failed",
        "singular",
        "failed",
        "finished",
    ]


def kill_job(launcher):
    """The ranks are not in the launcher's process group, so they are found by their folder."""
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            words = (entry / "cmdline").read_bytes().split(b"\0")
            if b"case.toml" in words and (entry / "cwd").resolve() == Path.cwd():
                os.kill(int(entry.name), signal.SIGKILL)
    launcher.wait()


@pytest.mark.slow
def test_a_killed_sweep_goes_on_with_other_ranks():
    Path("case.toml").write_text("""
curve = { shape = "ellipse", nodes = 32 }
run = { t_end = 0.2, dt = 1e-5 }
sweep = { "curve.a" = { linear = [1.1, 1.6, 6] } }
""")

    def outcomes():
        return {path: path.stat().st_mtime_ns for path in Path("out").glob("cases/*/outcome.json")}

    with subprocess.Popen(mpi_sweep(2, "out", "--no-plots"), stderr=subprocess.DEVNULL) as job:
        wait_until(
            lambda: 0 < len(outcomes()) < len(list(Path().glob("out/cases/*/summary.json"))), job
        )
        kill_job(job)
    finished = outcomes()
    assert 0 < len(finished) < 6
    assert process(mpi_sweep(4, "out", "--no-plots")).returncode == 0
    assert finished.items() < outcomes().items()
    whole = fc.sweep("case.toml", "whole", plots=False)
    lengths = [float(row["length"]) for row in table("out")]
    assert lengths == pytest.approx([row["length"] for row in whole], rel=1e-12)


@pytest.mark.parametrize("out", ["out", "case.toml/out"])
def test_an_error_on_one_rank_ends_the_job_before_any_case(out):
    Path("case.toml").write_text(
        RESTING.replace("[1.2, 2]", "[1.2, -2]" if out == "out" else "[2]")
    )
    done = process(mpi_sweep(2, out))
    assert (done.returncode, done.stderr.count("error:")) == (2, 1)
    assert not Path("out").exists()


def test_a_crash_on_rank_zero_does_not_hang_the_others():
    Path("case.toml").write_text(RESTING)
    script = (
        "import fem_curves as fc; fc.sweep('case.toml', 'out', progress=lambda n, _: 1 / (2 - n))"
    )
    done = process([MPIEXEC, "-n", "2", sys.executable, "-c", script])
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr


def test_a_crash_while_rank_zero_is_inside_a_case_is_not_blamed_on_that_case():
    """Rank 0's case would take hours, so the first to be done is the other rank's."""
    case = SMALL | {"run": {"dt": 1e-5}, "sweep": {"run.t_end": [1e4, 1e-5]}}
    script = f"import fem_curves as fc; fc.sweep({case}, 'out', progress=lambda n, _: 1 / (1 - n))"
    done = process([MPIEXEC, "-n", "2", sys.executable, "-c", script])
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr
    assert sorted(fc.load(run).status for run in Path("out/cases").iterdir()) == [
        "finished",
        "interrupted",
    ]


def test_a_crash_on_another_rank_ends_the_long_case_of_rank_zero():
    script = """import threading; from mpi4py import MPI
from fem_curves.apps.sweep_job import share_out
def work(job, poll):
    while job == 0:
        poll()
    raise MemoryError("out of luck")
share_out(MPI.COMM_WORLD, [0, 1], work, print, threading.Event())"""
    done = process([MPIEXEC, "-n", "3", sys.executable, "-c", script])
    assert done.returncode != 0 and "out of luck" in done.stderr


@pytest.mark.parametrize(
    "start",
    [
        "from fem_curves.apps.main import main; sys.exit(main(['sweep', 'case.toml']))",
        "import fem_curves as fc; fc.sweep('case.toml', 'out')",
        "import fem_curves as fc; fc.ElasticFlow; fc.sweep('case.toml', 'out')",
    ],
)
def test_a_rank_without_dolfinx_ends_the_job_and_says_so(start):
    Path("case.toml").write_text(RESTING)
    script = (
        f"import os, sys\nif os.environ['PMI_RANK'] == '1': sys.modules['dolfinx'] = None\n{start}"
    )
    done = process([MPIEXEC, "-n", "2", sys.executable, "-c", script])
    assert done.returncode != 0 and "DOLFINx 0.11 cannot be imported" in done.stderr


@pytest.mark.slow
def test_ranks_on_different_processors_agree_on_the_cases():
    Path("case.toml").write_text("""
curve = { shape = "flower", nodes = 500 }
run = { t_end = 1e-6 }
sweep = { "curve.petals" = { linear = [2, 21, 20] } }
""")
    sweep = [*PROGRAM, "sweep", "case.toml", "--out", "out", "--no-plots"]
    older = ["env", "GLIBC_TUNABLES=glibc.cpu.hwcaps=-AVX2,-FMA"]
    assert process([MPIEXEC, "-n", "1", *sweep, ":", "-n", "1", *older, *sweep]).returncode == 0
    assert process([*older, *sweep, "--dry-run"]).stdout.count("done ") == 20


def test_one_rank_alone_can_start_petsc():
    script = """from mpi4py import MPI
if MPI.COMM_WORLD.rank:
    import fem_curves as fc
    print(fc.evolve(fc.shapes.circle(), fc.CurveDiffusion(), 0.1).status)
MPI.COMM_WORLD.barrier()"""
    assert process([MPIEXEC, "-n", "2", sys.executable, "-c", script]).stdout == "finished\n"


def test_run_under_mpiexec_runs_once():
    done = process([MPIEXEC, "-n", "2", *PROGRAM, "run", "circle", "--t-end", "1", "--no-plots"])
    assert (done.returncode, done.stdout.count("finished"), os.listdir("out")) == (0, 1, ["circle"])
    assert "fem-curves sweep" in done.stderr


def test_a_launcher_from_another_mpi_is_noticed():
    Path("case.toml").write_text(RESTING)
    done = process(
        [*PROGRAM, "sweep", "case.toml"], OMPI_COMM_WORLD_RANK="0", OMPI_COMM_WORLD_SIZE="2"
    )
    assert done.returncode == 2 and "another MPI" in done.stderr


def test_only_new_or_changed_cases_are_run():
    shutil.copy(ROOT / "demos/squeezed.py", "flows.py")
    np.savetxt("=a.csv", fc.shapes.ellipse(nodes=40).points)
    case = {"flow": {"name": "flows.py:Squeezed"}, "curve": {"nodes": 32}, "run": {"t_end": 0.01}}

    def cases_run(rates):
        counts = []
        swept = case | {"sweep": {"curve.file": "*.csv", "flow.rate": rates}}
        fc.sweep(swept, "out", plots=False, progress=lambda done, total: counts.append(done))
        return counts[-1] - counts[0]

    assert [cases_run([1, 2]), cases_run([3, 2.0, 1, 1]), cases_run([1, 2])] == [2, 1, 0]
    assert table("out")[0]["curve.file"] == "'=a.csv"
    case["run"]["tol"] = 1e-6
    assert cases_run([1]) == 1
    np.savetxt("=a.csv", fc.shapes.ellipse(a=3, nodes=40).points)
    assert cases_run([1]) == 1
    Path("flows.py").write_text(Path("flows.py").read_text().replace("-g.params", "g.params"))
    assert cases_run([1]) == 1


def test_a_range_of_nodes_is_rounded():
    rows = fc.sweep(SMALL | {"sweep": {"curve.nodes": {"log": [30, 100, 3]}}}, "out", plots=False)
    assert [row["curve.nodes"] for row in rows] == [30, 55, 100]


def test_dry_run_lists_and_writes_nothing(cli):
    Path("case.toml").write_text(RESTING)
    status, out, _ = cli("sweep case.toml --dry-run")
    assert (status, out.count("to do"), os.listdir()) == (0, 8, ["case.toml"])


@pytest.mark.parametrize(
    ("swept", "cause"),
    [
        ({}, r"no \[sweep\]"),
        ({"a": [1]}, "name the table"),
        ({"curve.aa": [1]}, "Did you mean 'a'"),
        ({"curve.keep_nodes": True, "run.degree": [1, 3]}, "run.degree = 3.*multiple of 3"),
        ({"curve.a": {"log": [0, 1, 3]}}, "must be positive"),
        ({"curve.a": []}, "no values"),
        ({"curve.file": "*.none"}, "No file matches"),
        ({"curve.a": list(range(999)), "curve.b": list(range(999))}, "limit is 100,000"),
        ({"flow.name": "elastic", "flow.preserve": "area", "curve.shape": "rings"}, "in the plane"),
    ],
)
def test_the_whole_sweep_is_checked_first(swept, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.sweep(SMALL | {"sweep": swept}, "out")
    assert not Path("out").exists()


@pytest.mark.slow
def test_more_meshes_than_mpi_has_communicators():
    case = SMALL | {
        "run": {"t_end": 1e-4, "dt": 1e-4},
        "sweep": {"curve.nodes": list(range(40, 2240))},
    }
    assert {row["status"] for row in fc.sweep(case, "out", plots=False)} == {"finished"}


@pytest.mark.parametrize("more", ["", "save_at = []"])
def test_a_dry_run_estimates_the_size_of_a_large_sweep(cli, more):
    case = f'curve.shape = "flower"\n[run]\nstop = "steady"\n{more}\n[sweep]\n"curve.amplitude" = '
    Path("one.toml").write_text(case + "[0.3]")
    Path("many.toml").write_text(case + "{ linear = [0.2, 0.4, 200] }")
    assert "MB" not in cli("sweep one.toml --dry-run")[2]
    cli("sweep one.toml --out one --no-plots")
    sizes = [path.stat().st_size for path in Path("one/cases").rglob("*") if path.is_file()]
    megabytes, files = re.search(
        r"([\d,]+) MB in ([\d,]+)", cli("sweep many.toml --dry-run")[2]
    ).groups()
    assert float(megabytes) == pytest.approx(200 * sum(sizes) / 1e6, rel=0.4)
    assert float(files.replace(",", "")) == pytest.approx(200 * len(sizes), rel=0.4)


@pytest.mark.parametrize("more", [{}, {"PMI_RANK": "0", "PMI_SIZE": "2"}])
def test_srun_without_a_matching_mpi_is_named(monkeypatch, more):
    for name, value in ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"} | more).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(fc.InputError, match="srun --mpi") as error:
        fc.sweep({}, "out")
    assert "this mpiexec" not in str(error.value)


IMPORTING_FLOWS = """
import numpy as np
import ufl
from wind import SPEED

import fem_curves as fc


class InUFL(fc.CurveDiffusion):
    def extra_velocity(self, g):
        return ufl.as_vector([SPEED, 0])

    def diagnostics(self, g):
        return {"moment": g.x[0]}


class InNumPy(InUFL):
    extra_velocity = fc.CurveDiffusion.extra_velocity

    def numpy_velocity(self, t, points):
        return np.zeros_like(points) + [SPEED, 0]
"""


@pytest.mark.parametrize("name", ["InUFL", "InNumPy"])
def test_a_case_runs_again_if_a_module_of_its_flow_has_changed(name):
    Path("blown.py").write_text(IMPORTING_FLOWS)
    case = {"curve": {"shape": "circle"}, "flow": {"name": f"blown.py:{name}"}}

    def row_for(source):
        Path("wind.py").write_text(source)
        return fc.sweep(case | {"sweep": {"run.t_end": [1]}}, "out", plots=False)[0]

    slow, fast = row_for("SPEED = 1"), row_for("SPEED = 2")
    assert [row["moment"] / row["length"] for row in (slow, fast)] == pytest.approx([1, 2], 1e-5)
    assert (row_for("SPEED = 1  # As before."), row_for("SPEED = 2")) == (slow, fast)
