"""`Plan`, the arguments of a run after they have been checked and completed.

`make_plan` takes the arguments of `evolve`, and raises `InputError` before anything is computed or
written. The rest of the package then works from the plan alone.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fem_curves import limits
from fem_curves.curves.birth import UNCUT, Birth
from fem_curves.curves.curve import (
    Curve,
    carrying,
    computed_curve,
    fields_of,
    mesh_of,
    orientation_of,
)
from fem_curves.curves.elements import Array
from fem_curves.curves.profiles import as_profile
from fem_curves.errors import InputError, integer, one_of, positive
from fem_curves.fem.elastic_moduli import with_elastic_moduli
from fem_curves.fem.problem import Problem
from fem_curves.fem.time_scales import measured_properties
from fem_curves.fem.traits import is_discrete_in_time
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.base import Flow
from fem_curves.flows.boundary import Boundary, boundary_of
from fem_curves.flows.fields import with_first_fields
from fem_curves.flows.interface import check_spelling, numeric_fields, revolves
from fem_curves.flows.properties import FlowProperties, properties_of, with_anchored_nodes
from fem_curves.runs.adaptive import Adaptive
from fem_curves.runs.schedule import SaveAt, Schedule
from fem_curves.runs.stops import SelfContact, Stop, checked_stops
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import Scheme

STARTS = ("interpolated", "projected")


@dataclass(frozen=True)
class Plan:
    """Everything that defines a run. Attributes without a comment are `evolve`'s arguments."""

    #: The initial curve. For a fixed mesh, its nodes are grouped into elements of `degree`.
    curve: Curve
    flow: Flow
    properties: FlowProperties
    #: The end time, which is infinite if only a stop condition ends the run.
    t_end: float
    scheme: Scheme
    #: The checked `save_at`.
    schedule: Schedule
    stops: list[Stop]
    start: str
    max_steps: int | None
    #: `max_steps` if that was given, and otherwise the scheme's default.
    step_limit: float
    degree: int
    #: The user's `mesh`. None means a fixed mesh on the curve's own nodes.
    adaptive: Adaptive | None
    check: bool
    #: The conditions at the ends of an open curve, or None for a closed curve.
    boundary: Boundary | None = None
    #: Whether to cut the curve at each contact, and go on with the pieces.
    pieces: bool = False
    #: For a piece of a larger run, the time at which it was cut off, and whether it is a hole.
    birth: Birth = UNCUT
    #: A function of ρ that limits the lengths of the cells of the first adaptive mesh.
    longest_cells: Callable[[Array], Array] | None = None

    @property
    def invariants(self) -> tuple[str, ...]:
        """The diagnostics that the run should preserve, and "energy" if that should not rise."""
        return self.boundary.invariants if self.boundary else self.properties.invariants

    @property
    def area_or_volume(self) -> str:
        """The name of the diagnostic that measures the region which the curve encloses."""
        return "volume" if revolves(self.flow) else "area"

    @property
    def first_tangents(self) -> tuple[Array | None, ...]:
        """The tangent that each end's condition prescribes at the start, or None for no tangent."""
        return self.boundary.first_tangents if self.boundary else (None, None)

    def problem(self, kind: Callable[..., WeakForm] = WeakForm) -> Problem:
        """The finite element problem, with a weak form of the class `kind`."""
        mesh = mesh_of(self.curve)
        if self.adaptive:  # The curve's own mesh may be huge, and the run will not use it.
            mesh = replace(mesh, cell_ends=np.linspace(0, 1, 17), degree=self.degree)
        boundary, t = self.boundary, self.birth.t
        problem = Problem(self.curve, self.flow, self.properties, kind, boundary, t, mesh)
        if (self.pieces or not self.scheme.fixed_dt) and problem.has(is_discrete_in_time):
            raise InputError(
                f"{type(self.flow).__name__} reads new.dt or lagged.previous, and so needs fixed "
                "steps on one mesh: scheme=fc.Implicit(dt) or fc.SemiImplicit(dt), and no pieces."
            )
        return with_elastic_moduli(problem)

    def measured_problem(self) -> Problem:
        """The finite element problem, with a unit of time that suits its equations.

        The time scales of the built-in flows and of energies are known. Those of a user's own terms
        and of evolving fields are measured from the assembled matrix, which compiles the forms.
        """
        problem = self.problem()
        if problem.is_built_in or (self.properties.sampler and not problem.mesh.evolving):
            return problem
        # The measurement uses a mesh of its own, which a Function in the user's flow may not fit.
        # Any real mistake in the flow is raised again on the run's mesh.
        with suppress(InputError):
            return problem.with_properties(
                measured_properties(problem, self.scheme.forms, self.degree)
            )
        return problem


