"""How closely to look where a run touched itself or turned singular."""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, norms
from fem_curves.runs.any_run import Run
from fem_curves.runs.ending import CONTACTS, Cause
from fem_curves.runs.frame import Frame
from fem_curves.runs.result import Incident


class Mark(NamedTuple):
    t: float
    place: Array
    what: str
    #: Half the width of a close-up.
    reach: float


def marks_of(run: Run) -> list[Mark]:
    """In the order of time."""
    stops = run.settings.get("run", {}).get("stop", [])
    thickness = max((stop.get("thickness", 0.0) for stop in stops), default=0.0)
    return sorted((_mark(each, thickness) for each in run.incidents()), key=lambda mark: mark.t)


def _mark(incident: Incident, thickness: float) -> Mark:
    t, place, cause, frames = incident
    if cause in CONTACTS:
        reach = min((_contact_reach(frame, place) for frame in frames), default=np.inf)
        return Mark(t, place, "contact", max(reach, 2 * thickness))
    if cause == Cause.PINCH_OFF:
        radius = min((frame.points[:, 0].max() for frame in frames), default=np.inf)
        return Mark(t, place, "pinch-off", 0.2 * float(radius))
    size = float(np.ptp(frames[0].points, axis=0).max())
    if cause == Cause.VANISHED:
        return Mark(t, place, "vanishing", size)
    reach = float(np.fmax(8 / frames[0].sharpest_node()[1], 1e-9 * size))
    return Mark(t, place, "singularity", min(reach, size / 4))


def _contact_reach(frame: Frame, place: Array) -> float:
    """Out to the nearest bend that is as large as its distance."""
    radii = 1 / np.maximum(Polygon(frame.mesh, frame.points).curvature, 1e-300)
    reach = 1.5 * np.maximum(norms(frame.points - place), radii).min()
    return float(min(reach, np.ptp(frame.points, axis=0).max() / 6))
