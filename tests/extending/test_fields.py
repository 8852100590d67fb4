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


@dataclass(frozen=True)
class Coupled(Diffusing):
    @fc.field()
    def pressure(self, lagged, new, phi):
        return (lagged.fields.c * new.fields.c - new.fields.pressure) * phi

    def extra_velocity(self, g):
        return 0.1 * g.fields.pressure * g.normal


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.in_ci), 3])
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
    assert json.loads(Path("run/summary.json").read_text())["format_version"] == 4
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


@dataclass(frozen=True)
class Dye(fc.CurveDiffusion):
    @fc.field(initial=1.0)
    def c(self, lagged, new, phi):
        return -0.1 * lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    def diagnostics(self, g):
        return {"total": g.fields.c}


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-5, 1e-6])
def test_a_concentration_starts_from_the_tiny_cells_of_a_corner(tol):
    box = fc.Curve([[0, 0], [4, 0], [4, 1], [0, 1]])
    result = fc.evolve(box, Dye(), 1, mesh=fc.Adaptive(tol))
    assert (result.status, last(result, "total")) == ("finished", pytest.approx(10, rel=3 * tol))


def test_a_concentration_stays_positive_on_new_surface():
    least, film = [], fc.shapes.film(4, 1)
    settings = {"ends": fc.Sliding(135), "mesh": fc.Adaptive()}
    fc.evolve(film, Dye(), 1e-3, **settings, callback=lambda s: least.append(s.fields["c"].min()))
    assert 0 < min(least) < 1e-3


def test_each_piece_keeps_its_share_of_a_field():
    strip = fc.shapes.rectangle(100, 1)
    settings = {"mesh": fc.Adaptive(1e-3), "fields": {"c": 100 + strip.points[:, 0]}}
    whole = fc.evolve_pieces(strip, Dye(), 700, **settings, out="run")
    parent, *pieces = whole.pieces
    left, right = sorted(pieces, key=lambda piece: piece.final.points[0, 0])
    totals = [piece.diagnostics["total"][0] for piece in (left, right)]
    assert sum(totals) == pytest.approx(last(parent, "total"), rel=1e-4)
    x, c = parent.points[-1, :, 0], parent.fields["c"][-1]
    assert left.fields["c"][0].max() == pytest.approx(c[x < 0].max(), rel=0.01)
    assert totals[0] < 0.8 * totals[1]
    again = fc.resume("run", 702, flow=Dye())
    assert sum(last(p, "total") for p in again.pieces[1:]) == pytest.approx(sum(totals), rel=1e-3)


@pytest.mark.parametrize("mesh", [None, fc.Adaptive(1e-3)])
def test_a_field_starts_from_random_values(mesh):
    """On a circle each of their Fourier modes decays at its own rate."""
    circle, values = fc.shapes.circle(nodes=192), np.random.default_rng(0).uniform(1, 2, 192)
    settings = {"mesh": mesh, "fields": {"c": values}, "check": True, "out": "run"}
    fc.evolve(circle, Dye(), 1, **settings)
    result, k = fc.resume("run", 2, flow=Dye()), np.arange(97)
    waves = np.exp(1j * np.outer(np.arctan2(*result.points[-1].T[::-1]), k))
    exact = (waves @ (np.fft.rfft(values) * np.exp(-0.2 * k**2) * (2 - (k == 0)))).real / 192
    assert result.fields["c"][-1] == pytest.approx(exact, abs=5e-4)
    assert 0 < result.errors["field.c"] < 2e-3


def test_a_flow_may_list_the_first_values_itself():
    class Listed(Dye):
        c = fc.field(initial=np.linspace(1, 2, 192))(Dye.c.equation)

    assert np.array_equal(
        fc.evolve(ELLIPSE, Listed(), 1e-6, mesh=fc.Fixed()).fields["c"][0], np.linspace(1, 2, 192)
    )


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"c": [1, 2]}, "each of the curve's 192 nodes"),
        ({"C": np.ones(192)}, "Did you mean 'c'"),
        ({"c": np.full(192, np.nan)}, "finite"),
        ({"c": [[1], [1, 2]]}, "192 nodes"),
        (np.ones(192), "takes a dict"),
    ],
)
def test_bad_first_values_are_refused(fields, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(ELLIPSE, Dye(), 1, fields=fields)


def test_a_numpy_velocity_sees_the_fields():
    class Pushed(Diffusing):
        def numpy_velocity(self, t, points, fields):
            return fields["c"][:, None] * points / np.linalg.norm(points, axis=1)[:, None]

    # c = 2 / R pushes outwards and the curvature 1 / R inwards, so R² = 1 + 2t.
    result = fc.evolve(fc.shapes.circle(nodes=192), Pushed(), 0.5, fields={"c": np.full(192, 2)})
    assert result.final.length == pytest.approx(2 * np.pi * 2**0.5, rel=1e-3)


def seeded(g):
    return 1e-3 * ufl.cos(2 * ufl.pi * g.rho) + 1e-6 * ufl.cos(70 * ufl.pi * g.rho)


@dataclass(frozen=True)
class CahnHilliard(fc.CurveDiffusion):
    quench: float = -1.0

    @fc.field(initial=seeded)
    def c(self, lagged, new, phi):
        return -lagged.d_ds(new.fields.mu) * lagged.d_ds(phi)

    @fc.field
    def mu(self, lagged, new, phi):
        well = lagged.fields.c**2 - ufl.conditional(lagged.t > lagged.params.quench, 1, 0)
        gradient = 0.02**2 * lagged.d_ds(new.fields.c) * lagged.d_ds(phi)
        return (new.fields.mu - well * new.fields.c) * phi - gradient


SMOOTH_CIRCLE = fc.Curve(fc.shapes.circle(nodes=768).points, degree=3)


def test_an_adaptive_mesh_keeps_a_seed_that_grows():
    t = np.log(1e5) / (35**2 * (1 - 0.02**2 * 35**2))
    result = fc.evolve(SMOOTH_CIRCLE, CahnHilliard(), t, mesh=fc.Adaptive())
    assert np.abs(result.fields["c"][-1]).max() == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize("mesh", [None, fc.Adaptive()])
def test_a_seed_that_can_grow_only_later_is_kept(mesh):
    # Until the quench, the wave decays by the gradient energy alone. Then it grows to 0.1.
    decay, quench = 0.02**2 * 35**4, 0.003
    t = quench + (np.log(1e5) + decay * quench) / (35**2 - decay)
    result = fc.evolve(SMOOTH_CIRCLE, CahnHilliard(quench=quench), t, mesh=mesh)
    assert np.abs(result.fields["c"][-1]).max() == pytest.approx(0.1, rel=0.02)
