"""The recipes in docs/extending.md agree with the exact solutions that are stated there."""

from dataclasses import dataclass

import numpy as np
import pytest

import fem_curves as fc


@dataclass(frozen=True)
class Electromigration(fc.CurveDiffusion):
    force: float = 1.0

    def extra_velocity(self, g):
        return -g.d_ds(g.params.force * g.tangent[0]) * g.normal


@pytest.mark.parametrize("direction", [1, -1], ids=["anticlockwise", "clockwise"])
def test_a_circle_drifts_under_electromigration_at_the_force_over_its_radius(direction):
    radius, force, t = 2.0, 0.5, 2.0
    circle = fc.Curve(radius * fc.shapes.circle(nodes=96).points[::direction])
    result = fc.evolve(circle, Electromigration(force), t_end=t, degree=3)
    distances = np.linalg.norm(result.final.points - [force / radius * t, 0], axis=1)
    assert distances == pytest.approx(radius, abs=1e-4)


def test_a_circle_evaporates_at_a_rate_that_surface_diffusion_does_not_change():
    radius, tension, mobility, t = 2.0, 1.5, 0.5, 1.0
    circle = fc.Curve(radius * fc.shapes.circle(nodes=96).points)
    flow = fc.MullinsFlow(tension=tension, mobility=mobility, diffusivity=1)
    result = fc.evolve(circle, flow, t_end=t, degree=3)
    exact = np.sqrt(radius**2 - 2 * mobility * tension * t)
    assert np.linalg.norm(result.final.points, axis=1) == pytest.approx(exact, abs=1e-4)
