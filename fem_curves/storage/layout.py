"""The files of a run folder: their names, their lock, and how they are written atomically.

A run's state is in its checkpoint and its frames, and its settings and status are in its summary.
The tables, ParaView collections and pictures are derived from those files. `docs/run-folders.md`
defines what each file holds.

A run in pieces has an ordinary run folder for each piece. Its index, pieces.json, has the settings,
the status, the times and places of the splits, and each piece's parent, start time and fate.

A file is written under a temporary name and then renamed. Another process, or a run that is resumed
after a kill, therefore finds the old file or the new file, and never half of a file.
"""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from fem_curves.errors import InputError
from fem_curves.geometry.mesh import Array
from fem_curves.locks import acquired
from fem_curves.run.outcomes import Ending

#: A table of a case file or of a run's settings.
type Table = dict[str, Any]

#: The format that is written. `migrate.py` converts the older ones as they are read.
FORMAT_VERSION = 4
#: The exceptions that reading a missing, truncated or malformed file can raise.
READ_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    BadZipFile,
    ParseError,
)

#: The prefix of a file's name while the file is being written.
PARTIAL = ".partial-"
SUMMARY, CHECKPOINT, LOCK = "summary.json", "checkpoint.npz", ".fem-curves.lock"
#: The index of a run that goes on in pieces after pinch-off, and the totals over its pieces.
PIECES, TOTALS = "pieces.json", "totals.csv"
#: The curve as the user gave it. It is saved if the mesh is adaptive or the curve carries fields.
GIVEN = "given_curve.npz"
#: A sweep writes this file into the folder of a completed case, with its part of results.csv.
OUTCOME = "outcome.json"
#: The keys under which an outcome holds the columns after `folder` in results.csv, and the last
#: four columns. Their spaces keep them from clashing with the name of a diagnostic.
LATER_COLUMNS, ENDING_COLUMNS = "later columns", "ending columns"
#: The last column of results.csv.
VERSION = "package.version"
#: The key, in a run's settings, of a polygon for each curved substrate. Pictures draw the polygon,
#: because the function that defines the substrate is code, and is not saved.
OUTLINES = "substrates"
#: The key, in a run's settings, of its walls and region: see `records.py`.
REGION = "region"
#: The key, in a run's settings, that marks the curve as the profile of a surface of revolution.
REVOLVED = "revolved"
#: The key, in a run's settings, of a network's regions, period and walls: see `records.py`.
NETWORK = "network"
#: The key, in a network's settings, that says that only the first edges' flows are recorded.
FLOWS_LEFT_OUT = "flows_left_out"
#: The key, in a run's settings, of the time at which an adaptive mesh took over from the nodes.
ADAPTED_AT = "adapted_at"
#: In a case's folder, this file identifies the equations of a user's flow: see `equations.py`.
EQUATIONS = "equations.txt"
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


def holds_pieces(folder: Path) -> bool:
    return (folder / PIECES).is_file()


def piece_folder(number: int) -> str:
    """The path of a piece's run folder, relative to the folder of the whole run."""
    return f"pieces/{number:04d}"


def holds_a_run(folder: Path) -> bool:
    return holds_pieces(folder) or (folder / SUMMARY).exists()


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


def lock_folder(folder: Path) -> AbstractContextManager[object]:
    """Create `folder` and lock it, until the returned context manager exits or the process dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return acquired(folder / LOCK, wait=False)
    except TimeoutError:
        raise InputError(
            f"Another process is writing to {folder}. Wait for it, or use another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None


def occupied(folder: Path) -> InputError:
    """The error to raise when a new run would replace the run in `folder` without permission."""
    return InputError(
        f"{folder} already holds a run. Carry it on with `fem-curves resume`, replace it "
        "with --overwrite (overwrite=True), or use another folder."
    )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the `with` block succeeds."""
    scratch = path.with_name(PARTIAL + path.name)
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_whole(path: Path, content: str | bytes, durable: bool = False) -> None:
    """Create or replace the file `path` atomically.

    A `durable` file is on the disk before it gets its name, and so survives a power cut too.
    """
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
        if durable:
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())


def number_table(header: Iterable[str], values: Array) -> str:
    """Format a 2D array as CSV, with enough digits to read back exactly the same floats."""
    names = mixed_table(list(header), []).removesuffix("\r\n")
    return "\n".join([names, *(",".join(map(repr, r)) for r in values.tolist()), ""])


def mixed_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format rows of numbers and text as CSV, so that a spreadsheet runs no text as a formula."""
    text = io.StringIO()
    csv.writer(text).writerows([_escape_formula(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    risky = isinstance(cell, str) and (
        cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{cell}" if risky else cell


def settings_key(settings: Table) -> str:
    """The settings as text that is equal for equal runs, wherever the flow's file lies."""
    # The path can be dropped, because `flow_sha256` identifies the file by its content.
    flow = settings["flow"] | {"name": settings["flow"]["name"].rpartition(":")[2]}
    return canonical_json(settings | {"flow": flow})


def canonical_json(table: Table) -> str:
    """JSON with sorted keys and every number as a float, so that 1 and 1.0 give the same text."""
    return json.dumps(json.loads(json.dumps(table, default=float), parse_int=float), sort_keys=True)
