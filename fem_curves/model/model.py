"""`Model`, what a run solves: the initial curve or network, its flow, and all that holds it.

`curve_model` and `network_model` check the user's arguments, and resolve them once. A `Plan` adds
how the model is discretised, saved and ended.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, carrying, fields_of, halved, mesh_of, on_mesh
from fem_curves.geometry.measures import Polygon, polygon_of
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.profiles import as_profile
from fem_curves.geometry.sizing import subdivided
from fem_curves.model.boundary import (
    Boundary,
    PieceOrigin,
    Surroundings,
    is_periodic,
    with_ends_in_place,
)
from fem_curves.model.edge_laws import EdgeLaws, NetworkFlow, unbalanced_junction
from fem_curves.model.ends import End, Pinned, Sliding
from fem_curves.model.flow import Flow, check_spelling, numeric_fields, with_first_fields
from fem_curves.model.placing import (
    box_around,
    checked_end,
    checked_walls,
    surroundings_of,
    with_walls,
)
from fem_curves.model.properties import FlowProperties, with_anchored_nodes
from fem_curves.model.wetting import tension_of_a_curve, tension_of_a_network, with_tension
from fem_curves.topology.graph import NONE, Graph
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.network import Network, arcs_in, computed_network, network_mesh

# Nodes are grouped into one curved cell only if they turn by less than this angle, in radians, and
# their spacings differ by less than this factor.
_SMOOTH_TURN, _EVEN_SPACING = 0.5, 2.0


@dataclass(frozen=True, kw_only=True)
class Model[Shape: (Curve, Network), Law](ABC):
    """What a curve's model and a network's have in common."""

    #: The curve or the network. For a fixed mesh, its nodes are grouped into the run's elements.
    initial: Shape
    flow: Law
    #: The conditions of a curve's two ends, or the one of a network's free ends.
    ends: tuple[End, ...]
    #: The walls that the user has listed, and the side of the material if it was given.
    walls: tuple[Sliding, ...]
    inside: str | None = None
    #: Those of the flow's invariants that the ends leave true.
    invariants: tuple[str, ...]
    #: The initial nodal values of the evolving fields, where the user has given them.
    fields: Mapping[str, Array] = field(default_factory=dict)
    #: What only the user can settle. A new run is refused with the first of these sentences. The
    #: model is complete all the same, so that a folder that holds such a run can be resumed.
    questions: tuple[str, ...] = ()

    @property
    def mesh(self) -> Mesh:
        return mesh_of(self.initial)

    @abstractmethod
    def halved(self) -> Self:
        """The same model, with each cell of its mesh halved."""


@dataclass(frozen=True, kw_only=True)
class CurveModel(Model[Curve, Flow]):
    properties: FlowProperties
    boundary: Boundary

    def halved(self) -> Self:
        curve = halved(self.initial)
        return replace(self, initial=curve, fields=fields_of(curve))


@dataclass(frozen=True, kw_only=True)
class NetworkModel(Model[Network, NetworkFlow]):
    """The network's walls, and which ends are on them, are in its `graph`."""

    laws: EdgeLaws

    @property
    def graph(self) -> Graph:
        return network_mesh(self.initial).graph

    def halved(self) -> Self:
        mesh = network_mesh(self.initial)
        points = subdivided(mesh, np.full(mesh.cells, 2), self.initial.points)
        return replace(self, initial=computed_network(mesh.halved()[0], points))


