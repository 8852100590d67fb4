"""The one time loop."""

import math
import threading
from collections.abc import Callable
from contextlib import ExitStack

from fem_curves.curves.elements import Array
from fem_curves.fem.diagnostics import Diagnostics
from fem_curves.fem.initial import initial_unknowns
from fem_curves.fem.problem import Problem
from fem_curves.flows.base import promised_invariants
from fem_curves.process.interrupts import deferred_interrupts
from fem_curves.runs.plan import Plan
from fem_curves.runs.record import Frame, Record
from fem_curves.runs.result import CONCLUSIVE, Ending, Result, Status
from fem_curves.runs.state import State
from fem_curves.runs.watchers.singularities import Health
from fem_curves.runs.watchers.stops import Events
from fem_curves.runs.watchers.warnings import doubts
from fem_curves.stepping.protocol import StepFailed
from fem_curves.storage.folder import RunFolder
from fem_curves.storage.settings import settings_of

type Callback = Callable[[State], object]

# Without an end time, give up after this many of the initial curve's own time units.
_FOREVER = 1e12


def run(
    plan: Plan,
    callback: Callback | None = None,
    folder: RunFolder | None = None,
    earlier: Record | None = None,
    problem: Problem | None = None,
) -> Result:
    """Carry out `plan`, from its start or from where the `earlier` record ends."""
    with ExitStack() as cleanup:
        loop = _Loop(plan, problem or Problem(plan.curve, plan.flow), earlier, cleanup)
        with deferred_interrupts() as interrupt:
            if folder:
                folder.begin(loop.updated_record(), resuming=earlier is not None)
            try:
                ending = loop.march(callback, folder, interrupt)
            except KeyboardInterrupt:
                ending = loop.ending(Status.INTERRUPTED, "stopped on request")
            except Exception as error:
                loop.finish(loop.ending(Status.FAILED, f"{error!r} was raised"), folder)
                raise
            return loop.finish(ending, folder)


class _Loop:
    def __init__(
        self, plan: Plan, problem: Problem, earlier: Record | None, cleanup: ExitStack
    ) -> None:
        self._plan, self._units = plan, problem.units
        self._diagnose = Diagnostics(problem)
        if earlier:
            first = self._units.scaled(*earlier.frames[0][1:])
            now = self._units.scaled(*earlier.latest[1:])
            self._state = self._make_state(earlier.latest.t, earlier.steps, now)
            self._record = earlier
        else:
            first = initial_unknowns(problem, projected=plan.start == "projected")
            self._state = self._make_state(0.0, 0, first)
            if plan.start == "interpolated":
                self._state.points = plan.curve.points  # Not rounded by the change of units.
            frame, row = _frame(self._state), self._state.diagnostics
            self._record = Record(plan.curve.degree, {}, [frame], frame, row, rows=[(0, row)])
        self._record.settings = settings_of(plan)

        state = self._state
        self._stepper = plan.scheme._stepper(problem, first, state.t, state._unknowns, cleanup)
        dt = self._stepper.fixed_dt
        if dt and plan.t_end < math.inf and not plan.stops:
            self._record.expect(min(plan.t_end / dt, state.step + plan.step_limit))
        self._health = Health(state, plan.flow.order, dt, self._record.health)
        self._events = Events(plan.stops, state, plan.flow.order)
        self._next_frame = plan.schedule.next_time(state.t)
        self._mark_look(state)

    def march(
        self, callback: Callback | None, folder: RunFolder | None, interrupt: threading.Event
    ) -> Ending:
        last_step = self._state.step + self._plan.step_limit
        t_end = self._plan.t_end
        give_up_at = _FOREVER * self._units.time if t_end == math.inf else math.inf
        ending = self._events.at_start(self._state)
        while True:
            if callback:
                callback(self._state)
            if ending:
                return ending
            if self._state.t >= t_end:
                return Ending(Status.FINISHED, f"reached t = {t_end:.8g}")
            if interrupt.is_set():
                return self.ending(Status.INTERRUPTED, "stopped on request")
            if self._state.step >= last_step:
                return self.ending(Status.MAX_STEPS, f"used all {self._plan.step_limit:,} steps")
            if self._state.t > give_up_at:
                return self.ending(Status.MAX_STEPS, "no stop condition had been met")
            if folder and folder.is_due(self._record):
                try:
                    folder.commit(self.updated_record())
                except OSError as error:
                    return self._unwritable(error)
            try:
                ending = self._step()
            except StepFailed as failure:
                return self.ending(Status.FAILED, str(failure))

    def ending(self, status: Status, what: str) -> Ending:
        return Ending.at(self._state.t, status, what)

    def updated_record(self) -> Record:
        record, state = self._record, self._state
        record.latest, record.latest_row = _frame(state), state.diagnostics
        record.steps = state.step
        return record

    def finish(self, ending: Ending, folder: RunFolder | None) -> Result:
        if ending.status in CONCLUSIVE:
            self._save(self._state)
        record = self.updated_record()
        invariants = promised_invariants(self._plan.flow)
        singular = ending.status == Status.SINGULAR
        warnings = doubts(record, self._state, invariants, self._stepper.fixed_dt, singular)
        if folder:
            try:
                folder.commit(record, ending, warnings)
            except OSError as error:
                ending = self._unwritable(error)
        return record.result(ending, warnings)

    def _step(self) -> Ending | None:
        old, stepper, record = self._state, self._stepper, self._record
        stepper.advance(self._plan.t_end, self._next_frame)
        step = old.step + 1
        new = self._make_state(stepper.t, step, stepper.unknowns)

        def state_at(t: float) -> State:
            return new if t == new.t else self._make_state(t, step, stepper.at(t))

        state, ending = self._events.after_step(old, new, state_at)
        while self._next_frame <= state.t:
            self._save(state_at(self._next_frame))
            self._next_frame = self._plan.schedule.next_time(self._next_frame)
        self._state = state

        if stepper.travel >= self._next_look:
            ending = ending or self._health.look(state)
            radius = state._radius * self._units.length
            saved = record.frames[-1].points
            if self._plan.schedule.has_changed(saved, state.points, radius, len(record.frames)):
                self._save(state)
            self._mark_look(state)
        record.expect(step)
        if record.keeps(step):
            record.add_row(step, state.diagnostics)
        return ending

    def _mark_look(self, state: State) -> None:
        """Angles cannot change much until nodes have moved by a part of the shortest edge."""
        self._next_look = self._stepper.travel + 0.05 * float(state._polygon.edge_lengths.min())

    def _save(self, state: State) -> None:
        if state.t > self._record.frames[-1].t:
            self._record.frames.append(_frame(state))
            self._record.add_row(0, state.diagnostics)

    def _make_state(self, t: float, step: int, unknowns: Array) -> State:
        return State(t, step, unknowns, self._units, self._plan.curve.degree, self._diagnose)

    def _unwritable(self, error: OSError) -> Ending:
        return self.ending(Status.FAILED, f"the run folder could not be written ({error})")


def _frame(state: State) -> Frame:
    return Frame(state.t, state.points, state.y)
