"""Ends a run whose energy becomes ill-posed as the time, the place or the fields change."""

from fem_curves.errors import InputError
from fem_curves.flows.energy_sampler import EnergySampler
from fem_curves.runs.ending import Cause, Ending, outranks
from fem_curves.runs.step import Monitor, Step

# Sampling the energy costs about as much as five steps.
_STEPS_BETWEEN_CHECKS = 50


class Posedness(Monitor):
    """Samples the energy at regular intervals, and once more at the end of the run.

    The last check lets ill-posedness be reported as the cause, instead of the failure that it led
    to.
    """

    def __init__(self, sampler: EnergySampler) -> None:
        self._sampler = sampler

    def start(self, step: Step) -> None:
        if not step.new.step and (fault := self._sampler.fault(step.new.samples)):
            raise InputError(f"The energy {fault}.")

    def observe(self, step: Step) -> None:
        if step.new.step % _STEPS_BETWEEN_CHECKS == 0 and not step.is_first:
            self._judge(step)

    def finish(self, step: Step) -> None:
        if outranks(Cause.ILL_POSED, step.ending):
            self._judge(step)

    def _judge(self, step: Step) -> None:
        if fault := self._sampler.fault(step.new.samples):
            step.propose(Ending.of(Cause.ILL_POSED, step.new.t, fault))
