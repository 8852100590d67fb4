"""Time schemes that users write: `fc.Implicit`, `lagged.previous`, `new.dt` and mass lumping."""

import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import ROOT, area_change, fitted_order, radii, random_curve, warnings_expected
from ufl import dot

import fem_curves as fc

LESSON = ROOT / "demos/three_schemes.py"
BGN, BaoZhao = map(runpy.run_path(str(LESSON)).get, ("BGN", "BaoZhao"))
numpy_bgn = runpy.run_path(str(ROOT / "benchmarks/bgn.py"))["evolve"]


@dataclass(frozen=True)
class BDF2(fc.Flow):
    """Curve shortening, written without x_t. The first step is one of backward Euler."""

    order = 2

    def terms(self, lagged, new, chi):
        old, older = lagged.x_centred, lagged.previous.x_centred
        weight = ufl.conditional(lagged.previous.t < lagged.t, 0.5, 0)
        change = new.x_centred - old + weight * (new.x_centred - 2 * old + older)
        return {
            "mass": dot(change / new.dt, chi) * new.speed**2,
            "stiffness": dot(new.x_rho, chi.dx(0)),
        }


@warnings_expected
@pytest.mark.parametrize("nodes", [48, 49])
@pytest.mark.parametrize("scheme", [fc.SemiImplicit(1e-3), fc.Implicit(1e-3)])
def test_lumped_bgn_is_that_of_numpy_to_rounding(nodes, scheme):
    curve = random_curve(1, 2, nodes)
    result = fc.evolve(curve, BGN(), 0.05, scheme=scheme)
    assert abs(result.final.points - numpy_bgn(curve.points, 0.05, 50)).max() < 1e-11
    assert abs(result.final.points - curve.points).max() > 0.01


@pytest.mark.parametrize("nodes", [64, 65])
def test_bgn_starts_from_the_curvature_of_a_circle_and_rests_there(nodes):
    circle = fc.shapes.circle(radius=2, nodes=nodes)
    result = fc.evolve(circle, BGN(), scheme=fc.SemiImplicit(0.01), stop=fc.Steady())
    assert result.status == "steady"
    assert result.fields["kappa"] == pytest.approx(0.5 / np.cos(np.pi / nodes), rel=1e-9)


@warnings_expected
@pytest.mark.parametrize(("size", "shift"), [(1, 0), (1e-7, 0), (1e5, 0), (1, 1e3)])
def test_bao_and_zhao_keep_the_area_in_any_units(size, shift):
    curve, time = fc.Curve(size * fc.shapes.rectangle(4, 1, 60).points + shift), size**4
    kept, lost = (
        fc.evolve(curve, flow, 0.3 * time, scheme=fc.Implicit(0.01 * time))
        for flow in (BaoZhao(), BGN())
    )
    assert kept.status == "finished" and abs(area_change(kept)) < 1e-12
    assert abs(area_change(lost)) > 1e-3


@warnings_expected
@pytest.mark.parametrize(
    ("t_end", "save_at"), [(0.2, ()), (0.2031, 23)], ids=["on", "off the grid"]
)
def test_a_users_bdf2_has_order_two(t_end, save_at):
    curve, steps = fc.shapes.ellipse(nodes=32), [0.01, 0.005, 0.0025]
    exact = fc.evolve(
        curve, fc.CurveShortening(), t_end, scheme=fc.BDF(1e-12), mesh=fc.Fixed()
    ).final.points
    finals = [
        fc.evolve(curve, BDF2(), t_end, scheme=fc.Implicit(dt), save_at=save_at, mesh=fc.Fixed())
        for dt in steps
    ]
    errors = [abs(result.final.points - exact).max() for result in finals]
    assert fitted_order(steps, errors) == pytest.approx(2, abs=0.1) and errors[-1] < 2e-5


