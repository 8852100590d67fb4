"""Shows how far a job has got."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

#: Takes the share that is done, if it is known, and a function that gives the text to show.
type Report = Callable[[float | None, Callable[[], str]], None]
type Show = Callable[[float | None, str], None]


@contextmanager
def progress(title: str) -> Iterator[Report]:
    """A live bar in a notebook or on a terminal; elsewhere a line every few seconds."""
    if _in_a_notebook():
        with _notebook_bar(title) as show:
            yield _throttled(0.1, show)
    elif sys.stderr.isatty():
        with _terminal_bar(title) as show:
            yield _throttled(0.05, show)
    else:
        yield _throttled(
            5.0, lambda _, text: print(f"{title}: {text}", file=sys.stderr, flush=True)
        )


def _in_a_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def _notebook_bar(title: str) -> Iterator[Show]:
    """Plain HTML, so that it needs no widgets. Like the terminal's, it leaves nothing behind."""
    from IPython.display import HTML, display

    def bar(share: float | None, text: str) -> object:
        value = "" if share is None else f' value="{share:.4f}"'
        return HTML(f"{escape(title)} <progress{value}></progress> {escape(text)}")

    shown = display(bar(None, "preparing"), display_id=True)
    try:
        yield lambda share, text: shown.update(bar(share, text))
    finally:
        shown.update(HTML(""))


@contextmanager
def _terminal_bar(title: str) -> Iterator[Show]:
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
        redirect_stdout=sys.stdout.isatty(),  # Or what a callback prints would miss its file.
    ) as bar:
        task = bar.add_task(title, total=None, text="preparing")

        def update(share: float | None, text: str) -> None:
            bar.update(task, total=None if share is None else 1, completed=share, text=text)

        yield update


def _throttled(seconds: float, show: Show) -> Report:
    due = 0.0

    def report(share: float | None, text: Callable[[], str]) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + seconds
            show(share, text())

    return report
