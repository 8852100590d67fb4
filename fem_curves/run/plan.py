"""`Plan`, the arguments of a run after they have been checked and completed.

`make_plan` takes the arguments of `evolve`, and raises `InputError` before anything is computed or
written. The rest of the package then works from the plan alone.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError, integer, one_of, positive
from fem_curves.fem.network_problem import NetworkProblem, unbalanced_junction
from fem_curves.fem.problem import Problem
from fem_curves.fem.symbol import measured_properties, with_elastic_moduli
from fem_curves.fem.weak_form import WeakForm, is_discrete_in_time
from fem_curves.geometry.curve import Curve, carrying, fields_of, halved, mesh_of, on_mesh
from fem_curves.geometry.measures import Polygon, polygon_of
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.profiles import as_profile
from fem_curves.geometry.sizing import subdivided
from fem_curves.model.boundary import Boundary, Surroundings, is_periodic, with_ends_in_place
from fem_curves.model.edge_laws import EdgeLaws, NetworkFlow
from fem_curves.model.ends import End, Sliding
from fem_curves.model.flow import (
    Flow,
    check_spelling,
    measure_of,
    numeric_fields,
    with_first_fields,
)
from fem_curves.model.placing import (
    RecordedChoices,
    box_around,
    checked_end,
    checked_walls,
    surroundings_of,
    with_walls,
)
from fem_curves.model.properties import FlowProperties, with_anchored_nodes
from fem_curves.run.settings import (
    UNCUT,
    Adaptive,
    PieceOrigin,
    SaveAt,
    Schedule,
    SelfContact,
    Stop,
    checked_stops,
)
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import Scheme
from fem_curves.topology.graph import NONE
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.network import Network, arcs_in, computed_network, network_mesh

# --------------------------------------------------------------------------------------------------
# `RunSettings`, the part of a run's plan that is the same for a curve and for a network.


@dataclass(frozen=True, kw_only=True)
class RunSettings(ABC):
    """How a run is discretised, saved and ended. Attributes without a comment are `evolve`'s."""

    #: The end time, which is infinite if only a stop condition ends the run.
    t_end: float
    scheme: Scheme
    #: The checked `save_at`.
    schedule: Schedule
    stops: list[Stop]
    max_steps: int | None
    #: `max_steps` if that was given, and otherwise the scheme's default.
    step_limit: float
    degree: int
    #: The user's `mesh`. None means a fixed mesh on the given nodes.
    adaptive: Adaptive | None
    check: bool
    start: str = "interpolated"
    #: Whether to cut the curve at each contact, and go on with the pieces.
    pieces: bool = False

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The number of the given nodes, and of their coordinates."""

    @property
    def diagnostics_to_remeasure(self) -> tuple[str, ...]:
        """The diagnostics that an older folder may have measured in another region."""
        return ()

    @abstractmethod
    def measured_problem(self) -> Problem:
        """The finite element problem, with a unit of time that suits its equations."""

    @abstractmethod
    def halved(self) -> Self:
        """The same plan, with each cell of the given mesh halved."""


def checked_settings(
    dimension: int,
    t_end: float | None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    stop: object = None,
    max_steps: int | None = None,
    mesh: Adaptive | None = None,
    check: bool = False,
) -> dict[str, Any]:
    """The attributes of `RunSettings` that follow from these arguments of `evolve`, by name.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if mesh is not None and not isinstance(mesh, Adaptive):
        raise InputError(f"mesh must be fc.Adaptive(), or left out for a fixed mesh, not {mesh!r}.")
    check_is_boolean("check", check)
    scheme = BDF(default_tol(mesh)) if scheme is None else scheme
    if not isinstance(scheme, Scheme):
        raise InputError(
            f"scheme must be fc.BDF() or fc.SemiImplicit(dt) or fc.Implicit(dt), not {scheme!r}."
        )
    if mesh and scheme.fixed_dt:
        raise InputError("An adaptive mesh needs adaptive steps. Use BDF, and no dt.")
    stops = checked_stops(stop, dimension)
    if t_end is None and not stops:
        raise InputError("Give an end time (t_end), or a condition to stop at, such as steady.")
    end = math.inf if t_end is None else positive("t_end", t_end)
    default_limit = scheme.step_limit(end, many=mesh is not None)
    max_steps = None if max_steps is None else integer("max_steps", max_steps, 1)
    if degree is None:
        degree = 3 if mesh else 1
    return {
        "t_end": end,
        "scheme": scheme,
        "stops": stops,
        "max_steps": max_steps,
        "step_limit": max_steps or default_limit,
        "degree": integer("degree", degree, 1, limits.MAX_DEGREE),
        "adaptive": mesh,
        "check": check,
    }


