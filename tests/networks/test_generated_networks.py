"""Seeded jobs on Voronoi networks of any size, judged by laws that hold for all of them."""

from contextlib import nullcontext

import numpy as np
import pytest
import shapely

import fem_curves as fc

KINDS = ("grains in a box", "foam", "particle", "drop")


def job(seed):
    """The kind of job, its network, its flow and its walls."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size, shift = 10 ** random.uniform(-6, 4), random.uniform(-20, 20, 2)
    turn = random.uniform(0, 2 * np.pi)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])

    def placed(points):
        return size * (np.array(points) @ axes + shift)

    seeds, box = (
        shapely.multipoints(random.random((random.integers(2, 7), 2))),
        shapely.box(0, 0, 1, 1),
    )
    cells = shapely.intersection(
        shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=box)), box
    )
    network = fc.Network.from_polygons(
        {k: placed(shapely.get_coordinates(cell)[:-1]) for k, cell in enumerate(cells)}
    )
    corners = placed([[0, 0], [1, 0], [1, 1], [0, 1]])
    sides = [
        fc.Line(tuple(a), tuple(b - a))
        for a, b in zip(corners, np.roll(corners, -1, 0), strict=True)
    ]
    walls = {
        "grains in a box": [fc.Sliding(90, on=side) for side in sides],
        "drop": [fc.Sliding(random.uniform(50, 140), on=sides[0])],
    }.get(kind)
    tension, mobility = random.uniform(0.2, 1.6), 10 ** random.uniform(-2, 2)

    def flow(left, right):
        if kind == "grains in a box":
            return fc.MullinsFlow(mobility=size**2 / 100)
        if None in (left, right) or kind == "foam":
            return fc.MullinsFlow(mobility=0, diffusivity=size**4 / 1e4)
        return fc.MullinsFlow(tension, mobility * size**2 / 1e3)

    return kind, network, flow, walls


# Both jobs have a grain boundary of very low mobility: see the limits in docs/networks.md.
# In job 31, that boundary starts at 25° to its wall. In job 43, the run warns of unbalanced forces.
TOO_SLOW, OUT_OF_BALANCE = 31, 43
SLOW = [pytest.param(k, marks=pytest.mark.slow) for k in range(4, 60) if k != TOO_SLOW]


def test_a_false_blow_up_at_the_end_of_a_slow_edge_draws_a_warning():
    _, network, flow, walls = job(TOO_SLOW)
    with pytest.warns(fc.AccuracyWarning, match="This ending may be false"):
        fc.evolve_network(network, flow, 1, walls=walls, mesh=fc.Adaptive())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [*range(4), *SLOW])
def test_a_generated_network_obeys_its_laws(seed):
    kind, network, flow, walls = job(seed)
    unresolved = pytest.warns(fc.AccuracyWarning, match="out of balance")
    with unresolved if seed == OUT_OF_BALANCE else nullcontext():
        result = fc.evolve_network(network, flow, 1, walls=walls, mesh=fc.Adaptive())
    assert result.cause in ("end_time", "edge_contact")
    areas, whole = result.final.areas, sum(network.areas.values())
    assert sum(areas.values()) == pytest.approx(whole, rel=1e-3)
    if kind == "foam":
        assert areas == pytest.approx(network.areas, abs=3e-4 * whole)
    if kind == "grains in a box" and not result.events:
        # Turns of π/3 at junctions and π/2 at walls make each rate a multiple of π/6.
        t = result.t * whole / 100
        for name in areas:
            turns = (areas[name] - network.areas[name]) / t / (np.pi / 6)
            assert turns == pytest.approx(round(turns), abs=max(0.02, 3e-4 * whole / t))
    energy = result.diagnostics["energy"]
    assert energy[-1] < energy[0]
