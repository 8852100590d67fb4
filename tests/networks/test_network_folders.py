"""Networks in run folders, case files, sweeps and pictures."""

import csv
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import MPIEXEC, PROGRAM, ROOT, process
from matplotlib.colors import to_rgb
from network_shapes import CURVATURE, FLOOR, ROUGH, bar, grain, honeycomb, with_surfaces
from PIL import Image

import fem_curves as fc
from fem_curves.viz.style import region_colour

NAME = 'b, "é"'
PAIR = fc.Network.from_polygons(
    {1: [[-1, 0], [0, 0], [0, 1], [-1, 1]], NAME: [[0, 0], [2, 0], [2, 1], [0, 1]]}
)
CASE = re.search(r"```toml\n(.*?)```", (ROOT / "docs/networks.md").read_text(), re.S)[1]


@pytest.fixture(scope="module")
def drop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drop")
    walls = [fc.Sliding(70, on=fc.Line())]
    return fc.evolve_network(
        PAIR, with_surfaces(0.5), 0.02, walls=walls, mesh=ROUGH, out=folder
    ), folder


def test_a_run_folder_holds_the_whole_result(drop):
    result, folder = drop
    loaded = fc.load(folder)
    assert isinstance(loaded, fc.NetworkResult)
    assert json.loads((folder / "summary.json").read_text())["format_version"] == 4
    assert (loaded.points == result.points).all()
    for frame in (0, 3, -1):
        assert loaded.network(frame).areas == pytest.approx(result.network(frame).areas, rel=1e-12)
    with open(folder / "diagnostics.csv", encoding="utf-8") as file:
        *_, last = csv.DictReader(file)
    assert float(last[f"area.{NAME}"]) == pytest.approx(result.final.areas[NAME])


@pytest.mark.parametrize(
    ("network", "flow", "settings"),
    [
        (PAIR, with_surfaces(0.5), {"walls": [FLOOR], "mesh": fc.Adaptive(1e-5)}),
        (honeycomb(jitter=0.1), lambda a, b: fc.MullinsFlow(1 + (a + b) / 20), {"degree": 3}),
        (grain(5), CURVATURE, {"degree": 3, "scheme": fc.SemiImplicit(1e-3)}),
    ],
)
def test_a_resumed_run_agrees_with_a_whole_one(network, flow, settings):
    whole = fc.evolve_network(network, flow, 0.04, **settings)
    fc.evolve_network(network, flow, 0.02, out="run", **settings)
    with pytest.raises(fc.InputError, match="cannot change"):
        fc.resume("run", 0.04, flow=fc.MullinsFlow(3))
    for resumed in (fc.resume("run", 0.04), fc.load("run")):
        assert resumed.t == 0.04
        assert resumed.final.junctions == pytest.approx(whole.final.junctions, abs=2e-5)


KILLED = """
import os, time, fem_curves as fc
from fem_curves.storage import write
write.CHECKPOINT_SECONDS, late = 1, []
def kill(state):
    if late:
        os._exit(9)
    if state.t > {t}:
        late.append(time.sleep(1.1))  # A checkpoint is then due.
flow = lambda a, b: fc.MullinsFlow(1 + (a + b) / 200)
fc.evolve_network(fc.shapes.voronoi(10, 1), flow, 1, {settings}, callback=kill, out="run")
"""


@pytest.mark.filterwarnings("ignore:.*too coarse")
@pytest.mark.parametrize("settings", ["scheme=fc.SemiImplicit(0.01)", "mesh=fc.Adaptive(1e-2)"])
def test_a_killed_run_resumes_through_its_events(settings):
    assert process([sys.executable, "-c", KILLED.format(t=0.4, settings=settings)]).returncode == 9
    before, resumed = fc.load("run"), fc.resume("run")
    script = KILLED.format(t=2, settings=settings).replace('"run"', '"whole"')
    assert process([sys.executable, "-c", script]).returncode == 0
    whole = fc.load("whole")
    assert 0 < len(before.events) < len(whole.events)
    assert [k.kind for k in fc.load("run").events] == [k.kind for k in whole.events]
    assert resumed.final.areas == pytest.approx(whole.final.areas, abs=5e-3)
    assert np.isnan(resumed.points[-1]).any()
    fc.animate(resumed, "run.html")


@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_a_large_network_needs_its_function_again_to_resume():
    def flow(left, right):
        return fc.MullinsFlow(1 + (left + right) / 1000)

    fc.evolve_network(fc.shapes.voronoi(50), flow, 0.02, scheme=fc.SemiImplicit(0.01), out="run")
    with pytest.raises(fc.InputError, match="Give that function again"):
        fc.resume("run", 0.04)
    assert fc.resume("run", 0.04, flow=flow).t == 0.04


