"""The colours, labels and Matplotlib settings that all figures share, and the saving of figures."""

import colorsys
import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, ScalarFormatter
from PIL import Image, ImageOps

from fem_curves.errors import InputError, one_of
from fem_curves.geometry.mesh import Array
from fem_curves.storage.layout import replacing

# --------------------------------------------------------------------------------------------------
# The text in figures: names of diagnostics, labels of times, and tick labels.
#
# Symbols and exponents are written in Unicode, because typesetting them with Matplotlib's mathtext
# would take a third of the time that a figure needs.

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


# --------------------------------------------------------------------------------------------------
# The colours and Matplotlib settings that all figures share, and the saving of figures.

type Destination = str | PathLike[str] | None

# The colours of the curve; of nodes, ends and marks; of enclosed regions; and of walls.
INK, ACCENT, FILL, SUBSTRATE = "#1b4f8a", "#d1495b", "#e8f0f8", "#9a9a9a"
# The colour of a surface of revolution.
SOLID = "#8fb8e6"
SUBSTRATE_SURFACE = "#d9d9d9"
CURVATURE_COLOURS = "viridis"
DPI, _MARGIN = 160, 0.08  # The margin is in inches.
#: The Matplotlib marker that rings a contact or a singularity.
RING: dict[str, Any] = {"marker": "o", "markersize": 13, "fillstyle": "none", "color": ACCENT}

_HOUSE_STYLE: Any = {
    # The fallback fonts supply Unicode's mathematical italics, such as 𝑡.
    "font.family": ["DejaVu Sans", "DejaVu Serif", "STIXGeneral"],
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # Placing a title automatically is slow: it measures all the ticks.
    "mathtext.fontset": "cm",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "grid.color": "0.92",
}


class HouseFigure(Figure):
    """A figure that a notebook can display, even if pyplot has never been used."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with matplotlib.rc_context(_HOUSE_STYLE):
            _save(self, png := io.BytesIO(), "png")
        return png.getvalue(), {"width": round(96 * self.get_figwidth())}


@contextmanager
def figure_for(
    path: Destination, width: float, height: float, layout: Any = "constrained"
) -> Iterator[HouseFigure]:
    """Yield a figure to draw on, and save it afterwards unless `path` is None.

    The width and height are in inches. The figure does not go through pyplot, so it needs no
    display and leaves the user's backend alone.
    """
    with matplotlib.rc_context(_HOUSE_STYLE):
        figure = HouseFigure(figsize=(width, height), layout=layout)
        yield figure
        use_plain_ticks(figure)
        for axes in figure.axes:
            axes.spines[:].set_in_layout(False)  # Laying out a spine measures all the ticks.
        if path is not None:
            with writing(path, (".png", ".pdf", ".svg")) as scratch:
                _save(figure, scratch, scratch.suffix[1:].lower())


def _save(figure: Figure, target: Path | io.BytesIO, kind: str) -> None:
    """Save a figure, cropped to its contents, in the format `kind`."""
    is_plain = kind == "png" and not matplotlib.rcParams["savefig.transparent"]
    if is_plain and (picture := _cropped(figure)):
        picture.save(target, "png", dpi=(DPI, DPI), compress_level=2)
    else:
        figure.savefig(target, format=kind, dpi=DPI, bbox_inches="tight", pad_inches=_MARGIN)


def _cropped(figure: Figure) -> Image.Image | None:
    """Render a figure and crop its white margins. Return None if its contents reach the edge.

    `savefig(bbox_inches="tight")` gives the same picture, but draws the figure twice.
    """
    canvas, dpi = figure.canvas, figure.dpi
    figure.set_dpi(DPI)
    try:
        agg: Any = FigureCanvasAgg(figure)
        agg.draw()
        picture = Image.fromarray(np.asarray(agg.buffer_rgba())).convert("RGB")
    finally:
        figure.set_canvas(canvas)
        figure.set_dpi(dpi)
    left, top, right, bottom = ImageOps.invert(picture).getbbox() or (0, 0, 0, 0)
    if min(left, top, picture.width - right, picture.height - bottom) < 3:
        return None
    return ImageOps.expand(picture.crop((left, top, right, bottom)), round(_MARGIN * DPI), "white")


@contextmanager
def writing(path: str | PathLike[str], suffixes: tuple[str, ...]) -> Iterator[Path]:
    """Yield a temporary path, whose file replaces `path` if the block succeeds.

    Raises `InputError` if `path` has none of the `suffixes`, or cannot be written.
    """
    one_of("type of file", Path(path).suffix.lower(), suffixes)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with replacing(Path(path)) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def to_rgba(scale: Any, values: Array) -> Array:
    """Return an RGBA row for each value. `scale` maps the values to [0, 1]."""
    return np.asarray(matplotlib.colormaps[CURVATURE_COLOURS](scale(values)))


def round_number(most: float) -> float:
    """Return the largest number of the form 1, 2 or 5 × 10ⁿ that does not exceed `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return power * (5 if 5 * power <= most else 2 if 2 * power <= most else 1)


def region_colour(region: int) -> str:
    """A pale colour for the region of a network with this index, and white for the outside.

    The hues advance by the golden angle, so that no two regions get the same one.
    """
    if region < 0:
        return "#ffffff"
    hue, shade = (0.58 + 0.381966 * region) % 1, region // 5 % 3
    return to_hex(colorsys.hsv_to_rgb(hue, 0.22 + 0.07 * shade, 0.98 - 0.04 * shade))
