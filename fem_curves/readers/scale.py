"""What a file's coordinates are multiplied by: the user's `pixel_size`, or the file's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, positive
from fem_curves.readers.outline import Calibration

#: One number, a width and a height, or "file".
type PixelSize = float | Sequence[float] | str | None


def scale_of(given: PixelSize, own: Calibration | None) -> tuple[Array, list[str]]:
    """One factor or two, and what the user should know of it."""
    if isinstance(given, str) and given.lower() == "file":
        if own is None:
            raise InputError("It states no size of a pixel. Give pixel_size as a number.")
        # A microscope's unit is no surprise, but these are a format's own, whatever was measured.
        notes = [f"Its lengths are in the unit that the file uses: {own.unit}."]
        scale = np.array([positive("The file's pixel size", size) for size in own[:2]])
        return scale, notes * (own.unit in ("inch", "cm"))
    scale = _checked(1.0 if given is None else given)
    if own is None or len(scale) == 2 or (given is not None and np.isclose(own.x / own.y, 1, 1e-3)):
        return scale, []
    size = f"{own.x:.6g} × {own.y:.6g} {own.unit}".strip()
    used = "the curve is in pixels" if given is None else "one pixel_size was used for both"
    return scale, [
        f"Its pixels measure {size}, but {used}. Use --pixel-size file for the file's own size, or "
        "give a pair."
    ]


def _checked(given: Any) -> Array:
    try:
        items = [float(item) for item in given.split(",")] if isinstance(given, str) else given
    except ValueError:
        items = []
    items = list(items) if isinstance(items, list | tuple | np.ndarray) else [items]
    if len(items) not in (1, 2):
        raise InputError(
            f'pixel_size takes a number, a width and a height, or "file", not {given!r}.'
        )
    return np.array([positive("pixel_size", item) for item in items])
