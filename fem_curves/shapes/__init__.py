"""Ready-made curves. Each function returns a `Curve`; simple plane ones run anticlockwise."""

from collections.abc import Callable

import numpy as np

from fem_curves import limits
from fem_curves.curves.curve import Curve, mesh_of, parameters
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import edge_lengths
from fem_curves.curves.resampling import resample
from fem_curves.errors import InputError, finite, integer, positive
from fem_curves.shapes.profiles import capsule, island, spheroid, torus, wire

__all__ = [
    "bernoulli_lemniscate",
    "capsule",
    "circle",
    "ellipse",
    "film",
    "flower",
    "helix",
    "hypocycloid",
    "island",
    "lemniscate",
    "rectangle",
    "rings",
    "rod",
    "semicircle",
    "slit",
    "spheroid",
    "torus",
    "torus_knot",
    "tube",
    "wire",
]

OPEN = ("capsule", "film", "island", "rod", "spheroid", "wire")

SLIT_SQUARE_CORNERS = [
    (-1, -1),
    (1, -1),
    (1, -0.01),
    (-0.8, -0.01),
    (-0.8, 0.01),
    (1, 0.01),
    (1, 1),
    (-1, 1),
]


def circle(radius: float = 1.0, nodes: int = 512, *, delta: float = 0.0) -> Curve:
    """A circle with nodes at the angles u + `delta` sin u, as in the paper's (6.4)."""
    if abs(finite("delta", delta)) >= 1:
        raise InputError(f"delta must lie between -1 and 1, not {delta}.")
    u = _angles(nodes)
    return Curve(positive("radius", radius) * _unit_circle(u + delta * np.sin(u)))


def ellipse(a: float = 2.0, b: float = 1.0, nodes: int = 512) -> Curve:
    """The ellipse (a cos u, b sin u), with nodes equally spaced in u."""
    return Curve(_unit_circle(_angles(nodes)) * [positive("a", a), positive("b", b)])


def rectangle(width: float = 2.0, height: float = 1.0, nodes: int = 512) -> Curve:
    """A rectangle with a node at each corner."""
    half = np.array([positive("width", width), positive("height", height)]) / 2
    corners = Curve(half * [[-1, -1], [1, -1], [1, 1], [-1, 1]])
    return Curve(
        resample(
            mesh_of(corners),
            corners.points,
            integer("nodes", nodes, 4, limits.MAX_NODES),
            1,
            True,
            every_node=True,
        )
    )


def film(width: float = 20.0, height: float = 1.0, nodes: int = 517) -> Curve:
    """Three sides of a rectangle, open and standing on the first axis. Its corners are nodes."""
    size = positive("width", width) / 2, positive("height", height)
    corners = Curve(np.array([[1, 0], [1, 1], [-1, 1], [-1, 0]]) * size, closed=False)
    count = integer("nodes", nodes, 4, limits.MAX_NODES)
    points = resample(mesh_of(corners), corners.points, count, 1, True, every_node=True)
    return Curve(points, closed=False)


def rod(width: float = 1.0, height: float = 0.2, waves: int = 3, nodes: int = 517) -> Curve:
    """The open curve (`width` u, `height` sin πu sin(`waves` πu)), for u from 0 to 1."""
    u = np.linspace(0, 1, integer("nodes", nodes, 4, limits.MAX_NODES))
    bump = np.sin(np.pi * u) * np.sin(integer("waves", waves, 1) * np.pi * u)
    points = np.column_stack((positive("width", width) * u, finite("height", height) * bump))
    return Curve(points, closed=False)


def tube(width: float = 8.0, height: float = 1.0, nodes: int = 512) -> Curve:
    """Two straight sides with round ends, `width` by `height` in all, spaced by arclength."""
    radius, side = positive("height", height) / 2, positive("width", width) - height
    if side < 0:
        raise InputError(f"A tube's width ({width}) must be at least its height ({height}).")
    quarter = np.pi * radius / 2
    joints = np.cumsum([0, quarter, side, 2 * quarter, side, quarter])
    s = parameters(nodes) * joints[-1]
    points = radius * _unit_circle(np.pi * np.interp(s, joints, [0, 0.5, 0.5, 1.5, 1.5, 2]))
    points[:, 0] += side / 2 * np.interp(s, joints, [1, 1, -1, -1, 1, 1])
    return Curve(points)


