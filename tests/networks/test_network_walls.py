"""Networks among walls: what the walls enclose, and what an edge keeps when it is cut at one."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from network_shapes import CURVATURE, DIFFUSION, FLOOR, ROUGH, bar, straight, upright

import fem_curves as fc

CEILING = fc.Sliding(90, on=fc.Line((0, 3), (-1, 0)))
BOX = [FLOOR, upright(4), CEILING, upright(0, solid_on_the_right=False)]
# The area that a particle of radius 0.6 at (0.5, 0.5) takes from the corner of that box.
POCKET_AND_PARTICLE = 0.25 + 0.5 * 0.11**0.5 + 0.18 * (1.5 * np.pi - 2 * np.arccos(5 / 6))


def island(radius=0.5, centre=(2, 1.5), inside="a", outside="matrix"):
    points = radius * fc.shapes.circle(nodes=96).points + centre
    return fc.Edge(fc.Curve(points, 3), inside, outside)


def particle(radius, centre):
    return fc.Sliding(90, on=fc.Circle(radius, centre))


@pytest.mark.parametrize(
    ("walls", "period", "room"),
    [
        (BOX, None, 12),
        ([FLOOR, CEILING], (4, None), 12),
        ([fc.Sliding(90, on=fc.SineWave(0.3, 2, phase=1)), CEILING], (4, None), 12),
        ([fc.Sliding(90, on=fc.Circle(2, (2, 1.5), hollow=True))], None, 4 * np.pi),
        ([FLOOR, fc.Sliding(90, on=fc.Circle(3, (2, 0), hollow=True))], None, 4.5 * np.pi),
        ([*BOX, particle(0.3, (1, 1)), particle(0.4, (3, 0))], None, 12 - 0.17 * np.pi),
        ([*BOX, particle(1, (4, 3))], None, 12 - np.pi / 4),
        # This particle cuts a pocket off the corner of the box, which is no part of the matrix.
        ([*BOX, particle(0.6, (0.5, 0.5))], None, 12 - POCKET_AND_PARTICLE),
    ],
)
def test_a_matrix_has_the_area_within_walls_that_no_edge_touches(walls, period, room):
    network = fc.Network([island()], period)
    result = fc.evolve_network(network, CURVATURE, 0.05, walls=walls, degree=3, out="run")
    grain = np.pi * (0.25 - 0.1)
    for run in (result, fc.load("run")):
        assert run.final.areas == pytest.approx({"a": grain, "matrix": room - grain}, rel=1e-4)
        assert run.diagnostics["area.matrix"][-1] == pytest.approx(room - grain, rel=1e-4)


def test_a_matrix_keeps_its_area_and_its_colour_when_the_last_edge_leaves_the_walls():
    angles = np.linspace(0, np.pi / 2, 13)
    corner = fc.Edge(0.4 * np.c_[np.cos(angles), np.sin(angles)], "corner", "matrix")
    result = fc.evolve_network(
        fc.Network([corner, island(1)]), CURVATURE, 0.2, walls=BOX, mesh=ROUGH
    )
    assert [event.regions for event in result.events] == [("corner",)]
    assert result.final.areas == pytest.approx({"a": 0.6 * np.pi, "matrix": 12 - 0.6 * np.pi}, 1e-3)
    assert result.to_pyvista().compute_cell_sizes()["Area"].sum() == pytest.approx(12)


def test_a_box_can_hold_a_matrix_with_a_pore():
    outline = fc.Curve([[0, 0], [4, 0], [4, 3], [0, 3]])
    network = fc.Network([fc.Edge(outline, "matrix", None), island(inside=None)])
    result = fc.evolve_network(network, DIFFUSION, 0.01, walls="box", mesh=ROUGH)
    assert result.final.areas == pytest.approx({"matrix": 12 - np.pi / 4}, rel=1e-4)


@pytest.mark.parametrize(
    "wall", [fc.Circle(0.2, (2, 0)), fc.SineWave(0.2, 3), fc.Line((0, 0), (1, 0.1))]
)
def test_a_wall_that_lacks_the_period_is_refused(wall):
    network = fc.Network([straight((0, 2), (4, 2), "above", "below")], period=(4, None))
    with pytest.raises(fc.InputError, match="must have the network's period"):
        fc.evolve_network(network, CURVATURE, 1, walls=[fc.Sliding(on=wall)])


def test_a_wall_with_separate_parts_is_not_taken_for_one():
    def two_particles(x):
        return ufl.min_value((x[0] - 1) ** 2, (x[0] - 3) ** 2) + x[1] ** 2 - 0.04

    network = fc.Network([straight((1.2, 0), (2.8, 0), "above", "below")])
    with pytest.raises(fc.InputError, match="separate parts"):
        fc.evolve_network(network, CURVATURE, 1, walls=[fc.Sliding(on=two_particles)])


@dataclass(frozen=True)
class Driven(fc.MullinsFlow):
    pressure: float = 2.0

    def extra_velocity(self, g):
        return g.params.pressure * g.normal


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_driven_grain_goes_on_growing_after_it_is_cut_at_a_wall(is_reversed):
    edge, flow = island(1, (0, 1.2)), Driven()
    if is_reversed:
        edge, flow = fc.Edge(fc.Curve(edge.points[::-1]), "matrix", "a"), Driven(pressure=-2)
    result = fc.evolve_network(fc.Network([edge]), flow, 0.6, walls=[FLOOR], mesh=ROUGH)
    assert [event.kind for event in result.events] == ["wall_contact"]
    assert [(k.left, k.right) for k in result.final.edges] == [(edge.left, edge.right)]
    # An edge that turns by π between two upright ends has dA/dt = pressure × length − π.
    t, area, length = (result.diagnostics[key][-2:] for key in ("t", "area.a", "length"))
    assert np.diff(area) / np.diff(t) == pytest.approx(2 * length.mean() - np.pi, rel=2e-3)


def test_a_flip_is_refused_only_if_the_flow_depends_on_the_sign_of_the_normal():
    with pytest.raises(fc.InputError, match="side to which the normal points"):
        fc.evolve_network(bar(), Driven(pressure=0.01), 1, mesh=ROUGH)
    result = fc.evolve_network(bar(), fc.AnisotropicShortening(0.01), 1, mesh=ROUGH)
    assert ([event.kind for event in result.events], result.warnings) == (["flip"], ())


@pytest.mark.parametrize(
    ("flow", "mobility"), [(fc.AnisotropicDiffusion(0.05), None), (DIFFUSION, 2.0)]
)
@pytest.mark.parametrize("is_reversed", [False, True])
def test_an_end_on_a_wall_moves_as_that_of_a_single_curve(flow, mobility, is_reversed):
    angles = np.linspace(0, np.pi, 49)[:: -1 if is_reversed else 1]
    film = fc.Curve(np.c_[2 * np.cos(angles), np.sin(angles)], closed=False)
    job = {"walls": [fc.Sliding(70, on=fc.Line(), mobility=mobility)], "mesh": fc.Adaptive(1e-5)}
    edge = fc.Edge(film, *((None, "a") if is_reversed else ("a", None)))
    network = fc.evolve_network(fc.Network([edge]), flow, 0.2, **job).final
    single = fc.evolve(film, flow, 0.2, **job).final
    assert network.points[[0, -1]] == pytest.approx(single.points[[0, -1]], abs=1e-4)
