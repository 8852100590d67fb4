"""`Plan`, the arguments of a run after they have been checked and completed.

`make_plan` takes the arguments of `evolve`, and raises `InputError` before anything is computed or
written. The rest of the package then works from the plan alone.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fem_curves.boundary.from_arguments import RecordedChoices, surroundings_of
from fem_curves.boundary.model import Boundary, Surroundings, is_periodic, with_ends_in_place
from fem_curves.curves.curve import (
    Curve,
    carrying,
    fields_of,
    halved,
    mesh_of,
    on_mesh,
)
from fem_curves.curves.elements import Array
from fem_curves.curves.profiles import as_profile
from fem_curves.errors import InputError, one_of
from fem_curves.fem.elastic_moduli import with_elastic_moduli
from fem_curves.fem.problem import Problem
from fem_curves.fem.time_scales import measured_properties
from fem_curves.fem.traits import is_discrete_in_time
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.base import Flow
from fem_curves.flows.fields import with_first_fields
from fem_curves.flows.interface import check_spelling, measure_of, numeric_fields
from fem_curves.flows.properties import FlowProperties, with_anchored_nodes
from fem_curves.networks.network import Network
from fem_curves.runs.piece_origin import UNCUT, PieceOrigin
from fem_curves.runs.run_settings import RunSettings, check_is_boolean, checked_settings
from fem_curves.runs.schedule import SaveAt, Schedule
from fem_curves.runs.stops import SelfContact, Stop

STARTS = ("interpolated", "projected")


@dataclass(frozen=True, kw_only=True)
class Plan(RunSettings):
    """Everything that defines the run of one curve."""

    #: The initial curve. For a fixed mesh, its nodes are grouped into elements of `degree`.
    curve: Curve
    flow: Flow
    properties: FlowProperties
    #: The curve's ends, walls and region.
    boundary: Boundary
    #: A function of ρ that limits the lengths of the cells of the first adaptive mesh.
    longest_cells: Callable[[Array], Array] | None = None
    #: For a piece of a larger run, the time at which it was cut off, and whether it is a hole.
    birth: PieceOrigin = UNCUT

    @property
    def shape(self) -> tuple[int, ...]:
        return self.curve.points.shape

    @property
    def diagnostics_to_remeasure(self) -> tuple[str, ...]:
        return (self.area_or_volume, "energy") if self.boundary.region.path else ()

    def halved(self) -> Self:
        return replace(self, curve=halved(self.curve))

    @property
    def area_or_volume(self) -> str:
        """The name of the diagnostic that measures the region which the curve encloses."""
        return measure_of(self.flow).content_name

    def problem(self, kind: Callable[..., WeakForm] = WeakForm) -> Problem:
        """The finite element problem, with a weak form of the class `kind`."""
        mesh = mesh_of(self.curve)
        if self.adaptive:  # The curve's own mesh may be huge, and the run will not use it.
            mesh = replace(mesh, cell_ends=np.linspace(0, 1, 17), degree=self.degree)
        problem = Problem(self.boundary, self.flow, self.properties, kind, self.birth.t, mesh)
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
    save_at: SaveAt = None,
    start: str = "interpolated",
    ends: object = None,
    walls: object = None,
    inside: object = None,
    fields: object = None,
    pieces: bool = False,
    birth: PieceOrigin = UNCUT,
    inherited: Surroundings | None = None,
    recorded: RecordedChoices | None = None,
    **common: Any,
) -> Plan:
    """Check the arguments of `evolve`, and fill in their defaults.

    `pieces` and `birth` are the attributes of `Plan` with those names. A piece has `inherited`
    surroundings in place of `ends`, `walls` and `inside`. A resumed run gives, as `recorded`,
    the walls and the side of the material that its folder records, so that none is guessed again.
    The `common` arguments are those that a network has too: see `checked_settings`.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if not isinstance(curve, Curve):
        advice = "fc.evolve_network" if isinstance(curve, Network) else "fc.Curve(points)"
        raise InputError(f"Expected a Curve, not {type(curve).__name__}. Use {advice}.")
    if not isinstance(flow, Flow):
        raise InputError(f"Expected a flow, such as fc.CurveDiffusion(), not {flow!r}.")
    numeric_fields(flow)
    check_spelling(flow)
    curve = with_first_fields(curve, flow, fields)
    check_is_boolean("pieces", pieces)
    settings = checked_settings(curve.dimension, t_end, **common)
    if pieces:
        _check_cuttable(curve, settings["stops"], settings["check"])
    is_adaptive = settings["adaptive"] is not None
    if is_adaptive and start == "projected":
        raise InputError("An adaptive mesh makes its own start. Leave out start.")
    if not is_adaptive:
        degree = settings["degree"]
        curve = carrying(Curve(curve.points, degree, closed=curve.closed), fields_of(curve))
        if not curve.closed and curve.nodes <= 3 * degree:
            raise InputError("A fixed mesh needs 3 elements or more. Use Curve.resampled.")
    if measure_of(flow).has_axis:
        curve = as_profile(curve)
    elif mesh_of(curve).measure.has_axis:  # The curve comes from a run of a surface flow.
        curve = on_mesh(curve, replace(mesh_of(curve), measure=measure_of(flow)))
    if not curve.closed and start == "projected":
        raise InputError("The projected start is for closed curves. Leave out start.")
    if not (surroundings := inherited):
        given = {"ends": ends, "walls": walls, "inside": inside}
        curve, surroundings = surroundings_of(
            curve, flow, birth.t, **given, is_hole=birth.is_hole, recorded=recorded
        )
    elif is_periodic(surroundings.ends):  # A saved curve does not say that it is.
        curve = on_mesh(curve, replace(mesh_of(curve), periodic=True))
    boundary = with_ends_in_place(surroundings, curve, flow, birth.t)
    curve, properties = boundary.curve, boundary.properties
    return Plan(
        curve=curve,
        flow=flow,
        properties=with_anchored_nodes(properties, flow, curve) if is_adaptive else properties,
        schedule=Schedule(save_at, settings["t_end"], curve.points.size),
        start=one_of("start", start, STARTS),
        boundary=boundary,
        pieces=pieces,
        birth=birth,
        **settings,
    )


def _check_cuttable(curve: Curve, stops: list[Stop], check: bool) -> None:
    if curve.dimension != 2:
        raise InputError(f"Only plane curves are cut into pieces; this is in R^{curve.dimension}.")
    if any(isinstance(stop, SelfContact) for stop in stops):
        raise InputError("Pieces go on through every contact. Leave out the stop at self-contact.")
    if check:
        raise InputError("Pieces have no error estimate. Run again with a smaller tolerance.")