def curve_model(
    curve: Curve,
    flow: object,
    degree: int | None,
    *,
    ends: object,
    walls: object,
    inside: object,
    fields: object,
    birth: PieceOrigin,
    inherited: Surroundings | None,
    anchored: bool,
) -> CurveModel:
    """The model of one curve, with its nodes in cells of this `degree` or, for None, in its own.

    A piece has `inherited` surroundings in place of `ends`, `walls` and `inside`. The nodes of an
    adaptive mesh are `anchored`: see `with_anchored_nodes`.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if not isinstance(flow, Flow):
        raise InputError(f"Expected a flow, such as fc.CurveDiffusion(), not {flow!r}.")
    numeric_fields(flow)
    check_spelling(flow)
    curve = with_first_fields(curve, flow, fields)
    if degree:
        curve = carrying(Curve(curve.points, degree, closed=curve.closed), fields_of(curve))
        if not curve.closed and curve.nodes <= 3 * degree:
            raise InputError("A fixed mesh needs 3 elements or more. Use Curve.resampled.")
    if flow._fc_measure.has_axis:
        curve = as_profile(curve)
    elif mesh_of(curve).measure.has_axis:  # The curve comes from a run of a surface flow.
        curve = on_mesh(curve, replace(mesh_of(curve), measure=flow._fc_measure))
    tension, questions = tension_of_a_curve(curve, flow, birth.t, ends, walls)
    if not (surroundings := inherited):
        ends, walls = with_tension((ends, walls), tension)
        given = {"ends": ends, "walls": walls, "inside": inside}
        curve, surroundings = surroundings_of(curve, flow, birth.t, **given, is_hole=birth.is_hole)
    elif is_periodic(surroundings.ends):  # A saved curve does not say that it is.
        curve = on_mesh(curve, replace(mesh_of(curve), periodic=True))
    boundary = with_ends_in_place(surroundings, curve, flow, birth.t)
    curve, properties = boundary.curve, boundary.properties
    return CurveModel(
        initial=curve,
        flow=flow,
        ends=surroundings.ends,
        walls=surroundings.given_walls,
        inside=surroundings.inside,
        invariants=boundary.invariants,
        fields=fields_of(curve),
        questions=(*surroundings.questions, *questions),
        properties=with_anchored_nodes(properties, flow, curve) if anchored else properties,
        boundary=boundary,
    )


def network_model(
    network: Network, flow: NetworkFlow, degree: int | None, *, ends: object, walls: object
) -> NetworkModel:
    """The model of a network, on a fixed mesh of this `degree` or, for None, on an adaptive one.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if walls is ends is None and (network_mesh(network).graph.end_walls != NONE).any():
        raise InputError(
            "This network comes from a run in which its ends were on walls. Give those walls "
            "again, or ends=fc.Pinned() to hold the ends where they are."
        )
    if isinstance(walls, str) and walls == "box":
        walls = box_around(network)
    end, given_walls = checked_end(ends), checked_walls(walls, 2)
    placed = with_walls(network, given_walls, end)
    own = network_mesh(placed)
    laws = EdgeLaws(flow, own.graph.origin, polygon_of(own, placed.points).radius)
    tension, questions = tension_of_a_network(own.graph, laws, (end, *given_walls))
    if (stated := with_tension((end, given_walls), tension)) != (end, given_walls):
        end, given_walls = stated
        placed = with_walls(network, given_walls, end)
    network = _in_cells_of(degree, placed) if degree else placed
    own = network_mesh(network)
    if fault := unbalanced_junction(own.graph, laws.of(own.graph)):
        raise InputError("The junction at {} {}.".format(*fault))
    # The energy may rise if an end is driven, or is the user's own.
    is_held = type(end) is Pinned and not end.at and end.flux in (None, 0, "free")
    descends = all("energy" in law.properties.invariants for law in laws.of(own.graph))
    return NetworkModel(
        initial=network,
        flow=flow,
        ends=(end,),
        walls=given_walls,
        invariants=("energy",) * (descends and (is_held or isinstance(end, Sliding))),
        questions=tuple(questions),
        laws=laws,
    )


def _in_cells_of(degree: int, network: Network) -> Network:
    """The network on a fixed mesh of this degree, which has all of its nodes."""
    edges = [_edge_in_cells_of(degree, arc.mesh, arc.points) for arc in arcs_in(network)]
    mesh = NetworkMesh.joining(network_mesh(network).graph, [mesh for mesh, _ in edges])
    return computed_network(mesh, np.vstack([points for _, points in edges]))


def _edge_in_cells_of(degree: int, given: Mesh, points: Array) -> tuple[Mesh, Array]:
    """Group the nodes into cells if they suit that, and otherwise make a cell of each chord.

    An edge needs two cells, and a loop three.
    """
    chords, least = len(points) - 1, 2 + given.periodic
    if given.degree == degree and given.cells >= least:
        return given, points
    line = replace(given, cell_ends=given.rho, degree=1)
    if chords % degree == 0 and chords >= least * degree:
        polygon = Polygon(replace(line, periodic=False), points)
        spacings = polygon.edge_lengths[1:].reshape(-1, degree)
        is_even = (spacings.max(axis=1) < _EVEN_SPACING * spacings.min(axis=1)).all()
        if is_even and (polygon.bends[:-1].reshape(-1, degree)[:, 1:] < _SMOOTH_TURN).all():
            return replace(line, cell_ends=given.rho[::degree], degree=degree), points
    ends = np.interp(
        np.linspace(0, chords, chords * -(-least // chords) + 1), range(chords + 1), given.rho
    )
    mesh = replace(line, cell_ends=ends, degree=degree)
    return mesh, given.evaluate(points, mesh.rho)
