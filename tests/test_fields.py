import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import area_change, fitted_order, last, random_curve, warnings_expected
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_curves as fc
from fem_curves.curves.nearness import comes_within

ELLIPSE = fc.shapes.ellipse(nodes=192)


@dataclass(frozen=True)
class Diffusing(fc.CurveShortening):
    D: float = 0.3
    amount: float = 1.0
    size: float = 1.0

    @fc.field(initial=lambda g: g.params.amount * (2 + g.x[0] / g.params.size))
    def c(self, lagged, new, phi):
        return -lagged.params.D * lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    def diagnostics(self, g):
        return {"total": g.fields.c}


def error_on_the_circle(result, flow):
    """c = (2 + R^D cos θ) / R, with R² = 1 − 2t."""
    radius, x = np.sqrt(1 - 2 * result.t / flow.size**2), result.points[-1] / flow.size
    exact = (2 + radius**flow.D * x[:, 0] / np.linalg.norm(x, axis=1)) / radius
    return np.abs(result.fields["c"][-1] / flow.amount - exact).max()


@pytest.mark.parametrize(
    ("flow", "more", "error", "drift"),
    [
        (Diffusing(), {}, 3e-3, 1e-5),
        (Diffusing(), {"degree": 3}, 3e-5, 1e-5),
        (Diffusing(amount=1e19, size=1e-9), {"degree": 3}, 3e-5, 1e-5),
        (Diffusing(amount=1e-20, size=1e9), {"degree": 3}, 3e-5, 1e-5),
        (Diffusing(), {"mesh": fc.Adaptive(1e-6)}, 3e-5, 1e-5),
        (Diffusing(), {"scheme": fc.SemiImplicit(1e-4)}, 4e-3, 5e-4),
    ],
)
def test_a_concentration_on_a_shrinking_circle_whose_nodes_slide(flow, more, error, drift):
    circle = fc.shapes.circle(flow.size, 192, delta=0.4)
    circle = fc.Curve(circle.points, 4) if "mesh" in more else circle
    result = fc.evolve(circle, flow, 0.3 * flow.size**2, **more)
    assert error_on_the_circle(result, flow) < error
    assert result.diagnostics["total"] == pytest.approx(result.diagnostics["total"][0], rel=drift)


@dataclass(frozen=True)
class Painted(fc.CurveShortening):
    """The paint stays where it is, while the nodes even out beneath it."""

    @fc.field(initial=lambda g: ufl.exp(-200 * (g.x[0] - 0.6) ** 2), conserved=False)
    def paint(self, lagged, new, phi):
        return 0

    def extra_velocity(self, g):
        return -g.curvature


def test_an_adaptive_mesh_resolves_a_narrow_field_that_is_not_conserved():
    circle = fc.Curve(fc.shapes.circle(nodes=256, delta=0.5).points, 4)
    result = fc.evolve(circle, Painted(), 1, mesh=fc.Adaptive())
    exact = np.exp(-200 * (result.points[-1, :, 0] - 0.6) ** 2)
    assert result.fields["paint"][-1] == pytest.approx(exact, abs=2e-3)
    assert result.final.nodes < 600


def test_a_concentration_starts_from_the_tiny_cells_of_a_corner():
    class Carried(Diffusing, fc.CurveDiffusion):
        order, terms = 4, fc.CurveDiffusion.terms

    result = fc.evolve(fc.shapes.rectangle(5, 2), Carried(), 0.1, mesh=fc.Adaptive())
    assert (result.status, last(result, "total")) == ("finished", pytest.approx(28, rel=1e-4))


@dataclass(frozen=True)
class Coupled(Diffusing):
    @fc.field()
    def pressure(self, lagged, new, phi):
        return (lagged.fields.c * new.fields.c - new.fields.pressure) * phi

    def extra_velocity(self, g):
        return 0.1 * g.fields.pressure * g.normal


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_coupled_system_has_order_p_plus_one(degree):
    def exact(rho, t):
        return ufl.as_vector([(1 + t) * ufl.cos(2 * ufl.pi * rho), ufl.sin(2 * ufl.pi * rho)])

    def c(rho, t):
        return 2 + ufl.sin(2 * ufl.pi * rho + t)

    nodes, fields = [48 * degree, 96 * degree], {"c": c, "pressure": lambda r, t: c(r, t) ** 2}
    table = fc.convergence(Coupled(), exact, 0.1, nodes=nodes, degree=degree, fields=fields)
    for name in ("x_L2", "c_L2", "pressure_L2"):
        assert table.orders[name][-1] == pytest.approx(degree + 1, abs=0.25)
        assert table.errors[name][-1] < 0.1 ** (degree + 1)
    assert table.to_latex().count("EOC") == 8


