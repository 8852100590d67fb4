"""The figure of `plot_overlay`: a plane curve at several times on one pair of axes.

Unlike the other pictures, it has ticks in the user's own coordinates. The `View` supplies only the
proportions, the walls, and any rotation or stretch of a long shape.
"""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_curves.curves.curve import Curve, computed_curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.viz.labels import time_labels
from fem_curves.viz.moments import Moment
from fem_curves.viz.panels import add_close_up
from fem_curves.viz.style import ACCENT, RING, SUBSTRATE
from fem_curves.viz.view import View

_CLOSE_UP_WIDTH = 2.4  # The width of the close-up, in inches.


class Overlay:
    """Lays out and draws the overlay, with a close-up of the first contact or singularity.

    The caller makes a figure with this object's `size` and `layout`, and passes it to `draw`. The
    arguments `nodes` and `wulff` are those of `plot_overlay`.
    """

    def __init__(self, view: View, moments: list[Moment], nodes: bool, wulff: Any) -> None:
        self._view, self._moments, self._nodes, self._wulff = view, moments, nodes, wulff
        self._marked = next((moment for moment in moments if moment.marks), None)
        self._width, height = (8 if view.is_long else 5.5) * view.half / view.half.max()
        least_height = max(0.25 * len(moments) + 0.5, _CLOSE_UP_WIDTH * bool(self._marked))
        #: The figure's width and height, in inches.
        self.size = (
            self._width + 2.2 + _CLOSE_UP_WIDTH * bool(self._marked),
            max(height + 0.8, least_height),
        )
        #: Matplotlib's layout engine. "compressed" keeps the labels close to axes of a fixed
        #: aspect ratio, but would shrink a close-up.
        self.layout = "constrained" if self._marked else "compressed"

    def draw(self, figure: Figure) -> None:
        view, moments = self._view, self._moments
        widths = (self._width, _CLOSE_UP_WIDTH)[: 1 + bool(self._marked)]
        grid = figure.add_gridspec(1, len(widths), width_ratios=widths)
        names = ("along", "across") if view.is_turned else ("𝑥₁", "𝑥₂")
        if view.revolves:
            names = ("𝑟", "𝑧") if view.axes[0, 0] else ("𝑧", "𝑟")
        axes = figure.add_subplot(grid[0], aspect=view.stretch, xlabel=names[0], ylabel=names[1])
        axes.ticklabel_format(useOffset=True)  # For curves far from the origin, as on a map.
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.88, len(moments)))
        labels = time_labels([moment.t for moment in moments])
        for moment, colour, label in zip(moments, colours, labels, strict=True):
            self._draw_moment(axes, moment, colour, label)
        for point, direction in view.walls.straight:
            line = self._plot_coordinates(np.array([point, point + direction * 1e-3 * view.scale]))
            axes.axline(*map(tuple, line.T), color=SUBSTRATE, linewidth=2.5, zorder=0.5)
        if view.revolves:
            (axes.axvline if view.axes[0, 0] else axes.axhline)(0, color=SUBSTRATE, lw=1, ls="-.")
        for outline in view.walls.curved:  # Unlike `plot`, `add_artist` keeps the limits.
            axes.add_artist(
                Line2D(*self._plot_coordinates(outline), color=SUBSTRATE, linewidth=2.5, zorder=0.5)
            )
        for strand in moments[-1].strands if self._wulff is not None else []:
            line = _wulff_line(self._wulff, computed_curve(strand.frame.mesh, strand.frame.points))
            label = "Wulff shape" if strand is moments[-1].strands[0] else ""
            axes.plot(*self._plot_coordinates(line), "--", color=ACCENT, linewidth=1.1, label=label)
        figure.legend(loc="outside right center")
        if self._marked:
            add_close_up(figure.add_subplot(grid[1]), view, self._marked, self._nodes)

    def _draw_moment(self, axes: Axes, moment: Moment, colour: Any, label: str) -> None:
        for frame, _, _, marks_ends in moment.strands:
            line = self._plot_coordinates(frame.mesh.sampled(frame.points))
            axes.plot(*line, color=colour, linewidth=1.3, label=label)
            label = ""
            if self._nodes:
                axes.plot(*self._plot_coordinates(frame.points), "o", color=colour, markersize=2.2)
            if marks_ends and not frame.mesh.closed:
                axes.plot(
                    *self._plot_coordinates(frame.points[[0, -1]]),
                    "o",
                    color=colour,
                    markersize=4.5,
                )
        for mark in moment.marks:
            axes.plot(*self._plot_coordinates(mark.place), clip_on=False, zorder=3, **RING)

    def _plot_coordinates(self, points: Array) -> Array:
        """Return the points' two plotted coordinates as rows. A rotated shape is also centred."""
        view = self._view
        return ((points - view.origin * view.is_turned) @ view.axes[:, :2]).T


def _wulff_line(flow: Any, curve: Curve) -> Array:
    """Return the flow's Wulff shape as a polyline, with the area and the centroid of `curve`."""
    import shapely

    if not hasattr(flow, "wulff_shape"):
        raise InputError(f"wulff takes an anisotropic flow, not {flow!r}.")
    if not curve.closed:
        raise InputError("The Wulff shape is laid over closed curves only.")
    lines = [mesh_of(c).sampled(c.points) for c in (curve, flow.wulff_shape(abs(curve.area)))]
    centres = [shapely.get_coordinates(shapely.Polygon(line).centroid) for line in lines]
    line: Array = lines[1] - centres[1] + centres[0]
    return line
