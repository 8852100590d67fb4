"""Plots of a run's diagnostics against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fem_curves.runs.any_run import Run
from fem_curves.viz.labels import LABELS, literal
from fem_curves.viz.style import INK


def draw(axes: Axes, run: Run, name: str, from_zero: bool) -> None:
    t, values = run.history["t"], run.history[name]
    title = LABELS.get(name, literal(name))
    if name == "max_curvature":
        with np.errstate(divide="ignore"):  # A straight line.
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
    elif high - low < 1e-6 * abs(high):  # A conserved quantity: do not magnify its rounding.
        axes.set_ylim(high - 0.01 * abs(high), high + 0.01 * abs(high))
    if first := first_decade(run):
        axes.set_xscale("log")
        axes.set_xlim(first, t[-1])
    if name == "pieces":
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.minorticks_off()


def first_decade(run: Run) -> float | None:
    """Where a logarithmic time axis should begin, if a linear one would show only a jump."""
    t, energy = run.history["t"], run.history["energy"]
    travelled = np.cumsum(np.abs(np.diff(energy, prepend=energy[0])))
    changes = len(t) >= 10 and travelled[-1] > 1e-3 * np.abs(energy).max()
    if not changes or np.interp(0.03 * t[-1], t, travelled) < 0.55 * travelled[-1]:
        return None
    start = t[np.argmax(travelled > 0.01 * travelled[-1])]
    return float(10 ** np.floor(np.log10(min(start, t[-1] / 1000))))
