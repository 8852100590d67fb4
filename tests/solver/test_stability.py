"""Users' flows on which a run could end well, and be wrong."""

from dataclasses import dataclass
from pathlib import Path

import hard_shapes as hard
import numpy as np
import pytest
import ufl
from helpers import fitted_order, flow_with, last, radii, warnings_expected

import fem_curves as fc

# Waves


@dataclass(frozen=True)
class Binormal(fc.CurveShortening):
    start: float = 0.0

    def extra_velocity(self, g):
        on = ufl.conditional(g.t >= g.params.start, 1, 0)
        return on * ufl.cross(g.tangent, g.curvature) - g.curvature


def vortex_ring(nodes=256, wave=1e-3):
    circle, u = fc.shapes.circle(nodes=nodes).points, 2 * np.pi * np.arange(nodes) / nodes
    return fc.Curve(np.column_stack((circle, wave * np.cos(3 * u))))


@pytest.mark.parametrize(
    ("curve", "flow", "t_end", "more"),
    [
        (vortex_ring(), Binormal(), 2, {}),
        (vortex_ring(64, 0.03), Binormal(), 2, {}),
        (fc.Curve(vortex_ring().points, degree=4), Binormal(), 2, {"mesh": fc.Adaptive()}),
        (vortex_ring(), Binormal(start=1), 3, {"scheme": fc.BDF(max_dt=0.01)}),
    ],
)
def test_a_vortex_ring_keeps_its_energy_and_travels_at_its_speed(curve, flow, t_end, more):
    result = fc.evolve(curve, flow, t_end, **more)
    energy = result.diagnostics["bending_energy"]
    assert energy == pytest.approx(energy[0], rel=1e-3)
    assert result.final.points[:, 2].mean() == pytest.approx(2, rel=0.01)


def test_an_order_that_was_asked_for_is_kept_and_warned_of():
    with pytest.warns(fc.AccuracyWarning, match="fed waves.*order 2"):
        fc.evolve(vortex_ring(), Binormal(), 0.1, scheme=fc.BDF(order=4))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_steps_go_with_the_order(order):
    tolerances, curve = np.array([1e-8, 1e-9]), fc.shapes.circle(nodes=32)
    steps = [
        fc.evolve(curve, fc.ElasticFlow(), 1, scheme=fc.BDF(tol, order=order)).steps
        for tol in tolerances
    ]
    assert fitted_order(1 / tolerances, steps) == pytest.approx(1 / (order + 1), abs=0.05)


# Growing modes

RING = """
from dataclasses import dataclass
import fem_curves as fc

@dataclass(frozen=True)
class Ring(fc.ElasticFlow):
    p: float = 0.0
    ramp: float = 0.0

    def extra_velocity(self, g):
        return -(g.params.p + g.params.ramp * g.t) * g.normal
"""
exec(RING)


def ring(**values):
    return globals()["Ring"](preserve="length", **values)


@pytest.mark.slow
def test_a_sweep_from_a_faint_seed_finds_the_buckling_load():
    Path("ring.py").write_text(RING)
    case = {
        "curve": {"shape": "flower", "petals": 2, "amplitude": 1e-7, "nodes": 256},
        "flow": {"name": "ring.py:Ring", "preserve": ["length"]},
        "run": {"stop": "steady"},
        "sweep": {"flow.p": [2, 2.98, 3.02, 3.2, 5]},
    }
    rows = fc.sweep(case, "out", plots=False)
    assert [(row["status"], row["warnings"]) for row in rows] == [("steady", "")] * 5
    assert [row["area"] < 3.13 for row in rows] == [False, False, True, True, True]
    assert rows[-1]["area"] == pytest.approx(0.998, abs=0.002)


@pytest.mark.parametrize("more", [{"scheme": fc.SemiImplicit(2e-3)}, {"mesh": fc.Adaptive()}])
@warnings_expected
def test_no_scheme_or_mesh_stops_on_a_growing_mode(more):
    result = fc.evolve(fc.shapes.flower(2, 1e-7, nodes=96), ring(p=4), stop=fc.Steady(), **more)
    assert result.status == "steady" and result.final.area < 2


def test_a_rest_that_nothing_disturbs_is_called_unstable():
    """A double circle in space unfolds, unless it lies exactly in a plane."""
    twice = np.tile(vortex_ring(64, 0).points, (2, 1))
    with pytest.warns(fc.AccuracyWarning, match="rest is unstable"):
        assert fc.evolve(fc.Curve(twice), fc.ElasticFlow(0.5), stop=fc.Steady()).status == "steady"


