"""Ends that move, bear loads, or slide on curved substrates and walls."""

import numpy as np
import pytest
import shapely
import ufl
from helpers import fitted_order, last, warnings_expected
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem_curves as fc

ADAPTIVE, DIFFUSION, SHORTENING = fc.Adaptive(), fc.CurveDiffusion(), fc.CurveShortening()
ROD = fc.ElasticFlow(preserve="length")


def open_curve(x, y):
    return fc.Curve(np.column_stack(np.broadcast_arrays(x, y)), closed=False)


def straight(nodes=49, length=1):
    return open_curve(np.linspace(0, length, nodes), 0)


def angle_at_the_first_end(curve, towards):
    tangent = np.subtract(*curve.resampled(20001).points[1::-1])
    return np.degrees(np.arccos(tangent @ towards / np.linalg.norm(tangent)))


class Beam(fc.GradientFlow):
    def energy(self, g):
        return ufl.dot(g.curvature, g.curvature) / 2

    def constraints(self, g):
        return {"length": fc.Constraint(1.0)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flow", "more"),
    [
        pytest.param(ROD, {"degree": 3}, marks=pytest.mark.in_ci),
        (ROD, {"mesh": ADAPTIVE}),
        (ROD, {"degree": 3, "scheme": fc.SemiImplicit(2e-3)}),
        (Beam(), {"degree": 3}),
    ],
)
def test_a_cantilever_rests_where_the_elastica_does(flow, more):
    ends = fc.Clamped(), fc.Free(force=(0, 1))
    result = fc.evolve(straight(), flow, ends=ends, stop=fc.Steady(1e-9), **more)
    assert result.status == "steady"
    assert result.final.points[-1] == pytest.approx([0.943567, 0.301721], abs=2e-6)
    assert last(result, "energy") == pytest.approx(
        last(result, "bending_energy") - 0.301721, abs=2e-6
    )


@pytest.mark.slow
def test_a_free_rod_curls_up_to_its_spontaneous_curvature():
    class Curled(Beam):
        def energy(self, g):
            return (ufl.dot(g.curvature, g.normal) + 2) ** 2 / 2

    ends = fc.Clamped(), fc.Free()
    result = fc.evolve(straight(), Curled(), ends=ends, stop=fc.Steady(), mesh=ADAPTIVE)
    assert result.final.points[-1] == pytest.approx([np.sin(2) / 2, np.sin(1) ** 2], abs=1e-6)


def test_a_plucked_cantilever_relaxes_at_the_rate_of_its_first_mode():
    x = np.linspace(0, 1, 49)
    ends = fc.Clamped((1, 0)), fc.Free()
    result = fc.evolve(
        open_curve(x, 1e-3 * x**2),
        ROD,
        0.2,
        ends=ends,
        degree=3,
        save_at=[0.1],
        scheme=fc.BDF(1e-10),
    )
    assert np.log(np.divide(*result.points[1:, -1, 1])) / 0.1 == pytest.approx(
        1.8751041**4, rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flow", "degree"),
    [
        pytest.param(SHORTENING, 1, marks=pytest.mark.in_ci),
        (SHORTENING, 2),
        (SHORTENING, 3),
        (fc.GradientFlow(), 1),
        (fc.GradientFlow(), 3),
    ],
)
def test_a_curve_travels_between_moving_pins_at_full_order(flow, degree):
    ends = [fc.Pinned(at=lambda t, x=x: (x, t - np.log(np.cos(1)))) for x in (-1, 1)]

    def error(cells):
        x = np.linspace(-1, 1, cells * degree + 1)
        result = fc.evolve(
            open_curve(x, -np.log(np.cos(x))),
            flow,
            1,
            ends=ends,
            degree=degree,
            scheme=fc.BDF(1e-11),
            mesh=fc.Fixed(),
        )
        x, y = result.final.resampled(1001).points.T
        return np.abs(y - 1 + np.log(np.cos(x))).max()

    errors = [error(cells) for cells in (32, 64, 128)]
    assert fitted_order([4, 2, 1], errors) > degree + 0.85 and errors[-1] < 2e-4


