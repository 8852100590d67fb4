"""Converts a colour image to labels, whose outlines `masks` then traces.

Each flat colour other than the background is one label. An antialiased drawing also has soft edges,
whose pixels blend an object's colour with the background's. Such a pixel is given to the nearest
object, and its colour tells what fraction of it the object covers.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from fem_curves.readers import background as backgrounds
from fem_curves.readers.background import NONE
from fem_curves.readers.masks import outlines_of_labels, outlines_of_mask, refuse_photograph
from fem_curves.readers.outline import Background, Outline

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
