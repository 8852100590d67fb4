"""The text in figures: names of diagnostics, labels of times, and tick labels.

Symbols and exponents are written in Unicode, because typesetting them with Matplotlib's mathtext
would take a third of the time that a figure needs.
"""

import re

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, ScalarFormatter

#: The titles of the built-in diagnostics. Any other is shown by its name.
LABELS = {
    "length": "length |Γ|",
    "dirichlet_energy": "Dirichlet energy",
    "bending_energy": "bending energy",
    "energy": "energy 𝐸",
    "surface_area": "surface area",
    "mesh_ratio": "mesh ratio",
    "max_curvature": "curvature 𝐾∞",
}
_MOST_DIGITS = 6
_SUPERSCRIPTS = str.maketrans("0123456789-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻")


def literal(text: object) -> str:
    """Escape a user's text, so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def colour_label(colour: str) -> str:
    return "curvature |𝜅|" if colour == "curvature" else literal(colour)


def time_labels(times: list[float]) -> list[str]:
    """Return a label "t = …" for each of the rising `times`, which tells it from the others.

    A time that six digits cannot tell from a later one is written as that one, less the difference.
    """
    distinct = len({f"{t:.{_MOST_DIGITS}g}" for t in times})
    digits = next(
        n for n in range(3, _MOST_DIGITS + 1) if len({f"{t:.{n}g}" for t in times}) >= distinct
    )
    latest = {f"{t:.{_MOST_DIGITS}g}": t for t in sorted(times)}
    labels = []
    for t in times:
        gap = latest[f"{t:.{_MOST_DIGITS}g}"] - t
        labels.append(f"𝑡 = {_number(t + gap, digits)}" + (f" − {_number(gap, 2)}" if gap else ""))
    return labels


def _number(t: float, digits: int) -> str:
    """Format a time with `digits` significant digits, as m × 10ⁿ if it is very small or large."""
    if t == 0 or 1e-3 <= t < 1e5:
        # Keep every digit before the point: 12345 rounded to 12300 would look exact.
        digits = max(digits, len(f"{t:.0f}"))
        return f"{float(f'{t:.{digits}g}'):.15g}"
    mantissa, exponent = f"{t:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.15g} × {_power_of_ten(str(int(exponent)))}"


def _power_of_ten(exponent: str) -> str:
    return "10" + exponent.translate(_SUPERSCRIPTS)


def use_plain_ticks(figure: Figure) -> None:
    """Replace the figure's default tick formatters by ones that write powers of ten in Unicode."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        major = axis.get_major_formatter()
        if type(major) is ScalarFormatter:
            axis.set_major_formatter(_LinearFormatter(useOffset=major.get_useOffset()))
        elif type(major) is LogFormatterSciNotation:
            axis.set_major_formatter(_LogFormatter())
            axis.set_minor_formatter(_LogFormatter())


class _LinearFormatter(ScalarFormatter):
    """Writes the common factor of a linear axis as ×10⁻⁵ instead of 1e−5."""

    def get_offset(self) -> str:
        return re.sub(
            r"^1e(−?\d+)", lambda found: "×" + _power_of_ten(found[1]), super().get_offset()
        )


class _LogFormatter(LogFormatterSciNotation):
    """Rewrites the mathtext labels of a logarithmic axis in Unicode, such as 2×10³."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        found = re.fullmatch(r"\$\\mathdefault\{(?:([\d.]+)\\times)?10\^\{(-?\d+)\}\}\$", label)
        return (f"{found[1]}×" if found[1] else "") + _power_of_ten(found[2]) if found else label
