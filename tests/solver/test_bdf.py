import numpy as np
import pytest
from helpers import area_change, fitted_order, last, radii

import fem_curves as fc

DIFFUSION = fc.CurveDiffusion()
# From a Fourier solver: the ellipse (2 cos u, sin u) at t = 0.05.
LENGTH, BENDING = 9.4860270655, 2.8745869912


def test_ellipse_on_96_cubic_elements():
    curve = fc.shapes.ellipse(nodes=3 * 96)
    result = fc.evolve(curve, DIFFUSION, 0.05, degree=3, scheme=fc.BDF(1e-9))
    assert last(result, "length") == pytest.approx(LENGTH, abs=1e-7)
    assert last(result, "bending_energy") == pytest.approx(BENDING, abs=1e-7)
    assert result.final.length == pytest.approx(last(result, "length"), rel=1e-12)


def test_ellipse_on_96_nodes_keeps_the_error_of_its_cubic_interpolant():
    curve = fc.shapes.ellipse(nodes=96)
    result = fc.evolve(curve, DIFFUSION, 0.05, degree=3, scheme=fc.BDF(1e-9))
    first, final = result.diagnostics["length"][[0, -1]] - [9.6884482205, LENGTH]
    assert first == pytest.approx(2.2e-6, abs=1e-7)
    assert final == pytest.approx(first, abs=1e-7)


def test_error_falls_in_step_with_tol():
    def final(tol):
        return fc.evolve(
            fc.shapes.ellipse(nodes=64), DIFFUSION, 0.05, scheme=fc.BDF(tol), mesh=fc.Fixed()
        ).points[-1]

    tolerances = 10.0 ** np.arange(-11, -3)
    errors = np.array([np.abs(final(tol) - final(1e-13)).max() for tol in tolerances])
    assert (errors[1:] > 4 * errors[:-1]).all()
    assert (errors < 50 * tolerances).all()
    # Order 4 gives tol^(4/5), once the low-order first steps are a small share of all.
    assert fitted_order(tolerances[:4], errors[:4]) == pytest.approx(0.8, abs=0.05)


def test_semi_implicit_converges_to_bdf():
    def final(scheme):
        return fc.evolve(
            fc.shapes.ellipse(nodes=64), fc.ElasticFlow(0.5), 0.1, scheme=scheme, mesh=fc.Fixed()
        ).points[-1]

    steps = [4e-4, 2e-4, 1e-4]
    errors = [np.abs(final(fc.SemiImplicit(dt)) - final(fc.BDF(1e-10))).max() for dt in steps]
    assert fitted_order(steps, errors) == pytest.approx(1, abs=0.05)
    assert errors[-1] < 2e-4


def test_frames_are_as_accurate_as_the_steps_and_do_not_change_them():
    def run(frames):
        circle, scheme = fc.shapes.circle(nodes=192), fc.BDF(1e-9)
        return fc.evolve(circle, fc.ElasticFlow(), 2, degree=3, scheme=scheme, save_at=frames)

    many, few = run(1000), run(2)
    assert many.steps == few.steps < 200
    assert many.times.tolist() == np.linspace(0, 2, 1000).tolist()
    exact = (1 + 2 * many.times[:, None]) ** 0.25
    assert np.abs(np.linalg.norm(many.points, axis=2) - exact).max() < 2e-7


@pytest.mark.parametrize("tilt", [0.0, 0.7])
def test_a_lift_below_the_tolerance_still_unfolds_the_hypocycloid(tilt):
    cos, sin = np.cos(tilt), np.sin(tilt)
    points = fc.shapes.hypocycloid(1e-6, 256).points @ [[1, 0, 0], [0, cos, sin], [0, -sin, cos]]
    result = fc.evolve(fc.Curve(points), fc.ElasticFlow(0.025), 4e4)
    assert last(result, "energy") == pytest.approx(2 * np.pi * np.sqrt(0.05), rel=1e-4)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_corners_are_no_singularity(degree):
    result = fc.evolve(fc.shapes.rectangle(nodes=240), DIFFUSION, 1, degree=degree)
    assert result.status == "finished"
    assert radii(result.final) == pytest.approx(np.sqrt(2 / np.pi), rel=1e-3)


@pytest.mark.parametrize("flow", [DIFFUSION, fc.CurveShortening()])
def test_a_sharp_wedge_is_no_singularity(flow):
    wedge = fc.Curve([[0, 0], [10, 0], [0, 2]]).resampled(512, keep_corners=True)
    assert fc.evolve(wedge, flow, 0.01).status == "finished"


def test_very_uneven_nodes_need_no_help():
    u = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 200))
    result = fc.evolve(
        fc.Curve(np.column_stack((2 * np.cos(u), np.sin(u)))), DIFFUSION, 1, mesh=fc.Fixed()
    )
    assert result.diagnostics["mesh_ratio"][0] > 1000
    assert last(result, "mesh_ratio") < 1.5
    assert abs(area_change(result)) < 1e-3
