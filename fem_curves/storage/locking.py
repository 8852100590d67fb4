"""One writer for each folder."""

from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from fem_curves.errors import InputError
from fem_curves.storage.layout import LOCK


def lock_folder(folder: Path) -> AbstractContextManager[object]:
    """Make `folder` and lock it until the result is closed, or the process dies."""
    from filelock import FileLock, Timeout

    held = ExitStack()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held.enter_context(FileLock(folder / LOCK, timeout=0))
    except Timeout:
        raise InputError(
            f"Another process is writing to {folder}. Wait for it, or use another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    return held
