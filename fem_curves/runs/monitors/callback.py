"""Calls the user's callback after each step, and provides a callback that shows progress."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from fem_curves.process.progress import progress
from fem_curves.runs.state import Callback, State
from fem_curves.runs.step import Monitor, Step


class UserCallback(Monitor):
    def __init__(self, callback: Callback) -> None:
        self._callback = callback

    def observe(self, step: Step) -> None:
        self._callback(State(step.new))


@contextmanager
def reporting(title: str, t_end: float | None) -> Iterator[Callback]:
    """A callback that shows a run's progress."""
    with progress(title) as report:

        def callback(state: State) -> None:
            share = state.t / t_end if t_end and t_end < math.inf else None
            report(share, lambda: f"t = {state.t:.4g}, step {state.step:,}")

        yield callback
