"""Text in figures. Symbols are Unicode: mathtext would take a third of a figure's time."""

import re

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, ScalarFormatter

LABELS = {
    "length": "length |Γ|",
    "dirichlet_energy": "Dirichlet energy",
    "bending_energy": "bending energy",
    "energy": "energy 𝐸",
    "surface_area": "surface area",
    "mesh_ratio": "mesh ratio",
    "max_curvature": "curvature 𝐾∞",
}
_RAISED = str.maketrans("0123456789-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻")


def literal(text: object) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def colour_label(colour: str) -> str:
    return "curvature |𝜅|" if colour == "curvature" else literal(colour)


def time_labels(times: list[float]) -> list[str]:
    """ "t = …" with as many digits as it takes to tell the times apart."""
    digits = next((n for n in range(3, 16) if len({f"{t:.{n}g}" for t in times}) == len(times)), 16)
    return [f"𝑡 = {_number(t, digits)}" for t in times]


def _number(t: float, digits: int) -> str:
    if t == 0 or 1e-3 <= t < 1e5:
        digits = max(digits, len(f"{t:.0f}"))  # Or padding zeros would look exact.
        return f"{float(f'{t:.{digits}g}'):.15g}"
    mantissa, exponent = f"{t:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.15g} × {_power(str(int(exponent)))}"


def _power(exponent: str) -> str:
    return "10" + exponent.translate(_RAISED)


def use_plain_ticks(figure: Figure) -> None:
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        major = axis.get_major_formatter()
        if type(major) is ScalarFormatter:
            axis.set_major_formatter(_Linear(useOffset=major.get_useOffset()))
        elif type(major) is LogFormatterSciNotation:
            axis.set_major_formatter(_Logarithmic())
            axis.set_minor_formatter(_Logarithmic())


class _Linear(ScalarFormatter):
    def get_offset(self) -> str:
        return re.sub(r"^1e(−?\d+)", lambda found: "×" + _power(found[1]), super().get_offset())


class _Logarithmic(LogFormatterSciNotation):
    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        found = re.fullmatch(r"\$\\mathdefault\{(?:([\d.]+)\\times)?10\^\{(-?\d+)\}\}\$", label)
        return (f"{found[1]}×" if found[1] else "") + _power(found[2]) if found else label
