"""Pictures of all the pieces of a run together."""

from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fem_curves.curves.curve import mesh_of
from fem_curves.errors import one_of
from fem_curves.runs.pieces import Pieces
from fem_curves.viz import movies
from fem_curves.viz.style import (
    ACCENT,
    FILL,
    INK,
    LABELS,
    SUBSTRATE,
    Destination,
    figure_for,
    time_labels,
)
from fem_curves.viz.view import substrates

# A shape that is longer than this, for its height, is stretched upright.
_LONGEST = 14.0


def snapshots(whole: Pieces, path: Destination, times: Sequence[float] | None) -> Figure:
    chosen, frame = _times(whole, times), _Frame(whole)
    columns = 1 if frame.height < 0.3 else 3
    rows, width = -(-len(chosen) // columns), 9 / columns
    with figure_for(path, 9, rows * (width * frame.height + 0.45) + 0.3) as figure:
        for k, (t, label) in enumerate(zip(chosen, time_labels(chosen), strict=True)):
            axes = figure.add_subplot(rows, columns, k + 1, title=label)
            frame.draw(axes, t)
            axes.tick_params(labelbottom=k >= len(chosen) - columns)
        figure.supxlabel(frame.note, fontsize=9)
    return figure


def overlay(whole: Pieces, path: Destination, times: Sequence[float] | None) -> Figure:
    chosen, frame = _times(whole, times), _Frame(whole)
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.88, len(chosen)))
    with figure_for(path, 9, max(7 * min(frame.height, 1) + 0.8, 2.2)) as figure:
        axes = figure.add_subplot(xlabel=frame.note)
        for t, colour, label in zip(chosen, colours, time_labels(chosen), strict=True):
            frame.draw(axes, t, colour)
            axes.plot([], [], color=colour, label=label)
        figure.legend(loc="outside right center")
    return figure


def history(whole: Pieces, path: Destination, names: Sequence[str] | None) -> Figure:
    totals = whole.totals
    chosen = [one_of("total", name, totals) for name in names or list(totals)[1:]]
    with figure_for(path, 3.1 * len(chosen), 2.6) as figure:
        for k, name in enumerate(chosen):
            axes = figure.add_subplot(
                1, len(chosen), k + 1, xlabel="$t$", title=LABELS.get(name, name)
            )
            style = "steps-post" if name == "pieces" else "default"
            axes.plot(totals["t"], totals[name], color=INK, drawstyle=style)
            axes.axhline(0, alpha=0)
            axes.grid(True)
    return figure


def pictures(whole: Pieces) -> Iterator[Any]:
    """The frames of an animation."""
    frame = _Frame(whole)
    figure = Figure(figsize=(7, 2 * round(25 * (6 * min(frame.height, 1) + 0.9)) / 50), dpi=100)
    canvas: Any = FigureCanvasAgg(figure)
    axes = figure.add_axes(
        (0.09, 0.5 / figure.get_figheight(), 0.88, 1 - 0.6 / figure.get_figheight())
    )
    for t in _spread(whole, 80):
        axes.clear()
        frame.draw(axes, t)
        canvas.draw()
        yield movies.captioned(
            np.array(canvas.buffer_rgba())[..., :3], f"t = {t:.5g}   {frame.note}"
        )


class _Frame:
    """Limits that hold every piece at every time."""

    def __init__(self, whole: Pieces) -> None:
        self._whole = whole
        cloud = np.vstack([p.curve(k).points for p in whole.pieces for k in range(len(p.times))])
        low, size = cloud.min(axis=0), np.ptp(cloud, axis=0)
        self._limits = np.array([low - 0.04 * size, low + 1.04 * size]).T
        self._stretch = max(1, round(size[0] / size[1] / _LONGEST))
        #: Over the width.
        self.height = min(self._stretch * size[1] / size[0], 2.0)
        self.note = f"Heights are stretched {self._stretch} times" if self._stretch > 1 else ""

    def draw(self, axes: Axes, t: float, colour: Any = None) -> None:
        """Filled, unless a `colour` is given."""
        there = [piece for piece in self._whole.pieces if piece.exists_at(t)]
        for piece in sorted(there, key=lambda each: -abs(each.diagnostics["area"][0])):
            curve = piece.curve_at(t)
            fill = "none" if colour is not None else "white" if piece.is_hole else FILL
            line, edge = mesh_of(curve).sampled(curve.points), INK if colour is None else colour
            axes.fill(*line.T, closed=curve.closed, facecolor=fill, edgecolor=edge, linewidth=1.2)
        for point, direction in substrates(self._whole.pieces[0]):
            ends = point, point + direction * np.ptp(self._limits[0])
            axes.axline(*map(tuple, ends), color=SUBSTRATE, linewidth=2.5, zorder=0.5)
        for split in self._whole.splits:
            if split.t == t:
                axes.plot(*split.place, "o", color=ACCENT, markersize=4, clip_on=False)
        axes.set(xlim=self._limits[0], ylim=self._limits[1], aspect=self._stretch)


def _times(whole: Pieces, given: Sequence[float] | None) -> list[float]:
    """By default the start, the first splits and the end, with others between if they are few."""
    if given is not None:
        return sorted({min(max(float(t), 0.0), whole.t) for t in given})
    splits = list({f"{split.t:.3g}": split.t for split in whole.splits[::-1]}.values())[::-1][:4]
    others = _spread(whole, 7 - len(splits))
    others = [t for t in others if t == whole.t or all(abs(t - s) > 1e-3 * s for s in splits)]
    return sorted({*splits, *others})


def _spread(whole: Pieces, count: int) -> list[float]:
    """Evenly in the change of the total length, and a little in time."""
    t, length = whole.totals["t"], whole.totals["length"]
    change = np.cumsum([0, *np.abs(np.diff(length))])
    progress = change / (change[-1] or 1) + 0.3 * t / (t[-1] or 1)
    return sorted(set(np.interp(np.linspace(0, progress[-1], count), progress, t).tolist()))
