"""Opens a folder, whether it holds one run or a run in pieces."""

from os import PathLike
from pathlib import Path
from typing import Any

from fem_curves.errors import InputError
from fem_curves.storage import layout
from fem_curves.storage.piece_folder import holds_pieces, read_index, read_pieces
from fem_curves.storage.run_reader import DAMAGE, read_result, read_summary


def load(folder: str | PathLike[str]) -> Any:
    """The `Result` or `Pieces` in `folder`. One that has not ended is `interrupted`."""
    return (read_pieces if holds_pieces(Path(folder)) else read_result)(Path(folder))


def recorded_settings(folder: Path) -> Any:
    """They have at least the keys of [run] that decide how a run is resumed."""
    settings = (read_index if holds_pieces(folder) else read_summary)(folder)["settings"]
    try:
        _ = settings["run"]["t_end"], settings["run"]["stop"]
    except DAMAGE as error:
        raise InputError(
            f"The run folder {folder} is damaged: its settings lack {error}."
        ) from None
    return settings


def holds_a_run(folder: Path) -> bool:
    return holds_pieces(folder) or (folder / layout.SUMMARY).exists()
