"""Opens a saved run, whichever kind of folder holds it.

`run_reader.py` reads the folder of an ordinary run. `piece_folder.py` reads the folder of a run in
pieces, which is a run that has gone on after pinch-off with several curves.
"""

from os import PathLike
from pathlib import Path
from typing import Any

from fem_curves.errors import InputError
from fem_curves.storage import layout
from fem_curves.storage.piece_folder import holds_pieces, read_index, read_pieces
from fem_curves.storage.run_reader import READ_ERRORS, read_result, read_summary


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
