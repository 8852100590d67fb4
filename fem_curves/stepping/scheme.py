"""What a run needs of a time scheme."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, ClassVar, Protocol, Self

from fem_curves.curves.elements import Array
from fem_curves.fem.constraints import Start
from fem_curves.fem.problem import Problem


class StepFailed(Exception):
    """No further step could be taken."""


class Stepper(Protocol):
    """A scheme at work on one mesh. Times are in the user's units, unknowns in the solver's."""

    t: float
    #: The unknowns at `t`, one row a node. Each step makes a new array.
    unknowns: Array
    #: The sum over all steps of the largest change in any coordinate of x.
    travel: float
    #: The length of the next step, in the solver's units, if nothing cuts it short.
    pace: float

    def advance(self, t_end: float, next_frame: float, sizes: Array | None) -> None:
        """Take one step, never past `t_end`, and so that `at(next_frame)` loses no accuracy.

        From now on each node's error counts against its entry in `sizes`, if they are given.
        """

    def at(self, t: float) -> Array:
        """The unknowns at a time within the last step."""


class Scheme(ABC):
    """The settings of a time scheme, as a frozen dataclass whose fields are keys of [run]."""

    #: As a case file has it.
    name: ClassVar[str]

    @classmethod
    @abstractmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """From those keys of [run] that belong to any scheme."""

    @property
    def fixed_dt(self) -> float | None:
        """The one step size, if there is one."""
        return None

    @abstractmethod
    def finer(self, share_of_tol: float) -> Self:
        """With at most a quarter of the error: the gain that halving linear cells brings."""

    @abstractmethod
    def for_comparison(self, tol: float) -> "Scheme":
        """A quick scheme of this tolerance, against which a run with this one can be judged."""

    @abstractmethod
    def step_limit(self, t_end: float) -> float:
        """The default `max_steps`. It refuses a `t_end` that is out of reach."""

    @abstractmethod
    def stepper(self, problem: Problem, start: Start, cleanup: ExitStack) -> Stepper:
        """Its PETSc objects are destroyed when `cleanup` closes."""
