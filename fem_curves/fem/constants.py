"""The layout of the one DOLFINx Constant that holds all the numbers that a run's forms read.

Times, scales and the flow's parameters are entries of this vector, so new values need no
compilation. With several Constants, a form's signature would depend on how UFL has numbered them.
"""

import numpy as np

from fem_curves.fem.units import Units
from fem_curves.flows.base import Flow
from fem_curves.flows.interface import measure_of, numeric_fields
from fem_curves.flows.properties import FlowProperties
from fem_curves.limits import MAX_CONSTRAINTS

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
        measure_weight = measure_of(flow).weight([units.length])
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
