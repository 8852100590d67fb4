"""`Plan`, the arguments of a run after they have been checked and completed.

`make_plan` takes the arguments of `evolve`, `evolve_pieces` or `evolve_network`, and raises
`InputError` before anything is computed or written. The rest of the package then works from the
plan alone. Its `model` says what is solved, and the rest of it says how.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError, integer, one_of, positive
from fem_curves.fem.network_problem import NetworkProblem
from fem_curves.fem.problem import Problem
from fem_curves.fem.symbol import measured_properties, with_elastic_moduli
from fem_curves.fem.units import Units
from fem_curves.fem.weak_form import WeakForm, is_discrete_in_time
from fem_curves.geometry.curve import Curve, mesh_of
from fem_curves.geometry.roughness import evenly_subdivided, is_smooth, makes_a_mesh, noise_length
from fem_curves.model.boundary import UNCUT, PieceOrigin, Surroundings
from fem_curves.model.edge_laws import NetworkFlow
from fem_curves.model.model import CurveModel, Model, NetworkModel, curve_model, network_model
from fem_curves.model.properties import with_anchored_nodes
from fem_curves.run.outcomes import RunWarning
from fem_curves.run.settings import (
    Adaptive,
    Fixed,
    SaveAt,
    Schedule,
    SelfContact,
    Stop,
    checked_stops,
)
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import Scheme
from fem_curves.topology.network import Network

STARTS = ("interpolated", "projected")
# The given nodes may have so many times the error that an adaptive mesh allows a cell, since that
# bounds the worst cell at the worst time. Lengths and areas then stay within about 0.1%. The times
# of stop functions and of contacts need less. See `tests/accuracy/test_plain_calls.py`.
_LENIENCY, _LENIENCY_FOR_FUNCTIONS, _LENIENCY_FOR_CONTACTS = 20, 8, 2
# Under a faceted energy, so many cells span the curve's thickness. See `test_faceted_energies.py`.
_CELLS_ACROSS_A_CRYSTAL = 48


@dataclass(frozen=True, kw_only=True)
class Plan[M: Model[Any, Any]]:
    """Everything that defines a run. Attributes without a comment are arguments of `evolve`."""

    #: The initial curve or network, its flow, and all that holds it.
    model: M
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
    #: The adaptive mesh, or None while the run is on the given nodes.
    adaptive: Adaptive | None
    #: The mesh that takes over if the given nodes prove too coarse, or None if none may.
    fallback: Adaptive | None = None
    #: The length over which the flow must smooth a noisy curve before its nodes are judged.
    noise: float = 0.0
    check: bool
    start: str
    #: Whether to cut the curve at each contact, and go on with the pieces.
    pieces: bool
    #: For a piece of a larger run, the time at which it was cut off, and whether it is a hole.
    birth: PieceOrigin
    #: The warnings that reading the curve's file gave.
    notes: tuple[RunWarning, ...] = ()

    @property
    def keeps_nodes(self) -> bool:
        """Whether the run stays on the given nodes whatever happens."""
        return not (self.adaptive or self.fallback)

    def adapted(self) -> "Plan[Any]":
        """The same plan on its `fallback`, with cubic elements in place of linear ones."""
        model: Any = self.model
        assert self.fallback and isinstance(self.scheme, BDF)
        tol = default_tol(self.fallback) if self.scheme.tol == BDF.tol else self.scheme.tol
        properties = with_anchored_nodes(model.properties, model.flow, model.initial)
        many = max(self.step_limit, self.scheme.step_limit(self.t_end, many=True))
        return replace(
            self,
            model=replace(model, properties=properties),
            scheme=replace(self.scheme, tol=tol),
            step_limit=self.max_steps or many,
            degree=3 if self.degree == 1 else self.degree,
            adaptive=self.fallback,
            fallback=None,
        )

    def problem(self, kind: Callable[..., WeakForm] = WeakForm) -> Problem:
        """The finite element problem. A curve's has a weak form of the class `kind`."""
        model: Any = self.model
        if isinstance(model, NetworkModel):
            return NetworkProblem(model, self.degree)
        mesh = model.mesh
        if self.adaptive:  # The curve's own mesh may be huge, and the run will not use it.
            mesh = replace(mesh, cell_ends=np.linspace(0, 1, 17), degree=self.degree)
        problem = Problem(model.boundary, model.flow, model.properties, kind, self.birth.t, mesh)
        if (self.pieces or not self.scheme.fixed_dt) and problem.has(is_discrete_in_time):
            raise InputError(
                f"{type(model.flow).__name__} reads new.dt or lagged.previous, and so needs fixed "
                "steps on one mesh: scheme=fc.Implicit(dt) or fc.SemiImplicit(dt), and no pieces."
            )
        return with_elastic_moduli(problem)

    def measured_problem(self) -> Problem:
        """The finite element problem, with a unit of time that suits its equations.

        The time scales of the built-in flows and of energies are known. Those of a user's own terms
        and of evolving fields are measured from the assembled matrix, which compiles the forms.
        """
        problem = self.problem()
        if problem.is_built_in or (problem.properties.sampler and not problem.mesh.evolving):
            return problem
        # The measurement uses a mesh of its own, which a Function in the user's flow may not fit.
        # Any real mistake in the flow is raised again on the run's mesh.
        with suppress(InputError):
            return problem.with_properties(
                measured_properties(problem, self.scheme.forms, self.degree)
            )
        return problem


