from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import area_change, fitted_order, last

import fem_curves as fc

ELLIPSE = fc.shapes.ellipse(nodes=192)


def wulff_energy(result, beta):
    own_area = np.pi * (1 - 15 * beta**2 / 2) if beta < 1 / 15 else 2.40716
    return 2 * np.sqrt(last(result, "area") * own_area)


@pytest.mark.parametrize(
    ("beta", "nodes", "more"),
    [(0.05, 192, {"degree": 3}), (0.066, 384, {"degree": 3}), (0.05, 512, {"mesh": fc.Adaptive()})],
)
def test_an_ellipse_comes_to_rest_with_wulffs_energy(beta, nodes, more):
    flow = fc.AnisotropicDiffusion(beta, rotation=np.pi / 4 * ("mesh" in more))
    result = fc.evolve(
        fc.shapes.ellipse(nodes=nodes), flow, stop=fc.Steady(), max_steps=5000, **more
    )
    energy = result.diagnostics["energy"]
    assert result.status == "steady"
    assert energy[-1] == pytest.approx(wulff_energy(result, beta), rel=1e-6)
    assert abs(area_change(result)) < 3e-6 and np.diff(energy).max() < 1e-7 * energy[-1]
    wulff = flow.wulff_shape(result.final.area).points
    assert np.ptp(result.final.resampled(4000).points, axis=0) == pytest.approx(
        np.ptp(wulff, axis=0), rel=1e-3
    )


@pytest.mark.slow
def test_without_anisotropy_it_is_curve_diffusion_to_the_meshs_error():
    def gap(nodes):
        flows = fc.AnisotropicDiffusion(0), fc.CurveDiffusion()
        a, b = (
            fc.evolve(fc.shapes.ellipse(nodes=nodes), flow, 0.1, mesh=fc.Fixed()).points[-1]
            for flow in flows
        )
        return np.abs(np.ptp(a, axis=0) - np.ptp(b, axis=0)).max()  # Their nodes slide differently.

    gaps = [gap(nodes) for nodes in (64, 128, 256)]
    assert fitted_order([4, 2, 1], gaps) == pytest.approx(2, abs=0.15) and gaps[-1] < 1e-4


@pytest.mark.slow
def test_rounded_corners_cost_energy_in_proportion_to_epsilon():
    def excess(epsilon):
        flow = fc.AnisotropicDiffusion(0.2, epsilon=epsilon)
        result = fc.evolve(fc.shapes.ellipse(), flow, stop=fc.Steady())
        return last(result, "energy") / wulff_energy(result, 0.2) - 1

    assert [excess(0.1), excess(0.05)] == pytest.approx([0.025, 0.012], abs=5e-4)
    corner = np.abs(fc.AnisotropicDiffusion(0.2, epsilon=0.1).wulff_shape(2.40716).points).sum(
        axis=1
    )
    assert corner.max() == pytest.approx(0.8 * np.sqrt(2), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(1e-4)])
@pytest.mark.parametrize("direction", [1, -1])
def test_anisotropic_shortening_loses_area_at_the_rate_two_pi(scheme, direction):
    curve = fc.Curve(fc.shapes.flower(3, 0.2, 384).points[::direction])
    result = fc.evolve(curve, fc.AnisotropicShortening(0.1, 3), 0.2, scheme=scheme)
    assert abs(result.final.area) == pytest.approx(abs(curve.area) - 0.4 * np.pi, rel=5e-4)


@dataclass(frozen=True)
class Elliptic(fc.AnisotropicDiffusion):
    def gamma(self, g):
        return ufl.sqrt(4 * g.normal[0] ** 2 + g.normal[1] ** 2)

    def mobility(self, g):
        return 1 + 0.5 * g.normal[0] ** 2

    def extra_velocity(self, g):
        return [0, 1]


@pytest.mark.slow
def test_a_gamma_of_ones_own_gives_its_ellipse_and_an_added_velocity_moves_it():
    result = fc.evolve(fc.shapes.circle(nodes=192), Elliptic(), 3, degree=3)
    x, y = result.final.points.T
    assert x**2 / 2 + 2 * (
        y - result.final.resampled(999).points[:, 1].mean()
    ) ** 2 == pytest.approx(1, abs=1e-3)
    assert y.mean() == pytest.approx(3, abs=0.01)
    line = fc.plot_overlay(result, wulff=Elliptic()).axes[0].lines[-1].get_xydata()
    assert line.max(axis=0) == pytest.approx(result.final.points.max(axis=0), abs=1e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fc.AnisotropicDiffusion(0.07), "ill-posed.*1/15"),
        (lambda: fc.AnisotropicShortening(-0.03, folds=6), "1/35"),
        (lambda: fc.AnisotropicDiffusion(1.5, epsilon=1), "must be positive"),
        (
            type("Mine", (Elliptic,), {"gamma": lambda _, g: 1 + g.normal[0] ** 4}),
            "ill-posed.*is -2",
        ),
        (lambda: fc.evolve(fc.shapes.rings(), fc.AnisotropicDiffusion(), 1), "only in the plane"),
    ],
)
def test_an_ill_posed_anisotropy_is_refused(make, cause):
    with pytest.raises(fc.InputError, match=cause):
        make()


@pytest.mark.parametrize("base", [fc.AnisotropicDiffusion, fc.AnisotropicShortening])
@pytest.mark.parametrize("name", ["mu", "multiplier"])
def test_an_override_of_a_built_in_field_is_refused(base, name):
    equation = fc.field(lambda self, lagged, new, phi: getattr(new.fields, name) * phi)
    with pytest.raises(fc.InputError, match=f"Own overrides `{name}`"):
        type("Own", (base,), {name: equation})
