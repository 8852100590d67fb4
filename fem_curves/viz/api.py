"""The pictures that users ask for."""

import math
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, one_of
from fem_curves.runs.pieces import Pieces
from fem_curves.runs.result import SUCCESSFUL, Result, frame_of
from fem_curves.viz import flat, history, movies, opengl, piece_plots, selection
from fem_curves.viz.style import (
    ACCENT,
    CURVATURE_COLOURS,
    DPI,
    SUBSTRATE,
    Destination,
    figure_for,
    literal,
    time_labels,
    writing,
)
from fem_curves.viz.view import View, substrates

_PANEL_INCHES = 2.8


def plot_snapshots(
    result: Result | Pieces,
    path: Destination = None,
    *,
    times: Sequence[float] | None = None,
    nodes: bool = False,
    renderer: str = "pyvista",
    colour: str | None = None,
) -> Figure:
    """A panel of snapshots at one scale, saved to `path` if that is given.

    Args:
        result: The run.
        path: A PNG, PDF or SVG file.
        times: The nearest saved frames are shown. By default, the times that the run was
            asked to save, if they are few, or six that are evenly spaced in change.
        nodes: Whether to mark the nodes.
        renderer: "pyvista", or "matplotlib" for pure vector graphics.
        colour: A field's name, or "curvature", which is the default for a curve in space.
    """
    if isinstance(result, Pieces):
        return piece_plots.snapshots(result, path, times)
    frames = selection.snapshots(result, times)
    view, scenes = View(result, frames, colour), _renderer(renderer)
    columns = len(frames) if len(frames) <= 4 else 3 if len(frames) in (5, 6, 9) else 4
    rows = math.ceil(len(frames) / columns)
    width, height = _PANEL_INCHES * view.half / view.half.max()
    size = (columns * max(width, 1.6) + 0.9 * bool(view.colour), rows * (height + 0.35) + 0.3)
    with figure_for(path, *size) as figure:
        panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(frames))]
        if scenes is flat:
            for axes, frame in zip(panels, frames, strict=True):
                flat.draw(axes, view, view.frame(frame), nodes)
        else:
            pictures = scenes.images(view, frames, _pixels(view, _PANEL_INCHES * DPI * 1.5), nodes)
            for axes, picture in zip(panels, pictures, strict=True):
                axes.imshow(picture, extent=tuple(np.outer(view.half, [-1, 1]).ravel()))
                flat.fit(axes, view)
        for axes, label in zip(panels, time_labels(result.times[frames].tolist()), strict=True):
            axes.set_title(label)
        _add_scale_bar(panels[-1], view)
        if view.colour:
            colours = ScalarMappable(view.colours, CURVATURE_COLOURS)
            figure.colorbar(
                colours,
                ax=panels,
                shrink=0.6,
                aspect=30,
                extend="both",
                label="curvature $|\\kappa|$"
                if view.colour == "curvature"
                else literal(view.colour),
            )
        _add_notes(figure, result, view.note)
    return figure


def plot_overlay(
    result: Result | Pieces,
    path: Destination = None,
    *,
    times: Sequence[float] | None = None,
    nodes: bool = False,
    wulff: Any = None,
) -> Figure:
    """Snapshots of a plane curve on one pair of axes. The arguments are `plot_snapshots`'s.

    `wulff` is an anisotropic flow, whose Wulff shape is laid over the last of them.
    """
    if isinstance(result, Pieces):
        return piece_plots.overlay(result, path, times)
    if result.final.dimension != 2:
        raise InputError("An overlay is for plane curves. Use plot_snapshots.")
    frames = selection.snapshots(result, times)
    half = View(result, frames).half
    width, height = 5.5 * half / half.max()
    labels = time_labels(result.times[frames].tolist())
    with figure_for(path, width + 2.2, max(height + 0.6, 0.25 * len(frames) + 0.5)) as figure:
        axes = figure.add_subplot(aspect="equal", xlabel="$x_1$", ylabel="$x_2$")
        axes.ticklabel_format(useOffset=True)  # For map coordinates.
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.88, len(frames)))
        for frame, colour, label in zip(frames, colours, labels, strict=True):
            saved = frame_of(result, frame)
            axes.plot(*saved.mesh.sampled(saved.points).T, color=colour, linewidth=1.3, label=label)
            if nodes:
                axes.plot(*saved.points.T, "o", color=colour, markersize=2.2)
            if not saved.mesh.closed:
                axes.plot(*saved.points[[0, -1]].T, "o", color=colour, markersize=4.5)
        for point, direction in substrates(result):
            line = point, point + direction * 1e-3 * result.final.length
            axes.axline(*map(tuple, line), color=SUBSTRATE, linewidth=2.5, zorder=0.5)
        if wulff is not None:
            axes.plot(
                *_wulff_line(wulff, result.curve(frames[-1])).T,
                "--",
                color=ACCENT,
                linewidth=1.1,
                label="Wulff shape",
            )
        figure.legend(loc="outside right center")
        _add_notes(figure, result, "")
    return figure


