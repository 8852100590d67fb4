"""The curve at one moment of a run.

A `State` is in the user's units. Callbacks and stop functions get one, and the frames that a run
saves are states too. A `Snapshot` is the solver's side of the same moment: its unknowns are scaled
so that the curve has a size near 1 (see `fem/units.py`), and it makes a `State` on demand.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, computed_curve
from fem_curves.geometry.measures import Polygon, nodal_curvature, polygon_of
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.network import Network, computed_network

if TYPE_CHECKING:
    from fem_curves.fem.dolfinx_objects import DolfinxCurve
    from fem_curves.fem.units import Units
    from fem_curves.model.sampling import SamplePoints


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """The curve at one moment of a run, as callbacks and stop functions receive it.

    Every diagnostic is also an attribute, so that `state.length` is `state.diagnostics["length"]`.
    The diagnostics are computed only if they are used. The arrays are read-only.

    Attributes:
        t: The time. In a run in pieces, it counts from the start of the whole run.
        mesh: How the nodes are grouped into edges and cells. Its attributes are private.
        points: The nodes, as an (n, d) array. On an adaptive mesh, n changes during the run.
        y: The second unknown, y = x_ρρ / |x_ρ|², at the nodes, as an (n, d) array.
        fields: The flow's own fields by name, each with one value for each node.
        step: The number of time steps taken so far.
        curve: The state as a `Curve`.
        network: In the run of a network, the state as a `Network`. There is then no `curve`.
        diagnostics: The present value of each of `Result.diagnostics`, by name. These include
            "length", "energy", "mesh_ratio", "max_curvature" and, in the plane, "area".

    Example:
        >>> import fem_curves as fc
        >>> def is_short(state):
        ...     return state.length - 9.5
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=128), fc.CurveDiffusion(), stop=is_short)
        >>> print(result.stopped_by, round(result.final.length, 3))
        is_short 9.5
    """

    t: float
    mesh: Mesh
    points: Array
    y: Array
    fields: dict[str, Array]
    step: int = 0
    #: What computes the diagnostics. A saved frame has none, since the run's history has them.
    _source: "Snapshot | None" = None

    @property
    def curve(self) -> Curve:
        """The state as a `Curve`."""
        if isinstance(self.mesh, NetworkMesh):
            raise InputError("This run has a network, and not one curve. Use its `network`.")
        return computed_curve(self.mesh, self.points)

    @property
    def network(self) -> Network:
        """The state as a `Network`, in the run of a network."""
        if not isinstance(self.mesh, NetworkMesh):
            raise AttributeError
        return computed_network(self.mesh, self.points)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        """The present value of each diagnostic, by name."""
        return dict(self._source.diagnostics) if self._source else {}

    def to_dolfinx(self, degree: int | None = None) -> "DolfinxCurve":
        """Convert the state to a DOLFINx mesh, with the curvature and the fields as Functions.

        Args:
            degree: As for `Result.to_dolfinx`.
        """
        from fem_curves.fem.dolfinx_objects import dolfinx_curve

        return dolfinx_curve(self.t, [(self.mesh, self.points, self.y, self.fields)], degree)

    def __getattr__(self, name: str) -> float:
        if not name.startswith("_") and name != "diagnostics" and name in self.diagnostics:
            return self.diagnostics[name]
        raise AttributeError(f"A State has no {name!r}.")

    def __repr__(self) -> str:
        return f"<State at t = {self.t:.6g}, step {self.step}>"


type Callback = Callable[[State], object]


def curvature_of(state: State) -> Array:
    """The curvature |κ| at each node."""
    return nodal_curvature(state.mesh, state.points, state.y)


def sharpest_node(state: State) -> tuple[int, float]:
    """The index of the node at which the polygon's curvature is largest, and that curvature."""
    with np.errstate(all="ignore"):  # Two nodes may have met.
        curvature = polygon_of(state.mesh, state.points).curvature
    return int(curvature.argmax()), float(curvature.max())


def change_of_fields(state: State, later: State, *others: State) -> float:
    """The largest change of any evolving field from `state` to `later`.

    The change is relative to the field's largest magnitude in these two states and `others`.
    """
    changes = [0.0]
    for name in later.mesh.evolving:
        old, new = state.mesh.interpolated(state.fields[name], later.mesh), later.fields[name]
        size = max(np.abs(each.fields[name]).max() for each in (state, later, *others))
        changes.append(np.abs(new - old).max() / (size or 1))
    return float(max(changes))


