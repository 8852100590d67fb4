import csv
import errno
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_curves as fc
from fem_curves.geometry.region import Enclosure
from fem_curves.topology.cutting import cut

DIFFUSION, STRIP = fc.CurveDiffusion(), fc.shapes.rectangle(100, 1, nodes=4)


def at_rest(curve, tol=1e-4, **more):
    return fc.evolve_pieces(curve, DIFFUSION, mesh=fc.Adaptive(tol), stop=fc.Steady(), **more)


def centres(curves):
    return sorted(curve.resampled(999).points[:, 0].mean() for curve in curves)


@pytest.mark.in_ci
@pytest.mark.slow
def test_a_strip_splits_into_two_circles_and_a_film_into_their_halves():
    whole, film = at_rest(STRIP), at_rest(fc.shapes.film(100, 0.5, 4), ends=fc.Sliding(90))
    for run, area, length in ((whole, 50, np.sqrt(200 * np.pi)), (film, 25, np.sqrt(50 * np.pi))):
        (split,) = run.splits
        assert run.status == "steady" and split.t == pytest.approx(697.61, abs=0.02)
        assert split.place == pytest.approx([0, 0], abs=0.02)
        assert [curve.area for curve in run.final] == pytest.approx([area] * 2, rel=2e-5)
        assert [curve.length for curve in run.final] == pytest.approx([length] * 2, rel=2e-5)
        assert [(p.parent, p.span[0]) for p in run.pieces[1:]] == [(0, split.t)] * 2
    assert centres(film.final) == pytest.approx(centres(whole.final), abs=0.01)


@pytest.mark.slow
def test_a_long_strip_sheds_the_same_pieces_at_every_tolerance():
    runs = [at_rest(fc.shapes.rectangle(1000, 1, 4), tol) for tol in (1e-3, 1e-4, 1e-5)]
    for run in runs:
        assert len(run.final) == len(runs[-1].final) > 4
        assert run.totals["area"] == pytest.approx(1000, rel=1e-3)
        assert centres(run.final) == pytest.approx(-np.array(centres(run.final))[::-1], abs=0.5)
    coarse, fine, finest = (np.array(centres(run.final)) for run in runs)
    # At the default tolerance, the centres are right to that tolerance times the pieces' spacing.
    assert np.abs(fine - finest).max() < min(1e-4 * 86, np.abs(coarse - finest).max())


@pytest.mark.slow
@pytest.mark.parametrize(("width", "angle"), [(320, 90), (240, 150)])
def test_a_long_flat_neck_leaves_no_swarm_of_drops(width, angle):
    whole = at_rest(fc.shapes.film(width, 1, 4), 1e-3, ends=fc.Sliding(angle))
    assert [curve.area for curve in whole.final] == pytest.approx([width / 2] * 2, rel=1e-4)


@pytest.mark.slow
def test_contacts_at_one_moment_are_all_cut():
    whole = fc.evolve_pieces(fc.shapes.rectangle(1000, 1, 4), DIFFUSION, 3300, mesh=fc.Adaptive())
    first, second = whole.splits
    assert first.t == second.t == pytest.approx(3257.5, rel=1e-4)
    assert first.place == pytest.approx(-second.place, abs=0.05)
    assert (whole.t, len(whole.final)) == (3300, 3)
    assert whole.totals["area"] == pytest.approx(1000, rel=1e-5)


@settings(max_examples=15)
@given(st.integers(1, 4), st.integers(0, 799), st.sampled_from([1, -1]), st.integers(-8, 8))
def test_a_chain_of_beads_is_cut_into_beads_of_their_own_area(necks, first, direction, power):
    x = np.linspace(0, necks + 1, 401)
    ends = np.minimum(1, 2 * np.minimum(x, x[-1] - x))
    height = 0.3 * np.abs(np.sin(np.pi * x)) ** np.where(ends < 1, 0.5, 2) + 1e-7
    height[[np.abs(x - k).argmin() for k in range(1, necks + 1)]] = 1e-7
    ring = np.vstack((np.column_stack((x, -height))[:-1], np.column_stack((x, height))[:0:-1]))
    curve = fc.Curve(10.0**power * np.roll(ring, first, axis=0)[::direction])
    region = Enclosure(curve, curve.points[0], [], [None, None]).region(direction)
    pieces, places = cut(curve, region, {}, 1e-4, region.thickness(curve))
    curves = [piece.curve for piece in pieces]
    assert (len(curves), len(places)) == (necks + 1, necks)
    assert sum(piece.area for piece in curves) == pytest.approx(curve.area, rel=1e-6)


