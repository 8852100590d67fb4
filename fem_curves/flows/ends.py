"""Conditions at the ends of an open curve. Each changes only the equations of its end node."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import ufl
from ufl import dot

from fem_curves.curves.bed import LEFT, RIGHT
from fem_curves.curves.curve import Curve, mesh_of, middle_of
from fem_curves.curves.elements import Array
from fem_curves.curves.grounds import Axis, Ground, Line, Traced
from fem_curves.errors import InputError, finite, one_of, positive
from fem_curves.flows.end_law import EndEquations, EndRows, EndSite, EndState, law_of
from fem_curves.flows.geometry import Expr
from fem_curves.flows.substrates import level_of
from fem_curves.flows.user_errors import shaped

#: A vector, or a function of the time that returns one in UFL.
type Timed = Sequence[float] | Callable[[Expr], Any]

SIDES = {"left": LEFT, "right": RIGHT}


@dataclass(frozen=True)
class End:
    """An end condition. Subclass this, and write either `equations` or `rows`."""

    def equations(self, end: EndState) -> EndEquations:
        raise InputError("it is no end condition until it has `equations` or `rows`.")

    def rows(self, site: EndSite) -> EndRows:
        return law_of(self.equations, site, type(self).__name__).first_rows()


@dataclass(frozen=True)
class Pinned(End):
    """An end that is held in place, and is free to turn.

    Args:
        at: Its position, or a function of the time that returns it in UFL. By default the end stays
            where it starts.
    """

    _: KW_ONLY
    at: Timed | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", _checked("at", self.at))

    def equations(self, end: EndState) -> EndEquations:
        return EndEquations(place=_pinned(self.at, end))


@dataclass(frozen=True)
class Clamped(End):
    """An end that is held in place, and also keeps its direction.

    Args:
        tangent: The direction towards rising ρ, or a function of the time that returns it in UFL.
            By default it is the initial curve's own.
        at: The end's position, as for `Pinned`.
    """

    tangent: Timed | None = None
    _: KW_ONLY
    at: Timed | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", _checked("at", self.at))
        object.__setattr__(self, "tangent", _checked("tangent", self.tangent, is_direction=True))

    def equations(self, end: EndState) -> EndEquations:
        tangent = end.site.tangent if self.tangent is None else self.tangent
        return EndEquations(place=_pinned(self.at, end), tangent=_vector("tangent", tangent, end))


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
        angle: Young's contact angle in degrees, measured inside the material.
        direction: The direction of a straight substrate. By default the substrate is the line
            through both ends, or under a surface of revolution a plane across the axis.
        inside: "left" or "right": where the material lies as ρ rises, if the curve does not tell.
        on: A curved substrate, as a function of x that is negative within it.
        mobility: If given, the end moves outward at the speed `mobility` × (cos `angle` − cos θ),
            where θ is the present angle.
        tension: The surface energy for which `angle` is Young's, if that is not 1.
    """

    angle: float = 90.0
    direction: Sequence[float] | None = None
    _: KW_ONLY
    inside: str | None = None
    on: Callable[[Expr], Expr] | None = None
    mobility: float | None = None
    tension: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "angle", finite("angle", self.angle))
        direction = _checked("direction", self.direction, is_direction=True)
        object.__setattr__(self, "direction", direction)
        if not 0 < self.angle < 180:
            raise InputError(f"The angle must lie between 0 and 180 degrees, not {self.angle:g}.")
        if callable(direction) or (self.on is not None and (direction or not callable(self.on))):
            raise InputError("A substrate has either a direction, or is `on` a function of x.")
        if self.inside is not None:
            one_of("side", self.inside, SIDES)
        for name in ("mobility", "tension"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(name, getattr(self, name)))

    def equations(self, end: EndState) -> EndEquations:
        properties, (height, up, out) = end.site.properties, self._frame(end)
        sin, cos = math.sin(math.radians(self.angle)), wetting_energy(self)
        if self.tension not in (None, 1) and not properties.sampler:
            raise InputError("this flow's tension is 1. Only a flow from an energy has another.")
        if self.mobility or properties.sampler:  # The curve's force finds the angle.
            drag = dot(end.x_t, out) / self.mobility if self.mobility else 0
            equations = EndEquations(place=[height], force=(cos - drag) * out)
        else:  # The same, solved for a curve whose force is its tangent.
            equations = EndEquations([height], (sin * up - cos * out) * _inwards(end))
        if (
            properties.bends
            and not properties.sampler
            and (self.angle != 90 or self.on or self.mobility)
        ):
            raise InputError(
                "elastic flow has no contact angle: its ends slide only at 90°, on a line, and "
                "with no mobility. Write its energy in a fc.GradientFlow."
            )
        return equations

    def _frame(self, end: EndState) -> tuple[Expr, Expr, Expr]:
        """The substrate's equation, and unit vectors up from it and along it from the matter."""
        site, bed = end.site, end.site.bed
        if not (bed and (ground := bed.grounds[site.is_first - 1])):
            raise InputError("it must itself be one of the run's ends.")
        if self.on:
            slope = end.gradient(height := self.on(end.x))
            up = slope / ufl.sqrt(dot(slope, slope))
        else:
            up = ufl.as_vector(ground.level(site.point)[1].tolist())
            height = dot(end.moved, up)
        return height, up, bed.side * _inwards(end) * ufl.as_vector([up[1], -up[0]])


