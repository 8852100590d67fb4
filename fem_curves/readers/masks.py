"""The outlines in a mask or a label image. The pixel in row i and column j is at (j, −i)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import contourpy
import numpy as np
from scipy import ndimage

from fem_curves import limits
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import signed_area
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError
from fem_curves.readers import background as backgrounds
from fem_curves.readers.background import NONE
from fem_curves.readers.outline import Background, Outline, rings

_SEGMENT = "Segment it first, and save the mask or the labels."
# Just under a half, so that pixels which share a corner belong together.
_LEVEL = 0.5 - 1e-6
_SMOOTHINGS, _MOST_SHIFT = 24, 0.4
# Perimeter² / area, in pixels. It is 16 for a square, 20 for a disc, and 64 for a band of 1 × 14.
_THIN = 64


def check_pixels(count: float) -> None:
    if count > limits.MAX_PIXELS:
        raise InputError(
            f"It has over {limits.MAX_PIXELS:,} pixels, the limit. Crop it, or bin it."
        )


def refuse_photograph(pixels: Any) -> None:
    """In a mask or a label image, most pixels but the zeros equal their neighbours."""
    left, right, below = pixels[:-1, :-1], pixels[:-1, 1:], pixels[1:, :-1]
    used = (left != 0) | (right != 0)
    rough = (left != right) & (left != below) & (right != below)
    if used.sum() > 64 and rough.sum() > 0.15 * used.sum():
        raise InputError(
            f"It looks like a photograph: neighbouring pixels mostly differ. {_SEGMENT}"
        )


def outlines_of_mask(
    pixels: Any, background: Background = None, is_soft: bool = False
) -> list[Outline]:
    """One for each object and each hole. With `is_soft`, all between two tones is an edge."""
    check_pixels(pixels.size)
    if not np.isfinite(pixels).all():
        raise InputError("Some of its pixels are NaN or infinite.")
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    low, high = pixels.min(), pixels.max()
    if low == high:
        raise InputError(f"All of its pixels are {low}, so it holds no object.")
    behind = None if background in (None, NONE) else pixels[backgrounds.named(pixels, background)]
    if (
        background != NONE
        and behind in (None, low, high)
        and (is_soft or _has_two_tones(pixels, low, high))
    ):
        return _of_two_tones(pixels, low, high, behind)
    if background is None:
        behind = backgrounds.guessed(pixels, usual := low if low <= 0 else None)
    is_object = np.ones(pixels.shape, bool) if behind is None else pixels != behind
    labels, ranks = np.unique(pixels[is_object]), np.zeros(pixels.shape, np.int32)
    ranks[is_object] = 1 + np.searchsorted(labels, pixels[is_object])
    refuse_photograph(ranks)
    if labels[0] < 0 or (labels % 1).any():
        raise InputError(
            f"Its pixels are neither two tones nor labels (whole numbers from 0). {_SEGMENT}"
        )
    if background is None:
        backgrounds.report(
            pixels, behind, usual, f"The value {behind} was taken for the background"
        )
    return outlines_of_labels(ranks, [str(int(label)) for label in labels])


def outlines_of_labels(ranks: Any, names: Sequence[str] = (), shares: Any = None) -> list[Outline]:
    """`ranks` count the labels from 1. `shares` says how much of each pixel its label has."""
    if (count := int(ranks.max())) > limits.MAX_CURVES:
        raise InputError(f"It holds over {limits.MAX_CURVES:,} labels, the limit.")
    _refuse_shades(ranks, count)
    boxes, outlines = ndimage.find_objects(ranks), list[Outline]()
    _check_work(boxes, ranks.size)
    for rank, box in enumerate(boxes, start=1):
        own = (ranks[box] == rank) * (1 if shares is None else shares[box])
        outlines += _outlines(own, box, ranks.shape, names[rank - 1] if names else str(rank))
    return outlines


def _of_two_tones(pixels: Any, low: Any, high: Any, behind: Any) -> list[Outline]:
    """The objects are numbered from the top. A lone one also answers to its value."""
    shares = (pixels.astype(np.float32) - float(low)) / (float(high) - float(low))
    if behind is None:
        is_high = shares > _LEVEL
        behind = high if (taken := backgrounds.guessed(is_high, False)) else low
        dark = ", and so the dark parts for the objects" * bool(taken)
        backgrounds.report(
            is_high, taken, False, f"The value {behind} was taken for the background{dark}"
        )
    outlines = _numbered_objects(1 - shares if behind == high else shares)
    value = f"{(low if behind == high else high).item():.20g}"
    if any(outline.name.split()[0] != "1" for outline in outlines):
        return outlines
    return [replace(outline, alias=value + outline.name[1:]) for outline in outlines]


def _has_two_tones(pixels: Any, low: Any, high: Any) -> bool:
    """Other tones may line the edges, as antialiasing leaves them."""
    between = (pixels > low) & (pixels < high)
    if not between.any():
        return True
    if between.mean() > 0.3 or len(np.unique(pixels[between])) < 4:
        return False
    near = np.ones((7, 7), bool)
    on_edges = ndimage.binary_dilation(pixels == low, near) & ndimage.binary_dilation(
        pixels == high, near
    )
    return bool(on_edges[between].mean() > 0.9)


def _refuse_shades(ranks: Any, count: int) -> None:
    """A smooth picture is flat in long, thin bands, each of which borders the next shade."""
    sides = ((ranks[1:], ranks[:-1]), (ranks[:, 1:], ranks[:, :-1]))
    pairs = np.hstack(
        [[a[meet], b[meet]] for a, b in sides for meet in [(a != b) & (a > 0) & (b > 0)]]
    )
    gaps = np.abs(pairs[0] - pairs[1])
    if count <= 16 or len(gaps) <= 20 * count or (gaps <= max(1, count // 100)).mean() <= 0.8:
        return
    perimeters, areas = (np.bincount(a.ravel(), minlength=count + 1)[1:] for a in (pairs, ranks))
    if np.median(perimeters**2 / areas) > _THIN:
        raise InputError(f"It looks like a photograph: its shades run into each other. {_SEGMENT}")


def _numbered_objects(shares: Any) -> list[Outline]:
    """`shares` is how much of each pixel is object."""
    objects, count = ndimage.label(shares > _LEVEL, np.ones((3, 3)))
    if count > limits.MAX_CURVES:
        raise InputError(f"It holds over {limits.MAX_CURVES:,} objects, the limit. {_SEGMENT}")
    boxes, outlines = ndimage.find_objects(objects), list[Outline]()
    _check_work(boxes, shares.size)
    for number, tight in enumerate(boxes, start=1):
        box = tuple(slice(max(0, side.start - 1), side.stop + 1) for side in tight)
        own = np.where((objects[box] == number) | (objects[box] == 0), shares[box], 0)
        outlines += _outlines(own, box, shares.shape, str(number))
    return outlines


def _check_work(boxes: list[Any], pixels: int) -> None:
    covered = sum(
        (rows.stop - rows.start) * (columns.stop - columns.start) for rows, columns in boxes
    )
    if covered > max(50 * pixels, 10**7):
        raise InputError(f"Its labels are scattered over the whole image, like shades. {_SEGMENT}")


def _outlines(shares: Any, box: Any, shape: tuple[int, int], name: str) -> Iterator[Outline]:
    padded = np.pad(shares.astype(float), 1)
    finder = contourpy.contour_generator(z=padded, fill_type="OuterOffset")
    parts, offsets = finder.filled(_LEVEL, 2.0)
    if sum(map(len, offsets)) > limits.MAX_CURVES:
        raise InputError(f"It holds over {limits.MAX_CURVES:,} curves, the limit. {_SEGMENT}")
    stepped = not (padded % 1).any()
    corner = np.array([box[1].start - 1, box[0].start - 1])
    for k, (points, starts) in enumerate(zip(parts, offsets, strict=True)):
        lines = [line[:-1] for line in np.split(points, starts[1:-1])]
        placed = [(_smoothed(line) if stepped else line) + corner for line in lines]
        cut = (placed[0] < 0).any() or (placed[0] > np.array(shape[::-1]) - 1).any()
        notes = ["It touches the edge of the image, and was closed along it."] if cut else []
        # Negating y turns each round; holes come the other way, and so all end anticlockwise.
        upright = [line[:: 1 if hole else -1] * [1, -1] for hole, line in enumerate(placed)]
        for hole, outline in enumerate(
            rings(upright, f"{name} (part {k + 1})" if len(parts) > 1 else name)
        ):
            yield replace(outline, is_labelled=True, notes=[] if hole else notes)


def _smoothed(line: Array) -> Array:
    """Takes out the staircase. Each point stays between the same two pixels' centres."""
    mesh, across = Mesh.of(line), np.abs(line % 1 - 0.5) < 0.25
    area = signed_area(mesh, line)
    area += np.copysign(0.5, area)  # That of the pixels: the line cuts their corners.
    points = line
    for _ in range(min(_SMOOTHINGS, len(line) // 4)):
        padded = mesh.with_neighbours(points, 2)
        outward = across * (padded[3:-1] - padded[1:-3])[:, ::-1] * [0.5, -0.5]
        # Fourth differences, as in curve diffusion.
        points = points - across * np.diff(padded, 4, axis=0) / 12
        points += outward * (area - signed_area(mesh, points)) / (outward**2).sum()
        points = line + np.clip(points - line, -_MOST_SHIFT, _MOST_SHIFT)
    return points
