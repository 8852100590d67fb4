"""Where a run touched itself or turned singular, and how closely to look there."""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.contact import lowest_valley, place_of_contact
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, norms
from fem_curves.runs.frame import Frame
from fem_curves.runs.pieces import CUT, Pieces
from fem_curves.runs.result import GROUNDS, TOUCHES, VANISHES, Result, Status, frame_of


class Mark(NamedTuple):
    t: float
    place: Array
    what: str
    #: Half the width of a close-up.
    reach: float


def marks_of(run: Result | Pieces) -> list[Mark]:
    """In the order of time."""
    if isinstance(run, Result):
        return _of_the_ending(run, run.t)
    found = []
    for split in run.splits:
        parents = (p for p in run.pieces if p.fate == CUT and p.span[1] == split.t)
        reaches = [_contact_reach(frame_of(parent, -1), split.place) for parent in parents]
        found.append(Mark(split.t, split.place, "contact", min(reaches, default=np.inf)))
    for piece in run.pieces:
        found += [] if piece.fate == CUT else _of_the_ending(piece, piece.span[1])
    return sorted(found, key=lambda mark: mark.t)


def substrates(result: Result) -> list[tuple[Array, Array]]:
    """A point and the unit direction of the line that each sliding end is on."""
    points, found = frame_of(result, 0).points[[0, -1]], []
    for point, end in zip(points, result.settings.get("run", {}).get("ends", []), strict=False):
        if end["name"] == "sliding":
            direction = np.array(end["direction"] or points[1] - points[0])
            found.append((point, direction / np.linalg.norm(direction)))
    return found


def _of_the_ending(result: Result, t: float) -> list[Mark]:
    last, message = frame_of(result, -1), result.message
    size = float(np.ptp(last.points, axis=0).max())
    if message.startswith(VANISHES):
        middle = (last.points.min(axis=0) + last.points.max(axis=0)) / 2
        return [Mark(t, middle, "vanishing", size)]
    if result.status == Status.SINGULAR:
        with np.errstate(all="ignore"):  # Two nodes may have met.
            polygon = Polygon(last.mesh, last.points)
        node = polygon.curvature.argmax()
        reach = np.fmax(8 / polygon.curvature[node], 1e-9 * size)
        return [Mark(t, last.points[node], "singularity", min(float(reach), size / 4))]
    stops = result.settings.get("run", {}).get("stop", [])
    thickness = max((stop.get("thickness", 0.0) for stop in stops), default=0.0)
    if message.startswith(TOUCHES):
        place = place_of_contact(last.mesh, last.points, thickness)
    elif message.startswith(GROUNDS):
        place = _on_the_substrate(result)
    else:
        return []
    return [Mark(t, place, "contact", max(_contact_reach(last, place), 2 * thickness))]


def _on_the_substrate(result: Result) -> Array:
    last, valleys = frame_of(result, -1), []
    for point, direction in substrates(result):
        up = np.array([-direction[1], direction[0]])
        up *= np.sign((last.points - point).mean(axis=0) @ up)
        if (valley := lowest_valley(last.mesh, last.points - point, up)) is not None:
            valleys.append((float(valley @ up), point + valley))
    return min(valleys, key=lambda each: each[0], default=(0.0, last.points[0]))[1]


def _contact_reach(frame: Frame, place: Array) -> float:
    """Out to the nearest bend that is as large as its distance."""
    radii = 1 / np.maximum(Polygon(frame.mesh, frame.points).curvature, 1e-300)
    reach = 1.5 * np.maximum(norms(frame.points - place), radii).min()
    return float(min(reach, np.ptp(frame.points, axis=0).max() / 6))
