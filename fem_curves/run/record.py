"""`Record`, the data that a run has saved so far.

A record has frames, which are whole states, and a history, which has one row of diagnostics for
each of some steps. The history is thinned as the run goes, so that its size stays bounded.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from fem_curves.geometry.mesh import Array
from fem_curves.run.outcomes import Ending, RunWarning
from fem_curves.run.result import NetworkResult, Result
from fem_curves.run.state import Snapshot, State, diagnose_together
from fem_curves.topology.graph import NetworkEvent
from fem_curves.topology.mesh import NetworkMesh

# The history holds at most so many evenly spaced steps, besides early steps and frames.
_MAX_EVEN_ROWS = 1024
# A network has columns for each region. It keeps about so many values, but at least so many rows.
_MAX_VALUES, _LEAST_EVEN_ROWS = 500_000, 32
# Rows are computed in batches of about so many nodes, which still fit the processor's cache.
_BATCH_NODES = 2048


@dataclass
class Observations:
    """Running extremes and sums. Each is written by one kind of monitor, and read by any.

    They are saved with each checkpoint, under these names, so that a resumed run goes on from them.
    A monitor keeps anything else that it needs to itself, and starts it afresh on resuming.
    """

    #: The least value so far of (largest curvature) × length / 2π, which is 1 for a circle.
    least_sharpness: float = math.inf
    #: The largest value so far of length / 2π, in the solver's units.
    largest_radius: float = 0.0
    #: The largest factor by which the sharpness has grown in one fixed step that was too long.
    worst_jump: float = 1.0
    #: The time from which the mesh resolves the corners of the initial curve.
    resolved_from: float = math.inf
    #: The time at which an adaptive mesh took over from the given nodes, or 0 if none has.
    adapted_at: float = 0.0
    #: Whether the curve has come to a rest that holds.
    is_held: bool = False
    #: After going back for a growing mode: until when the steps are watched, and the longest one.
    watched_until: float = 0.0
    watched_step: float = math.inf
    #: After going back for a lost seed: the longest cell that keeps it.
    seed_cell: float = math.inf

    def lessons(self) -> "Observations":
        """What a run that goes back to its very start must remember."""
        kept = "watched_until", "watched_step", "seed_cell"
        return Observations(**{name: getattr(self, name) for name in kept})


@dataclass
class Record:
    """All that a result is made from, and all that a resumed run needs."""

    frames: list[State]
    #: The newest state, and its diagnostics. A result shows them as its last frame and row. They
    #: are kept apart from `frames` and `rows`, so that a resumed run leaves no extra frame here.
    latest: State
    latest_row: dict[str, float]
    steps: int = 0
    #: Pairs of a step number and diagnostics. A frame's row has the number 0, so it is always kept.
    rows: list[tuple[int, dict[str, float]]] = field(default_factory=list)
    observations: Observations = field(default_factory=Observations)
    #: How the run was set up, in the vocabulary of a case file.
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[RunWarning] = field(default_factory=list)
    #: The changes of a network's topology.
    events: list[NetworkEvent] = field(default_factory=list)
    errors: dict[str, float] = field(default_factory=dict)
    #: The state one step before `latest`. Only a scheme of two steps needs it to resume.
    previous: State | None = None
    #: How many of the `frames` are in the run's folder.
    frames_written: int = 0
    #: The number of steps between the evenly spaced rows, a power of two.
    _stride: int = 1
    #: The rows whose diagnostics have not been computed yet, each with its state.
    _unfilled: list[tuple[dict[str, float], Snapshot]] = field(default_factory=list)

    @classmethod
    def starting(cls, frame: State, diagnostics: dict[str, float]) -> Self:
        """The record of a new run, which holds only the initial state."""
        return cls([frame], frame, diagnostics, rows=[(0, diagnostics)])

    def go_back_to(self, state: Snapshot) -> None:
        """Forget all that came after `state`, and make that the latest."""
        self.fill_rows()
        self.frames = [frame for frame in self.frames if frame.t <= state.t]
        self.rows = [row for row in self.rows if row[1]["t"] <= state.t]
        self.events = [event for event in self.events if event.t <= state.t]
        self.latest, self.latest_row, self.steps = state.frame, state.diagnostics, state.step
        self.frames_written = min(self.frames_written, len(self.frames))

    def thin_for(self, steps: float) -> None:
        """Thin the history to suit a run of so many steps."""
        most = min(_MAX_EVEN_ROWS, max(_MAX_VALUES // len(self.latest_row), _LEAST_EVEN_ROWS))
        while steps > most * self._stride:
            self._stride *= 2
            self.rows = [row for row in self.rows if self._keeps_row(row[0])]

    def _keeps_row(self, step: int) -> bool:
        """Whether the history keeps the row of this step.

        It keeps evenly spaced steps and, early in the run, 8 for each doubling of the step number.
        """
        return step % min(self._stride, 1 << max(0, step.bit_length() - 4)) == 0

    def add_step(self, state: Snapshot) -> None:
        """Add a row for the state after a step, if the history keeps that step."""
        if self._keeps_row(state.step):
            self._add_row(state.step, state)

    def _add_row(self, step: int, state: Snapshot) -> None:
        """Add a row for `state`, unless its time has one. The diagnostics are computed later."""
        if not self.rows or state.t > self.rows[-1][1]["t"]:
            self.rows.append((step, row := {"t": state.t}))
            self._unfilled.append((row, state))
            if len(self._unfilled) * len(state.unknowns) >= _BATCH_NODES:
                self.fill_rows()

    def fill_rows(self) -> None:
        """Compute the diagnostics of the rows that `_add_row` has left empty."""
        diagnose_together([state for _, state in self._unfilled])
        for row, state in self._unfilled:
            row |= state.diagnostics
        self._unfilled = []

    def add_frame(self, state: Snapshot) -> None:
        """Save `state` as a frame and as a row, unless it is no later than the last frame."""
        if state.t > self.frames[-1].t:
            self.frames.append(state.frame)
            self._add_row(0, state)

    def all_frames(self) -> list[State]:
        """The saved frames, followed by the latest state if that is later."""
        return [*self.frames, self.latest] if self.latest.t > self.frames[-1].t else self.frames

    def history(self) -> dict[str, Array]:
        """Each diagnostic as an array over the rows, ending with the latest state."""
        self.fill_rows()
        rows = [row for _, row in self.rows]
        # The latest row replaces the last one if t is the same, as it can be near a blow-up.
        rows[len(rows) - (self.latest.t <= rows[-1]["t"]) :] = [self.latest_row]
        return {name: np.array([row[name] for row in rows]) for name in self.latest_row}

    def result(self, ending: Ending) -> Result:
        frames = self.all_frames()
        kind: Callable[..., Result] = Result
        if isinstance(self.latest.mesh, NetworkMesh):
            kind = partial(NetworkResult, events=list(self.events))
        return kind(
            ending=ending,
            steps=self.steps,
            times=np.array([frame.t for frame in frames]),
            diagnostics=self.history(),
            settings=self.settings,
            errors=self.errors,
            _warnings=tuple(self.warnings),
            _frames=tuple(frames),
        )
