"""A user's terms mean what they say, whatever weights and factors they have."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import ufl
from helpers import warnings_expected
from scipy.integrate import solve_bvp
from ufl import dot

import fem_curves as fc


@dataclass(frozen=True)
class Stiff(fc.ElasticFlow):
    B: float = 1.0
    drag: float = 1.0
    pull: float = 0.0

    def terms(self, lagged, new, chi):
        p, terms = lagged.params, super().terms(lagged, new, chi)
        terms = {k: (p.drag if k == "mass" else p.B) * v for k, v in terms.items()}
        return terms | {"pull": p.pull * dot(new.x_rho, chi.dx(0))}

    def energy(self, g):
        return g.params.B * super().energy(g) + g.params.pull


def elastica_tip(load):
    def rates(s, y):
        return np.vstack([y[1], load * np.cos(y[0]), np.cos(y[0]), np.sin(y[0])])

    def ends(a, b):
        return np.array([a[0], b[1], a[2], a[3]])

    return solve_bvp(rates, ends, np.linspace(0, 1, 50), np.zeros((4, 50)), tol=1e-9).y[2:, -1]


def cantilever(flow, size=1.0, force=(0, -1), **more):
    rod = fc.Curve(size * fc.shapes.rod(height=0, nodes=129).points, closed=False)
    ends = fc.Clamped(), fc.Free(force=force)
    return fc.evolve(rod, flow, stop=fc.Steady(), ends=ends, max_steps=3000, **more)


@pytest.mark.parametrize(
    ("modulus", "drag", "size", "degree"),
    [(4, 1, 1, 1), (0.25, 1, 1, 2), (1, 0.237, 1, 1), (3.3e-19, 7e4, 1e-9, 1), (1e8, 1, 1e4, 1)],
)
def test_a_cantilever_with_its_own_modulus_rests_as_the_elastica(modulus, drag, size, degree):
    result = cantilever(Stiff(B=modulus, drag=drag, preserve="length"), size, degree=degree)
    tip = (result.final.points[-1] - result.final.points[0]) / size
    assert result.status == "steady"
    assert tip == pytest.approx(elastica_tip(size**2 / modulus), abs=1e-4)


@pytest.mark.parametrize("flow", [Stiff(B=3, lam=0.5), Stiff(B=3, pull=1.5, drag=2)])
def test_a_free_end_feels_the_tension_of_the_terms(flow):
    ends = fc.Clamped(), fc.Free(force=(0.5, 0), mobility=0.1)
    result = fc.evolve(fc.shapes.rod(height=0, nodes=33), flow, 2.0, ends=ends)
    assert result.final.length == pytest.approx(1 - 0.1 * (1.5 - 0.5) * 2, abs=1e-6)


@pytest.mark.parametrize(
    "factor",
    [
        lambda g: 1 + g.rho,
        lambda g: ufl.conditional(g.t > 5, 2, 1),
        lambda g: ufl.conditional(g.x[1] < -0.1, 2, 1),
        lambda g: 1 / g.speed,
    ],
)
def test_a_modulus_that_varies_is_refused_only_where_an_end_needs_it(factor):
    class Varying(fc.ElasticFlow):
        def terms(self, lagged, new, chi):
            return {k: factor(lagged) * v for k, v in super().terms(lagged, new, chi).items()}

    with pytest.raises(fc.InputError, match="GradientFlow"):
        cantilever(Varying(preserve="length"))
    for ends in fc.Clamped(), fc.Pinned():
        rod = fc.shapes.rod(height=0, nodes=17)
        assert fc.evolve(rod, Varying(), 1e-3, ends=ends).status == "finished"


def test_a_load_that_varies_along_the_rod_is_no_modulus():
    class Heavy(fc.ElasticFlow):
        def terms(self, lagged, new, chi):
            weight = 0.01 * lagged.x[0] * ufl.min_value(lagged.t, 1) * chi[1] * lagged.speed**2
            return {"all": sum(super().terms(lagged, new, chi).values()) + weight}

    rod = fc.shapes.rod(height=0, nodes=129)
    ends = fc.Clamped(), fc.Free()
    tip = fc.evolve(rod, Heavy(preserve="length"), 30, ends=ends).final.points[-1]
    assert tip[1] == pytest.approx(-0.01 * 11 / 120, rel=1e-3)


def test_a_load_that_is_written_as_a_boundary_integral_is_refused():
    class Loaded(fc.ElasticFlow):
        def terms(self, lagged, new, chi):
            load = chi[1] * lagged.rho * lagged.speed * ufl.ds(new.mesh)
            return super().terms(lagged, new, chi) | {"load": load}

    with pytest.raises(fc.InputError, match=r"fc\.Free\(force="):
        cantilever(Loaded(preserve="length"), force=None)


@dataclass(frozen=True)
class Dziuk(fc.Flow):
    order = 2

    def terms(self, lagged, new, chi):
        return {
            "mass": 3 * dot(new.x_t, chi) * lagged.speed,
            "stiffness": 3 * dot(new.x_rho, chi.dx(0)) / lagged.speed,
        }


class InUFL(Dziuk):
    def extra_velocity(self, g):
        return ufl.as_vector([1.0, 0])


class InNumPy(Dziuk):
    def numpy_velocity(self, t, points):
        return 0 * points + [1.0, 0]


class Subtracted(InUFL):
    def terms(self, lagged, new, chi):
        mass = 3 * dot(new.x_t - lagged.added_velocity, chi) * lagged.speed
        return super().terms(lagged, new, chi) | {"mass": mass}


@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(1e-3)])
@pytest.mark.parametrize("flow", [InUFL(), InNumPy(), Subtracted()])
def test_an_added_velocity_takes_the_weight_of_the_mass_term(flow, scheme):
    result = fc.evolve(fc.shapes.circle(nodes=64), flow, 0.1, scheme=scheme)
    assert result.final.points.mean(axis=0) == pytest.approx([0.1, 0], abs=1e-6)


@pytest.mark.parametrize("has_direction", [False, True])
def test_a_constraint_takes_the_weight_of_the_terms(has_direction):
    class KeepsArea(Dziuk):
        def constraints(self, g):
            direction = g.normal if has_direction else None
            return {"area": fc.Constraint(dot(g.x, g.normal) / 2, direction)}

    # Dziuk's scheme leaves the nodes uneven, and a wrong weight would then distort the circle.
    ellipse = fc.shapes.ellipse(nodes=128)
    result = fc.evolve(ellipse, KeepsArea(), 10.0)
    x = result.final.points
    assert np.linalg.norm(x - x.mean(axis=0), axis=1) == pytest.approx(
        np.sqrt(ellipse.area / np.pi), rel=1e-3
    )


class Annotated(fc.ElasticFlow):
    lam: float = 0.5


class Plain(fc.ElasticFlow):
    lam = 0.5


@dataclass(frozen=True)
class Decorated(fc.ElasticFlow):
    lam = 0.5
    other: float = 1.0


class WithInit(Plain):
    def __init__(self):
        super().__init__(preserve=())


@pytest.mark.parametrize("kind", [Annotated, Plain, Decorated, WithInit])
def test_a_default_in_a_subclass_is_honoured(kind):
    circle = fc.shapes.circle(nodes=128)
    assert fc.evolve(circle, kind(), 1.0).final.length == pytest.approx(circle.length, rel=1e-3)
    assert fc.ElasticFlow().lam == 0


def test_an_argument_comes_before_the_default_of_a_subclass():
    assert (Plain(0.0).lam, Plain(lam=2).lam, replace(Plain(), preserve="area").lam) == (0, 2, 0.5)


@warnings_expected
@pytest.mark.parametrize("base", [fc.ElasticFlow, fc.CurveDiffusion, fc.AnisotropicDiffusion])
def test_an_energy_that_changes_only_the_report_is_a_warning(base):
    class Reported(base):
        def energy(self, g):
            return super().energy(g) + g.x[1] ** 2

    result = fc.evolve(fc.shapes.circle(nodes=64), Reported(), 1e-4)
    assert result.warning_kinds == ("unused_energy",)


def test_an_energy_that_restates_gamma_is_no_warning():
    class Restated(fc.AnisotropicDiffusion):
        def energy(self, g):
            return self.gamma(g)

    assert not fc.evolve(fc.shapes.circle(nodes=64), Restated(), 1e-4).warnings


class Probe(fc.CurveDiffusion):
    def diagnostics(self, g):
        k = dot(g.curvature, g.normal)
        return {"k_kss": k * g.d_ds(g.d_ds(k))}


@pytest.mark.parametrize("degree", [2, 3])
def test_a_second_derivative_of_the_curvature_converges_at_the_start(degree):
    # The integral of k k_ss is minus that of k_s², which the trapezoidal rule gives to rounding.
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    speed = np.hypot(2 * np.sin(angle), np.cos(angle))
    exact = -2 * np.pi * np.mean((18 * np.sin(angle) * np.cos(angle) / speed**5) ** 2 / speed)
    errors = []
    for nodes in 192, 384:
        result = fc.evolve(fc.shapes.ellipse(nodes=nodes), Probe(), 1e-9, degree=degree)
        errors.append(np.abs(result.diagnostics["k_kss"] / exact - 1).max())
    assert errors[1] < min(errors[0] / 3, 5e-3)


@pytest.mark.parametrize("method", ["energy", "mobility", "diagnostics"])
def test_a_bessel_function_of_fractional_order_is_refused(method):
    def bessel(self, g):
        value = 2 + ufl.bessel_J(0.5, 3 + g.x[0])
        return {"bessel": value} if method == "diagnostics" else value

    with pytest.raises(fc.InputError, match=r"order 0\.5"):
        fc.evolve(fc.shapes.circle(), type("Bessel", (fc.GradientFlow,), {method: bessel})(), 0.1)


@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(1e-4)])
def test_a_branch_that_a_parameter_switches_off_may_divide_by_zero(scheme):
    @dataclass(frozen=True)
    class Optional(fc.GradientFlow):
        width: float = 0.0

        def energy(self, g):
            width = g.params.width
            bending = dot(g.curvature, g.curvature) / width + ufl.ln(width)
            return 1 + ufl.conditional(width > 0, bending, 0)

        def mobility(self, g):
            return ufl.conditional(ufl.eq(g.params.width, 0), 2, 1 / g.params.width)

    result = fc.evolve(fc.shapes.circle(nodes=128), Optional(), 0.1, scheme=scheme)
    assert result.final.points[:, 0].max() == pytest.approx(np.sqrt(1 - 0.4), rel=1e-3)
