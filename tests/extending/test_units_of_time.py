"""Multiplying a flow's speed by any number only rescales time."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import last

import fem_curves as fc

ELLIPSE = fc.shapes.ellipse(nodes=96)
SPEEDS = [1e-40, 3e-8, 7e12, 1e40]


@dataclass(frozen=True)
class Mobile(fc.AnisotropicDiffusion):
    B: float = 1.0

    def mobility(self, g):
        return g.params.B


@dataclass(frozen=True)
class Scaled(fc.ElasticFlow):
    """Its mass term and its other terms each have a factor."""

    drag: float = 1.0
    force: float = 1.0

    def terms(self, lagged, new, chi):
        terms, p = super().terms(lagged, new, chi), lagged.params
        return {k: (p.drag if k == "mass" else p.force) * term for k, term in terms.items()}


def assert_rescaled(result, usual, speed, error=1e-6):
    assert (result.status, result.warnings) == (usual.status, ())
    assert result.t * speed == pytest.approx(usual.t, rel=0.15)
    assert result.steps == pytest.approx(usual.steps, rel=0.15)
    assert last(result, "energy") == pytest.approx(last(usual, "energy"), rel=error)


@pytest.mark.parametrize(("speed", "size"), [(1e-8, 1), (1e-30, 1e-8), (1e12, 1), (1e40, 1)])
def test_a_mobility(speed, size):
    curve = fc.Curve(size * ELLIPSE.points)
    usual, result = (fc.evolve(curve, Mobile(beta=0, B=B), stop=fc.Steady()) for B in (1, speed))
    assert_rescaled(result, usual, speed)
    assert np.divide(*np.ptp(result.final.points, axis=0)) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("speed", SPEEDS)
@pytest.mark.parametrize("where", ["drag", "force"])
def test_a_factor_in_the_terms(speed, where):
    flow = Scaled(lam=0.5, **{where: speed if where == "force" else 1 / speed})
    usual, result = (fc.evolve(ELLIPSE, f, stop=fc.Steady()) for f in (Scaled(lam=0.5), flow))
    assert_rescaled(result, usual, speed)
    assert last(result, "length") == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize("speed", [1e-40, 1e40])
def test_terms_with_a_loaded_end(speed):
    rod = fc.Curve(np.linspace([0, 0], [1, 0], 65), closed=False)
    flow, ends = Scaled(preserve="length", drag=1 / speed), (fc.Clamped(), fc.Free(force=(0, 1)))
    result = fc.evolve(rod, flow, ends=ends, stop=fc.Steady())
    assert result.final.points[-1] == pytest.approx([0.943567, 0.301721], abs=2e-4)


@dataclass(frozen=True)
class Carried(fc.Flow):
    """Nothing smooths it, and a field that it does not feel diffuses on it."""

    speed: float = 0.0
    D: float = 0.0

    def terms(self, lagged, new, chi):
        return {"mass": fc.flows.weighted_mass(new.x_t, chi, lagged)}

    def extra_velocity(self, g):
        return ufl.as_vector([g.params.speed, 0])

    @fc.field(initial=lambda g: g.x[0])
    def c(self, lagged, new, phi):
        return -lagged.params.D * lagged.d_ds(new.fields.c) * lagged.d_ds(phi)


def test_a_curve_that_is_carried_slowly_is_not_at_rest():
    result = fc.evolve(ELLIPSE, Carried(speed=1e-30), 1e30, stop=fc.Steady(), mesh=fc.Fixed())
    assert result.final.points == pytest.approx(np.add(ELLIPSE.points, [1, 0]), abs=1e-6)


@pytest.mark.parametrize("D", [1e-9, 1e9])
def test_rest_waits_for_a_field_at_its_own_pace(D):
    result = fc.evolve(ELLIPSE, Carried(D=D), stop=fc.Steady())
    assert result.status == "steady" and np.abs(result.fields["c"][-1]).max() < 1e-4
