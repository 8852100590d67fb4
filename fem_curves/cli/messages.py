"""Progress, warnings and exit statuses. All but results go to standard error."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from fem_curves.cli.exit_statuses import ENDED_EARLY, INTERRUPTED
from fem_curves.runs.result import SUCCESSFUL, Status
from fem_curves.storage.layout import PENDING

#: Takes the share that is done, if it is known, and a function that gives the text to show.
type Report = Callable[[float | None, Callable[[], str]], None]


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
    """`name` under out/, or under $FEM_CURVES_OUT; numbered if it must be `fresh`."""
    path = Path(os.environ.get("FEM_CURVES_OUT", "out"), name)
    numbered = (path.with_stem(f"{path.stem}-{k}") if k > 1 else path for k in count(1))
    return next(candidate for candidate in numbered if not (fresh and candidate.exists()))


@contextmanager
def progress(title: str) -> Iterator[Report]:
    """A live bar on a terminal; elsewhere a line at the start and every few seconds."""
    if not sys.stderr.isatty():
        yield _throttled(5.0, lambda _, text: say(f"{title}: {text}"))
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    label = TextColumn("{task.description}", markup=False)
    detail = TextColumn("{task.fields[text]}", markup=False)
    with Progress(
        label,
        BarColumn(),
        TimeElapsedColumn(),
        detail,
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task(title, total=None, text="preparing")

        def update(share: float | None, text: str) -> None:
            bar.update(task, total=None if share is None else 1, completed=share, text=text)

        yield _throttled(0.05, update)


def _throttled(seconds: float, show: Callable[[float | None, str], None]) -> Report:
    due = 0.0

    def report(share: float | None, text: Callable[[], str]) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + seconds
            show(share, text())

    return report
