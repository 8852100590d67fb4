import errno
import json
import random
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import PROGRAM, process, random_curve, wait_until

import fem_curves as fc

ELLIPSE, FLOW = fc.shapes.ellipse(nodes=64), fc.CurveDiffusion()


def assert_same(a, b):
    assert (a.status, a.message, a.steps, a.degree) == (b.status, b.message, b.steps, b.degree)
    for name in ("times", "points", "y"):
        assert np.array_equal(getattr(a, name), getattr(b, name))
    assert {k: v.tolist() for k, v in a.diagnostics.items()} == {
        k: v.tolist() for k, v in b.diagnostics.items()
    }


@pytest.mark.parametrize("dimension", [2, 3, 5])
def test_a_folder_reads_back_exactly_and_opens_in_pyvista(dimension):
    import pyvista

    curve, scheme = random_curve(0, dimension), fc.SemiImplicit(1e-3)
    result = fc.evolve(curve, FLOW, 0.01, scheme=scheme, save_at=3, out="run")
    assert_same(fc.load("run"), result)
    assert np.array_equal(result.points[0], curve.points)
    assert np.array_equal(fc.read_curve("run/final.csv").points, result.final.points)
    assert fc.read_curve("run/frames/frame_000002.vtp").length == result.final.length
    summary = json.loads(Path("run/summary.json").read_text())
    assert (summary["format_version"], summary["status"], summary["t"]) == (4, "finished", 0.01)
    assert summary["final"]["length"] == result.diagnostics["length"][-1]

    reader = pyvista.get_reader("run/curve.pvd")
    assert reader.time_values == [0, 0.005, 0.01]
    reader.set_active_time_value(0.01)
    for mesh in (reader.read()[0], result.to_pyvista()):
        assert mesh.lines[1] == mesh.lines[-1]
        x = mesh["x"] if dimension > 3 else mesh.points
        assert np.array_equal(x[:, :dimension], result.points[-1])
        assert np.array_equal(mesh["y"][:, :dimension], result.y[-1])
        assert mesh["curvature"].max() == pytest.approx(result.diagnostics["max_curvature"][-1])


def test_while_a_run_goes_it_can_be_read_but_not_written(monkeypatch):
    monkeypatch.setattr("fem_curves.storage.write.CHECKPOINT_SECONDS", 0)
    seen = []

    def look(state):
        if state.step == 20:
            seen.append(fc.load("run"))
            with pytest.raises(fc.InputError, match="Another process"):
                fc.resume("run")

    fc.evolve(ELLIPSE, FLOW, 0.1, out="run", callback=look)
    assert [(result.status, result.steps) for result in seen] == [("interrupted", 19)]


@pytest.mark.parametrize(
    ("scheme", "error"), [(fc.SemiImplicit(1e-3), 1e-13), (fc.BDF(1e-9), 1e-7)]
)
@pytest.mark.parametrize("flow", [FLOW, fc.ElasticFlow(preserve="length")])
def test_resuming_and_extending_match_one_whole_run(scheme, error, flow):
    curve = fc.shapes.ellipse(1.3, 1, 64)
    whole = fc.evolve(curve, flow, 0.1, scheme=scheme, save_at=[0.03, 0.05], mesh=fc.Fixed())
    fc.evolve(
        curve, flow, 0.05, scheme=scheme, save_at=[0.03], out="run", max_steps=40, mesh=fc.Fixed()
    )
    while fc.resume("run").status == "max_steps":
        pass
    result = fc.resume("run", t_end=0.1)
    while result.status == "max_steps":
        result = fc.resume("run")
    assert result.times.tolist() == whole.times.tolist()
    assert result.points == pytest.approx(whole.points, abs=error)
    assert (np.diff(result.diagnostics["t"]) > 0).all()
    assert_same(fc.load("run"), result)


