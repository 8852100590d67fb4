"""Repeats a case on an adaptive mesh, if it chose no mesh and the default one would not do."""

import warnings
from collections.abc import Callable

from fem_curves.driver.hooks import SecondTry
from fem_curves.runs.ending import BLOW_UPS, CONCLUSIVE, Status
from fem_curves.runs.monitors.mesh_error import SUSPECT_ERROR
from fem_curves.runs.plan import Plan
from fem_curves.runs.result import Result
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.storage.case import Case


def adaptive_instead(case: Case, announce: Callable[[str], object]) -> SecondTry | None:
    """It calls `announce` with the reason for any second try."""

    def second_try(result: Result) -> Plan | None:
        has_ended = result.status in (*CONCLUSIVE, Status.FAILED)
        if "adaptive" in result.settings["run"] or not has_ended:
            return None
        with warnings.catch_warnings(action="ignore"):  # Those of its file have been given.
            plan = case.adaptive_plan()
        if plan is None:
            return None
        if result.cause in BLOW_UPS:
            why = f"On the default mesh {result.message}"
        elif WarningKind.COARSE_MESH in result.warning_kinds or _changed_the_area(plan, result):
            why = "The default mesh was too coarse"
        else:
            return None
        announce(f"{why}. Running again on an adaptive mesh.")
        return plan

    return second_try if case.leaves_the_mesh_open else None


def _changed_the_area(plan: Plan, result: Result) -> bool:
    """The run cannot know what was lost in putting the curve on its nodes."""
    given = plan.curve
    if (
        "area" not in result.diagnostics
        or given.dimension != 2
        or abs(given.area) < 1e-9 * given.length**2
    ):
        return False
    return bool(abs(result.diagnostics["area"][0] / given.area - 1) > SUSPECT_ERROR)
