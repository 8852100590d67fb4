"""The public conditions at the ends of an open curve, and the shapes of walls.

Each condition changes only the equations of its end node. The shape of a wall is a function of x,
in UFL, that is negative within the solid.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import ufl
from ufl import dot

from fem_curves.errors import InputError, finite, one_of, positive
from fem_curves.geometry.measures import norms
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.region import SIDES
from fem_curves.geometry.walls import Level, StraightWall, Wetting
from fem_curves.model.end_law import (
    ContactAngle,
    EndEquations,
    EndState,
    unit_vector,
)
from fem_curves.model.geometry import Expr, error_context, shaped
from fem_curves.model.numpy_evaluation import Placeholders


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


# --------------------------------------------------------------------------------------------------
# The conditions at the ends.

#: A vector, or a function of the time that returns one in UFL.
type Timed = Sequence[float] | Callable[[Expr], Any]
#: A number, a function of the time that returns one in UFL, or "free".
type Flux = float | Callable[[Expr], Any] | str


@dataclass(frozen=True)
class End:
    """An end condition. Subclass this, and write `equations`."""

    def equations(self, end: EndState) -> EndEquations:
        """The conditions at this end, in terms of its state `end`."""
        raise InputError("it is no end condition until it has the method `equations`.")


@dataclass(frozen=True)
class Pinned(End):
    """An end that is held in place, and is free to turn.

    Args:
        at: Its position, or a function of the time that returns it in UFL. By default the end stays
            where it starts.
        flux: The area or volume of diffusing material that enters there in unit time, or a function
            of the time that returns it in UFL. By default the end is sealed. With "free", whatever
            arrives there passes.
    """

    _: KW_ONLY
    at: Timed | None = None
    flux: Flux | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", _checked("at", self.at))
        object.__setattr__(self, "flux", _checked_flux(self.flux))

    def equations(self, end: EndState) -> EndEquations:
        flux = _flux(self.flux, end, is_sealed=end.site.properties.diffuses)
        return EndEquations(place=_pinned(self.at, end), flux=flux)


@dataclass(frozen=True)
class Clamped(End):
    """An end that is held in place, and also keeps its direction.

    Args:
        tangent: The direction towards rising ρ, or a function of the time that returns it in UFL.
            By default it is the initial curve's own.
        at: The end's position, as for `Pinned`.
        flux: The rate at which material enters, as for `Pinned`. A flow can hold the flux as well
            as the tangent only if its energy has bending. Under any other, material passes freely.
    """

    tangent: Timed | None = None
    _: KW_ONLY
    at: Timed | None = None
    flux: Flux | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "flux", _checked_flux(self.flux))
        object.__setattr__(self, "at", _checked("at", self.at))
        object.__setattr__(self, "tangent", _checked("tangent", self.tangent, is_direction=True))

    def equations(self, end: EndState) -> EndEquations:
        tangent = end.site.tangent if self.tangent is None else self.tangent
        properties = end.site.properties
        flux = _flux(self.flux, end, is_sealed=properties.diffuses and properties.bends)
        return EndEquations(_pinned(self.at, end), _vector("tangent", tangent, end), flux=flux)


@dataclass(frozen=True)
class Periodic(End):
    """Ends that join up: the last end is the first, shifted. Give it for both ends.

    The shift is the vector between the ends of the initial curve. The curve then stands for one
    period of an endless one, and its ends are ordinary points of that, which may slide along it.
    """


@dataclass(frozen=True)
class Free(End):
    """An end that bears a given force, and no moment.

    Args:
        force: A vector, or a function of the time that returns one in UFL. By default zero.
        mobility: The flows have no drag along the curve, so the end has its own: it moves along the
            tangent at `mobility` times the net force. By default this is the flow's mobility
            divided by the curve's length.
    """

    force: Timed | None = None
    mobility: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "force", _checked("force", self.force))
        if self.mobility is not None:
            object.__setattr__(self, "mobility", positive("mobility", self.mobility))

    def equations(self, end: EndState) -> EndEquations:
        properties, d = end.site.properties, len(end.x)
        force = _vector("force", self.force or (0.0,) * d, end)
        is_pulled = properties.tension or callable(self.force) or np.any(self.force)
        if properties.bends and is_pulled and not (properties.holds_length or self.mobility):
            raise InputError(
                "a tension or a force would move it infinitely fast along the curve. Hold the "
                'length, as ElasticFlow(preserve="length") does, or give the end a mobility.'
            )
        mobility = self.mobility or properties.mobility / end.site.curve.length
        return EndEquations(force=force - dot(end.x_t, end.tangent) / mobility * end.tangent)


@dataclass(frozen=True)
class Sliding(End):
    """An end that moves on a substrate, with no flux through it.

    Args:
        angle: Young's contact angle in degrees, measured inside the material. It may be a function
            of x that returns the angle at that place in UFL.
        direction: The direction of a straight substrate. By default the substrate is the line
            through both ends, or the one at right angles to a mirror at the other end. Under a
            surface of revolution it is a plane across the axis.
        inside: "left" or "right": where the material lies as ρ rises, if the curve does not tell.
        on: The substrate, as a function of x that is negative within it, such as `Line()`.
        mobility: If given, the end moves outward at the speed `mobility` × (cos `angle` − cos θ),
            where θ is the present angle.
        tension: The surface energy for which `angle` is Young's. By default it is the flow's own,
            averaged over all directions, where the curve first meets the substrate.
    """

    angle: float | Callable[[Expr], Expr] = 90.0
    direction: Sequence[float] | None = None
    _: KW_ONLY
    inside: str | None = None
    on: Callable[[Expr], Expr] | None = None
    mobility: float | None = None
    tension: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.angle):
            object.__setattr__(self, "angle", finite("angle", self.angle))
            _check_angle(self.angle)
        direction = _checked("direction", self.direction, is_direction=True)
        object.__setattr__(self, "direction", direction)
        if callable(direction) or (self.on is not None and (direction or not callable(self.on))):
            raise InputError("A substrate has either a direction, or is `on` a function of x.")
        if self.inside is not None:
            one_of("side", self.inside, SIDES)
        for name in ("mobility", "tension"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(name, getattr(self, name)))

    def equations(self, end: EndState) -> EndEquations:
        height, up, out = self._frame(end)
        if callable(self.angle):
            at_the_start = function_of_place(self.angle, end.site.start, "The angle")(np.zeros(2))
            _check_angle(float(at_the_start))
            radians = math.pi / 180 * self.angle(end.x)
            sin, cos = ufl.sin(radians), ufl.cos(radians)
        else:
            sin, cos = math.sin(math.radians(self.angle)), _cosine(self.angle)
        tension, drag = self.tension or 1, dot(end.x_t, out) / self.mobility if self.mobility else 0
        is_straight = isinstance(end.site.wall, StraightWall)
        return ContactAngle(
            place=[height],
            force=(tension * cos - drag) * out,
            balanced_tangent=None if self.mobility else (sin * up - cos * out) * _inwards(end),
            tension=tension,
            is_a_mirror=is_straight and self.angle == 90 and not self.mobility,
        )

    def _frame(self, end: EndState) -> tuple[Expr, Expr, Expr]:
        """The height above the wall, its normal, and its tangent away from the material."""
        site, wall = end.site, end.site.wall
        if not wall:
            raise InputError("it must itself be one of the run's ends.")
        if isinstance(wall, StraightWall):
            up = ufl.as_vector(wall.up.tolist())
            height = dot(end.moved, up) + float(wall.heights(site.point - site.origin))
        else:
            slope = end.gradient(height := (self.on or wall.condition.on)(end.x))
            up = slope / ufl.sqrt(dot(slope, slope))
        outwards = site.properties.orientation * _inwards(end)
        return height, up, outwards * ufl.as_vector([up[1], -up[0]])


@dataclass(frozen=True)
class Mirror(Sliding):
    """An end on a line of symmetry. The curve meets it at a right angle, even under bending.

    Args:
        direction: The direction of the line. By default it passes through both ends, or is at right
            angles to the substrate.
        on: The line as a `Line`, instead of a direction. One of a run's `walls` needs this.
        inside: "left" or "right": where the material lies as ρ rises, if the curve does not tell.
        angle, mobility, tension: Inherited from `Sliding`. Leave them at their defaults.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.angle != 90 or not isinstance(self.on, Line | None) or self.mobility:
            raise InputError(
                "A mirror takes only a `direction`, or is `on` a fc.Line, and perhaps `inside`."
            )

    def equations(self, end: EndState) -> EndEquations:
        height, up, _ = self._frame(end)
        return EndEquations(place=[height], tangent=up * _inwards(end))


