"""Draws the curves of one moment with Matplotlib, in the coordinates of a `View`.

Plane curves in figures and movies are always drawn here. So are curves in space, if the user asks
for vector graphics or there is no OpenGL. Depth is then shown by painting the farthest parts first.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from PIL import Image

from fem_curves.curves.elements import Array
from fem_curves.viz.moments import Moment
from fem_curves.viz.solids import lighting, triangles
from fem_curves.viz.style import (
    ACCENT,
    FILL,
    INK,
    RING,
    SOLID,
    SUBSTRATE,
    SUBSTRATE_SURFACE,
    region_colour,
    to_rgba,
)
from fem_curves.viz.view import ProjectedStrand, View


def draw(axes: Axes, view: View, moment: Moment, nodes: bool, samples: int = 1024) -> list[Artist]:
    """Draw the walls, curves and marks of `moment`, and return the artists that were added.

    The limits of `axes` are left alone; `fit` sets them. Curved cells are sampled at about
    `samples` points for each curve.
    """
    artists: list[Artist] = [
        Line2D(*line[:, :2].T, color=SUBSTRATE, linewidth=2.5, zorder=0.5)
        for line in view.wall_lines
    ]
    if (axis := view.axis) is not None:
        artists.append(Line2D(*axis[:, :2].T, color=SUBSTRATE, linewidth=1, linestyle="-."))
    if view.solid and moment.strands:
        artists.append(_surfaces(view, moment))
    if moment.regions:
        outlines = [view.project_outline(x) for _, x in moment.regions]
        colours = [region_colour(region) for region, _ in moment.regions]
        artists.append(PolyCollection(outlines, facecolors=colours, linewidths=0, zorder=0.4))
    # The many ends of a large network would hide its edges.
    end_size = 5 if len(moment.strands) < 12 or not moment.regions else 2
    for strand in moment.strands:
        projected = view.project_strand(strand, samples)
        artists += (
            _outline(projected)
            if projected.colour_values is None
            else [_coloured_line(view, projected)]
        )
        if projected.marks_ends:
            artists.append(_dots(projected.nodes[[0, -1]], color=ACCENT, markersize=end_size))
        if nodes:
            artists.append(_dots(projected.nodes, color=ACCENT, markersize=2))
    artists += rings(view, moment)
    for artist in artists:
        axes.add_artist(artist)
    return artists


def rings(view: View, moment: Moment) -> list[Artist]:
    """Return a ring around each contact or singularity of `moment`."""
    return [_dots(view.project(mark.place[None]), clip_on=False, **RING) for mark in moment.marks]


def fit(axes: Axes, view: View) -> None:
    """Make `axes` show exactly the picture of `view`, without ticks or a frame."""
    x, y = view.half
    axes.set(xlim=(-x, x), ylim=(-y, y), aspect="equal")
    axes.set_axis_off()


def images(view: View, moments: list[Moment], size: tuple[int, int], nodes: bool) -> Iterator[Any]:
    """Yield a PIL image for each moment. `size` is (width, height) in pixels."""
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
    """Return the surfaces of revolution as lit triangles, ordered from far to near."""
    assert view.solid
    corners, colours = [], []
    surfaces = [(view.revolved(k), to_rgba_array(SUBSTRATE_SURFACE)) for k in view.solid.substrates]
    for strand in moment.strands:
        grid, values = view.surface(strand, max(100 // len(moment.strands), 30))
        ink = to_rgba_array(SOLID) if values is None else to_rgba(view.colour_scale, values)
        surfaces.append((grid, ink))
    for grid, unlit in surfaces:
        lit = unlit * np.dstack([lighting(grid)] * 3 + [np.ones(grid.shape[:2])])
        indices = triangles(*grid.shape[:2])
        corners.append(grid.reshape(-1, 3)[indices])
        colours.append(lit.reshape(-1, 4)[indices])
    order = np.argsort((points := np.vstack(corners))[..., 2].sum(axis=1))
    return _GouraudTriangles(points[order, :, :2], np.vstack(colours)[order])


class _GouraudTriangles(Artist):
    """Triangles with a colour at each corner, rasterised to keep PDF and SVG files small."""

    def __init__(self, corners: Array, colours: Array) -> None:
        super().__init__()
        self._corners, self._colours = corners, colours
        self.set_rasterized(True)

    @allow_rasterization  # type: ignore[untyped-decorator]
    def draw(self, renderer: Any) -> None:
        context = renderer.new_gc()
        transform = self.get_transform().frozen()
        renderer.draw_gouraud_triangles(context, self._corners, self._colours, transform)
        context.restore()


def _outline(projected: ProjectedStrand) -> list[Artist]:
    """Return a strand as a line of one colour, with the region that it bounds filled in."""
    style: dict[str, Any] = {"edgecolor": INK, "linewidth": 1.3, "joinstyle": "round"}
    line = Polygon(projected.line[:, :2], closed=projected.closed, facecolor="none", **style)
    if projected.closing_path is None:
        return [line]
    fill = "white" if projected.is_hole else FILL
    if not len(projected.closing_path):
        line.set_facecolor(fill)
        return [line]
    boundary = np.vstack((projected.line, projected.closing_path))
    return [Polygon(boundary[:, :2], facecolor=fill, zorder=0.4), line]


def _coloured_line(view: View, projected: ProjectedStrand) -> Artist:
    """Return a strand as segments coloured by its colour values, ordered from far to near."""
    assert projected.colour_values is not None
    segments = np.stack((projected.line[:-1], projected.line[1:]), axis=1)
    far_first = np.argsort(segments[:, :, 2].sum(axis=1), kind="stable")
    colours = to_rgba(view.colour_scale, projected.colour_values[far_first])
    pieces = list(segments[far_first, :, :2])
    return LineCollection(pieces, colors=colours, linewidths=3, capstyle="round")


def _dots(points: Any, **style: Any) -> Artist:
    style.setdefault("marker", "o")
    return Line2D(*points[:, :2].T, linestyle="", zorder=3, **style)
