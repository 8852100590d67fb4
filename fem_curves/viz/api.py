"""The pictures that users ask for."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fem_curves.errors import InputError, one_of
from fem_curves.runs.any_run import Run
from fem_curves.runs.ending import SUCCESSFUL
from fem_curves.viz import flat, history, movies, opengl, page
from fem_curves.viz.labels import literal
from fem_curves.viz.moments import by_change, checked_run, snapshots
from fem_curves.viz.overlay import Overlay
from fem_curves.viz.panels import Images, Panels, pixels
from fem_curves.viz.style import Destination, figure_for, writing
from fem_curves.viz.view import View


def plot_snapshots(
    result: Run,
    path: Destination = None,
    *,
    times: Sequence[float] | None = None,
    nodes: bool = False,
    renderer: str = "pyvista",
    colour: str | None = None,
) -> Figure:
    """A panel of snapshots at one scale, saved to `path` if that is given.

    A long shape is stretched upright, and a contact or singularity is ringed and magnified.

    Args:
        result: The run.
        path: A PNG, PDF or SVG file.
        times: The nearest saved frames are shown. By default, the times that the run was
            asked to save, if they are few, or six that are evenly spaced in change.
        nodes: Whether to mark the nodes.
        renderer: For a curve in space: "pyvista", or "matplotlib" for pure vector graphics.
        colour: A field's name, or "curvature", which is the default for a curve in space.
    """
    moments = snapshots(result, times)
    view = View.of(result, moments, colour)
    panels = Panels(view, moments, nodes, _tubes(renderer, view))
    with figure_for(path, *panels.size) as figure:
        panels.draw(figure)
        _add_notes(figure, result, view.note + ", but not on the right" * (view.stretch > 1))
    return figure


def plot_overlay(
    result: Run,
    path: Destination = None,
    *,
    times: Sequence[float] | None = None,
    nodes: bool = False,
    wulff: Any = None,
) -> Figure:
    """Snapshots of a plane curve on one pair of axes. The arguments are `plot_snapshots`'s.

    `wulff` is an anisotropic flow, whose Wulff shape is laid over the last of them.
    """
    moments = snapshots(result, times)
    if not (view := View.of(result, moments, with_solid=False)).flat:
        raise InputError("An overlay is for plane curves. Use plot_snapshots.")
    overlay = Overlay(view, moments, nodes, wulff)
    with figure_for(path, *overlay.size, layout=overlay.layout) as figure:
        overlay.draw(figure)
        _add_notes(figure, result, view.note)
    return figure


def plot_history(
    result: Run, path: Destination = None, *, names: Sequence[str] | None = None
) -> Figure:
    """Diagnostics against time: by default energy, length, mesh ratio, 1/K∞ and the flow's own."""
    known = checked_run(result).history
    chosen = [one_of("diagnostic", name, known) for name in names or []]
    chosen = chosen or result.telling_names()
    # A count is drawn from zero, and so is an area or a volume that is only to be seen to stay.
    totals = {"pieces", "area", "volume"} & set(result.telling_names())
    columns = len(chosen) if len(chosen) <= 4 else 3
    rows = math.ceil(len(chosen) / columns)
    with figure_for(path, 3.1 * columns, 2.6 * rows) as figure:
        for k, name in enumerate(chosen):
            history.draw(figure.add_subplot(rows, columns, k + 1), result, name, name in totals)
        _add_notes(figure, result, "")
    return figure


def animate(
    result: Run,
    path: str | PathLike[str],
    *,
    nodes: bool = False,
    renderer: str = "pyvista",
    colour: str | None = None,
) -> None:
    """Write a GIF, an MP4 (with ffmpeg), or an HTML page that plays the run.

    The frames are evenly spaced in change, and a GIF or MP4 has up to 80.
    """
    with writing(path, (".gif", ".mp4", ".html")) as scratch:
        if (suffix := Path(path).suffix.lower()) == ".html":
            title = (
                Path(path).absolute().parent.name
                if Path(path).stem == "player"
                else Path(path).stem
            )
            scratch.write_text(page.html(result, title, nodes, colour), "utf-8")
            return
        moments = by_change(result, 80)
        view = View.of(result, moments, colour)
        size = pixels(view, 960 if view.is_long else 480)
        images = (_tubes(renderer, view) or flat.images)(view, moments, size, nodes)
        note = view.note if view.is_long else "(principal axes)" * (len(view.origin) > 3)
        captions = [f"t = {moment.t:.4g}   {note}" for moment in moments]
        write = movies.write_gif if suffix == ".gif" else movies.write_mp4
        write(scratch, movies.captioned(images, captions))


def show(result: Run, *, nodes: bool = False) -> None:
    """Open an interactive window with a time slider."""
    if not (opengl.has_display() and opengl.can_render()):
        raise InputError(
            "A window needs a display with OpenGL. Open the run folder's player.html in a browser, "
            'or write one by fc.animate(result, "run.html").'
        )
    from fem_curves.viz.scenes import window

    window(checked_run(result), nodes).show(title="fem_curves")


def _tubes(renderer: str, view: View) -> Images | None:
    """What draws shaded tubes, if they are wanted and can be had."""
    if one_of("renderer", renderer, ("pyvista", "matplotlib")) == "matplotlib" or view.flat:
        return None
    with ThreadPoolExecutor() as background:  # The trial takes as long as the import.
        can_render = background.submit(opengl.can_render)
        from fem_curves.viz import scenes
    if not can_render.result():
        message = f"OpenGL is missing, so Matplotlib draws instead. {opengl.HOW_TO_GET_OPENGL}"
        warnings.warn(message, stacklevel=3)
        return None
    return scenes.images


def _add_notes(figure: Figure, result: Run, view: str) -> None:
    """A picture of a run that ended early says so."""
    ending = "" if result.status in SUCCESSFUL else literal(f"{result.status}: {result.message}")
    if notes := [note for note in (view, ending) if note]:
        figure.supxlabel("\n".join(notes), fontsize=8, color="0.3", wrap=True)
