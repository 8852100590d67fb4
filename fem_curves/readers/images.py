"""PNG and TIFF files, as one number a pixel."""

import io
from typing import Any

import numpy as np
from PIL import Image

from fem_curves.errors import InputError
from fem_curves.readers.masks import check_pixels, outlines_of_mask, refuse_photograph
from fem_curves.readers.outline import Outline


def read_image(content: bytes) -> list[Outline]:
    try:
        with Image.open(io.BytesIO(content), formats=("PNG", "TIFF")) as image:
            check_pixels(image.width * image.height)
            if getattr(image, "is_animated", False):
                raise InputError("It is a stack of images. Save one slice to a file.")
            if (
                image.mode in ("RGB", "RGBA")
                and b"\x10" in content[24:25]
                and image.format == "PNG"
            ):
                raise InputError(
                    "It has 16 bits a colour, which are not read. Save it as grey levels."
                )
            pixels = np.asarray(image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        check_pixels(np.inf)
        raise
    except Exception as error:
        raise InputError(f"It is a damaged or unusual PNG or TIFF: {str(error)[:200]}") from None
    return outlines_of_mask(pixels if pixels.ndim == 2 else _one_channel(pixels))


def _one_channel(pixels: Any) -> Any:
    """The one channel that varies, or else a label for each colour."""
    channels = [pixels[..., k] for k in range(pixels.shape[2])]
    varying = [channel for channel in channels if channel.min() < channel.max()] or channels[:1]
    if all(np.array_equal(channel, varying[0]) for channel in varying[1:]):
        return varying[0]
    colours: Any = sum(
        channel.astype(np.uint32) << (8 * k) for k, channel in enumerate(channels[::-1])
    )
    refuse_photograph(colours)
    rim = np.concatenate((colours[0], colours[-1], colours[:, 0], colours[:, -1]))
    values, counts = np.unique(rim, return_counts=True)
    is_object = colours != values[counts.argmax()]
    labels = np.zeros(colours.shape, np.int32)
    labels[is_object] = 1 + np.unique(colours[is_object], return_inverse=True)[1]
    return labels
