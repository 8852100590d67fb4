"""The same scenes in Matplotlib: for vector output, and for machines without OpenGL."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fem_curves.viz.style import ACCENT, CURVATURE_COLOURS, FILL, INK, SUBSTRATE
from fem_curves.viz.view import Drawn, View


def draw(axes: Axes, view: View, drawn: Drawn, nodes: bool) -> None:
    for line in view.substrates:
        axes.plot(*line[:, :2].T, color=SUBSTRATE, linewidth=2.5, zorder=0.5)
    if not view.closed:
        axes.plot(*drawn.nodes[[0, -1], :2].T, "o", color=ACCENT, markersize=5, zorder=3)
    if not view.colour:
        fill = FILL if view.closed or view.substrates else "none"
        axes.fill(
            *drawn.line[:, :2].T, closed=view.closed, facecolor=fill, edgecolor=INK, linewidth=1.3
        )
    else:
        segments = np.stack((drawn.line[:-1], drawn.line[1:]), axis=1)
        far_first = np.argsort(segments[:, :, 2].sum(axis=1))
        shades = matplotlib.colormaps[CURVATURE_COLOURS](view.colours(drawn.shades[far_first]))
        pieces = list(segments[far_first, :, :2])
        axes.add_collection(LineCollection(pieces, colors=shades, linewidths=3, capstyle="round"))
    if nodes:
        axes.plot(*drawn.nodes[:, :2].T, "o", color=ACCENT, markersize=2)
    fit(axes, view)


def fit(axes: Axes, view: View) -> None:
    x, y = view.half
    axes.set(xlim=(-x, x), ylim=(-y, y), aspect="equal")
    axes.set_axis_off()


def images(view: View, frames: list[int], size: tuple[int, int], nodes: bool) -> Iterator[Any]:
    """An RGB array of `size` pixels, width first, for each frame."""
    figure = Figure(figsize=(size[0] / 128, size[1] / 128), dpi=128)
    canvas: Any = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1))
    for frame in frames:
        axes.clear()
        draw(axes, view, view.frame(frame), nodes)
        canvas.draw()
        yield np.array(canvas.buffer_rgba())[..., :3]