@dataclass(frozen=True)
class OnAxis(Mirror):
    """An end of a profile that slides along the axis, where its surface closes smoothly.

    Args:
        inside: "left" or "right": where the material lies as ρ rises, if the curve does not tell.
        angle, direction, on, mobility, tension: Inherited from `Sliding`. Leave them at their
            defaults.
    """

    def __post_init__(self) -> None:
        if self.angle != 90 or self.on or self.mobility or self.direction:
            raise InputError("An end on the axis takes nothing but perhaps `inside`.")
        super().__post_init__()

    def equations(self, end: EndState) -> EndEquations:
        return EndEquations(place=[end.x[0]], tangent=[_inwards(end), 0])


def wetting_of(end: End, origin: Array) -> Wetting:
    """The energy that `end` gains by wetting a unit length, at points measured from `origin`."""
    if not isinstance(end, Sliding):
        return 0.0
    tension = end.tension or 1
    if not callable(end.angle):
        return tension * _cosine(end.angle)
    angle = function_of_place(end.angle, origin, "The angle")
    return lambda points: tension * np.cos(np.radians(angle(points)))


def _cosine(degrees: float) -> float:
    """The cosine, which is exactly 0 at 90°."""
    return math.sin(math.radians(90 - degrees))


def _check_angle(degrees: float) -> None:
    if not 0 < degrees < 180:
        raise InputError(f"The angle must lie between 0 and 180 degrees, not {degrees:g}.")


