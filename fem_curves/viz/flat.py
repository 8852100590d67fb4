"""Curves in Matplotlib: plane ones always, and those in space as vectors or without OpenGL."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from PIL import Image

from fem_curves.curves.elements import Array
from fem_curves.viz.moments import Moment
from fem_curves.viz.solids import lighting, triangles
from fem_curves.viz.style import ACCENT, FILL, INK, RING, SOLID, SUBSTRATE, shaded
from fem_curves.viz.view import Drawn, View


def draw(axes: Axes, view: View, moment: Moment, nodes: bool, samples: int = 1024) -> list[Artist]:
    """It leaves the limits of `axes` alone, and returns what it has added."""
    artists: list[Artist] = [
        Line2D(*line[:, :2].T, color=SUBSTRATE, linewidth=2.5, zorder=0.5) for line in view.ground
    ]
    if (axis := view.axis) is not None:
        artists.append(Line2D(*axis[:, :2].T, color=SUBSTRATE, linewidth=1, linestyle="-."))
    if view.solid and moment.strands:
        artists.append(_surfaces(view, moment))
    for strand in moment.strands:
        drawn = view.drawn(strand, samples)
        artists += _outline(drawn) if drawn.shades is None else [_coloured(view, drawn)]
        if not drawn.closed:
            artists.append(_dots(drawn.nodes[[0, -1]], color=ACCENT, markersize=5))
        if nodes:
            artists.append(_dots(drawn.nodes, color=ACCENT, markersize=2))
    artists += rings(view, moment)
    for artist in artists:
        axes.add_artist(artist)
    return artists


def rings(view: View, moment: Moment) -> list[Artist]:
    return [_dots(view.seen(mark.place[None]), clip_on=False, **RING) for mark in moment.marks]


def fit(axes: Axes, view: View) -> None:
    x, y = view.half
    axes.set(xlim=(-x, x), ylim=(-y, y), aspect="equal")
    axes.set_axis_off()


def images(view: View, moments: list[Moment], size: tuple[int, int], nodes: bool) -> Iterator[Any]:
    """A picture of `size` pixels, width first, for each moment."""
    figure = Figure(figsize=(size[0] / 128, size[1] / 128), dpi=128)
    renderer: Any = FigureCanvasAgg(figure).get_renderer()  # type: ignore[no-untyped-call]
    fit(axes := figure.add_axes((0, 0, 1, 1)), view)
    for moment in moments:
        pixels = np.asarray(renderer.buffer_rgba())
        pixels.fill(255)
        for artist in sorted(draw(axes, view, moment, nodes), key=Artist.get_zorder):
            artist.draw(renderer)
            artist.remove()
        yield Image.fromarray(pixels).convert("RGB")


def _surfaces(view: View, moment: Moment) -> Artist:
    """Shaded triangles, the far ones first."""
    corners, inks = [], []
    for strand in moment.strands:
        grid, shades = view.surface(strand, max(100 // len(moment.strands), 30))
        own = to_rgba_array(SOLID) if shades is None else shaded(view.colours, shades)
        ink = own * np.dstack([lighting(grid)] * 3 + [np.ones(grid.shape[:2])])
        numbers = triangles(*grid.shape[:2])
        corners.append(grid.reshape(-1, 3)[numbers])
        inks.append(ink.reshape(-1, 4)[numbers])
    order = np.argsort((points := np.vstack(corners))[..., 2].sum(axis=1))
    return _Shaded(points[order, :, :2], np.vstack(inks)[order])


class _Shaded(Artist):
    """Triangles with a colour at each corner. As vectors they would make a huge file."""

    def __init__(self, corners: Array, inks: Array) -> None:
        super().__init__()
        self._corners, self._inks = corners, inks
        self.set_rasterized(True)

    @allow_rasterization  # type: ignore[untyped-decorator]
    def draw(self, renderer: Any) -> None:
        context = renderer.new_gc()
        transform = self.get_transform().frozen()
        renderer.draw_gouraud_triangles(context, self._corners, self._inks, transform)
        context.restore()


def _outline(drawn: Drawn) -> list[Artist]:
    look: dict[str, Any] = {"edgecolor": INK, "linewidth": 1.3, "joinstyle": "round"}
    line = Polygon(drawn.line[:, :2], closed=drawn.closed, facecolor="none", **look)
    if drawn.base is None:
        return [line]
    fill = "white" if drawn.is_hole else FILL
    if not len(drawn.base):
        line.set_facecolor(fill)
        return [line]
    return [Polygon(np.vstack((drawn.line, drawn.base))[:, :2], facecolor=fill, zorder=0.4), line]


def _coloured(view: View, drawn: Drawn) -> Artist:
    assert drawn.shades is not None
    segments = np.stack((drawn.line[:-1], drawn.line[1:]), axis=1)
    far_first = np.argsort(segments[:, :, 2].sum(axis=1), kind="stable")
    colours = shaded(view.colours, drawn.shades[far_first])
    pieces = list(segments[far_first, :, :2])
    return LineCollection(pieces, colors=colours, linewidths=3, capstyle="round")


def _dots(points: Any, **look: Any) -> Artist:
    look.setdefault("marker", "o")
    return Line2D(*points[:, :2].T, linestyle="", zorder=3, **look)
