"""Networks against solutions that are known exactly."""

from dataclasses import dataclass
from math import gamma

import numpy as np
import pytest
from network_shapes import (
    CURVATURE,
    DIFFUSION,
    FLOOR,
    ROUGH,
    angle_between,
    grain,
    honeycomb,
    leaving_directions,
    star,
    straight,
    upright,
    with_surfaces,
)

import fem_curves as fc

SPEED = np.pi / 6
FINE = fc.Adaptive(1e-5)


def triod_height(x):
    return -np.log(np.cos(SPEED * (1 - np.abs(x)))) / SPEED


def error_of_the_triod(cells, degree, scheme=None):
    # The nodes are evenly spaced along the curve, whose arclength from the wall is s.
    s = np.linspace(np.arcsinh(np.tan(SPEED)) / SPEED, 0, cells * degree + 1)
    x = 1 - np.arctan(np.sinh(SPEED * s)) / SPEED
    right, top = np.column_stack((x, triod_height(x))), triod_height(0)
    network = fc.Network(
        [
            fc.Edge(right, "east", "south"),
            fc.Edge(right * [-1, 1], "south", "west"),
            straight((0, top), (0, 3), "west", "east", cells * degree),
        ]
    )
    walls = [upright(1), upright(-1, False)]
    scheme = scheme or fc.BDF(1e-11)
    final = fc.evolve_network(
        network, CURVATURE, 0.5, walls=walls, degree=degree, scheme=scheme, mesh=fc.Fixed()
    ).final
    x, y = final.edges[0].points.T
    return np.abs(y - triod_height(x) - 0.5 * SPEED).max()


@pytest.mark.parametrize("degree", [1, 2, 3, pytest.param(4, marks=pytest.mark.slow)])
def test_the_triod_translates_with_an_error_of_order_p_plus_1(degree):
    cells = 2 if degree == 4 else 8 if degree == 1 else 4
    coarse, fine = (error_of_the_triod(k * cells, degree) for k in (1, 2))
    assert np.log2(coarse / fine) > degree + 0.8


@pytest.mark.parametrize("scheme", [fc.SemiImplicit, fc.Implicit])
def test_fixed_steps_converge_to_the_triod(scheme):
    coarse, fine = (error_of_the_triod(4, 3, scheme(dt)) for dt in (0.01, 0.005))
    assert fine < 1e-3
    assert fine < 0.55 * coarse or fine < 1e-6  # An implicit step is exact for a translation.


@pytest.mark.parametrize("sides", [3, 5, 6, 8])
def test_a_grain_follows_von_neumanns_law(sides):
    result = fc.evolve_network(grain(sides), CURVATURE, 0.2, mesh=FINE)
    area, t = result.diagnostics["area.in"], result.diagnostics["t"]
    assert area - area[0] == pytest.approx((sides - 6) * np.pi / 3 * t, abs=3e-5)
    assert result.diagnostics["sides.in"][-1] == result.final.sides["in"] == sides


def test_two_diffusing_cells_become_the_double_bubble():
    result = fc.evolve_network(
        fc.shapes.double_bubble(), DIFFUSION, stop=fc.Steady(), mesh=fc.Adaptive(1e-6)
    )
    assert result.status == "steady"
    assert result.final.length == pytest.approx(6.8282715, abs=1e-6)
    assert result.final.areas == pytest.approx({"a": np.pi / 4, "b": np.pi / 2}, abs=1e-6)


@pytest.mark.parametrize("tension", [0.5, 1.5])
def test_two_grains_sinter_to_caps_with_the_dihedral_angle(tension):
    start = fc.shapes.two_grains()
    final = fc.evolve_network(start, with_surfaces(tension, 0.01), 10, mesh=FINE).final
    half = np.arccos(tension / 2)  # Each cap is a disc less a segment of this half-angle.
    turn = np.pi - half
    radius = np.sqrt(start.areas["a"] / (turn - np.sin(turn) * np.cos(turn)))
    assert np.abs(final.junctions[:, 1]) == pytest.approx(radius * np.sin(turn), abs=4e-5)
    up = leaving_directions(final, final.junctions[0])
    dihedral = angle_between(up[frozenset((None, "a"))], up[frozenset((None, "b"))])
    assert dihedral == pytest.approx(2 * np.degrees(half), abs=0.02)


def test_a_groove_deepens_as_mullins_found():
    walls, tension = [FLOOR, upright(10), upright(-10, False)], 0.02
    result = fc.evolve_network(
        fc.shapes.bicrystal(),
        with_surfaces(tension),
        1,
        walls=walls,
        mesh=fc.Adaptive(1e-6),
        save_at=[1 / 16],
    )
    slope = np.tan(np.arcsin(tension / 2))
    for frame in (1, 2):
        depth = 2 - result.network(frame).junctions[0, 1]
        exact = slope * result.times[frame] ** 0.25 / np.sqrt(2) / gamma(1.25)
        assert depth == pytest.approx(exact, rel=1e-3)


