"""The names and fields of a run folder. `docs/run-folders.md` defines what the files hold."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.runs.ending import Ending
from fem_curves.storage.files import PARTIAL

#: A run is written in the oldest format that can hold it.
FORMAT_VERSIONS = (1, 2)

SUMMARY, CHECKPOINT, LOCK = "summary.json", "checkpoint.npz", ".fem-curves.lock"
PIECES, TOTALS = "pieces.json", "totals.csv"
GIVEN = "given_curve.npz"
#: In the folder of a sweep's case once it needs no more work: its part of results.csv.
OUTCOME = "outcome.json"
#: In the settings of a run: a polygon for each curved substrate, since its function is code.
OUTLINES = "substrates"
#: In the settings of a run whose curve is the profile of a surface of revolution.
REVOLVED = "revolved"
#: In a checkpoint, what the name of a field's array starts with.
FIELD = "field."
DIAGNOSTICS, FINAL, COLLECTION = "diagnostics.csv", "final.csv", "curve.pvd"
SURFACES = "revolved.pvd"
#: The status in the summary of a run that has not ended.
RUNNING = "running"
#: The status, in a sweep's table, of a case that has no outcome yet.
PENDING = "pending"

_VIEWS = (
    r"diagnostics\.csv|final\.csv|(curve|revolved)\.pvd|(snapshots|overlay|history)\.(png|pdf|svg)"
    r"|animation\.(gif|mp4)|player\.html"
)
_STATE = r"(checkpoint|given_curve)\.npz|frame_\d{6}\.vtp|revolved_\d{6}\.vts"


def views(folder: Path) -> list[Path]:
    """Files with the names of the tables and pictures that are derived from a run's state."""
    return [path for path in folder.glob("*") if re.fullmatch(_VIEWS, path.name)]


def files_of_run(folder: Path) -> list[Path]:
    """Every file with a name that a run writes, but for its summary and its lock."""
    pattern = re.compile(rf"({re.escape(PARTIAL)})?({_VIEWS}|{_STATE})")
    candidates = [*folder.glob("*"), *folder.glob("frames/*")]
    return [path for path in candidates if pattern.fullmatch(path.name)]


def coordinate_names(dimension: int) -> list[str]:
    return list("xyz"[:dimension]) if dimension <= 3 else [f"x{k + 1}" for k in range(dimension)]


def ending_fields(ending: Ending | None) -> dict[str, Any]:
    """As a summary has them. None is for a run that has not ended."""
    cause, message, place, stopped_by = ending or (None, "the run has not ended", None, None)
    return {
        "status": cause.status if cause else RUNNING,
        "cause": cause,
        "place": None if place is None else place.tolist(),
        "stopped_by": stopped_by,
        "message": message,
    }


def substrates(settings: dict[str, Any], first_points: Array) -> list[tuple[Array, Array]]:
    """A point and the unit direction of each straight substrate that is on record."""
    points, found = first_points[[0, -1]], []
    for point, end in zip(points, settings.get("run", {}).get("ends", []), strict=False):
        if end["name"] in ("sliding", "mirror") and "on" not in end:
            usual = (1.0, 0.0) if settings.get(REVOLVED) else points[1] - points[0]
            direction = np.array(end["direction"] or usual)
            found.append((point, direction / np.linalg.norm(direction)))
    return found
