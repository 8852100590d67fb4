"""The look that all figures share, and how they are saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from fem_curves.errors import InputError, one_of
from fem_curves.storage.files import replacing

type Destination = str | PathLike[str] | None

INK, ACCENT, FILL, SUBSTRATE = "#1b4f8a", "#d1495b", "#e8f0f8", "#9a9a9a"
CURVATURE_COLOURS = "viridis"
DPI = 160

LABELS = {
    "length": "length $|\\Gamma|$",
    "dirichlet_energy": "Dirichlet energy",
    "bending_energy": "bending energy",
    "energy": "energy $E$",
    "mesh_ratio": "mesh ratio",
    "max_curvature": "curvature $K_\\infty$",
}


@contextmanager
def figure_for(path: Destination, width: float, height: float) -> Iterator[Figure]:
    """A figure in the house style, saved to `path`, if any, once it has been drawn.

    It does not go through pyplot, so it needs no display and leaves the user's backend alone.
    """
    with matplotlib.rc_context(
        {
            "font.size": 10,
            "axes.titlesize": 11,
            "mathtext.fontset": "cm",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.formatter.useoffset": False,
            "axes.formatter.use_mathtext": True,
            "axes.formatter.limits": (-3, 5),
            "legend.frameon": False,
            "grid.color": "0.92",
        }
    ):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        if path is not None:
            with writing(path, (".png", ".pdf", ".svg")) as scratch:
                figure.savefig(scratch, dpi=DPI, bbox_inches="tight", pad_inches=0.08)


@contextmanager
def writing(path: str | PathLike[str], suffixes: tuple[str, ...]) -> Iterator[Path]:
    """A scratch file that replaces `path`, which must have one of the `suffixes`."""
    one_of("type of file", Path(path).suffix.lower(), suffixes)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with replacing(Path(path)) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def literal(text: object) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def time_labels(times: list[float]) -> list[str]:
    """ "t = …" with as many digits as it takes to tell the times apart."""
    digits = next((n for n in range(3, 16) if len({f"{t:.{n}g}" for t in times}) == len(times)), 16)
    return [f"$t = {_mathematical(t, digits)}$" for t in times]


def _mathematical(t: float, digits: int) -> str:
    if t == 0 or 1e-3 <= t < 1e5:
        return f"{float(f'{t:.{digits}g}'):.15g}"
    mantissa, exponent = f"{t:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.15g} \\times 10^{{{int(exponent)}}}"
