"""What a run needs of a time scheme."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from fem_curves.assembly.assembler import Assembler
from fem_curves.curves.elements import Array
from fem_curves.fem.diagnostics import Measured
from fem_curves.fem.problem import Problem

#: A curve's sizes change little in so many steps, so all who need them share one look.
STEPS_BETWEEN_SIZE_UPDATES = 4


class StepFailed(Exception):
    """No further step could be taken."""


class StepHistory(NamedTuple):
    """A stepper's last few states, the newest last, and its `next_dt`, in the solver's units."""

    times: Array
    #: As (nodes, states, entries).
    unknowns: Array
    next_dt: float


class InitialState(NamedTuple):
    """Where a scheme takes over."""

    t: float
    unknowns: Array
    #: The values at which the flow's constraints hold their integrals.
    held: Array
    #: That of the stepper before it, on this mesh.
    history: StepHistory | None = None
    #: As in `StepLimits`.
    sizes: Array | None = None


class StepLimits(NamedTuple):
    """What the monitors ask of the next step."""

    #: A time at which `Stepper.at` must lose no accuracy.
    next_frame: float = math.inf
    #: The longest that the step should be, if the scheme can choose.
    longest: float = math.inf
    #: For each node, the length against which its error counts from now on.
    sizes: Array | None = None


class Stepper(Protocol):
    """A scheme at work on one mesh. Times are in the user's units, unknowns in the solver's."""

    t: float
    #: The unknowns at `t`, one row a node. Each step makes a new array.
    unknowns: Array
    #: The sum over all steps of the largest change in any coordinate of x.
    travel: float
    #: The length of the last step, in the solver's units. Near a singularity, `t` rounds it away.
    dt: float
    #: That of the next step, if nothing cuts it short.
    next_dt: float

    @property
    def multipliers(self) -> Array:
        """Those of the flow's constraints, as the forms read them."""

    @property
    def history(self) -> StepHistory | None:
        """For the stepper that takes over, if the scheme needs one."""

    def advance(self, last: Measured, t_end: float, limits: StepLimits) -> None:
        """Take one step from its `last` state, never past `t_end`."""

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

    @property
    def own_move_limit(self) -> float | None:
        """How far the user lets a step move a node."""
        return None

    def feeds(self, products: Any) -> bool:
        """Whether a mode with any of these values of rate × dt would grow by the scheme's fault."""
        return False

    def stabler(self) -> "Scheme | None":
        """What to change to in that case, unless the user has fixed the choice."""
        return None

    @abstractmethod
    def finer(self, share_of_tol: float) -> Self:
        """With at most a quarter of the error: the gain that halving linear cells brings."""

    @abstractmethod
    def for_comparison(self, tol: float) -> "Scheme":
        """A quick scheme of this tolerance, against which a run with this one can be judged."""

    @abstractmethod
    def step_limit(self, t_end: float, many: bool) -> float:
        """The default `max_steps`, larger if `many` are due. It refuses a `t_end` out of reach."""

    @staticmethod
    @abstractmethod
    def forms(problem: Problem) -> dict[str, Assembler]:
        """A "residual" and its "matrix"."""

    @abstractmethod
    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        """Its PETSc objects are destroyed when `cleanup` closes."""