def check_is_boolean(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def default_tol(mesh: Adaptive | None) -> float:
    """BDF's tolerance if none is given.

    It is a fiftieth of an adaptive mesh's tolerance, because the errors of many steps add up.
    """
    return mesh.tol * 0.02 if mesh else BDF.tol


# --------------------------------------------------------------------------------------------------
# `Plan`, the arguments of a run after they have been checked and completed.

STARTS = ("interpolated", "projected")


@dataclass(frozen=True, kw_only=True)
class Plan(RunSettings):
    """Everything that defines the run of one curve."""

    #: The initial curve. For a fixed mesh, its nodes are grouped into elements of `degree`.
    curve: Curve
    flow: Flow
    properties: FlowProperties
    #: The curve's ends, walls and region.
    boundary: Boundary
    #: A function of ρ that limits the lengths of the cells of the first adaptive mesh.
    longest_cells: Callable[[Array], Array] | None = None
    #: For a piece of a larger run, the time at which it was cut off, and whether it is a hole.
    birth: PieceOrigin = UNCUT

    @property
    def shape(self) -> tuple[int, ...]:
        return self.curve.points.shape

    @property
    def diagnostics_to_remeasure(self) -> tuple[str, ...]:
        return (self.area_or_volume, "energy") if self.boundary.region.path else ()

    def halved(self) -> Self:
        return replace(self, curve=halved(self.curve))

    @property
    def area_or_volume(self) -> str:
        """The name of the diagnostic that measures the region which the curve encloses."""
        return measure_of(self.flow).content_name

    def problem(self, kind: Callable[..., WeakForm] = WeakForm) -> Problem:
        """The finite element problem, with a weak form of the class `kind`."""
        mesh = mesh_of(self.curve)
        if self.adaptive:  # The curve's own mesh may be huge, and the run will not use it.
            mesh = replace(mesh, cell_ends=np.linspace(0, 1, 17), degree=self.degree)
        problem = Problem(self.boundary, self.flow, self.properties, kind, self.birth.t, mesh)
        if (self.pieces or not self.scheme.fixed_dt) and problem.has(is_discrete_in_time):
            raise InputError(
                f"{type(self.flow).__name__} reads new.dt or lagged.previous, and so needs fixed "
                "steps on one mesh: scheme=fc.Implicit(dt) or fc.SemiImplicit(dt), and no pieces."
            )
        return with_elastic_moduli(problem)

    def measured_problem(self) -> Problem:
        """The finite element problem, with a unit of time that suits its equations.

        The time scales of the built-in flows and of energies are known. Those of a user's own terms
        and of evolving fields are measured from the assembled matrix, which compiles the forms.
        """
        problem = self.problem()
        if problem.is_built_in or (self.properties.sampler and not problem.mesh.evolving):
            return problem
        # The measurement uses a mesh of its own, which a Function in the user's flow may not fit.
        # Any real mistake in the flow is raised again on the run's mesh.
        with suppress(InputError):
            return problem.with_properties(
                measured_properties(problem, self.scheme.forms, self.degree)
            )
        return problem


def make_plan(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    *,
    save_at: SaveAt = None,
    start: str = "interpolated",
    ends: object = None,
    walls: object = None,
    inside: object = None,
    fields: object = None,
    pieces: bool = False,
    birth: PieceOrigin = UNCUT,
    inherited: Surroundings | None = None,
    recorded: RecordedChoices | None = None,
    **common: Any,
) -> Plan:
    """Check the arguments of `evolve`, and fill in their defaults.

    `pieces` and `birth` are the attributes of `Plan` with those names. A piece has `inherited`
    surroundings in place of `ends`, `walls` and `inside`. A resumed run gives, as `recorded`,
    the walls and the side of the material that its folder records, so that none is guessed again.
    The `common` arguments are those that a network has too: see `checked_settings`.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if not isinstance(curve, Curve):
        advice = "fc.evolve_network" if isinstance(curve, Network) else "fc.Curve(points)"
        raise InputError(f"Expected a Curve, not {type(curve).__name__}. Use {advice}.")
    if not isinstance(flow, Flow):
        raise InputError(f"Expected a flow, such as fc.CurveDiffusion(), not {flow!r}.")
    numeric_fields(flow)
    check_spelling(flow)
    curve = with_first_fields(curve, flow, fields)
    check_is_boolean("pieces", pieces)
    settings = checked_settings(curve.dimension, t_end, **common)
    if pieces:
        _check_cuttable(curve, settings["stops"], settings["check"])
    is_adaptive = settings["adaptive"] is not None
    if is_adaptive and start == "projected":
        raise InputError("An adaptive mesh makes its own start. Leave out start.")
    if not is_adaptive:
        degree = settings["degree"]
        curve = carrying(Curve(curve.points, degree, closed=curve.closed), fields_of(curve))
        if not curve.closed and curve.nodes <= 3 * degree:
            raise InputError("A fixed mesh needs 3 elements or more. Use Curve.resampled.")
    if measure_of(flow).has_axis:
        curve = as_profile(curve)
    elif mesh_of(curve).measure.has_axis:  # The curve comes from a run of a surface flow.
        curve = on_mesh(curve, replace(mesh_of(curve), measure=measure_of(flow)))
    if not curve.closed and start == "projected":
        raise InputError("The projected start is for closed curves. Leave out start.")
    if not (surroundings := inherited):
        given = {"ends": ends, "walls": walls, "inside": inside}
        curve, surroundings = surroundings_of(
            curve, flow, birth.t, **given, is_hole=birth.is_hole, recorded=recorded
        )
    elif is_periodic(surroundings.ends):  # A saved curve does not say that it is.
        curve = on_mesh(curve, replace(mesh_of(curve), periodic=True))
    boundary = with_ends_in_place(surroundings, curve, flow, birth.t)
    curve, properties = boundary.curve, boundary.properties
    return Plan(
        curve=curve,
        flow=flow,
        properties=with_anchored_nodes(properties, flow, curve) if is_adaptive else properties,
        schedule=Schedule(save_at, settings["t_end"], curve.points.size),
        start=one_of("start", start, STARTS),
        boundary=boundary,
        pieces=pieces,
        birth=birth,
        **settings,
    )


def _check_cuttable(curve: Curve, stops: list[Stop], check: bool) -> None:
    if curve.dimension != 2:
        raise InputError(f"Only plane curves are cut into pieces; this is in R^{curve.dimension}.")
    if any(isinstance(stop, SelfContact) for stop in stops):
        raise InputError("Pieces go on through every contact. Leave out the stop at self-contact.")
    if check:
        raise InputError("Pieces have no error estimate. Run again with a smaller tolerance.")


# --------------------------------------------------------------------------------------------------
# `NetworkPlan`, the arguments of `evolve_network` after they have been checked and completed.

# Nodes are grouped into one curved cell only if they turn by less than this angle, in radians, and
# their spacings differ by less than this factor.
_SMOOTH_TURN, _EVEN_SPACING = 0.5, 2.0


@dataclass(frozen=True, kw_only=True)
class NetworkPlan(RunSettings):
    """Everything that defines the run of a network."""

    #: The initial network, with its walls. For a fixed mesh, it has elements of `degree`.
    network: Network
    laws: EdgeLaws
    #: The condition of the free ends that are on no wall.
    end: End
    walls: tuple[Sliding, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.network.points.shape

    @property
    def flow(self) -> NetworkFlow:
        return self.laws.choice

    @property
    def tolerance_of_changes(self) -> float:
        """The relative error that a change of topology may make."""
        if self.adaptive:
            return self.adaptive.tol
        return min(50 * self.scheme.tol, 1e-2) if isinstance(self.scheme, BDF) else 1e-3

    def halved(self) -> Self:
        mesh = network_mesh(self.network)
        points = subdivided(mesh, np.full(mesh.cells, 2), self.network.points)
        return replace(self, network=computed_network(mesh.halved()[0], points))

    def measured_problem(self) -> NetworkProblem:
        problem = NetworkProblem(self.network, self.laws, self.end, self.degree)
        if problem.has(is_discrete_in_time):
            raise InputError("A flow that reads new.dt or lagged.previous cannot move a network.")
        return problem


#: The plan of a curve or of a network.
type AnyPlan = Plan | NetworkPlan


def make_network_plan(
    network: Network,
    flow: NetworkFlow,
    t_end: float | None = None,
    *,
    save_at: SaveAt = None,
    ends: object = None,
    walls: object = None,
    **common: Any,
) -> NetworkPlan:
    """Check the arguments of `evolve_network`, and fill in their defaults.

    The `common` arguments are those that a single curve has too: see `checked_settings`.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if not isinstance(network, Network):
        raise InputError(
            f"Expected a Network, not {type(network).__name__}. Use fc.Network(edges), or "
            "fc.evolve for a single curve."
        )
    settings = checked_settings(2, t_end, **common)
    if any(isinstance(each, SelfContact) and each.thickness for each in settings["stops"]):
        raise InputError("The edges of a network have no thickness. Use fc.SelfContact().")
    if walls is ends is None and (network_mesh(network).graph.end_walls != NONE).any():
        raise InputError(
            "This network comes from a run in which its ends were on walls. Give those walls "
            "again, or ends=fc.Pinned() to hold the ends where they are."
        )
    if isinstance(walls, str) and walls == "box":
        walls = box_around(network)
    end, given_walls = checked_end(ends), checked_walls(walls, 2)
    network = with_walls(network, given_walls, end)
    if not settings["adaptive"]:
        network = _in_cells_of(settings["degree"], network)
    own = network_mesh(network)
    laws = EdgeLaws(flow, own.graph.origin, polygon_of(own, network.points).radius)
    if fault := unbalanced_junction(own.graph, laws.of(own.graph)):
        raise InputError("The junction at {} {}.".format(*fault))
    schedule = Schedule(save_at, settings["t_end"], network.points.size)
    return NetworkPlan(
        network=network, laws=laws, end=end, walls=given_walls, schedule=schedule, **settings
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