def flower(petals: int = 5, amplitude: float = 0.3, nodes: int = 512) -> Curve:
    """The polar curve r = 1 + `amplitude` cos(`petals` u)."""
    u = _angles(nodes)
    radius = 1 + finite("amplitude", amplitude) * np.cos(integer("petals", petals, 1) * u)
    return Curve(radius[:, None] * _unit_circle(u))


def torus_knot(
    p: int = 2, q: int = 3, major: float = 2.0, minor: float = 1.0, nodes: int = 512
) -> Curve:
    """The knot that winds `p` times round a torus's axis and `q` times round its tube."""
    u = _angles(nodes)
    section = positive("minor", minor) * _unit_circle(integer("q", q, 1) * u)
    radius = positive("major", major) + section[:, :1]
    return Curve(np.hstack((radius * _unit_circle(integer("p", p, 1) * u), section[:, 1:])))


def bernoulli_lemniscate(nodes: int = 512) -> Curve:
    """(cos u, sin u cos u) / (1 + sin²u), which curve diffusion shrinks without deforming."""
    cos, sin = _unit_circle(_angles(nodes)).T
    return Curve(np.column_stack((cos, sin * cos)) / (1 + sin**2)[:, None])


def lemniscate(nodes: int = 512) -> Curve:
    """The 2:1 figure eight (cos u, ½ sin 2u), spaced by arclength."""
    return _by_arclength(figure_eight_points, nodes)


def semicircle(nodes: int = 128) -> Curve:
    """A unit semicircle and one more node opposite it: the paper's very uneven mesh."""
    arc = np.linspace(0, np.pi, len(parameters(nodes)) - 1)
    return Curve(_unit_circle(np.append(arc, 1.5 * np.pi)))


def slit(nodes: int = 512) -> Curve:
    """The paper's 2 × 2 square less a 0.02 × 1.8 rectangle, spaced by arclength."""
    return Curve(SLIT_SQUARE_CORNERS).resampled(nodes)


def rings(nodes: int = 512) -> Curve:
    """The paper's two interlocked rings in R³, (6.5)."""
    u = _angles(nodes)
    x = 10 * (np.cos(u) + np.cos(3 * u)) + np.cos(2 * u) + np.cos(4 * u)
    y = 6 * np.sin(u) + 10 * np.sin(3 * u)
    z = 4 * np.sin(3 * u) * np.sin(2.5 * u) + 4 * np.sin(4 * u) - 2 * np.sin(6 * u)
    return Curve(np.column_stack((x, y, z)) / 8)


def helix(nodes: int = 512) -> Curve:
    """The paper's eight turns of (6.7), closed along the axis, spaced by arclength."""
    z = np.linspace(0, 1, 2**16)
    coil = np.column_stack((np.sin(16 * np.pi * z), np.cos(16 * np.pi * z), z))
    return Curve(np.vstack((coil, [[0, 0, 1], [0, 0, 0]]))).resampled(nodes)


def hypocycloid(delta: float = 0.0, nodes: int = 512) -> Curve:
    """The paper's (6.8): lifted by `delta` sin 3u, or in R² if `delta` is 0."""
    u = _angles(nodes)
    plane = 4 * _unit_circle(5 * u) - 2.5 * _unit_circle(u)
    if finite("delta", delta) == 0:
        return Curve(plane)
    return Curve(np.column_stack((plane, delta * np.sin(3 * u))))


def _angles(nodes: int) -> Array:
    return 2 * np.pi * parameters(nodes)


def _unit_circle(angles: Array) -> Array:
    return np.column_stack((np.cos(angles), np.sin(angles)))


def figure_eight_points(u: Array) -> Array:
    return np.column_stack((np.cos(u), np.sin(2 * u) / 2))


def _by_arclength(f: Callable[[Array], Array], nodes: int) -> Curve:
    u = np.linspace(0, 2 * np.pi, 2**16 + 1)
    arclength = np.concatenate(([0.0], np.cumsum(edge_lengths(f(u[:-1])))))
    return Curve(f(np.interp(parameters(nodes) * arclength[-1], arclength, u)))
