"""The command's messages, exit status and default folder. Only results go to standard output."""

import os
import sys
import warnings
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from fem_curves.errors import ENDED_EARLY, INTERRUPTED
from fem_curves.run.outcomes import SUCCESSFUL, Status
from fem_curves.storage.layout import PENDING


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def report_warnings() -> None:
    """Show each different warning once, as a plain line."""
    seen = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"warning: {message}")

    warnings.showwarning = show


def exit_status(statuses: Iterable[str]) -> int:
    found = set(statuses)
    if found & {Status.INTERRUPTED, PENDING}:
        return INTERRUPTED
    return 0 if found <= set(SUCCESSFUL) else ENDED_EARLY


def default_output(name: str, fresh: bool) -> Path:
    """The path `name` under out/ or $FEM_CURVES_OUT. If `fresh`, a number makes it a new path."""
    path = Path(os.environ.get("FEM_CURVES_OUT", "out"), name)
    numbered = (path.with_stem(f"{path.stem}-{k}") if k > 1 else path for k in count(1))
    return next(candidate for candidate in numbered if not (fresh and candidate.exists()))
