"""A stretch of a run on one mesh."""

from contextlib import ExitStack

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import least
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.transfer import Supermesh
from fem_curves.fem.diagnostics import Diagnostics
from fem_curves.fem.problem import Problem
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step
from fem_curves.stepping.modes import Modes, modes_near
from fem_curves.stepping.scheme import STEPS_BETWEEN_SIZE_UPDATES, InitialState, Scheme, StepLimits


class Segment:
    """Close it to free its solver. `steps` is the number that the run has taken before it."""

    def __init__(self, problem: Problem, scheme: Scheme, start: InitialState, steps: int) -> None:
        self._problem, self._scheme, self._held = problem, scheme, start.held
        self._diagnose = Diagnostics(problem)
        with ExitStack() as cleanup:
            self._stepper = scheme.stepper(problem, start, cleanup)
            self.close = cleanup.pop_all().close
        self.first = self._last = self._snapshot(start.t, steps, self._stepper.unknowns)
        self._outline_due = steps
        self._mark(self.first)
        self.next_dt = self._stepper.next_dt

    def following(self, asked: Step) -> "Segment":
        """Close this segment, and start the one that was `asked` for from its last state."""
        last, history, mesh = self._last, self._stepper.history, asked.next_mesh or self._last.mesh
        self.close()
        assert history
        if asked.next_mesh:
            moved = Supermesh(last.mesh, mesh).projected(
                history.unknowns.reshape(last.mesh.nodes, -1)
            )
            history = history._replace(unknowns=moved.reshape(mesh.nodes, len(history.times), -1))
        start = InitialState(
            last.t, history.unknowns[:, -1].copy(), self._held, history, _sizes(asked, mesh)
        )
        return Segment(self._problem.on(mesh), asked.next_scheme or self._scheme, start, last.step)

    def advance(self, asked: Step, t_end: float) -> Step:
        """The next step, taken as the monitors have `asked` in the last one."""
        stepper, old = self._stepper, self._last
        sizes = _sizes(asked, old.mesh)
        with np.errstate(all="ignore"):  # A trial may overflow. The stepper notices, and says so.
            stepper.advance(old, t_end, StepLimits(asked.next_frame, asked.longest_step, sizes))
        new = self._last = self._snapshot(stepper.t, old.step + 1, stepper.unknowns)
        self.next_dt = max(stepper.dt, self.next_dt / 2)
        if has_moved := stepper.travel >= self._next_mark or bool(new.mesh.evolving):
            self._mark(new)
        return Step(asked.record, old, new, self, has_moved)

    @property
    def dt(self) -> float:
        return self._stepper.dt

    def state_at(self, t: float) -> Snapshot:
        return self._snapshot(t, self._last.step, self._stepper.at(t))

    def modes(self, old: Snapshot, shift: float) -> Modes:
        new = self._last
        rate = (new.unknowns - old.unknowns) / (self.dt or np.inf)
        start = InitialState(new.t, new.unknowns, self._held)
        return modes_near(shift, self._problem, start, rate, self._stepper.multipliers)

    def _mark(self, state: Snapshot) -> None:
        """Angles cannot change much until nodes have moved by a part of the shortest edge."""
        if state.step >= self._outline_due:
            self.outline, self._outline_due = state.polygon, state.step + STEPS_BETWEEN_SIZE_UPDATES
            self._shortest_edge = least(self.outline.edge_lengths)
        self._next_mark = self._stepper.travel + 0.05 * self._shortest_edge

    def _snapshot(self, t: float, step: int, unknowns: Array) -> Snapshot:
        problem = self._problem
        return Snapshot(t, step, unknowns, problem.mesh, problem.units, self._diagnose)


def _sizes(asked: Step, mesh: Mesh) -> Array | None:
    return np.asarray(np.interp(mesh.rho, *asked.local_sizes)) if asked.local_sizes else None
