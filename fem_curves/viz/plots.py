"""Plots of numbers: a run's diagnostics against time, a convergence study, and a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fem_curves.geometry.mesh import Array
from fem_curves.run.outcomes import SUCCESSFUL
from fem_curves.run.pieces import Pieces
from fem_curves.run.result import NetworkResult, Run
from fem_curves.storage.layout import REVOLVED
from fem_curves.topology.graph import AREA
from fem_curves.viz.style import ACCENT, INK, LABELS, Destination, figure_for, literal

# --------------------------------------------------------------------------------------------------
# Draws one diagnostic of a run against time, for `plot_history`, and chooses the axes' scales.


_BUILT_IN_DIAGNOSTICS = {"t", "length", "area", "energy", "dirichlet_energy", "bending_energy"}
_BUILT_IN_DIAGNOSTICS |= {"mesh_ratio", "max_curvature"}
# By default, the areas of so many regions of a network are plotted.
_PLOTTED_AREAS = 3


def default_names(run: Run) -> list[str]:
    """The diagnostics that are plotted by default."""
    rows = run.diagnostics
    if isinstance(run, Pieces):
        return list(rows)[1:]
    if isinstance(run, NetworkResult):
        areas = [name for name in rows if name.startswith(AREA)]
        counts = [name for name in ("regions", "junctions") if np.ptp(rows[name])]
        return ["energy", "length", *counts[:1], *areas[:_PLOTTED_AREAS]]
    if run.settings.get(REVOLVED):
        return [name for name in rows if name not in ("t", "length", "mesh_ratio")]
    energy_is_length = np.allclose(rows["energy"], rows["length"], rtol=1e-12, atol=0)
    energy = "dirichlet_energy" if energy_is_length else "energy"
    own = [name for name in rows if name not in _BUILT_IN_DIAGNOSTICS]
    return [energy, "length", "mesh_ratio", "max_curvature", *own]


def draw(axes: Axes, run: Run, name: str, from_zero: bool) -> None:
    """Plot the column `name` of the run's history. With `from_zero`, the y axis includes zero."""
    t, values = run.diagnostics["t"], run.diagnostics[name]
    title = LABELS.get(name, literal(name))
    if name == "max_curvature":
        with np.errstate(divide="ignore"):  # A straight line has no curvature.
            values, title = 1 / values, "1 / 𝐾∞"
    style = "steps-post" if from_zero and name == "pieces" else "default"
    axes.plot(t, values, color=INK, linewidth=1.5, marker="o" * (len(t) == 1), drawstyle=style)
    axes.set(title=title, xlabel="𝑡")
    axes.grid(True)
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    if from_zero:
        axes.axhline(0, alpha=0)
    elif low > 0 and high > 100 * low:
        axes.set_yscale("log")
    elif high - low < 1e-6 * abs(high):  # Do not magnify a conserved quantity's rounding errors.
        axes.set_ylim(high - 0.01 * abs(high), high + 0.01 * abs(high))
    if first := log_axis_start(run):
        axes.set_xscale("log")
        axes.set_xlim(first, t[-1])
    if name == "pieces":
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.minorticks_off()


def log_axis_start(run: Run) -> float | None:
    """Return the time at which a logarithmic time axis should start, or None for a linear axis.

    The axis is logarithmic if at least 55% of the energy's total variation falls in the first 3% of
    the time, where a linear axis would show only a jump. It starts at a power of ten.
    """
    t, energy = run.diagnostics["t"], run.diagnostics["energy"]
    variation = np.cumsum(np.abs(np.diff(energy, prepend=energy[0])))
    changes = len(t) >= 10 and variation[-1] > 1e-3 * np.abs(energy).max()
    if not changes or np.interp(0.03 * t[-1], t, variation) < 0.55 * variation[-1]:
        return None
    start = t[np.argmax(variation > 0.01 * variation[-1])]
    return float(10 ** np.floor(np.log10(min(start, t[-1] / 1000))))


# --------------------------------------------------------------------------------------------------
# The plots of `fem-curves convergence` and of a sweep, which show many runs in one figure.

#: The numbers of nodes, and the errors at each, by the names "x_L2", "x_H1", "y_L2" and "y_H1".
type Errors = tuple[Sequence[int], Mapping[str, Array]]
#: One case of a sweep: its values of the swept keys, its status and its final diagnostics.
type Row = dict[str, Any]

_NOT_PLOTTED = {"status", "message", "warnings", "seconds", "steps", "folder"}
_NOT_PLOTTED |= {"dirichlet_energy", "bending_energy"}


