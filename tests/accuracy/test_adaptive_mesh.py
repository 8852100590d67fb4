from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import hard_shapes as hard
import numpy as np
import pytest
import shapely
import ufl
from helpers import area_change, fitted_order, last, radii, random_curve
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_curves as fc
from fem_curves.geometry import fitting
from fem_curves.geometry.curve import computed_curve, mesh_of
from fem_curves.geometry.mesh import Mesh
from fem_curves.geometry.sizing import Supermesh
from fem_curves.run.first_state import first_state
from fem_curves.run.plan import make_plan
from fem_curves.run.state import Snapshot
from fem_curves.stepping.scheme import InitialState, StepHistory, StepLimits

DIFFUSION, SHORTENING, ADAPTIVE = fc.CurveDiffusion(), fc.CurveShortening(), fc.Adaptive()
FINER = fc.Adaptive(ADAPTIVE.tol / 100)
SHAPES = {
    "rectangle": hard.rectangle(1000),
    "star": hard.star(),
    "needle": hard.needle(),
    "spiral": hard.spiral(),
    "koch": hard.koch(),
    "short rectangle": hard.rectangle(40),
    "short needle": hard.needle(5),
} | {f"polygon {seed}": hard.random_polygon(seed) for seed in range(12)}


def cases(names, quick, errors):
    return [
        pytest.param(name, mesh, error, marks=[] if (name, mesh) in quick else pytest.mark.slow)
        for name in names
        for mesh, error in zip((ADAPTIVE, FINER), errors, strict=True)
    ]


QUICK = [("short rectangle", FINER)]
QUICK += [(name, ADAPTIVE) for name in ("short needle", "polygon 3", "polygon 9")]


@pytest.mark.parametrize(
    ("name", "mesh", "error"), cases([n for n in SHAPES if n != "koch"], QUICK, (1e-3, 3e-5))
)
def test_a_simple_curve_stays_simple_and_vanishes_on_time(name, mesh, error):
    result = fc.evolve(SHAPES[name], SHORTENING, mesh=mesh, stop=fc.SelfContact())
    assert "shrinks to a point" in result.message
    assert result.t == pytest.approx(abs(SHAPES[name].area) / (2 * np.pi), rel=error)


def test_the_finest_needle_is_not_taken_for_a_cusp():
    result = fc.evolve(hard.needle(0.1), SHORTENING, 1, mesh=ADAPTIVE, max_steps=2500)
    area = result.diagnostics["area"]
    assert result.status == "max_steps"
    assert area[-1] + 2 * np.pi * result.t == pytest.approx(area[0], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "mesh", "error"),
    cases(SHAPES, [*QUICK, *((n, ADAPTIVE) for n in ("star", "needle"))], (1e-4, 1e-5)),
)
def test_diffusion_keeps_the_area_of_the_curve_as_given(name, mesh, error):
    result = fc.evolve(SHAPES[name], DIFFUSION, mesh=mesh, stop=[fc.SelfContact(), fc.Steady()])
    assert result.status in ("event", "steady")
    assert result.diagnostics["area"] == pytest.approx(SHAPES[name].area, rel=error)


@pytest.mark.parametrize(("mesh", "error"), [(ADAPTIVE, 3e-4), (FINER, 3e-5)])
def test_first_contact_of_the_long_rectangle(mesh, error):
    result = fc.evolve(hard.rectangle(1000), DIFFUSION, mesh=mesh, stop=fc.SelfContact())
    assert result.t == pytest.approx(3257.5, rel=error)
    assert (result.curve(0).length, result.curve(0).area) == pytest.approx((2002, 1000), rel=1e-12)


@pytest.mark.parametrize(("flow", "time"), [(DIFFUSION, 0.12891), (SHORTENING, 0.10911)])
def test_the_limacon_is_followed_into_its_cusp(flow, time):
    nodes = []
    result = fc.evolve(
        hard.limacon(), flow, 1, mesh=ADAPTIVE, callback=lambda s: nodes.append(len(s.points))
    )
    assert "blows up" in result.message and result.t == pytest.approx(time, rel=1e-4)
    assert last(result, "max_curvature") > 1e4 and max(nodes) < 1000


@pytest.mark.parametrize(("nodes", "degree"), [(48, 2), (72, 3), (180, 4), (90, 1)])
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_loop_with_slight_kinks_is_not_passed_through(nodes, degree, tol):
    u = 2 * np.pi * np.arange(nodes) / nodes
    curve = fc.Curve(hard.polar(1 + 2.35 * np.cos(u), u), degree)
    assert "blows up" in fc.evolve(curve, SHORTENING, 1, mesh=fc.Adaptive(tol)).message