def plot_history(
    result: Result | Pieces, path: Destination = None, *, names: Sequence[str] | None = None
) -> Figure:
    """Diagnostics against time: by default energy, length, mesh ratio, 1/K∞ and the flow's own."""
    if isinstance(result, Pieces):
        return piece_plots.history(result, path, names)
    chosen = [one_of("diagnostic", name, result.diagnostics) for name in names or []]
    chosen = chosen or history.usual_names(result)
    columns = len(chosen) if len(chosen) <= 4 else 3
    rows = math.ceil(len(chosen) / columns)
    with figure_for(path, 3.1 * columns, 2.6 * rows) as figure:
        for k, name in enumerate(chosen):
            history.draw(figure.add_subplot(rows, columns, k + 1), result, name)
        _add_notes(figure, result, "")
    return figure


def animate(
    result: Result | Pieces,
    path: str | PathLike[str],
    *,
    nodes: bool = False,
    renderer: str = "pyvista",
    colour: str | None = None,
) -> None:
    """Write a GIF, or with ffmpeg an MP4, of up to 80 frames that are evenly spaced in change."""
    with writing(path, (".gif", ".mp4")) as scratch:
        write = movies.write_gif if Path(path).suffix.lower() == ".gif" else movies.write_mp4
        if isinstance(result, Pieces):
            write(scratch, piece_plots.pictures(result))
            return
        frames = selection.by_change(result, 80)
        view = View(result, frames, colour)
        note = "   (principal axes)" if view.note else ""
        images = _renderer(renderer).images(view, frames, _pixels(view, 480), nodes)
        pictures = (
            movies.captioned(image, f"t = {t:.4g}{note}")
            for image, t in zip(images, result.times[frames], strict=True)
        )
        write(scratch, pictures)


def show(result: Result, *, nodes: bool = False) -> None:
    """Open an interactive window with a time slider."""
    if not (opengl.has_display() and opengl.can_render()):
        raise InputError("A window needs a display with OpenGL. Write an animation instead.")
    from fem_curves.viz.scenes import window

    window(result, nodes).show(title="fem_curves")


def _wulff_line(flow: Any, curve: Curve) -> Array:
    """With the area and the centroid of `curve`."""
    import shapely

    if not hasattr(flow, "wulff_shape"):
        raise InputError(f"wulff takes an anisotropic flow, not {flow!r}.")
    if not curve.closed:
        raise InputError("The Wulff shape is laid over closed curves only.")
    lines = [mesh_of(c).sampled(c.points) for c in (curve, flow.wulff_shape(abs(curve.area)))]
    centres = [shapely.get_coordinates(shapely.Polygon(line).centroid) for line in lines]
    line: Array = lines[1] - centres[1] + centres[0]
    return line


def _renderer(name: str) -> ModuleType:
    if one_of("renderer", name, ("pyvista", "matplotlib")) == "matplotlib":
        return flat
    if not opengl.can_render():
        message = f"OpenGL is missing, so Matplotlib draws instead. {opengl.HOW_TO_GET_OPENGL}"
        warnings.warn(message, stacklevel=3)
        return flat
    from fem_curves.viz import scenes

    return scenes


def _pixels(view: View, longest: float) -> tuple[int, int]:
    """Even numbers, which video encoders need."""
    width, height = 2 * np.rint(longest / 2 * view.half / view.half.max()).astype(int)
    return int(width), int(height)


def _add_scale_bar(axes: Axes, view: View) -> None:
    length = 10 ** math.floor(math.log10(view.scale * view.half[0]))
    right, bottom = view.half[0], -view.half[1]
    axes.plot([right - length / view.scale, right], [bottom] * 2, "0.4", lw=1.2, clip_on=False)
    middle = (right - length / view.scale / 2, bottom)
    axes.annotate(f"{length:g}", middle, (0, -10), textcoords="offset points", ha="center", size=8)


def _add_notes(figure: Figure, result: Result, projection: str) -> None:
    """A picture of a run that ended early says so."""
    ending = "" if result.status in SUCCESSFUL else literal(f"{result.status}: {result.message}")
    if notes := [note for note in (projection, ending) if note]:
        figure.supxlabel("\n".join(notes), fontsize=8, color="0.3", wrap=True)
