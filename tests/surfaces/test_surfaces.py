"""Surfaces of revolution, against exact solutions and published values."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import pyvista
import ufl
from helpers import fitted_order, last, warnings_expected

import fem_curves as fc

SHAPES, VESICLE = fc.shapes, fc.WillmoreFlow(preserve=("area", "volume"))


def profile(points, degree=1):
    return fc.Curve(points, degree, closed=False)


def volume_change(run):
    return run.diagnostics["volume"][-1] / run.diagnostics["volume"][0] - 1


@pytest.mark.parametrize(
    ("degree", "nodes", "most"), [(1, [33, 65, 129], 1.6e-4), (3, [25, 49, 97], 4e-8)]
)
def test_a_sphere_shrinks_at_order_p_plus_one(degree, nodes, most):
    settings, flow = {"degree": degree, "scheme": fc.BDF(1e-11)}, fc.MeanCurvatureFlow()
    finals = [
        fc.evolve(SHAPES.spheroid(1, 1, n), flow, 0.2, mesh=fc.Fixed(), **settings).final
        for n in nodes
    ]
    errors = [np.abs(np.linalg.norm(each.points, axis=1) - 0.2**0.5).max() for each in finals]
    assert fitted_order(1 / (np.array(nodes) - 1), errors) == pytest.approx(degree + 1, abs=0.1)
    assert errors[-1] < most


@pytest.mark.parametrize(("minor", "cause"), [(0.64150, "vanished"), (0.64153, "pinch_off")])
def test_the_hole_of_a_torus_closes_above_the_critical_radius(minor, cause):
    torus = fc.Curve(SHAPES.torus(1, minor).points, 4)
    assert fc.evolve(torus, fc.MeanCurvatureFlow(), 1, mesh=fc.Adaptive(1e-6)).cause == cause


def test_a_wave_on_a_wire_grows_at_rayleighs_rate():
    wire, scheme = SHAPES.wire(1, np.pi / 0.7, 1e-4, nodes=97), fc.BDF(1e-11)
    result = fc.evolve(wire, fc.SurfaceDiffusion(), 4, ends=fc.Mirror(), degree=3, scheme=scheme)
    rate = np.log(np.ptp(result.final.points[:, 0]) / 2e-4) / 4
    assert rate == pytest.approx(0.7**2 * (1 - 0.7**2), abs=1e-6)


def test_an_adaptive_mesh_keeps_a_faint_wave_on_a_long_wire():
    wire = profile(SHAPES.wire(1, 20 * np.pi / 0.7, 1e-7, 10, 961).points, 4)
    result = fc.evolve(wire, fc.SurfaceDiffusion(), 40, ends=fc.Mirror(), mesh=fc.Adaptive())
    amplitude = np.ptp(result.final.points[:, 0]) / 2
    assert amplitude == pytest.approx(1e-7 * np.exp(40 * 0.2499), rel=0.03)


def test_a_wire_pinches_as_a_cone():
    wire = profile(SHAPES.wire().points, 4)
    result = fc.evolve(wire, fc.SurfaceDiffusion(), 9, ends=fc.Sliding(), mesh=fc.Adaptive(1e-5))
    assert (result.status, result.cause) == ("singular", "pinch_off")
    assert result.t == pytest.approx(5.14415, abs=1e-5)
    assert result.place == pytest.approx([0, 2 * np.pi]) and abs(volume_change(result)) < 1e-7
    r, z = result.final.points[::-1].T
    rise = -np.diff(np.interp([0.9e-3, 1.1e-3], r[r < 0.1], z[r < 0.1]))[0]
    assert np.degrees(np.arctan2(0.2e-3, rise)) == pytest.approx(46.04, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("more", "error"), [({}, 1e-4), ({"scheme": fc.SemiImplicit(2e-3)}, 3e-3)])
def test_a_fixed_mesh_finds_the_neck_too(more, error):
    result = fc.evolve(SHAPES.wire(nodes=257), fc.SurfaceDiffusion(), 9, ends=fc.Sliding(), **more)
    assert (result.cause, result.t) == ("pinch_off", pytest.approx(5.14415, rel=error))


@pytest.mark.in_ci
@pytest.mark.slow
def test_a_torus_rests_as_cliffords():
    result = fc.evolve(SHAPES.torus(1, 0.4, 192), fc.WillmoreFlow(), degree=3, stop=fc.Steady())
    radii = result.final.points[:, 0]
    assert last(result, "energy") == pytest.approx(2 * np.pi**2, rel=1e-9)
    assert (radii.max() + radii.min()) / np.ptp(radii) == pytest.approx(2**0.5, rel=1e-6)


@pytest.mark.parametrize(
    ("size", "reduced", "energy"), [((1, 2), 0.895037, 1.199039), ((2, 1), 0.872197, 1.281749)]
)
def test_a_vesicle_rests_at_its_energy(size, reduced, energy):
    result = fc.evolve(SHAPES.spheroid(*size, 193), VESICLE, degree=3, stop=fc.Steady())
    area, volume = last(result, "surface_area"), last(result, "volume")
    assert 6 * np.pi**0.5 * volume / area**1.5 == pytest.approx(reduced, abs=1e-6)
    assert last(result, "energy") / (4 * np.pi) == pytest.approx(energy, abs=1e-6)


def test_a_spontaneous_curvature_is_taken():
    result = fc.evolve(SHAPES.spheroid(nodes=97), fc.WillmoreFlow(2), degree=3, stop=fc.Steady())
    assert last(result, "surface_area") == pytest.approx(np.pi, rel=1e-4)


def test_a_rod_breaks_into_the_same_drops_at_two_tolerances():
    rod, flow = SHAPES.capsule(1, 20), fc.SurfaceDiffusion()
    coarse, fine = (fc.evolve_pieces(rod, flow, 20, mesh=fc.Adaptive(tol)) for tol in (1e-3, 1e-4))
    assert len(coarse.final) == len(fine.final) == 2
    assert coarse.splits[0].t == pytest.approx(fine.splits[0].t, rel=1e-3)
    assert max(abs(volume_change(run)) for run in (coarse, fine)) < 1e-4
    radius = (3 * fine.totals["volume"][0] / 8 / np.pi) ** (1 / 3)
    assert fine.totals["surface_area"][-1] == pytest.approx(8 * np.pi * radius**2, rel=1e-4)


def test_an_island_rests_as_a_spherical_cap():
    ends = fc.Sliding(120), fc.OnAxis()
    settings = {"ends": ends, "mesh": fc.Adaptive(), "stop": fc.Steady()}
    result = fc.evolve(SHAPES.island(3, 1), fc.SurfaceDiffusion(), **settings)
    assert np.linalg.norm(result.final.points - [0, 1], axis=1) == pytest.approx(2, abs=2e-5)
    assert last(result, "energy") == pytest.approx(13.5 * np.pi, rel=1e-5)


def test_a_drop_on_a_ball_has_the_volume_between_them():
    u = np.linspace(0, np.pi / 2, 97)
    drop = profile(np.column_stack((np.cos(u), 3**0.5 + np.sin(u))), 3)
    ends = fc.Sliding(100, on=fc.Circle(2)), fc.OnAxis()
    result = fc.evolve(drop, fc.SurfaceDiffusion(), ends=ends, mesh=fc.Adaptive(), stop=fc.Steady())
    dent = 2 - 3**0.5
    volume = 2 * np.pi / 3 - np.pi * dent**2 * (2 - dent / 3)
    assert result.diagnostics["volume"] == pytest.approx(volume, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("radius", "angle", "splits"), [(0.3, 60, 1), (2, 120, 0)])
def test_a_hole_in_a_film_closes_or_opens_and_the_volume_stays(radius, angle, splits):
    film = profile([[radius, 0], [radius, 1], [15, 1]])
    ends = fc.Sliding(angle), fc.Mirror(direction=(0, 1))
    whole = fc.evolve_pieces(film, fc.SurfaceDiffusion(), 5, ends=ends, mesh=fc.Adaptive(1e-3))
    assert len(whole.pieces) == 1 + splits and (whole.final[0].points[0, 0] > radius) != splits
    assert whole.totals["volume"] == pytest.approx(np.pi * (15**2 - radius**2), rel=1e-4)


def test_a_soap_film_between_rings_rests_as_a_catenoid():
    tube = profile(np.linspace([1, -0.4], [1, 0.4], 97))
    result = fc.evolve(tube, fc.MeanCurvatureFlow(), ends=fc.Pinned(), degree=3, stop=fc.Steady())
    r, z = result.final.points.T
    assert r == pytest.approx(r.min() * np.cosh(z / r.min()), abs=1e-6)


def test_a_wire_that_collapses_all_along_has_vanished():
    whole = fc.evolve_pieces(
        SHAPES.wire(amplitude=0),
        fc.MeanCurvatureFlow(),
        1,
        ends=fc.Mirror(),
        mesh=fc.Adaptive(1e-3),
    )
    assert (whole.cause, whole.t) == ("vanished", pytest.approx(0.5, rel=1e-3))


@pytest.mark.slow
@warnings_expected
def test_a_pore_that_opens_and_closes_by_turns_ends_the_run():
    whole = fc.evolve_pieces(SHAPES.spheroid(1, 0.15), VESICLE, stop=fc.Steady())
    assert "not_cut" in whole.warning_kinds and len(whole.pieces) < 6


@pytest.mark.slow
def test_gauss_curvature_in_an_energy_changes_nothing_but_its_value():
    class Helfrich(fc.WillmoreFlow):
        def energy(self, g):
            along, around = g.principal_curvatures
            return (along - around) ** 2 / 4 + 0.3 * g.gauss_curvature

    settings = {"t_end": 0.1, "degree": 3, "scheme": fc.BDF(1e-9)}
    spheroid = SHAPES.spheroid(nodes=97)
    mine, usual = (fc.evolve(spheroid, flow(), **settings) for flow in (Helfrich, fc.WillmoreFlow))
    assert last(mine, "energy") == pytest.approx(last(usual, "energy") - 2.8 * np.pi, rel=1e-5)
    assert last(mine, "volume") == pytest.approx(last(usual, "volume"), rel=1e-5)


@pytest.mark.slow
def test_an_energy_of_the_normal_rests_as_its_wulff_shape():
    class Stretched(fc.SurfaceDiffusion):
        def energy(self, g):
            return ufl.sqrt(g.normal[0] ** 2 + 4 * g.normal[1] ** 2)

    result = fc.evolve(SHAPES.spheroid(1, 1, 97), Stretched(), degree=3, stop=fc.Steady())
    scaled = result.final.points / [1, 2] * 2 ** (1 / 3)
    assert np.linalg.norm(scaled, axis=1) == pytest.approx(1, abs=1e-5)


@dataclass(frozen=True)
class Soapy(fc.MeanCurvatureFlow):
    """Its tension is 1 − β c²."""

    beta: float = 0.0

    @fc.field(initial=lambda g: 1 + (1 - 10 * g.params.beta) * g.x[1] / 2)
    def c(self, lagged, new, phi):
        return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    def energy(self, g):
        return 1 + g.params.beta * g.fields.c**2


@pytest.mark.in_ci
@pytest.mark.slow
def test_a_field_diffuses_on_a_shrinking_sphere():
    result = fc.evolve(SHAPES.spheroid(1, 1, 97), Soapy(), 0.1, degree=3)
    radius = 0.6**0.5  # The first harmonic decays like exp(−∫2 dt / R²), which is R.
    exact = (1 + result.points[-1, :, 1] / 2) / radius**2
    assert result.fields["c"][-1] == pytest.approx(exact, abs=2e-5)


def test_a_field_in_the_energy_is_diluted_by_the_area():
    result = fc.evolve(SHAPES.spheroid(1, 1, 97), Soapy(0.1), degree=3, stop=fc.Steady())
    assert last(result, "surface_area") == pytest.approx(4 * np.pi * 0.1**0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("curve", "flow", "ends", "cause"),
    [
        (SHAPES.circle(), fc.SurfaceDiffusion(), None, "crosses the axis"),
        (SHAPES.wire(1, 9, 1.2, 1), fc.SurfaceDiffusion(), fc.Mirror(), "crosses the axis"),
        (SHAPES.torus_knot(), fc.WillmoreFlow(), None, "plane profile"),
        (SHAPES.spheroid(), fc.SurfaceDiffusion(), fc.Pinned(), "must be fc.OnAxis"),
        (SHAPES.wire(), fc.SurfaceDiffusion(), fc.OnAxis(), "starts at the radius 1.1"),
        (SHAPES.spheroid(), fc.CurveDiffusion(), fc.OnAxis(), "Only a surface of revolution"),
    ],
)
def test_mistakes_are_named(curve, flow, ends, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(curve, flow, 1, ends=ends)


def test_a_files_profile_is_run_checked_resumed_and_given_to_paraview(cli):
    np.savetxt("drop.csv", SHAPES.spheroid(1, 1, 200).points, delimiter=",")
    flags = "--flow mean-curvature --ends on-axis --adaptive --check --no-plots --out run"
    assert cli(f"run drop.csv --t-end 0.05 {flags}")[0] == 0
    result = fc.resume("run", 0.1)
    area = 4 * np.pi * 0.6
    assert last(result, "surface_area") == pytest.approx(area, rel=2e-4)
    assert 0 < result.errors["volume"] < 1e-3
    surface = fc.load("run").to_pyvista()
    assert (surface.n_open_edges, surface.area) == (0, pytest.approx(area, rel=2e-3))
    reader = pyvista.get_reader("run/revolved.pvd")
    reader.set_active_time_value(0.1)
    assert reader.read()[0].area == pytest.approx(area, rel=0.01)
    assert len(list(Path("run/frames").glob("*.vts"))) == len(result.times)


@pytest.mark.parametrize("offset", [0.3, 2])
def test_a_tip_beside_the_axis_is_moved_there_alone(offset):
    rod = fc.shapes.capsule(radius=20, length=500, nodes=201)
    points = rod.points.copy()
    points[[0, -1], 0] = offset
    true, moved = (
        fc.evolve(curve, fc.SurfaceDiffusion(), 1, ends=fc.OnAxis(), mesh=fc.Fixed())
        for curve in (rod, fc.Curve(points, closed=False))
    )
    assert moved.diagnostics["volume"][0] == pytest.approx(true.diagnostics["volume"][0], rel=1e-3)
    assert moved.points[0][:, 0].max() == 20 and not moved.points[0][[0, -1], 0].any()


def test_linear_elements_give_a_sphere_its_curvature_on_the_axis_too():
    result = fc.evolve(fc.shapes.spheroid(1, 1, nodes=129), fc.SurfaceDiffusion(), 0.1)
    assert result.diagnostics["max_curvature"][[0, -1]] == pytest.approx(1, rel=1e-3)
