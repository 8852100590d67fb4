"""An end condition as equations in UFL, and their values in NumPy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import ufl

from fem_curves.errors import InputError, one_of
from fem_curves.geometry.curve import Curve
from fem_curves.geometry.measures import dots, norms
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.walls import Wall
from fem_curves.model.flow import Flow, declared_fields
from fem_curves.model.geometry import Expr, Parameters, error_context, shaped
from fem_curves.model.numpy_evaluation import NumpyFunction, Placeholders
from fem_curves.model.properties import FlowProperties, properties_of


@dataclass(frozen=True, eq=False)
class EndSite:
    """One end of the initial curve, as an end condition sees it.

    Attributes:
        point: The end's position. An end that a cut has made keeps that of the end whose
            condition it continues.
        tangent: The curve's unit tangent there, towards rising ρ.
        is_first: Whether this is the end at ρ = 0.
        curve: The initial curve.
        flow: The law of motion.
        known_properties, wall, start_time, origin: Internal values, which may change in any
            release.
    """

    point: Array
    tangent: Array
    is_first: bool
    curve: Curve
    flow: Flow
    known_properties: FlowProperties | None = None
    wall: Wall | None = None
    #: The time at which the run starts.
    start_time: float = 0.0
    #: The point from which `wall` measures its points.
    origin: Array = field(default_factory=lambda: np.zeros(2))

    @property
    def start(self) -> Array:
        """Where the end is on `curve`."""
        return np.asarray(self.curve.points[self.is_first - 1])

    @property
    def properties(self) -> FlowProperties:
        return self.known_properties or properties_of(self.flow, self.curve)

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
        flux: The rate at which diffusing material enters the curve there, as an area or a volume in
            unit time. Without it, none passes an end that can move, and a fixed end lets through
            whatever arrives.
        zero_fields: The names of the flow's fields that are zero at this end. The others have no
            flux through it.
    """

    place: Sequence[Expr] = ()
    tangent: Expr | None = None
    force: Expr | None = None
    flux: Expr | None = None
    zero_fields: Sequence[str] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class ContactAngle(EndEquations):
    """The equations of an end that slides on a wall, whose `force` is that of wetting."""

    #: The tangent at which a unit tension balances the force, or None if the end has a drag.
    balanced_tangent: Expr | None
    #: The surface energy for which the angle was given.
    tension: float
    #: Whether the wall is straight, and the end meets it at a right angle and without drag.
    is_a_mirror: bool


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


