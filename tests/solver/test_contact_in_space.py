from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import random_curve, warnings_expected
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_curves as fc
from fem_curves.geometry.contact import comes_within


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 1000), st.integers(2, 4), st.integers(20, 90))
def test_nearness_agrees_with_trying_every_pair(seed, dimension, nodes):
    points = random_curve(seed, dimension, nodes).points * [1, 0.05, 0.05, 0.05][:dimension]
    fine = fc.Curve(points).resampled(1500).points
    step = fc.Curve(fine).length / 1500
    along = np.abs(np.subtract.outer(*[np.arange(1500)] * 2))
    gaps, along = (
        np.linalg.norm(fine[:, None] - fine, axis=2),
        step * np.minimum(along, 1500 - along),
    )
    for distance in (0.01, 0.05, 0.2):
        found = comes_within(np.vstack((points, points[:1])), distance)
        assert found <= (gaps[along > 1.5 * distance] < distance + step).any()
        assert found >= (gaps[along > 1.7 * distance + 0.8] < distance - step).any()


@dataclass(frozen=True)
class Flattened(fc.Flow):
    def terms(self, lagged, new, chi):
        return {"mass": fc.flows.weighted_mass(new.x_t, chi, lagged)}

    def extra_velocity(self, g):
        return [0, 0, -ufl.sin(2 * ufl.pi * g.rho)]


@warnings_expected
@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(0.7)])
def test_a_strand_that_passes_through_another_within_a_step_is_caught(scheme):
    """The strands of a lifted figure eight are 2 (1 − t) apart where they cross."""
    u = 2 * np.pi * np.arange(400) / 400
    curve = fc.Curve(np.column_stack((50 * np.cos(u), 25 * np.sin(2 * u), np.sin(u))))
    result = fc.evolve(curve, Flattened(), 3, scheme=scheme, stop=fc.SelfContact(1e-3))
    assert (result.status, result.t) == ("event", pytest.approx(1 - 5e-4, abs=1e-4))
