"""Chooses the flow of each edge of a network, and sorts the flows by their weak forms.

Flows that differ only in the values of `g.params` have the same forms, and so are of one *kind*. A
kind is checked and compiled once. Each edge then gets its own row of constants.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import ufl

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve
from fem_curves.geometry.mesh import Array
from fem_curves.model.boundary import Boundary
from fem_curves.model.energy import EnergyFlow
from fem_curves.model.flow import (
    Flow,
    check_spelling,
    declared_fields,
    has_numpy_velocity,
    is_part_of_the_package,
    numeric_fields,
)
from fem_curves.model.geometry import (
    FormContext,
    Parameters,
    VariableGeometry,
    error_context,
    shaped,
)
from fem_curves.model.interfaces import MullinsFlow
from fem_curves.model.numpy_evaluation import NumpyFunction, PlaceholderGeometry
from fem_curves.model.placing import surroundings_of
from fem_curves.model.properties import FlowProperties
from fem_curves.topology.graph import NONE, Graph, Name
from fem_curves.topology.vertex_changes import ANGLES, TANGENTS

#: One flow for all edges, or a function from the regions on an edge's two sides to its flow.
type NetworkFlow = Flow | Callable[[Any, Any], Flow]


class FlowKind(NamedTuple):
    """The flows that have the same forms as `flow`."""

    flow: Flow
    #: That flow on a circle as large as the network. It has been checked there.
    boundary: Boundary
    #: The energy density and the two `kinetics`, as a function of the parameters too.
    sampled: NumpyFunction
    #: Whether the energy density can depend on the direction, the place or the time.
    energy_varies: bool


class EdgeLaw(NamedTuple):
    """The flow of an edge, with what a run needs to know of it."""

    flow: Flow
    kind: FlowKind
    properties: FlowProperties
    #: The least and the greatest energy density, over all directions.
    tensions: tuple[float, float]
    #: Whether no area passes through the edge.
    keeps_area: bool


class EdgeLaws:
    """The laws that `choice` gives the edges of a network of this `radius`, around `origin`."""

    def __init__(self, choice: NetworkFlow, origin: Array, radius: float) -> None:
        if isinstance(choice, type) or not (isinstance(choice, Flow) or callable(choice)):
            raise InputError(
                "Expected a flow, such as fc.MullinsFlow(), or a function (left, right) -> flow, "
                f"not {choice!r}."
            )
        self.choice, self._origin = choice, origin
        self._circle = Curve(origin + radius * TANGENTS[::10])
        self._by_sides: dict[tuple[Name, Name], EdgeLaw] = {}
        #: Each flow is kept with its law, so that its id stays its own.
        self._by_flow: dict[int, tuple[Flow, EdgeLaw]] = {}
        self._last: tuple[Graph | None, list[EdgeLaw]] = None, []
        self._by_values: dict[Hashable, EdgeLaw] = {}
        self._kinds: dict[Hashable, FlowKind] = {}
        self._placeholders: dict[Hashable, PlaceholderGeometry] = {}

    def of(self, graph: Graph) -> list[EdgeLaw]:
        """The law of each edge of `graph`.

        Raises:
            InputError: If a flow is invalid, or cannot be used on a network.
        """
        if graph is not self._last[0]:
            names = np.array([*graph.names, None], object)[graph.regions].tolist()
            self._last = graph, list(map(self._between, names[::2], names[1::2]))
        return self._last[1]

    def keep_area(self, graph: Graph) -> np.typing.NDArray[np.bool_]:
        """For each edge of `graph`, whether no area passes through it."""
        return np.array([law.keeps_area for law in self.of(graph)])

    def tensions(self, graph: Graph, t: float, left: int, right: int, place: Array) -> Array:
        """The energy density, for each of `TANGENTS`, of an edge between two regions of `graph`."""
        law = self._between(graph.name_of(left), graph.name_of(right))
        if not law.kind.energy_varies:
            return np.full(len(ANGLES), law.tensions[0])
        outwards = -1.0 if left == NONE and right != NONE else 1.0
        given = _parameters(law.flow) | {"x": place - self._origin, "t": np.asarray(t)}
        given |= {"tangent": TANGENTS, "curvature": np.zeros(2), "side": np.asarray(outwards)}
        return np.asarray(law.kind.sampled.stacked(given, ANGLES.shape)[:, 0])

    def _between(self, left: Name, right: Name) -> EdgeLaw:
        if (law := self._by_sides.get((left, right))) is None:
            with error_context(f"The flow between {left!r} and {right!r}", self.choice):  # type: ignore[arg-type]
                flow = self.choice if isinstance(self.choice, Flow) else self.choice(left, right)
                if id(flow) not in self._by_flow:
                    self._by_flow[id(flow)] = flow, self._law_of(flow)
            law = self._by_sides[left, right] = self._by_flow[id(flow)][1]
        return law

    def _law_of(self, flow: Flow) -> EdgeLaw:
        if not isinstance(flow, EnergyFlow):
            raise InputError(
                "it must be a flow from an energy, such as fc.MullinsFlow(), since the forces at a "
                f"junction come from that, and not {flow!r}."
            )
        numbers = numeric_fields(flow)
        others = [
            (name, _key_of(value)) for name, value in vars(flow).items() if name not in numbers
        ]
        family = type(flow), *others, *map(np.shape, numbers.values())
        if (key := (family, *numbers.values())) not in self._by_values:
            self._by_values[key] = self._sampled_law(flow, self._kind_of(flow, family, key))
        return self._by_values[key]

    def _kind_of(self, flow: EnergyFlow, family: Hashable, values: Hashable) -> FlowKind:
        """The kind of `flow`. A class that reads `self.<name>` has one for each value of that."""
        if family not in self._placeholders:
            _refuse_what_networks_lack(flow)
            self._placeholders[family] = g = PlaceholderGeometry(flow, self._origin, 1.0)
            g.context = FormContext(g.context.origin, g.slots.scalar("side"))
            g.params = Parameters(
                {
                    name: g.slots.vector(f"params.{name}", len(value))
                    if isinstance(value, tuple)
                    else g.slots.scalar(f"params.{name}")
                    for name, value in numeric_fields(flow).items()
                }
            )
        g = self._placeholders[family]
        key: Hashable = family, flow._fc_diffuses()
        # Its energy is its parameter, so a thousand tensions need no UFL to be compared.
        if type(flow) is MullinsFlow and key in self._kinds:
            return self._kinds[key]
        point: Any = VariableGeometry(g)
        parts = [
            shaped(part, (), "it") for part in (flow._fc_energy(point), *flow._fc_kinetics(point))
        ]
        if type(flow) is not MullinsFlow:
            form = (g.rho * ufl.as_vector(parts) ** 2 + sum(parts)) * ufl.dx
            key = key, form.signature(), form.coefficients()
            # Terms of the user's own, and the times at which an energy switches, are not compared.
            if _has_own_terms(flow) or g.t in form.coefficients():
                key = values
        if key not in self._kinds:
            curve, around = surroundings_of(
                self._circle, flow, 0.0, ends=None, walls=None, inside=None
            )
            boundary, sampled = Boundary(around, curve, flow, 0.0), g.function_of(*parts)
            varies = not all(name.startswith("params.") for name in sampled.reads(0, 1))
            self._kinds[key] = FlowKind(flow, boundary, sampled, varies)
        return self._kinds[key]

    def _sampled_law(self, flow: Flow, kind: FlowKind) -> EdgeLaw:
        """The properties of the flow's kind, scaled to the flow's own tension and kinetics."""
        bends = (
            np.array([0.0, 1.0])[:, None, None] * TANGENTS[:, ::-1] * [-1, 1] / self._circle.length
        )
        given = _parameters(flow) | {"side": np.ones(())}
        given |= {"x": self._circle.points[0] - self._origin, "t": np.zeros(())}
        values = kind.sampled.stacked(
            given | {"tangent": TANGENTS, "curvature": bends}, bends.shape[:2]
        )
        (energy, mobility, diffusivity), bent = values[0].T, values[1, :, 0]
        if not np.array_equal(energy, bent, equal_nan=True):
            raise InputError("it has bending, which the edges of a network cannot have.")
        stiffness = energy + (np.roll(energy, 1) - 2 * energy + np.roll(energy, -1)) / (
            2 - 2 * np.cos(ANGLES[1])
        )
        if not (
            energy.min() > 0 and stiffness.min() >= -1e-9 * energy.max() and mobility.min() >= 0
        ):
            raise InputError("it is ill-posed: γ, γ + γ″ or the mobility is negative, or NaN.")
        tension, usual = float(energy.mean()), kind.boundary.properties
        factor, scales = tension / (usual.tension or tension), usual.scales
        scales = scales._replace(a=factor * scales.a, b=factor * scales.b, c=factor * scales.c)
        rates = {2: float(mobility.mean()), 4: float(diffusivity.mean())}
        properties = replace(
            usual,
            speeds={order: rate * tension for order, rate in rates.items() if rate} or usual.speeds,
            tension=tension,
            scales=scales._replace(stiffness_deficit=max(0.0, tension - float(stiffness.min()))),
        )
        tensions = float(energy.min()), float(energy.max())
        return EdgeLaw(flow, kind, properties, tensions, "area" in flow._fc_invariants())


def _key_of(value: object) -> Hashable:
    """A key that two attributes of flows share only if they are equal."""
    try:
        hash(value)
    except TypeError:
        return id(value)
    return type(value), value


def _parameters(flow: Flow) -> dict[str, Array]:
    return {f"params.{name}": np.asarray(value) for name, value in numeric_fields(flow).items()}


def _has_own_terms(flow: Flow) -> bool:
    own = (vars(kind) for kind in type(flow).__mro__ if not is_part_of_the_package(kind))
    names = {"terms", "extra_velocity", "diagnostics", "mu", "multiplier"}
    return any(names & members.keys() for members in own)


def _refuse_what_networks_lack(flow: EnergyFlow) -> None:
    check_spelling(flow)
    lacking = {
        "is for a surface of revolution": flow._fc_measure.has_axis,
        "has fields of its own": bool(declared_fields(flow).keys() - {"mu", "multiplier"}),
        "has constraints": type(flow).constraints is not Flow.constraints,
        "has a numpy_velocity": has_numpy_velocity(flow),
    }
    for what, is_true in lacking.items():
        if is_true:
            raise InputError(f"{type(flow).__name__} {what}, which a network cannot use.")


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
