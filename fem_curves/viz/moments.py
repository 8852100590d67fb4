"""Collects what a picture shows of a run: the curves at chosen times, contacts and singularities.

Curves often move fast at first and then slowly, so times are spaced evenly *in change*: the curve
changes by about the same amount from each to the next.

The pieces of a run have no frame times in common, so their curves are interpolated. Any other run
is shown at its frames. The generic functions here have one version for each of the two.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import Polygon, norms
from fem_curves.geometry.mesh import Array
from fem_curves.run.outcomes import CONTACTS, Cause
from fem_curves.run.pieces import CUT, Pieces, shown_at, size_names, state_at
from fem_curves.run.result import Run, frames_of
from fem_curves.run.state import State, change_of_fields, edge_states, sharpest_node
from fem_curves.topology.faces import faces_of
from fem_curves.topology.graph import NONE
from fem_curves.topology.mesh import NetworkMesh

# The times in `save_at` are the default snapshots only if there are at most so many.
_MOST_SNAPSHOTS = 12
# The default snapshots include at most so many contacts or singularities before the end.
_MOST_SPLITS = 4
_MOST_EDGES_WITH_DOTS = 30


class Strand(NamedTuple):
    """One of the curves that exist at some time: a piece, an edge, or the only one."""

    frame: State
    is_hole: bool = False
    #: Its number among the run's `parts_of`.
    part: int = 0
    #: Whether pictures mark its ends, if it has any. A large network would have too many.
    marks_ends: bool = True


class Mark(NamedTuple):
    """A contact or singularity, as a picture shows it."""

    t: float
    place: Array
    #: "contact", "pinch-off", "vanishing" or "singularity".
    what: str
    #: Half the width of a close-up, in the user's units.
    half_width: float


class Moment(NamedTuple):
    """Everything that a picture shows at one time."""

    t: float
    #: The curves at this time. Each comes before any that it may enclose, which is painted over it.
    strands: list[Strand]
    #: The contacts and singularities that occur at this time.
    marks: list[Mark]
    #: For a network, each region's index and outline, in the order in which to paint them.
    regions: Sequence[tuple[int, Array]] = ()


def marks_of(run: Run) -> list[Mark]:
    """Return a mark for each contact and singularity of `run`, in order of time."""
    stops = run.settings.get("run", {}).get("stop", [])
    thickness = max((stop.get("thickness", 0.0) for stop in stops), default=0.0)
    return sorted(_marks(run, thickness), key=lambda mark: mark.t)


@singledispatch
def _marks(run: Any, thickness: float) -> list[Mark]:
    """A list of the contact or singularity that ended the run, which is empty if none did."""
    if run.place is None:
        return []
    return [_mark(run.t, run.place, run.cause, edge_states(frames_of(run)[-1]), thickness)]


@_marks.register
def _(run: Pieces, thickness: float) -> list[Mark]:
    found = []
    for t, place in run.splits:
        parents = [piece for piece in run.pieces if piece.fate == CUT and piece.span[1] == t]
        is_a_neck = any(piece.cause == Cause.PINCH_OFF for piece in parents)
        cause = Cause.PINCH_OFF if is_a_neck else Cause.SELF_CONTACT
        found.append(_mark(t, place, cause, [frames_of(k)[-1] for k in parents], thickness))
    for piece in run.pieces:
        if piece.fate != CUT:
            found += [mark._replace(t=piece.span[1]) for mark in _marks(piece, thickness)]
    return found


def _mark(t: float, place: Array, cause: Cause, frames: list[State], thickness: float) -> Mark:
    """Label a contact or a singularity, and size its close-up.

    `frames` are the curves that it may have happened to, and `thickness` is that of `SelfContact`.
    """
    if cause in CONTACTS:
        half_width = min((_contact_half_width(frame, place) for frame in frames), default=np.inf)
        return Mark(t, place, "contact", max(half_width, 2 * thickness))
    if cause == Cause.PINCH_OFF:
        radius = min((frame.points[:, 0].max() for frame in frames), default=np.inf)
        return Mark(t, place, "pinch-off", 0.2 * float(radius))
    size = float(np.ptp(frames[0].points, axis=0).max())
    if cause == Cause.VANISHED:
        return Mark(t, place, "vanishing", size)
    half_width = float(np.fmax(8 / sharpest_node(frames[0])[1], 1e-9 * size))
    return Mark(t, place, "singularity", min(half_width, size / 4))


def _contact_half_width(frame: State, place: Array) -> float:
    """Return a half-width for the close-up of a contact that takes in the nearest bend.

    This is 1.5 times the minimum, over the nodes, of max(distance to `place`, radius of curvature),
    but at most a sixth of the curve's size.
    """
    radii = 1 / np.maximum(Polygon(frame.mesh, frame.points).curvature, 1e-300)
    half_width = 1.5 * np.maximum(norms(frame.points - place), radii).min()
    return float(min(half_width, np.ptp(frame.points, axis=0).max() / 6))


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
    times = _spread_by_change(run, count - len(set(marked) - {run.t}))
    return _moments(run, [*times, *marked], marks)


def _default_times(run: Run, marks: list[Mark]) -> list[float]:
    """Choose about six times: the start, the end, the first few marks, and others in between.

    If there is a mark, one time fewer is chosen, to leave a panel free for the close-up.
    """
    distinct = {f"{mark.t:.3g}": mark.t for mark in reversed(marks) if mark.t < run.t}
    marked = sorted(distinct.values())[:_MOST_SPLITS]
    others = _spread_by_change(run, max(6 - bool(marks) - len(marked) // 2, 3))
    return [
        *marked,
        *(t for t in others if t == run.t or all(abs(t - m) > 1e-3 * m for m in marked)),
    ]


def _moments(run: Run, times: Sequence[float], marks: list[Mark]) -> list[Moment]:
    """Return the moments nearest to `times`, in order and without repeats."""
    moments = {}
    for t in sorted(set(times)):
        moment = _moment_near(run, t)
        # At a cut, the neck or the contact is still there an instant earlier.
        if own := [mark for mark in marks if mark.t == moment.t]:
            moment = _moment_near(run, math.nextafter(moment.t, 0))._replace(t=moment.t, marks=own)
        moments[moment.t] = moment
    return list(moments.values())


@singledispatch
def _moment_near(run: Any, t: float) -> Moment:
    """What is to be shown at the time nearest to `t` that can be shown."""
    return moment_of(frames_of(run)[int(np.abs(run.times - t).argmin())])


@_moment_near.register
def _(run: Pieces, t: float) -> Moment:
    t, content = min(float(t), run.t), size_names(run.pieces)[1]
    largest_first = sorted(shown_at(run, t), key=lambda piece: -abs(piece.diagnostics[content][0]))
    strands = [Strand(state_at(k, t), k.is_hole, run.pieces.index(k)) for k in largest_first]
    return Moment(t, strands, [])


def moment_of(state: State) -> Moment:
    """The picture of one state. In a periodic network, each region has all of its sides."""
    if not isinstance(mesh := state.mesh, NetworkMesh):
        return Moment(state.t, [Strand(state)], [])
    faces, edges, is_named = faces_of(mesh.graph), edge_states(state), mesh.graph.regions != NONE
    shifts = faces.placements(mesh, state.points)
    is_shown = is_named | ~np.repeat(is_named.reshape(-1, 2).any(axis=1), 2)
    is_apart = mesh.graph.whole_periods(shifts[::2] - shifts[1::2]).any(axis=1)
    is_shown[1::2] &= is_apart | ~is_shown[::2]
    strands = [
        Strand(
            replace(edges[k // 2], points=edges[k // 2].points + shifts[k]),
            marks_ends=len(edges) <= _MOST_EDGES_WITH_DOTS,
        )
        for k in np.flatnonzero(is_shown).tolist()
    ]
    return Moment(state.t, strands, [], faces.outlines(mesh, state.points))


@singledispatch
def _spread_by_change(run: Any, count: int) -> list[float]:
    """Up to `count` times from start to end, between which the curves change about equally."""
    if len(run.times) <= count:
        return list(run.times)
    moved = np.cumsum([0.0, *(_change(old, new) for old, new in pairwise(frames_of(run)))])
    return _times_of_equal_change(moved, run.times, count)


@_spread_by_change.register
def _(run: Pieces, count: int) -> list[float]:
    """The times are spaced mainly by the change of the total length, and partly by time."""
    t, length = run.diagnostics["t"], run.diagnostics[size_names(run.pieces)[0]]
    change = np.cumsum([0, *np.abs(np.diff(length))])
    return _times_of_equal_change(change / (change[-1] or 1) + 0.3 * t / (t[-1] or 1), t, count)


def _times_of_equal_change(change: Array, t: Array, count: int) -> list[float]:
    """`count` times from 0 to `t[-1]`, between which the cumulative `change` rises equally."""
    return [0.0, *np.interp(np.linspace(0, change[-1], count)[1:-1], change, t), float(t[-1])]


def _change(frame: State, later: State) -> float:
    """How much the curve changes from one frame to a later one, as a length.

    This is the largest change of a coordinate or, if that is more, the relative change of the
    fields times half the curve's extent.
    """
    if not frame.mesh.shares_rho_with(later.mesh):
        from scipy.spatial import KDTree

        return float(KDTree(later.points).query(frame.points)[0].max())
    size = np.ptp(later.points, axis=0).max() / 2
    moved = np.abs(later.points - frame.mesh.interpolated(frame.points, later.mesh)).max()
    return float(max(moved, size * change_of_fields(frame, later)))