def test_the_error_falls_with_tol():
    ellipse = fc.Curve(fc.shapes.ellipse(nodes=1024).points, degree=4)
    tolerances = [1e-4, 1e-6, 1e-8]
    errors = [
        abs(
            last(fc.evolve(ellipse, DIFFUSION, 0.05, mesh=fc.Adaptive(tol)), "length")
            - 9.4860270655
        )
        for tol in tolerances
    ]
    assert fitted_order(tolerances, errors) > 0.75
    assert all(error < 2 * tol for error, tol in zip(errors, tolerances, strict=True))


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_every_degree(degree):
    result = fc.evolve(hard.rectangle(4), SHORTENING, 0.5, mesh=ADAPTIVE, degree=degree)
    assert (result.degree, result.final.area) == (degree, pytest.approx(4 - np.pi, rel=2e-3))


@pytest.mark.parametrize(("size", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e7)])
def test_units_and_place_do_not_matter(size, shift):
    curve = fc.Curve(size * hard.rectangle(100).points + shift)
    result = fc.evolve(curve, DIFFUSION, mesh=ADAPTIVE, stop=fc.SelfContact())
    assert result.t == pytest.approx(697.61 * size**4, rel=1e-4)


def test_a_plane_curve_turned_into_space_moves_as_in_the_plane():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 2)))[0].T
    result = fc.evolve(fc.Curve(hard.rectangle(10).points @ axes), SHORTENING, 9, mesh=ADAPTIVE)
    assert result.t == pytest.approx(10 / (2 * np.pi), rel=1e-4)


def test_a_fine_polygon_starts_with_the_curvature_of_the_curve_that_it_stands_for():
    result = fc.evolve(fc.shapes.ellipse(), DIFFUSION, 0.05, mesh=ADAPTIVE)
    assert result.diagnostics["max_curvature"][0] == pytest.approx(2, rel=0.02)
    assert result.curve(0).area == pytest.approx(fc.shapes.ellipse().area, rel=1e-8)


def test_slight_kinks_and_faint_noise_cost_nothing():
    noise = np.random.default_rng(0).normal(0, 1e-6, (200_000, 2))
    curve = fc.Curve(fc.shapes.circle(nodes=200_000).points + noise)
    result = fc.evolve(curve, fc.ElasticFlow(), 0.5, mesh=ADAPTIVE)
    assert result.points.shape[1] < 200
    assert np.linalg.norm(result.final.points, axis=1) == pytest.approx(2**0.25, rel=1e-4)


def test_a_corner_is_right_at_a_very_early_time():
    """Under curve shortening a wedge is self-similar, so its tip recedes like √t."""

    def gap(t):
        final = fc.evolve(hard.rectangle(1), SHORTENING, t, mesh=fc.Adaptive(1e-5)).final
        return shapely.LinearRing(final.resampled(400_000).points).distance(shapely.Point(0, 0))

    assert gap(1e-6) == pytest.approx(gap(1e-2) / 100, abs=1e-5)


@pytest.mark.slow
def test_elastic_flow_from_sharp_corners_meets_its_tolerance():
    def area(tol):
        return fc.evolve(hard.needle(20), fc.ElasticFlow(2), 0.01, mesh=fc.Adaptive(tol)).final.area

    assert area(1e-4) == pytest.approx(area(1e-6), rel=3e-4)


def test_constraints_hold_through_remeshes():
    flow, curve = fc.ElasticFlow(preserve=("length", "area")), hard.rectangle(5)
    result = fc.evolve(curve, flow, mesh=ADAPTIVE, stop=fc.Steady())
    assert result.status == "steady"
    assert result.diagnostics["length"] == pytest.approx(12, rel=1e-8)
    assert result.diagnostics["area"] == pytest.approx(5, rel=1e-8)


def test_a_users_flow_that_crowds_the_nodes_keeps_its_area():
    result = fc.evolve(fc.shapes.circle(), hard.Electromigration(10), 5, mesh=ADAPTIVE)
    assert abs(area_change(result)) < 1e-3
    assert radii(result.final.resampled(256)) == pytest.approx(1, abs=1e-3)


