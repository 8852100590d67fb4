"""`Hooks`, the functions that a caller gives a run, bundled so that they are passed on as one."""

from collections.abc import Callable
from dataclasses import dataclass

from fem_curves.run.plan import Plan
from fem_curves.run.result import Result
from fem_curves.run.state import Callback

#: Takes a result, and returns the plan of a run that should replace it, or None to accept it.
type SecondTry = Callable[[Result], Plan | None]


@dataclass(frozen=True)
class Hooks:
    """The optional functions that are called during and after a run."""

    #: The user's callback. It gets the states of the main run only.
    callback: Callback | None = None
    #: Reports progress. It also gets the states of the finer runs that measure the error.
    progress: Callback | None = None
    #: Decides whether to repeat the run on an adaptive mesh. See `second_try.py`.
    second_try: SecondTry | None = None

    @property
    def on_each_state(self) -> Callback | None:
        """One function for the main run that calls both `callback` and `progress`."""
        first, second = self.callback, self.progress
        if first and second:
            return lambda state: (first(state), second(state))
        return first or second
