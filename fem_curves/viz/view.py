"""One steady viewpoint for several frames, shared by both renderers."""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from fem_curves.curves.elements import Array
from fem_curves.errors import one_of
from fem_curves.runs.frame import Frame
from fem_curves.runs.result import Result, frame_of

_AZIMUTH, _ELEVATION = np.radians(-60), np.radians(35)


@dataclass(frozen=True)
class Drawn:
    """One frame in the viewer's coordinates: right, up and towards the eye."""

    line: Array
    #: What sets the colour along the line.
    shades: Array
    nodes: Array


class View:
    """An orthographic view that fits all the `frames` into the square from −1 to 1."""

    def __init__(self, result: Result, frames: list[int], colour: str | None = None) -> None:
        self._result = result
        known = ["curvature", *frame_of(result, 0).fields]
        self.dimension = d = result.final.dimension
        self.flat = d == 2
        #: What the colours show, if there are any.
        self.colour = one_of("colour", colour, known) if colour else None if self.flat else known[0]
        cloud = np.vstack([frame_of(result, k).points for k in frames])
        self._origin = cloud.mean(axis=0)
        self._axes = _viewing_axes(cloud - self._origin)
        seen = (cloud - self._origin) @ self._axes
        self._middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
        half = np.ptp(seen, axis=0)[:2] / 2
        self.scale = float(half.max()) * 1.06
        #: Half the width and half the height of the picture.
        self.half = np.maximum(half / self.scale + 0.055, 0.3)
        self.note = f"Projected from $R^{{{d}}}$ on its three principal axes" if d > 3 else ""
        self.closed = result.final.closed
        #: The two ends of each substrate's line, well outside the picture.
        self.substrates = [
            self._seen(point) + np.outer([-3, 3], direction @ self._axes)
            for point, direction in substrates(result)
        ]
        self.colours = _colour_scale(
            np.hstack([self._shades(frame_of(result, k)) for k in frames]), self.colour == known[0]
        )

    def frame(self, index: int) -> Drawn:
        frame = frame_of(self._result, index)
        nodes = self._seen(frame.points)
        line, shades = frame.mesh.sampled(nodes), self._shades(frame)[frame.mesh.line]
        along, at_nodes = np.linspace(0, 1, len(line)), np.linspace(0, 1, len(shades))
        return Drawn(line, np.interp(along, at_nodes, shades), nodes)

    def _seen(self, points: Array) -> Array:
        seen: Array = ((points - self._origin) @ self._axes - self._middle) / self.scale
        return seen

    def _shades(self, frame: Frame) -> Array:
        return frame.point_data()[self.colour or "curvature"]


def substrates(result: Result) -> list[tuple[Array, Array]]:
    """A point and the unit direction of the line that each sliding end is on."""
    points, found = frame_of(result, 0).points[[0, -1]], []
    for point, end in zip(points, result.settings.get("run", {}).get("ends", []), strict=False):
        if end["name"] == "sliding":
            direction = np.array(end["direction"] or points[1] - points[0])
            found.append((point, direction / np.linalg.norm(direction)))
    return found


def _viewing_axes(cloud: Array) -> Array:
    """A (d, 3) matrix whose columns point right, up and towards the eye."""
    d = cloud.shape[1]
    if d == 2:
        return np.eye(2, 3)
    world = np.eye(3) if d == 3 else np.linalg.eigh(cloud.T @ cloud)[1][:, :-4:-1]
    (cos_a, cos_e), (sin_a, sin_e) = np.cos([_AZIMUTH, _ELEVATION]), np.sin([_AZIMUTH, _ELEVATION])
    right, eye = [-sin_a, cos_a, 0.0], [cos_e * cos_a, cos_e * sin_a, sin_e]
    axes: Array = world @ np.column_stack((right, np.cross(eye, right), eye))
    return axes


def _colour_scale(values: Array, is_curvature: bool) -> Normalize:
    """Corners would wash out the rest, so the extremes are clipped."""
    low, high = np.nanpercentile(values, [2, 99])
    if is_curvature:
        low = max(low, high / 1000)
        if high > 20 * low:
            return LogNorm(low, high, clip=True)
    margin = max(0.0, 0.1 * abs(high) - (high - low)) / 2
    return Normalize(low - margin, high + margin, clip=True)
