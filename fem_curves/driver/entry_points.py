"""The entry points: start a run, or carry one on."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy.typing as npt

from fem_curves.curves.curve import Curve
from fem_curves.driver import launch
from fem_curves.driver.hooks import Hooks
from fem_curves.driver.resumption import Resumption
from fem_curves.errors import AccuracyWarning, InputError, unknown
from fem_curves.flows.base import Flow
from fem_curves.flows.ends import End
from fem_curves.runs.adaptive import Adaptive, is_worth_adapting
from fem_curves.runs.any_run import Run
from fem_curves.runs.monitors.callback import reporting
from fem_curves.runs.pieces import Pieces
from fem_curves.runs.plan import make_plan
from fem_curves.runs.result import Result
from fem_curves.runs.schedule import SaveAt
from fem_curves.runs.state import Callback
from fem_curves.runs.stops import Stop
from fem_curves.stepping.scheme import Scheme


def evolve(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    mesh: Adaptive | None = None,
    ends: End | tuple[End, End] | None = None,
    fields: Mapping[str, npt.ArrayLike] | None = None,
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
        fields: First values for evolving fields, by name: one for each node of `curve`.
        check: Whether to repeat the run more finely, and so estimate `Result.errors`.
        save_at: Times, a number of equally spaced frames, or `ByChange()`, the default.
            The first and the last state are always saved.
        stop: `Steady()`, `SelfContact()`, or functions of a `State` that return True, or
            change sign, when the run should end.
        out: A run folder, written as the run goes.
        overwrite: Whether to replace a run that `out` already holds.
        callback: Called with the first `State`, and with the one after each step.
        start: "interpolated", or "projected" by the paper's (3.6) (smooth curves only).
        max_steps: Where to give up. Under BDF the default is 100,000, or 10⁶ with `mesh`.
        progress: Whether to show a bar, in a terminal or a notebook.
    """
    plan = make_plan(
        curve,
        flow,
        t_end,
        scheme=scheme,
        degree=degree,
        mesh=mesh,
        ends=ends,
        fields=fields,
        check=check,
        save_at=save_at,
        stop=stop,
        start=start,
        max_steps=max_steps,
    )
    with _hooks(callback, progress, plan.t_end) as hooks:
        run = launch.start(plan, None if out is None else Path(out), hooks, overwrite=overwrite)
    return _warned(run.first)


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

    It takes the same arguments. The pieces go on one by one, each on an adaptive mesh. Only with
    a `degree`, a `scheme` or the projected `start` does the first keep the curve's own nodes.
    """
    for name in settings.keys() - (known := inspect.signature(evolve).parameters):
        raise TypeError(f"evolve_pieces(): {unknown('argument', name, list(known))}")
    has_chosen = any(settings.get(name) is not None for name in ("mesh", "degree", "scheme"))
    has_chosen |= settings.get("start") == "projected"
    if not has_chosen and isinstance(curve, Curve) and is_worth_adapting(curve):
        settings["mesh"] = Adaptive()
    plan = make_plan(curve, flow, t_end, **settings, pieces=True)
    with _hooks(callback, progress, plan.t_end) as hooks:
        run = launch.start(plan, None if out is None else Path(out), hooks, overwrite=overwrite)
    return _warned(cast(Pieces, run))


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
    given = Resumption(t_end=t_end, flow=flow, stop=stop, ends=ends)
    with _hooks(callback, progress, given.end_of(Path(folder))) as hooks:
        run = launch.resume(Path(folder), given, hooks)
    return _warned(run)


@contextmanager
def _hooks(callback: Callback | None, progress: object, t_end: float | None) -> Iterator[Hooks]:
    if not isinstance(progress, bool):
        raise InputError(f"progress must be True or False, not {progress!r}. See callback.")
    with reporting("evolving", t_end) if progress else nullcontext() as report:
        yield Hooks(callback, report)


def _warned[R: Run](result: R) -> R:
    for warning in result.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=3)
    return result
