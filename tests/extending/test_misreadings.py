"""Settings that would be followed exactly, and yet give another answer than was meant."""

from dataclasses import dataclass

import numpy as np
import pytest

import fem_curves as fc


@dataclass(frozen=True)
class Film(fc.DiffusiveFlow):
    gamma: float = 1.0

    def energy(self, g):
        return g.params.gamma


def rest(gamma, end):
    film = fc.shapes.film(width=1e-7, height=5e-8)
    result = fc.evolve(film, Film(gamma), ends=end, mesh=fc.Adaptive(), stop=fc.Steady())
    x = result.final.resampled(2001).points
    return result, np.degrees(2 * np.arctan(np.ptp(x[:, 1]) / abs(x[0, 0] - x[-1, 0]) * 2))


@pytest.mark.parametrize("gamma", [1.5, 0.4, 1e-20])
def test_a_film_rests_at_its_angle_in_any_unit_of_energy(gamma):
    result, angle = rest(gamma, fc.Sliding(120))
    assert angle == pytest.approx(120, abs=0.01) and result.settings["run"]["ends"][0]["tension"]


def test_an_angle_may_be_for_another_energy():
    angle = rest(1.5, fc.Sliding(120, tension=1))[1]
    assert angle == pytest.approx(np.degrees(np.arccos(-1 / 3)), abs=0.01)
    with pytest.raises(fc.InputError, match=r"own tension is 0\.4"):
        rest(0.4, fc.Sliding(120, tension=1))
    with pytest.raises(fc.InputError, match="tension is 1"):
        fc.evolve(fc.shapes.film(), fc.CurveDiffusion(), 1, ends=fc.Sliding(120, tension=2))


def test_a_mobility_that_nothing_reads_is_warned_of():
    @dataclass(frozen=True)
    class Slow(fc.CurveDiffusion):
        mobility: float = 1e-3

    with pytest.warns(fc.AccuracyWarning, match="reads neither"):
        fc.evolve(fc.shapes.ellipse(), Slow(), 1e-3)


def test_numpy_in_an_energy_is_named():
    class Faceted(fc.DiffusiveFlow):
        def energy(self, g):
            return 1 + 0.01 * np.arctan2(g.normal[1], g.normal[0])

    with pytest.raises(fc.InputError, match="UFL's functions"):
        fc.evolve(fc.shapes.ellipse(), Faceted(), 1)


def test_a_profile_under_a_plane_flow_is_told_so():
    with pytest.raises(fc.InputError, match="flow of surfaces"):
        fc.evolve(fc.shapes.capsule(), fc.CurveDiffusion(), 1)


@pytest.mark.parametrize("header", ["r,z", "R (nm),Z (nm)", "radius,z"])
def test_a_profiles_columns_are_read_or_asked_about(tmp_path, header):
    wire, path = fc.shapes.wire(nodes=33).points, tmp_path / "wire.csv"
    np.savetxt(path, wire, delimiter=",", header=header, comments="")
    assert fc.read_curve(path, closed=False).points == pytest.approx(wire)
    swapped = ",".join(header.split(",")[::-1])
    np.savetxt(path, wire[:, ::-1], delimiter=",", header=swapped, comments="")
    with pytest.warns(UserWarning, match="--columns 1,0"):
        fc.read_curve(path, closed=False)
