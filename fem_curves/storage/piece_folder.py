"""Reads and writes the folder of a run in pieces, which goes on after its curve pinches off.

Where a curve touches itself, it is cut, and each new curve, or piece, is evolved by an ordinary run
whose clock starts at 0. The folder holds:

- pieces/0000, pieces/0001, ...: an ordinary run folder for each piece.
- pieces.json, the index: the settings, the status, the times and places of the splits, and an
  entry for each piece, with its parent, its start time and its fate.
- totals.csv and the ParaView collections, which are derived from all the pieces.
"""

import json
import shutil
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.run.outcomes import CAUSES, Cause, Ending, Status
from fem_curves.run.pieces import Piece, Pieces, Split, as_piece, gathered
from fem_curves.run.result import Result, amended
from fem_curves.storage import layout, vtk
from fem_curves.storage.layout import number_table, occupied, write_whole
from fem_curves.storage.migrate import old_cause
from fem_curves.storage.read import READ_ERRORS, read_result, read_summary, read_warnings

# A ParaView collection is thinned to about this many times.
_MOST_TIMES = 1000


def holds_pieces(folder: Path) -> bool:
    return (folder / layout.PIECES).is_file()


def piece_folder(number: int) -> str:
    """The path of a piece's run folder, relative to the folder of the whole run."""
    return f"pieces/{number:04d}"


def read_pieces(folder: Path) -> Pieces:
    """Read a run in pieces. If the run has not ended, read the pieces that it has saved so far."""
    index, pieces = read_index(folder), []
    try:
        for number, entry in enumerate(index["pieces"]):
            path = folder / piece_folder(number)
            if index["running"] and not (path / layout.SUMMARY).exists():
                break
            pieces.append(piece_of(read_result(path), entry))
        splits = [Split(float(t), np.array(place, float)) for t, *place in index["splits"]]
        why, warnings = _why_unfinished(index), read_warnings(index)
    except READ_ERRORS as error:
        raise InputError(f"The run folder {folder} is damaged: {error}") from None
    if not pieces:
        raise InputError(f"The run in {folder} had not begun when it was saved.")
    return amended(gathered(pieces, splits, index["settings"], why), warnings)


def _why_unfinished(index: dict[str, Any]) -> Ending | None:
    """Why the run as a whole was cut short, or None if it was not."""
    if index["running"]:
        return Ending.of(Cause.NOT_ENDED)
    if not index["unfinished"]:
        return None
    status, message = index["unfinished"]
    cause = CAUSES[index["cause"]] if "cause" in index else old_cause(Status(status), message)
    return Ending(cause, message)


def piece_of(result: Result, entry: dict[str, Any]) -> Piece:
    """Combine the result of a piece's own run with the piece's entry in the index."""
    start, end = entry["start"], entry["start"] + result.t
    if result.status == Status.FINISHED:
        end = entry["t_end"]  # The sum above may miss t_end by a rounding error.
    more = {key: entry[key] for key in ("parent", "is_hole", "fate")}
    if result.settings.get(layout.REVOLVED):
        # Older indices mark only closed holes, but the profile of a void may end on the axis.
        more["is_hole"] = bool(result.diagnostics["volume"][0] < 0)
    return as_piece(result, span=(start, end), **more)


def read_index(folder: Path) -> dict[str, Any]:
    """Read pieces.json, and check that it has the required keys and a known format."""
    try:
        index: dict[str, Any] = json.loads((folder / layout.PIECES).read_bytes())
        version = index["format_version"]
        index |= {
            key: index[key] for key in ("settings", "pieces", "splits", "running", "warnings")
        }
    except READ_ERRORS:
        raise InputError(f"{folder / layout.PIECES} is damaged.") from None
    if version not in layout.FORMAT_VERSIONS:
        raise InputError(f"{folder} has format {version!r}. Upgrade fem_curves.")
    return index


def check_free(folder: Path, overwrite: bool) -> None:
    """Raise `InputError` if a new run in pieces in `folder` would destroy what it should not."""
    if holds_pieces(folder):
        read_index(folder)
        if not overwrite:
            raise occupied(folder)
        return
    taken = [*_derived_files(folder), *folder.glob(layout.SUMMARY)]
    if not overwrite:  # A kill can leave the first piece without an index.
        taken += folder.glob(f"pieces/*/{layout.SUMMARY}")
    if taken:
        raise InputError(f"{taken[0]} is not part of a run in pieces. Use another folder.")


