import numpy as np
import pytest
import ufl
from helpers import fitted_order, flow_with

import fem_curves as fc
from fem_curves.run.plan import make_plan


def ellipse_integral(density):
    """Of a function of the curvature and its derivative in arclength, on (2 cos u, sin u)."""
    u = np.linspace(0, 2 * np.pi, 4096, endpoint=False)
    speed = np.hypot(2 * np.sin(u), np.cos(u))
    kappa, kappa_s = 2 / speed**3, -18 * np.sin(u) * np.cos(u) / speed**6
    return 2 * np.pi * np.mean(density(kappa, kappa_s) * speed)


@pytest.mark.parametrize(
    ("density", "exact"),
    [
        (lambda g: g.d_ds(g.tangent) ** 2, lambda k, k_s: k**2),
        (lambda g: g.d_ds(g.d_ds(g.x)) ** 2, lambda k, k_s: k**2),
        (lambda g: g.d_ds(g.curvature) ** 2, lambda k, k_s: k_s**2 + k**4),
        (lambda g: g.d_ds(g.d_ds(g.normal)) ** 2, lambda k, k_s: k_s**2 + k**4),
        (lambda g: g.d_ds(ufl.dot(g.curvature, g.normal)) ** 2, lambda k, k_s: k_s**2),
    ],
)
def test_derivatives_that_x_and_y_can_give_converge(density, exact):
    flow, nodes = (
        flow_with(fc.CurveShortening, diagnostics=lambda g: {"f": density(g)}),
        np.array([128, 256, 512]),
    )
    values = [fc.evolve(fc.shapes.ellipse(nodes=n), flow, 1e-9).diagnostics["f"][0] for n in nodes]
    errors = np.abs(np.array(values) / ellipse_integral(exact) - 1)
    assert fitted_order(1 / nodes, errors) > 1.9 and errors[-1] < 1e-3


def second_derivative_as_a_term(lagged, new, chi):
    return {
        "mass": fc.flows.weighted_mass(new.x_t, chi, lagged),
        "x_rho_rho": -ufl.dot(new.x.dx(0).dx(0), chi),
    }


@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(1e-3)])
def test_a_second_derivative_of_x_is_not_zero(scheme):
    mine, built_in = (
        fc.evolve(fc.shapes.ellipse(nodes=128), flow, 0.1, scheme=scheme).points[-1]
        for flow in (
            flow_with(fc.CurveShortening, terms=second_derivative_as_a_term),
            fc.CurveShortening(),
        )
    )
    assert mine == pytest.approx(built_in, abs=1e-11)


def with_term(term):
    return flow_with(
        terms=lambda a, b, chi: fc.CurveDiffusion().terms(a, b, chi) | {"mine": term(b, chi)}
    )


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(
    ("flow", "cause"),
    [
        (flow_with(extra_velocity=lambda g: g.d_ds(g.d_ds(g.curvature))), "'extra_velocity'.*of y"),
        (with_term(lambda g, chi: ufl.dot(g.x.dx(0, 0, 0, 0), chi)), "'mine' of Mine.*fourth of x"),
        (with_term(lambda g, chi: ufl.dot(g.y, chi.dx(0).dx(0))), "'mine' of Mine.*chi twice"),
        (with_term(lambda g, chi: ufl.dot(g.x_t.dx(0).dx(0), chi)), "'mine' of Mine.*x_t twice"),
        (flow_with(constraints=lambda g: {"c": fc.Constraint(1, g.y_rho.dx(0))}), "constraint 'c'"),
        (flow_with(diagnostics=lambda g: {"d": g.y.dx(0, 0, 0, 0) ** 2}), "diagnostic 'd'"),
    ],
)
def test_other_derivatives_are_refused_by_the_terms_name(flow, cause, degree):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(fc.shapes.ellipse(nodes=48), flow, 1, degree=degree)


def _potential(x):
    return ufl.diff((x[0] ** 2 + 4 * x[1] ** 2) / 2, x)


def _of_a_matrix(g):
    m = ufl.variable(ufl.outer(g.x, g.tangent) + 3 * ufl.Identity(2))
    return ufl.inv(m) * ufl.diff(ufl.det(m), m) * ufl.dev(ufl.sym(m)).T * ufl.perp(g.x) * ufl.tr(m)


def _by_indices(g):
    i, j = ufl.indices(2)
    chosen = ufl.conditional(g.x[0] > 0.1, g.x, ufl.elem_mult(g.x, g.tangent))
    return ufl.as_vector(chosen[j] * g.normal[j] * ufl.skew(ufl.outer(g.x, g.tangent))[i, 0], i)


def test_ufls_operators_mean_the_same_beside_a_higher_derivative():
    """Only a term with such a derivative is rewritten. DOLFINx assembles each without it."""
    import dolfinx

    vectors = {"a": lambda g: _potential(ufl.variable(g.x)), "b": _of_a_matrix, "c": _by_indices}

    def plain(g):
        return {k: ufl.dot(f(g), g.x + g.normal) * ufl.exp(g.x[1]) for k, f in vectors.items()}

    def diagnostics(g):
        bend = g.d_ds(g.tangent) ** 2
        return {name: value + bend for name, value in plain(g).items()} | {"bend": bend}

    curve, flow = fc.shapes.ellipse(), flow_with(fc.CurveShortening, diagnostics=diagnostics)
    row = {name: values[0] for name, values in fc.evolve(curve, flow, 1e-9).diagnostics.items()}
    problem = make_plan(curve, flow, 1).problem()
    weak, space = problem.weak_form, problem.weak_form.space
    space.unknowns.x.array[space.dofs] = problem.units.unknowns(problem.mesh, curve.points)
    for name, density in plain(weak.state).items():
        form = dolfinx.fem.form(
            density * weak.state.speed * space.dx, jit_options={"cache_dir": "."}
        )
        expected = dolfinx.fem.assemble_scalar(form)
        assert abs(expected) > 0.01
        assert row[name] - row["bend"] == pytest.approx(expected, rel=1e-11)
