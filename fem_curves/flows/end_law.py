"""An end condition as equations in UFL, and their values in NumPy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import ufl

from fem_curves.curves.bed import Bed
from fem_curves.curves.curve import Curve
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import dots, norms
from fem_curves.errors import InputError
from fem_curves.flows.base import Flow
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.geometry import Expr, Parameters
from fem_curves.flows.numpy_evaluation import NumpyFunction, Placeholders
from fem_curves.flows.properties import FlowProperties, properties_of
from fem_curves.flows.user_errors import error_context, shaped


@dataclass(frozen=True, eq=False)
class EndSite:
    """One end of the initial curve, as an end condition sees it.

    Attributes:
        point: The end's position.
        tangent: The curve's unit tangent there, towards rising ρ.
        is_first: Whether this is the end at ρ = 0.
        curve: The initial curve.
        flow: The law of motion.
        known_properties, bed, start_time: Internal values, which may change in any release.
    """

    point: Array
    tangent: Array
    is_first: bool
    curve: Curve
    flow: Flow
    known_properties: FlowProperties | None = None
    bed: Bed | None = None
    #: The time at which the run starts.
    start_time: float = 0.0

    @property
    def properties(self) -> FlowProperties:
        return self.known_properties or properties_of(self.flow, self.curve)

    #: The released name of `properties`.
    character = properties

    @property
    def name(self) -> str:
        return f"The {'first' if self.is_first else 'last'} end"


@dataclass(frozen=True, eq=False)
class EndEquations:
    """The conditions at an end. The flow supplies the others, such as no moment and no flux.

    Attributes:
        place: Scalar expressions in `end.x` and `end.t` that are zero. As many of them as the
            dimension fix the end.
        tangent: A direction towards rising ρ that the tangent keeps, in `end.x` and `end.t`.
        force: The force that acts on the end. The curve's own force balances it in the directions
            that are free.
    """

    place: Sequence[Expr] = ()
    tangent: Expr | None = None
    force: Expr | None = None


@dataclass(frozen=True, eq=False)
class EndRows:
    """The 2d linear equations of an end node in R^d. The first four fields list directions.

    Attributes:
        x_held: The directions in which x keeps its initial value.
        y_zero: The directions in which y is zero.
        chi: The directions with which the equation for x is still tested. Then y_ρ is normal to
            them.
        eta: The directions with which the equation for y is still tested. Then the tangent is
            normal to them.
        zero_fields: The flow's fields that are zero at this end. The others have no flux through
            it.
    """

    x_held: npt.ArrayLike = ()
    y_zero: npt.ArrayLike = ()
    chi: npt.ArrayLike = ()
    eta: npt.ArrayLike = ()
    zero_fields: Sequence[str] = ()


class EndState:
    """What `End.equations` may read of an end, as UFL expressions in the user's units.

    Attributes:
        site: The `EndSite`, which describes this end on the initial curve.
        x: The position.
        moved: The displacement from the initial position, which keeps its digits far from the
            origin.
        x_t: The velocity.
        tangent: The unit tangent, towards rising ρ.
        t: The time.
        fields: The flow's fields by name.
    """

    def __init__(self, site: EndSite) -> None:
        self.site, self.placeholders, d = site, Placeholders(), len(site.point)
        self.moved = self.placeholders.variables("moved", d)
        self.x = ufl.as_vector(site.point.tolist()) + self.moved
        self.x_t, self.tangent = (self.placeholders.vector(name, d) for name in ("x_t", "tangent"))
        self.t = ufl.variable(self.placeholders.scalar("t"))
        fields = {
            name: self.placeholders.scalar(f"fields.{name}") for name in declared_fields(site.flow)
        }
        self.fields = Parameters(fields, "fields")

    def gradient(self, f: Expr) -> Expr:
        return ufl.as_vector([ufl.diff(f, entry) for entry in self.moved.ufl_operands])


class Held(NamedTuple):
    """The values of `EndEquations`. Each has one more axis in front, for several states."""

    #: How far the end is from its place, along each of the orthonormal `normals`.
    gaps: Array
    normals: Array
    tangent: Array | None
    force: Array

    def balanced(self, force: Array) -> Array:
        """As many equations as dimensions: no gaps, and no `force` in the directions that are free.

        In the plane they are kept apart, since in a short step the drag would swamp the gap.
        """
        if self.normals.shape[1:] == (1, 2):
            (up_x, up_y), (along_x, along_y) = self.normals[:, 0].T, force.T
            return np.column_stack((self.gaps, up_y * along_x - up_x * along_y))
        if self.gaps.shape == force.shape:
            return self.gaps
        free = force - self.along_normals(dots(self.normals, force[:, None]))
        return np.asarray(free + self.along_normals(self.gaps))

    def along_normals(self, lengths: Array) -> Array:
        return np.asarray((lengths[..., None] * self.normals).sum(axis=1))


class EndLaw:
    """`equations`, of `end`, checked and ready to be evaluated."""

    def __init__(self, equations: EndEquations, end: EndState) -> None:
        if not isinstance(equations, EndEquations):
            raise InputError("it must return fc.EndEquations.")
        self._site, self._d, slots = end.site, len(end.site.point), end.placeholders
        place = [shaped(each, (), "each equation of the place") for each in equations.place]
        tangent, force = (
            [] if given is None else list(shaped(given, (self._d,), f"the {name}"))
            for name, given in (("tangent", equations.tangent), ("force", equations.force))
        )
        #: The number of directions in which the end is held.
        self.count, self.holds_tangent, self.is_loaded = len(place), bool(tangent), bool(force)
        slopes = [entry for each in place for entry in end.gradient(each)]
        self._values = slots.function_of(*place, *slopes, *tangent, *force)
        placing, turning = (
            self._values.reads(0, self.count),
            self._values.reads(0, -len(force) or None),
        )
        if others := turning - {"moved", "t"}:
            raise InputError(f"only its force may read end.{min(others)}.")
        first = self.count * (1 + self._d)
        self.moves = "t" in placing
        self.turns = bool(self._values.reads(first, first + len(tangent)))
        self.is_polynomial = self._values.operators <= {"sum", "product", "division"}
        self.reads_time, self.has_drag = (k in self._values.reads(0, None) for k in ("t", "x_t"))

    def __call__(self, given: Mapping[str, Any]) -> Held:
        count, d, states = self.count, self._d, len(given["moved"])
        values = self._values.stacked(given, (states,))
        gaps, slopes, rest = np.split(values, [count, count * (1 + d)], axis=1)
        normals = slopes.reshape(states, count, d)
        for k in range(count):
            for earlier in range(k):
                overlap = dots(normals[:, k], normals[:, earlier])
                normals[:, k] -= overlap[:, None] * normals[:, earlier]
                gaps[:, k] -= overlap * gaps[:, earlier]
            size = norms(normals[:, k])
            normals[:, k] /= size[:, None]
            gaps[:, k] /= size
        tangent = rest[:, :d] / norms(rest[:, :d])[:, None] if self.holds_tangent else None
        return Held(
            gaps, normals, tangent, rest[:, -d:] if self.is_loaded else np.zeros((states, d))
        )

    def at(self, t: float, moved: Array | float = 0.0, x_t: Array | float = 0.0) -> Held:
        """With the end's first tangent."""
        with np.errstate(all="ignore"):
            return self(self._inputs(moved, x_t) | {"t": t})

    def in_time(self) -> tuple[NumpyFunction, dict[str, Any]]:
        """The equations as a function, and all its inputs but the time, for an end at rest."""
        return self._values, self._inputs(0.0, 0.0)

    def _inputs(self, moved: Array | float, x_t: Array | float) -> dict[str, Any]:
        still, tangent = np.zeros((1, self._d)), self._site.tangent
        fields = {f"fields.{name}": 0.0 for name in declared_fields(self._site.flow)}
        return fields | {"moved": still + moved, "x_t": still + x_t, "tangent": still + tangent}

    def first_rows(self) -> EndRows:
        """The linear equations that it comes to at the start, under the paper's flows."""
        held, every = self.at(self._site.start_time), np.eye(self._d)
        fixed = held.normals[0]
        if held.tangent is None:
            return EndRows(x_held=fixed, y_zero=every, chi=normals_to(fixed))
        across = normals_to(held.tangent)
        if self.count == self._d:
            return EndRows(x_held=fixed, y_zero=held.tangent, eta=across)
        if self._site.properties.order < 4:  # There y is the velocity, and keeps all its parts.
            return EndRows(x_held=fixed, chi=every, eta=across)
        chi = normals_to(fixed) if self._site.properties.bends else across
        return EndRows(x_held=fixed, y_zero=held.tangent, chi=chi, eta=across)


def law_of(equations: Any, site: EndSite, name: str) -> EndLaw:
    """`equations` is a function of an `EndState`, and `name` is blamed for its mistakes."""
    with error_context(name, equations):
        return EndLaw(equations(end := EndState(site)), end)


def normals_to(directions: Array) -> Array:
    """Orthonormal rows that are normal to these independent rows."""
    if not len(directions):
        return np.eye(directions.shape[1])
    return np.asarray(np.linalg.svd(directions)[2][len(directions) :], dtype=float)


def directions(given: npt.ArrayLike, dimension: int) -> Array:
    return np.asarray(given, dtype=float).reshape(-1, dimension)
