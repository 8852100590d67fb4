"""The entry points: start a run, or carry one on."""

import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, cast

from fem_curves.curves.curve import Curve
from fem_curves.driver.family import resume_pieces, start_pieces
from fem_curves.driver.single import Instead, resume_run, start_run
from fem_curves.errors import AccuracyWarning, InputError
from fem_curves.flows.base import Flow
from fem_curves.flows.ends import End
from fem_curves.runs.adaptive import Adaptive
from fem_curves.runs.pieces import Pieces
from fem_curves.runs.plan import Plan, make_plan
from fem_curves.runs.result import Result
from fem_curves.runs.schedule import SaveAt
from fem_curves.runs.stops import Stop
from fem_curves.runs.watchers.callback import Callback, reporting
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.loading import read_summary
from fem_curves.storage.piece_folder import holds_pieces, read_index


def evolve(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    mesh: Adaptive | None = None,
    ends: End | tuple[End, End] | None = None,
    check: bool = False,
    save_at: SaveAt = None,
    stop: Sequence[Stop] | Stop | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    callback: Callback | None = None,
    start: str = "interpolated",
    max_steps: int | None = None,
    progress: bool = False,
) -> Result:
    """Move `curve` by `flow` from time 0 to `t_end`. The result says why the run ended.

    Args:
        curve: The initial curve. Without `mesh`, its nodes are used as they are.
        flow: The law of motion.
        t_end: The end time. It may be left out if there is a `stop`.
        scheme: `BDF()`, the default, or the paper's `SemiImplicit(dt)`.
        degree: Of the elements, 1 to 4. On a fixed mesh it must divide the number of nodes, and
            the default is 1. On an adaptive one the default is 3.
        mesh: `Adaptive(tol)`, for a mesh that is chosen and changed to suit the curve.
        ends: For an open curve: `Pinned()`, `Clamped()`, `Sliding(angle)`, or a pair of them.
        check: Whether to repeat the run more finely, and so estimate `Result.errors`.
        save_at: Times, a number of equally spaced frames, or `ByChange()`, the default.
            The first and the last state are always saved.
        stop: `Steady()`, `SelfContact()`, or functions of a `State` that return True, or
            change sign, when the run should end.
        out: A run folder, written as the run goes.
        overwrite: Whether to replace a run that `out` already holds.
        callback: Called with the first `State`, and with the one after each step.
        start: "interpolated", or "projected" by the paper's `eq:defQh` (smooth curves only).
        max_steps: Where to give up. Under BDF the default is 100,000, or 10⁶ with `mesh`.
        progress: Whether to show a bar, in a terminal or a notebook.
    """
    plan = make_plan(
        curve, flow, t_end, scheme, degree, save_at, stop, start, max_steps, mesh, check, ends
    )
    with _reporting(progress, plan.t_end) as report:
        result = cast(Result, start_any(plan, out, overwrite, callback, report))
    return _warned(result)


def evolve_pieces(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    **settings: Any,
) -> Pieces:
    """`evolve` for a plane curve, which is cut wherever it touches itself or its substrate.

    It takes the same arguments. The pieces go on one by one, each on an adaptive mesh.
    """
    plan = make_plan(curve, flow, t_end, **settings, pieces=True)
    with _reporting(progress, plan.t_end) as report:
        result = cast(Pieces, start_any(plan, out, overwrite, callback, report))
    return _warned(result)


def resume(
    folder: str | PathLike[str],
    t_end: float | None = None,
    *,
    flow: Flow | None = None,
    stop: Sequence[Stop] | Stop | None = None,
    callback: Callback | None = None,
    ends: End | tuple[End, End] | None = None,
    progress: bool = False,
) -> Any:
    """Carry on the run in `folder` from its checkpoint, to its own or a later `t_end`.

    It returns a `Result`, or `Pieces` if that is what the folder holds.
    A folder holds no code, so give `stop` again if it held functions, `ends` if they were your own,
    and `flow` if it was defined anywhere but in a file of its own.
    """
    end = t_end or recorded_settings(Path(folder)).get("run", {}).get("t_end")
    with _reporting(progress, end) as report:
        result = resume_any(Path(folder), t_end, flow, stop, callback, ends, report)
    return _warned(result)


def start_any(
    plan: Plan,
    out: str | PathLike[str] | None,
    overwrite: bool,
    callback: Callback | None = None,
    report: Callback | None = None,
    instead: Instead | None = None,
) -> Result | Pieces:
    """One run or a run in pieces, as `plan` says. `report` also sees the runs that check it."""
    both = _in_turn(callback, report)
    if plan.pieces:
        return start_pieces(plan, None if out is None else Path(out), overwrite, both, instead)
    return start_run(plan, out, overwrite, both, instead, report)


def resume_any(
    folder: Path,
    t_end: float | None = None,
    flow: Flow | None = None,
    stop: object = None,
    callback: Callback | None = None,
    ends: object = None,
    report: Callback | None = None,
    instead: Instead | None = None,
) -> Result | Pieces:
    """The same for whichever `folder` holds."""
    both = _in_turn(callback, report)
    if holds_pieces(folder):
        return resume_pieces(folder, t_end, flow, stop, both, ends, instead)
    return resume_run(folder, t_end, flow, stop, both, instead, report, ends)


def recorded_settings(folder: Path) -> Any:
    return (read_index if holds_pieces(folder) else read_summary)(folder)["settings"]


def _reporting(progress: object, t_end: float | None) -> AbstractContextManager[Callback | None]:
    if not isinstance(progress, bool):
        raise InputError(f"progress must be True or False, not {progress!r}. See callback.")
    return reporting("evolving", t_end) if progress else nullcontext()


def _in_turn(first: Callback | None, second: Callback | None) -> Callback | None:
    if first and second:
        return lambda state: (first(state), second(state))
    return first or second


def _warned[R: Result | Pieces](result: R) -> R:
    for warning in result.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=3)
    return result
