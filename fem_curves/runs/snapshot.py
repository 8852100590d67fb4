"""`Snapshot`, the curve at one moment of a run, as the time loop and its monitors see it.

The solver's units are scaled so that the curve has a size near 1 (see `fem/units.py`).
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, polygon_of
from fem_curves.curves.mesh import Mesh
from fem_curves.runs.frame import Frame

if TYPE_CHECKING:  # `fc.State` must not need FEniCSx.
    from fem_curves.fem.units import Units
    from fem_curves.flows.sample_points import SamplePoints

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
        from fem_curves.flows.sample_points import SamplePoints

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
