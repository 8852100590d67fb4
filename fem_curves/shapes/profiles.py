"""Ready-made profiles: plane curves (r, z) that generate surfaces of revolution about the z axis.

The functions are exported by `shapes`, and are meant for flows of surfaces such as
`SurfaceDiffusion`.
"""

import numpy as np

from fem_curves import limits
from fem_curves.curves.curve import Curve, mesh_of, parameters
from fem_curves.curves.elements import Array
from fem_curves.curves.resampling import resample
from fem_curves.errors import InputError, finite, integer, positive


def spheroid(radius: float = 1.0, half_height: float = 2.0, nodes: int = 517) -> Curve:
    """The profile of a spheroid: half an ellipse, from the lower pole to the upper.

    Args:
        radius: The positive radius of the equator.
        half_height: The positive distance from the centre to each pole.
        nodes: The number of nodes, at least 3.

    Returns:
        An open curve with both ends on the axis, and nodes equally spaced in the ellipse's
        angular parameter.

    Raises:
        InputError: If an argument is out of range.
    """
    u = np.pi * _unit_interval(nodes)
    points = np.column_stack((np.sin(u), -np.cos(u)))
    points[-1, 0] = 0
    size = positive("radius", radius), positive("half_height", half_height)
    return Curve(points * size, closed=False)


def torus(major: float = 1.0, minor: float = 0.5, nodes: int = 512) -> Curve:
    """The profile of a torus: a circle with its centre at (`major`, 0).

    Args:
        major: The distance from the axis to the circle's centre, which must exceed `minor`.
        minor: The positive radius of the circle.
        nodes: The number of nodes, at least 3.

    Returns:
        A closed curve with equally spaced nodes.

    Raises:
        InputError: If an argument is out of range.
    """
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
    """The profile of a wavy cylinder between two walls, at z = 0 and z = `length`.

    The profile is r = `radius` + `amplitude` cos(2π `waves` z / `length`).

    Args:
        radius: The positive radius of the unperturbed cylinder.
        length: The positive distance between the walls.
        amplitude: The amplitude of the perturbation.
        waves: The positive number of periods between the walls. With a multiple of ½, the profile
            meets both walls at right angles.
        nodes: The number of nodes, at least 3.

    Returns:
        An open curve, with nodes equally spaced in z.

    Raises:
        InputError: If an argument is out of range.
    """
    u = _unit_interval(nodes)
    wave = finite("amplitude", amplitude) * np.cos(2 * np.pi * positive("waves", waves) * u)
    points = np.column_stack((positive("radius", radius) + wave, positive("length", length) * u))
    return Curve(points, closed=False)


def capsule(radius: float = 1.0, length: float = 20.0, nodes: int = 517) -> Curve:
    """The profile of a cylinder with hemispherical caps, from the lower pole to the upper.

    Args:
        radius: The positive radius of the cylinder and its caps.
        length: The distance between the poles, which must be at least twice `radius`.
        nodes: The number of nodes, at least 3.

    Returns:
        An open curve with both ends on the axis, and nodes equally spaced in arclength.

    Raises:
        InputError: If an argument is out of range.
    """
    side = positive("length", length) - 2 * positive("radius", radius)
    if side < 0:
        raise InputError(f"A capsule's length ({length}) must be at least twice its radius.")
    joints = np.cumsum([0, np.pi * radius / 2, side, np.pi * radius / 2])
    s = _unit_interval(nodes) * joints[-1]
    u = np.pi * np.interp(s, joints, [0, 0.5, 0.5, 1])
    points = radius * np.column_stack((np.sin(u), -np.cos(u)))
    points[:, 1] += side / 2 * np.interp(s, joints, [-1, -1, 1, 1])
    points[-1, 0] = 0
    return Curve(points, closed=False)


def island(radius: float = 5.0, height: float = 1.0, nodes: int = 517) -> Curve:
    """The profile of a cylindrical island that stands on a substrate at z = 0.

    Args:
        radius: The positive radius of the island.
        height: The positive thickness of the island.
        nodes: The number of nodes, at least 3.

    Returns:
        An open curve from (`radius`, 0) to (0, `height`), with a node at its corner.

    Raises:
        InputError: If an argument is out of range.
    """
    size = positive("radius", radius), positive("height", height)
    corners = Curve(np.array([[1, 0], [1, 1], [0, 1]]) * size, closed=False)
    points = resample(mesh_of(corners), corners.points, len(_unit_interval(nodes)), 1, True, True)
    return Curve(points, closed=False)


def _unit_interval(nodes: int) -> Array:
    """`nodes` equally spaced values from 0 to 1, both included."""
    return np.linspace(0, 1, integer("nodes", nodes, 3, limits.MAX_NODES))
