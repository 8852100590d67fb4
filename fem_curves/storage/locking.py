"""Keeps two processes from writing to the same run folder."""

from contextlib import AbstractContextManager
from pathlib import Path

from fem_curves.errors import InputError
from fem_curves.process.locks import acquired
from fem_curves.storage.layout import LOCK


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
