"""Repeats a case on an adaptive mesh, if it chose no mesh and the default one would not do."""

import warnings
from collections.abc import Callable

from fem_curves.curves.roughness import noise_of
from fem_curves.runs.plan import Plan
from fem_curves.runs.result import CONCLUSIVE, Result, Status
from fem_curves.runs.watchers.mesh_error import SUSPECT_ERROR, was_too_coarse
from fem_curves.runs.watchers.singularities import blew_up
from fem_curves.storage.case import Case

_CHOICES = {
    "curve": {"nodes", "keep_nodes"},
    "run": {"degree", "scheme", "dt", "tol", "start", "adaptive"},
}


def adaptive_instead(
    case: Case, announce: Callable[[str], object]
) -> Callable[[Result], Plan | None] | None:
    """The `instead` of a case's run. It calls `announce` with the reason for any second try."""
    if any(case.tables[name].keys() & keys for name, keys in _CHOICES.items()):
        return None

    def instead(result: Result) -> Plan | None:
        if "adaptive" in result.settings["run"] or result.status not in (
            *CONCLUSIVE,
            Status.FAILED,
        ):
            return None
        with warnings.catch_warnings(action="ignore"):  # Those of its file have been given.
            plan, _ = case.changed({"run.adaptive": True}).plan()
        if noise_of(plan.curve.points):  # It would resolve every tangle, for hours.
            return None
        if blew_up(result):
            why = f"On the default mesh {result.message}"
        elif was_too_coarse(result) or _changed_the_area(plan, result):
            why = "The default mesh was too coarse"
        else:
            return None
        announce(f"{why}. Running again on an adaptive mesh.")
        return plan

    return instead


def _changed_the_area(plan: Plan, result: Result) -> bool:
    """The run cannot know what was lost in putting the curve on its nodes."""
    given = plan.curve
    if given.dimension != 2 or abs(given.area) < 1e-9 * given.length**2:
        return False
    return bool(abs(result.diagnostics["area"][0] / given.area - 1) > SUSPECT_ERROR)
