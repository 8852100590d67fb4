"""The figure of `plot_snapshots`: one panel for each time, with close-ups and scale bars.

There are three layouts. Ordinary shapes fill a grid, and long shapes one column; in both, the last
panel is a close-up of the first contact or singularity, if there is one. Shapes so long that their
heights are stretched have a second column, with a close-up at true scale beside each snapshot.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fem_curves.curves.elements import Array
from fem_curves.viz import flat
from fem_curves.viz.labels import colour_label, time_labels
from fem_curves.viz.marks import Mark
from fem_curves.viz.moments import Moment
from fem_curves.viz.style import ACCENT, CURVATURE_COLOURS, DPI, round_number
from fem_curves.viz.view import View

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
            flat.fit(axes, view)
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
                flat.draw(axes, view, moment, self._nodes)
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
        curvature = np.nan_to_num(np.hstack([frame.curvature for frame in frames]))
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
    flat.draw(axes, view, moment, nodes, max(samples, 8192))
    flat.fit(axes, view)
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
