import numpy as np
import pytest
from helpers import fitted_order, radii, random_curve
from hypothesis import given
from hypothesis import strategies as st

import fem_curves as fc

TRIANGLE = [[0, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (TRIANGLE[:2], "at least 3 nodes"),
        ([[0, 0], [1, np.nan], [0, 1]], "Node 1 is NaN"),
        ([[0, 0], [1, 0], [1, 0], [0, 1]], "nodes 1 and 2 coincide"),
        ([*TRIANGLE, [0, 0]], "drop the last"),
        (np.ones((2, 100)), "transpose"),
        (np.arange(5), r"shape \(5,\)"),
        ([[0, 0], [1], [0, 1]], "unequal lengths"),
        (np.array(TRIANGLE) * 1j, "real numbers"),
        (np.array(TRIANGLE) * 1e40, "Change its units"),
        (np.zeros((2_000_001, 2)), "at most 2,000,000"),
    ],
)
def test_bad_points_are_refused_with_the_cause(points, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.Curve(points)


def test_a_curve_keeps_its_own_copy():
    points = np.array(TRIANGLE, float)
    curve = fc.Curve(points)
    points[0] = 9
    assert curve.points.tolist() == TRIANGLE


@pytest.mark.parametrize(
    ("shape", "length", "area"),
    [
        (fc.shapes.circle, 2 * np.pi, np.pi),
        (fc.shapes.ellipse, 9.6884482205, 2 * np.pi),
        (fc.shapes.rectangle, 6, 2),
        (fc.shapes.tube, 14 + np.pi, 7 + np.pi / 4),
        (fc.shapes.bernoulli_lemniscate, 5.2441151086, 0),
        (fc.shapes.slit, 11.6, 4 - 0.036),
    ],
)
def test_shapes_have_their_exact_length_and_area(shape, length, area):
    curve = shape(nodes=58_000)
    assert (curve.length, curve.area) == pytest.approx((length, area), abs=1e-6)


@pytest.mark.parametrize(("width", "nodes"), [(50, 4), (5000, 512), (1e-4, 100)])
def test_a_thin_rectangle_keeps_all_its_corners(width, nodes):
    assert fc.shapes.rectangle(width, 1, nodes).area == pytest.approx(width, rel=1e-11)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_resampling_follows_the_curved_elements(degree):
    nodes = np.array([24, 48, 96])
    curves = [fc.Curve(fc.shapes.circle(nodes=n).points, degree).resampled(1001) for n in nodes]
    errors = [np.abs(np.linalg.norm(curve.points, axis=1) - 1).max() for curve in curves]
    assert fitted_order(1 / nodes, errors) > degree + 0.9
    assert radii(curves[-1]) == pytest.approx(1, abs=1e-6)


@given(st.integers(0, 1000), st.integers(2, 5), st.integers(200, 400))
def test_resampling_spaces_nodes_equally(seed, dimension, nodes):
    points = random_curve(seed, dimension, 2000).resampled(nodes).points
    edges = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    assert len(edges) == nodes
    assert edges.max() / edges.min() < 1.002


@given(st.integers(20, 200), st.integers(1, 4))
def test_kept_corners_lose_no_length_or_area(elements, degree):
    ell = fc.Curve([[1.1, 0], [3, 0], [3, 1], [1, 1], [1, 2.3], [0, 2.3], [0, 0]])
    curve = ell.resampled(elements * degree, keep_corners=True, degree=degree)
    assert (curve.length, curve.area) == pytest.approx((10.6, 4.3), rel=1e-12)


@given(st.integers(0, 1000), st.integers(3, 300))
def test_more_corners_than_nodes_still_gives_the_nodes_asked_for(seed, nodes):
    noise = fc.Curve(np.random.default_rng(seed).normal(size=(200, 2)))
    assert noise.resampled(nodes, keep_corners=True).nodes == nodes
