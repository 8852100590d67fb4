"""Ready-made networks. Case files and the command know them by the same names."""

from itertools import product

import numpy as np

from fem_curves import limits
from fem_curves.curves.curve import Curve
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cross
from fem_curves.errors import InputError, integer, positive
from fem_curves.networks.network import Edge, Network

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