class EndValues(NamedTuple):
    """The values of `EndEquations`. Each has one more axis in front, for several states."""

    #: How far the end is from its place, along each of the orthonormal `normals`.
    gaps: Array
    normals: Array
    tangent: Array | None
    force: Array
    flux: Array

    def balanced(self, force: Array) -> Array:
        """As many equations as dimensions: no gaps, and no `force` in the directions that are free.

        In the plane the two equations are not mixed, since in a short step the drag would swamp
        the gap.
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
    """The `equations` of the `end`, checked and ready to be evaluated in NumPy.

    Attributes:
        count: The number of directions in which the end is held.
        moves, turns: Whether its place depends on the time, and whether its held tangent varies.
        is_flat: Whether it is held on a straight line, a plane or a point.
        is_affine: Whether all equations are linear, with constant coefficients.
        is_sealed: Whether its flux is stated to be zero.
        zero_fields: The names of the fields that are zero there.
    """

    def __init__(self, equations: EndEquations, end: EndState) -> None:
        self._site, self._d, slots = end.site, len(end.site.point), end.placeholders
        place = [shaped(each, (), "each equation of the place") for each in equations.place]
        tangent, force = (
            [] if given is None else list(shaped(given, (self._d,), f"the {name}"))
            for name, given in (("tangent", equations.tangent), ("force", equations.force))
        )
        flux = shaped(0 if equations.flux is None else equations.flux, (), "the flux")
        self.count, self.holds_tangent, self.is_loaded = len(place), bool(tangent), bool(force)
        self.has_flux = equations.flux is not None
        self.is_sealed = self.has_flux and isinstance(flux, ufl.classes.Zero)
        names, known = equations.zero_fields, declared_fields(end.site.flow)
        names = [names] if isinstance(names, str) else names
        self.zero_fields = tuple(one_of("field", name, known) for name in names)
        slopes = [entry for each in place for entry in end.gradient(each)]
        self._values = values = slots.function_of(*place, *slopes, *tangent, *force, flux)
        tangent_at = len(place) + len(slopes)
        force_at = tangent_at + len(tangent)
        if others := values.reads(0, force_at) - {"moved", "t"}:
            raise InputError(f"only its force may read end.{min(others)}.")
        self.moves = "t" in values.reads(0, self.count)
        self.turns = bool(values.reads(tangent_at, force_at))
        self.load_varies = bool(values.reads(force_at, -1))
        self.reads_time, self.has_drag = (k in values.reads(0, None) for k in ("t", "x_t"))
        self.is_flat = values.is_affine(0, self.count)
        is_constant = not (self.turns or self.reads_time or values.reads(-1, None))
        is_linear = values.is_affine(force_at, -1) and "tangent" not in values.reads(force_at, -1)
        self.is_affine = self.is_flat and is_constant and is_linear

    def __call__(self, given: Mapping[str, Any]) -> EndValues:
        count, d, states = self.count, self._d, len(given["moved"])
        values = self._values.stacked(given, (states,))
        gaps, rest = values[:, :count], values[:, count * (1 + d) : -1]
        normals = values[:, count : count * (1 + d)].reshape(states, count, d)
        for k in range(count):
            for earlier in range(k):
                overlap = dots(normals[:, k], normals[:, earlier])
                normals[:, k] -= overlap[:, None] * normals[:, earlier]
                gaps[:, k] -= overlap * gaps[:, earlier]
            size = norms(normals[:, k])
            normals[:, k] /= size[:, None]
            gaps[:, k] /= size
        tangent = rest[:, :d] / norms(rest[:, :d])[:, None] if self.holds_tangent else None
        force = rest[:, -d:] if self.is_loaded else np.zeros((states, d))
        return EndValues(gaps, normals, tangent, force, values[:, -1])

    def at(self, t: float, moved: Array) -> EndValues:
        """The values for an end that rests, with its first tangent, after one or more moves."""
        with np.errstate(all="ignore"):
            return self(self._inputs(moved) | {"t": t})

    def at_the_start(self) -> EndValues:
        return self.at(self._site.start_time, self._site.start - self._site.point)

    def in_time(self) -> tuple[NumpyFunction, dict[str, Any]]:
        """The equations as a function, and all its inputs but the time, for an end at rest."""
        return self._values, self._inputs(self._site.start - self._site.point)

    @cached_property
    def feels_tension(self) -> bool:
        """Whether the force along the curve enters the end's equations.

        It does not at a fixed end, nor at an unloaded one that slides at right angles to the curve.
        """
        if self.count == self._d:
            return False
        values = self.at_the_start()
        is_loaded = self.is_loaded and (self.reads_time or self.load_varies or values.force.any())
        if values.tangent is None or self.turns or is_loaded:
            return True
        return bool(np.linalg.norm(values.normals[0] @ values.tangent[0]) < 1 - 1e-12)

    def _inputs(self, moved: Array) -> dict[str, Any]:
        moved = np.atleast_2d(moved)
        still, tangent = np.zeros_like(moved), self._site.tangent
        fields = {f"fields.{name}": 0.0 for name in declared_fields(self._site.flow)}
        return fields | {"moved": moved, "x_t": still, "tangent": still + tangent}


def law_of(
    equations: Callable[[EndState], EndEquations],
    site: EndSite,
    name: str,
    restated: Callable[[EndEquations], EndEquations],
) -> EndLaw:
    """The law of an end's `equations`, as the flow has `restated` them.

    Any mistake is reported as one of the class with this `name`.
    """
    with error_context(name, equations):
        if not isinstance(stated := equations(end := EndState(site)), EndEquations):
            raise InputError("it must return fc.EndEquations.")
        return EndLaw(restated(stated), end)


def unit_vector(name: str, vector: Any, dimension: int) -> Array:
    """`vector`, normalised. `name` says what it is, in an error."""
    values = np.asarray(vector, dtype=float)
    if len(values) != dimension:
        raise InputError(f"The {name} {values} does not fit a curve in R^{dimension}.")
    values = values / np.abs(values).max()
    return np.asarray(values / np.linalg.norm(values), dtype=float)


def normals_to(directions: Array) -> Array:
    """Orthonormal rows that are normal to these independent rows."""
    if not len(directions):
        return np.eye(directions.shape[1])
    return np.asarray(np.linalg.svd(directions)[2][len(directions) :], dtype=float)


def directions(given: npt.ArrayLike, dimension: int) -> Array:
    return np.asarray(given, dtype=float).reshape(-1, dimension)