@pytest.mark.parametrize(
    "flow",
    [
        DIFFUSION,
        *(
            pytest.param(k, marks=pytest.mark.slow)
            for k in (fc.ElasticFlow(), Beam(), fc.DiffusiveFlow())
        ),
    ],
)
def test_a_rod_between_clamps_that_turn_slowly_turns_with_them(flow):
    def heading(t):
        turn = 2 * (1 - ufl.exp(-t) * (1 + t))
        return ufl.as_vector([ufl.cos(turn), ufl.sin(turn)])

    ends = [fc.Clamped(heading, at=lambda t, r=r: r * heading(t)) for r in (0, 1)]
    if isinstance(flow, Beam):  # A taut rod could not lag behind.
        ends[1] = fc.Free()
    result = fc.evolve(straight(), flow, 20, ends=ends, degree=3)
    assert np.abs(result.final.points @ [np.sin(2), -np.cos(2)]).max() < 1e-6
    assert result.final.points[-1] == pytest.approx([np.cos(2), np.sin(2)], abs=1e-6)


@pytest.mark.in_ci
@pytest.mark.slow
@pytest.mark.parametrize("flow", [DIFFUSION, fc.DiffusiveFlow()])
@pytest.mark.parametrize(("inside", "sign"), [("right", -1), ("left", 1)])
def test_mullins_groove_from_a_flat_start(flow, inside, sign):
    root = fc.Sliding(90 + np.degrees(np.arctan(0.01)), (0, 1), inside=inside)
    ends = root, fc.Mirror(direction=(0, 1))
    result = fc.evolve(straight(2, 20), flow, 1, ends=ends, mesh=fc.Adaptive(1e-6))
    assert result.final.points[0, 1] == pytest.approx(sign * 0.78012 * 0.01, rel=1e-3)
    assert np.abs(result.diagnostics["area"]).max() < 1e-6


@pytest.mark.parametrize("middle", [0.45, 0.55])
def test_a_fillet_has_its_angle_and_its_area_in_the_corner(middle):
    ends = fc.Sliding(60, (1, 0)), fc.Sliding(60, (0, 1))
    start = open_curve([1, middle, 0], [0, middle, 1])
    result = fc.evolve(start, DIFFUSION, ends=ends, mesh=ADAPTIVE, stop=fc.Steady())
    assert angle_at_the_first_end(result.final, [-1, 0]) == pytest.approx(60, abs=0.02)
    assert result.diagnostics["area"] == pytest.approx(middle, rel=1e-4)


def drop_on_a_disc(nodes=97):
    u = np.linspace(-0.8, 0.8, nodes)
    r = 1 + 0.5 * np.cos(u * np.pi / 1.6)
    return open_curve(-r * np.sin(u), r * np.cos(u))


def lune(area, angle):
    """The radius and the wetted length of a circular drop that meets the unit circle at `angle`."""

    def shape(r):
        gap = np.sqrt(1 + r * r - 2 * r * np.cos(angle))
        half = np.arccos((1 + gap * gap - r * r) / (2 * gap))
        own = half + angle
        return r * r * (own - np.sin(2 * own) / 2) - (half - np.sin(2 * half) / 2), 2 * half

    radius = brentq(lambda r: shape(r)[0] - area, 0.01, 5)
    return radius, shape(radius)[1]


