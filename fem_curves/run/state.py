"""The curve at one moment of a run."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, computed_curve, share_out
from fem_curves.geometry.measures import Polygon, cell_lengths, nodal_curvature, polygon_of
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import subdivided
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.network import Network, computed_network

if TYPE_CHECKING:
    from fem_curves.fem.dolfinx_objects import DolfinxCurve
    from fem_curves.fem.units import Units
    from fem_curves.model.sampling import SamplePoints

# --------------------------------------------------------------------------------------------------
# `Frame`, one saved state of a run, with its interpolation to other meshes and its VTK data.


class Frame(NamedTuple):
    """The nodal values of the curve at one time, on their own mesh and in the user's units."""

    t: float
    mesh: Mesh
    points: Array
    y: Array
    #: The nodal values of the flow's own fields, by name.
    fields: dict[str, Array]

    @property
    def curvature(self) -> Array:
        return nodal_curvature(self.mesh, self.points, self.y)

    def change_of_fields(self, later: "Frame", *others: "Frame") -> float:
        """The largest change of any evolving field from this frame to `later`.

        The change is relative to the field's largest magnitude in these two frames and `others`.
        """
        changes = [0.0]
        for name in later.mesh.evolving:
            old, new = self.on(later.mesh, self.fields[name]), later.fields[name]
            size = max(np.abs(frame.fields[name]).max() for frame in (self, later, *others))
            changes.append(np.abs(new - old).max() / (size or 1))
        return float(max(changes))

    def change_to(self, later: "Frame") -> float:
        """How much the curve changes from this frame to `later`, as a length.

        This is the largest change of a coordinate or, if that is more, the relative change of the
        fields times half the curve's extent.
        """
        if not self.mesh.shares_rho_with(later.mesh):
            from scipy.spatial import KDTree

            return float(KDTree(later.points).query(self.points)[0].max())
        size = np.ptp(later.points, axis=0).max() / 2
        moved = np.abs(later.points - self.points_on(later.mesh)).max()
        return float(max(moved, size * self.change_of_fields(later)))

    def sharpest_node(self) -> tuple[int, float]:
        """The index of the node at which the polygon's curvature is largest, and that curvature."""
        with np.errstate(all="ignore"):  # Two nodes may have met.
            curvature = polygon_of(self.mesh, self.points).curvature
        return int(curvature.argmax()), float(curvature.max())

    def points_on(self, mesh: Mesh) -> Array:
        """The curve at the values of ρ that the nodes of `mesh` have."""
        return self.on(mesh, self.points)

    def on(self, mesh: Mesh, values: Array) -> Array:
        """Interpolate nodal `values` from this frame's mesh to the nodes of `mesh`."""
        if mesh is self.mesh:
            return values
        flat = self.mesh.evaluate(values.reshape(len(values), -1), mesh.rho)
        return flat.reshape(-1, *values.shape[1:])

    def subdivided(self, cells: int, values: Array) -> Array:
        """Transfer nodal `values` to a mesh of `cells` cells, made by splitting the longer ones."""
        if cells == self.mesh.cells:
            return values
        parts = share_out(cells, cell_lengths(self.mesh, self.points))
        return subdivided(self.mesh, parts, values.reshape(len(values), -1)).reshape(
            -1, *values.shape[1:]
        )

    def point_data(self) -> dict[str, Array]:
        """The frame's VTK point data. Above three dimensions, "x" holds all the coordinates."""
        if self.mesh.dimension > 3:
            return {"curvature": self.curvature, "x": self.points, "y": self.y} | self.fields
        return {"curvature": self.curvature, "y": in_three_dimensions(self.y)} | self.fields

    def to_pyvista(self) -> Any:
        """The frame as a `pyvista.PolyData` line. A profile is revolved about the z axis."""
        import pyvista

        line = np.append(len(self.mesh.line), self.mesh.line)
        polyline = pyvista.PolyData(in_three_dimensions(self.points), lines=line)
        polyline.point_data.update(self.point_data())
        if self.mesh.measure.has_axis:
            polyline.points = polyline.points[:, [0, 2, 1]]
            del polyline.point_data["y"]
            polyline = polyline.extrude_rotate(resolution=120, capping=False).triangulate()
            # Triangles that collapse on the axis are dropped, and not turned into lines.
            polyline = polyline.clean(tolerance=1e-9, absolute=False, polys_to_lines=False)
        polyline.field_data["t"] = [self.t]
        return polyline


