"""Finds the factors by which a file's coordinates are multiplied.

They come from the user's `pixel_size`. The calibration that an image file states is used only with
`pixel_size="file"`. If it is ignored where it may matter, the user is warned.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, positive
from fem_curves.readers.outline import Calibration

#: One number, a width and a height, or "file".
type PixelSize = float | Sequence[float] | str | None


def scale_of(given: PixelSize, calibration: Calibration | None) -> tuple[Array, list[str]]:
    """Return the scale, as one factor or as factors for x and y, and any warnings about it."""
    if isinstance(given, str) and given.lower() == "file":
        if calibration is None:
            raise InputError("It states no size of a pixel. Give pixel_size as a number.")
        # Inches and centimetres draw a warning, because image formats store their resolution in
        # these units whatever unit the user measured in.
        notes = [f"Its lengths are in the unit that the file uses: {calibration.unit}."]
        scale = np.array([positive("The file's pixel size", size) for size in calibration[:2]])
        return scale, notes * (calibration.unit in ("inch", "cm"))
    scale = _parse_pixel_size(1.0 if given is None else given)
    if (
        calibration is None
        or len(scale) == 2
        or (given is not None and np.isclose(calibration.x / calibration.y, 1, 1e-3))
    ):
        return scale, []
    size = f"{calibration.x:.6g} × {calibration.y:.6g} {calibration.unit}".strip()
    used = "the curve is in pixels" if given is None else "one pixel_size was used for both"
    return scale, [
        f"Its pixels measure {size}, but {used}. Use --pixel-size file for the file's own size, or "
        "give a pair."
    ]


def _parse_pixel_size(given: Any) -> Array:
    """Convert a number, a pair, or a text such as "0.25,0.5" to an array of positive numbers."""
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