@dataclass(frozen=True)
class ByRho(fc.Flow):
    """Each point moves in its own way, so the flow depends on how ρ runs."""

    own_constant: bool = False

    def terms(self, lagged, new, chi):
        import dolfinx

        one = dolfinx.fem.Constant(new.mesh, 1.0) if self.own_constant else 1
        velocity = ufl.as_vector([0, one * ufl.exp(20 * (ufl.cos(2 * ufl.pi * new.rho) - 1))])
        return {"mass": fc.flows.weighted_mass(new.x_t - velocity, chi, lagged)}


@pytest.mark.parametrize("own_constant", [False, True])
def test_a_flow_that_reads_rho_gets_the_given_one(own_constant):
    curve, meshes = fc.shapes.ellipse(nodes=4096), set()
    flow = ByRho(own_constant)
    result = fc.evolve(curve, flow, 1, mesh=ADAPTIVE, callback=lambda s: meshes.add(len(s.points)))
    u = 2 * np.pi * mesh_of(result.final).rho
    exact = np.column_stack((2 * np.cos(u), np.sin(u) + np.exp(20 * (np.cos(u) - 1))))
    assert result.final.points == pytest.approx(exact, abs=3e-4)
    assert len(meshes) > 1


def test_frames_are_on_their_own_meshes_and_points_holds_the_same_curves():
    result = fc.evolve(hard.rectangle(8), SHORTENING, 1, mesh=ADAPTIVE, save_at=11)
    own = [result.curve(k) for k in range(11)]
    assert len({curve.nodes for curve in own}) > 2
    assert result.points.shape == result.y.shape == (11, max(c.nodes for c in own), 2)
    assert [c.area for c in own] == pytest.approx(8 - 2 * np.pi * result.times, abs=4e-4)
    for curve, points in zip(own, result.points, strict=True):
        assert fc.Curve(points, 3).area == pytest.approx(curve.area, rel=1e-13)
        assert fc.Curve(points, 3).length == pytest.approx(curve.length, rel=1e-10)


def test_a_final_curve_can_start_the_next_run():
    half = fc.evolve(hard.rectangle(20), SHORTENING, 1.5, mesh=ADAPTIVE).final
    rest = fc.evolve(half, SHORTENING, 9, mesh=ADAPTIVE)
    assert 1.5 + rest.t == pytest.approx(10 / np.pi, rel=1e-4)


