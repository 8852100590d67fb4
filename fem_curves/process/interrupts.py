"""Defers Ctrl-C, so that a run can finish its current time step and stop cleanly."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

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
