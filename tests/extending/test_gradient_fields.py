"""Energies that read the derivative of a field, and fields that descend such an energy."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from scipy.interpolate import CubicSpline
from ufl import dot

import fem_curves as fc


def phases(g, width):
    """The Ginzburg–Landau energy, whose interfaces each cost 2√2 / 3."""
    c = g.fields.c
    return width / 2 * g.d_ds(c) ** 2 + (1 - c**2) ** 2 / (4 * width)


def on_a_fixed_curve(initial, width, conserved=True, base=fc.DiffusiveFlow):
    class Fixed(base):
        c = fc.gradient_field(initial, mobility=0.7, conserved=conserved)

        def energy(self, g):
            return 1 + phases(g, width)

        def mobility(self, g):
            return 0.0

    return Fixed()


def wave(g):
    return 1e-4 * ufl.cos(3 * ufl.atan2(g.x[1], g.x[0]))


@pytest.mark.parametrize("scheme", [fc.BDF(), fc.SemiImplicit(2e-5)])
@pytest.mark.parametrize("conserved", [True, False])
def test_a_wave_grows_at_the_exact_rate(conserved, scheme):
    flow = on_a_fixed_curve(wave, 0.2, conserved)
    result = fc.evolve(fc.shapes.circle(nodes=192), flow, 0.02, degree=2, scheme=scheme)
    c = result.fields["c"]
    exact = 0.7 * (9 if conserved else 1) * (1 / 0.2 - 0.2 * 9)
    assert np.log(c[-1].max() / c[0].max()) / 0.02 == pytest.approx(exact, rel=1e-3)


def test_the_spectrum_has_the_fastest_wave_first():
    found = fc.spectrum(fc.shapes.circle(nodes=384), on_a_fixed_curve(0.0, 0.05), 4, degree=2)
    k = np.array([14, 14, 15, 15])
    assert found.rates == pytest.approx(0.7 * k**2 * (20 - 0.05 * k**2), rel=1e-4)
    assert np.abs(np.fft.rfft(found.fields["c"][0])).argmax() == 14


@pytest.mark.parametrize("mesh", [None, fc.Adaptive()])
def test_an_interface_has_the_exact_energy(mesh):
    flow = on_a_fixed_curve(lambda g: ufl.tanh(5 * g.x[0]), 0.1)
    result = fc.evolve(fc.shapes.circle(nodes=384), flow, 5, degree=3, mesh=mesh)
    excess = result.diagnostics["energy"][-1] - result.final.length
    assert excess == pytest.approx(2 * 2 * np.sqrt(2) / 3, rel=1e-4)


def test_a_harmonic_on_a_sphere_grows_at_the_exact_rate():
    def harmonic(g):
        return 1e-4 * (3 * g.x[1] ** 2 - 1)

    flow = on_a_fixed_curve(harmonic, 0.2, base=fc.SurfaceDiffusion)
    c = fc.evolve(fc.shapes.spheroid(1, 1, nodes=97), flow, 0.02, degree=2).fields["c"]
    assert np.log(c[-1].max() / c[0].max()) / 0.02 == pytest.approx(0.7 * 6 * 3.8, rel=1e-3)


def uneven(g):
    return 0.3 + 0.5 * ufl.sin(1.5 * g.x[1] + 0.4)


def moving(base, conserved):
    class Moving(base):
        c = fc.gradient_field(uneven, 0.3, conserved)

        def energy(self, g):
            own = super().energy(g)
            return (2 + 0.2 * g.fields.c) * own + (1 + 0.1 * g.fields.c**2) * phases(g, 0.7)

        def diagnostics(self, g):
            by_field = 0.3 * (g.d_ds(g.fields.mu_c) if conserved else g.fields.mu_c) ** 2
            return {"amount": g.fields.c, "dissipation": g.fields.speed**2 + by_field}

        @fc.field
        def speed(self, lagged, new, phi):
            return (new.fields.speed - dot(new.x_t, lagged.normal)) * phi

    return Moving()


def by_hand_and_derived(base, conserved):
    class Derived(base):
        c = fc.gradient_field(uneven, 0.3, conserved)

        def energy(self, g):
            return 2 + phases(g, 0.7)

    class ByHand(base):
        energy = Derived.energy

        @fc.field(initial=uneven, conserved=conserved)
        def c(self, g, new, phi):
            return -0.3 * (g.d_ds(new.fields.w) * g.d_ds(phi) if conserved else new.fields.w * phi)

        @fc.field
        def w(self, g, new, phi):
            c = new.fields.c
            return (new.fields.w - (c**3 - c) / 0.7) * phi - 0.7 * g.d_ds(c) * g.d_ds(phi)

    return ByHand(), Derived()


class Bending(fc.GradientFlow):
    def energy(self, g):
        return 1 + 0.1 * dot(g.curvature, g.curvature)


_HALF = np.linspace(0, np.pi, 97)
SPHEROID, FILM = (
    fc.shapes.spheroid(1, 1.5, nodes=97),
    fc.Curve(np.c_[1.3 * np.cos(_HALF), np.sin(_HALF)], closed=False),
)


ELLIPSE = fc.shapes.ellipse(nodes=192)


@pytest.mark.parametrize(
    ("base", "curve", "ends", "conserved"),
    [
        (Bending, ELLIPSE, None, True),
        (fc.MeanCurvatureFlow, SPHEROID, None, True),
        (fc.GradientFlow, FILM, fc.Sliding(60, tension=2), True),
        (fc.GradientFlow, FILM, fc.Sliding(60, tension=2), False),
    ],
)
def test_the_energy_falls_by_what_the_motion_dissipates(base, curve, ends, conserved):
    rows = fc.evolve(curve, moving(base, conserved), 0.05, degree=3, ends=ends).diagnostics
    late = rows["t"] > 0.005
    t, energy = rows["t"][late], rows["energy"][late]
    dissipated = CubicSpline(t, rows["dissipation"][late]).integrate(t[0], t[-1])
    assert energy[0] - energy[-1] == pytest.approx(dissipated, rel=5e-4)
    if conserved:
        assert rows["amount"] == pytest.approx(rows["amount"][0], rel=2e-5)


@pytest.mark.parametrize(
    ("base", "curve", "conserved"),
    [(fc.GradientFlow, ELLIPSE, False), (fc.MeanCurvatureFlow, SPHEROID, True)],
)
def test_a_field_whose_equation_is_written_by_hand_exerts_the_same_force(base, curve, conserved):
    flows = by_hand_and_derived(base, conserved)
    by_hand, derived = (fc.evolve(curve, flow, 0.05, degree=3) for flow in flows)
    assert by_hand.final.points == pytest.approx(derived.final.points, abs=1e-5)
    assert by_hand.fields["c"][-1] == pytest.approx(derived.fields["c"][-1], abs=1e-4)


def test_a_sliding_end_needs_the_potential_of_a_conserved_field():
    by_hand, _ = by_hand_and_derived(fc.GradientFlow, conserved=True)
    with pytest.raises(fc.InputError, match="gradient_field"):
        fc.evolve(FILM, by_hand, 0.1, ends=fc.Sliding(60))


@dataclass(frozen=True)
class Vesicle(fc.WillmoreFlow):
    preserve: tuple = ("area", "volume")
    c = fc.gradient_field(initial=lambda g: ufl.tanh(4 * g.x[1] - 1), mobility=0.1)

    def energy(self, g):
        return super().energy(g) + 2 * phases(g, 0.2)

    def diagnostics(self, g):
        return {"amount": g.fields.c}


def test_a_vesicle_with_two_phases_resumes_and_keeps_its_amount(tmp_path):
    curve = fc.shapes.spheroid(0.8, 1.5)
    fc.evolve(curve, Vesicle(), 0.05, mesh=fc.Adaptive(), out=tmp_path / "run")
    rows = fc.resume(tmp_path / "run", t_end=0.3, flow=Vesicle()).diagnostics
    assert rows["amount"] == pytest.approx(rows["amount"][0], rel=3e-4)
    assert np.diff(rows["energy"]).max() < 1e-5 * rows["energy"][0]
    assert rows["energy"][-1] < 0.98 * rows["energy"][0]


@pytest.mark.parametrize(
    ("energy", "words"),
    [
        (lambda g: 9 - g.d_ds(g.fields.c) ** 2, "not convex in g.d_ds"),
        (lambda g: 1 + abs(g.d_ds(g.fields.c)), "not smooth in g.d_ds"),
        (lambda g: 9 - g.fields.c**2, "not convex in g.fields.c"),
        (lambda g: 1 + g.d_ds(g.d_ds(g.fields.c)) ** 2, "cannot be varied"),
        (lambda g: 1 + g.fields.mu_c**2, "cannot be varied"),
        (lambda g: 1 + (1 + g.d_ds(g.fields.c) ** 2) * g.curvature**2, "separate terms"),
        (lambda g: 1, "does not read g.fields.c"),
    ],
)
def test_an_energy_with_no_gradient_flow_is_refused(energy, words):
    body = {"c": fc.gradient_field(0.5), "energy": lambda self, g: energy(g)}
    with pytest.raises(fc.InputError, match=words):
        fc.evolve(fc.shapes.circle(), type("Bad", (fc.GradientFlow,), body)(), 0.1)


def test_a_gradient_field_needs_a_flow_from_an_energy():
    class OneWay(fc.CurveDiffusion):
        c = fc.gradient_field(0.5)

    with pytest.raises(fc.InputError, match="GradientFlow"):
        fc.evolve(fc.shapes.circle(), OneWay(), 0.1)
