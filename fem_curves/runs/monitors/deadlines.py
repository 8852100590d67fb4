"""Ends a run at its end time, on request, or when its steps run out."""

import math
from contextlib import ExitStack

from fem_curves.process.interrupts import deferred_interrupts
from fem_curves.runs.ending import Cause
from fem_curves.runs.step import Monitor, Step

# Without an end time, give up after this many of the initial curve's own time units.
_FOREVER = 1e12


class Deadlines(Monitor):
    """Ends a run at `t_end`, after `step_limit` steps, or on Ctrl-C.

    From the start of the run until `cleanup` closes, Ctrl-C takes effect only after the current
    step.
    """

    def __init__(self, t_end: float, step_limit: float, cleanup: ExitStack) -> None:
        self._t_end, self._step_limit, self._cleanup = t_end, step_limit, cleanup

    def start(self, step: Step) -> None:
        self._interrupt = self._cleanup.enter_context(deferred_interrupts())
        self._last_step = step.new.step + self._step_limit
        self._give_up_at = _FOREVER * step.new.units.time if self._t_end == math.inf else math.inf

    def observe(self, step: Step) -> None:
        if step.new.t >= self._t_end:
            step.end(Cause.END_TIME)
        elif self._interrupt.is_set():
            step.end(Cause.REQUEST)
        elif step.new.step >= self._last_step:
            step.end(Cause.STEP_LIMIT, self._step_limit)
        elif step.new.t > self._give_up_at:
            step.end(Cause.NEVER_STOPPED)
