"""Draws one diagnostic of a run against time, for `plot_history`, and chooses the axes' scales."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fem_curves.runs.any_run import Run
from fem_curves.viz.labels import LABELS, literal
from fem_curves.viz.style import INK


def draw(axes: Axes, run: Run, name: str, from_zero: bool) -> None:
    """Plot the column `name` of the run's history. With `from_zero`, the y axis includes zero."""
    t, values = run.history["t"], run.history[name]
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
    t, energy = run.history["t"], run.history["energy"]
    variation = np.cumsum(np.abs(np.diff(energy, prepend=energy[0])))
    changes = len(t) >= 10 and variation[-1] > 1e-3 * np.abs(energy).max()
    if not changes or np.interp(0.03 * t[-1], t, variation) < 0.55 * variation[-1]:
        return None
    start = t[np.argmax(variation > 0.01 * variation[-1])]
    return float(10 ** np.floor(np.log10(min(start, t[-1] / 1000))))