@pytest.mark.parametrize(
    ("flow", "on", "more"),
    [
        (DIFFUSION, lambda x: x[0] ** 2 + x[1] ** 2 - 1, {"mesh": ADAPTIVE}),
        (fc.DiffusiveFlow(), fc.Circle(), {"degree": 3}),
        pytest.param(
            DIFFUSION,
            fc.Circle(),
            {"degree": 3, "scheme": fc.SemiImplicit(1e-4)},
            marks=pytest.mark.slow,
        ),
    ],
)
@warnings_expected
def test_a_drop_on_a_round_substrate_rests_as_a_circular_arc(flow, on, more):
    result = fc.evolve(drop_on_a_disc(), flow, 0.3, ends=fc.Sliding(70, on=on), **more)
    area = result.diagnostics["area"]
    assert area[0] == pytest.approx(1.6 / np.pi + 0.1, rel=3e-4)
    assert "scheme" in more or area[-1] == pytest.approx(area[0], rel=1e-5)
    radius, wetted = lune(area[-1], angle := np.radians(70))
    assert np.linalg.norm(result.final.points[[0, -1]], axis=1) == pytest.approx(1, abs=1e-8)
    length = radius * (wetted + 2 * angle)
    assert result.final.length == pytest.approx(length, rel=1e-5)
    assert last(result, "energy") == pytest.approx(length - np.cos(angle) * wetted, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flow", "more"),
    [
        pytest.param(DIFFUSION, {"mesh": ADAPTIVE}, marks=pytest.mark.in_ci),
        (fc.DiffusiveFlow(), {"degree": 3}),
        (DIFFUSION, {"degree": 3, "scheme": fc.SemiImplicit(0.5)}),
    ],
)
def test_a_slow_contact_line_follows_the_equation_of_a_circular_cap(flow, more):
    def half_base(angle):
        return np.sin(angle) * np.sqrt(np.pi / 2 / (angle - np.sin(2 * angle) / 2))

    def speed(t, base):
        return 1e-3 * (0.5 - np.cos(brentq(lambda angle: half_base(angle) - base[0], 0.1, 3)))

    u = np.linspace(0, np.pi, 193)
    ends = fc.Sliding(60, mobility=1e-3)
    result = fc.evolve(open_curve(np.cos(u), np.sin(u)), flow, 500, ends=ends, **more)
    exact = solve_ivp(speed, (0, 500), [1.0], rtol=1e-9).y[0, -1]
    assert result.final.points[0, 0] == pytest.approx(exact, rel=3e-4)


HALF = fc.Sliding(135, (1, 0)), fc.Sliding(90, (0, 1))


@pytest.mark.slow
def test_half_a_film_is_cut_as_the_whole_one_is(tmp_path):
    mesh = fc.Adaptive(1e-3)
    half = fc.evolve_pieces(
        open_curve([0, 0, 200], [0, 1, 1]), DIFFUSION, 2e4, ends=HALF, mesh=mesh, out="half"
    )
    whole = fc.evolve_pieces(
        fc.shapes.film(400, 1), DIFFUSION, 2e4, ends=fc.Sliding(135), mesh=mesh
    )
    assert half.status == "finished" and half.splits[0].t == pytest.approx(17326.6, rel=1e-4)
    assert half.totals["area"] == pytest.approx(200, rel=1e-4)
    for name in ("length", "energy"):
        assert 2 * half.totals[name][-1] == pytest.approx(whole.totals[name][-1], rel=1e-4)
    assert fc.resume("half", 2.1e4).totals["area"][-1] == pytest.approx(200, rel=1e-4)


def test_a_mirror_halves_a_film_that_bends():
    flow, u = fc.AnisotropicDiffusion(0.1, epsilon=0.2), np.linspace(0, np.pi, 193)
    x, y, slide = 2 * np.cos(u), np.sin(u), fc.Sliding(120, (1, 0))
    whole = fc.evolve(open_curve(x, y), flow, 0.3, ends=slide, degree=3, mesh=fc.Fixed())
    ends = slide, fc.Mirror(direction=(0, 1))
    half = fc.evolve(open_curve(x[:97], y[:97]), flow, 0.3, ends=ends, degree=3, mesh=fc.Fixed())
    assert half.final.points[0, 0] == pytest.approx(whole.final.points[0, 0], abs=1e-5)
    assert 2 * last(half, "energy") == pytest.approx(last(whole, "energy"), rel=1e-6)


def test_a_film_whose_ends_meet_leaves_its_substrate():
    pieces = fc.evolve_pieces(fc.shapes.film(5, 1), SHORTENING, 10, ends=fc.Sliding(150))
    film, drop = pieces.pieces
    assert (
        film.span[1] == pytest.approx(0.9185, abs=1e-3) and drop.final.closed and not drop.is_hole
    )
    assert drop.fate == "vanished"
    assert drop.t == pytest.approx(last(film, "area") / (2 * np.pi), rel=1e-3)


