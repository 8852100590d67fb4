"""Plots of a run's diagnostics against time."""

import numpy as np
from matplotlib.axes import Axes

from fem_curves.runs.result import Result
from fem_curves.viz.style import INK, LABELS, literal


def usual_names(result: Result) -> list[str]:
    """What the paper plots, and the flow's own diagnostics."""
    history = result.diagnostics
    energy_is_length = np.allclose(history["energy"], history["length"], rtol=1e-12, atol=0)
    own = [name for name in history if name not in (*LABELS, "t", "area")]
    energy = "dirichlet_energy" if energy_is_length else "energy"
    return [energy, "length", "mesh_ratio", "max_curvature", *own]


def draw(axes: Axes, result: Result, name: str) -> None:
    t, values = result.diagnostics["t"], result.diagnostics[name]
    title = LABELS.get(name, literal(name))
    if name == "max_curvature":
        values, title = 1 / values, "$1 / K_\\infty$"
    axes.plot(t, values, color=INK, linewidth=1.5, marker="o" if len(t) == 1 else "")
    axes.set(title=title, xlabel="$t$")
    axes.grid(True)
    low, high = values.min(), values.max()
    if low > 0 and high > 100 * low:
        axes.set_yscale("log")
    elif high - low < 1e-6 * abs(high):  # A conserved quantity: do not magnify its rounding.
        axes.set_ylim(high - 0.01 * abs(high), high + 0.01 * abs(high))
    if first := _first_decade(result):
        axes.set_xscale("log")
        axes.set_xlim(first, t[-1])


def _first_decade(result: Result) -> float | None:
    """Where a logarithmic time axis should begin, if a linear one would show only a jump."""
    t = result.diagnostics["t"]
    energy = result.diagnostics["energy"]
    travelled = np.cumsum(np.abs(np.diff(energy, prepend=energy[0])))
    changes = len(t) >= 10 and travelled[-1] > 1e-3 * np.abs(energy).max()
    if not changes or np.interp(0.03 * t[-1], t, travelled) < 0.55 * travelled[-1]:
        return None
    start = t[np.argmax(travelled > 0.01 * travelled[-1])]
    return float(10 ** np.floor(np.log10(min(start, t[-1] / 1000))))
