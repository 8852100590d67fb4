"""The material's area or volume, and its energy, are the same whichever way a problem is posed."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_curves as fc
from fem_curves.geometry.walls import LevelSetWall

IN_CI = [pytest.mark.slow, pytest.mark.in_ci]
DIFFUSION, SURFACE, ROUGH = fc.CurveDiffusion(), fc.SurfaceDiffusion(), fc.Adaptive(1e-3)
UPRIGHT = fc.Mirror(direction=(0, 1))


def open_curve(points):
    return fc.Curve(points, closed=False)


def coated_ball():
    v = np.linspace(-1.3, np.pi / 2, 100)
    unit = np.column_stack((np.cos(v), np.sin(v)))
    unit[-1, 0] = 0
    return np.vstack([unit[0], 1.4 * unit])


HOLED = np.pi * (20**2 - 0.3**2)
COAT = 2 * np.pi / 3 * (1.4**3 - 1) * (1 + np.sin(1.3))


@pytest.mark.parametrize(
    ("points", "ends", "volume"),
    [
        ([[0.3, 0], [0.3, 1], [20, 1]], (fc.Sliding(60), fc.Clamped(flux="free")), HOLED),
        ([[0.3, 5], [0.3, 6], [20, 6]], (fc.Sliding(60), UPRIGHT), HOLED),
        ([[20, -3], [0.3, -3], [0.3, -2]], (UPRIGHT, fc.Sliding(60)), HOLED),
        (coated_ball(), (fc.Sliding(30, on=fc.Circle(1)), fc.OnAxis()), COAT),
        ([[1, 0], [0.6, 0], [0.6, 8], [1, 8]], fc.Sliding(40, direction=(0, 1)), 5.12 * np.pi),
    ],
)
def test_the_volume_stays_and_the_energy_falls_when_a_hole_closes(points, ends, volume):
    whole = fc.evolve_pieces(open_curve(points), SURFACE, 1, ends=ends, mesh=ROUGH)
    assert whole.status == "finished" and whole.splits
    assert whole.totals["volume"] == pytest.approx(volume, rel=1e-3)
    # The square tips of a cut have a little more area than the cusps, in proportion to tol.
    assert np.diff(whole.totals["energy"]).max() < 2 * ROUGH.tol * whole.totals["surface_area"][0]
    assert whole.totals["volume"][-1] == pytest.approx(whole.totals["volume"][0], rel=1e-4)


@pytest.mark.slow
def test_a_coated_fibre_breaks_into_three_rings():
    sleeve = open_curve([[20, 0], [21, 0], [21, 300], [20, 300]])
    ends = fc.Sliding(120, direction=(0, 1))
    whole = fc.evolve_pieces(sleeve, SURFACE, 3e4, ends=ends, mesh=ROUGH)
    assert [split.t for split in whole.splits] == pytest.approx([15081.7] * 2, rel=2e-4)
    volumes = [piece.diagnostics["volume"][-1] for piece in whole.pieces[1:]]
    assert volumes == pytest.approx([15719, 7204, 15719], rel=2e-4)


@pytest.mark.slow
def test_a_thin_shell_on_a_ball_keeps_its_volume():
    u = np.linspace(0.2, np.pi, 600)
    unit = np.column_stack((np.sin(u), -np.cos(u)))
    unit[-1, 0] = 0
    ends = fc.Sliding(120, on=fc.Circle(20)), fc.OnAxis()
    shell = open_curve(np.vstack((20 * unit[0], 20.3 * unit)))
    # The shell touches the ball four times. Its last rings then run into each other.
    whole = fc.evolve_pieces(shell, SURFACE, 300, ends=ends, mesh=ROUGH)
    assert whole.cause == "pieces_met"
    assert len(whole.splits) > 1
    assert whole.totals["volume"] == pytest.approx(1515.4, rel=3e-4)


@pytest.mark.parametrize(
    ("hole", "angle", "width", "closes"),
    [
        (0.3, 60, 100, 5.317e-3),
        pytest.param(0.1, 90, 20, 9.347e-5, marks=pytest.mark.slow),
        pytest.param(0.05, 100, 20, 5.84e-6, marks=pytest.mark.slow),
    ],
)
def test_a_pinhole_closes_in_a_wide_film_as_in_a_narrow_one(hole, angle, width, closes):
    film, ends = open_curve([[hole, 0], [hole, 1], [width, 1]]), (fc.Sliding(angle), UPRIGHT)
    whole = fc.evolve_pieces(film, SURFACE, 0.02, ends=ends, mesh=fc.Adaptive())
    assert whole.status == "finished"
    assert whole.splits[0].t == pytest.approx(closes, rel=1e-3)


@settings(max_examples=10)
@given(st.floats(0, 6.28), st.integers(-6, 6), st.sampled_from([1, -1]), st.booleans())
def test_a_substrate_beside_a_mirror_is_at_right_angles_to_it(turn, power, order, states_it):
    cos, sin, size = np.cos(turn), np.sin(turn), 10.0**power
    points = (np.array([[0, 0], [0, 1], [30, 1]]) + np.array([40, -70])) @ [[cos, sin], [-sin, cos]]
    ends = fc.Sliding(150), fc.Mirror(direction=(-sin, cos))
    if states_it:
        ends = fc.Sliding(150, direction=(cos, sin)), fc.Mirror()
    film = open_curve(size * points[::order])
    result = fc.evolve(film, DIFFUSION, 1e-3 * size**4, ends=ends[::order], mesh=ROUGH)
    assert result.diagnostics["area"] == pytest.approx(30 * size**2, rel=1e-4)
    assert result.diagnostics["energy"][0] == pytest.approx((31 + 15 * 3**0.5) * size, rel=1e-4)


def test_a_substrate_that_is_not_determined_is_asked_for():
    film = open_curve([[0, 0], [0, 1], [30, 1]])
    with pytest.raises(fc.InputError, match=r"is level, direction=\(1, 0\)"):
        fc.evolve(film, DIFFUSION, 1e-3, ends=(fc.Sliding(120), fc.Clamped()))
    result = fc.evolve(film, DIFFUSION, 1e-3, ends=(fc.Sliding(120, (1, 0)), fc.Clamped()))
    assert result.diagnostics["area"][0] == pytest.approx(30, rel=1e-4)


@dataclass(frozen=True)
class Deposition(fc.CurveDiffusion):
    rate: float = 1.0

    def extra_velocity(self, g):
        return g.params.rate * g.normal


class RoundDeposition(fc.SurfaceDiffusion):
    def extra_velocity(self, g):
        return g.normal


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("flow", "ends", "dip"),
    [
        (Deposition(), (UPRIGHT, UPRIGHT), 0),
        (Deposition(), (UPRIGHT, UPRIGHT), 1e-3),
        (Deposition(), (fc.Periodic(), fc.Periodic()), 1e-3),
        pytest.param(RoundDeposition(), (fc.OnAxis(), UPRIGHT), 0, marks=pytest.mark.slow),
    ],
)
def test_deposition_raises_a_film_whichever_way_it_runs(flow, ends, dip, order):
    x = np.linspace(0, 5, 50)
    film = open_curve(np.column_stack((x, 1 - dip * np.sin(np.pi * x / 5) ** 2))[::order])
    with pytest.raises(fc.InputError, match="Give inside="):
        fc.evolve(film, flow, 0.5, ends=ends[::order])
    below = fc.evolve(film, flow, 0.5, ends=ends[::order], inside="right" if order > 0 else "left")
    above = fc.evolve(film, flow, 0.5, ends=ends[::order], inside="left" if order > 0 else "right")
    assert below.final.points[:, 1] == pytest.approx(1.5, abs=2e-3)
    assert above.final.points[:, 1] == pytest.approx(0.5, abs=2e-3)


def test_a_side_that_changes_nothing_is_not_asked_for():
    x = np.linspace(0, 5, 49)
    film = open_curve(np.column_stack((x, 0.1 * np.cos(np.pi * x / 5))))
    assert not fc.evolve(film, fc.AnisotropicDiffusion(0.05, 4), 0.1, ends=UPRIGHT).warnings
    with pytest.raises(fc.InputError, match="Give inside="):
        fc.evolve(film, fc.AnisotropicDiffusion(0.05, 3), 0.1, ends=UPRIGHT)


class KeepsArea(fc.GradientFlow):
    def constraints(self, g):
        return {"area": fc.Constraint("area")}


class KeepsVolume(fc.MeanCurvatureFlow):
    def constraints(self, g):
        return {"volume": fc.Constraint("volume")}


@pytest.mark.parametrize(
    ("flow", "more"),
    [
        (KeepsArea(), {"mesh": fc.Adaptive()}),
        pytest.param(KeepsArea(), {"scheme": fc.SemiImplicit(2e-3)}, marks=pytest.mark.slow),
    ],
)
def test_a_constraint_holds_the_area_of_a_film_anywhere(flow, more):
    film, angle = open_curve(fc.shapes.film(5, 1, 141).points + np.array([3, 2])), np.radians(120)
    result = fc.evolve(film, flow, 20, ends=fc.Sliding(120), **more)
    radius = np.sqrt(5 / (angle - np.sin(angle) * np.cos(angle)))
    error = 1e-5 if "mesh" in more else 5e-3
    assert result.diagnostics["area"] == pytest.approx(5, rel=error)
    assert np.ptp(result.final.resampled(4000).points[:, 0]) == pytest.approx(2 * radius, rel=error)


@pytest.mark.slow
def test_a_constraint_holds_the_volume_of_a_drop_on_a_ball():
    ends = fc.Sliding(90, on=fc.Circle(1)), fc.OnAxis()
    v = np.linspace(0.6, np.pi / 2, 60)
    unit = np.column_stack((np.cos(v), np.sin(v))).round(15)
    drop = open_curve(np.vstack((unit[0], 1.4 * unit)))
    result = fc.evolve(drop, KeepsVolume(), stop=fc.Steady(), ends=ends, mesh=fc.Adaptive())
    volume, (r, z), (_, top) = result.diagnostics["volume"], *result.final.points[[0, -1]]
    assert volume == pytest.approx(volume[0], rel=1e-6)
    # A sphere that meets the unit ball at a right angle has its centre at 1 / z.
    assert top == pytest.approx(1 / z + r / z, rel=1e-5)


def test_a_quarter_vesicle_between_two_mirrors_keeps_its_area():
    u = np.linspace(0, np.pi / 2, 49)
    quarter = open_curve(np.column_stack((2 * np.cos(u), np.sin(u))))
    ends = fc.Mirror(direction=(1, 0)), UPRIGHT
    result = fc.evolve(quarter, fc.ElasticFlow(1, "area"), 20, ends=ends, degree=3)
    assert np.hypot(*result.final.points.T) == pytest.approx(2**0.5, rel=1e-6)


def test_a_constraint_names_the_content_that_there_is():
    flow = type("Wrong", (fc.GradientFlow,), {"constraints": KeepsVolume.constraints})()
    with pytest.raises(fc.InputError, match='has a "area" to hold, and no "volume"'):
        fc.evolve(fc.shapes.circle(), flow, 1)


class Young(fc.End):
    """It equals Sliding(120) on the line x₂ = 0, for a film that starts astride x₁ = 0."""

    def equations(self, end):
        return fc.EndEquations(place=[end.x[1]], force=[-0.5 * np.sign(end.site.point[0]), 0])


@pytest.mark.slow
def test_an_end_of_ones_own_has_a_substrate_to_be_cut_at():
    film = fc.shapes.film(200, 1)
    whole = fc.evolve_pieces(film, DIFFUSION, stop=fc.Steady(), ends=Young(), mesh=ROUGH)
    assert [split.t for split in whole.splits] == pytest.approx([9289], rel=1e-3)
    assert [np.ptp(k.points[:, 0]) for k in whole.final] == pytest.approx([12.580] * 2, rel=1e-3)


def test_an_end_of_ones_own_stops_at_its_substrate():
    x = np.linspace(3, -3, 61)
    film = open_curve(np.column_stack((x, (0.02 + 0.5 * x**2) * (9 - x**2) / 9)))
    result = fc.evolve(film, Deposition(-9), 1, ends=Young(), stop=fc.SelfContact(), mesh=ROUGH)
    assert result.cause == "substrate_contact"
    assert result.place == pytest.approx([0, 0], abs=1e-3)


def test_a_wavy_substrate_is_traced_once_for_all_pieces(monkeypatch):
    made, make = [], LevelSetWall.__init__
    monkeypatch.setattr(LevelSetWall, "__init__", lambda *given: (made.append(1), make(*given))[1])
    x = np.linspace(13, 0, 100)
    ground = 0.75 * np.sin(2 * np.pi * x / 6.25)
    film = open_curve(np.vstack([[13, ground[0]], np.column_stack((x, ground + 0.42)), [0, 0]]))
    ends = fc.Sliding(71, on=fc.SineWave(0.75, 6.25))
    whole = fc.evolve_pieces(film, DIFFUSION, 2, ends=ends, mesh=ROUGH)
    assert len(whole.final) > 1 and len(made) == 1
    assert whole.totals["area"] == pytest.approx(13 * 0.42, rel=1e-3)


def test_a_cut_that_changes_the_area_warns(monkeypatch):
    from fem_curves.topology.necks import NeckTrimmer

    x = np.linspace(0, 2 * np.pi, 81)
    film = open_curve(np.column_stack((x, 0.1 + 0.09 * np.cos(x))))
    job = {"ends": UPRIGHT, "walls": [fc.Sliding(on=fc.Line())], "mesh": ROUGH}
    assert fc.evolve_pieces(film, Deposition(-9), 1.2e-3, **job).splits
    cap = NeckTrimmer._cap
    monkeypatch.setattr(
        NeckTrimmer, "_cap", lambda self, a, b: cap(self, a, b) + (a[-1] - a[0]) * [0.6, 0]
    )
    with pytest.warns(fc.AccuracyWarning, match="a cut changed the area by"):
        fc.evolve_pieces(film, Deposition(-9), 1.2e-3, **job)
