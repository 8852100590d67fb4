"""The names of the files in a run folder, and of the keys that several modules share.

A run's state is in its checkpoint and its frames, and its settings and status are in its summary.
The tables, ParaView collections and pictures are derived from those files. `docs/run-folders.md`
defines what each file holds.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.runs.ending import Ending
from fem_curves.storage.files import PARTIAL

#: The formats that can be read. A run is written in the oldest format that can hold it.
FORMAT_VERSIONS = (1, 2)

SUMMARY, CHECKPOINT, LOCK = "summary.json", "checkpoint.npz", ".fem-curves.lock"
#: The index of a run that goes on in pieces after pinch-off, and the totals over its pieces.
PIECES, TOTALS = "pieces.json", "totals.csv"
#: The curve as the user gave it. It is saved if the mesh is adaptive or the curve carries fields.
GIVEN = "given_curve.npz"
#: A sweep writes this file into the folder of a completed case, with its part of results.csv.
OUTCOME = "outcome.json"
#: The key, in a run's settings, of a polygon for each curved substrate. Pictures draw the polygon,
#: because the function that defines the substrate is code, and is not saved.
OUTLINES = "substrates"
#: The key, in a run's settings, that marks the curve as the profile of a surface of revolution.
REVOLVED = "revolved"
#: In an .npz file, the array of a field is named by this prefix and the field's name.
FIELD = "field."
#: In a checkpoint, this prefix marks the state one step earlier, for a scheme of two steps.
PREVIOUS = "previous."
DIAGNOSTICS, FINAL, COLLECTION = "diagnostics.csv", "final.csv", "curve.pvd"
SURFACES = "revolved.pvd"
#: The status in the summary of a run that has not ended.
RUNNING = "running"
#: The status, in a sweep's table, of a case that has no outcome yet.
PENDING = "pending"

_DERIVED = (
    r"diagnostics\.csv|final\.csv|(curve|revolved)\.pvd|(snapshots|overlay|history)\.(png|pdf|svg)"
    r"|animation\.(gif|mp4)|player\.html"
)
_STATE = r"(checkpoint|given_curve)\.npz|frame_\d{6}\.vtp|revolved_\d{6}\.vts"


def derived_files(folder: Path) -> list[Path]:
    """The files in `folder` that are named like the tables and pictures derived from a run."""
    return [path for path in folder.glob("*") if re.fullmatch(_DERIVED, path.name)]


def files_of_run(folder: Path) -> list[Path]:
    """The files in `folder` that a run may have written, except for the summary and the lock."""
    pattern = re.compile(rf"({re.escape(PARTIAL)})?({_DERIVED}|{_STATE})")
    candidates = [*folder.glob("*"), *folder.glob("frames/*")]
    return [path for path in candidates if pattern.fullmatch(path.name)]


def coordinate_names(dimension: int) -> list[str]:
    """The column names of a table of points: x, y and z, or x1, x2, ... above three dimensions."""
    return list("xyz"[:dimension]) if dimension <= 3 else [f"x{k + 1}" for k in range(dimension)]


def ending_fields(ending: Ending | None) -> dict[str, Any]:
    """The entries of a summary that say how a run ended. `ending` is None while the run goes on."""
    cause, message, place, stopped_by = ending or (None, "the run has not ended", None, None)
    return {
        "status": cause.status if cause else RUNNING,
        "cause": cause,
        "place": None if place is None else place.tolist(),
        "stopped_by": stopped_by,
        "message": message,
    }


def substrates(settings: dict[str, Any], first_points: Array) -> list[tuple[Array, Array]]:
    """A point and a unit direction for each straight substrate or mirror line in a run's settings.

    Each line passes through an end of the initial curve, whose nodes are `first_points`. If the end
    condition gives no direction, the line follows the chord between the two ends or, for the
    profile of a surface of revolution, the first coordinate axis.
    """
    points, found = first_points[[0, -1]], []
    for point, end in zip(points, settings.get("run", {}).get("ends", []), strict=False):
        if end["name"] in ("sliding", "mirror") and "on" not in end:
            usual = (1.0, 0.0) if settings.get(REVOLVED) else points[1] - points[0]
            direction = np.array(end["direction"] or usual)
            found.append((point, direction / np.linalg.norm(direction)))
    return found
