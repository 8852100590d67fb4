"""Shows the progress of a long job, and defers Ctrl-C until it can stop cleanly."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

# --------------------------------------------------------------------------------------------------
# Shows the progress of a long job, in a notebook, on a terminal or in a log.

#: Reports progress. It takes the fraction that is done, or None if that is unknown, and a function
#: that returns the text to show. That function is called only when the display is updated.
type Report = Callable[[float | None, Callable[[], str]], None]
#: Updates the display with the fraction that is done and the text.
type Show = Callable[[float | None, str], None]


@contextmanager
def progress(title: str) -> Iterator[Report]:
    """Show progress under `title` during this block, and yield the function that reports it.

    A notebook or a terminal gets a live bar. Elsewhere, a line goes to stderr every few seconds.
    The yielded function limits the rate of updates itself, so it may be called at every step.
    """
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


@contextmanager
def reporting(title: str, t_end: float | None) -> Iterator[Callable[[float, int], None]]:
    """Show a run's progress during this block. The yielded function takes its time and its step."""
    with progress(title) as report:

        def on_step(t: float, step: int) -> None:
            share = t / t_end if t_end and t_end < math.inf else None
            report(share, lambda: f"t = {t:.4g}, step {step:,}")

        yield on_step


def _in_a_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def _notebook_bar(title: str) -> Iterator[Show]:
    """A bar in plain HTML, so that no widgets are needed. It is erased at the end."""
    from IPython.display import HTML, display

    def bar(fraction: float | None, text: str) -> object:
        value = "" if fraction is None else f' value="{fraction:.4f}"'
        return HTML(f"{escape(title)} <progress{value}></progress> {escape(text)}")

    shown = display(bar(None, "preparing"), display_id=True)
    try:
        yield lambda fraction, text: shown.update(bar(fraction, text))
    finally:
        shown.update(HTML(""))


@contextmanager
def _terminal_bar(title: str) -> Iterator[Show]:
    """A Rich progress bar on stderr, which is erased at the end."""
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
        # If stdout goes to a file, Rich must not divert what a callback prints to the terminal.
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(title, total=None, text="preparing")

        def update(fraction: float | None, text: str) -> None:
            bar.update(task, total=None if fraction is None else 1, completed=fraction, text=text)

        yield update


def _throttled(seconds: float, show: Show) -> Report:
    """A `Report` that calls `show` at most once in every interval of `seconds`."""
    due = 0.0

    def report(fraction: float | None, text: Callable[[], str]) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + seconds
            show(fraction, text())

    return report


# --------------------------------------------------------------------------------------------------
# Defers Ctrl-C, so that a run can finish its current time step and stop cleanly.

_requested = threading.Event()


@contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """Within this block, Ctrl-C sets the yielded event instead of raising KeyboardInterrupt.

    The caller checks the event whenever it can stop safely. A second signal raises
    KeyboardInterrupt at once. SIGTERM is treated in the same way only if the program has given it
    `signal.default_int_handler`. A program's own handlers are left alone. Blocks may be nested.
    """
    taken = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    ]
    for number in taken:
        signal.signal(number, _handle_signal)
    try:
        yield _requested
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
        # A nested block takes no signals, and must leave the event set for the outer block.
        if taken:
            _requested.clear()


def _handle_signal(*_: object) -> None:
    if _requested.is_set():
        raise KeyboardInterrupt
    _requested.set()
