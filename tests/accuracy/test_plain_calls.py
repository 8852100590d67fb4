"""A call with no options is right: its mesh, and each default that goes with it."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import area_change, flow_with, last, radii
from plain_jobs import KINDS, errors_of, on_eight_times_the_nodes, plain_job

import fem_curves as fc

DIFFUSION, SHORTENING = fc.CurveDiffusion(), fc.CurveShortening()
CORNERS = [[0, 0], [4, 0], [4, 1], [0, 1]]
IN_CI = [pytest.mark.slow, pytest.mark.in_ci]

SEEDS = {*range(200, 230), *range(530, 540)}
# For these, a finer run takes minutes. On the sharp polygon 228 it also finds a false contact.
LEFT_OUT = {kind: {228} for kind in KINDS} | {
    "thin": {201, 221, 228},
    "noisy": {221, 223, 226, 228},
}
# Their noise is too much for a fine adaptive mesh.
VERY_NOISY = {200, 201, 216, 219, 229, 532, 533, 534, 538}


def assert_right(kind, seed):
    finer = [on_eight_times_the_nodes] * (kind == "noisy" and seed in VERY_NOISY)
    errors = errors_of(plain_job(kind, seed), *finer)
    assert errors is None or max(map(abs, errors.values())) < 2e-3, (kind, seed, errors)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("given", 3),
        ("noisy", 3),
        *(pytest.param(kind, 3, marks=IN_CI) for kind in ("coarse", "rough", "thin")),
        pytest.param("given", 48, marks=IN_CI),  # It holds its length as the mesh takes over.
    ],
)
def test_a_generated_job_is_within_a_fifth_of_a_percent(kind, seed):
    assert_right(kind, seed)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_many_generated_jobs_of_each_kind_are_too(kind):
    for seed in sorted(SEEDS - LEFT_OUT[kind]):
        assert_right(kind, seed)


@pytest.mark.parametrize(
    "curve", [fc.shapes.ellipse(nodes=128), fc.shapes.flower(), fc.shapes.tube()]
)
def test_a_smooth_curve_keeps_its_nodes_and_every_digit(curve):
    plain, fixed = (fc.evolve(curve, DIFFUSION, 0.5, mesh=mesh) for mesh in (None, fc.Fixed()))
    assert plain.degree == 1 and np.array_equal(plain.points, fixed.points)


@pytest.mark.parametrize("options", [{}, {"degree": 2}, {"degree": 3}, {"scheme": fc.BDF(1e-9)}])
def test_four_corners_are_a_rectangle_with_any_degree_or_tolerance(options):
    circle = fc.evolve(fc.Curve(CORNERS), DIFFUSION, 5, **options).final
    assert (circle.area, circle.length) == pytest.approx((4, 4 * np.sqrt(np.pi)), rel=1e-4)


def test_python_the_command_and_a_sweep_agree(cli):
    np.savetxt("corners.csv", CORNERS, delimiter=",")
    length = last(fc.evolve(fc.read_curve("corners.csv"), DIFFUSION, 0.1), "length")
    assert cli("run corners.csv --t-end 0.1 --out run --no-plots")[0] == 0
    case = {"curve": {"file": "corners.csv"}, "sweep": {"run.t_end": [0.1]}}
    assert fc.sweep(case, "sweep", plots=False)[0]["length"] == length
    assert last(fc.load("run"), "length") == length
    assert "too coarse" in cli("run corners.csv --keep-nodes --t-end 0.1 --out few --no-plots")[2]
    with pytest.warns(fc.AccuracyWarning, match="too coarse"):
        assert fc.resume("few", 0.2).final.nodes == 4


def test_the_command_takes_a_shape_whose_usual_nodes_miss_its_ends_from_its_formula(cli):
    assert cli("run tube --width 1000 --t-end 0.01 --out run --no-plots")[0] == 0
    assert last(fc.load("run"), "area") == pytest.approx(999 + np.pi / 4, rel=1e-6)


def limacon():
    u = 2 * np.pi * np.arange(1024) / 1024
    return fc.Curve((1 + 2 * np.cos(u))[:, None] * np.column_stack((np.cos(u), np.sin(u))))


def test_an_adaptive_mesh_takes_over_at_the_last_good_state():
    states = []
    result = fc.evolve(limacon(), DIFFUSION, 1, callback=states.append, out="run")
    assert (result.cause, result.t) == ("blow_up", pytest.approx(0.12891, rel=2e-4))
    assert [state.step for state in states] == list(range(result.steps + 1))
    on_the_nodes = [state.t for state in states if state.curve.degree == 1]
    assert 0.1 < result.settings["adapted_at"] == on_the_nodes[-1]
    assert result.diagnostics["area"] == pytest.approx(limacon().area, rel=1e-4)
    assert np.isfinite(result.points).all() and np.array_equal(fc.load("run").points, result.points)


@pytest.mark.parametrize("pause", [0.05, 0.128905])
def test_such_a_run_resumes_and_is_checked_before_and_after_the_change(pause):
    first = fc.evolve(limacon(), DIFFUSION, pause, out="run", check=True)
    assert first.degree == (1 if pause < 0.1 else 3) and 0 < first.errors["length"] < 0.01
    assert fc.resume("run", 1).t == pytest.approx(0.12891, rel=2e-4)


def test_a_stop_function_keeps_its_first_sign_when_the_mesh_changes():
    def is_cubic(state):
        return 2 - state.curve.degree

    result = fc.evolve(limacon(), DIFFUSION, 1, stop=is_cubic)
    assert (result.cause, result.t) == ("stop_function", result.settings["adapted_at"])


@pytest.mark.parametrize("noise", [0.003, 0.01])
def test_noise_is_smoothed_on_its_own_nodes(noise):
    clean = fc.shapes.ellipse(nodes=800)
    noisy = fc.Curve(clean.points + np.random.default_rng(0).normal(0, noise, (800, 2)))
    result, right = (fc.evolve(curve, DIFFUSION, 0.1) for curve in (noisy, clean))
    assert result.final.nodes == 800 and abs(area_change(result)) < 2e-4
    assert result.final.length == pytest.approx(right.final.length, rel=5e-4)


def test_a_tangle_under_a_flow_with_bending_is_the_users_problem():
    points = fc.shapes.ellipse(nodes=800).points + np.random.default_rng(0).normal(
        0, 0.01, (800, 2)
    )
    with pytest.warns(fc.AccuracyWarning, match="tangle"):
        fc.evolve(fc.Curve(points), fc.ElasticFlow(), 1e-9)


def test_a_film_does_not_sink_through_its_own_substrate():
    film = fc.evolve(fc.shapes.film(400, 1), DIFFUSION, 30_000, ends=fc.Sliding(135))
    assert (film.cause, film.t) == ("substrate_contact", pytest.approx(17_326.6, rel=1e-4))
    x = np.linspace(0, 1, 200)
    dipping = fc.Curve(np.column_stack((x, np.sin(3 * np.pi * x))), closed=False)
    with pytest.raises(fc.InputError, match="into the wall of its first end"):
        fc.evolve(dipping, DIFFUSION, 1e-6, ends=fc.Sliding(60))


def test_the_angle_is_for_the_tension_at_the_wall():
    """The tension is 2 on the wall, and more above it."""
    flow = flow_with(fc.DiffusiveFlow, energy=lambda g: 2 + g.x[1] ** 2)
    for way in ({"ends": fc.Sliding(60)}, {"walls": [fc.Sliding(60, on=fc.Line())]}):
        drop = fc.evolve(fc.shapes.film(2, 1), flow, 0.1, **way).final
        run, rise = np.abs(np.diff(drop.resampled(20_001).points[:2], axis=0)[0])
        assert np.degrees(np.arctan2(rise, run)) == pytest.approx(60, abs=0.1)


def test_a_pinned_half_disc_is_at_rest():
    u = np.linspace(0, np.pi, 257)
    arc = fc.Curve(np.column_stack((np.cos(u), np.sin(u))), closed=False)
    sealed, opened = (
        fc.evolve(arc, DIFFUSION, 1, ends=end).final
        for end in (fc.Pinned(), fc.Pinned(flux="free"))
    )
    assert sealed.area == pytest.approx(np.pi / 2, rel=1e-4) and opened.area < 0.1


@pytest.mark.parametrize("mesh", [None, fc.Fixed(), fc.Adaptive()])
def test_a_rest_holds_until_any_end_time(mesh):
    ellipse = fc.shapes.ellipse(2e-3, 1e-3, nodes=128)
    result = fc.evolve(ellipse, DIFFUSION, 1, mesh=mesh, save_at=[1e-3], out="run")
    assert (result.status, result.times.tolist()) == ("finished", [0, 1e-3, 1])
    assert radii(result.final) == pytest.approx(np.sqrt(ellipse.area / np.pi), rel=5e-4)
    assert fc.resume("run", 1e9).final.area == pytest.approx(ellipse.area, rel=1e-4)


def test_a_stop_function_fires_during_a_rest():
    result = fc.evolve(fc.shapes.circle(nodes=192), DIFFUSION, 1e12, stop=lambda s: s.t - 7e9)
    assert result.t == pytest.approx(7e9) and abs(area_change(result)) < 1e-4


def gaussian(u):
    return np.exp(-(u**2)) / np.sqrt(np.pi)


def box(u):
    return float(abs(u) < 0.5)


@pytest.mark.parametrize("stop", [None, fc.Steady()])
@pytest.mark.parametrize(("burst", "when"), [(gaussian, 7), (box, 0.333), (box, 9.99)])
def test_a_burst_of_a_thousandth_of_the_run_is_seen(burst, when, stop):
    class Kicked(fc.CurveDiffusion):
        def numpy_velocity(self, t, points):
            return np.tile([burst((t - when) / 0.01) / 0.01, 0], (len(points), 1))

    result = fc.evolve(fc.shapes.circle(nodes=128), Kicked(), 10, stop=stop)
    assert result.final.points.mean(axis=0) == pytest.approx([1, 0], abs=1e-4)


def test_so_is_a_burst_whose_time_depends_on_the_shape():
    def kick(g):
        u = (g.t - 7 * ufl.sqrt(ufl.dot(g.tangent, g.tangent) + 1e-9 * g.tangent[0] ** 2)) / 0.01
        return ufl.as_vector([ufl.exp(-(u**2)) / np.sqrt(np.pi) / 0.01, 0])

    result = fc.evolve(fc.shapes.circle(nodes=128), flow_with(extra_velocity=kick), 10)
    assert result.final.points.mean(axis=0) == pytest.approx([1, 0], abs=1e-4)


def test_what_a_run_needs_to_resume_is_synced_before_it_gets_its_name(monkeypatch):
    synced, unsynced, sync, rename = set(), set(), os.fsync, os.replace

    def note_sync(descriptor):
        synced.add(os.fstat(descriptor).st_ino)
        sync(descriptor)

    def note_rename(old, new):
        if (inode := os.stat(old).st_ino) not in synced:
            unsynced.add(Path(new).name)
        synced.discard(inode)
        rename(old, new)

    monkeypatch.setattr(os, "fsync", note_sync)
    monkeypatch.setattr(os, "replace", note_rename)
    fc.evolve(fc.Curve(CORNERS), DIFFUSION, 0.1, out="run")
    assert unsynced == {"diagnostics.csv", "final.csv", "curve.pvd"}


@pytest.mark.parametrize(("flag", "name"), [("", "summary.json"), ("--pieces", "pieces.json")])
def test_warnings_about_the_file_stay_with_the_run(cli, flag, name):
    Path("units.csv").write_text("x (mm),y (cm)\n" + "".join(f"{x},{y}\n" for x, y in CORNERS))
    errors = cli(f"run units.csv --t-end 1e-3 --out run --no-plots {flag}")[2]
    assert errors.count("different units") == 1
    with warnings.catch_warnings(action="ignore"):
        fc.resume("run", 2e-3)
    saved = json.loads(Path("run", name).read_text())
    assert saved["warning_kinds"] == ["curve_file"] and "different units" in saved["warnings"][0]


class Growing(fc.CurveDiffusion):
    def extra_velocity(self, g):
        return 1e-7 * g.normal


class Drifting(fc.CurveDiffusion):
    def extra_velocity(self, g):
        return ufl.as_vector([1e-3, 0])


class Fading(fc.CurveDiffusion):
    @fc.field(initial=1.0)
    def c(self, lagged, new, phi):
        return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi) - 1e-6 * new.fields.c * phi


@pytest.mark.parametrize(
    ("flow", "growth"),
    [(Growing(), 0.1), *(pytest.param(kind(), 0, marks=IN_CI) for kind in (Drifting, Fading))],
)
def test_a_slow_law_is_neither_held_nor_swamped_by_the_meshs_drift(flow, growth):
    circle = fc.shapes.circle(nodes=64)
    result = fc.evolve(circle, flow, 1e6)
    radius = np.sqrt(circle.area / np.pi) + growth
    assert result.final.area == pytest.approx(np.pi * radius**2, rel=1e-3)
    assert all(c[-1] == pytest.approx(np.exp(-1), rel=2e-3) for c in result.fields.values())


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-7, 1e-9, 1e-10])
def test_a_faint_side_load_grows_in_time_under_a_rising_one(tol):
    rod = fc.Curve(np.linspace([0, 0], [1, 0], 101), closed=False)
    job = {"t_end": 9.5, "ends": (fc.Clamped(), fc.Free(force=lambda t: (-0.4 * t, 1e-7)))}
    flow = fc.ElasticFlow(preserve="length")
    right = fc.evolve(rod, flow, **job, mesh=fc.Fixed(), scheme=fc.BDF(1e-11)).final
    assert fc.evolve(rod, flow, **job, scheme=fc.BDF(tol)).final.area == pytest.approx(
        right.area, 5e-3
    )


def test_a_run_on_its_nodes_resumes_with_a_stop_that_asks_more_of_them():
    fc.evolve(fc.shapes.ellipse(nodes=128), DIFFUSION, 0.01, out="run")
    longer = fc.resume("run", 0.02, stop=fc.SelfContact())
    assert longer.settings["adapted_at"] == 0.01
    assert fc.resume("run", 0.03).diagnostics["area"] == pytest.approx(2 * np.pi, rel=1e-3)
