"""The surface of revolution that is drawn beside a profile."""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.measures import norms
from fem_curves.curves.profiles import revolved

SIDES = 48
_LIGHT = np.array([-0.35, 0.45, 0.82])


class Solid(NamedTuple):
    """Where it stands in the profile's own plane, and how it is tipped towards the eye."""

    #: Its largest radius, and the height about which it is tipped.
    radius: float
    middle: float
    #: A long one lies on its side.
    lies: bool

    @classmethod
    def around(cls, profiles: Array) -> "Solid":
        radius, heights = float(profiles[:, 0].max()), profiles[:, 1]
        middle = float(heights.max() + heights.min()) / 2
        return cls(radius, middle, bool(np.ptp(heights) > 5 * radius))

    @property
    def tilt(self) -> float:
        return 0.07 if self.lies else 0.45  # A long one must stay in line with its profile.

    @property
    def axis(self) -> float:
        """The first coordinate of its axis."""
        return -1.25 * self.radius

    def placed(self, profile: Array, sides: int = SIDES) -> Array:
        """As (sides + 1, points, 3): the profile's two coordinates, and the way to the eye."""
        x, near, z = revolved(profile, np.linspace(0, 2 * np.pi, sides + 1)).transpose(2, 0, 1)
        cos, sin, z = np.cos(self.tilt), np.sin(self.tilt), z - self.middle
        return np.stack(
            (self.axis + x, self.middle + cos * z - sin * near, sin * z + cos * near), -1
        )


def lighting(grid: Array) -> Array:
    """How bright each point of a grid is, from either side."""
    tangents = [np.gradient(grid, axis=k) for k in (0, 1)]
    tangents[0][[0, -1]] = (grid[1] - grid[-2]) / 2
    normals = np.cross(tangents[0], tangents[1])
    # On the axis a ring is one point, and takes the light of the next.
    for end, beside in ((0, 1), (-1, -2)):
        if norms(normals[:, end]).max() < 1e-6 * norms(normals[:, beside]).max():
            normals[:, end] = normals[:, beside].mean(axis=0)
    facing = np.abs(normals @ _LIGHT) / np.maximum(norms(normals), 1e-300)
    return np.asarray(0.35 + 0.65 * facing)


def triangles(rows: int, columns: int) -> Indices:
    """Of a grid's points, as they are numbered row by row."""
    corner = (columns * np.arange(rows - 1)[:, None] + np.arange(columns - 1)).reshape(-1, 1)
    return np.vstack(
        (corner + np.array([0, 1, columns + 1]), corner + np.array([0, columns + 1, columns]))
    )
