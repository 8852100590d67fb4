"""Decides whether to repeat a case on an adaptive mesh.

The command line and sweeps first run a case that chooses no mesh on the default, fixed mesh. If
that proves too coarse or ends in a blow-up, a second, adaptive run replaces the first.
"""

import warnings
from collections.abc import Callable

from fem_curves.run.finer import SUSPECT_ERROR
from fem_curves.run.hooks import SecondTry
from fem_curves.run.outcomes import BLOW_UPS, CONCLUSIVE, Status, WarningKind
from fem_curves.run.plan import Plan
from fem_curves.run.result import Result
from fem_curves.storage.case import Case


def adaptive_instead(case: Case, announce: Callable[[str], object]) -> SecondTry | None:
    """The hook `Hooks.second_try` for `case`, or None if the case chooses its own mesh.

    Before any second run, the hook calls `announce` with the reason.
    """

    def second_try(result: Result) -> Plan | None:
        has_ended = result.status in (*CONCLUSIVE, Status.FAILED)
        if "adaptive" in result.settings["run"] or not has_ended:
            return None
        # This reads the curve file again, whose warnings the user has already seen.
        with warnings.catch_warnings(action="ignore"):
            plan = case.adaptive_plan()
        if plan is None:
            return None
        if result.cause in BLOW_UPS:
            why = f"On the default mesh {result.message}"
        elif WarningKind.COARSE_MESH in result.warning_kinds or _sampling_changed_the_area(
            plan, result
        ):
            why = "The default mesh was too coarse"
        else:
            return None
        announce(f"{why}. Running again on an adaptive mesh.")
        return plan

    return second_try if case.leaves_the_mesh_open else None


def _sampling_changed_the_area(plan: Plan, result: Result) -> bool:
    """Whether the default nodes enclose another area than the curve of the adaptive `plan`.

    The first run cannot notice this error itself, because it sees only the resampled curve.
    """
    given = plan.curve
    if (
        "area" not in result.diagnostics
        or given.dimension != 2
        or abs(given.area) < 1e-9 * given.length**2
    ):
        return False
    return bool(abs(result.diagnostics["area"][0] / given.area - 1) > SUSPECT_ERROR)
