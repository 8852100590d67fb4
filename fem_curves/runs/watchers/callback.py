"""Shows each state to the user's function."""

from collections.abc import Callable

from fem_curves.runs.state import State
from fem_curves.runs.step import Step, Watcher

type Callback = Callable[[State], object]


class Calling(Watcher):
    def __init__(self, callback: Callback) -> None:
        self._callback = callback

    def look(self, step: Step) -> None:
        self._callback(State(step.new))
