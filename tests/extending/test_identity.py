"""Different flows never share compiled forms, and a built-in flow is recorded by its own name."""

import numpy as np
import pytest
import ufl
from helpers import radii, warnings_expected

import fem_curves as fc
from fem_curves.storage.flow_files import BUILT_IN

NODES, DT, SPRING = 64, 0.005, 50


class Explicit(fc.CurveShortening):
    def terms(self, lagged, new, chi):
        return super().terms(lagged, new, chi) | {"spring": SPRING * ufl.dot(lagged.x, chi)}


class Implicit(fc.CurveShortening):
    def terms(self, lagged, new, chi):
        return super().terms(lagged, new, chi) | {"spring": SPRING * ufl.dot(new.x, chi)}


@warnings_expected
def test_flows_that_differ_only_by_lagged_and_new_each_take_their_own_step():
    """A regular polygon stays one, so that each scheme is a formula for its radius."""
    speed_squared = (2 * NODES * np.sin(np.pi / NODES)) ** 2
    curvature = 6 * (1 - np.cos(2 * np.pi / NODES)) / (2 + np.cos(2 * np.pi / NODES))
    curvature *= NODES**2 / speed_squared
    spring = SPRING / speed_squared
    exact = {
        Explicit: (1 - DT * spring) / (1 + DT * curvature),
        Implicit: 1 / (1 + DT * (curvature + spring)),
    }
    for kind in (Explicit, Implicit, Explicit):
        result = fc.evolve(fc.shapes.circle(nodes=NODES), kind(), DT, scheme=fc.SemiImplicit(DT))
        assert radii(result.final) == pytest.approx(exact[kind], rel=1e-12)


def test_every_public_flow_has_a_name_that_needs_no_file():
    public = {getattr(fc, name) for name in fc.__all__}
    flows = {kind for kind in public if isinstance(kind, type) and issubclass(kind, fc.Flow)}
    assert flows - {fc.Flow} == set(BUILT_IN.values())


def test_a_run_of_diffusive_flow_resumes_without_being_given_its_flow():
    ellipse = fc.shapes.ellipse(nodes=96)
    fc.evolve(ellipse, fc.DiffusiveFlow(), 0.01, out="run")
    whole = fc.evolve(ellipse, fc.DiffusiveFlow(), 0.05)
    assert fc.resume("run", 0.05).final.points == pytest.approx(whole.final.points, abs=1e-5)