@pytest.mark.slow
def test_a_film_is_cut_at_its_substrate_though_its_other_end_is_pinned():
    u, ends = np.linspace(0, 60, 241), (HALF[0], fc.Pinned(flux="free"))
    film = open_curve([0, *u], [0, *(1 - 0.99 * np.exp(-(((u - 30) / 8) ** 2)))])
    sinking = type("Sinking", (fc.CurveDiffusion,), {"extra_velocity": lambda _, g: [0, -0.01]})()
    pieces = fc.evolve_pieces(film, sinking, 2, ends=ends, mesh=fc.Adaptive(1e-3))
    assert pieces.status == "finished" and len(pieces.final) == 2
    assert pieces.final[-1].points[-1] == pytest.approx(film.points[-1])


@pytest.mark.parametrize("ends", [fc.Pinned(), pytest.param(fc.Clamped(), marks=pytest.mark.slow)])
def test_a_held_curve_that_touches_itself_sheds_its_loop(ends):
    x = [-3, -0.1, -0.1, -1, -1, 1, 1, 0.1, 0.1, 3]
    omega = open_curve(x, [0, 0, 3, 3, 5, 5, 3, 3, 0, 0])
    pieces = fc.evolve_pieces(omega, DIFFUSION, 0.05, ends=ends, mesh=fc.Adaptive(1e-3))
    assert pieces.status == "finished" and any(curve.closed for curve in pieces.final)
    (held,) = (curve for curve in pieces.final if not curve.closed)
    assert held.points[[0, -1]] == pytest.approx(omega.points[[0, -1]])


@pytest.mark.slow
def test_a_film_on_a_wavy_substrate_breaks_up_and_keeps_its_area():
    wave, x = fc.SineWave(1, 40), np.linspace(-8, 28, 145)
    ground = np.sin(2 * np.pi * x / 40)
    top = ground + 1 - 0.97 * np.exp(-(((x - 10) / 8) ** 2))
    film = open_curve([x[0], *x, x[-1]], [ground[0], *top, ground[-1]])
    ends = fc.Sliding(100, on=wave)
    pieces = fc.evolve_pieces(film, DIFFUSION, 100, ends=ends, mesh=fc.Adaptive(1e-3))
    assert pieces.status == "finished" and len(pieces.final) >= 2
    assert pieces.totals["area"] == pytest.approx(np.trapezoid(top - ground, x), rel=1e-3)


def test_a_run_with_a_moving_pin_is_checked_and_resumed():
    ends = fc.Pinned(), fc.Pinned(at=lambda t: (1, ufl.sin(30 * t) / 5))
    whole = fc.evolve(straight(), fc.ElasticFlow(), 0.1, ends=ends, mesh=ADAPTIVE, check=True)
    fc.evolve(straight(), fc.ElasticFlow(), 0.04, ends=ends, mesh=ADAPTIVE, out="run")
    with pytest.raises(fc.InputError, match="ends of your own"):
        fc.resume("run", 0.1)
    resumed = fc.resume("run", 0.1, ends=ends)
    assert resumed.final.length == pytest.approx(whole.final.length, abs=1e-6)
    assert 0 < whole.errors["curve"] < 1e-4


@pytest.mark.slow
def test_the_command_takes_substrates_sides_and_loads(cli):
    np.savetxt("drop.csv", drop_on_a_disc().points.round(4), delimiter=",")
    words = "run drop.csv --ends sliding --angle 70 --on circle --end-mobility 5 --t-end 0.01"
    assert cli(f"{words} --inside left --out drop --animation none")[0] == 0
    assert cli("resume drop --t-end 0.02 --no-plots")[0] == 0
    assert np.linalg.norm(fc.load("drop").final.points[0]) == pytest.approx(1, abs=1e-8)
    words = "run rod --height 0 --flow elastic --preserve length --ends clamped free --force [0,1]"
    assert cli(f"{words} --stop steady --out beam --no-plots")[0] == 0
    assert fc.load("beam").final.points[-1, 1] == pytest.approx(0.301721, abs=1e-4)


