"""Decodes the main image of a TIFF file with tifffile, and finds the size of its pixels."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np
import tifffile

from fem_curves.errors import InputError
from fem_curves.readers.length_units import are_the_same, metres_in
from fem_curves.readers.masks import check_pixels
from fem_curves.readers.outline import Calibration, warn
from fem_curves.readers.pixels import ORIENTATION_TAG, STACK_MESSAGE, Pixels, from_resolution

_COLOUR_SAMPLES = {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "MASK": 1, "SEPARATED": 4}


def decode_tiff(content: bytes) -> Pixels:
    with _raising_logged_errors("tifffile"), tifffile.TiffFile(io.BytesIO(content)) as file:
        page = _main_page(file)
        check_pixels(page.imagewidth * page.imagelength * -(-page.samplesperpixel // 4))
        values = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        values = np.moveaxis(values, 0, -1).reshape(*values.shape[1:3], -1)
        if values.dtype.kind not in "biuf" or not values.size:
            raise InputError(f"It holds {values.dtype} of shape {values.shape}, which is no mask.")
        orientation = int(page.tags.valueof(ORIENTATION_TAG, 1))
        return Pixels(_grey_or_rgb(values, page), None, _calibration(file, page), orientation)


def _main_page(file: Any) -> Any:
    """The page of the largest image that is no thumbnail. A stack of images is refused."""
    images = [series for series in file.series if not series.keyframe.is_reduced] or file.series
    main = max(images, key=lambda series: series.keyframe.imagewidth * series.keyframe.imagelength)
    sizes = zip(main.axes, main.shape, strict=True)
    is_stack = any(size > 1 for axis, size in sizes if axis not in "YXS")
    if is_stack or sum(series.shape == main.shape for series in images) > 1:
        raise InputError(STACK_MESSAGE)
    if main is not images[0]:
        warn(f"It holds {len(images)} images, of which the largest was read.")
    return main.keyframe


def _grey_or_rgb(values: Any, page: Any) -> Any:
    """The samples as grey levels or as three colours, followed by any transparency."""
    model = getattr(page.photometric, "name", "")
    count = min(_COLOUR_SAMPLES.get(model, 3), values.shape[2])
    colours, others = values[..., :count], values[..., count:]
    has_alpha = others.shape[2] == 1 and any(page.extrasamples)
    # A further sample that is no transparency is another plane of data, unless it is only padding.
    if not has_alpha and others.size and np.ptp(others, axis=(0, 1)).any():
        raise InputError(STACK_MESSAGE)
    if model == "SEPARATED" and count == 4:
        full = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1.0
        light = 1 - colours.astype(np.float32) / full
        colours = np.rint(255 * light[..., :3] * light[..., 3:]).astype(np.uint8)
        others = (others.astype(np.float32) * (255 / full)).astype(np.uint8)
    shown = np.dstack((colours, others)) if has_alpha else colours
    return shown[..., 0] if shown.shape[2] == 1 else shown


def _calibration(file: Any, page: Any) -> Calibration | None:
    """The pixel size from OME's metadata, or else from the TIFF's resolution tags.

    For the resolution tags, the units in ImageJ's metadata take precedence over the TIFF's own.
    """
    stated = _ome_pixels(file, page)
    if axes := [axis for axis in "XY" if f"PhysicalSize{axis}" in stated]:
        x, y = (float(stated[f"PhysicalSize{axes[k]}"]) for k in (0, -1))
        units = [str(stated.get(f"PhysicalSize{axes[k]}Unit", "µm")) for k in (0, -1)]
        return Calibration(x, y * _ratio(*units), units[0])
    imagej = file.imagej_metadata or {}
    unit = str(imagej.get("unit", "pixel"))
    units = [_unescaped(text) for text in (unit, str(imagej.get("yunit", unit)))]
    if are_the_same([unit, "pixel"]) or unit.lower() == "px":
        units = [{2: "inch", 3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit, "")] * 2
    x, y = page.resolution
    return from_resolution((x, y / _ratio(*units)), units[0])


def _ome_pixels(file: Any, page: Any) -> dict[str, Any]:
    """The attributes of OME's element `Pixels` for the image that has the size of `page`."""
    if not file.ome_metadata:
        return {}
    images = tifffile.xml2dict(file.ome_metadata).get("OME", {}).get("Image", [])
    found = [
        image.get("Pixels", {}) for image in (images if isinstance(images, list) else [images])
    ]
    size = page.imagewidth, page.imagelength
    return next((k for k in found if (k.get("SizeX"), k.get("SizeY")) == size), {})


def _ratio(x_unit: str, y_unit: str) -> float:
    """The unit of y, measured in the unit of x."""
    if are_the_same([x_unit, y_unit]):
        return 1.0
    if (x := metres_in(x_unit)) and (y := metres_in(y_unit)):
        return y / x
    warn(f"Its axes have the units {x_unit!r} and {y_unit!r}; nothing was converted.")
    return 1.0


def _unescaped(text: str) -> str:
    r"""`text` without ImageJ's escapes, such as \u00B5 for µ."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), text)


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
