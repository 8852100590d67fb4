from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import last, radii, warnings_expected

import fem_curves as fc

CIRCLE = fc.shapes.circle(nodes=64)


@dataclass(frozen=True)
class Pulled(fc.CurveDiffusion):
    rate: float = 1.0
    centre: tuple = (0.0, 0.0)

    def extra_velocity(self, g):
        return -g.params.rate * (g.x - g.params.centre)

    def diagnostics(self, g):
        return {"moment": g.x[0]}


def test_extra_velocity_is_implicit_under_bdf_and_sees_the_users_units():
    curve = fc.Curve(1000 * CIRCLE.points + [5000, 0])
    result = fc.evolve(curve, Pulled(rate=2, centre=(1000, 0)), 0.5, scheme=fc.BDF(1e-10))
    middle = 1000 + 4000 / np.e
    assert result.final.points == pytest.approx(1000 / np.e * CIRCLE.points + [middle, 0], abs=1e-3)
    assert last(result, "moment") == pytest.approx(middle * result.final.length, rel=1e-7)
    assert result.warnings == ()  # Though the area fell by 86%.


@warnings_expected
def test_extra_velocity_is_explicit_under_the_semi_implicit_scheme():
    curve = fc.shapes.circle(1000, 64)
    result = fc.evolve(curve, Pulled(rate=2), 0.5, scheme=fc.SemiImplicit(0.1))
    assert radii(result.final) == pytest.approx(1000 * 0.8**5, rel=1e-9)


@dataclass(frozen=True)
class Inflated(fc.CurveDiffusion):
    def extra_velocity(self, g):
        return 2 * g.t * g.normal


@pytest.mark.parametrize("direction", [1, -1])
def test_the_normal_points_outward_whichever_way_the_curve_runs(direction):
    result = fc.evolve(fc.Curve(CIRCLE.points[::direction]), Inflated(), 1)
    assert radii(result.final) == pytest.approx(2, rel=2e-3)


def test_a_moment_of_rest_is_not_steady():
    assert fc.evolve(CIRCLE, Inflated(), 1, stop=fc.Steady()).status == "finished"


def test_max_dt_catches_a_short_burst():
    def burst(_, g):
        return ufl.conditional(abs(g.t - 205.5) < 0.5, 1, 0) * g.normal

    result = fc.evolve(CIRCLE, with_method("extra_velocity", burst), 300, scheme=fc.BDF(max_dt=0.5))
    assert radii(result.final) == pytest.approx(2, rel=2e-3)


def with_method(name, method):
    return type("Mine", (fc.CurveDiffusion,), {name: method})()


@dataclass(frozen=True)
class Branching(fc.CurveDiffusion):
    mode: int = 0

    def extra_velocity(self, g):
        return g.x if (g.params.mode == 1 if self.mode else g.params.mode) else -g.x


def with_term(term):
    def terms(self, lagged, new, chi):
        return fc.CurveDiffusion().terms(lagged, new, chi) | {"mine": term(new, chi)}

    return with_method("terms", terms)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (with_method("extra_velocity", lambda _, g: g.x[0]), "extra_velocity.*3 comp.*a scalar"),
        (with_method("extra_velocity", lambda _, g: g.normal), "extra_velocity.*only in the plane"),
        (with_method("extra_velocity", lambda _, g: g.x + 1), r"test_extending.py, line \d+"),
        (with_method("extra_velocity", lambda _, g: g.params.k * g.x), "has no 'k'.*dataclass"),
        (with_method("extra_velocity", lambda _, g: None), "`return` missing"),
        (with_method("extra_velocty", lambda _, g: g.x), "Did you mean 'extra_velocity'"),
        (with_method("extra_velocity", lambda _, g: np.cos(g.t) * g.x), "such as ufl.cos"),
        (Branching(mode=0), "cannot see the value"),
        (Branching(mode=1), "cannot see the value"),
        (with_method("diagnostics", lambda _, g: {"length": 1}), "'length' is taken"),
        (with_method("diagnostics", lambda _, g: {"v": g.x}), "'v' must be a scalar"),
        (with_method("terms", lambda _, a, b, chi: {"y": ufl.dot(b.y, chi)}), "Add a mass term"),
        (with_term(lambda new, chi: new.y), "'mine' must be a scalar"),
        (with_term(lambda new, chi: new.y[0]), "'mine' of Mine.*linear in chi"),
        (with_term(lambda new, chi: chi[0] ** 2), "'mine' of Mine.*linear in chi"),
        (with_term(lambda new, chi: new.speed * chi[0]), "'mine' of Mine.*not linear in the new"),
        (fc.ElasticFlow(preserve=("length", "area")), "only in the plane"),
    ],
)
def test_mistakes_are_blamed_on_the_users_term(flow, message):
    with pytest.raises(fc.InputError, match=message):
        fc.evolve(fc.shapes.rings(), flow, 1, scheme=fc.SemiImplicit(0.1))


