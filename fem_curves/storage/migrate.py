"""Works out how a run ended, for folders from releases that saved only the messages.

A summary records the `Cause` and the place of a run's ending, and the `WarningKind` of each
warning. Older folders have only the status and the text of the messages, so this module infers the
rest from that text and from the last frame. No other code interprets a message.

The patterns match what those releases wrote. Do not update them when a message is reworded.
"""

import re
from typing import Any

import numpy as np

from fem_curves.geometry.contact import lowest_local_minimum, place_of_contact
from fem_curves.geometry.curve import computed_curve
from fem_curves.geometry.mesh import Array
from fem_curves.run.outcomes import Cause, Ending, Status, WarningKind
from fem_curves.run.state import State, sharpest_node
from fem_curves.storage.records import recorded_region

# Regular expressions for the start of a message. They are tried in order, among the causes that
# have the run's status. The last pattern for each status is empty, and so matches any message.
_CAUSES = {
    Cause.END_TIME: "",
    Cause.REST: "",
    Cause.SELF_CONTACT: "the curve touches itself",
    Cause.SUBSTRATE_CONTACT: "the film touches its substrate",
    Cause.STOP_FUNCTION: "",
    Cause.VANISHED: "the curve shrinks to a point",
    Cause.OUTGREW_MESH: "the curvature outgrows the mesh",
    Cause.OUTGREW_STEP: "the curvature outgrows the time step",
    Cause.NODES_MET: "two nodes meet",
    Cause.BLOW_UP: "",
    Cause.NEVER_STOPPED: "no stop condition",
    Cause.STEP_LIMIT: "",
    Cause.NODE_LIMIT: "",
    Cause.TINY_CELLS: "the mesh needs cells",
    Cause.WRITE_FAILED: "the run folder could not",
    Cause.PIECE_LIMIT: "it needs over",
    Cause.PIECE_FAILED: "a piece could not start",
    Cause.EXCEPTION: "(?s).* was raised at t",
    Cause.STEP_FAILED: "",
    Cause.REQUEST: "",
}
# Regular expressions for the start of a warning, which are also tried in order.
_KINDS = {
    WarningKind.COARSE_MESH: "The mesh ",
    WarningKind.NO_SECOND_TRY: "The run could not be repeated",
    WarningKind.CHECK_DIFFERS: "The check ended",
    WarningKind.AREA_DRIFT: "The area",
    WarningKind.LONG_RUN: "The run lasted",
    WarningKind.ENERGY_ROSE: "The energy rose",
    WarningKind.NOT_FINITE: ".* became NaN",
    WarningKind.TOUCHING_AT_START: "The curve touches",
    WarningKind.CUT_CLOSED_UP: r"At t = \S+ the cut",
    WarningKind.OVERLAP: r"Pieces \d+ and",
    WarningKind.UNSTABLE_REST: "The rest is unstable",
    WarningKind.MISSED_GROWTH: "By t = ",
    WarningKind.FED_WAVES: "From t = ",
    WarningKind.THIN_OBSTACLE: "The flow switches",
    WarningKind.CURVATURE_JUMP: "The curvature grew",
    WarningKind.EARLY_SINGULARITY: "The singularity came",
    WarningKind.OTHER: "",
}


def old_cause(status: Status, message: str) -> Cause:
    """Infer the cause of an ending from its status and its message."""
    return next(
        c for c, start in _CAUSES.items() if c.status == status and re.match(start, message)
    )


def old_kind(warning: str) -> WarningKind:
    """Infer the kind of a warning from its text."""
    text = re.sub(r"^Piece \d+: ", "", warning)
    return next(kind for kind, start in _KINDS.items() if re.match(start, text))


def old_ending(summary: dict[str, Any], first: State, last: State) -> Ending:
    """Rebuild the `Ending` of a run from its summary and its first and last frames."""
    message = summary["message"]
    cause = old_cause(Status(summary["status"]), message)
    function = re.match("the stop function (.*) fired at t", message)
    place = _old_place(cause, summary["settings"], first, last)
    return Ending(cause, message, place, function[1] if function else None)


def _old_place(cause: Cause, settings: dict[str, Any], first: State, last: State) -> Array | None:
    """Find the contact or the singularity that ended a run. Other endings have no place."""
    if cause == Cause.SELF_CONTACT:
        thickness = max(stop.get("thickness", 0.0) for stop in settings["run"]["stop"])
        return place_of_contact(last.mesh, last.points, thickness)
    if cause == Cause.SUBSTRATE_CONTACT:
        region, walls = recorded_region(settings, computed_curve(first.mesh, first.points))
        obstacles = dict.fromkeys(walls, (False, False))
        lowest = lowest_local_minimum(last.mesh, last.points - region.origin, obstacles)[1]
        return np.asarray(region.origin + lowest)
    if cause == Cause.VANISHED:
        return np.asarray(last.points.mean(axis=0))
    return last.points[sharpest_node(last)[0]] if cause.status == Status.SINGULAR else None
