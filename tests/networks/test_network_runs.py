"""Invariances of a network's run, how it ends, and what it warns of."""

from dataclasses import dataclass

import numpy as np
import pytest
from network_shapes import (
    CURVATURE,
    DIFFUSION,
    FLOOR,
    ROUGH,
    bar,
    grain,
    honeycomb,
    rebuilt,
    straight,
    with_surfaces,
)

import fem_curves as fc
from fem_curves.fem import kernels, problem

UNEQUAL = fc.shapes.two_grains(0.7, 0.3)
TIGHT = {"degree": 3, "scheme": fc.BDF(1e-8)}


@pytest.mark.parametrize("flow", [with_surfaces(0.8), DIFFUSION])
@pytest.mark.parametrize("reverse", [(0,), (1,), (2,), (0, 1, 2)])
def test_reversing_edges_changes_nothing(flow, reverse):
    given, other = (
        fc.evolve_network(rebuilt(UNEQUAL, k), flow, 0.01, **TIGHT) for k in ((), reverse)
    )
    assert other.final.areas == pytest.approx(given.final.areas, abs=1e-7)
    assert np.sort(other.final.junctions, axis=0) == pytest.approx(
        np.sort(given.final.junctions, axis=0), abs=1e-6
    )


def test_renaming_the_regions_changes_nothing():
    given, other = (
        fc.evolve_network(rebuilt(UNEQUAL, names=names), with_surfaces(0.8), 0.01, degree=3)
        for names in (str, {"a": 9, "b": 'one, "two"'}.get)
    )
    assert (other.final.points == given.final.points).all()
    assert other.final.areas[9] == given.final.areas["a"]


@pytest.mark.parametrize(("metre", "joule", "shift"), [(3e-9, 0.7, 0), (7e5, 1e-12, 3e8)])
def test_changing_the_units_changes_nothing(metre, joule, shift):
    def flow(left, right):
        if None in (left, right):
            return fc.MullinsFlow(joule, 0, metre**4 / joule / 60)
        return fc.MullinsFlow(0.8 * joule, metre**2 / joule / 60)

    given = fc.evolve_network(rebuilt(UNEQUAL), with_surfaces(0.8), 0.01, **TIGHT)
    other = fc.evolve_network(rebuilt(UNEQUAL, scale=metre, shift=shift), flow, 0.6, **TIGHT)
    assert (other.final.points - shift) / metre == pytest.approx(given.final.points, abs=1e-6)
    assert other.diagnostics["energy"][-1] / metre / joule == pytest.approx(
        given.diagnostics["energy"][-1]
    )


