import numpy as np
import pytest
import shapely

import fem_curves as fc
from fem_curves.geometry.contact import is_simple, room_to_move
from fem_curves.geometry.curve import mesh_of
from fem_curves.geometry.measures import Polygon


def crosses(mesh, points):
    return not shapely.is_simple(shapely.linestrings(mesh.sampled(points, 64 * len(points))))


def wavy(rng, closed):
    u = np.linspace(0, 2 * np.pi, 120, endpoint=False)[: None if closed else 118]
    z = np.exp(1j * u) + rng.normal(0, 0.2, 4) @ np.exp(1j * np.outer([-3, -1, 2, 4], u))
    return fc.Curve(np.column_stack((z.real, z.imag)), 3, closed=closed)


@pytest.mark.parametrize("closed", [True, False])
def test_the_shortcuts_agree_with_sampling_the_whole_curve(closed):
    rng, verdicts, rooms = np.random.default_rng(0), [], 0
    for curve in (wavy(rng, closed) for _ in range(100)):
        mesh, x = mesh_of(curve), curve.points
        verdicts.append(is_simple(mesh, x))
        assert verdicts[-1] != crosses(mesh, x)
        if (room := room_to_move(mesh, x, Polygon(mesh, x), 0.1)) is not None:
            rooms += 1
            angles = rng.uniform(0, 7) + rng.integers(-3, 4) * 2 * np.pi * mesh.rho
            moves = room[:, None] * np.column_stack((np.cos(angles), np.sin(angles)))
            assert not crosses(mesh, x + moves)
    assert 15 < sum(verdicts) < 85 and rooms > 5