class Strand(NamedTuple):
    """One of the curves that exist at some time. A run in pieces can have several."""

    frame: Frame
    is_hole: bool = False
    #: Its number among the run's `parts`.
    part: int = 0
    #: Whether pictures mark its ends, if it has any. A large network would have too many.
    marks_ends: bool = True


def in_three_dimensions(values: Array) -> Array:
    """The first three columns, the third being zero for a plane curve."""
    padded = np.zeros((len(values), 3))
    padded[:, : values.shape[1]] = values[:, :3]
    return padded


# --------------------------------------------------------------------------------------------------
# `Snapshot`, the curve at one moment of a run, as the time loop and its monitors see it.
#
# The solver's units are scaled so that the curve has a size near 1 (see `fem/units.py`).

#: Computes the diagnostics of several states on one mesh.
type Diagnose = Callable[[Sequence["Snapshot"]], list[dict[str, float]]]


class Snapshot:
    """The solver's unknowns at the time `t`, and quantities that are derived from them on demand.

    `unknowns`, `scaled_x` and `polygon` are in the solver's units, and everything else is in the
    user's. Users get a snapshot wrapped in a `State`.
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
    def frame(self) -> Frame:
        return Frame(self.t, self.mesh, self.points, self.y, self.fields)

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


# --------------------------------------------------------------------------------------------------
# `State`, the user's view of the curve at one moment of a run. It wraps a `Snapshot`.


class State:
    """The curve at one moment of a run, as callbacks and stop functions receive it.

    Each attribute is computed only if it is used. Every diagnostic is also an attribute, so that
    `state.length` is `state.diagnostics["length"]`. The arrays are read-only.

    Attributes:
        t: The time. In a run in pieces, it counts from the start of the whole run.
        step: The number of time steps taken so far.
        points: The nodes, as an (n, d) array. On an adaptive mesh, n changes during the run.
        y: The second unknown, y = x_ρρ / |x_ρ|², at the nodes, as an (n, d) array.
        fields: The flow's own fields by name, each with one value for each node.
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

    def __init__(self, snapshot: Snapshot) -> None:
        self.t = snapshot.units.start + snapshot.t
        self.step, self._snapshot = snapshot.step, snapshot

    @property
    def points(self) -> Array:
        """The nodes, as an (n, d) array."""
        return self._snapshot.points

    @property
    def y(self) -> Array:
        """x_ρρ / |x_ρ|² at the nodes."""
        return self._snapshot.y

    @property
    def fields(self) -> dict[str, Array]:
        """The flow's own fields at the nodes, by name."""
        # A flow without fields may have a diagnostic named "fields", which must stay reachable.
        return self._snapshot.fields or self.diagnostics.get("fields", {})  # type: ignore[return-value]

    @property
    def curve(self) -> Curve:
        """The state as a `Curve`."""
        if isinstance(self._snapshot.mesh, NetworkMesh):
            raise InputError("This state has a network, and not one curve. Use state.network.")
        return computed_curve(self._snapshot.mesh, self.points)

    @property
    def network(self) -> Network:
        """The state as a `Network`, in the run of a network."""
        if not isinstance(mesh := self._snapshot.mesh, NetworkMesh):
            raise AttributeError  # Python then looks for a diagnostic of this name.
        return computed_network(mesh, self.points)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        """The present value of each diagnostic, by name."""
        return dict(self._snapshot.diagnostics)

    def to_dolfinx(self, degree: int | None = None) -> "DolfinxCurve":
        """Convert the state to a DOLFINx mesh, with the curvature and the fields as Functions.

        Args:
            degree: As for `Result.to_dolfinx`.
        """
        from fem_curves.fem.dolfinx_objects import dolfinx_curve

        if isinstance(self._snapshot.mesh, NetworkMesh):
            raise InputError("A network has no DOLFINx mesh. Use its edges' curves.")
        return dolfinx_curve(*self._snapshot.frame._replace(t=self.t), degree)

    def __getattr__(self, name: str) -> float:
        if not name.startswith("_") and name != "diagnostics" and name in self.diagnostics:
            return self.diagnostics[name]
        raise AttributeError(f"A State has no {name!r}.")

    def __repr__(self) -> str:
        return f"<State at t = {self.t:.6g}, step {self.step}>"


type Callback = Callable[[State], object]
