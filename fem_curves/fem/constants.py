"""The entries of a run's one Constant. With several, UFL's signatures would depend on counts."""

import math

import numpy as np

from fem_curves.fem.units import Units
from fem_curves.flows.base import Flow
from fem_curves.flows.interface import numeric_fields, revolves
from fem_curves.flows.properties import FlowProperties
from fem_curves.limits import MAX_CONSTRAINTS

# Their places. The flow's parameters follow the origin, and the multipliers come last.
T_LAGGED, T_NEW, SHIFT, LENGTH, PER_LENGTH, SPEED, ROW_SCALE, ORIENTATION = range(8)
RIGIDITY, SCALES, ORIGIN = 8, range(9, 13), 13


class Constants:
    """The entries that stay the same throughout a run, and zeros for the others."""

    def __init__(self, flow: Flow, properties: FlowProperties, units: Units) -> None:
        self.properties = properties
        values = [0.0, 0.0, 0.0, units.length, 1 / units.length, units.length / units.time]
        # The equation for x balances forces if it comes from an energy, and otherwise velocities.
        of_a_velocity = units.time / units.length**3 / properties.drag
        measure_weight = math.tau * units.length if revolves(flow) else 1
        values += [1 / properties.force / measure_weight if properties.sampler else of_a_velocity]
        values += [properties.orientation]
        values += [properties.rigidity or properties.force * units.length**2]
        values += [*properties.scales, *units.origin]
        #: The place of each number among the flow's parameters, and the places of each vector.
        self.parameters: dict[str, int | range] = {}
        for name, value in numeric_fields(flow).items():
            first = len(values)
            values.extend(np.atleast_1d(value))
            self.parameters[name] = range(first, len(values)) if isinstance(value, tuple) else first
        self.multipliers = range(len(values), len(values) + MAX_CONSTRAINTS)
        self.values = np.array([*values, *[0.0] * MAX_CONSTRAINTS])
