"""Puts off Ctrl-C until the step in hand is done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_requested = threading.Event()


@contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """Set the yielded event, for as long as this lasts, in place of raising KeyboardInterrupt.

    A second signal raises it after all. SIGTERM counts only if the program has asked for
    that, by giving it Python's handler for SIGINT.
    """
    taken = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    ]
    for number in taken:
        signal.signal(number, _note)
    try:
        yield _requested
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
        if taken:  # Otherwise this is nested, and the outer block has yet to see the request.
            _requested.clear()


def _note(*_: object) -> None:
    if _requested.is_set():
        raise KeyboardInterrupt
    _requested.set()
