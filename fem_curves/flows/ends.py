"""Conditions at the ends of an open curve. Each changes only the equations of its end node."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from fem_curves.curves.curve import Curve
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, finite
from fem_curves.flows.base import Flow
from fem_curves.flows.builtin import ElasticFlow
from fem_curves.flows.character import Character, character_of

# The equations fix only the tangent's line, and turn it the shorter way.
_MOST_TURN = 89.0


@dataclass(frozen=True, eq=False)
class EndSite:
    """One end of the initial curve."""

    point: Array
    #: The curve's own unit tangent there, towards rising ρ.
    tangent: Array
    is_first: bool
    curve: Curve
    flow: Flow
    _character: Character | None = None

    @property
    def character(self) -> Character:
        return self._character or character_of(self.flow, self.curve)


@dataclass(frozen=True, eq=False)
class EndRows:
    """The 2d equations of an end node. Each of the first four is a list of directions."""

    #: x keeps its first value in these,
    x_held: npt.ArrayLike = ()
    #: and y is zero in these.
    y_zero: npt.ArrayLike = ()
    #: The equation for x is still tested with these: y_ρ is then normal to them,
    chi: npt.ArrayLike = ()
    #: and that for y with these: the tangent is then normal to them.
    eta: npt.ArrayLike = ()
    #: The flow's fields that are zero at this end. The others have no flux through it.
    zero_fields: Sequence[str] = ()


@dataclass(frozen=True)
class End:
    """An end condition. Subclass this, and write `rows`."""

    def rows(self, site: EndSite) -> EndRows:
        raise InputError(f"{type(self).__name__} is no end condition until it has `rows`.")


@dataclass(frozen=True)
class Pinned(End):
    """The end stays where it is, with no curvature."""

    def rows(self, site: EndSite) -> EndRows:
        every = np.eye(site.curve.dimension)
        return EndRows(x_held=every, y_zero=every)


@dataclass(frozen=True)
class Clamped(End):
    """The end keeps its place and a `tangent`, towards rising ρ: by default the curve's own."""

    tangent: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tangent", _checked_direction("tangent", self.tangent))

    def rows(self, site: EndSite) -> EndRows:
        if site.character.order < 4:
            raise InputError(
                "A flow of second order cannot hold both the place and the tangent of an end. "
                "Pin it, or let it slide."
            )
        tangent = site.tangent if self.tangent is None else _unit(self.tangent, site)
        _check_turn(tangent, site)
        return EndRows(x_held=np.eye(len(tangent)), y_zero=[tangent], eta=normals([tangent]))


@dataclass(frozen=True)
class Sliding(End):
    """The end moves on a substrate, with no flux, at Young's `angle` in degrees inside the film.

    The substrate has this `direction`; by default it is the line through both ends.
    """

    angle: float = 90.0
    direction: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "angle", finite("angle", self.angle))
        object.__setattr__(self, "direction", _checked_direction("direction", self.direction))
        if not 0 < self.angle < 180:
            raise InputError(f"The angle must lie between 0 and 180 degrees, not {self.angle:g}.")

    def rows(self, site: EndSite) -> EndRows:
        if isinstance(site.flow, ElasticFlow) and self.angle != 90:
            raise InputError("Elastic flow has no contact angle: its ends slide only at 90°.")
        (up, out), angle = self.axes(site), float(np.radians(self.angle))
        if site.character.survey:  # The energy finds the angle.
            return EndRows(x_held=[up], y_zero=np.eye(2), chi=[out])
        tangent = (np.sin(angle) * up - np.cos(angle) * out) * (1 if site.is_first else -1)
        _check_turn(tangent, site)
        normal = normals([tangent])
        if (
            site.character.order < 4
        ):  # There y is the velocity, and cannot lose its tangential part.
            return EndRows(x_held=[up], chi=np.eye(2), eta=normal)
        return EndRows(x_held=[up], y_zero=[tangent], chi=normal, eta=normal)

    def axes(self, site: EndSite) -> tuple[Array, Array]:
        """Unit vectors from the substrate into the film, and along it away from the film."""
        curve = site.curve
        if curve.dimension != 2:
            raise InputError(f"Ends slide only in the plane, and this is R^{curve.dimension}.")
        chord = curve.points[0] - curve.points[-1]
        if self.direction is None and np.linalg.norm(chord) < 1e-9 * curve.length:
            raise InputError("The ends coincide, so give the substrate's direction.")
        if abs(curve.area) < 1e-9 * curve.length**2:
            raise InputError("A film needs an area, to tell its inside from its outside.")
        out = _unit(chord if self.direction is None else self.direction, site)
        turning = np.sign(curve.area)
        up = turning * np.array([-out[1], out[0]])
        if self.direction is not None and up @ (curve.points.mean(axis=0) - site.point) < 0:
            up, out = -up, -out
        return up, out if site.is_first else -out


def normals(directions: npt.ArrayLike) -> Array:
    """Orthonormal rows that are normal to these independent rows."""
    given = np.asarray(directions, dtype=float)
    return np.asarray(np.linalg.svd(given)[2][len(given) :], dtype=float)


def _checked_direction(name: str, given: Sequence[float] | None) -> tuple[float, ...] | None:
    if given is None:
        return None
    if not isinstance(given, tuple | list | np.ndarray) or not np.any(given):
        raise InputError(f"{name} must be a vector that is not zero, not {given!r}.")
    return tuple(finite(name, value) for value in given)


def _unit(vector: npt.ArrayLike, site: EndSite) -> Array:
    values = np.asarray(vector, dtype=float)
    if values.shape != site.point.shape:
        raise InputError(f"The direction {values} does not fit a curve in R^{len(site.point)}.")
    values = values / np.abs(values).max()
    return np.asarray(values / np.linalg.norm(values), dtype=float)


def _check_turn(tangent: Array, site: EndSite) -> None:
    turn = np.degrees(np.arccos(np.clip(tangent @ site.tangent, -1, 1)))
    if turn > _MOST_TURN:
        raise InputError(
            f"The {'first' if site.is_first else 'last'} end would have to turn by {turn:.0f}° at "
            f"once; the limit is {_MOST_TURN:g}°. Start with the end nearer to its direction."
        )
