"""Estimates the errors of a run for `check=True`, by comparing it with a finer run.

`runs/finer_run.py` defines the finer run, and `single.py` carries it out.
"""

import math
from collections import defaultdict

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve, mesh_of
from fem_curves.curves.distance import distance, nearest_rho
from fem_curves.networks.graph import Name
from fem_curves.runs.ending import BLOW_UPS, CONCLUSIVE, Cause
from fem_curves.runs.network_result import NetworkResult, network_mesh_of
from fem_curves.runs.result import Result, frame_of
from fem_curves.runs.run_warnings import RunWarning, WarningKind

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
    frame, finer_frame = frame_of(result, -1), frame_of(finer, -1)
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
    frame = frame_of(result, -1)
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
