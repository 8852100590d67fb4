"""The public functions that draw a run: snapshots, histories, animations and a window.

Each takes a `Result` or a `Pieces`. Only `show` needs a display, and no figure goes through pyplot.
"""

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
    """Draw the curve at several times, in separate panels that share one scale.

    The first contact or singularity is ringed and magnified. A shape that is more than 25 times as
    long as it is high has its heights stretched, and a close-up at true scale beside each panel.

    Args:
        result: The run, as a `Result` or `Pieces`.
        path: A PNG, PDF or SVG file to save the figure to. By default nothing is saved.
        times: The times to show. For a `Result`, each is rounded to the nearest saved frame.
            By default these are the start, the end and the run's `save_at` times, if it has
            at most 12. Otherwise they are about six times between which the curve changes by
            equal amounts.
        nodes: Whether to mark the nodes.
        renderer: How to draw a curve in space: "pyvista" for shaded tubes, or "matplotlib" for
            vector graphics. Without OpenGL, Matplotlib is used, with a warning.
        colour: What to colour the curve by: the name of a field, or "curvature". By default a
            curve in space is coloured by curvature, and a plane curve is not coloured.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `result` is not a run, a time lies outside the run, the renderer, colour
            or type of file is unknown, or the file cannot be written.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveDiffusion(), 1, save_at=[0.1])
        >>> figure = fc.plot_snapshots(result, "snapshots.png")
        >>> [axes.get_title() for axes in figure.axes]
        ['𝑡 = 0', '𝑡 = 0.1', '𝑡 = 1']
    """
    moments = snapshots(result, times)
    view = View.of(result, moments, colour)
    panels = Panels(view, moments, nodes, _pyvista_renderer(renderer, view))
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
    """Draw a plane curve at several times on one pair of axes, with a colour for each time.

    Args:
        result: The run, as a `Result` or `Pieces`.
        path: A PNG, PDF or SVG file to save the figure to. By default nothing is saved.
        times: The times to show, with the same default as in `plot_snapshots`.
        nodes: Whether to mark the nodes.
        wulff: An anisotropic flow. Its Wulff shape is drawn over each curve of the last time,
            with that curve's area and centroid.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `result` is not a run of a plane curve, a time lies outside the run, the
            type of file is unknown, or the file cannot be written. Also if `wulff` is not an
            anisotropic flow, or is given for an open curve.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveDiffusion(), 1)
        >>> figure = fc.plot_overlay(result, "overlay.png", times=[0, 1])
        >>> len(figure.axes[0].lines)
        2
    """
    moments = snapshots(result, times)
    if not (view := View.of(result, moments, with_solid=False)).is_planar:
        raise InputError("An overlay is for plane curves. Use plot_snapshots.")
    overlay = Overlay(view, moments, nodes, wulff)
    with figure_for(path, *overlay.size, layout=overlay.layout) as figure:
        overlay.draw(figure)
        _add_notes(figure, result, view.note)
    return figure


def plot_history(
    result: Run, path: Destination = None, *, names: Sequence[str] | None = None
) -> Figure:
    """Plot a run's diagnostics against time, in one panel each.

    The greatest curvature K∞ is plotted as 1/K∞, which tends to zero at a singularity. The time
    axis is logarithmic if the energy changes mostly at the start.

    Args:
        result: The run, as a `Result` or `Pieces`.
        path: A PNG, PDF or SVG file to save the figure to. By default nothing is saved.
        names: Keys of `Result.diagnostics`, or of `Pieces.totals`. The default for a curve is
            its energy, length, mesh ratio, 1/K∞ and the flow's own diagnostics. A surface of
            revolution shows all but its length and mesh ratio, and `Pieces` all its totals.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `result` is not a run, a name or the type of file is unknown, or the file
            cannot be written.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveDiffusion(), 1)
        >>> figure = fc.plot_history(result, "history.png", names=["length", "area"])
        >>> [axes.get_title() for axes in figure.axes]
        ['length |Γ|', 'area']
    """
    known = checked_run(result).history
    chosen = [one_of("diagnostic", name, known) for name in names or []]
    chosen = chosen or result.telling_names()
    # These axes include zero. Where an area or a volume is plotted by default, the point is to
    # see whether it is conserved, and a magnified axis would show only a tiny drift.
    from_zero = {"pieces", "area", "volume"} & set(result.telling_names())
    columns = len(chosen) if len(chosen) <= 4 else 3
    rows = math.ceil(len(chosen) / columns)
    with figure_for(path, 3.1 * columns, 2.6 * rows) as figure:
        for k, name in enumerate(chosen):
            history.draw(figure.add_subplot(rows, columns, k + 1), result, name, name in from_zero)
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
    """Write an animation of a run: a GIF, an MP4, or an HTML page with a player.

    The frames are spaced so that the curve changes by equal amounts between them, and are not
    evenly spaced in time. A GIF or MP4 has up to 80 frames, and a page up to 240.

    Args:
        result: The run, as a `Result` or `Pieces`.
        path: The file to write. Its suffix is `.gif`, `.mp4` or `.html`.
        nodes: Whether to mark the nodes.
        renderer: "pyvista" or "matplotlib", as in `plot_snapshots`. A page ignores it.
        colour: The name of a field, or "curvature", as in `plot_snapshots`.

    Raises:
        InputError: If `result` is not a run, the renderer, colour or type of file is unknown,
            the file cannot be written, or an MP4 is asked for and ffmpeg is not on the PATH.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveDiffusion(), 1)
        >>> fc.animate(result, "ellipse.html")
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
        images = (_pyvista_renderer(renderer, view) or flat.images)(view, moments, size, nodes)
        note = view.note if view.is_long else "(principal axes)" * (len(view.origin) > 3)
        captions = [f"t = {moment.t:.4g}   {note}" for moment in moments]
        write = movies.write_gif if suffix == ".gif" else movies.write_mp4
        write(scratch, movies.captioned(images, captions))


def show(result: Run, *, nodes: bool = False) -> None:
    """Open an interactive PyVista window with a time slider, and wait until it is closed.

    Args:
        result: The run, as a `Result` or `Pieces`.
        nodes: Whether to mark the nodes.

    Raises:
        InputError: If there is no display with OpenGL, or `result` is not a run.
    """
    if not (opengl.has_display() and opengl.can_render()):
        raise InputError(
            "A window needs a display with OpenGL. Open the run folder's player.html in a browser, "
            'or write one by fc.animate(result, "run.html").'
        )
    from fem_curves.viz.scenes import window

    window(checked_run(result), nodes).show(title="fem_curves")


def _pyvista_renderer(renderer: str, view: View) -> Images | None:
    """Return PyVista's `scenes.images`, or None if Matplotlib is to draw the curves."""
    if one_of("renderer", renderer, ("pyvista", "matplotlib")) == "matplotlib" or view.is_planar:
        return None
    with ThreadPoolExecutor() as background:  # The test takes as long as importing PyVista.
        can_render = background.submit(opengl.can_render)
        from fem_curves.viz import scenes
    if not can_render.result():
        message = f"OpenGL is missing, so Matplotlib draws instead. {opengl.HOW_TO_GET_OPENGL}"
        warnings.warn(message, stacklevel=3)
        return None
    return scenes.images


def _add_notes(figure: Figure, result: Run, view_note: str) -> None:
    """Write the view's note under the figure, and the reason if the run ended early."""
    ending = "" if result.status in SUCCESSFUL else literal(f"{result.status}: {result.message}")
    if notes := [note for note in (view_note, ending) if note]:
        figure.supxlabel("\n".join(notes), fontsize=8, color="0.3", wrap=True)
