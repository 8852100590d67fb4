import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import shapely
import ufl
from helpers import area_change, fitted_order, last, warnings_expected
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

import fem_curves as fc

FILM, ROD = fc.shapes.film(5, 1, nodes=253), fc.shapes.rod(nodes=193)
DIFFUSION, ADAPTIVE = fc.CurveDiffusion(), fc.Adaptive()


def error_of_the_decay_rate(end, cells, degree=1, dimension=2):
    u = np.linspace(0, 1, cells + 1)
    k, wave = np.pi, np.sin(np.pi * u)
    if not isinstance(end, fc.Pinned):
        k = 4.730040745
        share = (np.cosh(k) - np.cos(k)) / (np.sinh(k) - np.sin(k))
        wave = np.cosh(k * u) - np.cos(k * u) - share * (np.sinh(k * u) - np.sin(k * u))
    curve = fc.Curve(np.column_stack((u, *[1e-4 * wave] * (dimension - 1))), closed=False)
    result = fc.evolve(
        curve, DIFFUSION, k**-4, ends=end, degree=degree, scheme=fc.BDF(1e-12), mesh=fc.Fixed()
    )
    first, final = result.points[[0, -1], cells // 2, -1]
    return abs(np.log(first / final) - 1)


@pytest.mark.parametrize("end", [fc.Pinned(flux="free"), fc.Clamped(), fc.Clamped((1, 0, 0))])
def test_a_small_wave_decays_at_the_rate_of_a_beam(end):
    d = len(getattr(end, "tangent", None) or "xy")
    errors = [error_of_the_decay_rate(end, cells, dimension=d) for cells in (32, 64, 128)]
    assert fitted_order([4, 2, 1], errors) == pytest.approx(2, abs=0.05) and errors[-1] < 1.5e-4
    assert error_of_the_decay_rate(end, 96, 3, d) < 1e-6


@pytest.mark.parametrize(
    ("angle", "more", "error"),
    [(angle, {"mesh": ADAPTIVE}, 1e-4) for angle in (30, 60, 90, 135, 170)]
    + [(135, {"degree": degree}, 3e-4) for degree in (1, 2, 3, 4)],
)
def test_a_film_rests_as_a_circular_arc(angle, more, error):
    result = fc.evolve(FILM, DIFFUSION, ends=fc.Sliding(angle), stop=fc.Steady(), **more)
    theta = np.radians(angle)
    radius = np.sqrt(5 / (theta - np.sin(theta) * np.cos(theta)))
    distances = np.linalg.norm(result.final.points - [0, -radius * np.cos(theta)], axis=1)
    assert result.status == "steady" and abs(area_change(result)) < error
    assert distances == pytest.approx(radius, rel=error)
    assert last(result, "energy") == pytest.approx(10 / radius, rel=error)


@settings(max_examples=6)
@given(st.floats(0, 6.28), st.integers(-9, 9), st.sampled_from([1, -1]), st.floats(20, 160))
def test_a_film_may_lie_anywhere_at_any_size_and_run_either_way(turn, power, direction, angle):
    size, ends = 10.0**power, fc.Sliding(angle)
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    moved = fc.Curve(size * (FILM.points[::direction] @ rotation + 30), closed=False)
    plain = fc.evolve(FILM, DIFFUSION, 0.5, ends=ends, degree=3, mesh=fc.Fixed())
    result = fc.evolve(moved, DIFFUSION, 0.5 * size**4, ends=ends, degree=3, mesh=fc.Fixed())
    back = (result.final.points[::direction] / size - 30) @ rotation.T
    assert back == pytest.approx(plain.final.points, abs=1e-4)
    assert last(result, "area") == pytest.approx(5 * size**2, rel=1e-3)


@pytest.mark.in_ci
@pytest.mark.slow
@pytest.mark.parametrize(("angle", "rotation"), [(60, 0), (135, np.pi / 4), (110, 0.3)])
def test_an_anisotropic_film_rests_as_winterbottoms_shape(angle, rotation):
    flow = fc.AnisotropicDiffusion(0.05, rotation=rotation)
    result = fc.evolve(FILM, flow, ends=fc.Sliding(angle), mesh=ADAPTIVE, stop=fc.Steady())
    wulff = shapely.Polygon(flow.wulff_shape(np.pi * (1 - 7.5 * 0.05**2)).points)
    cap = wulff & shapely.box(-9, np.cos(np.radians(angle)), 9, 9)
    extent = np.ptp(shapely.get_coordinates(cap), axis=0) * np.sqrt(5 / cap.area)
    assert np.ptp(result.final.resampled(3001).points, axis=0) == pytest.approx(extent, rel=2e-4)
    assert last(result, "energy") == pytest.approx(2 * np.sqrt(5 * cap.area), rel=2e-5)


@warnings_expected
@pytest.mark.parametrize("flow", [DIFFUSION, fc.CurveShortening(), fc.ElasticFlow(1.0)])
@pytest.mark.parametrize(
    ("scheme", "error"), [(fc.SemiImplicit(1e-3), 1e-10), (fc.BDF(1e-9), 1e-6)]
)
def test_at_right_angles_a_film_is_half_of_a_closed_curve(flow, scheme, error):
    whole = fc.shapes.ellipse(nodes=128)
    half = fc.Curve(whole.points[:65], closed=False)
    film = fc.evolve(half, flow, 0.2, ends=fc.Sliding(90), scheme=scheme)
    closed = fc.evolve(whole, flow, 0.2, scheme=scheme)
    assert film.points[-1] == pytest.approx(closed.points[-1, :65], abs=error)


def test_a_long_film_touches_its_substrate_when_its_mirror_image_would():
    film, stop = fc.shapes.film(200, 1), fc.SelfContact()
    result = fc.evolve(film, DIFFUSION, ends=fc.Sliding(), mesh=ADAPTIVE, stop=stop, check=True)
    assert "substrate" in result.message and result.t == pytest.approx(16 * 697.61, rel=1e-4)
    assert result.errors["t"] < 1 and result.errors["curve"] < 0.01


def test_a_film_under_curve_shortening_loses_area_at_twice_its_angle():
    result = fc.evolve(FILM, fc.CurveShortening(), 9, ends=fc.Sliding(60), mesh=ADAPTIVE)
    assert (result.status, result.t) == ("singular", pytest.approx(7.5 / np.pi, rel=1e-4))


@pytest.mark.parametrize(
    ("end", "halves", "more"),
    [
        (fc.Pinned(), 1, {"degree": 3}),
        (fc.Pinned(), 1, {"mesh": ADAPTIVE}),
        (fc.Clamped((1, 0)), 2, {"degree": 3}),
    ],
)
def test_a_rod_of_fixed_length_buckles_into_eulers_elastica(end, halves, more):
    flow = fc.ElasticFlow(preserve="length")
    result = fc.evolve(ROD, flow, ends=end, stop=fc.Steady(), **more)
    length = result.diagnostics["length"][0]
    m = brentq(lambda m: 2 * ellipe(m) / ellipk(m) - 1 - 1 / length, 0, 0.9)
    energy = 8 * halves**2 * ellipk(m) * (ellipe(m) - (1 - m) * ellipk(m)) / length
    assert last(result, "bending_energy") == pytest.approx(energy, rel=2e-5)
    height = np.abs(result.final.resampled(1001).points[:, 1]).max()
    assert height == pytest.approx(np.sqrt(m) * length / ellipk(m), rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("flow", [DIFFUSION, fc.CurveShortening(), fc.AnisotropicDiffusion()])
@pytest.mark.parametrize("more", [{"degree": 2}, {"mesh": ADAPTIVE}])
def test_a_pinned_curve_straightens_and_a_straight_one_stays(flow, more):
    result = fc.evolve(ROD, flow, ends=fc.Pinned(), stop=fc.Steady(), max_steps=3000, **more)
    assert result.status == "steady" and result.final.length == pytest.approx(1, abs=1e-8)
    straight = fc.shapes.rod(height=0, nodes=25)
    heights = fc.evolve(straight, flow, 1, ends=fc.Pinned(), **more).points[-1, :, 1]
    # The built-in γ has a slope of sin 2π there, which is rounding and not zero.
    assert np.abs(heights).max() <= 1e-16 * isinstance(flow, fc.AnisotropicDiffusion)


@dataclass(frozen=True)
class Coated(fc.CurveDiffusion):
    @fc.field(initial=lambda g: 3 + g.x[0])
    def c(self, lagged, new, phi):
        return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    def diagnostics(self, g):
        return {"total": g.fields.c}


@pytest.mark.slow
def test_a_field_does_not_leak_through_a_moving_end():
    result = fc.evolve(FILM, Coated(), ends=fc.Sliding(135), mesh=ADAPTIVE, stop=fc.Steady())
    assert result.fields["c"][-1] == pytest.approx(21 / result.final.length, rel=1e-4)


@dataclass(frozen=True)
class OnARail(fc.End):
    def equations(self, end):
        return fc.EndEquations(place=[end.moved[0]], tangent=np.eye(len(end.x))[0])


class OnAWire(fc.End):
    def equations(self, end):
        return fc.EndEquations(place=list(end.moved)[1:])


def test_an_end_of_ones_own_levels_a_wave_and_resumes():
    u = np.linspace(0, 1, 97)
    curve = fc.Curve(np.column_stack((u, 1e-3 * np.cos(np.pi * u))), closed=False)
    fc.evolve(curve, DIFFUSION, 1e-3, ends=OnARail(), degree=3, out="run", scheme=fc.BDF(1e-10))
    with pytest.raises(fc.InputError, match="ends of your own"):
        fc.resume("run", 1)
    with pytest.raises(fc.InputError, match="cannot change"):
        fc.resume("run", 1, ends=fc.Pinned())
    result = fc.resume("run", np.pi**-4, ends=OnARail())
    assert result.final.points[0] == pytest.approx([0, 1e-3 / np.e], rel=1e-4, abs=1e-15)


@pytest.mark.parametrize(("flow", "order"), [(DIFFUSION, 4), (fc.CurveShortening(), 2)])
def test_an_end_slides_on_a_plane_in_space(flow, order):
    u = np.linspace(0, 1, 97)
    curve = fc.Curve(np.c_[u, 1e-3 * np.cos(np.pi * np.c_[u, 2 * u])], closed=False)
    t = (2 * np.pi) ** -order
    result = fc.evolve(curve, flow, t, ends=OnARail(), degree=3, scheme=fc.BDF(1e-10))
    expected = [0, 1e-3 * np.exp(-(2.0**-order)), 1e-3 / np.e]
    assert result.final.points[0] == pytest.approx(expected, rel=1e-4, abs=1e-15)


def absorbing(kind, names):
    class Absorbing(kind):
        def equations(self, end):
            return replace(super().equations(end), zero_fields=names)

    return Absorbing


@pytest.mark.parametrize("base", [fc.CurveDiffusion, fc.DiffusiveFlow])
@pytest.mark.parametrize("kind", [fc.Pinned, fc.Sliding])
def test_a_field_that_one_end_absorbs_decays_as_a_quarter_wave(base, kind):
    class Leaking(base):
        @fc.field(initial=lambda g: ufl.sin(ufl.pi / 2 * g.x[0]))
        def c(self, lagged, new, phi):
            return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    rod = fc.Curve(np.c_[np.linspace(0, 1, 49), np.zeros(49)], closed=False)
    options = {"direction": (0, 1), "inside": "right"} if kind is fc.Sliding else {}
    ends = absorbing(kind, ["c"])(**options), fc.Pinned()
    result = fc.evolve(rod, Leaking(), 4 / np.pi**2, ends=ends, degree=3, scheme=fc.BDF(1e-9))
    assert result.fields["c"][-1, [0, -1]] == pytest.approx([0, 1 / np.e], rel=1e-4)


class WithRows(fc.End):
    def rows(self, site): ...


class SlidingWithRows(fc.Sliding):
    def rows(self, site): ...


@pytest.mark.parametrize(
    ("end", "words"),
    [
        (WithRows(), "WithRows.rows would never be called.*`equations`"),
        (SlidingWithRows(), "SlidingWithRows.rows would never be called"),
        (absorbing(fc.Pinned, ["dye"])(), "Absorbing.*dye"),
        (absorbing(fc.Pinned, ["mu"])(flux=1), "mu at zero as well as its flux"),
        (absorbing(fc.Clamped, ["mu"])(), "mu at zero as well as its place"),
    ],
)
def test_an_end_whose_condition_would_not_be_imposed_is_refused(end, words):
    with pytest.raises(fc.InputError, match=words):
        fc.evolve(FILM, fc.DiffusiveFlow(), 1e-3, ends=end)


def holding(density):
    class Holding(fc.GradientFlow):
        def constraints(self, g):
            return {"held": fc.Constraint(density(g))}

    return Holding()


@pytest.mark.parametrize(
    "density", [lambda g: ufl.dot(g.x, g.normal) / 2, lambda g: g.x[1] * g.tangent[0]]
)
def test_a_density_that_is_the_area_only_of_a_closed_curve_is_refused_on_a_wall(density):
    with pytest.raises(fc.InputError, match=r'Use fc.Constraint\("area"\)'):
        fc.evolve(FILM, holding(density), 0.1, ends=fc.Sliding(60))


@pytest.mark.parametrize("density", [lambda g: "area", lambda g: g.x[1] ** 2 * g.normal[1]])
def test_the_area_and_its_moment_can_be_held_on_a_wall(density):
    angle = np.linspace(0, np.pi, 97)
    cap = fc.Curve(np.c_[np.cos(angle), np.sin(angle)], closed=False)
    result = fc.evolve(cap, holding(density), 0.05, ends=fc.Sliding(), degree=3)
    # Without a constraint, the area would fall by a tenth.
    assert last(result, "area") == pytest.approx(np.pi / 2, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.in_ci), 3])
