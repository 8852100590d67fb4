"""Draws curves with Matplotlib: one moment, a panel for each time, or all times on one axes."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, Rectangle
from PIL import Image

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, computed_curve, mesh_of
from fem_curves.geometry.mesh import Array
from fem_curves.run.state import curvature_of
from fem_curves.viz.moments import Mark, Moment
from fem_curves.viz.style import (
    ACCENT,
    CURVATURE_COLOURS,
    DPI,
    FILL,
    INK,
    RING,
    SOLID,
    SUBSTRATE,
    SUBSTRATE_SURFACE,
    colour_label,
    region_colour,
    round_number,
    time_labels,
    to_rgba,
)
from fem_curves.viz.view import ProjectedStrand, View, lighting, triangles

# --------------------------------------------------------------------------------------------------
# Draws the curves of one moment with Matplotlib, in the coordinates of a `View`.
#
# Plane curves in figures and movies are always drawn here. So are curves in space, if the user asks
# for vector graphics or there is no OpenGL. Depth is then shown by painting the farthest parts
# first.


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


# --------------------------------------------------------------------------------------------------
# The figure of `plot_snapshots`: one panel for each time, with close-ups and scale bars.
#
# There are three layouts. Ordinary shapes fill a grid, and long shapes one column; in both, the
# last panel is a close-up of the first contact or singularity, if there is one. Shapes so long that
# their heights are stretched have a second column, with a close-up at true scale beside each
# snapshot.

#: A renderer such as `flat.images` or `scenes.images`. It takes the view, the moments, the size in
#: pixels and whether to mark the nodes, and yields a PIL image for each moment.
type Images = Callable[[View, list[Moment], tuple[int, int], bool], Iterator[Any]]

# In inches: the longer side of an ordinary panel and of a long one, and the width of the close-up
# beside a stretched panel.
_PANEL, _LONG_PANEL, _SIDE_PANEL = 2.8, 7.2, 2.6


class Panels:
    """Lays out and draws the snapshots, on a figure that the caller makes with the size `size`.

    Args:
        view: The view that all snapshots share.
        moments: What to show in each snapshot.
        nodes: Whether to mark the nodes.
        images: The renderer of the snapshots, or None to draw them as vector graphics.
    """

    def __init__(
        self, view: View, moments: list[Moment], nodes: bool, images: Images | None
    ) -> None:
        self._view, self._moments, self._nodes, self._images = view, moments, nodes, images
        self._is_stretched = view.stretch > 1
        self._marked = next((moment for moment in moments if moment.marks), None)
        self._inches = _LONG_PANEL if view.is_long else _PANEL
        width, height = self._inches * view.half / view.half.max()
        if self._is_stretched:
            self._rows, self._columns, across = len(moments), 2, width + _SIDE_PANEL
        else:
            count = len(moments) + bool(self._marked)
            self._columns = count if count <= 4 else 3 if count in (5, 6, 9) else 4
            self._columns = 1 if view.is_long else self._columns
            self._rows, across = math.ceil(count / self._columns), self._columns * max(width, 1.6)
        #: The figure's width and height, in inches.
        self.size = (across + 0.9 * bool(view.colour), self._rows * (height + 0.35) + 0.3)

    def draw(self, figure: Figure) -> None:
        view, moments = self._view, self._moments
        widths = (_LONG_PANEL, _SIDE_PANEL) if self._is_stretched else None
        grid = figure.add_gridspec(self._rows, self._columns, width_ratios=widths)
        places = (2 * k if self._is_stretched else k for k in range(len(moments)))
        panels = [figure.add_subplot(grid[place]) for place in places]
        self._draw_snapshots(panels)
        for axes, label in zip(panels, time_labels([m.t for m in moments]), strict=True):
            fit(axes, view)
            axes.set_title(label)
        add_scale_bar(panels[-1], view)
        if self._is_stretched:
            for k, (axes, moment) in enumerate(zip(panels, moments, strict=True)):
                self._add_true_scale(figure.add_subplot(grid[k, 1]), axes, moment)
        elif self._marked:
            axes = figure.add_subplot(grid[len(moments)])
            add_close_up(axes, view, self._marked, self._nodes, view.half[1] / view.half[0])
        if view.colour:
            colours = ScalarMappable(view.colour_scale, CURVATURE_COLOURS)
            label = colour_label(view.colour)
            figure.colorbar(
                colours, ax=figure.axes, shrink=0.6, aspect=30, extend="both", label=label
            )

    def _draw_snapshots(self, panels: list[Axes]) -> None:
        view, moments = self._view, self._moments
        if self._images is None:
            for axes, moment in zip(panels, moments, strict=True):
                draw(axes, view, moment, self._nodes)
            return
        pictures = self._images(view, moments, pixels(view, self._inches * DPI * 1.25), self._nodes)
        x, y = view.half
        for axes, picture in zip(panels, pictures, strict=True):
            axes.imshow(picture, extent=(-x, x, -y, y))

    def _add_true_scale(self, axes: Axes, beside: Axes, moment: Moment) -> None:
        """Draw on `axes` an unstretched close-up of the stretched snapshot on `beside`.

        It shows the moment's first contact or singularity, or else its leftmost bend. A grey
        band on `beside` shows where that is, unless the mark is so small that it gets a magnified
        close-up instead.
        """
        view = self._view
        height = view.half[1] / view.half[0] * _LONG_PANEL / _SIDE_PANEL
        # This is twice the size that would just fit the shape's height. It takes in the rim of a
        # retracting film and the neck behind the rim.
        half_width = 2 * view.scale * view.half[1] / view.stretch / height
        if view.solid and not view.solid.is_horizontal:  # The picture is as tall as the circles.
            half_width = 1.5 * view.solid.height / height
        if not moment.strands:
            axes.set_axis_off()
            return
        along, title = _leftmost_bend(view, moment, 0.9 * half_width / view.scale)
        if moment.marks:
            along, title = view.project(moment.marks[0].place)[0], moment.marks[0].what
        if moment.marks and moment.marks[0].half_width < 0.2 * half_width:
            add_close_up(axes, view, moment, self._nodes, height)
            return
        place = view.origin + along * view.scale * view.axes[:, 0]
        close_view = View(
            place, view.axes, half_width, np.array([1, height]), view.walls, revolves=view.revolves
        )
        _draw_framed(axes, close_view, moment._replace(marks=moment.marks[:1]), self._nodes)
        axes.set_title(title, size=9, color="0.3")
        width = 2 * half_width / view.scale
        corner = (along - width / 2, -view.half[1])
        beside.add_artist(
            Rectangle(corner, width, 2 * view.half[1], color="black", alpha=0.07, lw=0)
        )
        if moment is self._moments[-1]:
            add_scale_bar(axes, close_view)


def _leftmost_bend(view: View, moment: Moment, reach: float) -> tuple[float, str]:
    """The middle of a window that reaches the leftmost of the sharper bends, and a title for it.

    The window does not reach beyond the ends of the shape. Lengths are in view coordinates.
    """
    frames = [strand.frame for strand in moment.strands]
    along = view.project(np.vstack([frame.points for frame in frames]))[:, 0]
    with np.errstate(all="ignore"):  # Two nodes may have met.
        curvature = np.nan_to_num(np.hstack([curvature_of(frame) for frame in frames]))
    # The curvature at a corner depends on the mesh, so all bends that fit the window count alike.
    sharpness = np.minimum(curvature, 1 / (reach * view.scale))
    bend = float(along[sharpness >= 0.9 * sharpness.max()].min())
    if bend <= along.min() + 1.5 * reach:
        return along.min() + reach, "left end"
    if bend >= along.max() - 1.5 * reach:
        return along.max() - reach, "right end"
    return bend + reach / 4, "sharpest bend"


def add_close_up(axes: Axes, view: View, moment: Moment, nodes: bool, height: float = 1) -> None:
    """Magnify the first mark of `moment`. `height` is the picture's ratio of height to width."""
    mark: Mark = moment.marks[0]
    close_view = view.close_up(moment, mark.place, mark.half_width / min(height, 1) ** 0.5, height)
    _draw_framed(axes, close_view, moment._replace(marks=[]), nodes)
    add_scale_bar(axes, close_view)
    factor = view.scale / close_view.scale
    axes.set_title(
        mark.what + f", magnified {factor:,.0f}×" * bool(factor >= 1.5), size=9, color=ACCENT
    )


