"""Changes of topology, against exact solutions and the laws that every network obeys."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from network_shapes import (
    CURVATURE,
    DIFFUSION,
    FLOOR,
    ROUGH,
    bar,
    grain,
    rebuilt,
    star,
    straight,
    with_surfaces,
)

import fem_curves as fc

pytestmark = pytest.mark.filterwarnings("ignore:The mesh.* is too coarse")
STEINER = 2 + np.sqrt(3)


def kinds(result):
    return [event.kind for event in result.events]


def ellipse(a, b, centre, left, right=None):
    points = fc.shapes.ellipse(a, b, nodes=192).points + centre
    return fc.Edge(fc.Curve(points, 3), left, right)


@pytest.mark.parametrize(
    "settings", [{"mesh": fc.Adaptive()}, {"degree": 3}, {"scheme": fc.SemiImplicit(1e-3)}]
)
def test_the_bar_flips(settings):
    result = fc.evolve_network(bar(), CURVATURE, 0.8, **settings)
    (event,) = result.events
    assert (event.t, event.kind) == (pytest.approx(0.6835, abs=1e-3), "flip")
    assert event.place == pytest.approx([0, 0], abs=1e-6)
    assert result.final.sides == {"west": 2, "east": 2, "north": 3, "south": 3}


def test_the_flipped_bar_rests_as_the_steiner_tree():
    result = fc.evolve_network(bar(), CURVATURE, mesh=ROUGH, stop=fc.Steady(), check=True)
    assert (result.cause, kinds(result)) == ("rest", ["flip"])
    assert result.final.length == pytest.approx(STEINER, abs=1e-8)
    assert result.errors["curve"] < 1e-4


def test_a_flip_is_the_same_in_other_units_and_with_reversed_edges():
    first = fc.evolve_network(bar(), CURVATURE, 1, mesh=ROUGH)
    other = rebuilt(bar(), reverse=(0, 3), scale=1e-6, shift=1e-3)
    second = fc.evolve_network(other, fc.MullinsFlow(5), 1e-12 / 5, mesh=ROUGH)
    assert 5e12 * second.events[0].t == pytest.approx(first.events[0].t, rel=1e-3)
    assert 1e6 * second.final.length == pytest.approx(first.final.length, rel=1e-4)


@pytest.mark.parametrize("sides", [3, 4, 5])
def test_a_grain_vanishes_when_von_neumanns_law_has_used_up_its_area(sides):
    network = grain(sides)
    result = fc.evolve_network(network, CURVATURE, 2.5, mesh=fc.Adaptive(1e-5))
    event = result.events[0]
    assert (event.kind, event.regions) == ("vanish", ("in",))
    assert event.t == pytest.approx(network.areas["in"] / ((6 - sides) * np.pi / 3), rel=1e-5)
    assert result.diagnostics["area.in"][-1] == result.diagnostics["sides.in"][-1] == 0
    assert "in" not in result.final.areas
    assert len(result.final.junctions) == sides - 2


def test_circles_vanish_one_after_another_and_the_last_ends_the_run():
    rings = [
        ellipse(1.5, 1.5, 0, "outer"),
        ellipse(1, 1, 0, "inner", "outer"),
        ellipse(0.5, 0.5, (9, 0), "far"),
    ]
    result = fc.evolve_network(fc.Network(rings), CURVATURE, 2, mesh=fc.Adaptive())
    assert [event.regions for event in result.events] == [("far",), ("inner",), ("outer",)]
    assert [event.t for event in result.events] == pytest.approx([0.125, 0.5, 1.125], rel=3e-4)
    assert result.cause == "vanished"


CORNERS = [(1, 0.5), (-1, 0.5), (-1, -0.5), (1, -0.5)]


def test_a_junction_of_four_edges_splits_the_way_that_lowers_the_energy():
    result = fc.evolve_network(star(CORNERS), CURVATURE, 8, mesh=ROUGH)
    assert [(event.t, event.kind) for event in result.events] == [(0, "split")]
    assert result.final.length == pytest.approx(STEINER, abs=1e-6)


@pytest.mark.parametrize(("tension", "junctions"), [(1.75, 2), (1.83, 1)])
def test_it_stays_if_the_new_edge_would_cost_too_much(tension, junctions):
    # Two of the edges pull with 2 cos(arctan ½) = 1.789.
    def flow(left, right):
        return fc.MullinsFlow(tension if (left - right) % 2 == 0 else 1)

    result = fc.evolve_network(star(CORNERS), flow, 0.1, mesh=ROUGH)
    assert len(result.final.junctions) == junctions


@dataclass(frozen=True)
class CheapIfUpright(fc.MullinsFlow):
    sign: float = 1.0

    def energy(self, g):
        return 1 + 0.2 * g.params.sign * (g.tangent[0] ** 2 - g.tangent[1] ** 2)


@pytest.mark.parametrize("isotropic", [CURVATURE, CheapIfUpright(sign=0.0)])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_anisotropic_tension_decides_the_split(sign, isotropic):
    def flow(left, right):
        return CheapIfUpright(sign=sign) if (left - right) % 2 == 0 else isotropic

    square = star([(1, 1), (-1, 1), (-1, -1), (1, -1)])
    result = fc.evolve_network(square, flow, 0.1, mesh=ROUGH)
    width, height = np.ptp(result.final.junctions, axis=0)
    assert (height > 100 * width) if sign > 0 else (width > 100 * height)


@dataclass(frozen=True)
class Fourfold(fc.MullinsFlow):
    def energy(self, g):
        cos, sin = g.tangent[0], g.tangent[1]
        return 1 + 0.05 * (cos**4 - 6 * cos**2 * sin**2 + sin**4)


def test_the_fast_start_of_a_new_edge_does_not_flip_it_back():
    result = fc.evolve_network(fc.shapes.voronoi(8, 1), Fourfold(), 0.9, mesh=ROUGH)
    assert result.cause == "end_time"
    assert [event.kind for event in result.events if event.t > 0.85] == ["flip"]


def test_the_last_grain_in_a_box_does_not_vanish_with_the_last_edge():
    network = fc.shapes.voronoi(5, periodic=False)
    result = fc.evolve_network(network, CURVATURE, 9, scheme=fc.SemiImplicit(0.05), walls="box")
    assert (result.cause, kinds(result).count("vanish")) == ("vanished", 4)


def test_an_end_turns_the_corner_of_a_box():
    wedge = [[1, 0], [3, 0], [3, 0.9]]
    network = fc.Network.from_polygons({"a": [[0, 0], *wedge[::2], [3, 1], [0, 1]], "b": wedge})
    result = fc.evolve_network(network, DIFFUSION, 5, walls="box", mesh=ROUGH)
    assert kinds(result)[0] == "corner"
    assert result.final.edges[0].points[:, 0] == pytest.approx(2.1, abs=2e-3)
    job = {"walls": "box", "mesh": ROUGH, "stop": fc.SelfContact()}
    assert kinds(fc.evolve_network(network, DIFFUSION, 5, **job))[0] == "corner"


@pytest.mark.parametrize(("width", "events"), [(10.9, []), (11.2, ["separation"] * 2)])
def test_a_film_breaks_only_above_the_critical_grain_width(width, events):
    film = fc.shapes.polycrystalline_film(width)
    result = fc.evolve_network(film, with_surfaces(1, 1e-4), 3e3, walls=[FLOOR], mesh=fc.Adaptive())
    assert (result.cause, kinds(result)) == ("end_time", events)
    assert result.final.areas == pytest.approx({0: width, 1: width}, rel=1e-4)
    if events:  # Each grain rests as half a disc.
        assert result.final.length == pytest.approx(2 * np.sqrt(2 * np.pi * width), rel=1e-4)


def test_two_particles_merge_into_one_circle_of_their_total_area():
    pair = fc.Network([ellipse(0.5, 1.5, (x, 0), "a") for x in (-0.62, 0.62)])
    result = fc.evolve_network(pair, DIFFUSION, 5, mesh=fc.Adaptive())
    assert (kinds(result), len(result.final.edges)) == (["merge"], 1)
    assert result.events[0].place == pytest.approx([0, 0], abs=0.05)
    assert result.diagnostics["area.a"] == pytest.approx(1.5 * np.pi, rel=1e-4)
    assert result.final.length == pytest.approx(2 * np.pi * np.sqrt(1.5), rel=1e-4)
    assert np.diff(result.diagnostics["energy"]).max() < 1e-4 * pair.length


def test_particles_of_different_regions_end_the_run_where_they_touch():
    pair = fc.Network([ellipse(0.5, 1.5, (-0.62, 0), "a"), ellipse(0.5, 1.5, (0.62, 0), "b")])
    result = fc.evolve_network(pair, DIFFUSION, 5, mesh=ROUGH)
    assert kinds(result) == [result.cause] == ["edge_contact"]
    assert "do not separate the same two regions" in result.message
    assert result.place == pytest.approx([0, 0], abs=0.05)


def test_a_thin_neck_pinches_off_as_in_a_run_in_pieces():
    u = 2 * np.pi * np.arange(384) / 384
    bone = fc.Curve(np.column_stack((6 * np.cos(u), np.sin(u) * neck(6 * np.cos(u)))), 3)
    network = fc.Network([fc.Edge(bone, "a", None)])
    result = fc.evolve_network(network, DIFFUSION, 0.5, mesh=fc.Adaptive())
    pieces = fc.evolve_pieces(bone, DIFFUSION, 0.5, mesh=fc.Adaptive())
    assert set(kinds(result)) == {"pinch_off"}
    assert result.events[0].t == pytest.approx(pieces.pieces[0].t, rel=2e-3)
    assert result.final.length == pytest.approx(pieces.diagnostics["length"][-1], rel=1e-3)
    assert result.final.areas["a"] == pytest.approx(bone.area, rel=2e-4)


def neck(x):
    return 0.02 + 1.5 * (1 + np.tanh(3 * (x - 2))) / 2


@pytest.mark.parametrize("angle", [60, 120])
def test_a_particle_that_lands_on_a_wall_rests_as_a_cap(angle):
    wall = fc.Sliding(angle, on=fc.Line((0, -0.8)))
    particle = fc.Network([ellipse(2, 0.5, 0, "a")])
    result = fc.evolve_network(particle, DIFFUSION, 20, walls=[wall], mesh=fc.Adaptive())
    alone = fc.evolve(particle.edges[0].curve, DIFFUSION, 5, mesh=fc.Adaptive(), walls=[wall])
    assert (kinds(result), result.events[0].t) == (["wall_contact"], pytest.approx(alone.t, 1e-3))
    theta = np.radians(angle)
    radius = np.sqrt(np.pi / (theta - np.sin(theta) * np.cos(theta)))
    assert result.final.length == pytest.approx(2 * theta * radius, rel=2e-4)


@pytest.mark.filterwarnings("error::fem_curves.AccuracyWarning")
@pytest.mark.parametrize("mesh", [ROUGH, None])
def test_self_contact_stops_the_run_at_a_contact_that_it_could_cut(mesh):
    pair = fc.Network([ellipse(0.5, 1.5, (x, 0), "a") for x in (-0.62, 0.62)])
    result = fc.evolve_network(pair, DIFFUSION, 5, mesh=mesh, stop=fc.SelfContact())
    assert result.cause == "edge_contact"


def test_a_junction_that_reaches_a_pin_ends_the_run():
    tips = {"a": (1, 0.1), "b": (0, 0.3), "c": (-1, 0.1)}
    edges = [straight((0, -0.3), tip, k, "cab"[n]) for n, (k, tip) in enumerate(tips.items())]
    result = fc.evolve_network(fc.Network(edges), CURVATURE, 20, mesh=ROUGH)
    assert result.cause == "edge_vanished"
    assert result.place == pytest.approx([0, 0.3])


def has_no_crossing(network):
    period = np.array(network.period or (0, 0))
    shifts = {tuple(period * (i, j)) for i in (-1, 0, 1) for j in (-1, 0, 1)}
    lines = [
        shapely.linestrings((edge.points + shift).round(9))
        for edge in network.edges
        for shift in shifts
    ]
    return not shapely.STRtree(lines).query(lines, "crosses").size


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 12))]
)
@pytest.mark.parametrize("periodic", [True, False])
def test_voronoi_networks_obey_their_laws_through_hundreds_of_events(seed, periodic):
    network, walls = fc.shapes.voronoi(200, seed, periodic), None if periodic else "box"
    result = fc.evolve_network(
        network, CURVATURE, 6, scheme=fc.SemiImplicit(0.025), walls=walls, save_at=12
    )
    assert result.cause == "end_time"
    counts = Counter(kinds(result))
    assert counts.total() > 200
    assert counts["vanish"] == 200 - len(result.final.areas)
    assert (np.diff(result.diagnostics["energy"]) < 0).all()
    for frame in map(result.network, range(len(result.times))):
        assert sum(frame.areas.values()) == pytest.approx(200, rel=1e-10)
        assert min(frame.areas.values()) > 0
        assert has_no_crossing(frame)
        # In a box, each end on a wall adds as many vertices as edges.
        euler = len(frame.junctions) - len(frame.edges) + len(frame.areas)
        assert euler == (0 if periodic else 1)


def test_every_grain_follows_von_neumanns_law_between_events():
    result = fc.evolve_network(fc.shapes.voronoi(10, 1), CURVATURE, 0.6, mesh=fc.Adaptive())
    assert {"flip", "vanish"} <= set(kinds(result))
    history = result.diagnostics
    for name in range(10):
        area, sides = history[f"area.{name}"], history[f"sides.{name}"]
        rates = np.where(sides > 0, (sides - 6) * np.pi / 3, 0)
        expected = area[0] + np.cumsum(rates[:-1] * np.diff(history["t"]))
        assert area[1:] == pytest.approx(expected, abs=5e-4)


def test_a_foam_keeps_every_area_through_its_flips():
    network = fc.shapes.voronoi(10, 6)
    result = fc.evolve_network(network, DIFFUSION, 0.3, mesh=fc.Adaptive())
    assert "flip" in kinds(result)
    assert result.final.areas == pytest.approx(network.areas, abs=2e-4)
    assert np.diff(result.diagnostics["energy"]).max() < 1e-4


@pytest.mark.parametrize("flow", [CURVATURE, DIFFUSION, with_surfaces(0.5)])
def test_the_solver_for_large_networks_agrees_with_mumps(flow):
    loop = ellipse(1, 0.5, (-3, 0), "far")
    network = fc.Network([*fc.shapes.voronoi(30, periodic=False).edges, loop])
    ours, theirs = (
        fc.evolve_network(network, flow, 3e-5, scheme=fc.SemiImplicit(1e-5, options)).final.points
        for options in ({}, {"pc_factor_mat_solver_type": "mumps"})
    )
    assert ours == pytest.approx(theirs, abs=1e-7)


def test_a_contact_comes_before_a_stop_later_in_the_same_step():
    pair = fc.Network([ellipse(0.5, 1.5, (-0.62, 0), "a"), ellipse(0.5, 1.5, (0.62, 0), "b")])
    contact = fc.evolve_network(pair, DIFFUSION, 5, mesh=ROUGH).t
    result = fc.evolve_network(pair, DIFFUSION, 5, mesh=ROUGH, stop=lambda s: s.t - 1.001 * contact)
    assert (result.cause, result.t) == ("edge_contact", pytest.approx(contact, rel=1e-5))
