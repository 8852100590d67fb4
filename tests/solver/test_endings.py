import os
import re
import signal
from dataclasses import dataclass

import numpy as np
import pytest
import shapely
import ufl
from helpers import last, limacon, radii, warnings_expected

import fem_curves as fc

DIFFUSION = fc.CurveDiffusion()
ELLIPSE = fc.shapes.ellipse(nodes=64)


def place(result):
    return [float(part) for part in re.search(r"near x = \((.*)\)", result.message)[1].split(",")]


def test_bernoulli_lemniscate_shrinks_by_its_law_and_vanishes():
    curve = fc.Curve(fc.shapes.bernoulli_lemniscate().points + np.array([3, 4]))
    result = fc.evolve(curve, DIFFUSION, 1)
    t, length = result.diagnostics["t"], result.diagnostics["length"]
    assert result.status == "singular"
    assert result.t == pytest.approx(1 / 24, rel=0.002)
    assert length[t < 0.035] == pytest.approx(
        5.2441151086 * (1 - 24 * t[t < 0.035]) ** 0.25, rel=1e-3
    )
    assert place(result) == pytest.approx([3, 4], abs=1e-3)
    assert result.steps < 600


@pytest.mark.parametrize(("scheme", "error"), [(fc.BDF(), 1e-3), (fc.SemiImplicit(1e-4), 2e-3)])
def test_curve_shortening_circle_vanishes_at_one_half(scheme, error):
    circle = fc.shapes.circle(nodes=128)
    result = fc.evolve(circle, fc.CurveShortening(), 1, scheme=scheme, save_at=[0.25])
    assert radii(result.curve(1)) == pytest.approx(np.sqrt(0.5), abs=error)
    assert (result.status, result.t) == ("singular", pytest.approx(0.5, abs=error))


@warnings_expected
@pytest.mark.parametrize(
    ("nodes", "scheme", "error"),
    [(256, fc.BDF(), 0.01), (256, fc.SemiImplicit(1e-6), 0.01), (32, fc.SemiImplicit(1e-5), 0.2)],
)
def test_a_vanishing_loop_is_never_stepped_over(nodes, scheme, error):
    result = fc.evolve(limacon(nodes), DIFFUSION, 0.01, scheme=scheme)
    converged = fc.evolve(limacon(192), DIFFUSION, 0.01, degree=3)
    assert result.status == converged.status == "singular"
    assert result.t == pytest.approx(converged.t, rel=error)
    assert place(result) == pytest.approx(place(converged), abs=0.15)


def test_a_strong_tension_is_not_mistaken_for_vanishing():
    result = fc.evolve(ELLIPSE, fc.ElasticFlow(lam=5e3), stop=fc.Steady())
    assert result.status == "steady"
    assert radii(result.final) == pytest.approx(0.01, rel=0.002)


@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(1e-3)])
@pytest.mark.parametrize("folds", [1, 2])
def test_steady_needs_no_end_time(scheme, folds):
    curve = fc.Curve(np.tile(fc.shapes.circle(0.7, 128).points, (folds, 1)))
    result = fc.evolve(curve, fc.ElasticFlow(lam=2), scheme=scheme, stop=[fc.Steady()])
    assert result.status == "steady"
    assert last(result, "energy") == pytest.approx(2 * np.pi * folds * 2, rel=1e-3)


@pytest.mark.parametrize(("nodes", "degree"), [(16, 1), (32, 1), (16, 2), (512, 1)])
def test_a_coarse_circles_own_drift_counts_as_rest(nodes, degree):
    curve = fc.shapes.ellipse(1.1, 1, nodes)
    result = fc.evolve(curve, DIFFUSION, degree=degree, stop=fc.Steady(1e-12), mesh=fc.Fixed())
    assert result.status == "steady"
    assert radii(result.final) == pytest.approx(np.sqrt(1.1), rel=2e-3)


def test_a_curve_that_never_rests_is_not_steady():
    assert fc.evolve(ELLIPSE, fc.ElasticFlow(), stop=fc.Steady()).status == "max_steps"


@warnings_expected
def test_self_contact_is_located():
    contact = fc.evolve(fc.shapes.slit(), DIFFUSION, 1e-3, stop=[fc.SelfContact()], mesh=fc.Fixed())
    around = fc.evolve(
        fc.shapes.slit(),
        DIFFUSION,
        1e-3,
        save_at=contact.t * np.array([0.9999, 1.0001]),
        mesh=fc.Fixed(),
    )
    assert contact.status == "event"
    assert [shapely.LinearRing(x).is_simple for x in around.points[:3]] == [True, True, False]


def test_a_curve_that_was_never_simple_has_no_contact():
    with pytest.warns(fc.AccuracyWarning, match="crosses itself from the start"):
        assert (
            fc.evolve(fc.shapes.lemniscate(100), fc.ElasticFlow(), 1, stop=fc.SelfContact()).t == 1
        )


@pytest.mark.parametrize(
    "stop",
    [
        lambda s: s.length > 3 * np.pi,
        lambda s: s.length - 3 * np.pi,
        lambda s: 3 * np.pi - s.length,
    ],
)
def test_a_users_event_is_located_to_the_tolerance(stop):
    circle, scheme = fc.shapes.circle(nodes=384), fc.BDF(1e-10)
    result = fc.evolve(circle, fc.ElasticFlow(), degree=3, scheme=scheme, stop=[stop])
    assert result.status == "event"
    assert result.t == last(result, "t") == pytest.approx((1.5**4 - 1) / 2, abs=2e-7)


@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(1e-4)])
def test_ctrl_c_returns_what_there_is(scheme):
    def press(state):
        if state.step == 7:
            os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = fc.evolve(ELLIPSE, DIFFUSION, 1, scheme=scheme, callback=press)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert (result.status, result.steps, last(result, "t")) == ("interrupted", 7, result.t)
    assert fc.evolve(ELLIPSE, DIFFUSION, 0.001, scheme=scheme).status == "finished"


@dataclass(frozen=True)
class TurnsToNaN(fc.CurveDiffusion):
    def extra_velocity(self, g):
        return ufl.sqrt(0.01005 - g.t) * g.x


@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(1e-4)])
def test_nan_fails_the_run_and_keeps_what_came_before(scheme):
    result = fc.evolve(ELLIPSE, TurnsToNaN(), 1, scheme=scheme)
    assert (result.status, result.t) == ("failed", pytest.approx(0.01005, abs=1e-4))
    assert np.isfinite(result.points).all()


def test_a_coarse_mesh_is_warned_of():
    with pytest.warns(fc.AccuracyWarning, match="too coarse.*more nodes"):
        result = fc.evolve(fc.shapes.circle(nodes=8), fc.ElasticFlow(), 0.1, mesh=fc.Fixed())
    assert "too coarse" in str(result)


@dataclass(frozen=True)
class BreaksItsPromise(fc.CurveDiffusion):
    invariants = ("energy",)

    def extra_velocity(self, g):
        return g.x


def test_rising_energy_is_warned_of():
    with pytest.warns(fc.AccuracyWarning, match="energy rose.*smaller tol"):
        fc.evolve(fc.shapes.circle(), BreaksItsPromise(), 0.01)


def test_a_singularity_after_a_few_long_steps_is_doubted():
    with pytest.warns(fc.AccuracyWarning, match="only 5 steps.*smaller dt"):
        fc.evolve(ELLIPSE, fc.ElasticFlow(lam=20), 0.2, scheme=fc.SemiImplicit(0.02))
