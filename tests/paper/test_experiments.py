"""Each of the paper's evolutions, against independent values or the paper's words."""

import numpy as np
import pytest
import shapely
from helpers import area_change, last, radii

import fem_curves as fc
from fem_curves.apps.demos import EXPERIMENTS


@pytest.fixture
def demo(cli):
    def run(name):
        status, out, err = cli(f"demo {name} --out run --no-plots")
        result = fc.load("run")
        assert (status, result.status) == (0, "finished")
        assert set(EXPERIMENTS[name].times) <= set(result.times)
        assert all(claim in out for claim in EXPERIMENTS[name].claims)
        assert ("warning" in err) == (name == "semicircle")
        return result

    return run


def convexity(points):
    polygon = shapely.Polygon(points)
    return polygon.area / polygon.convex_hull.area


def falls(result, name):
    return (np.diff(result.diagnostics[name]) < 1e-9).all()


def test_tube(demo):
    result = demo("tube")
    assert last(result, "length") == pytest.approx(9.89078, abs=1e-5)
    assert min(map(convexity, result.points)) < 0.9 < 0.9999 < convexity(result.points[-1])
    assert falls(result, "dirichlet_energy")


def test_semicircle(demo):
    assert last(demo("semicircle"), "mesh_ratio") < 1.01


def test_resampled_semicircle_keeps_its_area():
    curve = fc.shapes.semicircle().resampled(512, keep_corners=True)
    assert abs(area_change(fc.evolve(curve, fc.CurveDiffusion(), 1))) < 1e-5


def test_slit(demo):
    result = demo("slit")
    assert last(result, "length") == pytest.approx(7.2444, abs=5e-5)
    assert abs(area_change(result)) < 1e-4


def test_rings(demo):
    curvature = demo("rings").diagnostics["max_curvature"]
    assert curvature.max() < 1.001 * curvature[0]


def test_circle(demo):
    result = demo("circle")
    assert result.final.length / (2 * np.pi) == pytest.approx(3**0.25, rel=1e-5)
    assert falls(result, "mesh_ratio")


def test_elastic_tube(demo):
    result = demo("elastic-tube")
    assert min(map(convexity, result.points)) < 0.9 < 0.9999 < convexity(result.points[-1])
    assert falls(result, "energy")


def test_lemniscate(demo):
    result = demo("lemniscate")
    assert result.diagnostics["mesh_ratio"].max() < 1.25
    assert falls(result, "energy")


def test_helix(demo):
    assert last(demo("helix"), "energy") == pytest.approx(8.8864, abs=1e-4)


def test_hypocycloid(demo):
    assert last(demo("hypocycloid"), "energy") == pytest.approx(7.0249, abs=1e-4)


def test_hypocycloid_3d(demo):
    result = demo("hypocycloid-3d")
    assert result.steps < 1000
    assert last(result, "energy") == pytest.approx(1.4115, abs=1e-4)
    assert last(result, "length") == pytest.approx(30.95, abs=0.005)
    assert radii(result.final) == pytest.approx(30.95 / (2 * np.pi), rel=1e-3)


def test_the_papers_scheme_is_one_flag_away(cli):
    assert cli("demo circle --scheme semi-implicit --nodes 64 --out run --no-plots")[0] == 0
    assert fc.load("run").steps == 10_000
