"""The interface between a run and its time scheme.

A `Scheme` holds the settings that a user chooses, such as `BDF(tol=1e-8)`. For each mesh of a run
it makes a `Stepper`, which owns the PETSc solver and takes the steps.

"The solver's units" are those of `fem/units.py`, in which the curve's size and speed are near 1.
"The unknowns" are an array with one row for each node, which holds x, y and any other fields.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from fem_curves.fem.assembler import Assembler
from fem_curves.fem.problem import Measured, Problem
from fem_curves.geometry.mesh import Array

#: Edge lengths and curvatures change little in this many steps. The stepper and the monitors
#: measure them only this often, and at the same steps, so that they share the work.
STEPS_BETWEEN_SIZE_UPDATES = 4


class StepFailed(Exception):
    """Raised when a stepper can take no further step. The message gives the reason."""


class StepHistory(NamedTuple):
    """A stepper's last few states, from which a multistep method continues on another mesh.

    Attributes:
        times: The times of the states in the solver's units, with the newest last.
        unknowns: The states, with the shape (nodes, states, entries of a row).
        next_dt: The step that the stepper would have taken next, in the solver's units.
    """

    times: Array
    unknowns: Array
    next_dt: float


class InitialState(NamedTuple):
    """The state from which a new stepper starts.

    Attributes:
        t: The time, in the user's units.
        unknowns: The unknowns at `t`.
        held: The target value of each integral that the flow's constraints keep constant.
        history: The previous stepper's history, transferred to the new stepper's mesh.
        sizes: The curve's local size at each node, as in `StepLimits`.
        previous: The time and the unknowns one step earlier, if a scheme of two steps is resumed.
    """

    t: float
    unknowns: Array
    held: Array
    history: StepHistory | None = None
    sizes: Array | None = None
    previous: tuple[float, Array] | None = None


class StepLimits(NamedTuple):
    """What the run's monitors ask of the next step.

    Attributes:
        next_frame: The next time at which a frame is saved. A scheme whose interpolation in
            `Stepper.at` would lose accuracy ends a step there.
        longest: An upper bound on the step, which a scheme with fixed steps ignores.
        sizes: The curve's local size at each node. From this step on, a node's error is measured
            relative to that size. None keeps the present sizes.
        next_stop: A time that the step may not pass over, unless the steps are fixed.
    """

    next_frame: float = math.inf
    longest: float = math.inf
    sizes: Array | None = None
    next_stop: float = math.inf


class Stepper(Protocol):
    """Takes the time steps of a scheme on one mesh.

    Times are in the user's units unless stated otherwise, and the unknowns are in the solver's.
    """

    t: float
    #: The unknowns at `t`, one row a node. Each step makes a new array.
    unknowns: Array
    #: The sum over all steps of the largest change in any coordinate of x.
    travel: float
    #: The length of the last step, in the solver's units. Near a singularity, `t` rounds it away.
    dt: float
    #: The length of the next step if no limit shortens it, also in the solver's units.
    next_dt: float

    @property
    def multipliers(self) -> Array:
        """The Lagrange multipliers of the flow's constraints, scaled as the forms read them."""

    @property
    def history(self) -> StepHistory | None:
        """The states that the next stepper needs after a remesh, or None if it needs none."""

    def advance(self, last: Measured, t_end: float, limits: StepLimits) -> None:
        """Take one step, which ends no later than `t_end`, or raise `StepFailed`.

        `last` is the current state, with the measurements that the run has made of it.
        """

    def at(self, t: float) -> Array:
        """Interpolate the unknowns at a time `t` within the last step."""


class Steps(Protocol):
    """What makes a `Stepper` for each mesh: a `Scheme`, or the hold of a curve at rest."""

    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        """See `Scheme.stepper`."""


class Scheme(ABC):
    """The settings of a time scheme.

    Each subclass is a frozen dataclass whose fields are keys of the table [run] in a case file.
    The methods are for the package's own use: a user only passes a scheme to `evolve`.
    """

    #: The scheme's name in a case file.
    name: ClassVar[str]

    @classmethod
    @abstractmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Make the scheme from the settings in a case file.

        Args:
            settings: The entries of [run] that are a field of this or any other scheme.

        Raises:
            InputError: If a setting is missing, is invalid, or belongs to another scheme.
        """

    @property
    def fixed_dt(self) -> float | None:
        """The step size if it is fixed, or None if the scheme chooses its own steps."""
        return None

    @property
    def own_move_limit(self) -> float | None:
        """The user's limit on how far one step may move a node, or None if none was given."""
        return None

    def feeds(self, products: Any) -> bool:
        """Whether the scheme would amplify an oscillating mode more than the equations do.

        Args:
            products: The complex numbers λ dt, for modes that behave like exp(λt).
        """
        return False

    def stabler(self) -> "Scheme | None":
        """The scheme to change to when `feeds` is true.

        Returns:
            A more stable scheme, or None if there is none or the user's settings rule it out.
        """
        return None

    @abstractmethod
    def finer(self, share_of_tol: float) -> Self:
        """A copy with at most a quarter of the error, which is what halving linear cells gains.

        Args:
            share_of_tol: The factor on the tolerance, for a scheme that has a tolerance.
        """

    @abstractmethod
    def step_limit(self, t_end: float, many: bool) -> float:
        """The default value of `max_steps`, which may be infinite.

        Args:
            t_end: The time at which the run ends, or infinity.
            many: Whether the run is expected to need many steps, as on an adaptive mesh.

        Raises:
            InputError: If reaching `t_end` would take an impossible number of steps.
        """

    @staticmethod
    @abstractmethod
    def forms(problem: Problem) -> dict[str, Assembler]:
        """Compile the scheme's forms for `problem`, or load them from the cache.

        Returns:
            The assemblers of the residual and its Jacobian, under the keys "residual" and "matrix".
        """

    @abstractmethod
    def stepper(self, problem: Problem, start: InitialState, cleanup: ExitStack) -> Stepper:
        """Make the `Stepper` for one mesh.

        Args:
            problem: The flow on that mesh.
            start: The state to start from.
            cleanup: Closing this stack destroys the stepper's PETSc objects.

        Raises:
            InputError: If PETSc rejects or ignores any of the scheme's `petsc_options`.
        """