def make_plan(
    initial: Curve | Network,
    flow: NetworkFlow,
    t_end: float | None = None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    mesh: Adaptive | Fixed | None = None,
    ends: object = None,
    walls: object = None,
    inside: object = None,
    fields: object = None,
    check: bool = False,
    save_at: SaveAt = None,
    stop: object = None,
    start: str = "interpolated",
    max_steps: int | None = None,
    pieces: bool = False,
    birth: PieceOrigin = UNCUT,
    inherited: Surroundings | None = None,
    is_resumed: bool = False,
) -> Plan[Any]:
    """Check the arguments of `evolve`, and fill in their defaults.

    `pieces` and `birth` are the attributes of `Plan` with those names. A piece has `inherited`
    surroundings in place of `ends`, `walls` and `inside`. A run that `is_resumed` with no `mesh`
    has started on its nodes.

    Raises:
        InputError: If an argument is invalid, or does not go with the others.
    """
    if not isinstance(mesh, Adaptive | Fixed | None):
        raise InputError(f"mesh must be fc.Adaptive(), fc.Fixed() or left out, not {mesh!r}.")
    if not isinstance(check, bool):
        raise InputError(f"check must be true or false, not {check!r}.")
    is_projected = one_of("start", start, STARTS) == "projected"
    if not mesh and (is_projected or (isinstance(scheme, Scheme) and scheme.fixed_dt)):
        mesh = Fixed()
    if not mesh and isinstance(initial, Network):  # Its junctions are corners at the start.
        mesh = Adaptive()
    adaptive = mesh if isinstance(mesh, Adaptive) else None
    scheme, stops = _checked_scheme(scheme, adaptive), checked_stops(stop, initial.dimension)
    if t_end is None and not stops:
        raise InputError("Give an end time (t_end), or a condition to stop at, such as steady.")
    end = math.inf if t_end is None else positive("t_end", t_end)
    default_limit = scheme.step_limit(end, many=bool(adaptive))
    max_steps = None if max_steps is None else integer("max_steps", max_steps, 1)
    degree = (3 if adaptive else 1) if degree is None else degree
    degree = integer("degree", degree, 1, limits.MAX_DEGREE)
    contacts = [each for each in stops if isinstance(each, SelfContact)]

    model: CurveModel | NetworkModel
    if isinstance(initial, Network):
        given = {"start": is_projected, "pieces": pieces, "birth": birth.t, "inside": inside}
        for name in filter(given.get, given):
            raise InputError(f"A network has no setting {name!r}. Leave it out.")
        if any(each.thickness for each in contacts):
            raise InputError("The edges of a network have no thickness. Use fc.SelfContact().")
        model = network_model(initial, flow, None if adaptive else degree, ends=ends, walls=walls)
    else:
        if pieces:
            _check_cuttable(initial, contacts, check)
        if is_projected and adaptive:
            raise InputError("An adaptive mesh makes its own start. Leave out start.")
        if is_projected and not initial.closed:
            raise InputError("The projected start is for closed curves. Leave out start.")
        on_nodes = isinstance(mesh, Fixed) or (
            not mesh and (is_resumed or makes_a_mesh(initial, degree))
        )
        model_of = partial(
            curve_model,
            flow=flow,
            ends=ends,
            walls=walls,
            inside=inside,
            fields=fields,
            birth=birth,
            inherited=inherited,
        )
        model = model_of(initial, degree=degree if on_nodes else None, anchored=bool(adaptive))
    plan: Plan[Any] = Plan(
        model=model,
        t_end=end,
        scheme=scheme,
        schedule=Schedule(save_at, end, model.initial.points.size),
        stops=stops,
        max_steps=max_steps,
        step_limit=max_steps or default_limit,
        degree=degree,
        adaptive=adaptive,
        check=check,
        start=start,
        pieces=pieces,
        birth=birth,
    )
    if mesh:
        return plan
    sampler, samples = plan.model.properties.sampler, plan.model.properties.samples
    if sampler and samples and sampler.is_faceted(samples):
        # Linear cells carry such corners without resolving them, which no adaptive mesh can.
        fine = evenly_subdivided(plan.model.initial, _CELLS_ACROSS_A_CRYSTAL)
        return replace(plan, model=model_of(fine, degree=1, anchored=False, fields=None), degree=1)
    most_nodes = min(max(Adaptive.max_nodes, 2 * model.mesh.nodes), limits.MAX_NODES)
    plan = replace(plan, fallback=Adaptive(max_nodes=most_nodes))
    if on_nodes and ((noise := _noise_to_smooth(plan)) is not None or is_resumed):
        return replace(plan, noise=noise or 0.0)
    if model.mesh.degree != mesh_of(initial).degree:  # Its nodes have been regrouped in vain.
        plan = replace(plan, model=model_of(checked_curve(initial), degree=None, anchored=False))
    return plan.adapted()


