"""The contacts and singularities of a run, which pictures ring and magnify.

The run says when and where each occurred. This module adds a label, and a size for the close-up.
"""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, norms
from fem_curves.runs.any_run import Run
from fem_curves.runs.ending import CONTACTS, Cause
from fem_curves.runs.frame import Frame
from fem_curves.runs.result import Incident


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
