"""The solver's units, and the one DOLFINx Constant that holds all the numbers that forms read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_curves.geometry.curve import Curve, middle_of
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.limits import MAX_CONSTRAINTS
from fem_curves.model.flow import Flow, numeric_fields
from fem_curves.model.properties import FlowProperties

# --------------------------------------------------------------------------------------------------
# The solver's units, in which the initial curve has a size near 1 and evolves in a time near 1.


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


# --------------------------------------------------------------------------------------------------
# The layout of the one DOLFINx Constant that holds all the numbers that a run's forms read.
#
# Times, scales and the flow's parameters are entries of this vector, so new values need no
# compilation. With several Constants, a form's signature would depend on how UFL has numbered them.

# Indices into the Constant. The flow's parameters follow the origin, and the Lagrange multipliers
# of its constraints come last.
#
#   T_LAGGED, T_NEW     The times of the lagged and the new state, in the user's units.
#   SHIFT               The derivative of the unknowns' rate with respect to their new values, as in
#                       PETSc's TS. For the semi-implicit scheme it is 1 / dt.
#   LENGTH, PER_LENGTH  The solver's unit of length, and its reciprocal.
#   SPEED               The solver's unit of velocity.
#   ROW_SCALE           The factor that makes the equation for x dimensionless.
#   ORIENTATION         The sign that makes the normal point outward.
#   RIGIDITY            The size of ∂²e/∂κ² for an energy density e, which scales end moments.
#   DT, T_PREVIOUS      The length of a fixed step, and the time of the state before the lagged one.
#   ELAPSED             The time of the lagged state, counted from the start of the run or piece.
#   SCALES              The six entries of `EnergyScales`.
#   ORIGIN              The first coordinate of `Units.origin`. The other coordinates follow.
T_LAGGED, T_NEW, SHIFT, LENGTH, PER_LENGTH, SPEED, ROW_SCALE, ORIENTATION = range(8)
RIGIDITY, DT, T_PREVIOUS, ELAPSED, SCALES, ORIGIN = 8, 9, 10, 11, range(12, 18), 18
STRETCHING = SCALES[-1]

#: The entries that change from step to step, and are the same on every edge of a network.
CHANGING = [T_LAGGED, T_NEW, SHIFT, DT, T_PREVIOUS, ELAPSED]


class Constants:
    """The values of the Constant that are fixed throughout a run.

    The times, the shift and the multipliers change from step to step, and are zero in `values`.
    """

    def __init__(self, flow: Flow, properties: FlowProperties, units: Units) -> None:
        self.properties = properties
        values = [0.0, 0.0, 0.0, units.length, 1 / units.length, units.length / units.time]
        # The equation for x balances forces if it comes from an energy, and otherwise velocities.
        velocity_scale = units.time / units.length**3 / properties.drag
        measure_weight = flow._fc_measure.weight([units.length])
        values += [1 / properties.force / measure_weight if properties.sampler else velocity_scale]
        values += [properties.orientation]
        values += [properties.rigidity or properties.force * units.length**2, 0.0, 0.0, 0.0]
        values += [*properties.scales, *units.origin]
        #: The index of each scalar parameter of the flow, and the indices of each vector.
        self.parameters: dict[str, int | range] = {}
        for name, value in numeric_fields(flow).items():
            first = len(values)
            values.extend(np.atleast_1d(value))
            self.parameters[name] = range(first, len(values)) if isinstance(value, tuple) else first
        self.multipliers = range(len(values), len(values) + MAX_CONSTRAINTS)
        self.values = np.array([*values, *[0.0] * MAX_CONSTRAINTS])
