"""A stretch of a run on one discretisation."""

from contextlib import ExitStack

import numpy as np

from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array
from fem_curves.curves.transfer import Overlap
from fem_curves.fem.constraints import Start
from fem_curves.fem.diagnostics import Diagnostics
from fem_curves.fem.problem import Problem
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step
from fem_curves.stepping.scheme import Scheme


class Segment:
    """Close it to free its solver. `steps` is the number that the run has taken before it."""

    def __init__(self, problem: Problem, scheme: Scheme, start: Start, steps: int) -> None:
        self._problem, self._scheme, self._held = problem, scheme, start.held
        self._diagnose = Diagnostics(problem)
        self.first = self._last = self._snapshot(start.t, steps, start.unknowns)
        with ExitStack() as cleanup:
            self._stepper = scheme.stepper(problem, start, cleanup)
            self.close = cleanup.pop_all().close
        self._mark(self.first)

    def followed_on(self, mesh: Discretisation) -> "Segment":
        """Close this segment, and start the next one from its last state."""
        last, pace = self._last, self._stepper.pace
        self.close()
        start = Start(last.t, Overlap(last.mesh, mesh).projected(last.unknowns), self._held, pace)
        return Segment(self._problem.on(mesh), self._scheme, start, last.step)

    def advance(self, asked: Step, t_end: float) -> Step:
        """The next step, taken as the watchers have `asked` in the last one."""
        stepper, old, number = self._stepper, self._last, self._last.step + 1
        sizes = np.interp(old.mesh.rho, *asked.local_sizes) if asked.local_sizes else None
        stepper.advance(t_end, asked.next_frame, sizes)
        new = self._last = self._snapshot(stepper.t, number, stepper.unknowns)
        if has_moved := stepper.travel >= self._next_mark:
            self._mark(new)
        return Step(
            asked.record, old, new, lambda t: self._snapshot(t, number, stepper.at(t)), has_moved
        )

    def _mark(self, state: Snapshot) -> None:
        """Angles cannot change much until nodes have moved by a part of the shortest edge."""
        self._next_mark = self._stepper.travel + 0.05 * float(state.polygon.edge_lengths.min())

    def _snapshot(self, t: float, step: int, unknowns: Array) -> Snapshot:
        problem = self._problem
        return Snapshot(t, step, unknowns, problem.mesh, problem.units, self._diagnose)
