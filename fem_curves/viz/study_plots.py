"""Plots of convergence studies and sweeps."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from fem_curves.curves.elements import Array
from fem_curves.runs.ending import SUCCESSFUL
from fem_curves.viz.labels import LABELS, literal
from fem_curves.viz.style import ACCENT, INK, Destination, figure_for

type Errors = tuple[Sequence[int], Mapping[str, Array]]
type Row = dict[str, Any]

_NOT_PLOTTED = {"status", "message", "warnings", "seconds", "steps", "folder"}
_NOT_PLOTTED |= {"dirichlet_energy", "bending_energy"}


def plot_convergence(computed: Errors, printed: Errors, path: Destination) -> None:
    """Errors against the number of nodes, as (nodes, errors by name), on logarithmic axes."""
    nodes, errors = computed
    with figure_for(path, 8.4, 3.8) as figure:
        for axes, order, norm in zip(figure.subplots(1, 2), (2, 1), ("L2", "H1"), strict=True):
            for variable, colour in (("x", INK), ("y", ACCENT)):
                name = f"{variable}_{norm}"
                label = f"$\\|{variable} - {variable}_h\\|_{2 - order}$"
                axes.loglog(nodes, errors[name], ".-", color=colour, label=label)
                axes.loglog(printed[0], printed[1][name], "o", color=colour, mfc="none", ms=9)
            slope = (
                0.5
                * min(errors[f"{v}_{norm}"][0] for v in "xy")
                * (nodes[0] / np.array(nodes)) ** order
            )
            axes.plot([], [], "o", color="0.3", mfc="none", ms=9, label="in the paper")
            axes.loglog(nodes, slope, "--", color="0.6", label=f"order {order}")
            axes.set(xlabel="$J$", title=f"${norm[0]}^{norm[1]}$ errors")
            axes.set_xticks(nodes, [str(count) for count in nodes])
            axes.set_xticks([], minor=True)
            axes.grid(True)
            axes.legend()


def plot_sweep(rows: list[Row], keys: list[str], path: Destination) -> None:
    """Final values against the key with most values; one line for each choice of the others.

    Two keys with three numbers or more each are drawn as maps.
    """
    diagnostics = (name for row in rows for name in row if name.isidentifier())
    names = [name for name in dict.fromkeys(diagnostics) if name not in _NOT_PLOTTED] or ["t"]
    values = [[row[key] for row in rows] for key in keys]
    if len(keys) == 2 and all(_all_numbers(axis) and len(set(axis)) > 2 for axis in values):
        _plot_maps(rows, keys, names, path)
        return
    along = max(keys, key=lambda key: len({str(row[key]) for row in rows}))
    lines: dict[str, list[Row]] = {}
    for row in rows:
        label = ", ".join(f"{key} = {row[key]}" for key in keys if key != along)
        lines.setdefault(label, []).append(row)
    height = -(-len(names) // 3)
    shades = matplotlib.colormaps["viridis"](np.linspace(0.1, 0.85, len(lines)))
    with figure_for(path, 10.5, 2.8 * height + 0.7) as figure:
        for k, name in enumerate(names):
            axes = figure.add_subplot(height, 3, k + 1, xlabel=literal(along))
            axes.set_title(_title(name))
            for (label, members), shade in zip(lines.items(), shades, strict=True):
                shown = literal(label) if len(lines) <= 12 else ""
                _draw_line(axes, members, along, name, shade, shown)
            _scale(axes, [row[along] for row in rows])
        handles, labels = axes.get_legend_handles_labels()
        if unique := dict(zip(labels, handles, strict=True)):
            figure.legend(unique.values(), unique.keys(), loc="outside lower center", ncols=3)


def _plot_maps(rows: list[Row], keys: list[str], names: list[str], path: Destination) -> None:
    """One cell for each case. Those that ended early are crosses."""
    ticks, places = zip(
        *(np.unique([row[key] for row in rows], return_inverse=True) for key in keys), strict=True
    )
    good = np.array([row["status"] in SUCCESSFUL for row in rows])
    height = -(-len(names) // 3)
    with figure_for(path, 12, 3.1 * height) as figure:
        for k, name in enumerate(names):
            axes = figure.add_subplot(height, 3, k + 1, title=_title(name))
            axes.set(xlabel=literal(keys[0]), ylabel=literal(keys[1]))
            grid = np.full([len(axis) for axis in ticks], np.nan)
            grid[places] = np.where(good, [row.get(name, np.nan) for row in rows], np.nan)
            figure.colorbar(axes.imshow(grid.T, origin="lower", aspect="auto"))
            axes.plot(places[0][~good], places[1][~good], "x", color=ACCENT)
            for axis, marks in zip((axes.xaxis, axes.yaxis), ticks, strict=True):
                shown = range(0, len(marks), -(-len(marks) // 7))
                axis.set_ticks(shown, [f"{marks[j]:.4g}" for j in shown])
            if name == "pieces" and grid.size <= 150:
                for x, y in np.argwhere(np.isfinite(grid)):
                    box = {"color": "white", "pad": 1}
                    axes.text(x, y, f"{grid[x, y]:.0f}", ha="center", va="center", bbox=box)


def _title(name: str) -> str:
    return LABELS.get(name, "time reached" if name == "t" else literal(name))


def _draw_line(axes: Axes, rows: list[Row], along: str, name: str, shade: Any, label: str) -> None:
    """Cases that ended early are crosses, and are not joined to the rest."""
    numeric = _all_numbers([row[along] for row in rows])
    rows = sorted(rows, key=lambda row: row[along]) if numeric else rows
    x = [row[along] if numeric else literal(row[along])[-24:] for row in rows]
    values = np.array([row.get(name, np.nan) for row in rows], dtype=float)
    good = np.array([row["status"] in SUCCESSFUL for row in rows])
    style = "o-" if numeric and along != "curve.component" else "o"
    axes.plot(x, np.where(good, values, np.nan), style, color=shade, ms=3.5, lw=1.2, label=label)
    if not good.all():
        axes.plot(x, np.where(good, np.nan, values), "x", color=ACCENT, label="ended early")


def _scale(axes: Axes, positions: list[Any]) -> None:
    axes.grid(True)
    if not _all_numbers(positions):
        axes.tick_params(axis="x", labelrotation=30)
        if len(set(map(str, positions))) > 30:
            axes.set_xticks([])
    elif min(positions) > 0 and np.median(positions) < 0.25 * max(positions) > 5 * min(positions):
        axes.set_xscale("log")
    low, high = axes.get_ylim()
    if high - low < 1e-4 * abs(high):  # The same in every case: do not magnify its rounding.
        axes.set_ylim(high - 0.01 * abs(high), high + 0.01 * abs(high))


def _all_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
