"""`RunSettings`, the part of a run's plan that is the same for a curve and for a network."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

from fem_curves import limits
from fem_curves.errors import InputError, integer, positive
from fem_curves.fem.problem import Problem
from fem_curves.runs.adaptive import Adaptive
from fem_curves.runs.schedule import Schedule
from fem_curves.runs.stops import Stop, checked_stops
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import Scheme


@dataclass(frozen=True, kw_only=True)
class RunSettings(ABC):
    """How a run is discretised, saved and ended. Attributes without a comment are `evolve`'s."""

    #: The end time, which is infinite if only a stop condition ends the run.
    t_end: float
    scheme: Scheme
    #: The checked `save_at`.
    schedule: Schedule
    stops: list[Stop]
    max_steps: int | None
    #: `max_steps` if that was given, and otherwise the scheme's default.
    step_limit: float
    degree: int
    #: The user's `mesh`. None means a fixed mesh on the given nodes.
    adaptive: Adaptive | None
    check: bool
    start: str = "interpolated"
    #: Whether to cut the curve at each contact, and go on with the pieces.
    pieces: bool = False

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The number of the given nodes, and of their coordinates."""

    @property
    def diagnostics_to_remeasure(self) -> tuple[str, ...]:
        """The diagnostics that an older folder may have measured in another region."""
        return ()

    @abstractmethod
    def measured_problem(self) -> Problem:
        """The finite element problem, with a unit of time that suits its equations."""

    @abstractmethod
    def halved(self) -> Self:
        """The same plan, with each cell of the given mesh halved."""


def checked_settings(
    dimension: int,
    t_end: float | None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    stop: object = None,
    max_steps: int | None = None,
    mesh: Adaptive | None = None,
    check: bool = False,
) -> dict[str, Any]:
    """The attributes of `RunSettings` that follow from these arguments of `evolve`, by name.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if mesh is not None and not isinstance(mesh, Adaptive):
        raise InputError(f"mesh must be fc.Adaptive(), or left out for a fixed mesh, not {mesh!r}.")
    check_is_boolean("check", check)
    scheme = BDF(default_tol(mesh)) if scheme is None else scheme
    if not isinstance(scheme, Scheme):
        raise InputError(
            f"scheme must be fc.BDF() or fc.SemiImplicit(dt) or fc.Implicit(dt), not {scheme!r}."
        )
    if mesh and scheme.fixed_dt:
        raise InputError("An adaptive mesh needs adaptive steps. Use BDF, and no dt.")
    stops = checked_stops(stop, dimension)
    if t_end is None and not stops:
        raise InputError("Give an end time (t_end), or a condition to stop at, such as steady.")
    end = math.inf if t_end is None else positive("t_end", t_end)
    default_limit = scheme.step_limit(end, many=mesh is not None)
    max_steps = None if max_steps is None else integer("max_steps", max_steps, 1)
    if degree is None:
        degree = 3 if mesh else 1
    return {
        "t_end": end,
        "scheme": scheme,
        "stops": stops,
        "max_steps": max_steps,
        "step_limit": max_steps or default_limit,
        "degree": integer("degree", degree, 1, limits.MAX_DEGREE),
        "adaptive": mesh,
        "check": check,
    }


def check_is_boolean(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def default_tol(mesh: Adaptive | None) -> float:
    """BDF's tolerance if none is given.

    It is a fiftieth of an adaptive mesh's tolerance, because the errors of many steps add up.
    """
    return mesh.tol * 0.02 if mesh else BDF.tol