def test_a_rest_waits_for_a_pin_that_has_yet_to_move_and_for_a_slow_contact_line():
    ends = fc.Pinned(), fc.Pinned(at=lambda t: (1, ufl.exp(-1 / (t + 1e-3) ** 8)))
    assert (
        fc.evolve(straight(), DIFFUSION, ends=ends, stop=fc.Steady()).final.points[-1, 1] > 0.9999
    )
    ends = fc.Sliding(60, mobility=1e-7)
    cap = fc.evolve(
        fc.shapes.film(2, 1, 49), fc.DiffusiveFlow(), ends=ends, stop=fc.Steady(), degree=3
    )
    assert angle_at_the_first_end(cap.final, [-1, 0]) == pytest.approx(60, abs=0.05)


def test_a_very_fast_contact_line_takes_its_angle_at_once():
    fast, at_once = (
        fc.evolve(
            fc.shapes.film(5, 1), DIFFUSION, 0.3, ends=fc.Sliding(150, mobility=m), mesh=ADAPTIVE
        )
        for m in (1e12, None)
    )
    assert fast.final.length == pytest.approx(at_once.final.length, rel=1e-5)


@pytest.mark.parametrize(("size", "shift", "order"), [(1e-9, 0, -1), (1, 1e6, 1)])
def test_a_drop_moves_alike_at_any_size_and_place_and_in_either_direction(size, shift, order):
    def row(size, shift, order):
        curve = fc.Curve(size * drop_on_a_disc().points[::order] + shift, closed=False)
        ends = fc.Sliding(110, on=fc.Circle(size, (shift, shift)), mobility=20 / size**3)
        result = fc.evolve(curve, DIFFUSION, 0.01 * size**4, ends=ends, degree=3)
        return last(result, "energy") / size, last(result, "area") / size**2

    assert row(size, shift, order) == pytest.approx(row(1, 0, 1), rel=1e-6)


@pytest.mark.parametrize(
    "on", [lambda x: x[1] * (x[0] + 3), lambda x: x[1] * ufl.sqrt(9 - x[0] ** 2)]
)
@pytest.mark.slow
def test_a_substrate_may_branch_or_end_away_from_the_film(on):
    curved, level = (
        fc.evolve(fc.shapes.film(2, 1, 49), DIFFUSION, 0.1, ends=ends, degree=3)
        for ends in (fc.Sliding(80, on=on), fc.Sliding(80))
    )
    assert last(curved, "energy") == pytest.approx(last(level, "energy"), rel=1e-7)


def test_a_film_that_closes_round_its_substrate_goes_on_as_a_coat():
    u = np.linspace(-3, 3, 200)
    r = 1 + 0.9 * np.cos(u * np.pi / 6) ** 0.5
    coat, ends = open_curve(-r * np.sin(u), r * np.cos(u)), fc.Sliding(15, on=fc.Circle())
    pieces = fc.evolve_pieces(coat, DIFFUSION, 10, ends=ends)
    (ring,) = pieces.final
    assert ring.closed and ring.length**2 / (4 * np.pi) == pytest.approx(abs(ring.area), rel=1e-6)
    assert last(pieces.pieces[-1], "energy") == pytest.approx(
        ring.length - 2 * np.pi * np.cos(np.radians(15))
    )
    assert pieces.totals["area"][-1] == pytest.approx(pieces.totals["area"][0], rel=1e-4)


@pytest.mark.slow
def test_the_square_end_of_a_cut_crystal_starts():
    half, flow = open_curve([0, 0, 12], [0, 0.05, 0.05]), fc.AnisotropicDiffusion(0.03)
    pieces = fc.evolve_pieces(half, flow, 0.05, ends=HALF, mesh=fc.Adaptive(1e-3))
    assert (pieces.status, len(pieces.final)) == ("finished", 2)


