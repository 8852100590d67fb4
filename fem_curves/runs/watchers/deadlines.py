"""Ends a run at its end time, on request, or when its steps run out."""

import math
from contextlib import ExitStack

from fem_curves.process.interrupts import deferred_interrupts
from fem_curves.runs.result import Ending, Status
from fem_curves.runs.step import Step, Watcher

# Without an end time, give up after this many of the initial curve's own time units.
_FOREVER = 1e12


class Deadlines(Watcher):
    """From the start until `cleanup` closes, Ctrl-C waits for the step in hand."""

    def __init__(self, t_end: float, step_limit: float, cleanup: ExitStack) -> None:
        self._t_end, self._step_limit, self._cleanup = t_end, step_limit, cleanup

    def start(self, step: Step) -> None:
        self._interrupt = self._cleanup.enter_context(deferred_interrupts())
        self._last_step = step.new.step + self._step_limit
        self._give_up_at = _FOREVER * step.new.units.time if self._t_end == math.inf else math.inf

    def look(self, step: Step) -> None:
        if step.new.t >= self._t_end:
            step.ending = step.ending or Ending(Status.FINISHED, f"reached t = {self._t_end:.8g}")
        elif self._interrupt.is_set():
            step.end(Status.INTERRUPTED, "stopped on request")
        elif step.new.step >= self._last_step:
            step.end(Status.MAX_STEPS, f"used all {self._step_limit:,} steps")
        elif step.new.t > self._give_up_at:
            step.end(Status.MAX_STEPS, "no stop condition had been met")
