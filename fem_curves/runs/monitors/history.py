"""Keeps the diagnostics of some of the steps."""

from fem_curves.runs.step import Monitor, Step


class History(Monitor):
    """If the number of steps is known beforehand, no row is computed only to be dropped."""

    def __init__(self, expected_steps: float, step_limit: float) -> None:
        self._expected, self._limit = expected_steps, step_limit

    def start(self, step: Step) -> None:
        step.record.thin_for(min(self._expected, step.new.step + self._limit))

    def observe(self, step: Step) -> None:
        record, number = step.record, step.new.step
        record.thin_for(number)
        if record.keeps_row(number) and not step.is_first:
            record.add_row(number, step.new)