@pytest.mark.parametrize("ordering", ["natural", "nd", "qmd", "rcm"])
def test_the_block_lu_agrees_with_mumps(ordering):
    def final(options):
        scheme = fc.SemiImplicit(1e-5, petsc_options=options)
        return fc.evolve_network(
            honeycomb(4, 3, 0.1), DIFFUSION, 1e-4, scheme=scheme, degree=3
        ).final

    exact = final({"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200})
    assert final({"pc_factor_mat_ordering_type": ordering}).points == pytest.approx(
        exact.points, abs=1e-9
    )


def test_many_tensions_compile_nothing_more(monkeypatch):
    fc.evolve_network(honeycomb(), CURVATURE, 1e-3)
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        return kernels.compile_for_cell_loop(*arguments)

    monkeypatch.setattr(problem, "compile_for_cell_loop", counted)
    network = honeycomb(8, 8)
    result = fc.evolve_network(network, lambda a, b: fc.MullinsFlow(1 + (a + 64 * b) / 2e4), 1e-3)
    assert not calls
    tensions = [1 + (edge.left + 64 * edge.right) / 2e4 for edge in network.edges]
    assert result.diagnostics["energy"][0] == pytest.approx(sum(tensions))


def test_the_check_bounds_the_error():
    result = fc.evolve_network(grain(5), CURVATURE, 0.2, mesh=ROUGH, check=True)
    area = result.diagnostics["area.in"]
    error = abs(area[-1] - area[0] + 0.2 * np.pi / 3)
    assert error < result.errors["area.in"] < 4 * error
    assert 0 < result.errors["curve"] < 1e-3


def test_callbacks_and_stop_functions_see_the_network():
    lengths = []

    def is_half_gone(state):
        return state.network.areas["in"] - 1

    result = fc.evolve_network(
        grain(4),
        CURVATURE,
        stop=is_half_gone,
        mesh=fc.Adaptive(),
        callback=lambda state: lengths.append(state.network.length),
    )
    assert (result.stopped_by, result.t) == ("is_half_gone", pytest.approx(1.5 / np.pi, rel=2e-4))
    assert lengths[-1] == pytest.approx(result.final.length)
    assert len(lengths) == result.steps + 1
    assert result.points.shape[0] == len(result.times)


def test_a_result_starts_another_run():
    whole = fc.evolve_network(bar(), CURVATURE, 0.4, mesh=fc.Adaptive())
    half = fc.evolve_network(bar(), CURVATURE, 0.2, mesh=fc.Adaptive())
    rest = fc.evolve_network(half.final, CURVATURE, 0.2, mesh=fc.Adaptive())
    assert rest.final.junctions == pytest.approx(whole.final.junctions, abs=1e-4)


def test_a_contact_of_two_edges_ends_the_run():
    # The inner circle stays, and the outer one closes in on it. They are not concentric.
    circle = fc.shapes.circle(nodes=96).points
    network = fc.Network(
        [
            fc.Edge(fc.Curve(2 * circle, 3), "ring", None),
            fc.Edge(fc.Curve(np.add(circle, [0.5, 0]), 3), "core", "ring"),
        ]
    )
    result = fc.evolve_network(
        network,
        lambda left, _: DIFFUSION if left == "core" else CURVATURE,
        2,
        degree=3,
        mesh=fc.Fixed(),
    )
    assert (result.status, result.cause) == ("event", "edge_contact")
    assert result.t == pytest.approx((2**2 - 1.5**2) / 2, rel=1e-3)
    assert result.place == pytest.approx([1.5, 0], abs=0.02)


def kinds_of(*arguments, **settings):
    with pytest.warns(fc.AccuracyWarning):
        return fc.evolve_network(*arguments, **settings).warning_kinds


def test_a_coarse_mesh_draws_a_warning():
    hexagon = fc.Network([fc.Edge(fc.shapes.circle(nodes=6), "in", None)])
    assert "coarse_mesh" in kinds_of(hexagon, CURVATURE, 0.1, mesh=fc.Fixed())


def test_a_pin_is_sealed_unless_it_is_opened():
    network, flow = fc.shapes.bicrystal(4, 1), with_surfaces(1)
    u = np.linspace(0, np.pi, 49)
    cap = fc.Network([fc.Edge(np.column_stack((np.cos(u), np.sin(u))), "drop", None)])
    drained = fc.evolve_network(cap, DIFFUSION, 0.1, ends=fc.Pinned(flux="free"))
    assert drained.final.areas["drop"] < 0.9 * cap.areas["drop"]
    closed = fc.evolve_network(network, flow, 0.1)
    assert closed.final.areas == pytest.approx(network.areas, rel=1e-4)


@dataclass(frozen=True)
class Bending(fc.GradientFlow):
    def energy(self, g):
        return 1 + g.curvature[0] ** 2 + g.curvature[1] ** 2


@dataclass(frozen=True)
class WithAField(fc.GradientFlow):
    c = fc.gradient_field(initial=0.5)

    def energy(self, g):
        return 1 + g.fields.c**2


@pytest.mark.parametrize(
    ("flow", "settings", "cause"),
    [
        (fc.CurveDiffusion(), {}, "flow from an energy"),
        (fc.MullinsFlow, {}, "Expected a flow"),
        (lambda a, b: None, {}, "flow between"),
        (lambda a, b: 1 / 0, {}, "ZeroDivisionError"),
        (Bending(), {}, "has bending"),
        (WithAField(), {}, "has fields"),
        (fc.SurfaceDiffusion(), {}, "surface of revolution"),
        (with_surfaces(2), {}, "cannot balance"),
        (CURVATURE, {"walls": [FLOOR]}, "into the wall"),
        (CURVATURE, {"ends": fc.Periodic()}, "give fc.Network a period"),
        (CURVATURE, {"stop": fc.SelfContact(0.1)}, "no thickness"),
        (CURVATURE, {"mesh": fc.Adaptive(1e-8, 64)}, "the limit"),
    ],
)
def test_what_a_network_cannot_do_is_refused_by_name(flow, settings, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve_network(UNEQUAL, flow, 1, **settings)


def test_curves_and_networks_are_not_confused():
    with pytest.raises(fc.InputError, match="Expected a Network"):
        fc.evolve_network(fc.shapes.circle(), CURVATURE, 1)
    with pytest.raises(fc.InputError, match="evolve_network"):
        fc.evolve(UNEQUAL, CURVATURE, 1)
    lone = fc.Network([straight((0, 0), (1, 0), None, None)])
    with pytest.raises(fc.InputError, match="has a network"):
        fc.evolve_network(lone, CURVATURE, 1).curve(0)


class Weighted(fc.MullinsFlow):
    """Its weight is a plain attribute, and no field of the dataclass."""

    def __init__(self, weight):
        super().__init__()
        self.weight = weight

    def energy(self, g):
        return self.weight


def test_flows_that_differ_only_in_a_plain_attribute_are_told_apart():
    def junctions(kind):
        def flow(left, right):
            return kind(1.0 if None in (left, right) else 0.5)

        return fc.evolve_network(UNEQUAL, flow, 0.01, **TIGHT).final.junctions

    assert junctions(Weighted) == pytest.approx(junctions(fc.MullinsFlow), abs=1e-6)


def half_disc(outside=None, lift=0.0):
    u = np.linspace(0, np.pi, 49)
    return fc.Network([fc.Edge(np.column_stack((np.cos(u), lift + np.sin(u))), "drop", outside)])


def test_a_contact_angle_is_for_the_surfaces_own_tension():
    flow, walls = fc.MullinsFlow(2, 0, 1), [fc.Sliding(60, on=fc.Line())]
    cap = fc.evolve_network(half_disc(None), flow, 5, walls=walls, mesh=ROUGH).final
    width, height = np.ptp(cap.edges[0].curve.resampled(2001).points, axis=0)
    assert np.degrees(2 * np.arctan(2 * height / width)) == pytest.approx(60, abs=0.1)
    with pytest.raises(fc.InputError, match=r"`angle`.*Name the vapour None"):
        fc.evolve_network(half_disc("air"), flow, 5, walls=walls)


def test_a_contact_angle_is_refused_between_two_tensions():
    def flow(left, right):
        return fc.MullinsFlow(1.2 if {left, right} == {"a", None} else 1)

    squares = {"a": [[-1, 0], [0, 0], [0, 1], [-1, 1]], "b": [[0, 0], [1, 0], [1, 1], [0, 1]]}
    with pytest.raises(fc.InputError, match=r"from 1 to 1.2.*tension="):
        walls = [fc.Sliding(60, on=fc.Line())]
        fc.evolve_network(fc.Network.from_polygons(squares), flow, 1, walls=walls)


@pytest.mark.parametrize("lift", [0.005, -0.005])
def test_an_end_near_a_wall_slides_on_it_as_that_of_a_single_curve_does(lift):
    network, job = half_disc(lift=lift), {"walls": [fc.Sliding(60, on=fc.Line())], "mesh": ROUGH}
    alone = fc.evolve(network.edges[0].curve, DIFFUSION, 1, **job).final
    final = fc.evolve_network(network, DIFFUSION, 1, **job).final
    assert final.points[[0, -1]] == pytest.approx(alone.points[[0, -1]], abs=2e-3)


def test_an_end_on_top_of_a_long_film_is_not_put_on_its_substrate():
    film = fc.Network([fc.Edge([(2000, 1), (0, 1), (0, 0)], "film", None)])
    job = {"walls": [FLOOR], "ends": fc.Pinned(flux=0), "mesh": ROUGH}
    assert fc.evolve_network(film, DIFFUSION, 0.1, **job).final.points[0, 1] == pytest.approx(1)


def test_a_short_edge_across_the_corner_of_a_box_stays():
    cut = [[0.05, 0], [1, 0], [1, 1], [0, 1], [0, 0.05]]
    network = fc.Network.from_polygons({"a": cut, "b": [[1, 0], [2, 0], [2, 1], [1, 1]]})
    result = fc.evolve_network(network, DIFFUSION, 1e-6, walls="box", mesh=fc.Adaptive())
    assert result.final.areas["a"] == pytest.approx(1 - 0.05**2 / 2, abs=1e-5)


def test_an_end_beside_a_corner_is_put_on_the_nearer_wall():
    network = fc.Network([fc.Edge([(0.003, 1e-4), (1, 1)], "a", "b")])
    walls = [fc.Sliding(on=fc.Line((0, 0), way)) for way in ((0, -1), (1, 0))]
    result = fc.evolve_network(network, CURVATURE, 1e-3, walls=walls, mesh=ROUGH)
    assert result.network(0).points[0] == pytest.approx([0.003, 0])


def test_a_result_that_starts_another_run_needs_its_walls_and_keeps_its_box():
    pair = fc.Network.from_polygons(
        {"a": [[0, 0], [1, 0], [1.2, 1], [0, 1]], "b": [[1, 0], [3, 0], [3, 1], [1.2, 1]]}
    )
    half = fc.evolve_network(pair, CURVATURE, 0.1, walls="box", mesh=ROUGH, out="half").final
    with pytest.raises(fc.InputError, match="Give those walls again"):
        fc.evolve_network(half, CURVATURE, 0.1)
    for start in (half, fc.load("half").final):
        final = fc.evolve_network(start, CURVATURE, 0.1, walls="box", mesh=ROUGH).final
        assert final.areas == pytest.approx(pair.areas, abs=1e-3)


SLANTED = fc.Network.from_polygons(
    {"a": [[0, 0], [0.3, 0], [0.8, 1], [0, 1]], "b": [[0.3, 0], [1, 0], [1, 1], [0.8, 1]]}
)


def test_an_unresolved_layer_of_a_slow_edge_draws_a_warning():
    assert kinds_of(SLANTED, with_surfaces(1, 1e-4), 0.01, mesh=ROUGH) == ("slow_edge",)
    assert not fc.evolve_network(SLANTED, with_surfaces(1, 1e-2), 0.01, mesh=ROUGH).warnings
