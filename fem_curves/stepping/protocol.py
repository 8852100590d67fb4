"""What the time loop needs of a scheme."""

from typing import Protocol

from fem_curves.curves.elements import Array


class StepFailed(Exception):
    """No further step could be taken."""


class Stepper(Protocol):
    """A scheme at work. Times are in the user's units, unknowns in the solver's.

    A scheme's `_stepper(problem, first, t, unknowns, cleanup)` makes one. It starts at
    (`t`, `unknowns`), in a run whose state at time 0 was `first`.
    """

    t: float
    #: The (nodes, 2d) unknowns at `t`. Each step makes a new array.
    unknowns: Array
    #: The one step size, if it is fixed.
    fixed_dt: float | None
    #: The sum over all steps of the largest change in any coordinate of x.
    travel: float

    def advance(self, t_end: float, next_frame: float) -> None:
        """Take one step, never past `t_end`, and so that `at(next_frame)` loses no accuracy."""

    def at(self, t: float) -> Array:
        """The unknowns at a time within the last step."""
