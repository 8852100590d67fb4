"""Records the diagnostics, such as the length and the energy, at a selection of the steps.

The selection gets thinner as the run goes on, so that the history stays bounded.
"""

from fem_curves.runs.step import Monitor, Step


class History(Monitor):
    """Adds a row of diagnostics to the run's record at the selected steps.

    `expected_steps` is the number of steps if that is known beforehand, and otherwise 0. Knowing it
    saves computing rows that would later be dropped.
    """

    def __init__(self, expected_steps: float, step_limit: float) -> None:
        self._expected, self._limit = expected_steps, step_limit

    def start(self, step: Step) -> None:
        step.record.thin_for(min(self._expected, step.new.step + self._limit))

    def observe(self, step: Step) -> None:
        step.record.thin_for(step.new.step)
        if not step.is_first:
            _add_row(step)

    def on_new_topology(self, before: Step, after: Step) -> None:
        _add_row(after)


def _add_row(step: Step) -> None:
    if step.record.keeps_row(step.new.step):
        step.record.add_row(step.new.step, step.new)
