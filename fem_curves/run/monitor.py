"""The interface between the time loop and its monitors.

A `Monitor` is an object that sees every time step of a run, as a `Step`. Through that step it can
read the states, save a frame, warn, limit the next step, ask for a new mesh or end the run.

The solver works in its own units, in which the curve has a size near 1 (see `fem/units.py`). Times
here are in the user's units unless a comment says otherwise.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple, Protocol

from fem_curves.geometry.measures import Polygon
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.run.outcomes import Cause, Ending, RunWarning, WarningKind, decide
from fem_curves.run.record import Record
from fem_curves.run.state import Snapshot
from fem_curves.stepping.linearised import Modes, SlowMotion
from fem_curves.stepping.scheme import Scheme


class Solver(Protocol):
    """What a `Step` needs of the `Segment` that took it. It is valid until the next step."""

    recent_polygon: Polygon
    has_two_steps: bool

    @property
    def dt(self) -> float: ...

    @property
    def next_dt(self) -> float: ...

    def state_at(self, t: float) -> Snapshot: ...

    def modes(self, old: Snapshot, shift: float) -> Modes: ...

    def slow_motion(self, cleanup: ExitStack) -> SlowMotion: ...


class NewTopology(NamedTuple):
    """The state of a network just after its topology has changed."""

    mesh: Mesh
    unknowns: Array
    #: For each edge, its number before the change, or −1 if it is new or has changed.
    sources: Indices
    #: On an adaptive mesh, the tangents that the ends of each edge will take at once.
    end_tangents: Sequence[tuple[Array | None, ...]]


class Step:
    """One time step, from the state `old` to the state `new`, and the monitors' requests about it.

    Before the first step, the monitors see a `Step` in which both are the initial state. The two
    states are always on one mesh: after a remesh, `old` is the last state moved to the new mesh.
    A monitor that locates an event calls `cut_short` with the state at that event.
    """

    def __init__(
        self, record: Record, old: Snapshot, new: Snapshot, solver: Solver, has_moved: bool = True
    ) -> None:
        self.record, self.old, self.new, self._solver = record, old, new, solver
        #: Whether the nodes have moved noticeably since the last step for which this was true.
        #: Monitors skip their geometric tests on the other steps.
        self.has_moved = has_moved
        self._ending: Ending | None = None
        # Monitors set the remaining attributes, as requests.
        #: The next time at which a monitor will want the state.
        self.next_frame = math.inf
        #: A time that no step may pass over.
        self.next_stop = math.inf
        #: An upper limit on the length of the next step.
        self.longest_step = math.inf
        #: An upper limit on the length of each cell of an adaptive mesh, in the solver's units.
        self.longest_cells: Array | float = math.inf
        #: The mesh and the scheme to change to, or None to keep the present ones.
        self.next_mesh: Mesh | None = None
        self.next_scheme: Scheme | None = None
        #: A state that replaces `new` at once, so that no later monitor sees this step.
        self.next_topology: NewTopology | None = None
        #: Values of ρ, and the curve's local sizes there. Step errors are relative to those sizes.
        self.local_sizes: tuple[Array, Array] | None = None

    @property
    def ending(self) -> Ending | None:
        """How the run ends at this step, or None if no monitor has proposed an ending."""
        return self._ending

    @property
    def is_first(self) -> bool:
        """Whether no step has been taken since the run began, resumed or changed its topology."""
        return self.old is self.new

    def at(self, t: float) -> Snapshot:
        """The state at a time within the step."""
        return self.new if t == self.new.t else self._solver.state_at(t)

    @property
    def dt(self) -> float:
        """The length of the step that the solver took, in the solver's units.

        Unlike `new.t - old.t`, it stays accurate when the steps are tiny compared with t.
        """
        return self._solver.dt

    @property
    def next_dt(self) -> float:
        """The typical step length at present, in the solver's units, ignoring steps cut short."""
        return self._solver.next_dt

    @property
    def recent_polygon(self) -> Polygon:
        """The polygon of a recent state. It gives scales more cheaply than `new.polygon`."""
        return self._solver.recent_polygon

    def modes(self, shift: float) -> Modes:
        """The eigenmodes of the equations linearised about `new`, with rates nearest to `shift`.

        Finding them costs as much as several steps.
        """
        return self._solver.modes(self.old, shift)

    def slow_motion(self, cleanup: ExitStack) -> SlowMotion:
        """A predictor of the motion from `new`, which is valid until `cleanup` closes."""
        return self._solver.slow_motion(cleanup)

    def cut_short(self, state: Snapshot) -> None:
        """Let the step end at `state`. An ending that was proposed for a later time is dropped."""
        if state.t < self.new.t:
            self._ending = None
        self.new = state

    def limit_next_step(self, dt: float) -> None:
        """Ask that the next step be no longer than `dt`. A scheme with fixed steps ignores this."""
        self.longest_step = min(self.longest_step, dt)

    def save(self, state: Snapshot) -> None:
        """Keep `state` as a frame."""
        self.record.add_frame(state)

    def propose(self, ending: Ending) -> None:
        """Propose to end the run at `new`. `ending.decide` chooses among the proposals."""
        self._ending = decide(self._ending, ending)

    def end(self, cause: Cause, *details: object) -> None:
        """Propose an ending whose message is the words of `cause`, filled in with `details`."""
        self.propose(Ending.at(self.new.t, cause, *details))

    def warn(self, kind: WarningKind, text: str) -> None:
        """Add a warning to the run's result."""
        self.record.warnings.append(RunWarning(kind, text))

    def updated_record(self) -> Record:
        """The record, with `new` as its latest state."""
        record, state = self.record, self.new
        record.fill_rows()
        record.latest, record.latest_row, record.steps = state.frame, state.diagnostics, state.step
        if self._solver.has_two_steps and self.old.t < state.t:
            record.previous = self.old.frame
        return record


class Monitor:
    """The base class of everything that observes a run. A subclass overrides what it needs.

    The loop calls each method on all of the run's monitors, in the order of their list.
    """

    def start(self, step: Step) -> None:
        """Prepare for a new or resumed run. An exception here aborts it without `finish`."""

    def observe(self, step: Step) -> None:
        """Inspect the initial state, and then every step."""

    def on_new_topology(self, before: Step, after: Step) -> None:
        """Go on after the step `before` has ended in a change of topology, which gave `after`."""

    def finish(self, step: Step) -> None:
        """Conclude a run that has ended, as `step.ending` says."""
