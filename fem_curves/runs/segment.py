"""`Segment`, the part of a run that has one mesh, one scheme and so one solver.

The time loop starts a new segment whenever a monitor asks for another mesh, scheme or topology.
"""

from contextlib import ExitStack

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import least
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.transfer import projected
from fem_curves.fem.network_diagnostics import diagnostics_of
from fem_curves.fem.problem import Problem
from fem_curves.fem.traits import reads_previous
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step
from fem_curves.stepping.modes import Modes, modes_near
from fem_curves.stepping.scheme import STEPS_BETWEEN_SIZE_UPDATES, InitialState, Scheme, StepLimits
from fem_curves.stepping.slow_motion import SlowMotion


class Segment:
    """Takes the time steps on one mesh, and wraps each in a `Step` for the monitors.

    `steps` is the number of steps that the run has taken before this segment. Call `close` to free
    the solver's PETSc objects.
    """

    def __init__(self, problem: Problem, scheme: Scheme, start: InitialState, steps: int) -> None:
        self._problem, self._scheme, self._held = problem, scheme, start.held
        self._diagnose = diagnostics_of(problem)
        self.has_two_steps = problem.has(reads_previous)
        # BDF repeats its last step on a new mesh, and starts afresh if that trial overflows.
        with ExitStack() as cleanup, np.errstate(all="ignore"):
            self._stepper = scheme.stepper(problem, start, cleanup)
            self.close = cleanup.pop_all().close
        self.first = self._last = self._snapshot(start.t, steps, self._stepper.unknowns)
        self._polygon_due = steps
        self._reset_motion(self.first)
        self.next_dt = self._stepper.next_dt

    def next_segment(self, requests: Step) -> "Segment":
        """Close this segment, and start one with the mesh or the scheme that a monitor requested.

        The last few states are projected onto the new mesh, so that BDF keeps its history.
        """
        last, history, mesh = (
            self._last,
            self._stepper.history,
            requests.next_mesh or self._last.mesh,
        )
        self.close()
        assert history
        if requests.next_mesh:
            values = projected(last.mesh, mesh, history.unknowns.reshape(last.mesh.nodes, -1))
            history = history._replace(unknowns=values.reshape(mesh.nodes, len(history.times), -1))
        start = InitialState(
            last.t,
            history.unknowns[:, -1].copy(),
            self._held,
            history,
            _nodal_sizes(requests, mesh),
        )
        return Segment(
            self._problem.on(mesh), requests.next_scheme or self._scheme, start, last.step
        )

    def with_new_topology(self, requests: Step) -> "Segment":
        """Start a segment from `requests.next_topology`. This one stays open."""
        assert requests.next_topology
        mesh, unknowns = requests.next_topology[:2]
        start = InitialState(requests.new.t, unknowns, self._held)
        return Segment(self._problem.on(mesh), self._scheme, start, self._last.step)

    def advance(self, requests: Step, t_end: float) -> Step:
        """Take the next step, within the limits that the monitors have set on the last one."""
        stepper, old = self._stepper, self._last
        sizes = _nodal_sizes(requests, old.mesh)
        with np.errstate(all="ignore"):  # A trial may overflow. The stepper notices, and says so.
            stepper.advance(
                old,
                t_end,
                StepLimits(requests.next_frame, requests.longest_step, sizes, requests.next_stop),
            )
        new = self._last = self._snapshot(stepper.t, old.step + 1, stepper.unknowns)
        self.next_dt = max(stepper.dt, self.next_dt / 2 if old.step else 0.0)
        if has_moved := stepper.travel >= self._travel_threshold or bool(new.mesh.evolving):
            self._reset_motion(new)
        return Step(requests.record, old, new, self, has_moved)

    @property
    def dt(self) -> float:
        return self._stepper.dt

    def state_at(self, t: float) -> Snapshot:
        """The state at a time within the last step."""
        return self._snapshot(t, self._last.step, self._stepper.at(t))

    def modes(self, old: Snapshot, shift: float) -> Modes:
        """The eigenmodes at the end of the last step, which began at `old`. See `Step.modes`."""
        new = self._last
        rate = (new.unknowns - old.unknowns) / (self.dt or np.inf)
        start = InitialState(new.t, new.unknowns, self._held)
        return modes_near(shift, self._problem, start, rate, self._stepper.multipliers)

    def slow_motion(self, cleanup: ExitStack) -> SlowMotion:
        start = InitialState(self._last.t, self._last.unknowns, self._held)
        return SlowMotion(self._problem, start, self._stepper.multipliers, cleanup)

    def _reset_motion(self, state: Snapshot) -> None:
        """Set how far nodes must travel until `Step.has_moved` is next true.

        Angles cannot change much until a node has moved by a fraction of the shortest edge. Every
        few steps, this also renews `recent_polygon`, from which that edge is taken.
        """
        if state.step >= self._polygon_due:
            self.recent_polygon, self._polygon_due = (
                state.polygon,
                state.step + STEPS_BETWEEN_SIZE_UPDATES,
            )
            self._shortest_edge = least(self.recent_polygon.edge_lengths)
        self._travel_threshold = self._stepper.travel + 0.05 * self._shortest_edge

    def _snapshot(self, t: float, step: int, unknowns: Array) -> Snapshot:
        problem = self._problem
        return Snapshot(t, step, unknowns, problem.mesh, problem.units, self._diagnose)


def _nodal_sizes(requests: Step, mesh: Mesh) -> Array | None:
    """The requested `Step.local_sizes`, interpolated to the nodes of `mesh`."""
    return np.asarray(np.interp(mesh.rho, *requests.local_sizes)) if requests.local_sizes else None