def test_convergence_with_ends_has_order_p_plus_one(degree):
    def exact(rho, t):
        return ufl.as_vector([rho, 0.2 * (1 + t) * ufl.sin(ufl.pi * rho)])

    nodes = [16 * degree, 32 * degree]
    table = fc.convergence(DIFFUSION, exact, 0.1, nodes=nodes, degree=degree, ends=fc.Pinned())
    assert table.orders["x_L2"][-1] == pytest.approx(degree + 1, abs=0.2)
    assert table.errors["x_L2"][-1] < 0.03 ** (degree + 1)
    with pytest.raises(fc.InputError, match="must keep the tangent"):
        fc.convergence(DIFFUSION, exact, 0.1, nodes=nodes, ends=fc.Clamped((1, 0)))


def test_a_file_stays_open_through_a_run_its_folder_and_a_sweep(cli):
    import pyvista

    Path("film.csv").write_text("x;height\n0;0\n0;1\n0;1\n5;1\n5;0\n")
    assert cli("run film.csv --ends sliding --angle 120 --t-end 0.1 --out run --no-plots")[0] == 0
    assert json.loads(Path("run/summary.json").read_text())["format_version"] == 4
    assert pyvista.read("run/frames/frame_000000.vtp").length == pytest.approx(np.hypot(5, 1))
    assert fc.load("run").to_pyvista(0).compute_cell_sizes()["Length"] == pytest.approx(7)
    rest = fc.resume("run", 50)
    assert not rest.final.closed and last(rest, "area") == pytest.approx(5, rel=1e-4)
    assert fc.plot_overlay(rest).axes[0].lines[-1].get_linewidth() > 2  # The substrate.

    run = {"ends": "sliding", "stop": "steady", "adaptive": True}
    case = {"curve": {"file": "film.csv"}, "run": run, "sweep": {"run.angle": [90, 120]}}
    lengths = [row["length"] for row in fc.sweep(case, "sweep", plots=False)]
    assert lengths == pytest.approx([np.sqrt(10 * np.pi), rest.final.length], rel=1e-4)
    assert cli("run rod --ends pinned clamped --t-end 1e-4 --out pair --no-plots")[0] == 0
    assert [end["name"] for end in fc.load("pair").settings["run"]["ends"]] == ["pinned", "clamped"]


