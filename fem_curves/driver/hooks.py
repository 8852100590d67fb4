"""The functions that a run calls as it goes, as one value."""

from collections.abc import Callable
from dataclasses import dataclass

from fem_curves.runs.plan import Plan
from fem_curves.runs.result import Result
from fem_curves.runs.state import Callback

#: Sees a result, and may return a plan whose run is to replace it.
type SecondTry = Callable[[Result], Plan | None]


@dataclass(frozen=True)
class Hooks:
    #: The user's. It sees the states of the run itself.
    callback: Callback | None = None
    #: It also sees those of the finer runs that judge it.
    progress: Callback | None = None
    second_try: SecondTry | None = None

    @property
    def on_each_state(self) -> Callback | None:
        first, second = self.callback, self.progress
        if first and second:
            return lambda state: (first(state), second(state))
        return first or second
