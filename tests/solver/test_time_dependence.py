"""No step passes over what a flow or an end does in time, however short that is."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from scipy.special import erf

import fem_curves as fc


class Furnace(fc.DiffusiveFlow):
    """An hour up to 900 K, ten minutes there, and an hour down, in SI units."""

    def energy(self, g):
        return 1.5

    def mobility(self, g):
        heat = ufl.min_value(300 + g.t / 6, ufl.min_value(900, 900 - (g.t - 4200) / 6))
        return 1e-24 * ufl.exp(-1.5 / (8.617e-5 * ufl.max_value(300, heat)))


@pytest.mark.parametrize("options", [{"t_end": 86400}, {"stop": fc.Steady()}])
def test_a_furnace_cycle_rounds_a_particle(options):
    result = fc.evolve(fc.shapes.ellipse(1e-7, 2e-8), Furnace(), **options)
    assert np.ptp(result.final.points, axis=0) == pytest.approx(2 * np.sqrt(2e-15), rel=1e-4)


@dataclass(frozen=True)
class Bursts(fc.CurveShortening):
    """A circle that would rest, and five kinds of burst that each push it by `width`."""

    centre: float = 0.0
    width: float = 1.0
    shares: tuple = (0.0,) * 5

    def extra_velocity(self, g):
        u = (g.t - g.params.centre) / g.params.width
        kinds = [
            ufl.conditional(ufl.And(u > 0, u < 1), 1, 0),
            ufl.exp(-(u**2)) / np.sqrt(np.pi),
            ufl.max_value(0, 1 - abs(u)),
            (ufl.tanh(9 * u) - ufl.tanh(9 * u - 9)) / 2,
            2 / np.pi / (1 + u * u) ** 2,
        ]
        push = ufl.dot(g.params.shares, ufl.as_vector(kinds)) / g.params.width
        return ufl.as_vector([push, 0]) - g.y


@pytest.mark.parametrize("kind", range(5))
@pytest.mark.parametrize("seed", range(2))
def test_a_burst_of_any_shape_has_its_whole_effect(kind, seed):
    random = np.random.default_rng([kind, seed])
    centre = 10 ** random.uniform(0, 3)
    flow = Bursts(centre, centre * 10 ** random.uniform(-6, -3), tuple(np.eye(5)[kind]))
    result = fc.evolve(fc.shapes.circle(nodes=64), flow, 3 * centre, scheme=fc.BDF(max_move=1))
    assert result.final.points.mean(axis=0) == pytest.approx([1, 0], abs=1e-4)


def test_a_beam_that_sweeps_over_the_curve_is_seen():
    class Swept(fc.CurveShortening):
        def extra_velocity(self, g):
            u = g.x[0] - 1e3 * (g.t - 50)
            return ufl.as_vector([0, 1e3 * ufl.exp(-(u**2)) / np.sqrt(np.pi)]) - g.y

    result = fc.evolve(fc.shapes.circle(nodes=64), Swept(), 100, mesh=fc.Fixed())
    assert result.final.points.mean(axis=0) == pytest.approx([0, 1], abs=1e-4)


def test_an_oscillation_that_has_died_away_costs_no_steps():
    class Ringing(fc.CurveShortening):
        def extra_velocity(self, g):
            return ufl.as_vector([ufl.exp(-g.t) * ufl.sin(3 * g.t), 0]) - g.y

    result = fc.evolve(fc.shapes.circle(nodes=64), Ringing(), 1e6, max_steps=3000)
    assert result.status == "finished"
    assert result.final.points.mean(axis=0) == pytest.approx([0.3, 0], abs=1e-4)


def test_a_short_pull_on_an_end_is_felt():
    class Tugged(fc.End):
        def equations(self, end):
            pull = 1e3 * ufl.exp(-(((end.t - 70) / 1e-3) ** 2))
            return fc.EndEquations(force=ufl.as_vector([pull, 0]) - end.x_t)

    rod, ends = fc.shapes.rod(height=0, nodes=17), (fc.Clamped(), Tugged())
    result = fc.evolve(rod, fc.ElasticFlow(), 100, ends=ends)
    assert result.final.length == pytest.approx(1 + np.sqrt(np.pi) * erf(9), rel=1e-4)


def test_a_rest_waits_for_a_load_that_comes_later():
    class Later(fc.GradientFlow):
        def energy(self, g):
            tension = ufl.conditional(g.t > 500, 2, 0.5)
            return ufl.dot(g.curvature, g.curvature) / 2 + tension

    result = fc.evolve(fc.shapes.circle(nodes=128), Later(), stop=fc.Steady())
    assert result.status == "steady"
    assert result.final.length == pytest.approx(np.pi, rel=1e-3)
