"""The names in a run folder. `docs/run-folders.md` defines what the files hold."""

import re
from pathlib import Path

from fem_curves.storage.files import PARTIAL

#: A run is written in the oldest format that can hold it.
FORMAT_VERSIONS = (1, 2)

SUMMARY, CHECKPOINT, LOCK = "summary.json", "checkpoint.npz", ".fem-curves.lock"
PIECES, TOTALS = "pieces.json", "totals.csv"
GIVEN = "given_curve.npz"
#: In a checkpoint, what the name of a field's array starts with.
FIELD = "field."
DIAGNOSTICS, FINAL, COLLECTION = "diagnostics.csv", "final.csv", "curve.pvd"
#: The status in the summary of a run that has not ended.
RUNNING = "running"
#: The status, in a sweep's table, of a case that has no outcome yet.
PENDING = "pending"

_VIEWS = (
    r"diagnostics\.csv|final\.csv|curve\.pvd|(snapshots|overlay|history)\.(png|pdf|svg)"
    r"|animation\.(gif|mp4)|player\.html"
)
_STATE = r"(checkpoint|given_curve)\.npz|frame_\d{6}\.vtp"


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
