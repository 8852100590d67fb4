"""The plan for running a job again more finely, in order to measure its error.

Both `check=True` and the test for a fixed mesh that was too coarse use this one function.
"""

import math
from dataclasses import replace

from fem_curves.errors import InputError
from fem_curves.runs.run_settings import RunSettings
from fem_curves.runs.schedule import Schedule
from fem_curves.runs.stops import Steady
from fem_curves.stepping.scheme import Scheme

# The finer run multiplies every tolerance by this factor.
_FINER_TOLERANCE = 1 / 30


def finer_plan[P: RunSettings](plan: P, scheme: Scheme | None = None) -> P:
    """`plan` with a finer mesh and finer steps, saving only its first and last state.

    A fixed mesh has each cell halved, so that the initial curve stays exactly the same. An adaptive
    mesh gets a smaller tolerance. A `scheme` takes the place of the plan's own, refined one.

    Raises:
        InputError: If the finer run is beyond the package's limits.
    """
    adaptive = plan.adaptive
    try:
        if adaptive:
            adaptive = replace(adaptive, tol=adaptive.tol * _FINER_TOLERANCE)
        else:
            plan = plan.halved()
        scheme = scheme or plan.scheme.finer(_FINER_TOLERANCE)
    except InputError as error:
        raise InputError(
            f"The check needs a finer run, which is beyond the limits. {error}"
        ) from None
    return replace(
        plan,
        adaptive=adaptive,
        scheme=scheme,
        stops=[
            replace(stop, tol=stop.tol * _FINER_TOLERANCE) if isinstance(stop, Steady) else stop
            for stop in plan.stops
        ],
        start="interpolated",
        schedule=Schedule((), plan.t_end, math.prod(plan.shape)),
        step_limit=8 * plan.step_limit,
    )
