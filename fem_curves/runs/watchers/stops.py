"""Conditions that stop a run before its end time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from fem_curves.curves.contact import is_simple
from fem_curves.errors import InputError
from fem_curves.runs.result import Result, Status
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.state import State
from fem_curves.runs.step import Step, Watcher
from fem_curves.runs.watchers.rest import Steady


@dataclass(frozen=True)
class SelfContact:
    """Stop when a plane curve that was simple touches itself."""


#: A function stops the run when it returns True, or when the number it returns changes sign.
type Stop = Steady | SelfContact | Callable[[State], bool | float]


def checked_stops(stop: object, dimension: int) -> list[Stop]:
    if stop is None:
        return []
    stops: list[Stop] = []
    for item in stop if isinstance(stop, list | tuple) else [stop]:
        if isinstance(item, type) or not (isinstance(item, Steady | SelfContact) or callable(item)):
            raise InputError(
                f"stop takes fc.Steady(), fc.SelfContact() or functions of the state, not {item!r}."
            )
        if isinstance(item, SelfContact) and dimension != 2:
            raise InputError(f"SelfContact is for plane curves; this one is in R^{dimension}.")
        stops.append(item)
    return stops


def touched_itself(result: Result) -> bool:
    return result.message.startswith(_Contact.description)


class Stops(Watcher):
    """Watches the stop conditions that are events."""

    def __init__(self, stops: list[Stop]) -> None:
        self._triggers = [
            _Contact() if isinstance(stop, SelfContact) else _UserTrigger(stop)
            for stop in stops
            if not isinstance(stop, Steady)
        ]

    def finish(self, step: Step) -> None:
        first = step.record.frames[0]
        watched = any(isinstance(trigger, _Contact) for trigger in self._triggers)
        if watched and not is_simple(first.mesh, first.points - first.points[0]):
            step.record.warnings.append(
                "The curve touches or crosses itself from the start, so self-contact can stop it "
                "only after it has come apart."
            )

    def look(self, step: Step) -> None:
        found = [
            (step.new if step.is_first else _locate(trigger.fired, step), trigger.description)
            for trigger in self._triggers
            if trigger.fired(step.new)
        ]
        if found:
            step.new, description = min(found, key=lambda pair: pair[0].t)
            step.end(Status.EVENT, description)


def _locate(fired: Callable[[Snapshot], bool], step: Step) -> Snapshot:
    """The first state in the step at which the condition holds, by bisection."""
    before, new = step.old.t, step.new
    for _ in range(40):
        middle = step.at((before + new.t) / 2)
        if fired(middle):
            new = middle
        else:
            before = middle.t
    return new


class _Contact:
    description = "the curve touches itself"

    def __init__(self) -> None:
        self._was_simple = False

    def fired(self, state: Snapshot) -> bool:
        simple = is_simple(state.mesh, state.scaled_x)
        self._was_simple |= simple
        return self._was_simple and not simple


class _UserTrigger:
    def __init__(self, function: Callable[[State], bool | float]) -> None:
        self._function, self._name = function, getattr(function, "__name__", repr(function))
        self.description = f"the stop function {self._name} fired"
        self._first_sign = 0.0

    def fired(self, state: Snapshot) -> bool:
        value: object = self._function(State(state))
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if not isinstance(value, Real) or math.isnan(value):
            raise InputError(
                f"The stop function {self._name} returned {value!r}. It must return True or "
                "False, or a number whose sign changes at the event."
            )
        sign = float(np.sign(float(value)))
        self._first_sign = self._first_sign or sign
        return sign != self._first_sign