def allowed_error(plan: Plan[Any]) -> float:
    """The error that a cell of the given nodes may have, relative to the curve's local size."""
    assert plan.fallback
    if plan.pieces or any(isinstance(stop, SelfContact) for stop in plan.stops):
        return plan.fallback.tol * _LENIENCY_FOR_CONTACTS
    has_functions = any(map(callable, plan.stops))
    return plan.fallback.tol * (_LENIENCY_FOR_FUNCTIONS if has_functions else _LENIENCY)


def _noise_to_smooth(plan: Plan[CurveModel]) -> float | None:
    """`Plan.noise` if the run may start on the given nodes, or None if they are too coarse.

    This looks only at the polygon, so that no forms are compiled for nodes that will not do.
    """
    model, tol = plan.model, allowed_error(plan)
    mesh = replace(model.mesh, end_tangents=model.boundary.first_tangents)
    if is_smooth(mesh, model.initial.points, tol):
        return 0.0
    first_output = min(plan.t_end, plan.schedule.next_time(0.0))
    smoothed = Units.of(model.initial, model.properties.speeds, 0.0).smoothed_by(first_output)
    return noise_length(mesh, model.initial.points, smoothed, model.properties.forgives_corners)


def checked_curve(curve: object) -> Curve:
    """Return `curve`, or raise `InputError` if it is no `Curve`."""
    if not isinstance(curve, Curve):
        advice = "fc.evolve_network" if isinstance(curve, Network) else "fc.Curve(points)"
        raise InputError(f"Expected a Curve, not {type(curve).__name__}. Use {advice}.")
    return curve


def default_tol(mesh: Adaptive | None) -> float:
    """BDF's tolerance if none is given.

    It is a fiftieth of an adaptive mesh's tolerance, because the errors of many steps add up.
    """
    return mesh.tol * 0.02 if mesh else BDF.tol


def _checked_scheme(scheme: object, mesh: Adaptive | None) -> Scheme:
    scheme = BDF(default_tol(mesh)) if scheme is None else scheme
    if not isinstance(scheme, Scheme):
        raise InputError(
            f"scheme must be fc.BDF() or fc.SemiImplicit(dt) or fc.Implicit(dt), not {scheme!r}."
        )
    if mesh and scheme.fixed_dt:
        raise InputError("An adaptive mesh needs adaptive steps. Use BDF, and no dt.")
    return scheme


def _check_cuttable(curve: Curve, contacts: list[SelfContact], check: bool) -> None:
    if curve.dimension != 2:
        raise InputError(f"Only plane curves are cut into pieces; this is in R^{curve.dimension}.")
    if contacts:
        raise InputError("Pieces go on through every contact. Leave out the stop at self-contact.")
    if check:
        raise InputError("Pieces have no error estimate. Run again with a smaller tolerance.")
