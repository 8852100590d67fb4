"""The arguments of a run, checked before anything is computed or written."""

import math
from dataclasses import dataclass

from fem_curves.curves.curve import Curve
from fem_curves.errors import InputError, integer, one_of, positive
from fem_curves.flows.base import Flow, check_spelling, numeric_fields
from fem_curves.runs.watchers.frames import SaveAt, Schedule
from fem_curves.runs.watchers.stops import Stop, checked_stops
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import Scheme

STARTS = ("interpolated", "projected")


@dataclass(frozen=True)
class Plan:
    curve: Curve
    flow: Flow
    #: Infinite if only a stop condition ends the run.
    t_end: float
    scheme: Scheme
    schedule: Schedule
    stops: list[Stop]
    start: str
    max_steps: int | None
    #: `max_steps`, or the scheme's limit.
    step_limit: float


def make_plan(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    scheme: Scheme | None = None,
    degree: int = 1,
    save_at: SaveAt = None,
    stop: object = None,
    start: str = "interpolated",
    max_steps: int | None = None,
) -> Plan:
    """Check the arguments of `evolve`."""
    if not isinstance(curve, Curve):
        raise InputError(f"Expected a Curve, not {type(curve).__name__}. Use fc.Curve(points).")
    if not isinstance(flow, Flow):
        raise InputError(f"Expected a flow, such as fc.CurveDiffusion(), not {flow!r}.")
    numeric_fields(flow)
    check_spelling(flow)
    scheme = BDF() if scheme is None else scheme
    if not isinstance(scheme, Scheme):
        raise InputError(f"scheme must be fc.BDF() or fc.SemiImplicit(dt), not {scheme!r}.")
    stops = checked_stops(stop, curve.dimension)
    if t_end is None and not stops:
        raise InputError("Give an end time (t_end), or a condition to stop at, such as steady.")
    end = math.inf if t_end is None else positive("t_end", t_end)
    usual_limit = scheme.step_limit(end)
    max_steps = None if max_steps is None else integer("max_steps", max_steps, 1)
    return Plan(
        curve=Curve(curve.points, degree),
        flow=flow,
        t_end=end,
        scheme=scheme,
        schedule=Schedule(save_at, end, curve.points.size),
        stops=stops,
        start=one_of("start", start, STARTS),
        max_steps=max_steps,
        step_limit=max_steps or usual_limit,
    )
