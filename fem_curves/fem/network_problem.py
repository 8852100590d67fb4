"""`NetworkProblem`, through which the time schemes assemble a network as if it were one curve.

The weak form is that of a single curve. Each kind of flow compiles it once, and its kernels then
run over the cells of that kind's edges, with each edge's own constants.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fem_curves.assembly.assembler import Assembler, BlockPattern, FormValues
from fem_curves.assembly.cell_loop import CellLoop, CellSelection, pattern_of
from fem_curves.boundary.end_condition import EndCondition
from fem_curves.boundary.ends import End
from fem_curves.boundary.vertices import Scaling
from fem_curves.curves.curve import mesh_of
from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.measures import polygon_of
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError
from fem_curves.fem.constants import CHANGING, ORIENTATION, STRETCHING, Constants
from fem_curves.fem.edge_laws import EdgeLaw, EdgeLaws, FlowKind
from fem_curves.fem.end_terms import EndTerms, end_forms
from fem_curves.fem.network_vertices import NetworkVertices, junction_imbalances
from fem_curves.fem.problem import Problem
from fem_curves.fem.units import Units
from fem_curves.fem.vertex_rows import VertexEquations, VertexRows
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.properties import EnergyScales, FlowProperties
from fem_curves.networks.graph import NONE
from fem_curves.networks.mesh import NetworkMesh
from fem_curves.networks.network import Network, network_mesh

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
        network: The initial network, which sets the units.
        laws: The source of each edge's law.
        end: The condition of the free ends that are on no wall.
        degree: The degree of the elements.

    Attributes:
        laws: The law of each edge.

    Raises:
        InputError: If a law or an end is invalid.
    """

    mesh: NetworkMesh
    is_built_in = has_numpy_velocity = False

    def __init__(self, network: Network, laws: EdgeLaws, end: End, degree: int) -> None:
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
            invariants=("energy",) * all("energy" in k.invariants for k in every),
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
        self.set_mesh(mesh)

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
