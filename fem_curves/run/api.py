"""The public functions that start runs, from `evolve` to `evolve_network`, and `resume`.

Each `evolve` function makes a `Plan` of its arguments, and hands that to `carry_out`. `resume` gets
its plan from the folder. All of them emit the result's warnings.
"""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy.typing as npt

from fem_curves.errors import AccuracyWarning, InputError, unknown
from fem_curves.geometry.curve import Curve
from fem_curves.model.edge_laws import NetworkFlow
from fem_curves.model.ends import End, Sliding
from fem_curves.model.flow import Flow
from fem_curves.run import in_pieces, launch
from fem_curves.run.loop import Hooks
from fem_curves.run.pieces import Pieces
from fem_curves.run.plan import Plan, checked_curve, make_plan
from fem_curves.run.progress import reporting
from fem_curves.run.result import NetworkResult, Result, Run
from fem_curves.run.settings import Adaptive, Fixed, SaveAt, Stop
from fem_curves.run.state import Callback
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.layout import holds_pieces
from fem_curves.storage.resumption import Resumption
from fem_curves.topology.network import Network


def evolve(
    curve: Curve,
    flow: Flow,
    t_end: float | None = None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    mesh: Adaptive | Fixed | None = None,
    ends: End | tuple[End, End] | None = None,
    walls: Sequence[Sliding] | None = None,
    inside: str | None = None,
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
    """Move `curve` by `flow` from time 0 to `t_end`, or until a stop condition is met.

    A singularity or a failed solve does not raise an exception, so check the result's `status`.

    Args:
        curve: The initial curve.
        flow: The law of motion, such as `CurveDiffusion()`.
        t_end: The end time. It may be left out if there is a `stop`.
        scheme: The time scheme: `BDF()`, the default, the paper's `SemiImplicit(dt)`, or
            `Implicit(dt)` for a scheme of your own.
        degree: The degree of the elements, from 1 to 4. The default is 1 on the given nodes, and 3
            on an adaptive mesh. An adaptive mesh that takes over by itself is never linear.
        mesh: By default the run stays on the curve's nodes while they are good enough, and
            otherwise goes on adaptively. `Adaptive(tol)` adapts from the start, and `Fixed()` keeps
            the nodes whatever happens, as fixed steps do.
        ends: The conditions at the ends of an open curve, such as `Pinned()`, `Clamped()` or
            `Sliding(angle)`. Give one for both ends, or a pair. Ends that lie on `walls` take their
            conditions by default.
        walls: Walls that exist whether or not an end touches them, each as the condition that an
            end gets on it, such as `Sliding(120, on=Line())`. The run ends if the curve touches
            one, or the wall of one of its own sliding ends.
        inside: "left" or "right": the side on which the material lies, as seen from the first node
            to the last. It is needed only if the curve and its walls do not enclose the material.
        fields: Initial values of the flow's evolving fields, by name, with one value for each node
            of `curve`.
        check: Whether to repeat the run more finely, and so estimate `Result.errors`.
        save_at: Which states to save as frames: a list of times, a number of equally spaced frames,
            or `ByChange()`, the default. The first and the last state are always saved.
        stop: `Steady()`, `SelfContact()`, a function of a `State`, or a list of these. A function
            ends the run when it returns True, or when the number that it returns changes sign.
        out: A run folder, which is written as the run goes, for `load` and `resume`.
        overwrite: Whether to replace a run that `out` already holds.
        callback: A function that is called with the first `State`, and with that after each step.
            If the run goes back to take some steps again, it sees those times again.
        start: "interpolated" starts from the nodes of `curve`. "projected" starts from the paper's
            projection (3.6), is for smooth, closed curves, and implies a fixed mesh.
        max_steps: The number of steps after which to give up. Under BDF the default is 100,000, or
            10⁶ on an adaptive mesh or with a `max_move`. Fixed steps have no limit if there is a
            `t_end`, and otherwise one of 10⁷.
        progress: Whether to show a progress bar in a terminal or a notebook. Elsewhere a line is
            printed every few seconds.

    Returns:
        The `Result`, with the frames, the diagnostics, and the reason why the run ended.

    Raises:
        InputError: If an argument is invalid, or `out` cannot be used.
        SetupError: If DOLFINx, a real-valued PETSc or a C compiler is missing.

    Warns:
        AccuracyWarning: For each of `Result.warnings`.

    Example:
        Curve diffusion shortens a curve, and preserves its area.

        >>> import fem_curves as fc
        >>> curve = fc.shapes.ellipse(a=2, b=1, nodes=128)
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), t_end=1.0)
        >>> print(result.status, result.t)
        finished 1.0
        >>> print(round(curve.length, 1), round(result.final.length, 1))
        9.7 8.9
        >>> print(round(curve.area, 2), round(result.final.area, 2))
        6.28 6.28
    """
    plan = make_plan(
        checked_curve(curve),
        flow,
        t_end,
        scheme=scheme,
        degree=degree,
        mesh=mesh,
        ends=ends,
        walls=walls,
        inside=inside,
        fields=fields,
        check=check,
        save_at=save_at,
        stop=stop,
        start=start,
        max_steps=max_steps,
    )
    return cast(Result, _run(plan, out, overwrite, callback, progress))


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
    """Evolve a plane curve like `evolve`, but cut it at each contact and go on with the pieces.

    The curve is cut wherever it touches itself or a wall, and a surface of revolution where
    a neck closes. The pieces that this makes run one after another, each on an adaptive mesh. They
    do not interact, so the whole run ends if two of them meet.

    Args:
        curve: The initial curve, which must lie in the plane.
        flow: The law of motion.
        t_end: The end time of the whole run. It may be left out if there is a `stop`.
        out: A folder that gets a run folder for each piece, for `load` and `resume`.
        overwrite: Whether to replace a run that `out` already holds.
        callback: A function that is called with each `State` of each piece.
        progress: Whether to show progress, as in `evolve`.
        **settings: Any other arguments of `evolve`, except `check=True` and the stop `SelfContact`.
            A stop ends only the piece on which it fires.

    Returns:
        The `Pieces`, with a result for each piece and the totals over all of them.

    Raises:
        InputError: If an argument is invalid, or `out` cannot be used.
        SetupError: If DOLFINx, a real-valued PETSc or a C compiler is missing.
        TypeError: If `evolve` has no argument with one of the given names.

    Warns:
        AccuracyWarning: For each of `Pieces.warnings`.

    Example:
        A long, thin strip pinches off in the middle.

        >>> import fem_curves as fc
        >>> strip = fc.shapes.rectangle(100, 1)
        >>> whole = fc.evolve_pieces(strip, fc.CurveDiffusion(), 800, mesh=fc.Adaptive(1e-3))
        >>> print(round(whole.splits[0].t, -1), [round(curve.area) for curve in whole.final])
        700.0 [50, 50]
    """
    for name in settings.keys() - (known := inspect.signature(evolve).parameters):
        raise TypeError(f"evolve_pieces(): {unknown('argument', name, list(known))}")
    plan = make_plan(checked_curve(curve), flow, t_end, **settings, pieces=True)
    return cast(Pieces, _run(plan, out, overwrite, callback, progress))


def evolve_network(
    network: Network,
    flow: NetworkFlow,
    t_end: float | None = None,
    *,
    scheme: Scheme | None = None,
    degree: int | None = None,
    mesh: Adaptive | Fixed | None = None,
    ends: End | None = None,
    walls: Sequence[Sliding] | None = None,
    check: bool = False,
    save_at: SaveAt = None,
    stop: Sequence[Stop] | Stop | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    callback: Callback | None = None,
    max_steps: int | None = None,
    progress: bool = False,
) -> NetworkResult:
    """Move the edges of a plane network, each by its own flow, with the junctions in balance.

    The run goes on through changes of topology, which the result lists as its `events`. It ends
    at a contact that no network can represent, such as that of two different particles.

    Args:
        network: The initial network.
        flow: A flow from an energy, such as `MullinsFlow()`, for all edges. Or else a function that
            takes the names of the regions on an edge's left and right, and returns its flow.
        t_end: The end time. It may be left out if there is a `stop`.
        scheme: The time scheme, as in `evolve`.
        degree: The degree of the elements, as in `evolve`. On a fixed mesh, an edge whose nodes do
            not group into smooth cells gets a cell between each two of them.
        mesh: `Adaptive(tol)` or `Fixed()`. The default is `Adaptive()`, unless the steps are fixed.
        ends: The condition of the free ends that are on none of the `walls`. The default is
            `Pinned()`.
        walls: The walls, each as the condition of the ends on it, such as
            `Sliding(120, on=Line())`. An edge between two regions meets a wall at right angles.
            "box" puts walls along the network's bounding box, or the border of its image.
        check: Whether to repeat the run more finely, and so estimate the result's `errors`.
        save_at: Which states to save as frames, as in `evolve`.
        stop: `Steady()`, a function of a `State`, `SelfContact()` to end the run at any contact
            and not to cut it, or a list of these.
        out: A run folder, which is written as the run goes, for `load` and `resume`.
        overwrite: Whether to replace a run that `out` already holds.
        callback: A function that is called with the first `State`, and with that after each step.
        max_steps: The number of steps after which to give up, as in `evolve`.
        progress: Whether to show progress, as in `evolve`.

    Returns:
        The `NetworkResult`.

    Raises:
        InputError: If an argument is invalid, a flow has bending, fields or constraints, or the
            tensions at a junction cannot balance.
        SetupError: If DOLFINx, a real-valued PETSc or a C compiler is missing.

    Warns:
        AccuracyWarning: For each of the result's `warnings`.

    Example:
        Under surface diffusion, two cells keep their areas and become the standard double bubble.

        >>> import fem_curves as fc
        >>> flow = fc.MullinsFlow(mobility=0, diffusivity=1)
        >>> result = fc.evolve_network(fc.shapes.double_bubble(), flow, 5)
        >>> print(f"{result.final.length:.3f}, {result.final.areas['a']:.3f}")
        6.828, 0.785
    """
    if not isinstance(network, Network):
        raise InputError(
            f"Expected a Network, not {type(network).__name__}. Use fc.Network(edges), or "
            "fc.evolve for a single curve."
        )
    plan = make_plan(
        network,
        flow,
        t_end,
        scheme=scheme,
        degree=degree,
        mesh=mesh,
        ends=ends,
        walls=walls,
        check=check,
        save_at=save_at,
        stop=stop,
        max_steps=max_steps,
    )
    return cast(NetworkResult, _run(plan, out, overwrite, callback, progress))


def resume(
    folder: str | PathLike[str],
    t_end: float | None = None,
    *,
    flow: NetworkFlow | None = None,
    stop: Sequence[Stop] | Stop | None = None,
    callback: Callback | None = None,
    ends: End | tuple[End, End] | None = None,
    walls: Sequence[Sliding] | None = None,
    progress: bool = False,
) -> Any:
    """Continue the run in `folder` from its last checkpoint, to its own or a later end time.

    A folder holds no code, so the user's own flow, stop functions and end conditions may have to be
    given again. The flow and the ends must be the same as before. A run that has finished is
    continued only with a later `t_end`, and one that has ended in a singularity never is.

    Args:
        folder: A folder that a run has written.
        t_end: A new end time. The default is the run's own.
        flow: The run's flow. It is needed for a flow of your own, unless that is defined in an
            unchanged file of its own, outside the folder.
        stop: The stop conditions. They are needed if the run had stop functions.
        callback: A function that is called with each `State`, from the checkpoint on.
        ends: The run's end conditions. They are needed if they contain code of your own.
        walls: The run's walls, if they contain code of your own.
        progress: Whether to show progress, as in `evolve`.

    Returns:
        The `Result` of the whole run from time 0. It is a `NetworkResult` for a network, and
        `Pieces` for a run in pieces.

    Raises:
        InputError: If the folder holds no run or is in use, the run is already past `t_end`, or the
            flow, the stops or the ends are missing or do not match.
        SetupError: If DOLFINx, a real-valued PETSc or a C compiler is missing.

    Warns:
        AccuracyWarning: For each of the result's `warnings`.

    Example:
        >>> import fem_curves as fc
        >>> curve = fc.shapes.ellipse(nodes=128)
        >>> first = fc.evolve(curve, fc.CurveDiffusion(), 0.1, out="ellipse", overwrite=True)
        >>> longer = fc.resume("ellipse", t_end=0.5)
        >>> print(first.t, longer.t)
        0.1 0.5
    """
    given = Resumption(t_end=t_end, flow=flow, stop=stop, ends=ends, walls=walls)
    with _hooks(callback, progress, given.end_of(Path(folder))) as hooks:
        run = go_on(Path(folder), given, hooks)
    return _emit_warnings(run, stacklevel=3)


def carry_out(plan: Plan[Any], folder: Path | None, hooks: Hooks, *, overwrite: bool) -> Run:
    """Run `plan`, for the functions above, the command line and sweeps. No warning is emitted."""
    begin = in_pieces.start if plan.pieces else launch.start
    return begin(plan, folder, hooks, overwrite=overwrite)


def go_on(folder: Path, given: Resumption, hooks: Hooks) -> Run:
    """Resume the run in `folder`, for `resume`, the command line and sweeps."""
    return (in_pieces.resume if holds_pieces(folder) else launch.resume)(folder, given, hooks)


def _run(
    plan: Plan[Any],
    out: str | PathLike[str] | None,
    overwrite: bool,
    callback: Callback | None,
    progress: bool,
) -> Run:
    with _hooks(callback, progress, plan.t_end) as hooks:
        run = carry_out(plan, None if out is None else Path(out), hooks, overwrite=overwrite)
    return _emit_warnings(run, stacklevel=4)


@contextmanager
def _hooks(callback: Callback | None, progress: object, t_end: float | None) -> Iterator[Hooks]:
    """The hooks of a run, with a progress bar that stays open as long as this context."""
    if not isinstance(progress, bool):
        raise InputError(f"progress must be True or False, not {progress!r}. See callback.")
    with reporting("evolving", t_end) if progress else nullcontext() as report:
        yield Hooks(callback, report)


def _emit_warnings(run: Run, stacklevel: int) -> Run:
    """Emit the warnings of `run` at the line that called the entry point, and return it."""
    for warning in run.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=stacklevel)
    return run