def between(before: State, after: State, share: float, t: float) -> State:
    """The state at the time `t`, a `share` of the way between two states, on the finer mesh."""
    mesh = max(before.mesh, after.mesh, key=lambda each: each.nodes)

    def blend(old: Array, new: Array) -> Array:
        old, new = before.mesh.interpolated(old, mesh), after.mesh.interpolated(new, mesh)
        return old + share * (new - old)

    fields = {name: blend(values, after.fields[name]) for name, values in before.fields.items()}
    return State(t, mesh, blend(before.points, after.points), blend(before.y, after.y), fields)


def edge_states(state: State) -> list[State]:
    """The state of each edge alone. An edge that closes on itself is a closed curve."""
    mesh, edges = state.mesh, []
    if not isinstance(mesh, NetworkMesh):
        return [state]
    for k, (edge, nodes) in enumerate(zip(mesh.edge_meshes, mesh.edge_nodes, strict=True)):
        is_closed = bool(mesh.graph.is_closed[k])
        own = slice(nodes.start, nodes.stop - is_closed)
        fields = {name: values[own] for name, values in state.fields.items()}
        alone = replace(edge, closed=True, periodic=False) if is_closed else edge
        edges.append(State(state.t, alone, state.points[own], state.y[own], fields))
    return edges


def network_mesh_of(state: "State | Snapshot") -> NetworkMesh:
    assert isinstance(state.mesh, NetworkMesh)
    return state.mesh


#: Computes the diagnostics of several snapshots on one mesh.
type Diagnose = Callable[[Sequence["Snapshot"]], list[dict[str, float]]]


class Snapshot:
    """The solver's unknowns at the time `t`, and quantities that are derived from them on demand.

    `unknowns`, `scaled_x` and `polygon` are in the solver's units, and everything else is in the
    user's.
    """

    def __init__(
        self,
        t: float,
        step: int,
        unknowns: Array,
        mesh: Mesh,
        units: "Units",
        diagnose: Diagnose,
    ) -> None:
        self.t, self.step, self.unknowns = t, step, unknowns
        self.mesh, self.units, self.diagnose = mesh, units, diagnose

    @property
    def scaled_x(self) -> Array:
        """The nodes in the solver's units."""
        return self.mesh.x(self.unknowns)

    @cached_property
    def polygon(self) -> Polygon:
        """The edges and angles of the polygon through the nodes, in the solver's units."""
        return polygon_of(self.mesh, self.scaled_x)

    @cached_property
    def points(self) -> Array:
        return _read_only(self.units.x(self.scaled_x))

    @cached_property
    def y(self) -> Array:
        return _read_only(self.units.y(self.mesh.y(self.unknowns)))

    @cached_property
    def fields(self) -> dict[str, Array]:
        fields = self.mesh.extra_fields(self.unknowns)
        return {name: _read_only(values.copy()) for name, values in fields.items()}

    @property
    def samples(self) -> "SamplePoints":
        """The nodes as the points at which an `EnergySampler` evaluates the flow's energy."""
        from fem_curves.model.sampling import SamplePoints

        polygon, unit = self.polygon, self.units.length
        size, curvature = polygon.radius * unit, polygon.greatest_curvature / unit
        t, width = self.units.start + self.t, float(self.points[:, 0].max())
        return SamplePoints(t, self.points, self.fields, size, curvature, width)

    @property
    def frame(self) -> State:
        """The state to save. It does not keep the solver's objects alive."""
        return State(self.t, self.mesh, self.points, self.y, self.fields)

    @property
    def live(self) -> State:
        """The state for a user's function: with diagnostics, and on the clock of the whole run."""
        t = self.units.start + self.t
        return State(t, self.mesh, self.points, self.y, self.fields, self.step, self)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        return self.diagnose([self])[0]


def diagnose_together(states: Sequence[Snapshot]) -> None:
    """Compute the missing `diagnostics` of `states` in batches, which is faster than one by one."""
    lacking = (state for state in states if "diagnostics" not in vars(state))
    for diagnose, group in groupby(lacking, lambda state: state.diagnose):
        for state, row in zip(batch := list(group), diagnose(batch), strict=True):
            state.diagnostics = row


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