@pytest.mark.parametrize("given", [{}, {"degree": 2}, {"scheme": fc.BDF()}, {"start": "projected"}])
def test_a_curve_that_never_touches_gives_what_evolve_gives(given):
    ellipse = fc.shapes.ellipse()
    whole = fc.evolve_pieces(ellipse, DIFFUSION, 0.1, **given)
    plain = fc.evolve(ellipse, DIFFUSION, 0.1, **given)
    assert np.array_equal(whole.pieces[0].points, plain.points) and len(whole.final) == 1
    assert (whole.status, whole.t, whole.splits) == ("finished", 0.1, [])


@pytest.mark.slow
def test_the_first_piece_has_the_default_mesh_unless_one_was_chosen(cli):
    assert fc.evolve_pieces(STRIP, DIFFUSION, 700).splits[0].t == pytest.approx(697.61, abs=0.02)
    film = "run film --width 400 --ends sliding --angle 135 --pieces --t-end 17400 --no-plots"
    assert cli(f"{film} --out film")[0] == 0
    assert fc.load("film").totals["area"] == pytest.approx(400, rel=2e-5)
    assert fc.load("film").splits[0].t == pytest.approx(17326.6, rel=1e-4)
    assert cli("run circle --pieces --nodes 64 --keep-nodes --t-end 1 --out own --no-plots")[0] == 0
    assert fc.load("own").final[0].nodes == 64


def test_a_misspelt_argument_names_the_function():
    with pytest.raises(TypeError, match=r"evolve_pieces\(\).*'save_att'.*'save_at'"):
        fc.evolve_pieces(STRIP, DIFFUSION, 1, save_att=3)


@dataclass(frozen=True)
class Swelling(fc.CurveShortening):
    def extra_velocity(self, g):
        return 3 * g.normal


def test_a_horseshoe_leaves_a_hole_that_vanishes():
    u = np.linspace(0.12, 2 * np.pi - 0.12, 200)
    arc, seen = np.column_stack((np.cos(u), np.sin(u))), []
    horseshoe = fc.Curve(np.vstack((2 * arc, 1.2 * arc[::-1])))
    whole = fc.evolve_pieces(
        horseshoe, Swelling(), 0.5, mesh=fc.Adaptive(1e-3), callback=lambda s: seen.append(s.t)
    )
    (hole,) = (piece for piece in whole.pieces if piece.is_hole)
    assert (hole.fate, len(whole.final), whole.status) == ("vanished", 1, "finished")
    rows = hole.diagnostics  # Its area falls at the rate 2π + 3 × length.
    lost = np.trapezoid(2 * np.pi + 3 * rows["length"], rows["t"])
    assert lost == pytest.approx(-rows["area"][0], rel=1e-2)
    assert max(seen) == pytest.approx(0.5)


def test_pieces_that_meet_end_the_run_there():
    class Pushed(fc.CurveDiffusion):
        def numpy_velocity(self, t, points):
            return np.full_like(points, [-np.sign(points[:, 0].mean()) * (t > 750), 0])

    whole = fc.evolve_pieces(STRIP, Pushed(), 761, mesh=fc.Adaptive(1e-3), out="run")
    assert (whole.status, whole.cause) == ("event", "pieces_met") and 750 < whole.t < 761
    assert "network would merge" in whole.message and whole.place == pytest.approx([0, 0], abs=0.1)
    # The halves are mirror images, and so meet when they reach the middle.
    gaps = [np.abs(each.resampled(4000).points[:, 0]).min() for each in whole.final]
    assert gaps == pytest.approx([0, 0], abs=2e-3)
    for again in (fc.load("run"), fc.resume("run", 900, flow=Pushed())):
        assert (again.cause, again.t, again.message) == (whole.cause, whole.t, whole.message)