def test_paraview_and_pyvista_get_the_regions(drop):
    import pyvista

    result, folder = drop
    reader = pyvista.get_reader(folder / "regions.pvd")
    reader.set_active_time_point(len(result.times) - 1)
    for mesh in (reader.read()[0], result.to_pyvista()):
        cells = mesh.compute_cell_sizes().cell_data
        areas = [cells["Area"][cells["region"] == k].sum() for k in (0, 1)]
        assert areas == pytest.approx(list(result.final.areas.values()), rel=2e-3)
    assert pyvista.get_reader(folder / "curve.pvd").read()[0].n_lines == len(result.final.edges)


def test_a_hole_is_not_filled():
    circle = fc.shapes.circle(nodes=96).points
    ring = fc.Network(
        [fc.Edge(fc.Curve(2 * circle, 3), "ring", None), fc.Edge(fc.Curve(circle, 3), None, "ring")]
    )
    mesh = fc.evolve_network(ring, CURVATURE, 0.01, degree=3).to_pyvista()
    assert mesh.area == pytest.approx(3 * np.pi, rel=1e-3)


def shares_of_the_colours(image):
    pixels = np.array(image.convert("RGB"), int)
    inks = [255 * np.array(to_rgb(region_colour(k))) for k in (0, 1)]
    return np.array([(np.abs(pixels - ink).max(axis=2) < 3).mean() for ink in inks])


def test_pictures_and_the_page_fill_the_regions(drop, visit):
    result, _ = drop
    fc.plot_snapshots(result, "shots.png", times=[0])
    fc.animate(result, "run.html")
    stage = io.BytesIO(visit("run.html").locator("#stage").screenshot())
    for image in (Image.open("shots.png"), Image.open(stage)):
        shares = shares_of_the_colours(image)
        assert shares.min() > 0.03
        assert 3 * shares / shares.sum() == pytest.approx(list(PAIR.areas.values()), rel=0.05)
    assert PAIR._repr_png_()[0].startswith(b"\x89PNG")


def test_the_command_runs_a_case_through_its_event_and_draws_it(cli):
    edges = [
        {"points": k.points[[0, -1]].tolist(), "left": k.left, "right": k.right}
        for k in bar().edges
    ]
    listed = re.sub(r'"(\w+)":', r"\1 =", json.dumps(edges))
    Path("bar.toml").write_text(f"[curve]\nedges = {listed}\n[run]\nt_end = 2\n")
    status, out, _ = cli("run bar.toml --tension 2 --out bar --animation none")
    assert (status, "Events: 1 flip" in out) == (0, True)
    (row,) = csv.DictReader(Path("bar/events.csv").read_text().splitlines())
    assert (float(row["t"]), row["kind"]) == (pytest.approx(0.6835 / 2, abs=1e-3), "flip")
    assert Path("bar/snapshots.png").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("--set flow.surface.tenson=1", "tension"),
        ("--set flow.between=[{regions=['a','z']}]", "not a region"),
        ("--set flow.between=[{tension=1}]", "needs regions"),
        ("--set flow.surface=1", "must hold tables"),
        ("--nodes 100", "nodes"),
        ("--pieces", "no setting 'pieces'"),
    ],
)
def test_mistakes_in_a_case_are_named(cli, change, cause):
    Path("case.toml").write_text(CASE)
    status, _, errors = cli(f"run case.toml {change}")
    assert (status, cause in errors) == (2, True), errors


def test_the_manuals_sweep_runs_under_mpi_and_stays_finished():
    Path("case.toml").write_text(CASE.replace("t_end = 1", "t_end = 0.01\nadaptive = 1e-3"))
    done = process([MPIEXEC, "-n", "2", *PROGRAM, "sweep", "case.toml", "--out", "sweep"])
    assert done.returncode == 0, done.stderr
    written = {path: path.stat().st_mtime_ns for path in Path("sweep").glob("cases/*/summary.json")}
    rows = fc.sweep("case.toml", "sweep", plots=False)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert [row["area.a"] for row in rows] == pytest.approx([1] * 3, abs=2e-3)
    assert rows[0]["energy"] < rows[1]["energy"] < rows[2]["energy"]


@pytest.mark.parametrize(
    ("name", "within"),
    [
        ("double-bubble", 1e-4),
        ("sintering", 1e-4),
        ("groove", 0.01),
        ("grains", 0.03),
        ("polycrystalline-film", 1e-3),
    ],
)
def test_a_demo_agrees_with_its_theory(cli, name, within):
    status, out, _ = cli(f"demo {name} --no-plots")
    computed, exact = map(float, re.search(r"([\d.]+), against ([\d.]+)", out).groups())
    assert (status, computed) == (0, pytest.approx(exact, abs=within))
