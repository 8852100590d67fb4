"""Collects what is to be drawn: the curves at chosen times, contacts, singularities and walls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from fem_curves.errors import InputError
from fem_curves.geometry.curve import computed_curve
from fem_curves.geometry.measures import Polygon, norms
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.region import Region
from fem_curves.geometry.walls import CurvedWall, StraightWall
from fem_curves.run.outcomes import CONTACTS, Cause
from fem_curves.run.result import (
    Incident,
    NetworkResult,
    Run,
    frame_of,
    network_mesh_of,
    region_outlines,
)
from fem_curves.run.state import Frame, Strand
from fem_curves.storage.records import recorded_region

# --------------------------------------------------------------------------------------------------
# The contacts and singularities of a run, which pictures ring and magnify.
#
# The run says when and where each occurred. This module adds a label, and a size for the close-up.


class Mark(NamedTuple):
    """A contact or singularity, as a picture shows it."""

    t: float
    place: Array
    #: "contact", "pinch-off", "vanishing" or "singularity".
    what: str
    #: Half the width of a close-up, in the user's units.
    half_width: float


def marks_of(run: Run) -> list[Mark]:
    """Return a mark for each contact and singularity of `run`, in order of time."""
    stops = run.settings.get("run", {}).get("stop", [])
    thickness = max((stop.get("thickness", 0.0) for stop in stops), default=0.0)
    return sorted((_mark(each, thickness) for each in run.incidents()), key=lambda mark: mark.t)


def _mark(incident: Incident, thickness: float) -> Mark:
    """Label an incident, and size its close-up. `thickness` is that of the run's `SelfContact`."""
    t, place, cause, frames = incident
    if cause in CONTACTS:
        half_width = min((_contact_half_width(frame, place) for frame in frames), default=np.inf)
        return Mark(t, place, "contact", max(half_width, 2 * thickness))
    if cause == Cause.PINCH_OFF:
        radius = min((frame.points[:, 0].max() for frame in frames), default=np.inf)
        return Mark(t, place, "pinch-off", 0.2 * float(radius))
    size = float(np.ptp(frames[0].points, axis=0).max())
    if cause == Cause.VANISHED:
        return Mark(t, place, "vanishing", size)
    half_width = float(np.fmax(8 / frames[0].sharpest_node()[1], 1e-9 * size))
    return Mark(t, place, "singularity", min(half_width, size / 4))


def _contact_half_width(frame: Frame, place: Array) -> float:
    """Return a half-width for the close-up of a contact that takes in the nearest bend.

    This is 1.5 times the minimum, over the nodes, of max(distance to `place`, radius of curvature),
    but at most a sixth of the curve's size.
    """
    radii = 1 / np.maximum(Polygon(frame.mesh, frame.points).curvature, 1e-300)
    half_width = 1.5 * np.maximum(norms(frame.points - place), radii).min()
    return float(min(half_width, np.ptp(frame.points, axis=0).max() / 6))


# --------------------------------------------------------------------------------------------------
# Chooses the times of a run to show, and collects what is to be drawn at each.
#
# Curves often move fast at first and then slowly, so times are spaced evenly *in change*: the curve
# changes by about the same amount from each to the next. `Run.spread_by_change` finds such times.

# The times in `save_at` are the default snapshots only if there are at most so many.
_MOST_SNAPSHOTS = 12
# The default snapshots include at most so many contacts or singularities before the end.
_MOST_SPLITS = 4


class Moment(NamedTuple):
    """Everything that a picture shows at one time."""

    t: float
    #: The curves at this time. Each comes before any that it may enclose, which is painted over it.
    strands: list[Strand]
    #: The contacts and singularities that occur at this time.
    marks: list[Mark]
    #: For a network, each region's index and outline, in the order in which to paint them.
    regions: Sequence[tuple[int, Array]] = ()


