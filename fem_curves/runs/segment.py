"""A stretch of a run on one discretisation."""

from contextlib import ExitStack

from fem_curves.curves.elements import Array
from fem_curves.fem.constraints import Start
from fem_curves.fem.diagnostics import Diagnostics
from fem_curves.fem.problem import Problem
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step
from fem_curves.stepping.scheme import Scheme


class Segment:
    """Close it to free its solver. `steps` is the number that the run has taken before it."""

    def __init__(self, problem: Problem, scheme: Scheme, start: Start, steps: int) -> None:
        self._problem, self._diagnose = problem, Diagnostics(problem)
        self.first = self._snapshot(start.t, steps, start.unknowns)
        with ExitStack() as cleanup:
            self._stepper = scheme.stepper(problem, start, cleanup)
            self.close = cleanup.pop_all().close
        self._mark(self.first)

    def advance(self, last: Step, t_end: float) -> Step:
        """The step after `last`."""
        stepper, number = self._stepper, last.new.step + 1
        stepper.advance(t_end, last.next_frame)
        new = self._snapshot(stepper.t, number, stepper.unknowns)
        if has_moved := stepper.travel >= self._next_mark:
            self._mark(new)
        return Step(
            last.record,
            last.new,
            new,
            lambda t: self._snapshot(t, number, stepper.at(t)),
            has_moved,
        )

    def _mark(self, state: Snapshot) -> None:
        """Angles cannot change much until nodes have moved by a part of the shortest edge."""
        self._next_mark = self._stepper.travel + 0.05 * float(state.polygon.edge_lengths.min())

    def _snapshot(self, t: float, step: int, unknowns: Array) -> Snapshot:
        problem = self._problem
        return Snapshot(t, step, unknowns, problem.mesh, problem.units, self._diagnose)