@pytest.mark.parametrize("ramp", [1e-2, 1e-5])
def test_a_ring_buckles_however_slowly_the_pressure_rises(ramp):
    result = fc.evolve(fc.shapes.flower(2, 0.01, nodes=128), ring(ramp=ramp), 4.5 / ramp, out="run")
    t, area = (result.diagnostics[name] for name in ("t", "area"))
    # The critical pressure is 3. Rounding errors then need about 35 e-foldings to show.
    assert 3 < ramp * t[area < 3.1][0] < 3 + 12 * np.sqrt(ramp) and area[-1] < 2
    assert (np.diff(t) > 0).all() and np.array_equal(fc.load("run").points, result.points)
    assert len(list(Path("run/frames").iterdir())) == len(result.times)


# Thin obstacles


@dataclass(frozen=True)
class Wall(fc.CurveShortening):
    width: float = 0.002
    size: float = 1.0
    kind: str = "conditional"

    def extra_velocity(self, g):
        x, w = g.x / g.params.size, g.params.width
        r = ufl.sqrt(ufl.dot(x, x))
        push = {
            "conditional": ufl.conditional(abs(r - 0.7) < w, 0.7 + w - r, 0) / w,
            "max": ufl.max_value(1 - ((r - 0.7) / w) ** 2, 0),
            "smooth": ufl.exp(-(((r - 0.7) / w) ** 2)),
        }
        return 20 * push[self.kind] * x / r / g.params.size


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wall", "scheme"),
    [
        (Wall(), None),
        (Wall(size=1e-3), None),
        (Wall(kind="max", width=5e-4), None),
        (Wall(kind="smooth", width=3e-4), None),
        (Wall(width=5e-5), fc.BDF(max_move=4e-5)),
    ],
)
def test_a_curve_comes_to_rest_on_a_thin_wall(wall, scheme):
    result = fc.evolve(
        fc.shapes.circle(0.75 * wall.size, 256), wall, 0.2 * wall.size**2, scheme=scheme
    )
    assert radii(result.final) / wall.size == pytest.approx(0.7 + wall.width, abs=wall.width + 1e-4)


def test_a_switch_in_time_or_slope_does_not_shorten_the_steps():
    flow = flow_with(extra_velocity=lambda g: ufl.exp(-g.t) * ufl.exp(g.tangent[0] / 9) * g.x)
    assert fc.evolve(fc.shapes.circle(), flow, 1).steps < 200


def test_long_fixed_steps_near_a_wall_are_warned_of():
    with pytest.warns(fc.AccuracyWarning) as said:
        fc.evolve(fc.shapes.circle(), Wall(), 0.3, scheme=fc.SemiImplicit(0.02))
    assert "thin obstacle" in str(said[0].message)


# Rest up to a rigid motion


@pytest.mark.parametrize(
    ("flow", "more"),
    [
        (hard.Electromigration(1), {}),
        (hard.Electromigration(1), {"mesh": fc.Adaptive()}),
        (hard.Electromigration(3), {"mesh": fc.Adaptive()}),
        (flow_with(extra_velocity=lambda g: [3, 4]), {"scheme": fc.SemiImplicit(1e-3)}),
        (flow_with(extra_velocity=lambda g: [1 - 2 * g.x[1], 2 * g.x[0]]), {}),
    ],
)
def test_a_shape_that_travels_or_turns_comes_to_rest(flow, more):
    curve = fc.shapes.ellipse(1.2, 1, nodes=256)
    result = fc.evolve(curve, flow, 20, stop=fc.Steady(rigid=True), **more)
    assert result.status == "steady"
    centre = result.final.resampled(4096).points.mean(axis=0)
    assert np.ptp(np.linalg.norm(result.final.points - centre, axis=1)) < 2e-4
    assert fc.evolve(curve, flow, 1.5 * result.t, stop=fc.Steady(), **more).status == "finished"


def test_a_shape_that_travels_and_grows_does_not(cli):
    flow = flow_with(extra_velocity=lambda g: 1e-4 * g.normal + ufl.as_vector([5, 0]))
    assert fc.evolve(fc.shapes.circle(), flow, 9, stop=fc.Steady(rigid=True)).status == "finished"
    assert cli("run ellipse --stop steady-shape --out run --no-plots")[0] == 0
    assert last(fc.load("run"), "length") == pytest.approx(2 * np.pi * np.sqrt(2), rel=1e-4)


def test_the_shape_of_least_energy_is_not_called_unstable():
    film = fc.Curve([[2, 0], [2, 1], [-2, 1], [-2, 0]], closed=False)
    flow = fc.AnisotropicDiffusion(beta=0.3, folds=2, rotation=0.7)
    result = fc.evolve(film, flow, ends=fc.Sliding(150), mesh=fc.Adaptive(), stop=fc.Steady())
    energy, area = (result.diagnostics[name][-1] for name in ("energy", "area"))
    assert (result.status, result.warnings) == ("steady", ())
    assert 2 * energy / area**0.5 == pytest.approx(6.53649, abs=1e-4)
