"""Decodes PNG and TIFF files into arrays of pixels, which `masks` or `colours` then traces.

An image is read by the values that it stores, and not by how a viewer would display them. The size
of a pixel is read too, if the file states it.
"""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np
from PIL import Image

from fem_curves.errors import InputError
from fem_curves.readers.colours import outlines_of_colours
from fem_curves.readers.masks import check_pixels, outlines_of_mask
from fem_curves.readers.outline import Background, Calibration, Outline

_STACK_MESSAGE = "It is a stack of images. Save one slice to a file."
# Resolutions, in dots per inch, that programs write by default. They are no calibration.
_DEFAULT_DPI = (1, 72, 96, 100)


def read_image(content: bytes, background: Background) -> list[Outline]:
    """Return the outlines in a PNG or TIFF file, each with the file's calibration."""
    try:
        pixels, palette_colours, calibration = (
            _decode_png if content.startswith(b"\x89PNG") else _decode_tiff
        )(content)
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


def _decode_png(content: bytes) -> tuple[Any, Any, Calibration | None]:
    """Return the stored values, their RGBA colours if there is a palette, and the pixel size."""
    with Image.open(io.BytesIO(content), formats=("PNG",)) as image:
        check_pixels(image.width * image.height)
        if getattr(image, "is_animated", False):
            raise InputError(_STACK_MESSAGE)
        if image.mode in ("RGB", "RGBA") and b"\x10" in content[24:25]:
            raise InputError("It has 16 bits a colour, which are not read. Save it as grey levels.")
        palette_colours = np.asarray(image.convert("RGBA")) if image.mode == "P" else None
        calibration = _resolution_calibration(image.info.get("dpi", (1, 1)), "inch")
        if "aspect" in image.info:
            calibration = _resolution_calibration(image.info["aspect"], "")
        return np.asarray(image), palette_colours, calibration


def _decode_tiff(content: bytes) -> tuple[Any, None, Calibration | None]:
    """Return the stored values, None in place of a palette's colours, and the pixel size."""
    import tifffile

    with _raising_logged_errors("tifffile"), tifffile.TiffFile(io.BytesIO(content)) as file:
        series, page = file.series[0], file.pages.first
        sizes = dict(zip(series.axes, series.shape, strict=True))
        check_pixels(page.imagewidth * page.imagelength * -(-page.samplesperpixel // 4))
        is_stack = any(size > 1 for axis, size in sizes.items() if axis not in "YXS")
        if is_stack or any(other.shape == series.shape for other in file.series[1:]):
            raise InputError(_STACK_MESSAGE)
        pixels = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        pixels = np.moveaxis(pixels, 0, -1).reshape(*pixels.shape[1:3], -1)
        if pixels.dtype.kind not in "biuf" or not pixels.size or pixels.shape[2] > 4:
            raise InputError(f"It holds {pixels.dtype} of shape {pixels.shape}, which is no mask.")
        return pixels[..., 0] if pixels.shape[2] == 1 else pixels, None, _tiff_calibration(file)


def _tiff_calibration(file: Any) -> Calibration | None:
    """Return the pixel size from OME's metadata, or else from the TIFF's resolution tags.

    For the resolution tags, a unit in ImageJ's metadata takes precedence over the TIFF's own.
    """
    ome, page = file.ome_metadata or "", file.pages.first
    if sizes := re.findall(r'PhysicalSize([XY])="([^"]+)"', ome):
        stated = re.search(r'PhysicalSizeXUnit="([^"]+)"', ome)
        x, y = (float(dict(sizes[::-1]).get(axis, sizes[0][1])) for axis in "XY")
        return Calibration(x, y, stated[1] if stated else "µm")
    unit = (file.imagej_metadata or {}).get("unit", "pixel")
    if str(unit).lower() in ("pixel", "pixels", "px"):
        unit = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit, "")
    return _resolution_calibration(page.resolution, str(unit).replace("\\u00B5", "µ"))


def _resolution_calibration(dots: tuple[float, float], unit: str) -> Calibration | None:
    """Convert dots per `unit` to a pixel size. Return None for an invalid or default value."""
    x, y = dots
    is_placeholder = not unit or (unit == "inch" and round(x) in _DEFAULT_DPI)
    if not (0 < x < np.inf and 0 < y < np.inf) or (x == y and is_placeholder):
        return None
    return Calibration(1 / x, 1 / y, unit)


@contextmanager
def _raising_logged_errors(library: str) -> Iterator[None]:
    """Raise a `ValueError` if the library logs a warning about damaged image data.

    tifffile fills the data that it cannot read with zeros, and only logs the problem.
    """
    logger, handler = logging.getLogger(library), BufferingHandler(1000)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    for message in (record.getMessage() for record in handler.buffer):
        if re.search(r"(?i)segment|strip|tile|offset|byte ?count", message):
            raise ValueError(message)
