"""The solver's units, in which the initial curve has a size near 1 and evolves in a time near 1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from fem_curves.curves.curve import Curve, middle_of
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh


@dataclass(frozen=True)
class Units:
    """The scales between the user's x, y and t, and the solver's X, Y and T.

    They are related by x = origin + length X, y = Y / length and t = time T. PETSc has absolute
    thresholds, so it must not see the user's units. The scales are powers of two, which convert
    without rounding.
    """

    origin: Array
    length: float
    time: float
    #: `FlowProperties.speeds` in the solver's units: a wave of number k decays at about the rate Σ
    #: speed × k^order.
    speeds: dict[int, float]
    #: What the flow and the user's functions see as the time at which the run starts.
    start: float = 0.0

    @classmethod
    def of(cls, curve: Curve, speeds: Mapping[int, float], start: float = 0.0) -> "Units":
        """The units in which `curve` is about 2π long, and its longest wave decays at about 1."""
        return cls.of_size(middle_of(curve), curve.length / math.tau, speeds, start)

    @classmethod
    def of_size(
        cls, origin: Array, radius: float, speeds: Mapping[int, float], start: float = 0.0
    ) -> "Units":
        """The units in which `radius` is about 1, as is the time in which it changes."""
        length = _power_of_two(radius)
        time = _power_of_two(1 / sum(speed / length**order for order, speed in speeds.items()))
        return cls(origin, length, time, {}, start).with_speeds(speeds)

    def with_speeds(self, speeds: Mapping[int, float]) -> "Units":
        """The same scales, for a flow that has these `FlowProperties.speeds`."""
        scaled = {order: k / self.length**order * self.time for order, k in speeds.items() if k}
        return replace(self, speeds=scaled)

    def rate(self, curvature: Any) -> Any:
        """The rate at which the flow changes a bend of this curvature, in the solver's units."""
        return sum([speed * curvature**order for order, speed in self.speeds.items()])

    def duration(self, size: Any) -> Any:
        """The time that the flow takes to smooth a feature of this size, in the solver's units."""
        (order, speed), *others = sorted(self.speeds.items(), reverse=True)
        return size**order / sum([s * size ** (order - k) for k, s in others], speed)

    def smoothed_by(self, t: float) -> float:
        """The rough size of the largest feature that the time `t` smooths, in the user's units."""
        sizes = ((speed * t / self.time) ** (1 / order) for order, speed in self.speeds.items())
        return float(self.length * max(sizes))

    def unknowns(
        self,
        mesh: Mesh,
        x: Array,
        y: Array | float = 0.0,
        fields: Mapping[str, Array] = {},
    ) -> Array:
        """The solver's unknowns, one row per node, for nodal values in the user's units.

        A flow's own fields are not scaled.
        """
        return mesh.rows(
            x=(x - self.origin) / self.length,
            y=y * self.length,
            **{name: values[:, None] for name, values in fields.items()},
        )

    def x(self, scaled_x: Array) -> Array:
        return self.origin + self.length * scaled_x

    def y(self, scaled_y: Array) -> Array:
        return scaled_y / self.length


def _power_of_two(value: float) -> float:
    return 2.0 ** round(math.log2(value))
