import numpy as np
import pytest
from helpers import random_curve
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_curves as fc

schemes = pytest.mark.parametrize("adaptive", [False, True])


def final(points, adaptive, elastic=True, size=1.0):
    unit = size**4
    flow = fc.ElasticFlow(0.3 / size**2) if elastic else fc.CurveDiffusion()
    scheme = fc.BDF(1e-10) if adaptive else fc.SemiImplicit(1e-3 * unit)
    result = fc.evolve(fc.Curve(points), flow, 0.02 * unit, scheme=scheme, mesh=fc.Fixed())
    assert result.status == "finished"
    return result.final.points


@schemes
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), elastic=st.booleans(), shift=st.integers(1, 47))
def test_motions_renumbering_and_embedding_commute_with_the_flow(adaptive, seed, elastic, shift):
    rng = np.random.default_rng(seed)
    points = random_curve(seed, 2).points
    rotation, embedding = (np.linalg.qr(rng.normal(size=(d, d)))[0][:2] for d in (2, 3))
    expected = final(points, adaptive, elastic)
    assert np.abs(expected - points).max() > 1e-3
    for change in (
        lambda x: x @ rotation + [3, -7],
        lambda x: x @ embedding,
        lambda x: x[::-1],
        lambda x: np.roll(x, shift, axis=0),
    ):
        moved = final(change(points), adaptive, elastic)
        assert moved == pytest.approx(change(expected), abs=1e-8 if adaptive else 1e-12)


@schemes
@pytest.mark.parametrize("size", [1e-9, 1e6])
def test_units_do_not_matter(adaptive, size):
    points = random_curve(1, 2).points
    scaled = final(points * size, adaptive, size=size) / size
    assert scaled == pytest.approx(final(points, adaptive), abs=1e-9 if adaptive else 1e-12)


@schemes
def test_map_coordinates_lose_only_their_own_rounding(adaptive):
    points, place = random_curve(1, 2).points, np.array([5e5, 6e6])
    assert final(points + place, adaptive) - place == pytest.approx(
        final(points, adaptive), abs=1e-8
    )