def test_the_limit_on_nodes_ends_the_run_or_refuses_it():
    result = fc.evolve(hard.limacon(), DIFFUSION, 1, mesh=fc.Adaptive(max_nodes=150))
    assert (result.status, result.points.shape[1] <= 150) == ("max_nodes", True)
    with pytest.raises(fc.InputError, match="over 150 nodes"):
        fc.evolve(hard.star(), DIFFUSION, 1, mesh=fc.Adaptive(max_nodes=150))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mesh": fc.Adaptive}, r"fc.Adaptive\(\)"),
        ({"scheme": fc.SemiImplicit(0.1)}, "needs adaptive steps"),
        ({"start": "projected"}, "own start"),
        ({"degree": 7}, "from 1 to 4"),
        ({"check": "yes"}, "true or false"),
        ({"mesh": fc.Adaptive(1e-10), "check": True}, "beyond the limits"),
    ],
)
def test_what_cannot_be_adaptive_is_refused(arguments, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(hard.star(), DIFFUSION, 1, **{"mesh": ADAPTIVE} | arguments)


@settings(max_examples=30)
@given(st.integers(0, 1000), st.integers(1, 4))
def test_a_transfer_to_finer_cells_changes_nothing(seed, degree):
    coarse = Mesh.of(points := random_curve(seed, 2).points, degree)
    ends = np.union1d(coarse.cell_ends, np.random.default_rng(seed).uniform(size=30))
    fine = Mesh(ends, degree, 2)
    there = Supermesh(coarse, fine).projected(points)
    assert computed_curve(fine, there).area == pytest.approx(fc.Curve(points, degree).area, 1e-12)
    assert Supermesh(fine, coarse).projected(there) == pytest.approx(points, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("assembler", ["", "dolfinx"])
def test_thousands_of_remeshes_leak_nothing(monkeypatch, assembler):
    """MPI would run out of communicators after about a thousand meshes."""
    monkeypatch.setenv("FEM_CURVES_ASSEMBLER", assembler)
    for name, value in {"_AGEING": 1, "_EVEN_ENOUGH": 0}.items():  # Every mesh is stale.
        monkeypatch.setattr(f"fem_curves.run.remesh.{name}", value)
    pages, meshes = {}, []

    def note(state):
        meshes.append(hash(mesh_of(state.curve).cell_ends.tobytes()))
        with open("/proc/self/statm") as sizes:
            pages[state.step] = int(sizes.read().split()[1])

    curve, mesh = fc.shapes.ellipse(8, 1), fc.Adaptive(1e-5)
    fc.evolve(
        curve, DIFFUSION, 1, mesh=mesh, scheme=fc.BDF(max_dt=1e-5), max_steps=12_000, callback=note
    )
    assert len(set(meshes)) > 2500 and pages[12_000] - pages[4000] < 2500


@pytest.mark.parametrize(("options", "share"), [({}, 0.2), ({"snes_rtol": 1e-9}, 0)])
def test_steps_stay_long_over_a_remesh(options, share):
    """Under PETSc's own Newton they start afresh, and the curve is the same."""
    seen, strip, scheme = [], fc.shapes.rectangle(30, 1, 4), fc.BDF(2e-6, options)
    run = partial(fc.evolve, strip, fc.CurveDiffusion(), 5)
    result = run(mesh=fc.Adaptive(), scheme=scheme, callback=lambda s: seen.append((s.t, len(s.y))))
    t, nodes = np.transpose(seen)
    first = np.flatnonzero(np.diff(nodes))
    assert len(first) > 3 and np.median(np.diff(t)[first] / np.diff(t)[first - 1]) > share
    assert result.final.length == pytest.approx(run(mesh=fc.Adaptive(1e-6)).final.length, rel=2e-5)


@pytest.mark.parametrize("length", [100 / 22, 300])
def test_a_wire_of_any_length_pinches_when_its_faint_seed_has_grown(length):
    wire = fc.shapes.wire(1, length, 1e-8, 0.11 * length, nodes=1201)
    result = fc.evolve(wire, fc.SurfaceDiffusion(), 200, ends=fc.Mirror(), mesh=fc.Adaptive())
    assert result.t == pytest.approx(69.0, rel=2e-3)


def test_a_large_curve_that_needs_far_too_many_nodes_is_refused_from_a_sample(monkeypatch):
    sizes, approximate = [], fitting._MeshFit.approximate

    def recorded(fit, *arguments):
        sizes.append(len(fit._x))
        approximate(fit, *arguments)

    monkeypatch.setattr(fitting._MeshFit, "approximate", recorded)
    flower = fc.shapes.flower(7000, 1e-4, nodes=70_000)
    with pytest.raises(fc.InputError, match="over 10,000 nodes"):
        fc.evolve(flower, fc.CurveDiffusion(), 1, mesh=fc.Adaptive(1e-6, max_nodes=10_000))
    assert 0 < sum(sizes) < flower.nodes / 4


def test_nodes_travel_with_the_corners_of_a_crystal():
    # Evenly spread nodes take 5,800 steps here. The time is that of a run with tol = 1e-6.
    flow, ends = fc.AnisotropicDiffusion(0.06), fc.Sliding(150)
    film = fc.shapes.film(60, 1)
    result = fc.evolve(film, flow, ends=ends, mesh=fc.Adaptive(), stop=fc.SelfContact())
    assert result.t == pytest.approx(372.6548, rel=2e-5)
    assert result.steps < 1100


@pytest.mark.parametrize("states", [2, 3, 4])
def test_a_short_history_is_replayed_without_a_false_state(states):
    # The circle's radius is √(1 − 2t), and the next step can use only the states that it is given.
    plan = make_plan(fc.shapes.circle(nodes=96), fc.CurveShortening(), 1.0, degree=3)
    _, problem, first = first_state(plan, plan.problem())
    mesh, times = problem.mesh, 1e-4 * np.arange(states)
    radii = np.sqrt(1 - 2 * times)
    rows = np.stack([mesh.rows(x=r * mesh.x(first), y=mesh.y(first) / r) for r in radii], axis=1)
    start = InitialState(times[-1], rows[:, -1], np.zeros(0), StepHistory(times, rows, 1e-4))
    with ExitStack() as cleanup:
        stepper = fc.BDF().stepper(problem, start, cleanup)
        state = Snapshot(start.t, 0, start.unknowns, mesh, problem.units, None)
        stepper.advance(state, 1.0, StepLimits())
        assert stepper.dt == pytest.approx(1e-4)
        assert mesh.x(stepper.unknowns)[0, 0] == pytest.approx(np.sqrt(1 - 2 * stepper.t), abs=1e-7)