def make_plan(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    save_at: SaveAt = None,
    stop: object = None,
    start: str = "interpolated",
    max_steps: int | None = None,
    mesh: Adaptive | None = None,
    check: bool = False,
    ends: object = None,
    fields: object = None,
    pieces: bool = False,
    birth: Birth = UNCUT,
) -> Plan:
    """Check the arguments of `evolve`, and fill in their defaults.

    `pieces` and `birth` are the attributes of `Plan` with those names.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if not isinstance(curve, Curve):
        raise InputError(f"Expected a Curve, not {type(curve).__name__}. Use fc.Curve(points).")
    if not isinstance(flow, Flow):
        raise InputError(f"Expected a flow, such as fc.CurveDiffusion(), not {flow!r}.")
    numeric_fields(flow)
    check_spelling(flow)
    curve = with_first_fields(curve, flow, fields)
    if mesh is not None and not isinstance(mesh, Adaptive):
        raise InputError(f"mesh must be fc.Adaptive(), or left out for a fixed mesh, not {mesh!r}.")
    for name, value in (("check", check), ("pieces", pieces)):
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}.")
    scheme = BDF(default_tol(mesh)) if scheme is None else scheme
    if not isinstance(scheme, Scheme):
        raise InputError(
            f"scheme must be fc.BDF() or fc.SemiImplicit(dt) or fc.Implicit(dt), not {scheme!r}."
        )
    stops = checked_stops(stop, curve.dimension)
    if pieces:
        _check_cuttable(curve, stops, check)
    if t_end is None and not stops:
        raise InputError("Give an end time (t_end), or a condition to stop at, such as steady.")
    end = math.inf if t_end is None else positive("t_end", t_end)
    default_limit = scheme.step_limit(end, many=mesh is not None)
    if degree is None:
        degree = 3 if mesh else 1
    if mesh:
        _check_adaptable(scheme, start)
        degree = integer("degree", degree, 1, limits.MAX_DEGREE)
    else:
        curve = carrying(Curve(curve.points, degree, closed=curve.closed), fields_of(curve))
        if not curve.closed and curve.nodes <= 3 * degree:
            raise InputError("A fixed mesh needs 3 elements or more. Use Curve.resampled.")
    if revolves(flow):
        curve = as_profile(curve)
    elif mesh_of(curve).revolves:  # The curve is a profile from a run of a surface flow.
        plain = replace(mesh_of(curve), revolves=False)
        curve = carrying(computed_curve(plain, curve.points), fields_of(curve))
    if not curve.closed and start == "projected":
        raise InputError("The projected start is for closed curves. Leave out start.")
    max_steps = None if max_steps is None else integer("max_steps", max_steps, 1)
    if boundary := boundary_of(ends, curve, flow, birth.t):
        curve, properties = boundary.curve, boundary.properties
    else:
        properties = properties_of(flow, curve, birth.t, orientation_of(curve, birth.is_hole))
    return Plan(
        curve=curve,
        flow=flow,
        properties=with_anchored_nodes(properties, flow, curve) if mesh else properties,
        t_end=end,
        scheme=scheme,
        schedule=Schedule(save_at, end, curve.points.size),
        stops=stops,
        start=one_of("start", start, STARTS),
        max_steps=max_steps,
        step_limit=max_steps or default_limit,
        degree=int(degree),
        adaptive=mesh,
        check=check,
        boundary=boundary,
        pieces=pieces,
        birth=birth,
    )


def default_tol(mesh: Adaptive | None) -> float:
    """BDF's tolerance if none is given.

    It is a fiftieth of an adaptive mesh's tolerance, because the errors of many steps add up.
    """
    return mesh.tol * 0.02 if mesh else BDF.tol


def _check_cuttable(curve: Curve, stops: list[Stop], check: bool) -> None:
    if curve.dimension != 2:
        raise InputError(f"Only plane curves are cut into pieces; this is in R^{curve.dimension}.")
    if any(isinstance(stop, SelfContact) for stop in stops):
        raise InputError("Pieces go on through every contact. Leave out the stop at self-contact.")
    if check:
        raise InputError("Pieces have no error estimate. Run again with a smaller tolerance.")


def _check_adaptable(scheme: Scheme, start: str) -> None:
    if scheme.fixed_dt:
        raise InputError("An adaptive mesh needs adaptive steps. Use BDF, and no dt.")
    if start == "projected":
        raise InputError("An adaptive mesh makes its own start. Leave out start.")