def drift(result, name):
    return np.abs(result.diagnostics[name] / result.diagnostics[name][0] - 1).max()


@pytest.mark.parametrize("embedding", [np.eye(2), np.array([[0.6, 0, 0.8], [0, 1, 0]])])
def test_at_fixed_length_an_ellipse_becomes_a_circle(embedding):
    curve = fc.Curve(fc.shapes.ellipse(nodes=256).points @ embedding)
    result = fc.evolve(curve, fc.ElasticFlow(preserve=("length",)), stop=fc.Steady())
    assert radii(result.final) == pytest.approx(9.68844822 / (2 * np.pi), rel=1e-4)
    assert drift(result, "length") < 1e-8


def test_at_fixed_length_a_figure_eight_becomes_the_elastica():
    flow = fc.ElasticFlow(preserve=("length",))
    result = fc.evolve(fc.shapes.lemniscate(384), flow, degree=3, stop=fc.Steady())
    product = last(result, "length") * 2 * last(result, "bending_energy")
    assert product == pytest.approx(112.4396097, rel=1e-7)


VESICLE = fc.ElasticFlow(preserve=("length", "area"))


def waist(result):
    x, y = np.abs(result.final.points.T)
    return y[x.argmin()] / y.max()


@pytest.mark.slow
def test_a_long_ellipse_becomes_biconcave_under_both_schemes():
    curve = fc.shapes.ellipse(4, 1, nodes=128)
    adaptive = fc.evolve(curve, VESICLE, 0.5, save_at=200, mesh=fc.Fixed())
    assert waist(adaptive) < 0.9
    assert max(drift(adaptive, "length"), drift(adaptive, "area")) < 1e-8
    fixed = fc.evolve(curve, VESICLE, 0.5, scheme=fc.SemiImplicit(2.5e-5), mesh=fc.Fixed())
    assert fixed.points[-1] == pytest.approx(adaptive.points[-1], abs=1e-3)
    assert (fixed.final.length, fixed.final.area) == pytest.approx(
        (curve.length, curve.area), rel=1e-8
    )


@pytest.mark.slow
def test_constraints_hold_through_corners():
    result = fc.evolve(fc.shapes.rectangle(), VESICLE, 0.01)
    assert max(drift(result, "length"), drift(result, "area")) < 1e-8


@pytest.mark.parametrize(("scheme", "t_end"), [(fc.BDF(), 1e4), (fc.SemiImplicit(1e-3), 0.2)])
@pytest.mark.parametrize("delta", [0, 0.1])
def test_a_circle_whose_constraints_coincide_stays_a_circle(scheme, t_end, delta):
    result = fc.evolve(fc.shapes.circle(delta=delta), VESICLE, t_end, scheme=scheme, max_steps=1000)
    assert result.status == "finished"
    assert result.diagnostics["bending_energy"] == pytest.approx(np.pi, rel=1e-4)


def test_terms_and_diagnostics_may_be_zero():
    class Idle(fc.CurveDiffusion):
        def extra_velocity(self, g):
            return 0 * g.x

        def diagnostics(self, g):
            return {"nothing": 0, "flat": g.t.dx(0)}

    result = fc.evolve(CIRCLE, Idle(), 0.01)
    assert (result.status, last(result, "nothing"), last(result, "flat")) == ("finished", 0, 0)