def test_fields_reach_states_folders_frames_and_pictures(cli):
    import pyvista

    seen, flow, scheme = [], Coupled(), fc.SemiImplicit(1e-3)
    result = fc.evolve(ELLIPSE, flow, 0.02, scheme=scheme, out="run", callback=seen.append)
    assert seen[0].fields["pressure"] == pytest.approx((2 + ELLIPSE.points[:, 0]) ** 2, abs=0.01)
    assert np.array_equal(fc.load("run").fields["c"], result.fields["c"])
    assert np.array_equal(pyvista.read("run/frames/frame_000000.vtp")["c"], seen[0].fields["c"])
    assert json.loads(Path("run/summary.json").read_text())["format_version"] == 2
    whole = fc.evolve(ELLIPSE, flow, 0.04, scheme=scheme)
    assert fc.resume("run", 0.04, flow=flow).fields["c"][-1] == pytest.approx(
        whole.fields["c"][-1], abs=1e-12
    )
    assert fc.plot_snapshots(result, colour="c", renderer="matplotlib").axes[-1].get_ylabel() == "c"
    assert "Did you mean 'pressure'" in cli("plot run --colour presure")[2]


def test_a_still_curve_is_not_steady_while_its_field_changes():
    class Still(Diffusing):
        def extra_velocity(self, g):
            return -g.curvature

    result = fc.evolve(fc.shapes.circle(nodes=192), Still(), degree=3, stop=fc.Steady())
    assert result.fields["c"][-1] == pytest.approx(2, abs=1e-4) and len(result.times) > 10


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"y": fc.field()(lambda s, a, b, phi: phi)}, "name that is taken"),
        ({"u": fc.field(initial=1)(lambda s, a, b, phi: b.fields.v * phi)}, "has no 'v'"),
        ({"u": fc.field(initial=1)(lambda s, a, b, phi: b.fields.u)}, "linear in chi, or phi"),
        ({"u": fc.field(initial=1)(lambda s, a, b, phi: b.fields.u.dx(0, 0) * phi)}, "field twice"),
        ({"u": fc.field(initial=lambda g: g.x)(lambda s, a, b, phi: 0)}, "initial value of u"),
        ({"u": fc.field()(lambda s, a, b, phi: phi)}, "do not determine"),
        ({"numpy_velocity": lambda s, t, x: x[:, 0]}, "numpy_velocity.*shape"),
        ({"numpy_velocity": lambda s, t, x: 1 / 0}, "test_fields.py, line.*ZeroDivision"),
    ],
)
def test_mistakes_are_named(members, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(ELLIPSE, type("Mine", (fc.CurveShortening,), members)(), 0.1)


# Anisotropy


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


def test_without_anisotropy_it_is_curve_diffusion_to_the_meshs_error():
    def gap(nodes):
        flows = fc.AnisotropicDiffusion(0), fc.CurveDiffusion()
        a, b = (fc.evolve(fc.shapes.ellipse(nodes=nodes), flow, 0.1).points[-1] for flow in flows)
        return np.abs(a - b).max()

    gaps = [gap(nodes) for nodes in (64, 128, 256)]
    assert fitted_order([4, 2, 1], gaps) == pytest.approx(2, abs=0.15) and gaps[-1] < 1e-4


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


# Velocities from NumPy, and contact in space


@pytest.mark.parametrize("base", [fc.CurveDiffusion, fc.AnisotropicDiffusion])
@pytest.mark.parametrize(
    ("scheme", "error"), [(fc.BDF(1e-9), 3e-7), (fc.SemiImplicit(1e-3), 1e-11)]
)
def test_a_numpy_velocity_agrees_with_the_same_one_in_ufl(base, scheme, error):
    class InUFL(base):
        def extra_velocity(self, g):
            return ufl.as_vector([g.t * g.x[1], -3 * g.x[1] + 1])

    class InNumPy(base):
        def numpy_velocity(self, t, points):
            return points[:, 1:] * [t, -3] + [0, 1]

    curve = fc.Curve(5 * ELLIPSE.points + 7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fem_curves.runs.mesh_error._DOUBT", np.inf)
        a, b = (fc.evolve(curve, flow(), 0.2, scheme=scheme) for flow in (InUFL, InNumPy))
    assert b.points[-1] == pytest.approx(a.points[-1], abs=10 * error)
    assert b.steps < 1.2 * a.steps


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
