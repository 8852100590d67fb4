"""A rest is found when only the mesh's error is left of the motion, and no sooner."""

import numpy as np
import pytest
import ufl
from helpers import area_change

import fem_curves as fc
from fem_curves.fem.units import Units
from fem_curves.geometry.curve import mesh_of
from fem_curves.run.rest import error_of_a_travelling_shape
from fem_curves.run.state import Snapshot

# The circular cap of area 4 with the contact angle 120°.
_ANGLE = np.radians(120)
CAP_HEIGHT = (1 - np.cos(_ANGLE)) * np.sqrt(4 / (_ANGLE - np.sin(_ANGLE) * np.cos(_ANGLE)))


@pytest.mark.parametrize(
    ("flow", "mobility", "rigid"),
    [
        (fc.CurveDiffusion(), 1e-4, False),
        (fc.CurveDiffusion(), 1e-6, False),
        (fc.CurveDiffusion(), 1e-6, True),
        (fc.DiffusiveFlow(), 1e-7, True),
        (fc.DiffusiveFlow(), 1e-10, False),
    ],
)
def test_a_film_with_a_slow_contact_line_rests_as_its_cap(flow, mobility, rigid):
    ends, stop = fc.Sliding(120, mobility=mobility), fc.Steady(rigid=rigid)
    film = fc.shapes.film(4, 1)
    result = fc.evolve(film, flow, ends=ends, mesh=fc.Adaptive(), stop=stop, max_steps=2000)
    assert result.status == "steady"
    assert result.final.points[:, 1].max() == pytest.approx(CAP_HEIGHT, rel=1e-3)


def test_a_small_particle_on_a_fixed_mesh_rests_in_the_valley():
    angle = np.linspace(0, np.pi, 100)
    x = 3 + 0.1 * np.cos(angle)
    particle = fc.Curve(np.c_[x, 0.5 * np.sin(np.pi * x / 4) + 0.1 * np.sin(angle)], closed=False)
    ends = fc.Sliding(80, on=fc.SineWave(0.5, 8))
    result = fc.evolve(particle, fc.CurveDiffusion(), ends=ends, stop=fc.Steady())
    assert result.status == "steady"
    assert result.final.points[[0, -1], 0].mean() == pytest.approx(6, abs=1e-3)
    assert abs(area_change(result)) < 5e-3


class Hyperbolic(fc.GradientFlow):
    """Elastic flow in the hyperbolic plane, whose energy does not change if x is scaled."""

    def energy(self, g):
        return (g.x[1] * ufl.dot(g.curvature, g.normal) + g.normal[1]) ** 2 / 2 / g.x[1]

    def mobility(self, g):
        return g.x[1] ** 3


OVAL = fc.Curve(fc.shapes.ellipse(1.5, 1, nodes=128).points + np.array([0, 2]))


def test_a_drift_along_a_symmetry_of_the_energy_is_a_rest():
    result = fc.evolve(OVAL, Hyperbolic(), stop=fc.Steady())
    assert result.status == "steady"
    assert result.final.length == pytest.approx(11.376, rel=1e-2)
    assert result.diagnostics["energy"][-1] == pytest.approx(2 * np.pi, rel=1e-3)


def test_a_rest_does_not_drift_along_a_symmetry_of_the_energy():
    right = fc.evolve(OVAL, Hyperbolic(), stop=fc.Steady(), mesh=fc.Adaptive(1e-5)).final
    assert fc.evolve(OVAL, Hyperbolic(), 1e8).final.length == pytest.approx(right.length, rel=2e-3)


def test_an_endless_translation_below_the_tolerance_is_a_rest():
    class Creeping(fc.CurveDiffusion):
        def extra_velocity(self, g):
            return ufl.as_vector([1e-8, 0])

    result = fc.evolve(fc.shapes.ellipse(nodes=128), Creeping(), stop=fc.Steady())
    assert result.status == "steady"
    assert result.t < 20


@pytest.mark.parametrize("t_end", np.geomspace(0.02, 0.2, 5))
def test_the_last_of_a_true_motion_is_not_taken_for_drift(t_end):
    # This drop spreads on a sphere far more slowly than its own size suggests.
    angle = np.linspace(np.arcsin(-0.25), np.pi / 2, 65)
    drop = fc.Curve(np.c_[0.5 * np.cos(angle), 1 + 0.5 * np.sin(angle)], closed=False)
    ends = fc.Sliding(40, on=fc.Circle(radius=1)), fc.OnAxis()
    assert not fc.evolve(drop, fc.SurfaceDiffusion(), t_end, ends=ends, mesh=fc.Adaptive()).warnings


def test_a_travelling_shape_on_equal_cubic_cells_is_allowed_only_their_own_drift():
    curve = fc.Curve(fc.shapes.circle(nodes=48).points, 3)
    mesh, units = mesh_of(curve), Units.of(curve, {4: 1.0})
    state = Snapshot(0.0, 0, units.unknowns(mesh, curve.points), mesh, units, None)
    allowed = error_of_a_travelling_shape(state, state, dt=10.0)
    assert allowed == pytest.approx(2 * (2 * np.sin(np.pi / 48)) ** 8 / 500, rel=1e-3)
