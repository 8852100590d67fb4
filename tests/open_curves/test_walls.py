"""Walls that no end touches, periodic ends, a given flux, and a contact angle that varies."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from helpers import fitted_order, last

import fem_curves as fc
from fem_curves.viz.moments import snapshots
from fem_curves.viz.view import Walls

SLOW = pytest.mark.slow
DIFFUSION, ROUGH, UPRIGHT = fc.CurveDiffusion(), fc.Adaptive(1e-3), fc.Mirror(direction=(0, 1))


def floor(angle):
    return [fc.Sliding(angle, on=fc.Line())]


def graph(x, y):
    return fc.Curve(np.column_stack((x, y)), closed=False)


def cap_of(area, degrees):
    """The width of the base, and the height, of a circular cap."""
    angle = np.radians(degrees)
    radius = np.sqrt(area / (angle - np.sin(angle) * np.cos(angle)))
    return 2 * radius * np.sin(angle), radius * (1 - np.cos(angle))


def amplitude(curve, k=1):
    """That of the wave with this number, on a graph over one period of 2π."""
    x, y = curve.resampled(4001).points.T
    return abs(np.trapezoid(y * np.exp(1j * k * x), x)) / np.pi


def filled_area(run, t):
    walls, area = Walls.of(run), 0.0
    for strand in snapshots(run, [t])[0].strands:
        line = strand.frame.mesh.sampled(strand.frame.points)
        area += shapely.Polygon(np.vstack((line, walls.closing_path(strand)))).area
    return area


@pytest.mark.parametrize(
    ("flow", "rate", "more", "error"),
    [
        (DIFFUSION, 16, {"degree": 3, "scheme": fc.BDF(1e-12)}, 1e-5),
        (DIFFUSION, 16, {"scheme": fc.SemiImplicit(1e-4)}, 5e-3),
        (fc.CurveShortening(), 4, {"degree": 3, "scheme": fc.BDF(1e-12)}, 1e-5),
        (fc.ElasticFlow(2), 24, {"mesh": fc.Adaptive(), "scheme": fc.BDF(1e-12)}, 1e-4),
        (fc.AnisotropicDiffusion(0.05), 4, {"degree": 3, "scheme": fc.BDF(1e-12)}, 1e-5),
    ],
)
def test_a_periodic_wave_decays_at_its_exact_rate(flow, rate, more, error):
    x = np.linspace(0, 2 * np.pi, 193)
    wave = fc.Curve(np.column_stack((x, 1e-4 * np.sin(2 * x + 0.7))), 3, closed=False)
    result = fc.evolve(wave, flow, 0.05, ends=fc.Periodic(), **more)
    assert amplitude(result.final, 2) == pytest.approx(1e-4 * np.exp(-0.05 * rate), rel=error)
    assert np.diff(result.final.points[[0, -1]], axis=0)[0] == pytest.approx(
        [2 * np.pi, 0], abs=1e-12
    )


@pytest.mark.parametrize("flow", [DIFFUSION, fc.AnisotropicDiffusion(0.05)])
def test_a_periodic_curve_moves_alike_wherever_its_period_starts(flow):
    lengths = []
    for start in (0, 0.9):
        x = start + np.linspace(0, 2 * np.pi, 1201)
        wave = fc.Curve(np.column_stack((x, np.sin(x) + 0.5 * np.cos(2 * x))), 3, closed=False)
        result = fc.evolve(wave, flow, 0.5, ends=fc.Periodic(), mesh=fc.Adaptive(1e-5))
        assert np.ptp(result.diagnostics["area"]) < 1e-5
        lengths.append(result.final.length)
    assert lengths[0] == pytest.approx(lengths[1], rel=2e-6)


def test_a_periodic_curve_comes_to_rest_and_a_helix_shrinks_to_its_axis():
    x = np.linspace(0, 2 * np.pi, 97)
    flat = fc.evolve(
        graph(x, np.sin(x + 1)), DIFFUSION, ends=fc.Periodic(), stop=fc.Steady(), mesh=ROUGH
    )
    assert flat.status == "steady" and np.abs(flat.final.points[:, 1]).max() < 1e-3
    helix = fc.Curve(np.column_stack((np.cos(x), np.sin(x), x)), closed=False)
    result = fc.evolve(helix, fc.CurveShortening(), 1, ends=fc.Periodic(), degree=3)
    radius = np.hypot(*result.final.points[:, :2].T)
    assert radius**2 / 2 + np.log(radius) == pytest.approx(0.5 - 1, abs=1e-5)


def test_a_periodic_wire_grows_at_rayleighs_rate_and_pinches_into_one_drop():
    z = np.linspace(0, 4 * np.pi, 241)
    wire = fc.Curve(np.column_stack((1 + 0.1 * np.cos(z / 2 + 1), z)), 3, closed=False)
    whole = fc.evolve_pieces(wire, fc.SurfaceDiffusion(), 6, ends=fc.Periodic(), mesh=ROUGH)
    assert whole.splits[0].t == pytest.approx(5.14415, rel=1e-3)
    assert whole.totals["volume"] == pytest.approx(4 * np.pi**2 * 1.005, rel=3e-4)


@pytest.mark.parametrize("ends", [UPRIGHT, fc.Periodic()])
def test_a_continuous_film_ruptures_and_rests_as_exact_caps(ends):
    # The notch's own overshoot digs into the substrate beside it, and so ruptures the film.
    x = np.linspace(-20, 20, 1201)
    film = graph(x, 0.05 + 2 * np.exp(-((x / 1.5) ** 2)))
    job = {"ends": ends, "walls": floor(60), "mesh": fc.Adaptive(), "stop": fc.Steady()}
    whole = fc.evolve_pieces(film, DIFFUSION, **job)
    assert whole.status == "steady" and len(whole.splits) >= 2
    assert whole.totals["area"] == pytest.approx(2 + 3 * np.pi**0.5, rel=1e-4)
    for piece in (piece for piece in whole.pieces if piece.fate == "remains"):
        points = piece.final.resampled(4001).points
        halves = 1 + (points[[0, -1], 1].max() > 1e-6)
        base, height = cap_of(halves * last(piece, "area"), 60)
        assert halves * np.ptp(points[:, 0]) == pytest.approx(base, rel=1e-4)
        assert points[:, 1].max() == pytest.approx(height, rel=1e-4)
    for t in (0, whole.t):
        assert filled_area(whole, t) == pytest.approx(whole.totals["area"][0], rel=1e-3)


@dataclass(frozen=True)
class Falling(fc.CurveDiffusion):
    """It falls at unit speed for a while."""

    until: float = 1.0

    def numpy_velocity(self, t, points):
        return np.broadcast_to([0, -max(0, 1 - t / self.until)], points.shape)


@pytest.mark.parametrize("order", [1, -1])
def test_a_particle_lands_and_rests_as_a_cap(order):
    particle = fc.Curve(fc.shapes.circle(nodes=192).points[::order] + np.array([0.3, 1.49995]), 3)
    whole = fc.evolve_pieces(particle, Falling(), 30, walls=floor(120), mesh=fc.Adaptive())
    # It has all but stopped by then, so the time is sensitive, and little area is pushed in.
    assert whole.splits[0].t == pytest.approx(0.99, rel=2e-3)
    assert whole.splits[0].place == pytest.approx([0.3, 0], abs=1e-3)
    assert whole.totals["area"] == pytest.approx(np.pi, rel=1e-4)
    (cap,) = whole.final
    assert cap.resampled(4001).points[:, 1].max() == pytest.approx(cap_of(np.pi, 120)[1], rel=1e-4)


@pytest.mark.parametrize("order", [1, -1])
def test_a_particle_lands_with_a_narrow_slit_on_one_side_of_its_contact(order):
    particle = fc.Curve(fc.shapes.ellipse(3, 0.5).points[::order] + np.array([0, 0.7]))
    whole = fc.evolve_pieces(
        particle, fc.CurveDiffusion(), 100, walls=floor(60), mesh=fc.Adaptive(1e-3)
    )
    (cap,) = whole.final
    height = cap.resampled(4001).points[:, 1].max()
    assert height == pytest.approx(cap_of(abs(particle.area), 60)[1], rel=1e-3)


def test_a_run_ends_at_a_wall_however_small_that_is():
    walls = [fc.Sliding(on=fc.Circle(0.05, (0, -40)))]
    result = fc.evolve(fc.shapes.circle(nodes=48), Falling(1e9), 100, walls=walls, degree=3)
    assert result.cause == "substrate_contact"
    assert result.t == pytest.approx(38.95, rel=1e-5)


def test_a_coat_round_a_fibre_counts_without_it_and_ruptures_there():
    u = 2 * np.pi * np.arange(600) / 600
    radius = 6.05 + 2 * np.exp(-(((u - np.pi) * 4) ** 2))
    coat = fc.Curve(radius[:, None] * np.column_stack((np.cos(u), np.sin(u))), 3)
    area, walls = coat.area - 36 * np.pi, [fc.Sliding(60, on=fc.Circle(6))]
    whole = fc.evolve_pieces(coat, DIFFUSION, 3, walls=walls, mesh=ROUGH, out="coat")
    assert len(whole.splits) >= 2
    assert whole.totals["area"] == pytest.approx(area, rel=1e-3)
    assert whole.totals["energy"][0] == pytest.approx(coat.length - 6 * np.pi, rel=1e-4)
    assert np.diff(whole.totals["energy"]).max() < 1e-3
    for t in (0, 3):
        assert filled_area(fc.load("coat"), t) == pytest.approx(area, rel=1e-2)
    longer = fc.resume("coat", 5)
    assert longer.t == 5 and longer.totals["area"] == pytest.approx(area, rel=1e-3)


def test_ends_take_the_conditions_of_the_walls_that_they_lie_on():
    film = fc.Curve([[0, 0], [0, 1], [3, 1]], closed=False)
    walls = [*floor(120), fc.Mirror(on=fc.Line((3, 0), (0, 1)))]
    result = fc.evolve(film, DIFFUSION, stop=fc.Steady(), walls=walls, mesh=fc.Adaptive())
    base, height = cap_of(6, 120)
    assert result.final.points[[0, -1]] == pytest.approx(
        np.array([[3 - base / 2, 0], [3, height]]), abs=1e-4
    )


@pytest.mark.parametrize(
    ("flow", "more"),
    [
        (DIFFUSION, {"mesh": fc.Adaptive()}),
        (DIFFUSION, {"scheme": fc.SemiImplicit(1e-3)}),
        (fc.AnisotropicDiffusion(0.03), {"mesh": fc.Adaptive()}),
        pytest.param(fc.AnisotropicDiffusion(0.03, 4, 0.2), {"degree": 3}, marks=SLOW),
    ],
)
@pytest.mark.parametrize(("size", "order"), [(1, 1), (100, -1)])
def test_material_enters_at_the_given_flux(flow, more, size, order):
    u = np.linspace(0, np.pi, 121)
    dome = fc.Curve(size * np.column_stack((2 * np.cos(u), np.sin(u)))[::order], closed=False)
    sealed = fc.Clamped(flux=0) if getattr(flow, "epsilon", 0) else fc.Pinned(flux=0)
    if "scheme" in more:
        more = {"scheme": fc.SemiImplicit(1e-3 * size**4)}
    result = fc.evolve(dome, flow, size**4, ends=(fc.Pinned(flux=0.5 / size**2), sealed), **more)
    area = np.abs(result.diagnostics["area"]) / size**2
    expected = area[0] + 0.5 * result.diagnostics["t"] / size**4
    assert area == pytest.approx(expected, rel=3e-3 if "scheme" in more else 3e-5)


def test_a_pinned_drop_keeps_its_volume_unless_its_rim_is_opened():
    u = np.linspace(0, np.pi / 2, 46)
    drop = graph(50 * np.sin(u) * 2, 50 * np.cos(u))
    job = {"stop": fc.Steady(), "mesh": ROUGH}
    opened = fc.evolve(
        drop, fc.SurfaceDiffusion(), ends=(fc.OnAxis(), fc.Pinned(flux="free")), **job
    )
    assert np.abs(opened.final.points[:, 1]).max() < 0.1
    sealed = fc.evolve(drop, fc.SurfaceDiffusion(), ends=(fc.OnAxis(), fc.Pinned()), **job)
    height, volume = sealed.final.points[0, 1], sealed.diagnostics["volume"]
    assert volume == pytest.approx(volume[0], rel=1e-4)
    assert np.pi * height / 6 * (3e4 + height**2) == pytest.approx(volume[0], rel=1e-4)


@pytest.mark.parametrize("flow", [DIFFUSION, fc.AnisotropicDiffusion(0.0)])
def test_a_drop_rests_where_the_angle_that_varies_is_the_same_at_both_ends(flow):
    ends = fc.Sliding(lambda x: 60 + 2 * (x[0] - 1) ** 2)
    result = fc.evolve(fc.shapes.film(4, 1), flow, stop=fc.Steady(), ends=ends, mesh=fc.Adaptive())
    right, left = result.final.points[[0, -1], 0]
    assert (right + left) / 2 == pytest.approx(1, abs=1e-3)
    assert right - left == pytest.approx(cap_of(4, 60 + 2 * (right - 1) ** 2)[0], rel=1e-3)
    x = np.linspace(left, right, 4001)
    wetting = np.trapezoid(np.cos(np.radians(60 + 2 * (x - 1) ** 2)), x)
    assert last(result, "energy") == pytest.approx(result.final.length - wetting, rel=1e-6)


def test_periodic_ends_have_the_full_order_and_an_error_estimate():
    def run(nodes, **more):
        x = np.linspace(0, 2 * np.pi, nodes)
        return fc.evolve(
            graph(x, np.sin(x + 1)), DIFFUSION, 0.3, ends=fc.Periodic(), mesh=fc.Fixed(), **more
        )

    exact = run(193, degree=3).final.length
    errors = [abs(run(nodes).final.length - exact) for nodes in (33, 65, 129)]
    assert fitted_order([32, 64, 128], errors) == pytest.approx(-2, abs=0.1)
    assert errors[1] / 4 < run(65, check=True).errors["length"] < 4 * errors[1]


def test_the_command_takes_walls_periodic_ends_and_a_flux(cli):
    x = np.linspace(0, 10, 41)
    np.savetxt("film.csv", np.column_stack((x, 1 + 0.2 * np.cos(np.pi * x / 5))), delimiter=",")
    words = "run film.csv --ends periodic --walls line --angle 60 --t-end 1 --nodes 41 --no-plots"
    assert cli(f"{words} --out film")[0] == 0
    assert cli("resume film --t-end 2 --no-plots")[0] == 0
    saved = fc.load("film")
    assert saved.t == 2 and saved.diagnostics["area"] == pytest.approx(10, rel=1e-3)
    assert last(saved, "energy") == pytest.approx(saved.final.length - 5)
    assert (
        cli("run film.csv --ends pinned --flux 0.1 --t-end 1 --adaptive --no-plots --out fed")[0]
        == 0
    )
    assert np.ptp(fc.load("fed").diagnostics["area"]) == pytest.approx(0.2, rel=1e-3)


def test_walls_with_code_must_be_given_again_to_resume():
    walls = [fc.Sliding(on=lambda x: x[1] + 3)]
    fc.evolve(fc.shapes.ellipse(nodes=48), DIFFUSION, 0.1, walls=walls, degree=3, out="run")
    with pytest.raises(fc.InputError, match="walls of your own"):
        fc.resume("run", 0.2)
    assert fc.resume("run", 0.2, walls=walls).t == 0.2


ARCH = fc.shapes.film(4, 1)


@pytest.mark.parametrize(
    ("curve", "flow", "more", "cause"),
    [
        (fc.shapes.circle(), DIFFUSION, {"walls": floor(90)}, "reaches 1 into the wall"),
        (fc.shapes.circle(), DIFFUSION, {"walls": [fc.Line()]}, "list of sliding conditions"),
        (fc.shapes.circle(), DIFFUSION, {"inside": "below"}, "side"),
        (fc.shapes.torus_knot(), DIFFUSION, {"walls": floor(90)}, "only in the plane"),
        (ARCH, DIFFUSION, {"ends": (fc.Periodic(), fc.Pinned())}, "the other must be too"),
        (ARCH, DIFFUSION, {"ends": fc.Clamped(flux=0)}, "only two of them"),
        (ARCH, fc.ElasticFlow(), {"ends": fc.Pinned(flux=0)}, "material that diffuses"),
        (ARCH, DIFFUSION, {"ends": fc.Sliding(lambda x: 100 * x[0])}, "between 0 and 180"),
        (ARCH, DIFFUSION, {"ends": fc.Sliding(inside="left"), "inside": "right"}, "disagree"),
        (
            graph([0, 1, 2, 3, 4], [3, 4, 3, 4, 3]),
            DIFFUSION,
            {"ends": fc.Periodic(), "walls": [fc.Sliding(on=fc.SineWave(1, 3))]},
            "the curve's period",
        ),
    ],
)
def test_mistakes_are_named(curve, flow, more, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(curve, flow, 1, **more)