def test_a_folder_of_pieces_loads_resumes_and_is_drawn(cli):
    import pyvista

    def interrupt(state):
        if state.t > 698:
            raise KeyboardInterrupt

    mesh = fc.Adaptive(1e-3)
    stopped = fc.evolve_pieces(STRIP, DIFFUSION, 720, mesh=mesh, out="run", callback=interrupt)
    assert stopped.status == fc.load("run").status == "interrupted"
    assert fc.resume("run").t == 720
    assert cli("resume run --t-end 750 --animation none")[0] == 0
    resumed, direct = fc.load("run"), fc.evolve_pieces(STRIP, DIFFUSION, 750, mesh=mesh)
    assert (resumed.status, resumed.t, len(resumed.splits)) == ("finished", 750, 1)
    assert resumed.totals["length"][-1] == pytest.approx(direct.totals["length"][-1], rel=1e-3)
    assert fc.load("run/pieces/0002").final.area == pytest.approx(50, rel=1e-3)
    reader = pyvista.get_reader("run/curve.pvd")
    reader.set_active_time_value(750)
    assert reader.read().n_blocks == 2 and Path("run/snapshots.png").exists()

    with pytest.raises(fc.InputError, match="no law of motion"):
        fc.evolve_pieces(STRIP, fc.Flow(), 1, out="run", overwrite=True)
    assert len(fc.load("run").final) == 2
    assert "already holds a run" in cli("run circle --pieces --t-end 1 --out run")[2]
    assert "run in pieces" in cli("run circle --t-end 1 --out run --overwrite")[2]
    assert cli("run circle --pieces --t-end 1 --out run --overwrite --no-plots")[0] == 0
    assert [path.name for path in Path("run/pieces").iterdir()] == ["0000"]


def test_a_sweep_counts_the_pieces():
    run = {"pieces": True, "adaptive": 1e-3, "t_end": 698}
    case = {"curve": {"shape": "rectangle"}, "run": run, "sweep": {"curve.width": [5, 100]}}
    fc.sweep(case, "sweep", plots=False)
    short, long = csv.DictReader(Path("sweep/results.csv").read_text().splitlines())
    assert (short["pieces"], short["first_split"], long["pieces"]) == ("1", "", "2")
    assert float(long["first_split"]) == pytest.approx(697.6, abs=0.1)


def test_the_limit_on_pieces_ends_the_run(monkeypatch):
    monkeypatch.setattr("fem_curves.limits.MAX_PIECES", 2)
    whole = at_rest(STRIP, 1e-3)
    assert whole.status == "failed" and "the limit" in whole.message
    assert whole.cause == fc.Cause.PIECE_LIMIT


@pytest.mark.parametrize(
    ("curve", "more", "cause"),
    [
        (fc.shapes.rings(), {}, "Only plane curves"),
        (STRIP, {"stop": fc.SelfContact()}, "every contact"),
        (STRIP, {"check": True}, "no error estimate"),
    ],
)
def test_what_cannot_be_cut_is_refused(curve, more, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve_pieces(curve, DIFFUSION, 1, **more)


def test_a_sweep_over_two_keys_is_drawn_as_maps(monkeypatch):
    from fem_curves.viz.plots import plot_sweep

    drawn = []
    monkeypatch.setattr("fem_curves.viz.style.use_plain_ticks", drawn.append)
    rows = [
        {"a.x": x, "a.y": y, "status": "steady" if x < 3 else "failed", "pieces": x + y}
        for x in (2, 1, 3)
        for y in (10, 20, 30)
    ]
    plot_sweep(rows, ["a.x", "a.y"], "map.png")
    assert drawn[0].axes[0].images[0].get_array().tolist() == [
        [y + 1, y + 2, None] for y in (10, 20, 30)
    ]


@pytest.mark.slow
def test_a_thin_slit_leaves_its_holes_or_a_warning():
    with pytest.warns(fc.AccuracyWarning, match="closed up 2.% of the curve"):
        fc.evolve_pieces(fc.shapes.slit(), DIFFUSION, 1e-4, mesh=fc.Adaptive(1e-3))
    whole = fc.evolve_pieces(fc.shapes.slit(), DIFFUSION, 1e-4, mesh=fc.Adaptive(4e-4))
    square, *holes = sorted((abs(curve.area) for curve in whole.final), reverse=True)
    # At the default tol, which never lost it, the holes have 0.0164 and 0.0151.
    assert holes == pytest.approx([0.0164, 0.0151], abs=1e-3)
    assert square - sum(holes) == pytest.approx(fc.shapes.slit().area, rel=1e-4)


@pytest.mark.parametrize("writes_left", [12, 25, 40])
def test_a_full_disk_ends_a_run_in_pieces_and_it_resumes(monkeypatch, writes_left):
    writes, write = iter(range(writes_left)), Path.write_bytes

    def write_until_full(path, content):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    job = fc.shapes.film(400, 1, 4), fc.CurveDiffusion(), 18_000
    options = {"ends": fc.Sliding(135), "mesh": fc.Adaptive(1e-3)}
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_until_full)
        result = fc.evolve_pieces(*job, **options, out="run")
    assert result.status == "failed" and "No space left" in result.message
    whole = fc.evolve_pieces(*job, **options)
    assert fc.resume("run").splits[0].t == pytest.approx(whole.splits[0].t, rel=1e-3)
