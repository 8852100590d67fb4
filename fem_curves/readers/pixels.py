"""`Pixels`, which the decoders of PNG and TIFF files return, and what the two formats share."""

from typing import Any, NamedTuple

import numpy as np

from fem_curves.readers.outline import Calibration

STACK_MESSAGE = "It is a stack of images. Save one slice to a file."
#: The number of the tag in which TIFF and Exif say how an image is to be turned for display.
ORIENTATION_TAG = 274
# Resolutions, in dots per inch, that programs write by default. They are no calibration.
_DEFAULT_DPI = (1, 72, 96, 100)


class Pixels(NamedTuple):
    """A decoded image."""

    #: The stored values, as (rows, columns) or (rows, columns, channels).
    values: Any
    #: The RGBA colours, if the values are indices into a palette.
    palette_colours: Any
    calibration: Calibration | None
    #: The value of the orientation tag, from 1 to 8.
    orientation: int = 1

    def upright(self) -> "Pixels":
        """The image as a viewer shows it."""
        is_transposed = self.orientation in (5, 6, 7, 8)
        rows = -1 if self.orientation in (3, 4, 7, 8) else 1
        columns = -1 if self.orientation in (2, 3, 6, 7) else 1

        def turned(array: Any) -> Any:
            return (array.swapaxes(0, 1) if is_transposed else array)[::rows, ::columns]

        colours, size = self.palette_colours, self.calibration
        if size and is_transposed:
            size = size._replace(x=size.y, y=size.x)
        return Pixels(turned(self.values), None if colours is None else turned(colours), size)


def from_resolution(dots: tuple[float, float], unit: str) -> Calibration | None:
    """Convert dots per `unit` to a pixel size. Return None for an invalid or default value."""
    x, y = dots
    is_placeholder = not unit or (unit == "inch" and round(x) in _DEFAULT_DPI)
    if not (0 < x < np.inf and 0 < y < np.inf) or (x == y and is_placeholder):
        return None
    return Calibration(1 / x, 1 / y, unit)
