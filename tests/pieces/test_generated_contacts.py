"""Seeded rough shapes that start close to a wall, as pieces and as networks of one edge.

The contacts have long cusps, narrow slits and overhangs. Every cut must keep the area or volume.
"""

import numpy as np
import pytest

import fem_curves as fc

ROUND = np.linspace(0, 2 * np.pi, 200, endpoint=False)
PERIOD = np.linspace(0, 2 * np.pi, 201)
KINDS = (
    "particle on a line",
    "particle between lines",
    "particle on a wave",
    "periodic film",
    "coat on a circle",
    "periodic coat on a cylinder",
    "disc on a plane",
    "particle in a pore",
)
PROFILES = ("periodic coat on a cylinder", "disc on a plane")


def job(seed):
    """The kind of the job, its curve, its end time, and the other arguments of its run."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    angle, tol = float(random.choice([30, 60, 90, 120, 150])), random.choice([1e-2, 3e-3, 1e-3])
    flow = fc.CurveDiffusion() if random.random() < 0.7 else fc.DiffusiveFlow()
    gap, ends, circle = 10 ** random.uniform(-2.3, -0.7), None, np.c_[np.cos(ROUND), np.sin(ROUND)]

    def rough(u, modes=5):
        waves = range(1, modes + 1)
        f = sum(random.normal() / k * np.cos(k * u + random.uniform(0, 7)) for k in waves)
        return f / np.abs(f).max()

    def layer(u):
        bumps = np.exp(3 * rough(u, 8))
        return gap + bumps / bumps.max()

    if kind.startswith("particle on") or kind == "particle between lines":
        x = (1 + 0.35 * rough(ROUND))[:, None] * circle * [random.uniform(1, 4), 0.6]
        is_wavy = kind == "particle on a wave"
        x[:, 1] += gap - (x[:, 1] - 0.2 * is_wavy * np.sin(2 * x[:, 0])).min()
        walls = [fc.SineWave(0.2, np.pi) if is_wavy else fc.Line()]
        if kind == "particle between lines":
            walls.append(fc.Line((0, x[:, 1].max() + gap), (-1, 0)))
    elif kind == "periodic film":
        x, walls, ends = np.c_[2 * PERIOD, layer(PERIOD)], [fc.Line()], fc.Periodic()
    elif kind == "coat on a circle":
        x, walls = (2 + layer(ROUND))[:, None] * circle, [fc.Circle(2)]
    elif kind == "particle in a pore":
        x, walls = (3 - layer(ROUND))[:, None] * circle, [fc.Circle(3, hollow=True)]
    elif kind == "periodic coat on a cylinder":
        x, ends = np.c_[1 + layer(PERIOD), 2 * PERIOD], fc.Periodic()
        walls = [fc.Line((1, 0), (0, -1))]
    else:
        u = np.linspace(-np.pi / 2, np.pi / 2, 101)
        x = (1 + 0.2 * rough(2 * u + np.pi) * np.cos(u) ** 2)[:, None] * np.c_[np.cos(u), np.sin(u)]
        x *= [random.uniform(1.5, 4), 0.5]
        x[[0, -1], 0], x[:, 1] = 0, x[:, 1] + gap - x[:, 1].min()
        walls, ends = [fc.Line()], fc.OnAxis()
    curve = fc.Curve(x[::-1] if random.random() < 0.5 else x, closed=ends is None)
    flow = fc.SurfaceDiffusion() if kind in PROFILES else flow
    settings = {"walls": [fc.Sliding(angle, on=k) for k in walls], "mesh": fc.Adaptive(float(tol))}
    return kind, curve, flow, ends, settings


def seeds(*quick, kinds=KINDS):
    others = (k for k in range(120) if k not in quick and KINDS[k % len(KINDS)] in kinds)
    return [*quick, *(pytest.param(k, marks=pytest.mark.slow) for k in others)]


def assert_conserving(run, content, energy, tol):
    assert run.cause in ("end_time", "pieces_met"), run.message
    assert not run.warnings
    assert np.ptp(content) < tol * abs(content[0])
    assert np.diff(energy).max() < tol * np.abs(energy).max()


# These have a long cusp on a circle (12, 156), a bridge between two walls (9, 249), two contacts
# whose trims overlap (416), a slit over half of a pore (23, 95), and a cusp along the radius (486).
@pytest.mark.filterwarnings("ignore::fem_curves.AccuracyWarning")
@pytest.mark.parametrize("seed", seeds(12, 156, 9, 249, 416, 23, 95, 486))
def test_pieces_keep_their_content(seed):
    kind, curve, flow, ends, settings = job(seed)
    whole = fc.evolve_pieces(curve, flow, 3, ends=ends, **settings)
    content = whole.totals["volume" if kind in PROFILES else "area"]
    assert_conserving(whole, content, whole.totals["energy"], settings["mesh"].tol)


# These have a meniscus that straightens between two walls (25), a wall that is wetted before any
# end is on it (44, 115), and two thin cavities in a pore (63).
@pytest.mark.filterwarnings("ignore::fem_curves.AccuracyWarning")
@pytest.mark.parametrize("seed", seeds(25, 44, 115, 63, kinds=set(KINDS) - set(PROFILES)))
def test_a_network_keeps_its_area(seed):
    _, curve, _, ends, settings = job(seed)
    is_left = curve.area > 0 if curve.closed else curve.points[0, 0] > curve.points[-1, 0]
    edge = fc.Edge(curve, *(("a", None) if is_left else (None, "a")))
    network = fc.Network([edge], period=(4 * np.pi, None) if ends else None)
    result = fc.evolve_network(network, fc.MullinsFlow(1, 0, 1), 3, **settings)
    history = result.diagnostics
    assert_conserving(result, history["area.a"], history["energy"], settings["mesh"].tol)


@pytest.mark.parametrize("as_network", [False, True])
def test_a_particle_lands_at_a_very_large_angle_with_one_cut_that_lowers_the_energy(as_network):
    curve = fc.Curve(np.c_[2 * np.cos(ROUND), 0.9 + 0.7 * np.sin(ROUND)])
    settings = {"walls": [fc.Sliding(170, on=fc.Line())], "mesh": fc.Adaptive(1e-4)}
    if as_network:
        network = fc.Network([fc.Edge(curve, "a", None)])
        run = fc.evolve_network(network, fc.MullinsFlow(1, 0, 1), 5, max_steps=2000, **settings)
        cuts, energy = len(run.events), run.diagnostics["energy"]
    else:
        run = fc.evolve_pieces(curve, fc.CurveDiffusion(), 5, **settings)
        cuts, energy = len(run.pieces) - 1, run.totals["energy"]
    assert cuts == 1
    assert np.diff(energy).max() < 1e-6
    angle = np.radians(170)  # A circular cap of area A has the energy 2 √(A (θ − sin θ cos θ)).
    cap = 2 * np.sqrt(curve.area * (angle - np.sin(angle) * np.cos(angle)))
    assert energy[-1] == pytest.approx(cap, rel=2e-4)


def test_a_piece_that_spreads_into_its_periodic_image_ends_the_run():
    bumps = np.exp(-16 * (np.abs(PERIOD - np.pi) - 1) ** 2) / 2
    film = fc.Curve(np.c_[2 * PERIOD, 0.62 + 0.6 * np.cos(PERIOD) + bumps], closed=False)
    settings = {"ends": fc.Periodic(), "walls": [fc.Sliding(10, on=fc.Line())]}
    whole = fc.evolve_pieces(film, fc.CurveDiffusion(), 0.5, **settings)
    assert whole.cause == "pieces_met" and "piece 1 and its periodic image" in whole.message
    assert np.ptp(whole.pieces[1].final.points[:, 0]) == pytest.approx(4 * np.pi, rel=1e-4)


@pytest.mark.parametrize("kind", ["coat", "wavy film"])
def test_a_region_counts_a_wall_that_no_end_is_on(kind):
    if kind == "coat":
        edge = fc.Edge(fc.Curve(3 * fc.shapes.circle(nodes=96).points, 3), "a", None)
        network, wall = fc.Network([edge]), fc.Circle(2)
        area, length, wetted = 5 * np.pi, 6 * np.pi, 4 * np.pi
    else:
        edge = fc.Edge([(0, 2), (2 * np.pi, 2)], None, "a")
        network, wall = fc.Network([edge], (2 * np.pi, None)), fc.SineWave(1, phase=1)
        area, length, wetted = 4 * np.pi, 2 * np.pi, 7.640395578
    walls = [fc.Sliding(60, on=wall)]
    result = fc.evolve_network(network, fc.MullinsFlow(1, 0, 1), 0.1, walls=walls, degree=3)
    assert result.final.areas["a"] == pytest.approx(area, rel=1e-5)
    assert result.diagnostics["energy"] == pytest.approx(length - wetted / 2, rel=1e-5)
