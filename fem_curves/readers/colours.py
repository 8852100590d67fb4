"""Colour images: each flat colour is a label, and its soft edge says how much of a pixel it has."""

from typing import Any

import numpy as np
from scipy import ndimage

from fem_curves.readers import background as backgrounds
from fem_curves.readers.background import NONE
from fem_curves.readers.masks import outlines_of_labels, outlines_of_mask, refuse_photograph
from fem_curves.readers.outline import Background, Outline

# In pixels, how far from its object a soft edge may reach.
_WIDEST_EDGE = 5
# As a share of the contrast, how far a blend may be from those of its two colours.
_OFF_THE_LINE = 0.15


def outlines_of_colours(
    pixels: Any, background: Background, only_if_soft: bool = False
) -> list[Outline]:
    """`pixels` has its channels last. With `only_if_soft`, hard edges give an empty list."""
    place = None if background in (None, NONE) else backgrounds.named(pixels, background)
    channels = list(np.moveaxis(pixels, -1, 0))
    varying = [channel for channel in channels if channel.min() < channel.max()] or channels[:1]
    if not only_if_soft and all(np.array_equal(each, varying[0]) for each in varying[1:]):
        return outlines_of_mask(varying[0], varying[0][place].item() if place else background)
    if len(channels) in (2, 4):  # Whatever colour lies under full transparency does not count.
        pixels = np.where(pixels[..., -1:] == 0, 0, pixels)
    colours = _numbered(pixels)
    if background == NONE:
        return outlines_of_labels(colours + 1)
    border = np.concatenate((colours[0], colours[-1], colours[:, 0], colours[:, -1]))
    blank = 0 if not pixels[np.unravel_index(colours.argmin(), colours.shape)][:3].any() else None
    behind = colours[place] if place else backgrounds.guessed(colours, blank)
    behind = np.bincount(border).argmax() if behind is None else behind
    soft = _soft(pixels, colours, behind)
    if only_if_soft and not soft:
        return []
    if not place:
        shown = pixels[np.unravel_index((colours == behind).argmax(), colours.shape)].tolist()
        backgrounds.report(
            colours, behind, behind, f"The colour {shown} was taken for the background"
        )
    owners, shares = soft or (colours, None)
    labels = np.zeros(colours.shape, np.int32)
    is_object = colours != behind
    labels[is_object] = 1 + np.unique(owners[is_object], return_inverse=True)[1]
    refuse_photograph(labels)
    if labels.max() == 1:
        return outlines_of_mask(labels if shares is None else shares, 0, is_soft=bool(soft))
    return outlines_of_labels(labels, shares=shares)


def _numbered(pixels: Any) -> Any:
    """The rank of each pixel's colour, with the first channel counting most."""
    ranks = np.zeros(pixels.shape[:2], np.int64)
    for channel in np.moveaxis(pixels, -1, 0):
        if channel.dtype != np.uint8:
            ranks, channel = (np.unique(a, return_inverse=True)[1] for a in (ranks, channel))
        ranks = ranks * (int(channel.max()) + 1) + channel
    return np.unique(ranks, return_inverse=True)[1].astype(np.int32)


def _soft(pixels: Any, colours: Any, behind: Any) -> tuple[Any, Any] | None:
    """For each pixel, the nearest flat colour but `behind` and its share, if edges are blended."""
    is_inside = ndimage.minimum_filter(colours, 3) == ndimage.maximum_filter(colours, 3)
    is_flat = np.isin(colours, np.unique(colours[is_inside]))
    is_object, is_blend = is_flat & (colours != behind), ~is_flat & (colours != behind)
    if not is_object.any() or len(np.unique(colours[is_blend])) < 3:
        return None
    distances, nearest = ndimage.distance_transform_edt(~is_object, return_indices=True)
    ground = _premultiplied(pixels[np.unravel_index((colours == behind).argmax(), colours.shape)])
    own = _premultiplied(pixels[is_blend]) - ground
    full = _premultiplied(pixels[tuple(nearest[:, is_blend])]) - ground
    contrast = np.maximum((full * full).sum(axis=1), 1e-300)
    share = (own * full).sum(axis=1) / contrast
    is_between = ((own - share[:, None] * full) ** 2).sum(axis=1) < _OFF_THE_LINE**2 * contrast
    if (distances[is_blend] <= _WIDEST_EDGE).mean() < 0.9 or is_between.mean() < 0.5:
        return None
    shares = is_object.astype(np.float32)
    shares[is_blend] = np.where(is_between, np.clip(share, 0, 1), 1)  # Or two objects meet there.
    return colours[tuple(nearest)], shares


def _premultiplied(colours: Any) -> Any:
    """So that a blend with a transparent background is linear too."""
    values = colours.astype(float)
    if values.shape[-1] in (2, 4):
        values[..., :-1] *= values[..., -1:] / (
            255 if colours.dtype == np.uint8 else values.max() or 1
        )
    return values
