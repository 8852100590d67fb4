"""Profiles of surfaces of revolution. The first coordinate is the radius."""

import numpy as np

from fem_curves import limits
from fem_curves.curves.curve import Curve, mesh_of, parameters
from fem_curves.curves.elements import Array
from fem_curves.curves.resampling import resample
from fem_curves.errors import InputError, finite, integer, positive


def spheroid(radius: float = 1.0, half_height: float = 2.0, nodes: int = 517) -> Curve:
    """Half an ellipse, from the lower pole to the upper, with nodes equally spaced in its angle."""
    u = np.pi * _shares(nodes)
    points = np.column_stack((np.sin(u), -np.cos(u)))
    points[-1, 0] = 0
    size = positive("radius", radius), positive("half_height", half_height)
    return Curve(points * size, closed=False)


def torus(major: float = 1.0, minor: float = 0.5, nodes: int = 512) -> Curve:
    """A circle of the radius `minor`, at the distance `major` from the axis."""
    if positive("minor", minor) >= positive("major", major):
        raise InputError(f"A torus's minor radius ({minor}) must be below its major ({major}).")
    u = 2 * np.pi * parameters(nodes)
    return Curve(np.column_stack((major + minor * np.cos(u), minor * np.sin(u))))


def wire(
    radius: float = 1.0,
    length: float = 2 * np.pi,
    amplitude: float = 0.1,
    waves: float = 0.5,
    nodes: int = 517,
) -> Curve:
    """r = `radius` + `amplitude` cos(2π `waves` z / `length`), for walls at 0 and `length`."""
    u = _shares(nodes)
    wave = finite("amplitude", amplitude) * np.cos(2 * np.pi * positive("waves", waves) * u)
    points = np.column_stack((positive("radius", radius) + wave, positive("length", length) * u))
    return Curve(points, closed=False)


def capsule(radius: float = 1.0, length: float = 20.0, nodes: int = 517) -> Curve:
    """A rod with round ends, of that `length` in all, spaced by arclength."""
    side = positive("length", length) - 2 * positive("radius", radius)
    if side < 0:
        raise InputError(f"A capsule's length ({length}) must be at least twice its radius.")
    joints = np.cumsum([0, np.pi * radius / 2, side, np.pi * radius / 2])
    s = _shares(nodes) * joints[-1]
    u = np.pi * np.interp(s, joints, [0, 0.5, 0.5, 1])
    points = radius * np.column_stack((np.sin(u), -np.cos(u)))
    points[:, 1] += side / 2 * np.interp(s, joints, [-1, -1, 1, 1])
    points[-1, 0] = 0
    return Curve(points, closed=False)


def island(radius: float = 5.0, height: float = 1.0, nodes: int = 517) -> Curve:
    """A disc on the plane z = 0: from its edge there, up and inwards to the axis."""
    size = positive("radius", radius), positive("height", height)
    corners = Curve(np.array([[1, 0], [1, 1], [0, 1]]) * size, closed=False)
    points = resample(mesh_of(corners), corners.points, len(_shares(nodes)), 1, True, True)
    return Curve(points, closed=False)


def _shares(nodes: int) -> Array:
    return np.linspace(0, 1, integer("nodes", nodes, 3, limits.MAX_NODES))
