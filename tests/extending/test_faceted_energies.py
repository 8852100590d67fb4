"""Energies that want corners, and films whose angle the energy finds."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import fitted_order, flow_with, last
from scipy.special import ellipe

import fem_curves as fc

ADAPTIVE = fc.Adaptive()


@dataclass(frozen=True)
class Faceted(fc.AnisotropicShortening):
    delta: float = 0.1

    def gamma(self, g):
        n, d = g.normal, g.params.delta
        return ufl.sqrt(n[0] ** 2 + d * d * n[1] ** 2) + ufl.sqrt(n[1] ** 2 + d * d * n[0] ** 2)


@pytest.mark.in_ci
@pytest.mark.slow
@pytest.mark.parametrize(
    ("delta", "nodes", "more", "error"),
    [
        (0.1, 768, {"mesh": ADAPTIVE, "degree": 3}, 3e-6),
        (1e-3, 128, {}, 4e-3),
        *((d, 512, {}, 5e-4) for d in (1e-2, 1e-3, 1e-4)),
    ],
)
def test_a_faceted_energy_loses_area_at_its_exact_rate_through_its_corners(
    delta, nodes, more, error
):
    circle = fc.Curve(fc.shapes.circle(nodes=nodes).points, more.get("degree", 1))
    result = fc.evolve(circle, Faceted(delta=delta), 0.2, **more)
    assert result.status == "finished"
    assert result.final.area == pytest.approx(np.pi - 1.6 * ellipe(1 - delta**2), abs=error)


@pytest.mark.slow
def test_a_corner_too_sharp_for_the_adaptive_mesh_ends_the_run_and_names_epsilon():
    result = fc.evolve(fc.shapes.circle(), Faceted(delta=1e-3), 0.2, mesh=ADAPTIVE, max_steps=1500)
    assert (result.status, result.cause) == ("failed", "sharp_corner")
    assert "epsilon" in result.message


def half_ellipse(cells):
    u = np.linspace(0, np.pi, cells + 1)
    return fc.Curve(np.column_stack((2 * np.cos(u), np.sin(u))), closed=False)


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "place"), [(0, 1.31661183), (0.05, 1.26590519)])
@pytest.mark.parametrize(("degree", "order"), [(1, 1.9), (3, 3.5)])
def test_a_natural_end_goes_where_the_prescribed_angle_took_it(beta, place, degree, order):
    """`place` is from the release that prescribed the angle, with `Adaptive(1e-8)`."""
    flow, more = fc.AnisotropicDiffusion(beta), {"degree": degree, "scheme": fc.BDF(1e-9)}
    errors = [
        abs(
            fc.evolve(
                half_ellipse(n), flow, 0.3, ends=fc.Sliding(120), mesh=fc.Fixed(), **more
            ).final.points[0, 0]
            - place
        )
        for n in (48, 96, 192)
    ]
    assert fitted_order([4, 2, 1], errors) > order and errors[-1] < 1e-3, errors


@pytest.mark.slow
def test_a_film_with_corners_tends_to_winterbottoms_energy_in_proportion_to_epsilon():
    def energy(epsilon):
        flow, film = fc.AnisotropicDiffusion(0.2, epsilon=epsilon), half_ellipse(384)
        result = fc.evolve(film, flow, ends=fc.Sliding(120), stop=fc.Steady(), degree=3)
        assert result.status == "steady"
        return last(result, "energy")

    epsilons = 0.1, 0.05, 0.025
    energies = np.array([energy(epsilon) for epsilon in epsilons])
    assert energies[0] == pytest.approx(5.21963, rel=2e-5)
    assert fitted_order(epsilons, energies - 5.07157) == pytest.approx(1, abs=0.1)
    assert np.polyfit(epsilons, energies, 2)[-1] == pytest.approx(5.07157, abs=5e-4)


@pytest.mark.slow
def test_a_gamma_that_changes_with_time_rests_at_the_angle_of_its_last_value():
    def gamma(g):
        return 1 + 0.05 * (1 - ufl.exp(-10 * g.t)) * (1 - 8 * (g.normal[0] * g.normal[1]) ** 2)

    film, flow = fc.shapes.film(4, 1), flow_with(fc.AnisotropicDiffusion, gamma=gamma)
    result = fc.evolve(film, flow, 30, ends=fc.Sliding(120), mesh=ADAPTIVE)
    assert np.subtract(*result.final.points[[0, -1], 0]) == pytest.approx(2.078, abs=5e-4)
    assert last(result, "energy") == pytest.approx(6.3315, abs=5e-5)


@pytest.mark.slow
def test_a_manufactured_film_converges_at_full_order():
    def cap(rho, t):
        angle = 2 * ufl.pi / 3 * (2 * rho - 1)
        return (1 + t) * ufl.as_vector([-ufl.sin(angle), ufl.cos(angle) + 0.5])

    table = fc.convergence(fc.DiffusiveFlow(), cap, 0.2, ends=fc.Sliding(120))
    assert table.orders["x_L2"][-1] == pytest.approx(2, abs=0.1)
