"""The solver's own units, in which every curve has a size near 1."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_curves.curves.curve import Curve
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh


@dataclass(frozen=True)
class Units:
    """x = origin + length X, y = Y / length and t = time T, where the solver sees X, Y and T.

    PETSc has absolute thresholds, so it must not see the user's units. The scales are powers
    of two, which convert without rounding.
    """

    origin: Array
    length: float
    time: float
    #: What the flow and the user's functions see as the time at which the run starts.
    start: float = 0.0

    @classmethod
    def of(cls, curve: Curve, order: int, start: float = 0.0) -> "Units":
        length = 2.0 ** round(np.log2(curve.length / (2 * np.pi)))
        middle = (curve.points.min(axis=0) + curve.points.max(axis=0)) / 2
        if not curve.closed:
            middle = (curve.points[0] + curve.points[-1]) / 2
        return cls(middle, length, length**order, start)

    def unknowns(
        self,
        mesh: Mesh,
        x: Array,
        y: Array | float = 0.0,
        fields: Mapping[str, Array] = {},
    ) -> Array:
        """The solver's rows for these nodal values. A flow's own fields are not scaled."""
        return mesh.rows(
            x=(x - self.origin) / self.length,
            y=y * self.length,
            **{name: values[:, None] for name, values in fields.items()},
        )

    def x(self, scaled_x: Array) -> Array:
        return self.origin + self.length * scaled_x

    def y(self, scaled_y: Array) -> Array:
        return scaled_y / self.length
