"""Error bars, from the same run on a finer mesh with finer steps."""

import math

import numpy as np

from fem_curves.curves.distance import distance, nearest_rho
from fem_curves.runs.ending import BLOW_UPS, CONCLUSIVE, Cause
from fem_curves.runs.result import Result, frame_of
from fem_curves.runs.run_warnings import RunWarning, WarningKind

# The error is the difference times 4/3 at second order, and times 2 at first order.
_SAFETY = 2.0


def estimated_errors(result: Result, finer: Result) -> tuple[dict[str, float], list[RunWarning]]:
    """The estimated errors of `result`, and any warning that the comparison gives."""
    errors = {
        name: _SAFETY * abs(float(values[-1] - finer.diagnostics[name][-1]))
        for name, values in result.diagnostics.items()
    }
    errors["curve"] = _SAFETY * distance(result.final, finer.final)
    ours, theirs = frame_of(result, -1), frame_of(finer, -1)
    if theirs.mesh.evolving:
        rho = nearest_rho(result.final, finer.final)
        for name in theirs.mesh.evolving:
            there = theirs.mesh.evaluate(theirs.fields[name][:, None], rho)[:, 0]
            errors[f"field.{name}"] = _SAFETY * float(np.abs(ours.fields[name] - there).max())
    if _kind_of_ending(finer) == _kind_of_ending(result):
        return errors, []
    advice = "Trust neither: use an adaptive mesh, or a smaller tolerance for it."
    if finer.status not in CONCLUSIVE:
        errors, advice = dict.fromkeys(errors, math.inf), "The errors are unknown."
    text = f"The check ended differently, as {finer.status}: {finer.message}. {advice}"
    return errors, [RunWarning(WarningKind.CHECK_DIFFERS, text)]


def _kind_of_ending(result: Result) -> tuple[Cause | None, str | None]:
    """Which test notices a blow-up first depends on the mesh."""
    return Cause.BLOW_UP if result.cause in BLOW_UPS else result.cause, result.stopped_by