@pytest.mark.parametrize("nodes", [13, 100, 1001])
def test_resampling_keeps_the_ends_and_the_corners(nodes):
    curve = FILM.resampled(nodes, keep_corners=True, degree=3 if nodes < 200 else 4)
    assert np.array_equal(curve.points[[0, -1]], FILM.points[[0, -1]])
    assert (curve.nodes, curve.length, curve.area) == pytest.approx((nodes, 7, 5))


@pytest.mark.parametrize(
    ("curve", "flow", "ends", "cause"),
    [
        (FILM, DIFFUSION, None, "needs ends"),
        (fc.shapes.circle(), DIFFUSION, fc.Pinned(), "has no ends"),
        (FILM, DIFFUSION, "pinned", "ends takes"),
        (FILM, fc.CurveShortening(), fc.Clamped(), "second order"),
        (FILM, fc.ElasticFlow(), fc.Sliding(60), "only at 90"),
        (FILM, fc.AnisotropicDiffusion(-0.06), fc.Sliding(10), "wet the substrate"),
        (ROD, DIFFUSION, fc.Clamped((-1, 0)), "turn by 180"),
        (ROD, DIFFUSION, fc.Clamped((1, 0, 0)), "does not fit"),
        (fc.shapes.rod(height=0), DIFFUSION, fc.Sliding(), "needs an area"),
        (fc.Curve(np.eye(4), closed=False), DIFFUSION, fc.Sliding(), "only in the plane"),
        (fc.Curve(np.eye(4), closed=False), DIFFUSION, OnAWire(), "slide on a surface"),
    ],
)
def test_what_is_not_well_posed_is_refused(curve, flow, ends, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(curve, flow, 1, ends=ends)
