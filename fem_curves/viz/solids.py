"""The surface of revolution that is drawn beside its profile, the curve (r, z).

The surface is placed in the profile's own plane, at negative r, so that one `View` shows both. It
is tilted towards the eye, so that its circles appear as ellipses.
"""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.measures import norms
from fem_curves.curves.profiles import revolved
from fem_curves.viz.style import round_number

SIDES = 48
# The direction towards the light, in view coordinates: right, up and towards the eye.
_LIGHT = np.array([-0.35, 0.45, 0.82])


class Solid(NamedTuple):
    """The position and tilt of the surface in the plane of its profile."""

    #: The surface's largest radius, and the value of z about which it is tilted.
    radius: float
    middle: float
    #: Whether the z axis is drawn horizontally, as it is for a long surface.
    is_horizontal: bool
    #: The extent of the profiles along the axis.
    height: float
    #: The factor by which the picture stretches z, as it does for a thin film.
    stretch: float = 1.0
    #: The profile of each curved substrate, whose surface is drawn too.
    substrates: tuple[Array, ...] = ()

    @classmethod
    def around(cls, profiles: Array) -> "Solid":
        """Return the placement that suits the points (r, z) of all the profiles shown."""
        radius, heights = float(profiles[:, 0].max()), profiles[:, 1]
        middle = float(heights.max() + heights.min()) / 2
        # The picture is over three radii wide, so this is the ratio at which plane shapes stretch.
        is_thin = 10 * np.ptp(heights) < radius < 1e9 * np.ptp(heights)
        stretch = round_number(radius / np.ptp(heights) / 2) if is_thin else 1.0
        return cls(
            radius, middle, bool(np.ptp(heights) > 5 * radius), float(np.ptp(heights)), stretch
        )

    @property
    def tilt(self) -> float:
        """The angle in radians. It is small for a long surface, to keep level with the profile."""
        return 0.07 if self.is_horizontal else 0.45

    @property
    def axis(self) -> float:
        """The value of r at which the surface's own axis is drawn."""
        return -1.25 * self.radius

    def placed(self, profile: Array, sides: int = SIDES) -> Array:
        """Revolve, tilt and shift a profile, and return a grid of shape (sides + 1, points, 3).

        The last axis holds the position (r, z) in the profile's plane, and the distance towards the
        eye.
        """
        x, near, z = revolved(profile, np.linspace(0, 2 * np.pi, sides + 1)).transpose(2, 0, 1)
        cos, sin, z = np.cos(self.tilt), np.sin(self.tilt), z - self.middle
        near = near / self.stretch  # The view stretches heights and depths, but not the circles.
        return np.stack(
            (self.axis + x, self.middle + cos * z - sin * near, sin * z + cos * near), -1
        )


def lighting(grid: Array) -> Array:
    """Return the brightness, from 0.35 to 1, at each point of a surface grid lit on both sides."""
    tangents = [np.gradient(grid, axis=k) for k in (0, 1)]
    tangents[0][[0, -1]] = (grid[1] - grid[-2]) / 2
    normals = np.cross(tangents[0], tangents[1])
    # On the axis a ring shrinks to a point and has no normal, so use the next ring's mean normal.
    for end, beside in ((0, 1), (-1, -2)):
        if norms(normals[:, end]).max() < 1e-6 * norms(normals[:, beside]).max():
            normals[:, end] = normals[:, beside].mean(axis=0)
    facing = np.abs(normals @ _LIGHT) / np.maximum(norms(normals), 1e-300)
    return np.asarray(0.35 + 0.65 * facing)


def triangles(rows: int, columns: int) -> Indices:
    """Triangulate a grid whose points are numbered row by row. The result is (triangles, 3)."""
    corner = (columns * np.arange(rows - 1)[:, None] + np.arange(columns - 1)).reshape(-1, 1)
    return np.vstack(
        (corner + np.array([0, 1, columns + 1]), corner + np.array([0, columns + 1, columns]))
    )