def _flux(given: Flux | None, end: EndState, is_sealed: bool) -> Expr | None:
    """The flux for `EndEquations`. `is_sealed` decides if none is `given`."""
    if given is None:
        return 0 if is_sealed else None
    return given(end.t) if callable(given) else None if isinstance(given, str) else given


def _checked_flux(given: Any) -> Flux | None:
    if given is None or callable(given) or (isinstance(given, str) and given == "free"):
        return given  # type: ignore[no-any-return]
    return finite("flux", given)


def _inwards(end: EndState) -> int:
    """The sign that turns a vector into the curve into one towards rising ρ."""
    return 1 if end.site.is_first else -1


def _pinned(at: Timed | None, end: EndState) -> list[Expr]:
    return list(end.moved if at is None else end.x - _vector("place", at, end))


def _vector(name: str, given: Any, end: EndState) -> Expr:
    if callable(given):
        return shaped(given(end.t), end.x.ufl_shape, f"the {name}")
    if len(given) != len(end.x):
        raise InputError(f"the {name} {given} does not fit a curve in R^{len(end.x)}.")
    values = unit_vector(name, given, len(end.x)) if name == "tangent" else np.asarray(given)
    return ufl.as_vector(values.tolist())


def _checked(name: str, given: Any, is_direction: bool = False) -> Any:
    if given is None or callable(given):
        return given
    if not isinstance(given, tuple | list | np.ndarray) or (is_direction and not np.any(given)):
        raise InputError(
            f"{name} must be a vector{' that is not zero' * is_direction}, not {given!r}."
        )
    return tuple(finite(name, value) for value in given)
