"""The one protocol of all that watches a run: it sees each step, and may ask things of it."""

import math
from typing import Protocol

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon
from fem_curves.curves.mesh import Mesh
from fem_curves.runs.ending import Cause, Ending, decide
from fem_curves.runs.record import Record
from fem_curves.runs.run_warnings import RunWarning, WarningKind
from fem_curves.runs.snapshot import Snapshot
from fem_curves.stepping.modes import Modes
from fem_curves.stepping.scheme import Scheme


class Solver(Protocol):
    """What took the step, and can say more about it until it takes the next."""

    outline: Polygon

    @property
    def dt(self) -> float: ...

    @property
    def next_dt(self) -> float: ...

    def state_at(self, t: float) -> Snapshot: ...

    def modes(self, old: Snapshot, shift: float) -> Modes: ...


class Step:
    """From the state `old` to the state `new`. Before the first step, they are the same.

    Both are on one mesh: after a remesh, `old` is the last state carried over to the new one.
    """

    def __init__(
        self, record: Record, old: Snapshot, new: Snapshot, solver: Solver, has_moved: bool = True
    ) -> None:
        self.record, self.old, self.new, self._solver = record, old, new, solver
        #: Whether the nodes have moved enough to change an angle since this was last true.
        self.has_moved = has_moved
        self._ending: Ending | None = None
        #: A time at which a monitor will want the state.
        self.next_frame = math.inf
        self.longest_step = math.inf
        #: For each cell of an adaptive mesh, in the solver's units.
        self.longest_cells: Array | float = math.inf
        #: The mesh and the scheme to go on with, if they are others.
        self.next_mesh: Mesh | None = None
        self.next_scheme: Scheme | None = None
        #: Values of ρ, and the lengths there against which the next steps' errors count.
        self.local_sizes: tuple[Array, Array] | None = None

    @property
    def ending(self) -> Ending | None:
        """How the run ends at this step, or None if no monitor has proposed an ending."""
        return self._ending

    @property
    def is_first(self) -> bool:
        return self.old is self.new

    def at(self, t: float) -> Snapshot:
        """The state at a time within the step."""
        return self.new if t == self.new.t else self._solver.state_at(t)

    @property
    def dt(self) -> float:
        """The whole step's length, in the solver's units, even where t is too coarse to tell."""
        return self._solver.dt

    @property
    def next_dt(self) -> float:
        """The length of the steps about now, in the solver's units, before any was cut short."""
        return self._solver.next_dt

    @property
    def outline(self) -> Polygon:
        """That of a recent state: near enough for a scale, and far cheaper than a new one."""
        return self._solver.outline

    def modes(self, shift: float) -> Modes:
        """The modes of the step's end whose rates are nearest to `shift`. It costs some steps."""
        return self._solver.modes(self.old, shift)

    def limit_next_step(self, dt: float) -> None:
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
        self.record.warnings.append(RunWarning(kind, text))

    def updated_record(self) -> Record:
        """The record, with `new` as its latest state."""
        record, state = self.record, self.new
        record.fill_rows()
        record.latest, record.latest_row, record.steps = state.frame, state.diagnostics, state.step
        return record


class Monitor:
    """Each method is called on all of a run's monitors in turn. None need be overridden."""

    def start(self, step: Step) -> None:
        """A run starts or is resumed. An error here leaves no trace of it."""

    def observe(self, step: Step) -> None:
        """See the first state, and then every step."""

    def finish(self, step: Step) -> None:
        """The run has ended, as `step.ending` says."""
