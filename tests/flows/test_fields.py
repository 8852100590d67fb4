import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import last

import fem_curves as fc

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
