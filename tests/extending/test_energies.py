"""Flows that are varied from an energy, against exact solutions and the paper's flows."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import area_change, fitted_order, flow_with, last, radii, warnings_expected
from ufl import dot

import fem_curves as fc

ADAPTIVE = fc.Adaptive()
ELLIPSE = fc.shapes.ellipse(nodes=96)


@dataclass(frozen=True)
class Length(fc.DiffusiveFlow):
    tension: float = 1.0
    mobility: float = 1.0

    def energy(self, g):
        return g.params.tension


class Elastica(fc.GradientFlow):
    def energy(self, g):
        return dot(g.curvature, g.curvature) / 2 + 0.5


@pytest.mark.parametrize(("degree", "order", "finest"), [(1, 2, 3e-4), (3, 4, 1e-7)])
def test_length_gives_curve_diffusion_at_full_order(degree, order, finest):
    def error(nodes):
        curve = fc.shapes.ellipse(nodes=nodes)
        result = fc.evolve(curve, Length(), 0.05, degree=degree, scheme=fc.BDF(1e-10))
        return abs(result.final.length - 9.4860270655)

    errors = [error(nodes) for nodes in (72, 144, 288)]
    assert fitted_order([4, 2, 1], errors) > order - 0.1 and errors[-1] < finest


@pytest.mark.slow
def test_bending_and_length_give_elastic_flow_in_space():
    knot = fc.shapes.torus_knot(nodes=384)
    ours, papers = (
        last(fc.evolve(knot, flow, 3, degree=3, scheme=fc.BDF(1e-10)), "energy")
        for flow in (Elastica(), fc.ElasticFlow(0.5))
    )
    assert ours == pytest.approx(papers, rel=1e-8)


@pytest.mark.in_ci
@pytest.mark.slow
def test_a_circle_grows_as_it_must_under_the_fourth_power_of_curvature():
    flow = flow_with(fc.GradientFlow, energy=lambda g: dot(g.curvature, g.curvature) ** 2 / 4)
    result = fc.evolve(fc.shapes.circle(), flow, 1)
    assert radii(result.final) == pytest.approx(5.5 ** (1 / 6), rel=3e-5)


@pytest.mark.slow
def test_a_strong_anisotropy_has_the_energy_that_the_hand_derived_flow_had():
    flow = fc.AnisotropicDiffusion(0.2, epsilon=0.1)
    result = fc.evolve(fc.Curve(fc.shapes.ellipse(nodes=768).points, 3), flow, 2, mesh=ADAPTIVE)
    assert last(result, "energy") == pytest.approx(7.97096, rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(5e-3)])
def test_shortening_that_keeps_the_area_rests_as_the_wulff_shape(scheme):
    flow = flow_with(
        fc.AnisotropicShortening,
        constraints=lambda g: {"area": fc.Constraint(dot(g.x, g.normal) / 2)},
    )
    result = fc.evolve(fc.shapes.ellipse(nodes=384), flow, scheme=scheme, stop=fc.Steady())
    least = 2 * np.sqrt(result.final.area * np.pi * (1 - 15 * 0.05**2 / 2))
    assert result.status == "steady" and abs(area_change(result)) < 1e-8
    assert last(result, "energy") == pytest.approx(least, rel=3e-5)
    wulff = flow.wulff_shape(result.final.area).points
    assert np.ptp(result.final.points, axis=0) == pytest.approx(np.ptp(wulff, axis=0), rel=1e-3)


@pytest.mark.in_ci
@pytest.mark.slow
def test_a_constraint_with_no_direction_gets_its_gradient_under_the_papers_flows_too():
    own = flow_with(fc.ElasticFlow, constraints=lambda g: {"length": fc.Constraint(1.0)})
    derived, given = (
        fc.evolve(ELLIPSE, flow, 0.3, degree=3) for flow in (own, fc.ElasticFlow(preserve="length"))
    )
    assert derived.final.area == pytest.approx(given.final.area, rel=1e-6)


@dataclass(frozen=True)
class Coated(fc.GradientFlow):
    """Its tension is e − c ∂e/∂c = 1 − c²/4, and on a circle c = c₀/R."""

    def energy(self, g):
        return 1 + g.fields.c**2 / 4

    @fc.field(initial=1.0)
    def c(self, lagged, new, phi):
        return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi)


@pytest.mark.in_ci
@pytest.mark.slow
def test_a_conserved_field_pulls_as_stretching_dilutes_it():
    result = fc.evolve(fc.shapes.circle(), Coated(), stop=fc.Steady(), mesh=ADAPTIVE)
    assert radii(result.final) == pytest.approx(0.5, rel=1e-4)
    assert result.fields["c"][-1] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("size", "tension", "ease"), [(1, 1, 1e-30), (1e-9, 1e-3, 1e-25), (1e9, 1e20, 1)]
)
def test_units_only_rescale_time(size, tension, ease):
    plain = fc.evolve(ELLIPSE, Length(), stop=fc.Steady(), degree=3)
    curve, flow = fc.Curve(size * ELLIPSE.points), Length(tension, ease)
    result = fc.evolve(curve, flow, stop=fc.Steady(), degree=3)
    assert result.status == "steady"
    assert result.t * tension * ease / size**4 == pytest.approx(plain.t, rel=0.1)
    assert result.final.length / size == pytest.approx(plain.final.length, rel=1e-7)


@pytest.mark.parametrize(
    ("ours", "papers"), [(Length(), fc.CurveDiffusion()), (fc.GradientFlow(), fc.CurveShortening())]
)
@pytest.mark.slow
def test_a_needle_retreats_as_under_the_papers_flows(ours, papers):
    needle = fc.Curve([[0, -0.1], [4, 0], [0, 0.1], [-1, 1], [-1, -1]])
    a, b = (fc.evolve(needle, flow, 1e-4, mesh=ADAPTIVE, max_steps=3000) for flow in (ours, papers))
    assert a.status == "finished" and a.final.length == pytest.approx(b.final.length, rel=3e-4)


@pytest.mark.slow
def test_a_cell_that_folds_ends_the_run_promptly():
    needle = fc.Curve([[0, -0.003], [4, 0], [0, 0.003], [-1, 1], [-1, -1]])
    result = fc.evolve(needle, fc.GradientFlow(), 0.01, mesh=ADAPTIVE, max_steps=1000)
    assert result.cause == "folded_cell" and result.place == pytest.approx([4, 0], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("flow", [fc.AnisotropicDiffusion(), Elastica()])
@warnings_expected
def test_the_semi_implicit_scheme_survives_corners(flow):
    curve = fc.shapes.rectangle(nodes=128)
    fixed, right = (fc.evolve(curve, flow, 0.01, scheme=s) for s in (fc.SemiImplicit(1e-4), None))
    assert fixed.final.length == pytest.approx(right.final.length, rel=0.06)


@pytest.mark.slow
def test_pieces_and_error_bars_are_those_of_curve_diffusion():
    strip = fc.shapes.rectangle(100, 1)
    pieces = fc.evolve_pieces(strip, Length(), 800)
    assert pieces.splits[0].t == pytest.approx(697.61, rel=1e-4) and len(pieces.final) == 2
    checked = fc.evolve(ELLIPSE, Length(), 0.05, check=True)
    finest = fc.evolve(ELLIPSE, fc.CurveDiffusion(), 0.05, mesh=fc.Adaptive(1e-7))
    assert 0.2 < abs(checked.final.length - finest.final.length) / checked.errors["length"] < 1


def breathing(rho, t):
    u = 2 * ufl.pi * rho
    return ufl.as_vector([(1.2 + t) * ufl.cos(u), ufl.sin(u) + 0.1 * t * ufl.sin(2 * u)])


@pytest.mark.slow
@pytest.mark.parametrize("degree", [pytest.param(1, marks=pytest.mark.in_ci), 2, 3, 4])
def test_a_manufactured_solution_converges_at_full_order(degree):
    table = fc.convergence(Elastica(), breathing, 0.1, degree=degree, nodes=(48, 96))
    assert table.orders["x_L2"][-1] > degree + 0.8


def test_a_sweep_takes_a_flow_from_an_energy(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from dataclasses import dataclass\nimport fem_curves as fc\n"
        "@dataclass(frozen=True)\nclass Slow(fc.DiffusiveFlow):\n"
        "    tension: float = 1.0\n    ease: float = 1.0\n"
        "    def energy(self, g): return g.params.tension\n"
        "    def mobility(self, g): return g.params.ease\n"
    )
    (tmp_path / "case.toml").write_text(
        '[curve]\nshape = "ellipse"\nnodes = 96\n[flow]\nname = "mine.py:Slow"\n'
        '[run]\nt_end = 0.1\ndegree = 3\n[sweep]\n"flow.ease" = [0.5, 1.0]\n'
    )
    slow, fast = fc.sweep("case.toml", "out", plots=False)
    assert fast["length"] < slow["length"] == pytest.approx(9.48602707, rel=2e-6)


def _squared_slope(g):
    return dot(g.d_ds(g.curvature), g.d_ds(g.curvature))


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"energy": lambda g: g.speed}, "reads g.speed"),
        ({"energy": lambda g: 1 + g.rho}, "reads g.rho"),
        ({"energy": lambda g: dot(g.y, g.y)}, "reads g.y"),
        ({"energy": _squared_slope}, "reads g.d_ds"),
        ({"energy": lambda g: 1 + g.fields.multiplier}, "reads g.fields.multiplier"),
        ({"energy": lambda g: g.x}, "must be a scalar"),
        ({"energy": lambda g: np.cos(g.x[0])}, "Use UFL's functions"),
        ({"energy": lambda g: abs(g.normal[0]) + abs(g.normal[1])}, "not smooth.*ufl.sqrt"),
        ({"energy": lambda g: 1 + abs(dot(g.curvature, g.normal))}, "not smooth in the curvature"),
        ({"energy": lambda g: ufl.conditional(g.x[0] > 0, 1, 2)}, "jumps with g.x.*tanh"),
        ({"energy": lambda g: 1 + g.normal[0] ** 4}, "ill-posed.*epsilon"),
        ({"energy": lambda g: -1}, "ill-posed"),
        ({"energy": lambda g: 1 - dot(g.curvature, g.curvature)}, "not convex in the curvature"),
        ({"energy": lambda g: dot(g.x, g.normal)}, "does not resist wrinkles"),
        ({"mobility": lambda g: g.normal[0]}, "must be positive"),
        ({"mobilty": lambda g: 2}, "Did you mean 'mobility'"),
    ],
)
def test_an_energy_without_a_flow_is_refused_with_the_mend(methods, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(ELLIPSE, flow_with(fc.GradientFlow, **methods), 1)


def test_an_energy_that_turns_ill_posed_ends_the_run():
    flow = flow_with(fc.GradientFlow, energy=lambda g: 1 + 3 * g.t * g.normal[0] ** 4)
    result = fc.evolve(ELLIPSE, flow, 0.3)
    assert result.cause == "ill_posed" and result.t > 1 / 9
