"""`NetworkProblem`, through which the time schemes assemble a network as if it were one curve.

The weak form is that of a single curve. Each kind of flow compiles it once, and its kernels then
run over the cells of that kind's edges, with each edge's own constants.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.assembler import (
    Assembler,
    BlockPattern,
    CellLoop,
    CellSelection,
    FormValues,
    pattern_of,
)
from fem_curves.fem.problem import Measured, Problem
from fem_curves.fem.units import CHANGING, ORIENTATION, STRETCHING, Constants, Units
from fem_curves.fem.vertex_rows import EndTerms, VertexEquations, VertexRows, end_forms
from fem_curves.fem.weak_form import WeakForm, is_discrete_in_time
from fem_curves.geometry.curve import Curve, mesh_of
from fem_curves.geometry.measures import polygon_of
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.model.edge_laws import EdgeLaw, FlowKind, junction_imbalances
from fem_curves.model.end_condition import EndCondition
from fem_curves.model.end_law import EndSite
from fem_curves.model.ends import End, Pinned, Sliding
from fem_curves.model.flow import declared_fields
from fem_curves.model.model import NetworkModel
from fem_curves.model.properties import EnergyScales, FlowProperties, properties_of
from fem_curves.model.vertex_conditions import (
    Junction,
    PeriodicPair,
    Scaling,
    VertexCondition,
    Vertices,
)
from fem_curves.topology.faces import faces_of
from fem_curves.topology.graph import AREA, NONE, SIDES, Graph
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.network import network_mesh

# --------------------------------------------------------------------------------------------------
# The vertices of a network, in groups that share a condition.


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


# --------------------------------------------------------------------------------------------------
# `NetworkProblem`, through which the time schemes assemble a network as if it were one curve.

# An edge that does not diffuse keeps up with one that does on cells of this fraction of the radius.
_SHORT_CELL = 1e-3


class _Group(NamedTuple):
    """The edges of one kind of flow, with a row of constants for each."""

    problem: Problem
    edges: Indices
    constants: Array


class _TangentialRates(NamedTuple):
    """The products m a, D b and D c in the law of the tangential motion (`EnergyFlow.multiplier`).

    Two fast edges can drag their junction along a slow third. Its nodes must then keep up, or its
    last cell folds. So all edges spread their nodes as fast as the fastest edge does.
    """

    second_order: float
    fourth_order: Array
    radius: float

    @classmethod
    def fastest_of(cls, every: list[FlowProperties], radius: float) -> "_TangentialRates":
        rates = np.array(
            [[k.speeds.get(n, 0) / (k.tension or 1) for n in (2, 4, 4)] for k in every]
        )
        products = (rates * [k.scales[:3] for k in every]).max(axis=0)
        return cls(float(products[0]), products[1:], radius)

    def scales_of(self, own: FlowProperties) -> EnergyScales:
        mobility, diffusivity = (own.speeds.get(n, 0) / (own.tension or 1) for n in (2, 4))
        if not diffusivity:
            # A term of fourth order would be unstable beside a normal motion of second order.
            on_short_cells = self.fourth_order[1] / (_SHORT_CELL * self.radius) ** 2
            return own.scales._replace(a=max(self.second_order, on_short_cells) / mobility)
        higher = self.fourth_order
        if not mobility:  # The terms of fourth order must stand in for that of second order.
            higher = higher * max(1, self.second_order * self.radius**2 / higher[0])
        b, c = higher / diffusivity
        return own.scales._replace(a=self.second_order / mobility if mobility else 0.0, b=b, c=c)


class NetworkProblem(Problem):
    """The flows of a network's edges on one mesh, with the equations of its vertices.

    It sets itself up without `Problem.__init__`, because it has no single `boundary` and compiles
    nothing itself. For that, it keeps an ordinary `Problem` for each kind of flow.

    Args:
        model: The initial network, which sets the units, with its laws and ends.
        degree: The degree of the elements.

    Attributes:
        laws: The law of each edge.

    Raises:
        InputError: If a law or an end is invalid.
    """

    mesh: NetworkMesh
    is_built_in = has_numpy_velocity = False
    meaningless = "area", "dirichlet_energy", "bending_energy"

    def __init__(self, model: NetworkModel, degree: int) -> None:
        network, laws, (end,) = model.initial, model.laws, model.ends
        mesh, self._source, self._degree = network_mesh(network), laws, degree
        distinct = list({id(law): law for law in laws.of(mesh.graph)}.values())
        every = [law.properties for law in distinct]
        speeds = {order: max(k.speeds.get(order, 0) for k in every) for order in (2, 4)}
        radius, extent = (
            polygon_of(mesh, network.points).radius,
            np.ptp(network.points, axis=0).max(),
        )
        self.units = Units.of_size(mesh.graph.origin, radius, speeds)
        self.flow = distinct[0].flow
        self.properties = replace(
            every[0],
            speeds=speeds,
            force=max(law.tensions[1] for law in distinct),
            invariants=model.invariants,
            slowest=max(
                1 / sum(s * (np.pi / extent) ** n for n, s in k.speeds.items()) for k in every
            ),
        )
        names = {name for law in distinct for name in declared_fields(law.flow)}
        self._extras = tuple(name for name in ("mu", "multiplier") if name in names)
        self._constants = Constants(self.flow, self.properties, self.units)
        self._vertex_source = NetworkVertices(end, self.properties.force)
        self._tangential_rates = _TangentialRates.fastest_of(every, radius)
        self._problems: dict[int, Problem] = {}
        self._rows: dict[int, Array] = {}
        self._graph: Any = None
        regions = mesh.graph.names  # They stay the same through every change of topology.
        self._bounded = [k for k in range(len(regions)) if k != mesh.graph.unbounded]
        self._area_names = [f"{AREA}{regions[k]}" for k in self._bounded]
        self._side_names = [f"{SIDES}{name}" for name in regions]
        self.set_mesh(mesh)
        if self.has(is_discrete_in_time):
            raise InputError("A flow that reads new.dt or lagged.previous cannot move a network.")

    @property
    def problems(self) -> list[Problem]:
        """For each kind of flow, a problem on a single curve that has its forms."""
        return [group.problem for group in self._groups]

    @property
    def end_conditions(self) -> list[EndCondition]:
        groups = self._equations.vertices
        return [each.condition for each in groups if isinstance(each.condition, EndCondition)]

    @property
    def weak_form(self) -> WeakForm:
        return self.problems[0].weak_form

    def has(self, trait: Callable[[WeakForm], bool]) -> bool:
        return any(problem.has(trait) for problem in self.problems)

    def set_mesh(self, mesh: Mesh) -> None:
        assert isinstance(mesh, NetworkMesh)
        self.mesh = mesh if mesh.extras == self._extras else replace(mesh, extras=self._extras)
        self._check_the_size(self.mesh)
        self._zeros = np.zeros((mesh.nodes, self.mesh.block))
        if mesh.graph is not self._graph:
            self._graph, self.laws = mesh.graph, self._source.of(mesh.graph)
            self._tensions = np.array([law.properties.tension for law in self.laws], float)
            self._groups = self._grouped(self.laws, mesh.graph.orientations)
            scaling = Scaling(self.mesh, self.units.length, self.units.time)
            vertices = self._vertex_source.of(mesh.graph, self.laws)
            self._equations = VertexEquations(vertices, scaling, self.units)

    def prepare_a_linear_step(self, unknowns: Array) -> None:
        """Stiffen each edge against stretching by as much as its junctions are out of balance.

        Without that stiffness, such a junction could be thrown along its edges. With it, a
        junction that is in balance would lag by the square root of the step.
        """
        graph, angles = self.mesh.graph, self.mesh.leaving_angles(self.mesh.x(unknowns))
        imbalances = junction_imbalances(graph, self._tensions, angles)
        imbalances[(graph.end_walls != NONE) | (graph.valences == 2)] = 1.0
        shares = np.minimum(imbalances.reshape(-1, 2).max(axis=1), 1.0) ** 2
        for group in self._groups:
            group.constants[:, STRETCHING] = shares[group.edges]

    def complete(self, row: dict[str, float], state: Measured) -> None:
        """Add the walls' energy, the counts of the topology, and each region's area and sides."""
        graph, x = self.mesh.graph, self.units.x(self.mesh.x(state.unknowns))
        areas, wetting = faces_of(graph).areas_and_wetting(self.mesh, x)
        row["energy"] += wetting
        row["mesh_ratio"] = state.polygon.mesh_ratio  # Cells of different edges are not compared.
        row["regions"] = float(len(graph.present))
        row["junctions"] = float(np.count_nonzero(graph.valences[graph.first_ends] > 2))
        row.update(zip(self._area_names, areas[self._bounded].tolist(), strict=True))
        row.update(zip(self._side_names, graph.side_counts.astype(float).tolist(), strict=True))

    def vertex_rows(self, initial: bool = False) -> VertexRows:
        terms = EndTerms(self.mesh, lambda _: self.assemblers("ends", end_forms))
        angles = self.mesh.graph.angles
        outwards = -np.column_stack((np.cos(angles), np.sin(angles)))
        return VertexRows(self._equations, self.mesh, terms, self.units, outwards)

    def assemblers[W: WeakForm](
        self,
        purpose: str,
        build: Callable[[W], Mapping[str, Any]],
        check: Callable[[W], None] = lambda _: None,
    ) -> dict[str, Assembler]:
        found: dict[str, list[tuple[CellLoop, Array]]] = {}
        for problem, edges, constants in self._groups:
            rows = np.full(len(self.laws), -1)
            rows[edges] = np.arange(len(edges))
            cells = np.flatnonzero(rows[self.mesh.cell_edges] >= 0)
            selection = CellSelection(cells, rows[self.mesh.cell_edges[cells]], constants)
            for name, form in problem.assemblers(purpose, build, check).items():
                if not isinstance(form, CellLoop):
                    raise InputError(
                        "A network needs the fast assembler, and so cannot have terms with facet "
                        "integrals or Functions of their own. See `fem-curves doctor`."
                    )
                found.setdefault(name, []).append(
                    (CellLoop(form.form, self.mesh, selection), constants)
                )
        return {name: _SumOverKinds(self.mesh, loops) for name, loops in found.items()}

    def _grouped(self, laws: list[EdgeLaw], orientations: Array) -> list[_Group]:
        members: dict[int, list[int]] = {}
        for edge, law in enumerate(laws):
            members.setdefault(id(law.kind), []).append(edge)
            if id(law) not in self._rows:
                scales = self._tangential_rates.scales_of(law.properties)
                properties = replace(law.properties, force=self.properties.force, scales=scales)
                self._rows[id(law)] = Constants(law.flow, properties, self.units).values
        groups = []
        for edges in members.values():
            constants = np.array([self._rows[id(laws[edge])] for edge in edges])
            constants[:, ORIENTATION] = orientations[edges]
            groups.append(_Group(self._problem_of(laws[edges[0]].kind), np.array(edges), constants))
        return groups

    def _problem_of(self, kind: FlowKind) -> Problem:
        if id(kind) not in self._problems:
            if declared_fields(kind.flow).keys() - set(self._extras):
                raise InputError(
                    "A new edge has a chemical potential, and no edge had at the start."
                )
            mesh = replace(mesh_of(kind.boundary.curve), degree=self._degree)
            problem = Problem(
                kind.boundary,
                kind.flow,
                kind.boundary.properties,
                mesh=mesh,
                extras=self._extras,
                units=self.units,
            )
            self._problems[id(kind)] = problem
        return self._problems[id(kind)]


class _SumOverKinds:
    """The `Assembler` of one form on all edges, from its `loops` with their tables of constants."""

    def __init__(self, mesh: Mesh, loops: list[tuple[CellLoop, Array]]) -> None:
        self._mesh, self._loops = mesh, loops

    def scalar(self, at: FormValues) -> float:
        return sum(loop.scalar(at) for loop in self._updated(at))

    def add_vector(self, at: FormValues, out: Array) -> None:
        for loop in self._updated(at):
            loop.add_vector(at, out)

    def pattern(self) -> BlockPattern:
        return pattern_of(self._mesh)

    def add_matrix(self, at: FormValues, pattern: BlockPattern, blocks: Array) -> None:
        for loop in self._updated(at):
            loop.add_matrix(at, pattern, blocks)

    def _updated(self, at: FormValues) -> list[CellLoop]:
        """The loops, after every edge has been given the times and the shift of `at`."""
        changing = at.constants.take(CHANGING)
        for _, constants in self._loops:
            constants[:, CHANGING] = changing
        return [loop for loop, _ in self._loops]
