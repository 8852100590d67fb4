"""The entries of a run's one Constant. With several, UFL's signatures would depend on counts."""

import math

import numpy as np

from fem_curves.fem.units import Units
from fem_curves.flows.base import Flow, numeric_fields
from fem_curves.flows.character import Character
from fem_curves.limits import MAX_CONSTRAINTS

# Their places. The flow's parameters follow the origin, and the multipliers come last.
T_LAGGED, T_NEW, SHIFT, LENGTH, PER_LENGTH, SPEED, ROW_SCALE, ORIENTATION = range(8)
RIGIDITY, SCALES, ORIGIN = 8, range(9, 13), 13


class Constants:
    """The entries that stay the same throughout a run, and zeros for the others."""

    def __init__(self, flow: Flow, character: Character, units: Units) -> None:
        self.character = character
        values = [0.0, 0.0, 0.0, units.length, 1 / units.length, units.length / units.time]
        # The equation for x balances forces if it comes from an energy, and otherwise velocities.
        of_a_velocity = units.time / units.length**3 / character.drag
        girth = math.tau * units.length if flow._revolves else 1
        values += [1 / character.force / girth if character.survey else of_a_velocity]
        values += [character.orientation]
        values += [character.rigidity or character.force * units.length**2]
        values += [*character.scales, *units.origin]
        #: The place of each number among the flow's parameters, and the places of each vector.
        self.parameters: dict[str, int | range] = {}
        for name, value in numeric_fields(flow).items():
            first = len(values)
            values.extend(np.atleast_1d(value))
            self.parameters[name] = range(first, len(values)) if isinstance(value, tuple) else first
        self.multipliers = range(len(values), len(values) + MAX_CONSTRAINTS)
        self.values = np.array([*values, *[0.0] * MAX_CONSTRAINTS])
