"""The camera and the colour scale, which every kind of picture shares.

A `View` is fitted once to all the times that are shown, so that the picture does not move or change
its scale between them. It maps the user's coordinates, in any dimension, to *view coordinates*:
right, up and towards the eye, scaled so that the picture lies in [−1, 1]².

A *strand* is one of the curves that exist at some time; a run in pieces has several. A *profile* is
the curve (r, z) that generates a surface of revolution.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.colors import LogNorm, Normalize

from fem_curves.errors import one_of
from fem_curves.geometry.curve import decimation_indices
from fem_curves.geometry.measures import norms
from fem_curves.geometry.mesh import Array, Indices
from fem_curves.geometry.profiles import revolved
from fem_curves.geometry.region import Region
from fem_curves.geometry.walls import CurvedWall, StraightWall
from fem_curves.run.result import Run, frames_of, parts_of
from fem_curves.run.state import State, curvature_of
from fem_curves.storage.layout import REVOLVED
from fem_curves.storage.records import recorded_region
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.viz.moments import Moment, Strand
from fem_curves.viz.style import round_number

# --------------------------------------------------------------------------------------------------
# A run's walls and the regions of its material, for drawing. They come from its settings.


class Walls(NamedTuple):
    """The straight and curved walls of one run, in the user's coordinates."""

    #: A point and a direction for each straight wall.
    straight: tuple[tuple[Array, Array], ...] = ()
    #: A polyline for each curved wall.
    curved: tuple[Array, ...] = ()
    #: The region of each of the run's `parts_of`. A curve in space has none.
    regions: tuple[Region, ...] = ()
    #: For a surface of revolution, the radius out to which the walls are drawn.
    radius: float | None = None

    @classmethod
    def of(cls, run: Run) -> "Walls":
        mesh = frames_of(parts_of(run)[0])[0].mesh
        if mesh.dimension != 2:
            return cls()
        if isinstance(mesh, NetworkMesh):
            origin, walls, found = mesh.graph.origin, list(mesh.graph.walls), []
        else:
            found = [recorded_region(part.settings, part.curve(0)) for part in parts_of(run)]
            origin, walls = found[0][0].origin, found[0][1]
        straight = [(origin + k.at(0.0), k.direction) for k in walls if isinstance(k, StraightWall)]
        curved = [origin + wall.outline() for wall in walls if isinstance(wall, CurvedWall)]
        return cls(tuple(straight), tuple(curved), tuple(region for region, _ in found))

    def lines(self, middle: Array, half_width: float) -> list[Array]:
        """Return the walls as polylines. Straight walls span ±`half_width` about `middle`."""
        sides = np.array([-half_width, half_width])
        lines = [p + np.outer(sides + (middle - p) @ along, along) for p, along in self.straight]
        lines += self.curved
        if self.radius is None:
            return lines
        box = 0, middle[1] - half_width, self.radius, middle[1] + half_width
        parts = shapely.get_parts(
            [shapely.clip_by_rect(shapely.LineString(x), *box) for x in lines]
        )
        return [shapely.get_coordinates(part) for part in parts]

    def curved_near(self, profiles: Array) -> tuple[Array, ...]:
        """The parts of the curved walls that lie about as near the axis as the `profiles` do."""
        assert self.radius
        low, high = profiles[:, 1].min() - self.radius, profiles[:, 1].max() + self.radius
        box = 0, low, self.radius, high
        clipped = [shapely.clip_by_rect(shapely.LineString(x), *box) for x in self.curved]
        parts = shapely.get_parts(shapely.line_merge(clipped)) if clipped else []
        places = np.linspace(0, 1, 41)
        return tuple(
            shapely.get_coordinates(shapely.line_interpolate_point(part, places, normalized=True))
            for part in parts
        )

    def closing_path(self, strand: Strand) -> Array | None:
        """The points that close a strand into the boundary of its material, or None if none do."""
        region = self.regions[strand.part] if self.regions else None
        if not (region and region.is_enclosed):
            return None
        return region.outline(strand.frame.curve)


# --------------------------------------------------------------------------------------------------
# The surface of revolution that is drawn beside its profile, the curve (r, z).
#
# The surface is placed in the profile's own plane, at negative r, so that one `View` shows both. It
# is tilted towards the eye, so that its circles appear as ellipses.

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


