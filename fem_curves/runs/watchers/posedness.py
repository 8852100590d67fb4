"""Ends a run whose energy, as it changes with time, place or fields, no longer has a flow."""

from fem_curves.errors import InputError
from fem_curves.flows.survey import Survey
from fem_curves.runs.ending import BREAKDOWNS, CONCLUSIVE, Cause, Ending
from fem_curves.runs.step import Step, Watcher

# A survey costs about as much as five steps.
_STEPS_BETWEEN_LOOKS = 50


class Posedness(Watcher):
    """It also looks at the end, so that it, and not what it led to, is given as the cause."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey

    def start(self, step: Step) -> None:
        if not step.new.step and (fault := self._survey.fault(step.new.sites)):
            raise InputError(f"The energy {fault}.")

    def look(self, step: Step) -> None:
        if step.new.step % _STEPS_BETWEEN_LOOKS == 0 and not step.is_first:
            self._judge(step)

    def finish(self, step: Step) -> None:
        assert step.ending is not None
        if step.ending.status in CONCLUSIVE or step.ending.cause in BREAKDOWNS:
            self._judge(step)

    def _judge(self, step: Step) -> None:
        if fault := self._survey.fault(step.new.sites):
            step.ending = Ending.of(Cause.ILL_POSED, step.new.t, fault)