@dataclass(frozen=True)
class Mirror(Sliding):
    """An end on a line of symmetry. The curve meets it at a right angle, even under bending.

    Args:
        direction: The direction of the line. By default it passes through both ends.
        inside: "left" or "right": where the material lies as ρ rises, if the curve does not tell.
        angle, on, mobility, tension: Inherited from `Sliding`. Leave them at their defaults.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.angle != 90 or self.on or self.mobility:
            raise InputError("A mirror takes only a `direction`, and perhaps `inside`.")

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


def wetting_energy(end: Sliding) -> float:
    """The energy gained by wetting a unit length. At 90° it is exactly 0, with no rounding."""
    return (end.tension or 1) * math.sin(math.radians(90 - end.angle))


@singledispatch
def ground_of(end: Sliding, curve: Curve, node: int) -> Ground:
    """The substrate on which `end` slides, where it is the end at that `node` of `curve`."""
    if curve.dimension != 2:
        raise InputError(f"Ends slide only in the plane, and this is R^{curve.dimension}.")
    origin, size = middle_of(curve), curve.length
    x, chord = curve.points - origin, curve.points[0] - curve.points[-1]
    if end.on:
        ground = Traced(level_of(end.on, origin), x[node], size)
        if not np.nanmedian(ground.heights(x[1:-1] if len(x) > 2 else x.mean(0))) > 0:
            raise InputError("The curve lies within its substrate, where `on` is negative.")
        return ground
    direction = end.direction or ((1.0, 0.0) if mesh_of(curve).revolves else None)
    if direction is None and np.linalg.norm(chord) < 1e-9 * size:
        raise InputError("The ends coincide, so give the substrate's direction.")
    out = _unit("direction", direction or chord, 2)
    up = np.array([-out[1], out[0]])
    height = up @ (x.mean(axis=0) - x[node]) if direction else curve.area / size
    if abs(height) < 1e-9 * size:
        raise InputError(
            "A film needs an area, to tell its inside from its outside. Ends on walls need a "
            "direction, and a profile needs a flow of surfaces, as surface-diffusion."
        )
    return Line(x[node], np.sign(height) * up, size)


@ground_of.register
def _(end: OnAxis, curve: Curve, node: int) -> Ground:
    if not mesh_of(curve).revolves:
        raise InputError(
            "Only a surface of revolution has an axis: use its flows, such as "
            "fc.SurfaceDiffusion(), or for a plane curve fc.Mirror(direction=(0, 1))."
        )
    if (radius := curve.points[node, 0]) > 0.01 * curve.length:
        raise InputError(f"An end that is to be on the axis starts at the radius {radius:.4g}.")
    return Axis(curve.length)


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
    values = _unit(name, given, len(end.x)) if name == "tangent" else np.asarray(given)
    return ufl.as_vector(values.tolist())


def _checked(name: str, given: Any, is_direction: bool = False) -> Any:
    if given is None or callable(given):
        return given
    if not isinstance(given, tuple | list | np.ndarray) or (is_direction and not np.any(given)):
        raise InputError(
            f"{name} must be a vector{' that is not zero' * is_direction}, not {given!r}."
        )
    return tuple(finite(name, value) for value in given)


def _unit(name: str, vector: Any, dimension: int) -> Array:
    values = np.asarray(vector, dtype=float)
    if len(values) != dimension:
        raise InputError(f"The {name} {values} does not fit a curve in R^{dimension}.")
    values = values / np.abs(values).max()
    return np.asarray(values / np.linalg.norm(values), dtype=float)