# --------------------------------------------------------------------------------------------------
# The camera and the colour scale, which every kind of picture shares.

_AZIMUTH, _ELEVATION = np.radians(-60), np.radians(35)
# Ratios of length to height. Above the first, a shape counts as long, and is laid horizontally.
# Above the second, its heights are also stretched.
_LONG_RATIO, _STRETCH_RATIO = 8.0, 25.0
# View coordinates are clipped to this size. In a close-up, the rest of the curve could otherwise
# lie too far outside the picture for a rasteriser.
_LARGEST_COORDINATE = 1e3


class ProjectedStrand(NamedTuple):
    """One strand in view coordinates, ready for a renderer."""

    #: Points sampled along the finite element curve, as (points, 3).
    line: Array
    #: The curvature or field at each point of `line`, or None if the curve is not coloured.
    colour_values: Array | None
    nodes: Array
    closed: bool
    is_hole: bool
    #: The path that closes `line` into the boundary of the region to fill. It is empty for a
    #: closed plane curve, and None if there is no region.
    closing_path: Array | None
    marks_ends: bool


@dataclass(frozen=True)
class View:
    """An orthographic projection into [−1, 1]², with the walls and colours to draw."""

    #: The point at the centre of the picture, in the user's coordinates.
    origin: Array
    #: A (d, 3) matrix whose columns point right, up and towards the eye.
    axes: Array
    #: The length that is drawn as 1.
    scale: float
    #: Half the width and half the height of the picture, in view coordinates.
    half: Array
    walls: Walls
    #: The factor by which heights and depths are magnified relative to widths.
    stretch: float = 1.0
    #: Whether a long shape has been rotated onto its principal axes, to lie horizontally.
    is_turned: bool = False
    #: "curvature" or a field's name, if the curve is coloured, and the map of its values to [0, 1].
    colour: str | None = None
    colour_scale: Normalize | None = None
    #: Whether the curve is a profile, and the placement of its surface, if that is drawn too.
    revolves: bool = False
    solid: Solid | None = None

    @classmethod
    def fitting(cls, cloud: Array, solid: Solid | None = None) -> "View":
        """Return a view that contains all the points of `cloud`, without walls or colours.

        If `solid` is given, the points are (r, z), and the z axis is drawn vertically or
        horizontally as the solid requires.
        """
        origin = cloud.mean(axis=0)
        axes, stretch, is_turned = _viewpoint(cloud := cloud - origin)
        if solid:
            across, along = np.ptp(cloud, axis=0)
            axes, is_turned = np.eye(2, 3)[:: -1 if solid.is_horizontal else 1], False
            is_stretched = solid.is_horizontal and along > _STRETCH_RATIO * across
            stretch = round_number(along / across / 5) if is_stretched else solid.stretch
        projected = (cloud @ axes).T.copy()
        low, high = projected.min(axis=1), projected.max(axis=1)
        half = (high - low)[:2] / 2 * [1, stretch]
        scale = float(half.max()) * 1.06
        is_long = stretch > 1 or half[0] > _LONG_RATIO * half[1]
        half = np.maximum(half / scale + 0.055, 0.1 if is_long else 0.3)
        return cls(origin + axes @ (low + high) / 2, axes, scale, half, Walls(), stretch, is_turned)

    @classmethod
    def of(
        cls, run: Run, moments: list[Moment], colour: str | None = None, with_solid: bool = True
    ) -> "View":
        """Return the view that contains all `moments` of `run`, with its walls and colour scale.

        `colour` is "curvature" or a field's name. By default only curves in space are coloured, by
        curvature. `with_solid` says whether a profile has its surface drawn beside it.
        """
        first = parts_of(run)[0]
        frames = [strand.frame for moment in moments for strand in moment.strands]
        cloud = np.vstack([frame.points for frame in frames] or [first.final.points])
        walls = Walls.of(run)
        solid = Solid.around(cloud) if first.settings.get(REVOLVED) else None
        if solid:
            walls = walls._replace(radius=1.15 * solid.radius)
            solid = solid._replace(substrates=walls.curved_near(cloud))
            profiles = np.vstack((cloud[:: 1 + len(cloud) // 20_000], *solid.substrates))
            rings = solid.placed(profiles, sides=4)[..., :2].reshape(-1, 2)
            cloud = np.vstack((cloud, rings if with_solid else cloud * [0, 1]))
        paths = [walls.closing_path(k) for each in moments[:1] + moments[-1:] for k in each.strands]
        paths += [outline for each in moments[:1] for _, outline in each.regions]
        cloud = np.vstack((cloud, *(path for path in paths if path is not None)))
        view = replace(cls.fitting(cloud, solid), walls=walls, revolves=bool(solid))
        view = replace(view, solid=solid if with_solid else None)
        if not frames or (view.is_planar and not colour):
            return view
        colour = one_of("colour", colour or "curvature", ["curvature", *frames[0].fields])
        # Leave out the times of contacts and singularities: the curvature of a curve that has
        # almost vanished would use up the whole colour scale.
        regular = [strand.frame for each in moments if not each.marks for strand in each.strands]
        values = np.hstack([_colour_values(frame, colour) for frame in regular or frames])
        if colour == "curvature":
            values = np.maximum(values, 1e-9 / view.scale)  # Anything less is rounding error.
        return replace(
            view, colour=colour, colour_scale=_colour_scale(values, colour == "curvature")
        )

    @property
    def is_planar(self) -> bool:
        return len(self.origin) == 2

    @property
    def is_long(self) -> bool:
        """Whether the picture is a wide strip, so that snapshots should be stacked vertically."""
        return bool(self.half[1] < 0.3)

    @property
    def note(self) -> str:
        """A caption that says how the picture was projected, rotated or stretched. It may be ""."""
        notes = [f"projected from {len(self.origin)} dimensions on its three principal axes"]
        notes = notes if len(self.origin) > 3 else ["turned to lie flat"] * self.is_turned
        notes += ["the surface, and its profile"] * bool(self.solid)
        notes += [f"heights are stretched {self.stretch:,.0f} times"] * (self.stretch > 1)
        return "; ".join(notes).capitalize()

    def close_up(
        self, moment: Moment, place: Array, half_width: float, height: float = 1
    ) -> "View":
        """Return an unstretched view of what lies within `half_width` of `place`.

        `height` is the ratio of the picture's height to its width. For a curve in space, the camera
        faces the plane that best fits the nearby nodes.
        """
        axes, half_width = self.axes, min(half_width, self.scale)
        if not self.is_planar:
            near = np.vstack([strand.frame.points for strand in moment.strands]) - place
            near = near[np.argsort(norms(near))[: max(8, (norms(near) < half_width).sum())]]
            axes = _principal_axes(near - near.mean(axis=0))
        return View(
            place, axes, half_width, np.array([1.0, height]), self.walls, revolves=self.revolves
        )

    def project_strand(self, strand: Strand, samples: int = 1024) -> ProjectedStrand:
        """Project a strand, sampling curved cells at about `samples` points in all."""
        frame, colour_values = strand.frame, None
        nodes = self.project(frame.points)
        line = _clipped(frame.mesh.sampled(nodes, samples))
        if self.colour:
            at_nodes = _colour_values(frame, self.colour)[frame.mesh.line]
            along = np.linspace(0, len(at_nodes) - 1, len(line))
            colour_values = np.interp(along, np.arange(len(at_nodes)), at_nodes)
        path = self.walls.closing_path(strand)
        path = None if path is None or not self.is_planar else _clipped(self.project(path))
        return ProjectedStrand(
            line,
            colour_values,
            nodes,
            frame.mesh.closed,
            strand.is_hole,
            path,
            strand.marks_ends and not frame.mesh.closed,
        )

    def project_outline(self, points: Array) -> Array:
        """Project a polygon in the plane, to the two coordinates of the picture."""
        return _clipped(self.project(points))[:, :2]

    def surface(self, strand: Strand, rings: int = 100) -> tuple[Array, Array | None]:
        """Revolve a profile, and return a grid of surface points in view coordinates.

        The grid has the shape (angles, rings, 3), where a ring is the circle that one point of the
        profile sweeps out. The second result is each ring's colour value, or None if the view has
        no colours.
        """
        assert self.solid
        frame = strand.frame
        colour_values = _colour_values(frame, self.colour or "curvature")
        line = frame.mesh.sampled(np.column_stack((frame.points, colour_values)), 4 * rings)
        line = line[decimation_indices(line[:, :2], rings)]
        return self.revolved(line[:, :2]), line[:, 2] if self.colour else None

    def revolved(self, profile: Array) -> Array:
        """The grid of `surface` for the points (r, z) of any profile."""
        assert self.solid
        grid = self.solid.placed(profile)
        projected = self.project(grid[..., :2])
        projected[..., 2] = grid[..., 2] * self.stretch / self.scale
        return projected

    @property
    def axis(self) -> Array | None:
        """The two ends of the axis of revolution in view coordinates, or None if there is none."""
        if not self.revolves:
            return None
        half_width = self.scale * np.abs(self.axes[1, :2]) @ self.half
        ends = np.array([[0, self.origin[1] - half_width], [0, self.origin[1] + half_width]])
        return _clipped(self.project(ends))

    def project(self, points: Array) -> Array:
        """Map points from the user's coordinates to view coordinates."""
        return np.asarray((points - self.origin) @ self._scaled_axes)

    @property
    def wall_lines(self) -> list[Array]:
        """Each wall as a polyline in view coordinates. Straight walls extend beyond the picture."""
        lines = self.walls.lines(self.origin, 3 * self.scale)
        return [_clipped(self.project(line)) for line in lines]

    @property
    def _scaled_axes(self) -> Array:
        return np.asarray(self.axes * [1, self.stretch, self.stretch] / self.scale)


def _clipped(points: Array) -> Array:
    return np.clip(points, -_LARGEST_COORDINATE, _LARGEST_COORDINATE)


def _viewpoint(cloud: Array) -> tuple[Array, float, bool]:
    """Return `View.axes`, `View.stretch` and `View.is_turned` for points whose mean is zero.

    A long shape is seen from the side. Otherwise a plane curve keeps its axes, and a curve in space
    is seen obliquely from above.
    """
    d, principal = cloud.shape[1], _principal_axes(cloud)
    for axes, is_turned in ((np.eye(d, 3), False), (principal, True)):
        length, *across = np.ptp((cloud @ axes).T.copy(), axis=1)
        height, least = max(across), np.ptp(cloud @ principal[:, 1])
        if length > _LONG_RATIO * height and height <= 2 * least and (d == 2 or is_turned):
            # Stretching a straight line would show only its rounding errors.
            is_stretched = _STRETCH_RATIO * height < length < 1e9 * height
            return axes, round_number(length / height / 5) if is_stretched else 1, is_turned
    if d == 2:
        return np.eye(2, 3), 1.0, False
    (cos_a, cos_e), (sin_a, sin_e) = np.cos([_AZIMUTH, _ELEVATION]), np.sin([_AZIMUTH, _ELEVATION])
    right, eye = [-sin_a, cos_a, 0.0], [cos_e * cos_a, cos_e * sin_a, sin_e]
    world = np.eye(3) if d == 3 else principal
    return world @ np.column_stack((right, np.cross(eye, right), eye)), 1.0, False


def _principal_axes(cloud: Array) -> Array:
    """Return the first three principal axes of centred points, as the columns of a (d, 3) matrix.

    The signs are chosen so that the curve is rotated, and never mirrored.
    """
    d = cloud.shape[1]
    axes = np.linalg.eigh(cloud.T @ cloud)[1][:, ::-1]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(d)])
    axes[:, -1] *= np.sign(np.linalg.det(axes))
    return np.asarray(axes @ np.eye(d, 3))


def _colour_values(frame: State, colour: str) -> Array:
    """Return the nodal values of the curvature or field that `colour` names."""
    with np.errstate(all="ignore"):  # Two nodes may have met.
        return curvature_of(frame) if colour == "curvature" else frame.fields[colour]


def _colour_scale(values: Array, is_curvature: bool) -> Normalize:
    """Map the values to [0, 1], logarithmically for a curvature that spans a wide range.

    The extreme values are clipped, or corners would leave the rest of the curve in one colour. The
    range is at least a tenth of its upper limit, so that a nearly constant value looks constant.
    """
    low, high = np.nanpercentile(values, [2, 99])
    if is_curvature:
        low = max(low, high / 1000)
        if high > 20 * low:
            return LogNorm(low, high, clip=True)
    margin = max(0.0, 0.1 * abs(high) - (high - low)) / 2
    return Normalize(low - margin, high + margin, clip=True)