def test_a_polycrystalline_film_rests_as_arcs():
    film = fc.shapes.polycrystalline_film(4)
    result = fc.evolve_network(film, with_surfaces(1, 0.001), 30, walls=[FLOOR], mesh=FINE)
    assert result.final.junctions[:, 1] == pytest.approx(1 - 0.090586 * 4, abs=2e-5)
    assert result.final.areas == pytest.approx({0: 4, 1: 4}, rel=1e-5)


TIPS = [(1, 0), (-0.5, 0.9), (-0.4, -1)]


def test_unequal_tensions_meet_at_youngs_angles():
    tensions = {(0, 2): 1.0, (1, 0): 1.2, (2, 1): 0.8}
    result = fc.evolve_network(
        star(TIPS), lambda *pair: fc.MullinsFlow(tensions[pair]), stop=fc.Steady(), degree=3
    )
    away = leaving_directions(result.final, result.final.junctions[0])
    for opposite, c in tensions.items():
        (first, a), (second, b) = (item for item in tensions.items() if item[0] != opposite)
        found = angle_between(away[frozenset(first)], away[frozenset(second)])
        assert found == pytest.approx(
            np.degrees(np.arccos((c * c - a * a - b * b) / (2 * a * b))), abs=1e-3
        )


@dataclass(frozen=True)
class Elliptic(fc.MullinsFlow):
    def energy(self, g):
        return (g.tangent[0] ** 2 + 4 * g.tangent[1] ** 2) ** 0.5


def test_an_anisotropic_junction_meets_herrings_condition():
    """This energy is the length after x₂ is doubled, so the edges then meet at 120°."""
    tips = np.array(TIPS) * [1, 0.5]
    result = fc.evolve_network(star(tips, (0.1, 0.1)), Elliptic(), stop=fc.Steady(), degree=3)
    spokes = (tips - result.final.junctions[0]) * [1, 2]
    spokes /= np.linalg.norm(spokes, axis=1)[:, None]
    assert spokes.sum(axis=0) == pytest.approx([0, 0], abs=1e-5)


def test_periodic_hexagons_keep_their_areas_and_fill_the_box():
    start = honeycomb(jitter=0.2)
    result = fc.evolve_network(start, CURVATURE, 0.5, mesh=FINE)
    assert sum(result.final.areas.values()) == pytest.approx(np.prod(start.period), rel=1e-12)
    assert result.final.areas == pytest.approx(start.areas, abs=1e-4)
    assert result.final.length < start.length - 0.05


def test_a_drop_of_two_grains_meets_its_substrate_at_the_contact_angle():
    drop = fc.Network.from_polygons(
        {"a": [[-1, 0], [0, 0], [0, 1], [-1, 1]], "b": [[0, 0], [1, 0], [1, 1], [0, 1]]}
    )
    walls = [fc.Sliding(60, on=fc.Line())]
    result = fc.evolve_network(drop, with_surfaces(0.5, 0.01), 5, walls=walls, mesh=fc.Adaptive())
    x = result.final.points
    (away,) = leaving_directions(result.final, x[x[:, 0].argmin()]).values()
    assert angle_between(away, np.array([1, 0])) == pytest.approx(60, abs=0.05)
    assert result.final.areas == pytest.approx({"a": 1, "b": 1}, abs=3e-4)
    assert (np.diff(result.diagnostics["energy"][20:]) < 1e-6).all()


@pytest.mark.parametrize("flow", [CURVATURE, DIFFUSION])
def test_one_closed_edge_moves_as_a_curve_does(flow):
    curve, settings = fc.shapes.ellipse(nodes=96), {"degree": 3, "scheme": fc.BDF(1e-9)}
    alone = fc.evolve(curve, flow, 0.1, mesh=fc.Fixed(), **settings).final
    (edge,) = fc.evolve_network(
        fc.Network([fc.Edge(curve, "in", None)]), flow, 0.1, mesh=fc.Fixed(), **settings
    ).final.edges
    assert edge.curve.closed
    assert edge.points == pytest.approx(alone.points, abs=1e-6)


def test_circles_in_several_parts_each_shrink_by_their_own_law():
    circle = fc.shapes.circle(nodes=96).points
    rings = [
        (3 * circle, "outer", None),
        (circle, "inner", "outer"),
        (np.add(circle, [9, 0]), "far", None),
    ]
    network = fc.Network([fc.Edge(fc.Curve(x, 3), *sides) for x, *sides in rings])
    result = fc.evolve_network(
        network, lambda left, _: fc.MullinsFlow(2 if left == "far" else 1), 0.2, mesh=ROUGH
    )
    expected = {"outer": 8 * np.pi, "inner": 0.6 * np.pi, "far": 0.2 * np.pi}
    assert result.final.areas == pytest.approx(expected, abs=5e-3)