def plot_convergence(computed: Errors, printed: Errors, path: Destination) -> None:
    """Plot the L² and H¹ errors against the number of nodes, on logarithmic axes.

    The `computed` errors are lines, and those `printed` in the paper are open circles.
    """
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
    """Plot each final diagnostic of a sweep against the swept `keys`.

    The x axis is the key with the most values, and there is one line for each combination of the
    other keys. If there are exactly two keys, each with three or more numerical values, heat maps
    are drawn instead.
    """
    diagnostics = (name for row in rows for name in row if name.isidentifier())
    names = [name for name in dict.fromkeys(diagnostics) if name not in _NOT_PLOTTED] or ["t"]
    values = [[row[key] for row in rows] for key in keys]
    if len(keys) == 2 and all(_all_numbers(axis) and len(set(axis)) > 2 for axis in values):
        _plot_heat_maps(rows, keys, names, path)
        return
    along = max(keys, key=lambda key: len({str(row[key]) for row in rows}))
    lines: dict[str, list[Row]] = {}
    for row in rows:
        label = ", ".join(f"{key} = {row[key]}" for key in keys if key != along)
        lines.setdefault(label, []).append(row)
    height = -(-len(names) // 3)
    colours = matplotlib.colormaps["viridis"](np.linspace(0.1, 0.85, len(lines)))
    with figure_for(path, 10.5, 2.8 * height + 0.7) as figure:
        for k, name in enumerate(names):
            axes = figure.add_subplot(height, 3, k + 1, xlabel=literal(along))
            axes.set_title(_title(name))
            for (label, members), colour in zip(lines.items(), colours, strict=True):
                shown = literal(label) if len(lines) <= 12 else ""
                _draw_line(axes, members, along, name, colour, shown)
            _format_axes(axes, [row[along] for row in rows])
        handles, labels = axes.get_legend_handles_labels()
        if unique := dict(zip(labels, handles, strict=True)):
            figure.legend(unique.values(), unique.keys(), loc="outside lower center", ncols=3)


def _plot_heat_maps(rows: list[Row], keys: list[str], names: list[str], path: Destination) -> None:
    """Draw a heat map of each diagnostic. A case that ended early has a cross in its cell."""
    ticks, places = zip(
        *(np.unique([row[key] for row in rows], return_inverse=True) for key in keys), strict=True
    )
    succeeded = np.array([row["status"] in SUCCESSFUL for row in rows])
    height = -(-len(names) // 3)
    with figure_for(path, 12, 3.1 * height) as figure:
        for k, name in enumerate(names):
            axes = figure.add_subplot(height, 3, k + 1, title=_title(name))
            axes.set(xlabel=literal(keys[0]), ylabel=literal(keys[1]))
            grid = np.full([len(axis) for axis in ticks], np.nan)
            grid[places] = np.where(succeeded, [row.get(name, np.nan) for row in rows], np.nan)
            figure.colorbar(axes.imshow(grid.T, origin="lower", aspect="auto"))
            axes.plot(places[0][~succeeded], places[1][~succeeded], "x", color=ACCENT)
            for axis, marks in zip((axes.xaxis, axes.yaxis), ticks, strict=True):
                shown = range(0, len(marks), -(-len(marks) // 7))
                axis.set_ticks(shown, [f"{marks[j]:.4g}" for j in shown])
            if name == "pieces" and grid.size <= 150:
                for x, y in np.argwhere(np.isfinite(grid)).tolist():
                    box = {"color": "white", "pad": 1}
                    axes.text(x, y, f"{grid[x, y]:.0f}", ha="center", va="center", bbox=box)


def _title(name: str) -> str:
    return LABELS.get(name, "time reached" if name == "t" else literal(name))


def _draw_line(axes: Axes, rows: list[Row], along: str, name: str, colour: Any, label: str) -> None:
    """Plot the diagnostic `name` against the key `along`. Cases that ended early are crosses."""
    numeric = _all_numbers([row[along] for row in rows])
    rows = sorted(rows, key=lambda row: row[along]) if numeric else rows
    x = [row[along] if numeric else literal(row[along])[-24:] for row in rows]
    values = np.array([row.get(name, np.nan) for row in rows], dtype=float)
    succeeded = np.array([row["status"] in SUCCESSFUL for row in rows])
    style = "o-" if numeric and along != "curve.component" else "o"
    axes.plot(
        x, np.where(succeeded, values, np.nan), style, color=colour, ms=3.5, lw=1.2, label=label
    )
    if not succeeded.all():
        axes.plot(x, np.where(succeeded, np.nan, values), "x", color=ACCENT, label="ended early")


def _format_axes(axes: Axes, positions: list[Any]) -> None:
    """Choose the scales and ticks of a sweep's panel, whose x values are `positions`."""
    axes.grid(True)
    if not _all_numbers(positions):
        axes.tick_params(axis="x", labelrotation=30)
        if len(set(map(str, positions))) > 30:
            axes.set_xticks([])
    elif min(positions) > 0 and np.median(positions) < 0.25 * max(positions) > 5 * min(positions):
        axes.set_xscale("log")
    low, high = axes.get_ylim()
    if high - low < 1e-4 * abs(high):  # Do not magnify the rounding errors of a constant value.
        axes.set_ylim(high - 0.01 * abs(high), high + 0.01 * abs(high))


def _all_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
