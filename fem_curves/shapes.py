"""Ready-made curves, profiles of surfaces and networks, including the curves of the paper."""

from collections.abc import Callable
from itertools import product

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError, finite, integer, positive
from fem_curves.geometry.curve import Curve, mesh_of, parameters, resample
from fem_curves.geometry.measures import cross, edge_lengths
from fem_curves.geometry.mesh import Array
from fem_curves.topology.network import Edge, Network

# --------------------------------------------------------------------------------------------------
# Ready-made profiles: plane curves (r, z) that generate surfaces of revolution about the z axis.
#
# The functions are exported by `shapes`, and are meant for flows of surfaces such as
# `SurfaceDiffusion`.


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


# --------------------------------------------------------------------------------------------------
# Ready-made networks. Case files and the command know them by the same names.

# The neighbours of a Voronoi cell of mean area 1 are within this distance, but for odds of 10⁻²⁰.
_WIDEST_CELL = 8.0
# Each edge of a periodic Voronoi network has so many segments, which suits the degrees 1 to 3.
_SEGMENTS = 6


def double_bubble(left: float = 1.0, right: float = 2.0) -> Network:
    """Two half ellipses, "a" and "b", on either side of a straight edge of length 1.

    Their areas are `left` × π/4 and `right` × π/4.
    """
    u = np.linspace(-np.pi / 2, np.pi / 2, 97)
    half = np.column_stack((np.cos(u), np.sin(u) / 2)).round(15)
    return Network(
        [
            Edge(_smooth(half * [-positive("left", left), 1]), None, "a"),
            Edge(_smooth(half * [positive("right", right), 1]), "b", None),
            Edge([[0, -0.5], [0, 0.5]], "a", "b"),
        ]
    )


def two_grains(radius: float = 1.0, neck: float = 0.2) -> Network:
    """Two discs, "a" of radius 1 and "b" of this `radius`, joined by a boundary 2 `neck` long."""
    if positive("neck", neck) >= min(1, positive("radius", radius)):
        raise InputError("The neck must be narrower than both grains.")

    def arc(r: float) -> Array:
        u = np.linspace(-1, 1, 193) * (np.pi - np.arcsin(neck / r))
        return np.column_stack((np.sqrt(r * r - neck**2) + r * np.cos(u), r * np.sin(u)))

    return Network(
        [
            Edge(_smooth(arc(1) * [-1, 1]), None, "a"),
            Edge(_smooth(arc(radius)), "b", None),
            Edge([[0, -neck], [0, neck]], "a", "b"),
        ]
    )


def bicrystal(width: float = 20.0, height: float = 2.0) -> Network:
    """A flat surface at this `height`, over two grains "a" and "b" that meet at x₁ = 0.

    It has free ends at x₁ = ±`width` / 2, and the boundary has one at x₂ = 0.
    """
    half, top = positive("width", width) / 2, positive("height", height)
    return Network(
        [
            Edge(np.linspace((-half, top), (0, top), 97), None, "a"),
            Edge(np.linspace((0, top), (half, top), 97), None, "b"),
            Edge(np.array([[0, 0], [0, top]]), "a", "b"),
        ]
    )


def polycrystalline_film(width: float = 8.0, grains: int = 2, thickness: float = 1.0) -> Network:
    """A periodic film on the line x₂ = 0, with so many `grains` of this `width`, named 0, 1, ...

    Its grain boundaries have free ends on that line, so give it as a wall.
    """
    count, top = integer("grains", grains, 1, limits.MAX_GRAINS), thickness
    xs, edges = positive("width", width) * np.arange(count + 1), []
    for k in range(count):
        surface = np.linspace((xs[k], positive("thickness", top)), (xs[k + 1], top), 97)
        edges += [Edge(surface, None, k), Edge([(xs[k], 0), (xs[k], top)], (k - 1) % count, k)]
    return Network(edges, period=(xs[-1], None))


