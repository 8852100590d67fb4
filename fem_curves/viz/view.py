"""One steady viewpoint for several moments, shared by every kind of picture."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.curves.resampling import decimation_indices
from fem_curves.errors import one_of
from fem_curves.runs.any_run import Run
from fem_curves.runs.frame import Frame, Strand
from fem_curves.storage.layout import REVOLVED
from fem_curves.viz.grounds import Grounds
from fem_curves.viz.moments import Moment
from fem_curves.viz.solids import Solid

_AZIMUTH, _ELEVATION = np.radians(-60), np.radians(35)
# Lengths over heights: from the first a shape is long, and from the second it is stretched upright.
_LONG, _TOO_LONG = 8.0, 25.0
# In a close-up, the rest of the curve must stay within what a rasteriser can take.
_FAR = 1e3


class Drawn(NamedTuple):
    """One strand in the viewer's coordinates: right, up and towards the eye."""

    line: Array
    #: What sets the colour along the line.
    shades: Array | None
    nodes: Array
    closed: bool
    is_hole: bool
    #: What closes it round its matter, if it has any.
    base: Array | None


@dataclass(frozen=True)
class View:
    """An orthographic view, whose picture lies in the square from −1 to 1."""

    origin: Array
    #: A (d, 3) matrix whose columns point right, up and towards the eye.
    axes: Array
    #: The length that is drawn as 1.
    scale: float
    #: Half the width and half the height of the picture.
    half: Array
    grounds: Grounds
    #: By how much more heights are magnified than widths.
    stretch: float = 1.0
    #: Whether the shape is seen along its own axes, and not those of its coordinates.
    is_turned: bool = False
    #: What the colours show, if there are any, and their scale.
    colour: str | None = None
    colours: Normalize | None = None
    #: Whether the curve is a profile, and where its surface is drawn, if it is.
    revolves: bool = False
    solid: Solid | None = None

    @classmethod
    def fitting(cls, cloud: Array, solid: Solid | None = None) -> "View":
        """A plain view of all these points, which may be those of profiles and their `solid`."""
        origin = cloud.mean(axis=0)
        axes, stretch, is_turned = _viewpoint(cloud := cloud - origin)
        if solid:
            across, along = np.ptp(cloud, axis=0)
            axes, is_turned = np.eye(2, 3)[:: -1 if solid.lies else 1], False
            is_stretched = solid.lies and along > _TOO_LONG * across
            stretch = round_number(along / across / 5) if is_stretched else 1
        seen = (cloud @ axes).T.copy()
        low, high = seen.min(axis=1), seen.max(axis=1)
        half = (high - low)[:2] / 2 * [1, stretch]
        scale = float(half.max()) * 1.06
        is_long = stretch > 1 or half[0] > _LONG * half[1]
        half = np.maximum(half / scale + 0.055, 0.1 if is_long else 0.3)
        return cls(
            origin + axes @ (low + high) / 2, axes, scale, half, Grounds(), stretch, is_turned
        )

    @classmethod
    def of(
        cls, run: Run, moments: list[Moment], colour: str | None = None, with_solid: bool = True
    ) -> "View":
        first = run.first
        frames = [strand.frame for moment in moments for strand in moment.strands]
        cloud = np.vstack([frame.points for frame in frames] or [first.final.points])
        grounds = Grounds.of(first)
        solid = Solid.around(cloud) if first.settings.get(REVOLVED) else None
        if solid:
            grounds = grounds._replace(radius=1.15 * solid.radius)
            rings = solid.placed(cloud[:: 1 + len(cloud) // 20_000], sides=4)[..., :2].reshape(
                -1, 2
            )
            cloud = np.vstack((cloud, rings if with_solid else cloud * [0, 1]))
        bases = (grounds.base(f.points) for f in (*frames[:1], *frames[-1:]) if not f.mesh.closed)
        cloud = np.vstack((cloud, *(base for base in bases if base is not None)))
        view = replace(cls.fitting(cloud, solid), grounds=grounds, revolves=bool(solid))
        view = replace(view, solid=solid if with_solid else None)
        if not frames or (view.flat and not colour):
            return view
        colour = one_of("colour", colour or "curvature", ["curvature", *frames[0].fields])
        # A curve that has all but vanished would take the whole scale for itself.
        usual = [strand.frame for each in moments if not each.marks for strand in each.strands]
        shades = np.hstack([_shades(frame, colour) for frame in usual or frames])
        if colour == "curvature":
            shades = np.maximum(shades, 1e-9 / view.scale)  # Less is rounding.
        return replace(view, colour=colour, colours=_colour_scale(shades, colour == "curvature"))

    @property
    def flat(self) -> bool:
        return len(self.origin) == 2

    @property
    def is_long(self) -> bool:
        return bool(self.half[1] < 0.3)

    @property
    def note(self) -> str:
        """What a reader must be told of this view."""
        notes = [f"projected from {len(self.origin)} dimensions on its three principal axes"]
        notes = notes if len(self.origin) > 3 else ["turned to lie flat"] * self.is_turned
        notes += ["the surface, and its profile"] * bool(self.solid)
        notes += [f"heights are stretched {self.stretch:,.0f} times"] * (self.stretch > 1)
        return "; ".join(notes).capitalize()

    def close_up(self, moment: Moment, place: Array, reach: float, height: float = 1) -> "View":
        """At true scale, and facing the part of a space curve that is within `reach` of `place`."""
        axes, reach = self.axes, min(reach, self.scale)
        if not self.flat:
            near = np.vstack([strand.frame.points for strand in moment.strands]) - place
            near = near[np.argsort(norms(near))[: max(8, (norms(near) < reach).sum())]]
            axes = _principal_axes(near - near.mean(axis=0))
        return View(
            place, axes, reach, np.array([1.0, height]), self.grounds, revolves=self.revolves
        )

    def drawn(self, strand: Strand, samples: int = 1024) -> Drawn:
        frame, shades = strand.frame, None
        nodes = self.seen(frame.points)
        line = np.clip(frame.mesh.sampled(nodes, samples), -_FAR, _FAR)
        if self.colour:
            at_nodes = _shades(frame, self.colour)[frame.mesh.line]
            along = np.linspace(0, len(at_nodes) - 1, len(line))
            shades = np.interp(along, np.arange(len(at_nodes)), at_nodes)
        base = frame.points[:0] if frame.mesh.closed else self.grounds.base(frame.points)
        base = None if base is None or not self.flat else np.clip(self.seen(base), -_FAR, _FAR)
        return Drawn(line, shades, nodes, frame.mesh.closed, strand.is_hole, base)

    def surface(self, strand: Strand, rings: int = 100) -> tuple[Array, Array | None]:
        """A grid on its `solid`, in the viewer's coordinates, and the shades of its rings."""
        assert self.solid
        frame = strand.frame
        shades = _shades(frame, self.colour or "curvature")
        line = frame.mesh.sampled(np.column_stack((frame.points, shades)), 4 * rings)
        line = line[decimation_indices(line[:, :2], rings)]
        grid = self.solid.placed(line[:, :2])
        seen = self.seen(grid[..., :2])
        seen[..., 2] = grid[..., 2] * self.stretch / self.scale
        return seen, line[:, 2] if self.colour else None

    @property
    def axis(self) -> Array | None:
        """That of a profile, across the picture."""
        if not self.revolves:
            return None
        reach = self.scale * np.abs(self.axes[1, :2]) @ self.half
        ends = np.array([[0, self.origin[1] - reach], [0, self.origin[1] + reach]])
        return np.clip(self.seen(ends), -_FAR, _FAR)

    def seen(self, points: Array) -> Array:
        return np.asarray((points - self.origin) @ self._scaled_axes)

    @property
    def ground(self) -> list[Array]:
        """A polygon for each substrate, which goes on well outside the picture."""
        lines = self.grounds.lines(self.origin, 3 * self.scale)
        return [np.clip(self.seen(line), -_FAR, _FAR) for line in lines]

    @property
    def _scaled_axes(self) -> Array:
        return np.asarray(self.axes * [1, self.stretch, self.stretch] / self.scale)


def round_number(most: float) -> float:
    """The largest of 1, 2, 5, 10, 20 … and their inverses that is at most `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return power * (5 if 5 * power <= most else 2 if 2 * power <= most else 1)


def _viewpoint(cloud: Array) -> tuple[Array, float, bool]:
    """The axes, the stretch, and whether a long shape had to be turned."""
    d, own = cloud.shape[1], _principal_axes(cloud)
    for axes, is_turned in ((np.eye(d, 3), False), (own, True)):
        length, *across = np.ptp((cloud @ axes).T.copy(), axis=1)
        height, least = max(across), np.ptp(cloud @ own[:, 1])
        if length > _LONG * height and height <= 2 * least and (d == 2 or is_turned):
            # A straight line has only rounding to show.
            is_stretched = _TOO_LONG * height < length < 1e9 * height
            return axes, round_number(length / height / 5) if is_stretched else 1, is_turned
    if d == 2:
        return np.eye(2, 3), 1.0, False
    (cos_a, cos_e), (sin_a, sin_e) = np.cos([_AZIMUTH, _ELEVATION]), np.sin([_AZIMUTH, _ELEVATION])
    right, eye = [-sin_a, cos_a, 0.0], [cos_e * cos_a, cos_e * sin_a, sin_e]
    world = np.eye(3) if d == 3 else own
    return world @ np.column_stack((right, np.cross(eye, right), eye)), 1.0, False


def _principal_axes(cloud: Array) -> Array:
    """The three longest, as columns. They turn a curve, and never mirror it."""
    d = cloud.shape[1]
    axes = np.linalg.eigh(cloud.T @ cloud)[1][:, ::-1]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(d)])
    axes[:, -1] *= np.sign(np.linalg.det(axes))
    return np.asarray(axes @ np.eye(d, 3))


def _shades(frame: Frame, colour: str) -> Array:
    with np.errstate(all="ignore"):  # Two nodes may have met.
        return frame.curvature if colour == "curvature" else frame.fields[colour]


def _colour_scale(values: Array, is_curvature: bool) -> Normalize:
    """Corners would wash out the rest, so the extremes are clipped."""
    low, high = np.nanpercentile(values, [2, 99])
    if is_curvature:
        low = max(low, high / 1000)
        if high > 20 * low:
            return LogNorm(low, high, clip=True)
    margin = max(0.0, 0.1 * abs(high) - (high - low)) / 2
    return Normalize(low - margin, high + margin, clip=True)
