"""The shapes of walls. Each is a function of x, in UFL, that is negative within the solid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl

from fem_curves.curves.elements import Array
from fem_curves.curves.level_sets import Level
from fem_curves.curves.measures import norms
from fem_curves.errors import InputError, finite, positive
from fem_curves.flows.geometry import Expr
from fem_curves.flows.numpy_evaluation import Placeholders
from fem_curves.flows.user_errors import error_context, shaped


@dataclass(frozen=True)
class Line:
    """A straight substrate or wall, for `Sliding(on=...)`. By default the solid is below x₂ = 0.

    Args:
        point: Any point on the line.
        direction: The line's direction. The solid lies to its right.
    """

    point: Sequence[float] = (0.0, 0.0)
    direction: Sequence[float] = (1.0, 0.0)

    def __post_init__(self) -> None:
        for name in ("point", "direction"):
            given = getattr(self, name)
            if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
                raise InputError(f"A line's {name} is two numbers, not {given!r}.")
            object.__setattr__(self, name, tuple(finite(name, value) for value in given))
        if not any(self.direction):
            raise InputError("A line's direction must not be zero.")

    def __call__(self, x: Expr) -> Expr:
        across, up = (np.array(self.direction) / np.linalg.norm(self.direction)).tolist()
        return across * (x[1] - self.point[1]) - up * (x[0] - self.point[0])


@dataclass(frozen=True)
class Circle:
    """A round substrate, for `Sliding(on=...)`.

    Args:
        radius: The circle's radius.
        centre: The circle's centre.
        hollow: If true, the solid lies outside the circle, which is then a cavity.
    """

    radius: float = 1.0
    centre: Sequence[float] = (0.0, 0.0)
    hollow: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("radius", self.radius))
        if np.shape(self.centre) != (2,) or not isinstance(self.hollow, bool):
            raise InputError("A circle's centre is two numbers, and hollow is true or false.")
        object.__setattr__(self, "centre", tuple(finite("centre", c) for c in self.centre))

    def __call__(self, x: Expr) -> Expr:
        out = ufl.sqrt((x[0] - self.centre[0]) ** 2 + (x[1] - self.centre[1]) ** 2) - self.radius
        return -out if self.hollow else out


@dataclass(frozen=True)
class SineWave:
    """The substrate below x₂ = `amplitude` sin(2π x₁ / `wavelength` + `phase`).

    Args:
        amplitude: Half the height from trough to crest.
        wavelength: The distance between two crests.
        phase: The phase at x₁ = 0, in radians.
    """

    amplitude: float = 1.0
    wavelength: float = 2 * np.pi
    phase: float = 0.0

    def __post_init__(self) -> None:
        for name, check in (("amplitude", finite), ("wavelength", positive), ("phase", finite)):
            object.__setattr__(self, name, check(name, getattr(self, name)))

    def __call__(self, x: Expr) -> Expr:
        return x[1] - self.amplitude * ufl.sin(2 * np.pi / self.wavelength * x[0] + self.phase)


def level_of(substrate: Callable[[Expr], Expr], origin: Array) -> Level:
    """A NumPy function that gives the height above the substrate, and the unit normal.

    It takes points that are measured from `origin`.
    """
    slots = Placeholders()
    x = slots.variables("x", 2)
    with error_context("The substrate", substrate):
        value = shaped(substrate(ufl.as_vector(origin.tolist()) + x), (), "it")
        sampled = slots.function_of(value, *(ufl.diff(value, entry) for entry in x.ufl_operands))

    def level(points: Array) -> tuple[Array, Array]:
        values = sampled.stacked({"x": points}, points.shape[:-1])
        slope = norms(values[..., 1:])
        return values[..., 0] / slope, values[..., 1:] / slope[..., None]

    return level


def function_of_place(
    function: Callable[[Expr], Expr], origin: Array, name: str
) -> Callable[[Array], Array]:
    """A scalar UFL `function` of x, as a NumPy function of points measured from `origin`."""
    slots = Placeholders()
    x = ufl.as_vector(origin.tolist()) + slots.vector("x", 2)
    with error_context(name, function):
        sampled = slots.function_of(shaped(function(x), (), "it"))
    return lambda points: sampled.stacked({"x": points}, points.shape[:-1])[..., 0]
