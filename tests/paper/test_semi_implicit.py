from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
import ufl
from helpers import area_change, fitted_order, last, radii, random_curve, warnings_expected
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_curves as fc
from fem_curves.stepping import fixed_steps

GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


def slope(values):
    return (np.roll(values, -1, axis=0) - values) * len(values)


def dissipation(old, new):
    """The integral in (5.2), computed here in NumPy."""
    total = 0.0
    for xi, weight in zip((GAUSS_POINTS + 1) / 2, GAUSS_WEIGHTS / 2, strict=True):
        y_old, y_new = (s.y + xi * slope(s.y) / len(s.y) for s in (old, new))
        flux = slope(new.y) + np.sum(y_old * y_new, axis=1, keepdims=True) * slope(old.points)
        total += weight * np.mean(np.sum(flux**2, axis=1))
    return total


@warnings_expected
@pytest.mark.parametrize("dimension", [2, 3, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("dt", [1e-8, 1e-5, 1e-2, 1.0, 1e2])
@settings(max_examples=5)
@given(seed=st.integers(0, 10_000), noise=st.sampled_from([0, 0.05]))
def test_stability_inequality_holds_at_every_step(dimension, dt, seed, noise):
    points = random_curve(seed, dimension).points
    curve = fc.Curve(points + np.random.default_rng(seed).normal(0, noise, points.shape))
    check_stability(curve, dt, steps=8)


def check_stability(curve, dt, steps):
    states = []
    fc.evolve(
        curve, fc.CurveDiffusion(), steps * dt, scheme=fc.SemiImplicit(dt), callback=states.append
    )
    assert len(states) > 1
    for old, new in pairwise(states):
        before, after, jump = (
            np.mean(np.sum(slope(x) ** 2, axis=1)) / 2
            for x in (old.points, new.points, new.points - old.points)
        )
        assert after + dt * dissipation(old, new) <= before * (1 + 1e-12)
        # The proof drops only this term, so with it the two sides are equal.
        assert after + dt * dissipation(old, new) + jump == pytest.approx(before, rel=1e-9)
        assert new.dirichlet_energy == pytest.approx(2 * after, rel=1e-9)


def test_tube_matches_the_paper():
    result = fc.evolve(fc.shapes.tube(), fc.CurveDiffusion(), 5, scheme=fc.SemiImplicit(1e-4))
    ratio = result.diagnostics["mesh_ratio"]
    assert (result.status, result.steps) == ("finished", 50_000)
    assert round(100 * area_change(result), 3) == 0.023
    assert round(last(result, "length"), 5) == 9.89194
    assert (round(ratio.max(), 2), round(ratio[-1], 3)) == (2.67, 1.002)
    assert len(ratio) < 1300


def test_semicircle_equidistributes_and_warns_of_the_area_that_it_loses():
    with pytest.warns(fc.AccuracyWarning, match="area drifted.*resampled"):
        result = fc.evolve(
            fc.shapes.semicircle(), fc.CurveDiffusion(), 1, scheme=fc.SemiImplicit(1e-4)
        )
    ratio = result.diagnostics["mesh_ratio"]
    assert (round(ratio[0], 1), round(ratio[-1], 3)) == (56.7, 1.007)
    assert round(100 * area_change(result), 1) == -25.7


@pytest.mark.slow
def test_slit_changes_area_as_in_the_paper():
    result = fc.evolve(fc.shapes.slit(), fc.CurveDiffusion(), 5e-3, scheme=fc.SemiImplicit(1e-7))
    assert 0.009 <= 100 * area_change(result) < 0.010


def radius_error(nodes, dt, degree=1):
    circle, scheme = fc.shapes.circle(nodes=nodes), fc.SemiImplicit(dt)
    result = fc.evolve(circle, fc.ElasticFlow(), 0.5, scheme=scheme, degree=degree)
    return np.abs(radii(result.final) - 2**0.25).max()


def test_elastic_circle_is_second_order_in_h():
    h = 1 / np.array([16, 32, 64])
    errors = [radius_error(round(1 / size), size**2 / 4) for size in h]
    assert fitted_order(h, errors) == pytest.approx(2, abs=0.1)
    assert errors[-1] < 5e-4


@pytest.mark.parametrize(("nodes", "degree"), [(2048, 1), (96, 3)])
def test_elastic_circle_is_first_order_in_dt(nodes, degree):
    steps = [0.01, 0.005, 0.0025]
    errors = [radius_error(nodes, dt, degree) for dt in steps]
    assert fitted_order(steps, errors) == pytest.approx(1, abs=0.05)
    assert errors[-1] < 1e-3


def test_first_diagnostics_of_a_regular_polygon_are_exact():
    n, r, lam = 16, 3.0, 0.7
    result = fc.evolve(fc.shapes.circle(r, n), fc.ElasticFlow(lam), 1e-3, scheme=fc.SemiImplicit(1))
    half_angle = np.pi / n
    length = 2 * n * r * np.sin(half_angle)
    y = 3 / (r * (2 + np.cos(2 * half_angle)))
    bending = length / 2 * (y * np.cos(half_angle)) ** 2
    assert {name: values[0] for name, values in result.diagnostics.items()} == pytest.approx(
        {
            "t": 0,
            "length": length,
            "area": n * r**2 * np.sin(2 * half_angle) / 2,
            "dirichlet_energy": length**2,
            "bending_energy": bending,
            "energy": bending + lam * length,
            "mesh_ratio": 1,
            "max_curvature": 1 / r,
        },
        rel=1e-12,
    )


def test_requested_times_are_hit_exactly_and_add_no_tiny_steps():
    times = []
    result = fc.evolve(
        fc.shapes.ellipse(nodes=64),
        fc.CurveDiffusion(),
        0.0105,
        scheme=fc.SemiImplicit(0.001),
        save_at=[0.0025, 0.009],
        callback=lambda state: times.append(state.t),
    )
    assert result.times.tolist() == [0, 0.0025, 0.009, 0.0105]
    assert np.diff(times) * 1000 == pytest.approx([1, 1, 0.5, 0.5, *[1] * 7, 0.5])


def test_history_stays_short_when_the_number_of_steps_is_unknown():
    result = fc.evolve(
        fc.shapes.ellipse(nodes=32),
        fc.CurveDiffusion(),
        scheme=fc.SemiImplicit(1e-6),
        stop=fc.Steady(),
        max_steps=20_001,
    )
    t = result.diagnostics["t"]
    assert result.status == "max_steps"
    assert 500 < len(t) < 1200
    assert (t[0], t[1], t[-1]) == (0, 1e-6, result.t)


def test_petsc_options_reach_the_solver_and_a_failed_solve_keeps_the_rest():
    def run(options):
        scheme = fc.SemiImplicit(1e-3, petsc_options=options)
        return fc.evolve(fc.shapes.ellipse(nodes=64), fc.CurveDiffusion(), 0.01, scheme=scheme)

    failed = run({"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 1})
    assert (failed.status, failed.steps, len(failed.points)) == ("failed", 0, 1)
    assert "linear solve failed" in failed.message
    mumps = run({"pc_factor_mat_solver_type": "mumps"})
    assert mumps.points[-1] == pytest.approx(run({}).points[-1], abs=1e-12)
    with pytest.raises(fc.InputError, match="no_such_method"):
        run({"ksp_type": "no_such_method"})


@dataclass(frozen=True)
class Switched(fc.CurveShortening):
    """Its matrix jumps at t = 0.02."""

    def terms(self, lagged, new, chi):
        terms = super().terms(lagged, new, chi)
        return terms | {"mass": ufl.conditional(lagged.t < 0.02005, 1, 30) * terms["mass"]}


def rough(seed, dimension):
    points = random_curve(seed, dimension, nodes=96).points
    return fc.Curve(points + np.random.default_rng(seed).normal(0, 0.01, points.shape))


ELLIPSE, DIFFUSION = fc.shapes.ellipse(nodes=96), fc.CurveDiffusion()
#: The curve, the flow, dt, more arguments, and the largest share of the steps that may factor.
KEEPING = {
    "tube": (fc.shapes.tube(), DIFFUSION, 1e-4, {}, 0.25),
    "hypocycloid": (fc.shapes.hypocycloid(0.1), fc.ElasticFlow(0.025), 1e-3, {}, 0.1),
    "corners": (fc.shapes.slit(), DIFFUSION, 1e-7, {}, 1),
    "thin": (fc.shapes.rectangle(300, 1), DIFFUSION, 1e-2, {}, 1),
    "rough": (rough(1, 3), DIFFUSION, 1e-5, {}, 1),
    "tiny": (fc.Curve(1e-9 * ELLIPSE.points), DIFFUSION, 1e-40, {}, 0.25),
    "huge": (fc.Curve(1e9 * ELLIPSE.points), DIFFUSION, 1e32, {}, 0.25),
    "long steps": (ELLIPSE, DIFFUSION, 1.0, {}, 0.25),
    "cubic": (ELLIPSE, DIFFUSION, 1e-4, {"degree": 3}, 0.25),
    "split steps": (ELLIPSE, DIFFUSION, 1e-4, {"save_at": [0.01005, 0.01025, 0.07777]}, 0.25),
    "constraints": (ELLIPSE, fc.ElasticFlow(preserve=("length", "area")), 1e-4, {}, 0.25),
    "fields": (ELLIPSE.resampled(ELLIPSE.nodes), fc.AnisotropicDiffusion(), 1e-5, {}, 0.25),
    "ends": (fc.shapes.film(), DIFFUSION, 1e-3, {"ends": fc.Sliding(135)}, 0.5),
    "a switch": (ELLIPSE, Switched(), 1e-4, {}, 0.25),
}


@pytest.mark.slow
@warnings_expected
@pytest.mark.parametrize("case", KEEPING)
def test_keeping_the_factors_changes_only_rounding(case, monkeypatch):
    curve, flow, dt, more, most_factoring = KEEPING[case]
    factorings, solve_anew = [], fixed_steps._SemiImplicitStepper._solve_anew
    monkeypatch.setattr(
        fixed_steps._SemiImplicitStepper,
        "_solve_anew",
        lambda *given: factorings.append(solve_anew(*given)),
    )

    def run(keep_factors):
        factorings.clear()
        scheme = fc.SemiImplicit(dt, keep_factors=keep_factors)
        result = fc.evolve(curve, flow, 1000 * dt, scheme=scheme, **more)
        return result, len(factorings) / result.steps

    (kept, share), (fresh, every) = run(True), run(False)
    assert (kept.status, every) == ("finished", 1) and share <= most_factoring
    assert np.abs(kept.final.points - fresh.final.points).max() < 1e-12 * np.ptp(curve.points)
    assert np.abs(kept.y[-1] - fresh.y[-1]).max() < 1e-9 * np.abs(fresh.y[-1]).max()


@warnings_expected
@pytest.mark.parametrize("dt", [1e-6, 1e-4, 1e-2, 1.0, 1e2])
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000), dimension=st.sampled_from([2, 3]))
def test_stability_inequality_holds_with_kept_factors(dt, seed, dimension):
    check_stability(random_curve(seed, dimension), dt, steps=200)


def test_factoring_at_every_step_is_a_setting_of_case_files(cli):
    command = "run circle --nodes 32 --t-end 0.01 --dt 1e-3 --no-plots --out "
    assert cli(command + "kept")[0] == cli(command + "fresh --set run.keep_factors=false")[0] == 0
    assert cli("resume fresh --t-end 0.02 --no-plots")[0] == 0
    assert "keep_factors" not in fc.load("kept").settings["run"]
    assert fc.load("fresh").settings["run"]["keep_factors"] is False
    assert "semi-implicit" in cli("run circle --t-end 1 --set run.keep_factors=false")[2]
    with pytest.raises(fc.InputError, match="true or false"):
        fc.SemiImplicit(1e-3, keep_factors="no")
