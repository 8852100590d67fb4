"""The vertices of a network, in groups that share a condition."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from fem_curves.boundary.end_condition import EndCondition
from fem_curves.boundary.end_law import EndSite
from fem_curves.boundary.ends import End, Pinned, Sliding
from fem_curves.boundary.junctions import Junction
from fem_curves.boundary.vertices import PeriodicPair, VertexCondition, Vertices
from fem_curves.curves.curve import Curve
from fem_curves.curves.elements import Array, Indices
from fem_curves.errors import InputError
from fem_curves.fem.edge_laws import EdgeLaw
from fem_curves.flows.properties import properties_of
from fem_curves.networks.graph import NONE, Graph


class NetworkVertices:
    """Makes the vertices of a run's graphs. It keeps each condition, since making one takes time.

    Args:
        end: The condition of the free ends that are on no wall.
        force: The size of the forces, by which the equations for x are scaled.
    """

    def __init__(self, end: End, force: float) -> None:
        self._end, self._force = end, force
        self._conditions: dict[Hashable, VertexCondition] = {}

    def of(self, graph: Graph, laws: list[EdgeLaw]) -> list[Vertices]:
        """The vertices of `graph`, whose edges have these `laws`."""
        diffusing = np.array([law.properties.diffuses for law in laws])
        signs = np.outer(diffusing * graph.orientations, [1, -1]).ravel()
        groups = []
        for valence in np.unique(graph.valences).tolist():
            ends = graph.ends_of_vertices_with(valence)
            if valence == 1:
                groups += self._free_ends(graph, laws, ends[:, 0])
            elif valence == 2:
                ends = np.sort(ends)
                seam = self._conditions.setdefault("seam", PeriodicPair())
                groups.append(Vertices(seam, ends, graph.end_places[ends]))
            else:
                ends = np.take_along_axis(ends, np.argsort(signs[ends], axis=1), axis=1)
                patterns, which = np.unique(signs[ends] + 0.0, axis=0, return_inverse=True)
                for k, pattern in enumerate(patterns.tolist()):
                    junction = self._conditions.setdefault(tuple(pattern), Junction(pattern))
                    some = ends[which.ravel() == k]
                    groups.append(Vertices(junction, some, graph.end_places[some]))
        return groups

    def _free_ends(self, graph: Graph, laws: list[EdgeLaw], ends: Indices) -> list[Vertices]:
        members: dict[Hashable, list[int]] = defaultdict(list)
        for end in ends.tolist():
            law, wall = laws[end // 2], int(graph.end_walls[end])
            condition = self._condition_at(graph, law, end)
            is_plain = type(condition) is Pinned and condition.at is None
            wets = isinstance(condition, Sliding) and condition.angle != 90
            key: Hashable = (
                wall,
                wets,
                end % 2,
                graph.orientations[end // 2],
                id(law if wets else law.kind),
            )
            if wall == NONE and not is_plain:
                key = key, *graph.end_places[end]
            if key not in self._conditions:
                self._conditions[key] = self._end_condition(graph, law, end, condition)
            members[key].append(end)
        groups = []
        for key, some in members.items():
            shared, places = self._conditions[key], graph.end_places[some]
            if isinstance(shared, EndCondition) and shared.site.wall:
                places[:] = shared.site.point  # All of them measure their place from that one.
            groups.append(Vertices(shared, np.array(some)[:, None], places[:, None]))
        return groups

    def _condition_at(self, graph: Graph, law: EdgeLaw, end: int) -> End:
        """The condition of a free end.

        All regions wet a wall alike, so its contact angle is only for an edge beside the outside.
        """
        if (wall := graph.end_walls[end]) != NONE:
            condition: Sliding = graph.walls[wall].condition
            is_surface = (graph.regions[end] == NONE) != (graph.regions[end ^ 1] == NONE)
            return (
                condition if is_surface or condition.angle == 90 else replace(condition, angle=90)
            )
        if isinstance(self._end, Pinned) and not law.properties.diffuses:
            return replace(self._end, flux=None)
        return self._end

    def _end_condition(self, graph: Graph, law: EdgeLaw, end: int, condition: End) -> EndCondition:
        point, is_first = graph.end_places[end], end % 2 == 0
        side = float(graph.orientations[end // 2])  # A NumPy number does not multiply UFL vectors.
        leaving = np.array([np.cos(graph.angles[end]), np.sin(graph.angles[end])])
        wall = None if graph.end_walls[end] == NONE else graph.walls[graph.end_walls[end]]
        if wall:  # An end that is still turning may point into its wall, and is then reflected.
            up = wall.level(point - graph.origin)[1]
            leaving -= 2 * min(float(leaving @ up), 0.0) * up
        stub = point + np.outer([0, 0.5, 1], law.kind.boundary.curve.length * leaving)
        curve = Curve(stub if is_first else stub[::-1], closed=False)
        properties = replace(properties_of(law.flow, curve, 0.0, side), force=self._force)
        site = EndSite(
            point,
            leaving if is_first else -leaving,
            is_first,
            curve,
            law.flow,
            properties,
            wall,
            0.0,
            graph.origin,
        )
        try:
            made = EndCondition(condition, site)
        except InputError as error:
            raise InputError(f"At the free end near {point}: {error}") from None
        if not wall and np.abs(made.gap).max() > 1e-9 * curve.length:
            raise InputError(f"The free end at {point} must start at {point + made.gap}.")
        return made


def junction_imbalances(graph: Graph, tensions: Array, angles: Array) -> Array:
    """For each end, the net pull on its junction over the largest tension there, or else 0.

    The edges have these `tensions`, and leave their ends at these `angles`.
    """
    pulls, strongest = np.repeat(tensions, 2), np.zeros(len(graph.places))
    np.maximum.at(strongest, graph.vertices, pulls)
    net = np.hypot(*(np.bincount(graph.vertices, pulls * f(angles)) for f in (np.cos, np.sin)))
    return np.where(graph.valences > 2, (net / strongest)[graph.vertices], 0.0)


def unbalanced_junction(graph: Graph, laws: list[EdgeLaw]) -> tuple[Array, str] | None:
    """A junction at which one edge pulls harder than all others can: its place, and a phrase."""
    least, most = np.repeat([law.tensions for law in laws], 2, axis=0).T
    others = np.bincount(graph.vertices, most)[graph.vertices] - most
    bad = np.flatnonzero((graph.valences > 2) & (least >= others * (1 - 1e-12)))
    if not bad.size:
        return None
    end = int(bad[0])
    left, right = graph.sides_of(end // 2)
    return graph.end_places[end], (
        f"cannot balance: the tension {least[end]:.4g} between {left!r} and {right!r} is not less "
        f"than the sum {others[end]:.4g} of the others, so the third region would wet that edge "
        "completely"
    )