@pytest.mark.slow
def test_real_kills_at_random_moments_lose_nothing():
    scheme, rng = fc.SemiImplicit(1e-5), random.Random(0)
    command = ["run", "ellipse", "--nodes", "64", "--dt", "1e-5", "--t-end", "100", "--out", "run"]
    command += ["--frames", "50001"]
    reached = 0.0
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        # Commits are made to fill much of the time, so that kills land inside them too.
        script = (
            "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
            "import fem_curves.storage.write as f; f.CHECKPOINT_SECONDS = 0.002;"
            "import fem_curves.__main__"
        )
        with subprocess.Popen([PROGRAM[0], "-c", script, *command, "--no-plots"]) as child:
            summary = Path("run/summary.json")
            wait_until(lambda t=reached, s=summary: s.exists() and fc.load("run").t > t, child)
            time.sleep(rng.uniform(0, 0.3))
            child.send_signal(number)
        assert child.returncode == (-9 if number == signal.SIGKILL else 130)
        saved = fc.load("run")
        assert saved.status == "interrupted" and saved.t > reached
        reached, command = saved.t, ["resume", "run"]

    t_end = round(reached + 0.002, 3)
    resumed = fc.resume("run", t_end=t_end)
    whole = fc.evolve(ELLIPSE, FLOW, t_end, scheme=scheme, save_at=resumed.times)
    assert len(resumed.times) > reached / 0.002
    assert resumed.points == pytest.approx(whole.points, abs=1e-11)


@pytest.mark.parametrize("writes_left", range(6, 18))
def test_a_full_disk_ends_the_run_and_it_resumes(monkeypatch, writes_left):
    scheme, writes, write = fc.SemiImplicit(1e-3), iter(range(writes_left)), Path.write_bytes

    def write_until_full(path, content):
        if next(writes, None) is None:
            write(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr("fem_curves.storage.write.CHECKPOINT_SECONDS", 0)
        patch.setattr(Path, "write_bytes", write_until_full)
        result = fc.evolve(ELLIPSE, FLOW, 0.01, scheme=scheme, save_at=11, out="run")
    assert result.status == "failed" and "No space left" in result.message
    assert fc.load("run").status == "interrupted"
    whole = fc.evolve(ELLIPSE, FLOW, 0.01, scheme=scheme, save_at=11)
    assert fc.resume("run").points == pytest.approx(whole.points, abs=1e-13)


def test_an_adaptive_run_reads_back_exactly_and_opens_in_pyvista(cli):
    import pyvista

    assert cli("run rectangle --width 6 --adaptive --t-end 1 --out run --show-nodes")[0] == 0
    result = fc.load("run")
    assert_same(result, fc.evolve(fc.shapes.rectangle(6, nodes=4), FLOW, 1, mesh=fc.Adaptive()))
    assert json.loads(Path("run/summary.json").read_text())["format_version"] == 4
    mesh = pyvista.read("run/frames/frame_000003.vtp")
    assert np.array_equal(mesh.points[:, :2], result.curve(3).points)
    assert len(mesh.field_data["cell_ends"]) == result.curve(3).nodes // 3 + 1


@pytest.mark.slow
def test_an_adaptive_run_that_is_killed_again_and_again_ends_on_time():
    command = ["run", "rectangle", "--width", "200", "--flow", "curve-shortening", "--adaptive"]
    command += ["--t-end", "99", "--out", "run"]
    script = """import os
import fem_curves.storage.write as folder, fem_curves.run.frames as h
folder.CHECKPOINT_SECONDS = 0
look, steps = h.Frames.observe, iter(range(1, 400))
h.Frames.observe = lambda *a: look(*a) if next(steps, None) else os.kill(os.getpid(), 9)
import fem_curves.__main__"""
    for _ in range(3):
        assert process([PROGRAM[0], "-c", script, *command, "--no-plots"]).returncode == -9
        command = ["resume", "run"]
    assert fc.load("run").steps > 400
    assert fc.resume("run").t == pytest.approx(100 / np.pi, rel=1e-5)


def test_an_error_in_a_callback_is_raised_and_the_run_is_kept():
    with pytest.raises(ZeroDivisionError):
        fc.evolve(ELLIPSE, FLOW, 1, out="run", callback=lambda state: 1 / (5 - state.step))
    assert (fc.load("run").status, fc.load("run").steps) == ("failed", 5)


def test_overwriting_is_asked_for_and_removes_only_the_runs_files():
    first = fc.evolve(ELLIPSE, FLOW, 0.1, out="run", save_at=9)
    mine = [Path("run/notes.txt"), Path("run/frames/mine.vtp"), Path("run/figure.png")]
    for path in [*mine, Path("run/history.png")]:
        path.write_text("text")
    with pytest.raises(fc.InputError, match="already holds a run"):
        fc.evolve(ELLIPSE, FLOW, 0.2, out="run")
    with pytest.raises(fc.InputError, match="no law of motion"):
        fc.evolve(ELLIPSE, fc.Flow(), 0.2, out="run", overwrite=True)
    assert_same(fc.load("run"), first)
    fc.evolve(ELLIPSE, FLOW, 0.2, out="run", save_at=2, overwrite=True)
    assert all(path.read_text() == "text" for path in mine)
    assert not Path("run/history.png").exists()
    assert len(list(Path("run/frames").glob("frame_*"))) == 2


@pytest.mark.parametrize("name", ["summary.json", "final.csv"])
def test_files_of_other_programs_are_never_replaced(name):
    Path(name).write_text("{}")
    with pytest.raises(fc.InputError, match="another folder"):
        fc.evolve(ELLIPSE, FLOW, 0.1, out=".", overwrite=True)
    assert Path(name).read_text() == "{}"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("summary.json", '{"format_version": 99, "settings": {}}', "Upgrade"),
        ("summary.json", "[", "damaged"),
        ("checkpoint.npz", "text", "damaged"),
        ("frames/frame_000001.vtp", "<a/>", "damaged"),
    ],
)
def test_a_damaged_or_newer_folder_is_named(name, content, cause):
    fc.evolve(ELLIPSE, FLOW, 0.1, out="run")
    Path("run", name).write_text(content)
    with pytest.raises(fc.InputError, match=cause):
        fc.load("run")