def _draw_framed(axes: Axes, view: View, moment: Moment, nodes: bool) -> None:
    """Draw a close-up in a grey frame, sampling the curves finely enough to look smooth."""
    samples = max((8 * strand.frame.mesh.nodes for strand in moment.strands), default=1)
    draw(axes, view, moment, nodes, max(samples, 8192))
    fit(axes, view)
    corner: Array = -view.half
    axes.add_artist(
        Rectangle(tuple(corner), *(2 * view.half), fill=False, color="0.7", clip_on=False)
    )


def add_scale_bar(axes: Axes, view: View) -> None:
    """Draw a bar of a round length, in the user's units, at the bottom right of the picture.

    If heights are stretched, they get a second bar.
    """
    length = round_number(0.6 * view.scale * view.half[0])
    right, bottom = view.half[0], -view.half[1]
    left = right - length / view.scale
    axes.plot([left, right], [bottom] * 2, "0.3", lw=1.6, solid_capstyle="butt", clip_on=False)
    middle = ((left + right) / 2, bottom)
    axes.annotate(f"{length:g}", middle, (0, -10), textcoords="offset points", ha="center", size=8)
    if view.stretch > 1:
        height = round_number(1.2 * view.scale * view.half[1] / view.stretch)
        top = bottom + height * view.stretch / view.scale
        axes.plot([right] * 2, [bottom, top], "0.3", lw=1.6, solid_capstyle="butt", clip_on=False)
        middle = (right, (bottom + top) / 2)
        axes.annotate(
            f"{height:g}", middle, (3, 0), textcoords="offset points", va="center", size=8
        )


def pixels(view: View, longest: float) -> tuple[int, int]:
    """Return an image's width and height in pixels. Both are even, as video encoders require."""
    width, height = 2 * np.rint(longest / 2 * view.half / view.half.max()).astype(int)
    return int(width), int(height)


# --------------------------------------------------------------------------------------------------
# The figure of `plot_overlay`: a plane curve at several times on one pair of axes.
#
# Unlike the other pictures, it has ticks in the user's own coordinates. The `View` supplies only
# the proportions, the walls, and any rotation or stretch of a long shape.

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
        return np.asarray((points - view.origin * view.is_turned) @ view.axes[:, :2]).T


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
