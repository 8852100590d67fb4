"""The curve at one moment of a run."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array, Polygon

if TYPE_CHECKING:
    from fem_curves.fem.units import Units

type Diagnose = Callable[[float, Array, Polygon], dict[str, float]]


class State:
    """What callbacks and stop functions receive. Each part is computed only if it is used.

    Every diagnostic is also an attribute: `state.length` is `state.diagnostics["length"]`.
    """

    def __init__(
        self, t: float, step: int, unknowns: Array, units: "Units", degree: int, diagnose: Diagnose
    ) -> None:
        self.t, self.step = t, step
        self._unknowns, self._units = unknowns, units
        self._degree, self._diagnose = degree, diagnose

    @cached_property
    def points(self) -> Array:
        """The nodes, as an (n, d) array."""
        return _read_only(self._units.x(self._unknowns))

    @cached_property
    def y(self) -> Array:
        """x_ρρ / |x_ρ|² at the nodes."""
        return _read_only(self._units.y(self._unknowns))

    @property
    def curve(self) -> Curve:
        return computed_curve(self.points, self._degree)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        return self._diagnose(self.t, self._unknowns, self._polygon)

    @property
    def _scaled_points(self) -> Array:
        return self._unknowns[:, : len(self._units.origin)]

    @cached_property
    def _polygon(self) -> Polygon:
        return Polygon(self._scaled_points)

    @cached_property
    def _radius(self) -> float:
        """Length / 2π, in the solver's units."""
        return float(self._polygon.edge_lengths.sum()) / math.tau

    def __getattr__(self, name: str) -> float:
        if not name.startswith("_") and name != "diagnostics" and name in self.diagnostics:
            return self.diagnostics[name]
        raise AttributeError(f"A State has no {name!r}.")

    def __repr__(self) -> str:
        return f"<State at t = {self.t:.6g}, step {self.step}>"


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
