"""`fc.spectrum` against the exact spectra of circles, rods, spheres and wires."""

import numpy as np
import pytest
import ufl

import fem_curves as fc

CIRCLE_RATES = [0, 0, 0, -12, -12, -72]


def uneven_circle(nodes, turns=1, dimension=2):
    even = np.linspace(0, 2 * np.pi, nodes, endpoint=False)
    angle = turns * (even + 0.4 * np.sin(even) + 0.1 * np.cos(3 * even))
    return fc.Curve(np.c_[np.cos(angle), np.sin(angle), 0 * angle][:, :dimension])


@pytest.mark.parametrize("flow", [fc.CurveDiffusion(), fc.DiffusiveFlow()])
@pytest.mark.parametrize(("size", "centre"), [(1, 0), (-1e-4, 7), (1e5, 0)])
def test_a_circle_has_the_exact_rates_wherever_its_nodes_are(flow, size, centre):
    curve = fc.Curve(centre + size * uneven_circle(576).points[:: int(np.sign(size))])
    assert fc.spectrum(curve, flow, degree=3).rates * size**4 == pytest.approx(
        CIRCLE_RATES, abs=1e-3
    )


def test_the_rates_converge_with_order_two():
    found = (fc.spectrum(uneven_circle(n), fc.CurveDiffusion()).rates for n in (200, 400))
    coarse, fine = (np.abs(rates - CIRCLE_RATES).max() for rates in found)
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_a_mode_is_the_normal_wave_of_its_rate():
    found = fc.spectrum(fc.shapes.circle(nodes=128), fc.CurveDiffusion())
    radial = np.sum(found.modes * found.curve.points, axis=-1)
    assert found.modes == pytest.approx(radial[..., None] * found.curve.points, abs=1e-9)
    assert list(np.abs(np.fft.rfft(radial[3:])).argmax(axis=1)) == [2, 2, 3]


def test_the_five_fold_circle_is_stable_in_the_plane_and_unstable_in_space():
    flow, q = fc.ElasticFlow(lam=0.5), np.array([3, 3, 4, 4, 2, 2, 1, 1]) / 5
    plane, space = (fc.spectrum(uneven_circle(900, 5, d), flow, 8, degree=3) for d in (2, 3))
    assert plane.rates[:4] == pytest.approx([0, 0, -0.1296, -0.1296], abs=1e-4)
    assert space.rates == pytest.approx(q**2 * (1 - q**2), abs=1e-4)
    assert np.abs(space.modes[..., :2]).max() < 1e-3


def test_a_constraint_removes_a_mode():
    found = fc.spectrum(fc.shapes.circle(nodes=192), fc.ElasticFlow(preserve="length"), 5, degree=3)
    assert found.rates == pytest.approx([0, 0, -9, -9, -64], abs=1e-3)


def test_a_cantilever_has_the_rates_of_beam_theory():
    rod, ends = fc.shapes.rod(height=0, nodes=97), (fc.Clamped(), fc.Free())
    found = fc.spectrum(rod, fc.ElasticFlow(preserve="length"), 3, ends, degree=3)
    assert found.rates == pytest.approx(-(np.array([1.875104, 4.694091, 7.854757]) ** 4), rel=1e-5)


def test_a_sphere_has_the_exact_rates():
    found = fc.spectrum(fc.shapes.spheroid(1, 1, nodes=97), fc.SurfaceDiffusion(), 4, degree=3)
    assert found.rates == pytest.approx([0, 0, -24, -120], abs=1e-3)


def test_a_film_comes_to_rest_at_its_slowest_rate():
    film, flow = fc.shapes.film(width=3), fc.CurveDiffusion()
    times = [2.0, 3.0, 30.0]
    result = fc.evolve(film, flow, 30, ends=fc.Sliding(70), mesh=fc.Adaptive(1e-6), save_at=times)
    widths = [np.ptp(result.curve(k).points[:, 0]) for k in (1, 2, 3)]
    decay = np.log((widths[1] - widths[2]) / (widths[0] - widths[2]))
    assert fc.spectrum(result, flow, 3).rates == pytest.approx([0, 0, decay], abs=0.02)


def test_a_curve_that_moves_is_a_warning():
    with pytest.warns(fc.AccuracyWarning, match="not at rest"):
        found = fc.spectrum(fc.shapes.circle(nodes=96), fc.CurveShortening(), degree=3)
    assert found.rates == pytest.approx([1, 0, 0, -3, -3, -8], abs=1e-3)


class ThreeDyes(fc.CurveDiffusion):
    a, b, c = (
        fc.field(
            lambda self, g, new, phi, name=name: -g.d_ds(getattr(new.fields, name)) * g.d_ds(phi),
            initial=1.0,
        )
        for name in "abc"
    )


@pytest.mark.parametrize("count", [1, 6, 12, 13, 20])
def test_every_copy_of_a_multiple_rate_is_found(count):
    # Each dye adds the rates −k² of diffusion to those of the circle.
    exact = [0] * 6 + [-1] * 6 + [-4] * 6 + [-9] * 6
    found = fc.spectrum(fc.shapes.circle(nodes=129), ThreeDyes(), count, degree=3)
    assert found.rates == pytest.approx(exact[:count], abs=1e-3)
    vectors = np.hstack([found.modes.reshape(count, -1), *found.fields.values()])
    assert np.linalg.matrix_rank(vectors, tol=1e-3) == count


def test_a_tiny_mesh_has_a_mode_for_each_free_node():
    rod, flow = fc.shapes.rod(height=0, nodes=7), fc.CurveShortening()
    # These are the eigenvalues of linear elements for the heat equation, on six cells.
    cosines = np.cos(np.pi * np.arange(1, 6) / 6)
    exact = -6 * 6**2 * (1 - cosines) / (2 + cosines)
    assert fc.spectrum(rod, flow, 5, fc.Pinned()).rates == pytest.approx(exact)


class Spinning(fc.CurveDiffusion):
    def extra_velocity(self, g):
        return 5 * ufl.as_vector([-g.x[1], g.x[0]])


def test_the_waves_on_a_spinning_circle_oscillate_and_are_the_same_each_time():
    circle = fc.shapes.circle(nodes=192)
    found, again = (fc.spectrum(circle, Spinning(), 5, degree=3) for _ in range(2))
    rates = sorted(found.rates, key=lambda rate: rate.imag)
    assert rates == pytest.approx([-12 - 10j, -5j, 0, 5j, -12 + 10j], abs=1e-3)
    assert np.array_equal(found.modes, again.modes)


class Carried(fc.CurveDiffusion):
    def numpy_velocity(self, t, points):
        return 0 * points


@pytest.mark.parametrize(
    ("flow", "count", "words"),
    [
        (Carried(), 6, "extra_velocity"),
        (fc.ElasticFlow(preserve=("length", "area")), 6, "dependent"),
        (fc.CurveDiffusion(), 0, "count"),
        (fc.CurveDiffusion(), 100, "Ask for fewer"),
    ],
)
def test_what_has_no_spectrum_is_refused(flow, count, words):
    with pytest.raises(fc.InputError, match=words):
        fc.spectrum(uneven_circle(96), flow, count)