def test_a_scheme_of_two_steps_resumes_as_if_it_had_not_stopped():
    curve, scheme = fc.shapes.ellipse(nodes=128), fc.Implicit(0.01)
    whole = fc.evolve(curve, BDF2(), 0.2, scheme=scheme)
    fc.evolve(curve, BDF2(), 0.1, scheme=scheme, out="run")
    assert fc.load("run").settings["run"]["scheme"] == "implicit"
    assert abs(fc.resume("run", 0.2, flow=BDF2()).final.points - whole.final.points).max() < 1e-13


def test_the_check_bounds_the_error_of_a_scheme_of_two_steps():
    result = fc.evolve(
        fc.shapes.circle(nodes=128), BDF2(), 0.18, scheme=fc.Implicit(0.01), check=True
    )
    error = abs(radii(result.final) - 0.8).max()
    assert error < result.errors["curve"] < 10 * error


def test_a_scheme_of_two_steps_converges_to_a_manufactured_solution():
    def exact(rho, t):
        return ufl.as_vector([(2 + t * t) * ufl.cos(2 * ufl.pi * rho), ufl.sin(2 * ufl.pi * rho)])

    table = fc.convergence(BDF2(), exact, 0.25, nodes=[32, 64], scheme=lambda h: fc.Implicit(h))
    assert table.orders["x_L2"] == pytest.approx([2], abs=0.1)


@warnings_expected
@pytest.mark.parametrize(
    ("curve", "flow", "ends"),
    [
        (fc.shapes.ellipse(nodes=48), fc.ElasticFlow(preserve="length"), None),
        (fc.shapes.rod(nodes=33), fc.CurveDiffusion(), fc.Clamped()),
        (fc.shapes.ellipse(nodes=48), fc.DiffusiveFlow(), None),
    ],
)
def test_linear_terms_take_the_same_steps_under_both_schemes(curve, flow, ends):
    one, other = (
        fc.evolve(curve, flow, 1e-3, scheme=kind(1e-4), ends=ends).final.points
        for kind in (fc.SemiImplicit, fc.Implicit)
    )
    assert abs(one - other).max() < 1e-10 < 1e-4 < abs(one - curve.points).max()


def test_a_sweep_over_dt_keeps_the_implicit_scheme():
    Path("case.toml").write_text(
        f'[curve]\nshape = "ellipse"\nnodes = 64\n[flow]\nname = "{LESSON}:BaoZhao"\n'
        '[run]\nscheme = "implicit"\ndt = 1\nt_end = 0.01\n[sweep]\n"run.dt" = [1e-3, 5e-4]\n'
    )
    rows = fc.sweep("case.toml", "sweep", plots=False)
    area = fc.shapes.ellipse(nodes=64).area
    assert [(row["steps"], row["area"]) for row in rows] == [
        (steps, pytest.approx(area, rel=1e-12)) for steps in (10, 20)
    ]


def test_schemes_that_do_not_fit_the_terms_are_refused():
    @dataclass(frozen=True)
    class Carried(BDF2):
        def extra_velocity(self, g):
            return [1, 0]

    curve = fc.shapes.ellipse(nodes=32)
    with pytest.raises(fc.InputError, match="needs fixed steps"):
        fc.evolve(curve, BDF2(), 0.1)
    with pytest.raises(fc.InputError, match=r"not linear in the new state.*fc\.Implicit"):
        fc.evolve(curve, BaoZhao(), 0.1, scheme=fc.SemiImplicit(0.01))
    with pytest.raises(fc.InputError, match="cannot tell how its scheme would take an added"):
        fc.evolve(curve, Carried(), 0.1, scheme=fc.Implicit(0.01))


def test_a_step_with_no_solution_fails():
    class Rootless(fc.CurveShortening):
        @fc.field
        def c(self, lagged, new, phi):
            return (ufl.exp(new.fields.c) + lagged.t - 0.015) * phi

    result = fc.evolve(fc.shapes.circle(nodes=32), Rootless(), 0.1, scheme=fc.Implicit(0.01))
    assert (result.cause, result.t) == ("step_failed", 0.02)
