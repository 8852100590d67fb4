"""Estimates the errors of a run for `check=True`, by comparing it with a finer run.

`runs/finer_run.py` defines the finer run, and `single.py` carries it out.
"""

import math

import numpy as np

from fem_curves.curves.distance import distance, nearest_rho
from fem_curves.runs.ending import BLOW_UPS, CONCLUSIVE, Cause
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
    errors["curve"] = _SAFETY_FACTOR * distance(result.final, finer.final)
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


def _kind_of_ending(result: Result) -> tuple[Cause | None, str | None]:
    """The ending to compare. All blow-ups count as one, since their causes depend on the mesh."""
    return Cause.BLOW_UP if result.cause in BLOW_UPS else result.cause, result.stopped_by
