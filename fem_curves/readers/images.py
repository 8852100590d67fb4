"""Decodes PNG and TIFF files into arrays of pixels, which `masks` or `colours` then traces.

An image is read by the values that it stores, whatever its lookup table. It is turned as a viewer
would show it. The size of a pixel is read too, if the file states it.
"""

import io
import re
from dataclasses import replace

import numpy as np
from PIL import Image

from fem_curves.errors import InputError
from fem_curves.readers.colours import outlines_of_colours
from fem_curves.readers.masks import check_pixels, outlines_of_mask
from fem_curves.readers.outline import Background, Outline
from fem_curves.readers.pixels import ORIENTATION_TAG, STACK_MESSAGE, Pixels, from_resolution
from fem_curves.readers.tiff import decode_tiff


def read_image(content: bytes, background: Background) -> list[Outline]:
    """Return the outlines in a PNG or TIFF file, each with the file's calibration."""
    try:
        decode = _decode_png if content.startswith(b"\x89PNG") else decode_tiff
        pixels, palette_colours, calibration, _ = decode(content).upright()
    except InputError:
        raise
    except Image.DecompressionBombError:
        check_pixels(np.inf)
        raise
    except Exception as error:
        why = re.sub(r"<[^<>]*>", "it", str(error))[:200]
        raise InputError(f"It is a damaged or unusual PNG or TIFF: {why}") from None
    if pixels.ndim == 3:
        outlines = outlines_of_colours(pixels, background)
    else:  # A palette's indices are taken as labels, unless its colours form soft edges.
        is_by_index = palette_colours is None or background is not None
        outlines = (
            [] if is_by_index else outlines_of_colours(palette_colours, None, only_if_soft=True)
        )
        outlines = outlines or outlines_of_mask(pixels, background)
    return [replace(outline, calibration=calibration) for outline in outlines]


def _decode_png(content: bytes) -> Pixels:
    with Image.open(io.BytesIO(content), formats=("PNG",)) as image:
        check_pixels(image.width * image.height)
        if getattr(image, "is_animated", False):
            raise InputError(STACK_MESSAGE)
        if image.mode in ("RGB", "RGBA") and b"\x10" in content[24:25]:
            raise InputError("It has 16 bits a colour, which are not read. Save it as grey levels.")
        palette_colours = np.asarray(image.convert("RGBA")) if image.mode == "P" else None
        calibration = from_resolution(image.info.get("dpi", (1, 1)), "inch")
        if "aspect" in image.info:
            calibration = from_resolution(image.info["aspect"], "")
        orientation = image.getexif().get(ORIENTATION_TAG, 1)
        return Pixels(np.asarray(image), palette_colours, calibration, orientation)
