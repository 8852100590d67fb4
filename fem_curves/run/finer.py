"""`check=True`: repeats a run more finely, and estimates its errors from the difference."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, computed_curve, distance, mesh_of, nearest_rho
from fem_curves.run.outcomes import (
    BLOW_UPS,
    CONCLUSIVE,
    Cause,
    RunWarning,
    WarningKind,
)
from fem_curves.run.plan import Plan
from fem_curves.run.result import NetworkResult, Result, frames_of
from fem_curves.run.settings import Adaptive, Schedule, Steady
from fem_curves.run.state import network_mesh_of
from fem_curves.topology.graph import Name

# The finer run multiplies every tolerance by this factor.
_FINER_TOLERANCE = 1 / 30


def finer_plan(plan: Plan[Any]) -> Plan[Any]:
    """`plan` with a finer mesh and finer steps, saving only its first and last state.

    The given cells are halved, so that the initial curve stays exactly the same. An adaptive mesh
    gets a smaller tolerance.

    Raises:
        InputError: If the finer run is beyond the package's limits.
    """

    def finer(mesh: Adaptive | None) -> Adaptive | None:
        return mesh and replace(mesh, tol=mesh.tol * _FINER_TOLERANCE)

    try:
        plan = replace(
            plan,
            model=plan.model if plan.adaptive else plan.model.halved(),
            adaptive=finer(plan.adaptive),
            fallback=finer(plan.fallback),
            scheme=plan.scheme.finer(_FINER_TOLERANCE),
        )
    except InputError as error:
        raise InputError(
            f"The check needs a finer run, which is beyond the limits. {error}"
        ) from None
    return replace(
        plan,
        stops=[
            replace(stop, tol=stop.tol * _FINER_TOLERANCE) if isinstance(stop, Steady) else stop
            for stop in plan.stops
        ],
        start="interpolated",
        schedule=Schedule((), plan.t_end, plan.model.initial.points.size),
        step_limit=8 * plan.step_limit,
    )


# If the resolution is doubled, the error of the coarser run is the difference between the two times
# 4/3 for a method of second order, and times 2 for one of first order. The larger factor is used.
_SAFETY_FACTOR = 2.0


def estimated_errors(result: Result, finer: Result) -> tuple[dict[str, float], list[RunWarning]]:
    """The values for `Result.errors`, and a warning if the `finer` run ended in another way."""
    errors = {
        name: _SAFETY_FACTOR * abs(float(values[-1] - finer.diagnostics[name][-1]))
        for name, values in result.diagnostics.items()
    }
    curves, finer_curves = _curves_of(result), _curves_of(finer)
    if {k: len(each) for k, each in curves.items()} != {k: len(v) for k, v in finer_curves.items()}:
        text = "The check ended with other edges between the regions. Use a smaller tolerance."
        return errors | {"curve": math.inf}, [RunWarning(WarningKind.CHECK_DIFFERS, text)]
    errors["curve"] = _SAFETY_FACTOR * max(
        min(distance(curve, other) for other in finer_curves[regions])
        for regions, some in curves.items()
        for curve in some
    )
    frame, finer_frame = frames_of(result)[-1], frames_of(finer)[-1]
    if finer_frame.mesh.evolving:
        rho = nearest_rho(result.final, finer.final)
        for name in finer_frame.mesh.evolving:
            finer_values = finer_frame.mesh.evaluate(finer_frame.fields[name][:, None], rho)[:, 0]
            errors[f"field.{name}"] = _SAFETY_FACTOR * float(
                np.abs(frame.fields[name] - finer_values).max()
            )
    if _kind_of_ending(finer) == _kind_of_ending(result):
        return errors, []
    advice = "Trust neither: use an adaptive mesh, or a smaller tolerance for it."
    if finer.status not in CONCLUSIVE:
        errors, advice = dict.fromkeys(errors, math.inf), "The errors are unknown."
    text = f"The check ended differently, as {finer.status}: {finer.message}. {advice}"
    return errors, [RunWarning(WarningKind.CHECK_DIFFERS, text)]


def _curves_of(result: Result) -> dict[frozenset[Name], list[Curve]]:
    """The final curve, or the edges of the final network, by the regions that they separate."""
    frame = frames_of(result)[-1]
    if not isinstance(result, NetworkResult):
        return {frozenset(): [computed_curve(frame.mesh, frame.points)]}
    found, graph = defaultdict(list), network_mesh_of(frame).graph
    for edge in result.final.edges:
        # Two runs may have a periodic edge in different periods.
        shift = graph.whole_periods(edge.points.mean(axis=0) - graph.origin)
        curve = computed_curve(mesh_of(edge.curve), edge.points - shift)
        found[frozenset((edge.left, edge.right))].append(curve)
    return found


def _kind_of_ending(result: Result) -> tuple[Cause | None, str | None]:
    """The ending to compare. All blow-ups count as one, since their causes depend on the mesh."""
    return Cause.BLOW_UP if result.cause in BLOW_UPS else result.cause, result.stopped_by