def checked_run(run: object) -> Run:
    """Return `run`, or raise `InputError` if it is neither a `Result` nor `Pieces`."""
    if not isinstance(run, Run):
        raise InputError(f"Expected what fc.evolve or fc.load returns, not {type(run).__name__}.")
    return run


def snapshots(run: Run, times: Sequence[float] | None) -> list[Moment]:
    """Return the moments nearest to `times`, or to the default times of `plot_snapshots`."""
    marks = marks_of(checked_run(run))
    if times is None:
        save_at = run.settings.get("run", {}).get("save_at")
        times = save_at.get("times") if isinstance(save_at, dict) else save_at
        if not isinstance(times, list) or not 0 < len(times) <= _MOST_SNAPSHOTS:
            return _moments(run, _default_times(run, marks), marks)
        times = [0.0, *(t for t in times if t < run.t), run.t]
    if not len(times) or not 0 <= min(times) <= max(times) <= run.t * (1 + 1e-3):
        raise InputError(f"Give times to draw from 0 to {run.t:.8g}, where the run ended.")
    return _moments(run, times, marks)


def by_change(run: Run, count: int) -> list[Moment]:
    """Return up to `count` moments for an animation, evenly spaced in change.

    Up to a quarter of them are instead the times of contacts and singularities.
    """
    marks = marks_of(checked_run(run))
    marked = sorted({mark.t for mark in marks})[: count // 4]
    times = run.spread_by_change(count - len(set(marked) - {run.t}))
    return _moments(run, [*times, *marked], marks)


def _default_times(run: Run, marks: list[Mark]) -> list[float]:
    """Choose about six times: the start, the end, the first few marks, and others in between.

    If there is a mark, one time fewer is chosen, to leave a panel free for the close-up.
    """
    distinct = {f"{mark.t:.3g}": mark.t for mark in reversed(marks) if mark.t < run.t}
    marked = sorted(distinct.values())[:_MOST_SPLITS]
    others = run.spread_by_change(max(6 - bool(marks) - len(marked) // 2, 3))
    return [
        *marked,
        *(t for t in others if t == run.t or all(abs(t - m) > 1e-3 * m for m in marked)),
    ]


def _moments(run: Run, times: Sequence[float], marks: list[Mark]) -> list[Moment]:
    """Return the moments nearest to `times`, in order and without repeats."""
    shown = dict(run.strands_near(t) for t in sorted(set(times)))
    moments = []
    for t, strands in shown.items():
        # At a cut, the neck or the contact is still there an instant earlier.
        if own := [mark for mark in marks if mark.t == t]:
            strands = run.strands_near(math.nextafter(t, 0))[1]
        regions = (
            region_outlines(frame_of(run, list(run.times).index(t)))
            if isinstance(run, NetworkResult)
            else ()
        )
        moments.append(Moment(t, strands, own, regions))
    return moments


# --------------------------------------------------------------------------------------------------
# A run's walls and the regions of its material, for drawing. They come from its settings.


class Walls(NamedTuple):
    """The straight and curved walls of one run, in the user's coordinates."""

    #: A point and a direction for each straight wall.
    straight: tuple[tuple[Array, Array], ...] = ()
    #: A polyline for each curved wall.
    curved: tuple[Array, ...] = ()
    #: The region of each of the run's `parts`. A curve in space has none.
    regions: tuple[Region, ...] = ()
    #: For a surface of revolution, the radius out to which the walls are drawn.
    radius: float | None = None

    @classmethod
    def of(cls, run: Run) -> "Walls":
        if run.first.final.dimension != 2:
            return cls()
        if isinstance(run, NetworkResult):
            graph = network_mesh_of(frame_of(run, 0)).graph
            origin, walls, found = graph.origin, list(graph.walls), []
        else:
            found = [recorded_region(part.settings, part.curve(0)) for part in run.parts]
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
        return region.outline(computed_curve(strand.frame.mesh, strand.frame.points))
