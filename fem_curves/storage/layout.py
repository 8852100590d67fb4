"""The names of the files in a run folder, and of the keys that several modules share.

A run's state is in its checkpoint and its frames, and its settings and status are in its summary.
The tables, ParaView collections and pictures are derived from those files. `docs/run-folders.md`
defines what each file holds.
"""

import re
from pathlib import Path
from typing import Any

from fem_curves.runs.ending import Ending
from fem_curves.storage.files import PARTIAL

#: A table of a case file or of a run's settings.
type Table = dict[str, Any]

#: The formats that can be read. A run is written in the oldest format that can hold it.
FORMAT_VERSIONS = (1, 2, 3)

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
#: The key, in a run's settings, of its walls and region: see `region_record.py`.
REGION = "region"
#: The key, in a run's settings, that marks the curve as the profile of a surface of revolution.
REVOLVED = "revolved"
#: The key, in a run's settings, of a network's regions, period and walls: see `network_record.py`.
NETWORK = "network"
#: The key, in a network's settings, that says that only the first edges' flows are recorded.
FLOWS_LEFT_OUT = "flows_left_out"
#: In an .npz file, the array of a field is named by this prefix and the field's name.
FIELD = "field."
#: In a checkpoint, this prefix marks the state one step earlier, for a scheme of two steps.
PREVIOUS = "previous."
DIAGNOSTICS, FINAL, COLLECTION = "diagnostics.csv", "final.csv", "curve.pvd"
SURFACES, REGIONS, EVENTS = "revolved.pvd", "regions.pvd", "events.csv"
#: The status in the summary of a run that has not ended.
RUNNING = "running"
#: The status, in a sweep's table, of a case that has no outcome yet.
PENDING = "pending"

_DERIVED = (
    r"(diagnostics|final|events)\.csv|(curve|revolved|regions)\.pvd"
    r"|(snapshots|overlay|history)\.(png|pdf|svg)|animation\.(gif|mp4)|player\.html"
)
_STATE = r"(checkpoint|given_curve)\.npz|(frame|regions)_\d{6}\.vtp|revolved_\d{6}\.vts"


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