def voronoi(grains: int = 100, seed: int = 0, periodic: bool = True) -> Network:
    """The Voronoi cells 0, 1, ... of random points, in a square whose area is `grains`.

    The same `seed` gives the same network. If it is not `periodic`, the square's sides are edges
    beside the outside, unless a run has walls there.
    """
    import shapely
    from scipy.spatial import Voronoi

    count = integer("grains", grains, 3, limits.MAX_GRAINS)
    side, generator = count**0.5, np.random.default_rng(integer("seed", seed, 0, 2**63))
    centres = generator.uniform(0, side, (count, 2))
    if not periodic:
        square = shapely.box(0, 0, side, side)
        cells = shapely.voronoi_polygons(
            shapely.multipoints(centres), extend_to=square, ordered=True
        )
        return Network.from_polygons(dict(enumerate(shapely.get_parts(cells) & square)))
    shifts = np.array(sorted(product(range(-2, 3), repeat=2), key=any))
    images = (centres + side * shifts[:, None]).reshape(-1, 2)
    near = np.flatnonzero(np.abs(images - side / 2).max(axis=1) < side / 2 + _WIDEST_CELL)
    diagram, edges = Voronoi(images[near]), []
    pairs = np.sort(near[diagram.ridge_points]).tolist()
    for (own, other), corners in zip(pairs, diagram.ridge_vertices, strict=True):
        # Of an edge's periodic images, one is taken.
        if own < count and (own, 0, 0) < (other % count, *shifts[other // count]):
            start, stop = diagram.vertices[corners]
            along, across = stop - start, centres[own] - images[other]
            is_left = cross(along, across) > 0
            line = np.linspace(*((start, stop) if is_left else (stop, start)), _SEGMENTS + 1)
            edges.append(Edge(line, own, other % count))
    return Network(edges, period=(side, side))


def _smooth(points: Array) -> Curve:
    return Curve(points, 3, closed=False)


#: The networks by name.
NETWORKS = {
    shape.__name__: shape
    for shape in (double_bubble, two_grains, bicrystal, polycrystalline_film, voronoi)
}


# --------------------------------------------------------------------------------------------------
# Ready-made initial curves, including those of the paper's experiments.
#
# Each function returns a `Curve` of degree 1. Simple closed plane curves run anticlockwise. In the
# formulas, u runs from 0 to 2π unless another range is given. The open shapes have 517 nodes by
# default, because 516 edges make whole elements of every degree from 1 to 4.
#
# The profiles of surfaces of revolution are defined in `profiles`. For adaptive runs from a case
# file or the command line, `exact` builds the same shapes from curved elements.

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

#: The names of the shapes that are open curves.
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
    """A circle about the origin, with nodes at the angles u + `delta` sin u.

    Args:
        radius: The radius, which must be positive.
        nodes: The number of nodes, at least 3.
        delta: How unevenly the nodes are spaced, as in the paper's (6.4). It must lie strictly
            between −1 and 1, and 0 gives equal spacing.

    Returns:
        A closed plane curve.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> import fem_curves as fc
        >>> round(fc.shapes.circle(radius=2).length, 3)
        12.566
    """
    if abs(finite("delta", delta)) >= 1:
        raise InputError(f"delta must lie between -1 and 1, not {delta}.")
    u = _angles(nodes)
    return Curve(positive("radius", radius) * _unit_circle(u + delta * np.sin(u)))


def ellipse(a: float = 2.0, b: float = 1.0, nodes: int = 512) -> Curve:
    """The ellipse (a cos u, b sin u).

    Args:
        a: The positive semi-axis along the first coordinate.
        b: The positive semi-axis along the second coordinate.
        nodes: The number of nodes, at least 3.

    Returns:
        A closed plane curve, with nodes equally spaced in u.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> import fem_curves as fc
        >>> curve = fc.shapes.ellipse(a=3, b=1, nodes=256)
        >>> curve.nodes, round(curve.area, 2)
        (256, 9.42)
    """
    return Curve(_unit_circle(_angles(nodes)) * [positive("a", a), positive("b", b)])


def rectangle(width: float = 2.0, height: float = 1.0, nodes: int = 512) -> Curve:
    """A rectangle centred at the origin.

    Args:
        width: The positive extent along the first coordinate.
        height: The positive extent along the second coordinate.
        nodes: The number of nodes, at least 4.

    Returns:
        A closed plane curve, with a node at each corner and equal spacing along each side.

    Raises:
        InputError: If an argument is out of range.
    """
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
    """A solid film on a substrate: three sides of a rectangle that stands on the first axis.

    Args:
        width: The positive distance between the two ends.
        height: The positive thickness of the film.
        nodes: The number of nodes, at least 4.

    Returns:
        An open plane curve from (`width`/2, 0) to (−`width`/2, 0), with a node at each corner.

    Raises:
        InputError: If an argument is out of range.
    """
    size = positive("width", width) / 2, positive("height", height)
    corners = Curve(np.array([[1, 0], [1, 1], [-1, 1], [-1, 0]]) * size, closed=False)
    count = integer("nodes", nodes, 4, limits.MAX_NODES)
    points = resample(mesh_of(corners), corners.points, count, 1, True, every_node=True)
    return Curve(points, closed=False)


def rod(width: float = 1.0, height: float = 0.2, waves: int = 3, nodes: int = 517) -> Curve:
    """A wavy rod, (`width` u, `height` sin πu sin(`waves` πu)) for u from 0 to 1.

    Args:
        width: The positive distance between the two ends.
        height: The amplitude of the waves. With 0 the rod is straight.
        waves: The number of half waves, a positive integer.
        nodes: The number of nodes, at least 4.

    Returns:
        An open plane curve, with nodes equally spaced in u.

    Raises:
        InputError: If an argument is out of range.
    """
    u = np.linspace(0, 1, integer("nodes", nodes, 4, limits.MAX_NODES))
    bump = np.sin(np.pi * u) * np.sin(integer("waves", waves, 1) * np.pi * u)
    points = np.column_stack((positive("width", width) * u, finite("height", height) * bump))
    return Curve(points, closed=False)


def tube(width: float = 8.0, height: float = 1.0, nodes: int = 512) -> Curve:
    """Two straight sides joined by two semicircles, centred at the origin.

    Args:
        width: The whole extent along the first coordinate, which must be at least `height`.
        height: The positive distance between the straight sides.
        nodes: The number of nodes, at least 3.

    Returns:
        A closed plane curve, with nodes equally spaced in arclength.

    Raises:
        InputError: If an argument is out of range.
    """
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
    """The curve r = 1 + `amplitude` cos(`petals` u) in polar coordinates.

    Args:
        petals: The number of petals, a positive integer.
        amplitude: How far the petals stand out from the unit circle.
        nodes: The number of nodes, at least 3.

    Returns:
        A closed plane curve, with nodes equally spaced in u.

    Raises:
        InputError: If an argument is out of range.
    """
    u = _angles(nodes)
    radius = 1 + finite("amplitude", amplitude) * np.cos(integer("petals", petals, 1) * u)
    return Curve(radius[:, None] * _unit_circle(u))


def torus_knot(
    p: int = 2, q: int = 3, major: float = 2.0, minor: float = 1.0, nodes: int = 512
) -> Curve:
    """The (p, q) torus knot, on a torus about the third coordinate axis.

    Args:
        p: How many times the curve winds round the torus's axis, a positive integer.
        q: How many times the curve winds round the torus's tube, a positive integer.
        major: The positive distance from the axis to the centre of the tube.
        minor: The positive radius of the tube.
        nodes: The number of nodes, at least 3.

    Returns:
        A closed curve in R³, with nodes equally spaced in the angle round the axis.

    Raises:
        InputError: If an argument is out of range.
    """
    u = _angles(nodes)
    section = positive("minor", minor) * _unit_circle(integer("q", q, 1) * u)
    radius = positive("major", major) + section[:, :1]
    return Curve(np.hstack((radius * _unit_circle(integer("p", p, 1) * u), section[:, 1:])))


def bernoulli_lemniscate(nodes: int = 512) -> Curve:
    """Bernoulli's lemniscate, (cos u, sin u cos u) / (1 + sin²u).

    Curve diffusion shrinks this figure eight without changing its shape.

    Args:
        nodes: The number of nodes, at least 3.

    Returns:
        A closed plane curve, with nodes equally spaced in u.

    Raises:
        InputError: If `nodes` is out of range.
    """
    cos, sin = _unit_circle(_angles(nodes)).T
    return Curve(np.column_stack((cos, sin * cos)) / (1 + sin**2)[:, None])


def lemniscate(nodes: int = 512) -> Curve:
    """The figure eight (cos u, ½ sin 2u), which is twice as wide as it is high.

    Args:
        nodes: The number of nodes, at least 3.

    Returns:
        A closed plane curve, with nodes equally spaced in arclength.

    Raises:
        InputError: If `nodes` is out of range.
    """
    return _by_arclength(figure_eight_points, nodes)


def semicircle(nodes: int = 128) -> Curve:
    """The paper's very uneven mesh of the unit circle.

    All nodes but one are equally spaced on the upper semicircle. The last is at (0, −1).

    Args:
        nodes: The number of nodes, at least 3.

    Returns:
        A closed plane curve.

    Raises:
        InputError: If `nodes` is out of range.
    """
    arc = np.linspace(0, np.pi, len(parameters(nodes)) - 1)
    return Curve(_unit_circle(np.append(arc, 1.5 * np.pi)))


def slit(nodes: int = 512) -> Curve:
    """The paper's slit domain: a 2 × 2 square with a 0.02 × 1.8 rectangle cut out of one side.

    Args:
        nodes: The number of nodes, at least 3.

    Returns:
        A closed plane curve, with nodes equally spaced in arclength.
        The corners may fall between nodes.

    Raises:
        InputError: If `nodes` is out of range.
    """
    return Curve(SLIT_SQUARE_CORNERS).resampled(nodes)


def rings(nodes: int = 512) -> Curve:
    """The paper's curve (6.5), which looks like two interlocked rings.

    Args:
        nodes: The number of nodes, at least 3.

    Returns:
        One closed curve in R³, with nodes equally spaced in u.

    Raises:
        InputError: If `nodes` is out of range.
    """
    u = _angles(nodes)
    x = 10 * (np.cos(u) + np.cos(3 * u)) + np.cos(2 * u) + np.cos(4 * u)
    y = 6 * np.sin(u) + 10 * np.sin(3 * u)
    z = 4 * np.sin(3 * u) * np.sin(2.5 * u) + 4 * np.sin(4 * u) - 2 * np.sin(6 * u)
    return Curve(np.column_stack((x, y, z)) / 8)


def helix(nodes: int = 512) -> Curve:
    """The paper's helix (6.7): eight turns of radius 1, closed by straight lines via the axis.

    Args:
        nodes: The number of nodes, at least 3.

    Returns:
        A closed curve in R³, with nodes equally spaced in arclength.

    Raises:
        InputError: If `nodes` is out of range.
    """
    z = np.linspace(0, 1, 2**16)
    coil = np.column_stack((np.sin(16 * np.pi * z), np.cos(16 * np.pi * z), z))
    return Curve(np.vstack((coil, [[0, 0, 1], [0, 0, 0]]))).resampled(nodes)


def hypocycloid(delta: float = 0.0, nodes: int = 512) -> Curve:
    """The paper's hypocycloid (6.8), 4 (cos 5u, sin 5u) − 2.5 (cos u, sin u).

    Args:
        delta: Unless this is 0, the curve has `delta` sin 3u as a third coordinate.
        nodes: The number of nodes, at least 3.

    Returns:
        A closed curve in R², or in R³ if `delta` is not 0, with nodes equally spaced in u.

    Raises:
        InputError: If an argument is out of range.
    """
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
    """Sample the 2π-periodic parametrisation `f` at points equally spaced in arclength."""
    u = np.linspace(0, 2 * np.pi, 2**16 + 1)
    arclength = np.concatenate(([0.0], np.cumsum(edge_lengths(f(u[:-1])))))
    return Curve(f(np.interp(parameters(nodes) * arclength[-1], arclength, u)))