def clear(folder: Path) -> None:
    """Remove the derived files of an old run, and the folders of its pieces after the first.

    The new run's first piece has already replaced the old first piece when this is called.
    """
    for path in _derived_files(folder):
        path.unlink()
    for number in range(1, len(read_index(folder)["pieces"])):
        shutil.rmtree(folder / piece_folder(number), ignore_errors=True)


def write_index(
    folder: Path,
    settings: dict[str, Any],
    entries: list[dict[str, Any]],
    splits: list[Split],
    ended: Pieces | None,
) -> None:
    """Write pieces.json. `ended` is the result of the whole run, or None while the run goes on."""
    why = ended.unfinished if ended else None
    index = {
        "format_version": 2,
        **layout.ending_fields(ended.ending if ended else None),
        "running": ended is None,
        "unfinished": (why.status, why.message) if why else None,
        "warnings": ended.warnings if ended else (),
        "warning_kinds": ended.warning_kinds if ended else (),
        "splits": [[split.t, *split.place.tolist()] for split in splits],
        "pieces": entries,
        "settings": settings,
    }
    write_whole(folder / layout.PIECES, json.dumps(index, indent=2) + "\n")


def write_views(folder: Path, whole: Pieces) -> None:
    """Write the files that are derived from all pieces: totals.csv and the ParaView collections.

    The pieces save frames at different times, so at each time a collection shows the nearest frame
    of every piece that exists then.
    """
    totals = whole.totals
    write_whole(
        folder / layout.TOTALS, number_table(totals, np.column_stack(list(totals.values())))
    )
    times = np.union1d(whole.times[:: -(-len(whole.times) // _MOST_TIMES)], whole.t)
    collections = {layout.COLLECTION: vtk.frame_name}
    if whole.settings.get(layout.REVOLVED):
        collections[layout.SURFACES] = vtk.surface_name
    for collection, name in collections.items():
        entries = [
            (t, number, f"{piece_folder(number)}/{name(_nearest_frame(piece, t))}")
            for t in times.tolist()
            for number, piece in enumerate(whole.pieces)
            if piece.exists_at(t)
        ]
        write_whole(folder / collection, vtk.collection_of_parts(entries))


def _nearest_frame(piece: Piece, t: float) -> int:
    """The index of the piece's frame that is nearest to the time `t` of the whole run."""
    return int(np.abs(piece.span[0] + piece.times - t).argmin())


def _derived_files(folder: Path) -> list[Path]:
    return [*layout.derived_files(folder), *folder.glob(layout.TOTALS)]


# --------------------------------------------------------------------------------------------------
# Opens a saved run, whichever kind of folder holds it.
#
# `run_reader.py` reads the folder of an ordinary run. `piece_folder.py` reads the folder of a run
# in pieces, which is a run that has gone on after pinch-off with several curves.


def load(folder: str | PathLike[str]) -> Any:
    """Read a saved run from its folder.

    This needs no FEniCSx, and runs no code from the folder. It also works while the run is going
    on, or after the run was killed. The result then ends at the last checkpoint, and has the status
    `interrupted`.

    Args:
        folder: A run folder, such as the `out` of `evolve` or `evolve_pieces`, or the folder of
            one case of a sweep.

    Returns:
        A `Result`, or `Pieces` if the folder holds a run in pieces.

    Raises:
        InputError: If the folder holds no run, is damaged, or has a format that is newer than
            this version can read.

    Example:
        >>> import fem_curves as fc
        >>> curve = fc.shapes.ellipse(nodes=64)
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), t_end=0.01, out="saved_run")
        >>> loaded = fc.load("saved_run")
        >>> print(loaded.status, loaded.t)
        finished 0.01
        >>> bool((loaded.final.points == result.final.points).all())
        True
    """
    return (read_pieces if holds_pieces(Path(folder)) else read_result)(Path(folder))


def recorded_settings(folder: Path) -> Any:
    """Read a saved run's settings, and check that they have `t_end` and `stop` for resuming it."""
    settings = (read_index if holds_pieces(folder) else read_summary)(folder)["settings"]
    try:
        _ = settings["run"]["t_end"], settings["run"]["stop"]
    except READ_ERRORS as error:
        raise InputError(
            f"The run folder {folder} is damaged: its settings lack {error}."
        ) from None
    return settings


def holds_a_run(folder: Path) -> bool:
    return holds_pieces(folder) or (folder / layout.SUMMARY).exists()
