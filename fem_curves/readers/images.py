"""Decodes PNG and TIFF files into masks or labels, whose outlines `masks` then traces.

An image is read by the values that it stores, whatever its lookup table. It is turned as a viewer
would show it. The size of a pixel is read too, if the file states it.

A colour image is converted to labels. Each flat colour other than the background is one label. An
antialiased drawing also has soft edges, whose pixels blend an object's colour with the
background's. Such a pixel is given to the nearest object, and its colour tells what fraction of it
the object covers.
"""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from typing import Any, NamedTuple

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

from fem_curves.errors import InputError
from fem_curves.readers import masks as backgrounds
from fem_curves.readers.masks import (
    NONE,
    check_pixels,
    outlines_of_labels,
    outlines_of_mask,
    refuse_photograph,
)
from fem_curves.readers.outline import (
    Background,
    Calibration,
    Outline,
    are_the_same,
    metres_in,
    warn,
)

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


# --------------------------------------------------------------------------------------------------
# TIFF files, which tifffile decodes.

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


# --------------------------------------------------------------------------------------------------
# Colour images.

# How far a soft edge may reach from its object, in pixels.
_MAX_EDGE_WIDTH = 5
# How far a blend may lie from the line through its two colours, as a fraction of their distance.
_BLEND_TOLERANCE = 0.15


def outlines_of_colours(
    pixels: Any, background: Background, only_if_soft: bool = False
) -> list[Outline]:
    """Return the outlines in a colour image, whose shape is (rows, columns, channels).

    With `only_if_soft`, the result is empty unless the image has soft edges.
    """
    background_pixel = (
        None if background in (None, NONE) else backgrounds.find_pixel(pixels, background)
    )
    channels = list(np.moveaxis(pixels, -1, 0))
    varying = [channel for channel in channels if channel.min() < channel.max()] or channels[:1]
    # If all the channels that vary are equal, the image is in effect a grey one.
    if not only_if_soft and all(np.array_equal(each, varying[0]) for each in varying[1:]):
        return outlines_of_mask(
            varying[0], varying[0][background_pixel].item() if background_pixel else background
        )
    if len(channels) in (2, 4):  # The colour of a fully transparent pixel is ignored.
        pixels = np.where(pixels[..., -1:] == 0, 0, pixels)
    colours = _colour_ranks(pixels)
    if background == NONE:
        return outlines_of_labels(colours + 1)
    border = np.concatenate((colours[0], colours[-1], colours[:, 0], colours[:, -1]))
    # Black is the usual background. If the image has any, it has rank 0.
    black = 0 if not pixels[np.unravel_index(colours.argmin(), colours.shape)][:3].any() else None
    background_rank = (
        colours[background_pixel] if background_pixel else backgrounds.guess(colours, black)
    )
    background_rank = np.bincount(border).argmax() if background_rank is None else background_rank
    soft = _soft_edges(pixels, colours, background_rank)
    if only_if_soft and not soft:
        return []
    if not background_pixel:
        shown = pixels[
            np.unravel_index((colours == background_rank).argmax(), colours.shape)
        ].tolist()
        backgrounds.report_guess(
            colours,
            background_rank,
            background_rank,
            f"The colour {shown} was taken for the background",
        )
    owners, coverage = soft or (colours, None)
    labels = np.zeros(colours.shape, np.int32)
    is_object = colours != background_rank
    labels[is_object] = 1 + np.unique(owners[is_object], return_inverse=True)[1]
    refuse_photograph(labels)
    if labels.max() == 1:
        return outlines_of_mask(labels if coverage is None else coverage, 0, is_soft=bool(soft))
    return outlines_of_labels(labels, coverage=coverage)


def _colour_ranks(pixels: Any) -> Any:
    """Return an image of each pixel's rank among the distinct colours, in lexicographic order."""
    ranks = np.zeros(pixels.shape[:2], np.int64)
    for channel in np.moveaxis(pixels, -1, 0):
        if channel.dtype != np.uint8:
            ranks, channel = (np.unique(a, return_inverse=True)[1] for a in (ranks, channel))
        ranks = ranks * (int(channel.max()) + 1) + channel
    return np.unique(ranks, return_inverse=True)[1].astype(np.int32)


def _soft_edges(pixels: Any, colours: Any, background_rank: Any) -> tuple[Any, Any] | None:
    """Return the object and the coverage of each pixel, or None if the edges are not soft.

    `colours` and `background_rank` are ranks, from `_colour_ranks`. A colour is flat if it fills
    a square of 3 × 3 pixels somewhere, and is otherwise a blend. A pixel's object is the nearest
    flat colour that is not the background. If c is the colour of a blend, f that of its object and
    b that of the background, the coverage is (c − b)·(f − b) / |f − b|².
    """
    is_inside = ndimage.minimum_filter(colours, 3) == ndimage.maximum_filter(colours, 3)
    is_flat = np.isin(colours, np.unique(colours[is_inside]))
    is_object, is_blend = (
        is_flat & (colours != background_rank),
        ~is_flat & (colours != background_rank),
    )
    if not is_object.any() or len(np.unique(colours[is_blend])) < 3:
        return None
    distances, nearest = ndimage.distance_transform_edt(~is_object, return_indices=True)
    origin = _premultiplied(
        pixels[np.unravel_index((colours == background_rank).argmax(), colours.shape)]
    )
    blend = _premultiplied(pixels[is_blend]) - origin
    object_colour = _premultiplied(pixels[tuple(nearest[:, is_blend])]) - origin
    contrast = np.maximum((object_colour * object_colour).sum(axis=1), 1e-300)
    fraction = (blend * object_colour).sum(axis=1) / contrast
    is_between = ((blend - fraction[:, None] * object_colour) ** 2).sum(
        axis=1
    ) < _BLEND_TOLERANCE**2 * contrast
    if (distances[is_blend] <= _MAX_EDGE_WIDTH).mean() < 0.9 or is_between.mean() < 0.5:
        return None
    coverage = is_object.astype(np.float32)
    # A blend that is off the line from b to f lies where two objects meet, and is fully covered.
    coverage[is_blend] = np.where(is_between, np.clip(fraction, 0, 1), 1)
    return colours[tuple(nearest)], coverage


def _premultiplied(colours: Any) -> Any:
    """Return colours as floats, multiplied by their alpha if they have an alpha channel.

    A blend with a transparent background is then linear, as other blends are.
    """
    values = colours.astype(float)
    if values.shape[-1] in (2, 4):
        values[..., :-1] *= values[..., -1:] / (
            255 if colours.dtype == np.uint8 else values.max() or 1
        )
    return values


# --------------------------------------------------------------------------------------------------
# Reading an image, and PNG files.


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