@pytest.mark.slow
def test_pins_that_pull_a_rod_beyond_its_length_end_the_run_promptly():
    ends = fc.Pinned(), fc.Pinned(at=lambda t: (1 + t, 0))
    rod = fc.shapes.rod(height=0.1, waves=1, nodes=49)
    result = fc.evolve(rod, ROD, 1, ends=ends, degree=3, max_steps=3000)
    assert result.status == "failed" and result.t == pytest.approx(
        result.final.length - 1, rel=1e-4
    )


def test_pictures_fill_the_material_up_to_its_substrate_and_its_wall():
    def filled(result):
        fill = fc.plot_snapshots(result, times=[result.t]).axes[0]
        line, area = fill.patches[1].get_xy(), shapely.Polygon(fill.patches[0].get_xy()).area
        return area * (result.final.length / shapely.LineString(line).length) ** 2

    ends = fc.Sliding(70, on=lambda x: x[0] ** 2 + x[1] ** 2 - 1)
    fc.evolve(drop_on_a_disc(), DIFFUSION, 0.01, ends=ends, degree=3, out="drop")
    half = fc.evolve(open_curve([0, 0, 2], [0, 1, 1]), DIFFUSION, 0.1, ends=HALF, mesh=ADAPTIVE)
    for result in (fc.load("drop"), half):
        assert filled(result) == pytest.approx(last(result, "area"), rel=1e-3)


class OnASpring(fc.End):
    def equations(self, end):
        return fc.EndEquations(place=[end.x[0] - 1], force=[0, 0.5 - 2 * end.x[1]])


@pytest.mark.parametrize("flow", [SHORTENING, fc.GradientFlow()])
def test_an_end_of_ones_own_balances_its_force(flow):
    result = fc.evolve(straight(), flow, 10, ends=(fc.Pinned(), OnASpring()))
    height = brentq(lambda h: 0.5 - 2 * h - h / np.hypot(1, h), 0, 1)
    assert result.final.points[-1] == pytest.approx([1, height], abs=1e-7)


WALLS = fc.Sliding(80, (0, 1)), fc.Sliding(90, (0, 1))


@pytest.mark.parametrize(
    ("curve", "flow", "ends", "cause"),
    [
        (open_curve([0, 10, 20], [0, 1e-6, 0]), DIFFUSION, WALLS, "inside="),
        (open_curve([0, 10, 20], [0, 0.1, 0.2]), DIFFUSION, (WALLS[0], fc.Pinned()), "inside="),
        (
            straight(9, 2),
            DIFFUSION,
            fc.Sliding(60, on=fc.Circle(1, (1, 0), hollow=True)),
            "inside=",
        ),
        (
            straight(),
            DIFFUSION,
            [fc.Sliding(60, (0, 1), inside=s) for s in ("left", "right")],
            "disagree",
        ),
        (drop_on_a_disc(), DIFFUSION, fc.Sliding(on=fc.Circle(0.9)), "Start it there"),
        (
            drop_on_a_disc(),
            DIFFUSION,
            fc.Sliding(on=fc.Circle(hollow=True)),
            "within its substrate",
        ),
        (drop_on_a_disc(), DIFFUSION, fc.Sliding(on=lambda x: np.sin(x[0])), "Use UFL"),
        (drop_on_a_disc(), fc.ElasticFlow(), fc.Sliding(on=fc.Circle()), "on a line"),
        (straight(), DIFFUSION, fc.Pinned(at=lambda t: (0, t)), "last end is at"),
        (straight(), DIFFUSION, fc.Pinned(at=lambda t: t), "vector of 2"),
        (straight(), DIFFUSION, fc.Free(), "cannot be free"),
        (straight(), fc.GradientFlow(), fc.Free(), "cannot be free"),
        (straight(), fc.ElasticFlow(1), fc.Free(), "Hold the length"),
        (straight(), fc.ElasticFlow(), fc.Free((0, 1)), "Hold the length"),
    ],
)
def test_what_is_not_well_posed_is_refused(curve, flow, ends, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(curve, flow, 1, ends=ends, mesh=ADAPTIVE)