def test_a_steady_run_can_be_extended_but_not_by_another_flow():
    fc.evolve(ELLIPSE, fc.ElasticFlow(1), stop=fc.Steady(), out="run")
    for other in (FLOW, fc.ElasticFlow(2)):
        with pytest.raises(fc.InputError, match="cannot change"):
            fc.resume("run", 100, flow=other)
    assert fc.resume("run", 100).t == 100


def test_a_stop_function_must_be_given_again():
    fc.evolve(ELLIPSE, FLOW, 1, out="run", stop=lambda state: state.t > 0.5, max_steps=100)
    with pytest.raises(fc.InputError, match="stop="):
        fc.resume("run")
    assert fc.resume("run", stop=lambda state: state.t > 0.5).t == pytest.approx(0.5)


WITHOUT_FLOCK = """import errno, fcntl, os, socket, sys, time, fem_curves as fc
import fem_curves.locks as locks
def flock(*_):
    raise OSError(errno.{code}, "no locks here")
fc.evolve(fc.shapes.ellipse(nodes=64), fc.CurveDiffusion(), 1e-3)  # It may compile.
wait = lambda _: time.sleep(200)
fcntl.flock, socket.gethostname, locks.LEASE_SECONDS = flock, lambda: "{node}", {lease}
{then}"""


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK"])
@pytest.mark.slow
def test_without_flock_a_lock_lasts_as_long_as_its_holder(code):
    def on(node, then):
        return [PROGRAM[0], "-c", WITHOUT_FLOCK.format(code=code, node=node, lease=3, then=then)]

    hold = "fc.evolve(fc.shapes.circle(), fc.CurveDiffusion(), 1, out='run', callback=wait)"
    resume = on("second", "print(fc.resume('run').status)")
    with subprocess.Popen(on("first", hold)) as holder:
        wait_until(Path("run/summary.json").exists, holder)
        refused = process(resume)
        holder.kill()
    assert "Another process is writing" in refused.stderr
    assert "first" in Path("run/.fem-curves.lease").read_text()
    assert process(resume).stdout == "finished\n"
