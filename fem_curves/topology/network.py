"""The public classes `Edge` and `Network`.

The rest of the package reaches a network's mesh through the functions that follow the classes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import numpy.typing as npt

from fem_curves import limits
from fem_curves.errors import InputError, positive
from fem_curves.geometry.curve import Curve, computed_curve, mesh_of
from fem_curves.geometry.measures import cell_lengths
from fem_curves.geometry.mesh import Array
from fem_curves.topology.building import arcs_of, joined, with_more_points
from fem_curves.topology.faces import faces_of
from fem_curves.topology.graph import Name
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.surgery import Arc


class Edge:
    """A plane curve that separates two regions of a `Network`.

    Args:
        curve: A `Curve`, which may be closed, or the points of an open one, as an (n, 2) array. Two
            points give a straight edge, which gets 11 more nodes.
        left, right: The names of the regions on its two sides, as seen from its first point to its
            last. A name is an int or a str, and None is the outside.

    Attributes:
        points: The nodes of `curve`.

    Raises:
        InputError: If the curve is invalid or not plane, or a name is of another type.
    """

    def __init__(self, curve: Curve | npt.ArrayLike, left: Name, right: Name) -> None:
        if not isinstance(curve, Curve):
            curve = Curve(curve, closed=False)
        if curve.dimension != 2:
            raise InputError(
                f"A network lies in the plane, and this edge is in R^{curve.dimension}."
            )
        self.curve = (
            Curve(with_more_points(curve.points), closed=False) if curve.nodes == 2 else curve
        )
        self.left, self.right = _checked_name(left), _checked_name(right)

    @property
    def points(self) -> Array:
        """The nodes, as a read-only (n, 2) array."""
        return self.curve.points

    def __repr__(self) -> str:
        return f"<Edge between {self.left!r} and {self.right!r}: length {self.curve.length:.6g}>"


class Network:
    """Plane curves that meet at junctions, and separate named regions.

    Ends that coincide are joined. Two edges that meet with no third become one.

    Args:
        edges: The edges, each an `Edge`. They may form several parts, and may have free ends.
        period: For a periodic network, its period along each coordinate, or None where it has none.
            Ends are then also joined if they are whole periods apart.

    Attributes:
        edges: The edges, each an `Edge`.
        junctions: The points at which three or more edges meet, as an (n, 2) array.
        areas: The area of each region, by name. A region with free ends is closed along the walls
            of a run, or else by a straight line between those ends.
        sides: The number of sides of each region, by name. A closed edge has no corner, and counts
            as no side.
        length: The length of all edges together.
        points: The nodes of all edges, one edge after another.
        dimension, nodes: The number of coordinates, which is 2, and of the `points`.

    Raises:
        InputError: If edges cross, their regions do not close, or there are too many nodes.

    Example:
        >>> import fem_curves as fc
        >>> a, b = [[0, 0], [1, 0], [1, 1], [0, 1]], [[1, 0], [3, 0], [3, 1], [1, 1]]
        >>> net = fc.Network.from_polygons({"a": a, "b": b})
        >>> print(len(net.edges), net.sides["a"], round(net.areas["b"], 6), round(net.length, 6))
        3 2 2.0 9.0
    """

    dimension = 2

    def __init__(self, edges: Sequence[Edge], period: Sequence[float | None] | None = None) -> None:
        listed = list(edges) if isinstance(edges, Sequence) else []
        if not listed or not all(isinstance(edge, Edge) for edge in listed):
            raise InputError("A network takes a list of fc.Edge(points, left, right).")
        degree = max(edge.curve.degree for edge in listed)
        self._join([_arc_of(edge, degree) for edge in listed], period)

    @classmethod
    def from_polygons(cls, polygons: Mapping[Any, Any]) -> "Network":
        """Make the network of polygons that share some of their sides.

        Args:
            polygons: The corners of each region, by its name, in either direction. A Shapely
                polygon may have holes.

        Returns:
            The network, with further nodes on long sides.

        Raises:
            InputError: If a polygon is invalid, or two overlap.
        """
        if not isinstance(polygons, Mapping) or not polygons or None in polygons:
            raise InputError('from_polygons takes a dict of named regions, as {"a": corners}.')
        return network_of_polygons([(_checked_name(k), each) for k, each in polygons.items()])

    @cached_property
    def edges(self) -> list[Edge]:
        """The edges, each with its `curve` and its regions `left` and `right`."""
        graph, edges = self._mesh.graph, []
        for k, arc in enumerate(arcs_in(self)):
            mesh, points = replace(arc.mesh, extras=()), arc.points
            if graph.is_closed[k]:
                mesh, points = replace(mesh, closed=True, periodic=False), points[:-1]
            edges.append(Edge(computed_curve(mesh, points), arc.left, arc.right))
        return edges

    @property
    def junctions(self) -> Array:
        """The points at which three or more edges meet."""
        graph = self._mesh.graph
        ends = graph.first_ends
        return self._points[self._mesh.end_nodes[ends[graph.valences[ends] > 2]]]

    @property
    def areas(self) -> dict[Any, float]:
        """The area of each region, by name."""
        graph = self._mesh.graph
        areas = faces_of(graph).areas_and_wetting(self._mesh, self._points)[0].tolist()
        return {graph.names[k]: areas[k] for k in graph.present.tolist() if k != graph.unbounded}

    @property
    def sides(self) -> dict[Any, int]:
        """The number of sides of each region, by name."""
        graph = self._mesh.graph
        return {graph.names[k]: int(graph.side_counts[k]) for k in graph.present.tolist()}

    @property
    def length(self) -> float:
        """The length of all edges together."""
        return float(cell_lengths(self._mesh, self._points).sum())

    @property
    def period(self) -> tuple[float | None, ...] | None:
        """The period along each coordinate, or None."""
        period = self._mesh.graph.period
        return tuple(each or None for each in period.tolist()) if period.any() else None

    @property
    def points(self) -> Array:
        """The nodes of all edges, as a read-only (n, 2) array."""
        return self._points

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self._points)

    def _join(self, arcs: list[Arc], period: Any) -> None:
        if sum(len(arc.points) for arc in arcs) > limits.MAX_NODES:
            raise InputError(f"A network may have at most {limits.MAX_NODES:,} nodes.")
        if period is not None and (
            not isinstance(period, tuple | list | np.ndarray) or len(period) != 2
        ):
            raise InputError(
                f"period is a width and a height, either of which may be None, not {period!r}."
            )
        lengths = [
            positive("period", k) if k else 0.0 for k in ((0, 0) if period is None else period)
        ]
        self._mesh, self._points = joined(arcs, np.array(lengths))
        self._points.flags.writeable = False

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        from fem_curves.viz.page import picture

        return picture(self)

    def __repr__(self) -> str:
        graph = self._mesh.graph
        return (
            f"<Network: {graph.edges} edges, {len(self.junctions)} junctions, "
            f"{len(graph.present)} regions, length {self.length:.6g}>"
        )


def computed_network(mesh: NetworkMesh, points: Array) -> Network:
    """Make a network on any mesh, without checking its points."""
    network = Network.__new__(Network)
    network._mesh, network._points = mesh, points.copy()
    network._points.flags.writeable = False
    return network


def network_of_polygons(polygons: Sequence[tuple[Name, Any]]) -> Network:
    """The network of these pairs of a name and a polygon. A name may occur several times."""
    network = Network.__new__(Network)
    network._join(arcs_of(polygons), None)
    return network


def network_mesh(network: Network) -> NetworkMesh:
    return network._mesh


def arcs_in(network: Network) -> list[Arc]:
    """Each edge as an open curve."""
    mesh = network._mesh
    return [
        Arc(edge, network.points[nodes], *mesh.graph.sides_of(k))
        for k, (edge, nodes) in enumerate(zip(mesh.edge_meshes, mesh.edge_nodes, strict=True))
    ]


def _arc_of(edge: Edge, degree: int) -> Arc:
    """The same curve as an open one, in cells of this degree."""
    own = mesh_of(edge.curve)
    mesh = replace(
        own,
        degree=degree,
        closed=False,
        periodic=False,
        extras=(),
        evolving=(),
        end_tangents=(None, None),
    )
    points = edge.points[own.line]
    if degree != own.degree:
        points = replace(own, closed=False).evaluate(points, mesh.rho)
    return Arc(mesh, points, edge.left, edge.right)


def _checked_name(name: object) -> Name:
    if name is None or isinstance(name, str):
        return name
    if isinstance(name, Integral) and not isinstance(name, bool):
        return int(name)
    raise InputError(f"A region's name is an int or a str, or None for the outside, not {name!r}.")
