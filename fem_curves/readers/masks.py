"""Traces the outlines of the objects in an image with one channel.

Such an image is either a mask, with one tone for the objects and another for the background, or a
label image, in which each object has its own whole number. Photographs are refused.

Each object is first described by its coverage: the fraction of each pixel that the object fills.
Its outlines are the contours at which the coverage is 1/2. Soft (antialiased) edges place these
contours to a fraction of a pixel. Hard edges give a staircase, which is then smoothed.

The centre of the pixel in row i and column j is at (j, −i), so that y points up.

The user may name the background. Otherwise it is guessed from the pixels on the image's border, and
a doubtful guess draws a warning.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import contourpy
import numpy as np
from scipy import ndimage

from fem_curves import limits
from fem_curves.errors import InputError, finite
from fem_curves.geometry.measures import signed_area
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.readers.outline import Background, Labels, Outline, rings, warn

#: The value of `background` which says that there is none, because the labels fill the image.
NONE = "none"


def find_pixel(pixels: Any, background: Background) -> tuple[int, int]:
    """Return the row and column of a pixel that has the value or colour named as `background`."""
    items: Any = background.split(",") if isinstance(background, str) else background
    try:
        wanted = [finite("background", float(item)) for item in np.atleast_1d(items)]
    except (TypeError, ValueError):
        raise InputError(
            f'background takes a number, a colour as R,G,B, or "none", not {background!r}.'
        ) from None
    channels = np.atleast_3d(pixels)[..., : len(wanted) if len(wanted) > 1 else 3]
    if len(wanted) not in (1, channels.shape[2]) or not (same := (channels == wanted).all(2)).any():
        raise InputError(f"No pixel has the value {background!r}, which was to be the background.")
    row, column = np.unravel_index(same.argmax(), same.shape)
    return int(row), int(column)


def guess(values: Any, usual: Any) -> Any:
    """Return the background's value: `usual`, unless another value surrounds the rest.

    Another value surrounds the rest if one or two of its connected regions hold over half of the
    border. Two are allowed because an object may cut the background in two. `usual` is kept if all
    four corners have it. It may be None, for an image with no obvious background.
    """
    found, counts = np.unique(_border(values), return_counts=True)
    commonest, corners = found[counts.argmax()], values[:: max(len(values) - 1, 1)][:, [0, -1]]
    if commonest == usual or 2 * counts.max() <= counts.sum() or (corners == usual).all():
        return usual
    part_sizes = np.bincount(_border(ndimage.label(values == commonest)[0]))[1:]
    return commonest if 2 * np.sort(part_sizes)[-2:].sum() > counts.sum() else usual


def report_guess(values: Any, taken: Any, usual: Any, description: str) -> None:
    """Warn of the guess `taken`, unless it is the `usual` value and holds most of the border.

    `description` is the first sentence of the warning.
    """
    share = np.mean(_border(values) == taken)
    if taken is not None and (taken != usual or share <= 0.5):
        warn(
            f"{description}. It covers {share:.0%} of the image's border. If the background is "
            "another value, name it with --background."
        )


def _border(values: Any) -> Any:
    """Return the values of the pixels on the image's border."""
    return np.concatenate((values[0], values[-1], values[1:-1, 0], values[1:-1, -1]))


# --------------------------------------------------------------------------------------------------
# Skeletons, which draw the boundaries between cells or grains as lines one pixel wide.

# Lines are thin if at most this fraction of their pixels is the corner of a full 2 × 2 square.
_MOST_SQUARES = 0.1
# Parts with fewer pixels than this are specks, and not objects that were meant to be apart.
_LEAST_OBJECT = 16


def cells_of_skeleton(is_object: Any, may_invert: bool) -> Any | None:
    """The cells of a skeleton, numbered from 1, or None if the mask is no skeleton.

    The lines are normally the background. With `may_invert` they may also be what `is_object`
    marks, if they form a network and not just separate rings or lines.

    In an ordinary mask, pixels that share a corner belong to one object. A thin line runs
    diagonally from corner to corner, so the cells of a skeleton hold together only by the sides of
    their pixels.
    """
    if _is_thin(~is_object):
        return ndimage.label(is_object)[0]
    if not (may_invert and _is_thin(is_object)):
        return None
    cells, count = ndimage.label(~is_object)
    # Each ring, and each line across the image, adds one cell. Only a junction adds more.
    if count <= 1 + ndimage.label(is_object, np.ones((3, 3)))[1]:
        return None
    warn(
        "Its thin lines were taken for the boundaries between cells. For the outlines of the lines "
        "themselves, name the other value with --background."
    )
    return cells


def report_leaks(is_object: Any) -> None:
    """Warn if a thin diagonal line seems to part two objects that are read as one."""
    a, b, c, d = is_object[:-1, :-1], is_object[:-1, 1:], is_object[1:, :-1], is_object[1:, 1:]
    rows, columns = np.nonzero((a == d) & (b == c) & (a != b))
    if len(rows) < 3:
        return
    parts = ndimage.label(is_object)[0]
    above, below = (np.maximum(parts[k, columns], parts[k, columns + 1]) for k in (rows, rows + 1))
    is_large = np.bincount(parts.ravel()) >= _LEAST_OBJECT
    pairs = np.sort([above, below], axis=0)[:, (above != below) & is_large[above] & is_large[below]]
    if pairs.size and np.unique(pairs, axis=1, return_counts=True)[1].max() >= 3:
        warn(
            "Objects that only a diagonal line one pixel wide keeps apart were read as one. To "
            "keep them apart, save the image with a label for each."
        )


def _is_thin(lines: Any) -> bool:
    squares = lines[:-1, :-1] & lines[:-1, 1:] & lines[1:, :-1] & lines[1:, 1:]
    return bool(lines.mean() < 0.5 and squares.sum() <= _MOST_SQUARES * lines.sum())


# --------------------------------------------------------------------------------------------------
# Tracing the outlines.

_ADVICE_TO_SEGMENT = "Segment it first, and save the mask or the labels."
# The contour's level. It is just under 1/2, so that pixels which share a corner belong together.
_LEVEL = 0.5 - 1e-6
# The greatest number of steps that smooth a staircase, and how far a point may move, in pixels.
_SMOOTHING_STEPS, _MAX_SHIFT = 24, 0.4
# A region is a thin band if its perimeter² / area exceeds this. With the perimeter counted in sides
# of pixels, the ratio is 16 for a square, 20 for a disc, and 64 for a band of 1 × 14.
_THIN_BAND_RATIO = 64


def check_pixels(count: float) -> None:
    """Raise an `InputError` if an image has too many pixels."""
    if count > limits.MAX_PIXELS:
        raise InputError(
            f"It has over {limits.MAX_PIXELS:,} pixels, the limit. Crop it, or bin it."
        )


def refuse_photograph(pixels: Any) -> None:
    """Raise an `InputError` if neighbouring pixels differ too often for a mask or labels.

    A pixel is rough if it, its right neighbour and its lower neighbour have three different values.
    In a label image that happens only where three regions meet.
    """
    left, right, below = pixels[:-1, :-1], pixels[:-1, 1:], pixels[1:, :-1]
    used = (left != 0) | (right != 0)
    rough = (left != right) & (left != below) & (right != below)
    if used.sum() > 64 and rough.sum() > 0.15 * used.sum():
        raise InputError(
            f"It looks like a photograph: neighbouring pixels mostly differ. {_ADVICE_TO_SEGMENT}"
        )


def outlines_of_mask(
    pixels: Any, background: Background = None, is_soft: bool = False
) -> list[Outline]:
    """Return an outline for each object and each hole in a mask or a label image.

    With `is_soft`, the caller knows that the image is a mask, and that every value between the
    least and the greatest belongs to a soft edge.
    """
    check_pixels(pixels.size)
    if not np.isfinite(pixels).all():
        raise InputError("Some of its pixels are NaN or infinite.")
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    low, high = pixels.min(), pixels.max()
    if low == high:
        raise InputError(f"All of its pixels are {low}, so it holds no object.")
    background_value = (
        None if background in (None, NONE) else pixels[find_pixel(pixels, background)]
    )
    if (
        background != NONE
        and background_value in (None, low, high)
        and (is_soft or _has_two_tones(pixels, low, high))
    ):
        return _outlines_of_two_tones(pixels, low, high, background_value)
    if background is None:
        background_value = guess(pixels, usual := low if low <= 0 else None)
    is_object = (
        np.ones(pixels.shape, bool) if background_value is None else pixels != background_value
    )
    labels, ranks = np.unique(pixels[is_object]), np.zeros(pixels.shape, np.int32)
    ranks[is_object] = 1 + np.searchsorted(labels, pixels[is_object])
    refuse_photograph(ranks)
    if labels[0] < 0 or (labels % 1).any():
        raise InputError(
            "Its pixels are neither two tones nor labels (whole numbers from 0). "
            f"{_ADVICE_TO_SEGMENT}"
        )
    if background is None:
        report_guess(
            pixels,
            background_value,
            usual,
            f"The value {background_value} was taken for the background",
        )
    return outlines_of_labels(ranks, [str(int(label)) for label in labels])


def outlines_of_labels(
    ranks: Any, names: Sequence[str] = (), coverage: Any = None, is_skeleton: bool = False
) -> list[Outline]:
    """Return an outline for each part and each hole of each label.

    Args:
        ranks: The image, with 0 for the background and the labels renumbered as 1, 2, 3, ….
        names: The name of each label. By default, a label is named by its rank.
        coverage: The fraction of each pixel that its label fills. By default, this is 1.
        is_skeleton: Whether the background is the lines of a skeleton.
    """
    if (count := int(ranks.max())) > limits.MAX_CURVES:
        raise InputError(f"It holds over {limits.MAX_CURVES:,} labels, the limit.")
    _refuse_smooth_shading(ranks, count)
    boxes, outlines = ndimage.find_objects(ranks), list[Outline]()
    _refuse_scattered_labels(boxes, ranks.size)
    labels = Labels(ranks, names or [str(k + 1) for k in range(count)], is_skeleton)
    for rank, (box, name) in enumerate(zip(boxes, labels.names, strict=False), start=1):
        object_coverage = (ranks[box] == rank) * (1 if coverage is None else coverage[box])
        outlines += _trace_contours(object_coverage, box, ranks.shape, name)
    return [replace(outline, labels=labels) for outline in outlines]


def _outlines_of_two_tones(
    pixels: Any, low: Any, high: Any, background_value: Any
) -> list[Outline]:
    """Return the outlines in a mask whose tones are `low` and `high`.

    The background is guessed if `background_value` is None. The objects are numbered from the top.
    If there is only one object, its pixel value becomes its alias.
    """
    coverage = (pixels.astype(np.float32) - float(low)) / (float(high) - float(low))
    is_high, is_guessed = coverage > _LEVEL, background_value is None
    if is_guessed:
        background_value = high if (taken := guess(is_high, False)) else low
    is_object = ~is_high if background_value == high else is_high
    cells = cells_of_skeleton(is_object, may_invert=is_guessed)
    is_inverted = cells is not None and not cells[is_object].any()
    if is_guessed and not is_inverted:
        dark = ", and so the dark parts for the objects" * bool(taken)
        report_guess(
            is_high,
            taken,
            False,
            f"The value {background_value} was taken for the background{dark}",
        )
    if cells is not None and cells.max() > 1:
        return outlines_of_labels(cells, is_skeleton=True)
    report_leaks(is_object)
    outlines = _numbered_objects(1 - coverage if background_value == high else coverage)
    value = f"{(low if background_value == high else high).item():.20g}"
    if any(outline.name.split()[0] != "1" for outline in outlines):
        return outlines
    return [replace(outline, alias=value + outline.name[1:]) for outline in outlines]


def _has_two_tones(pixels: Any, low: Any, high: Any) -> bool:
    """Whether the image is a mask, with any tones between `low` and `high` only on soft edges."""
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


def _refuse_smooth_shading(ranks: Any, count: int) -> None:
    """Raise an `InputError` if the `count` labels look like the shades of a smooth picture.

    In such a picture, each value forms a long, thin band that borders the bands of nearby values.
    """
    sides = ((ranks[1:], ranks[:-1]), (ranks[:, 1:], ranks[:, :-1]))
    pairs = np.hstack(
        [[a[meet], b[meet]] for a, b in sides for meet in [(a != b) & (a > 0) & (b > 0)]]
    )
    gaps = np.abs(pairs[0] - pairs[1])
    if count <= 16 or len(gaps) <= 20 * count or (gaps <= max(1, count // 100)).mean() <= 0.8:
        return
    perimeters, areas = (np.bincount(a.ravel(), minlength=count + 1)[1:] for a in (pairs, ranks))
    if np.median(perimeters**2 / areas) > _THIN_BAND_RATIO:
        raise InputError(
            f"It looks like a photograph: its shades run into each other. {_ADVICE_TO_SEGMENT}"
        )


def _numbered_objects(coverage: Any) -> list[Outline]:
    """Return the outlines of the connected objects in a mask, which is given as its coverage."""
    objects, count = ndimage.label(coverage > _LEVEL, np.ones((3, 3)))
    if count > limits.MAX_CURVES:
        raise InputError(
            f"It holds over {limits.MAX_CURVES:,} objects, the limit. {_ADVICE_TO_SEGMENT}"
        )
    boxes, outlines = ndimage.find_objects(objects), list[Outline]()
    _refuse_scattered_labels(boxes, coverage.size)
    for number, tight in enumerate(boxes, start=1):
        box = tuple(slice(max(0, side.start - 1), side.stop + 1) for side in tight)
        object_coverage = np.where((objects[box] == number) | (objects[box] == 0), coverage[box], 0)
        outlines += _trace_contours(object_coverage, box, coverage.shape, str(number))
    return outlines


def _refuse_scattered_labels(boxes: list[Any], pixels: int) -> None:
    """Raise an `InputError` if the objects' bounding boxes cover the image many times over.

    Each object is traced within its own box, so the total area of the boxes measures the work.
    """
    covered = sum(
        (rows.stop - rows.start) * (columns.stop - columns.start) for rows, columns in boxes
    )
    if covered > max(50 * pixels, 10**7):
        raise InputError(
            f"Its labels are scattered over the whole image, like shades. {_ADVICE_TO_SEGMENT}"
        )


def _trace_contours(
    coverage: Any, box: Any, shape: tuple[int, int], name: str
) -> Iterator[Outline]:
    """Yield the outlines of one object: the outer ring of each of its parts, and any holes.

    `coverage` is given within `box`, a pair of slices into an image of the given `shape`.
    """
    padded = np.pad(coverage.astype(float), 1)
    finder = contourpy.contour_generator(z=padded, fill_type="OuterOffset")
    parts, offsets = finder.filled(_LEVEL, 2.0)
    if sum(map(len, offsets)) > limits.MAX_CURVES:
        raise InputError(
            f"It holds over {limits.MAX_CURVES:,} curves, the limit. {_ADVICE_TO_SEGMENT}"
        )
    is_binary = not (padded % 1).any()
    corner = np.array([box[1].start - 1, box[0].start - 1])
    for k, (points, starts) in enumerate(zip(parts, offsets, strict=True)):
        lines = [line[:-1] for line in np.split(points, starts[1:-1])]
        placed = [(_smoothed(line) if is_binary else line) + corner for line in lines]
        touches_border = (placed[0] < 0).any() or (placed[0] > np.array(shape[::-1]) - 1).any()
        notes = (
            ["It touches the edge of the image, and was closed along it."] if touches_border else []
        )
        # Negating y reverses each ring. Outer rings are reversed again, and holes are traced the
        # other way round to begin with, so all rings end up anticlockwise.
        upright = [line[:: 1 if hole else -1] * [1, -1] for hole, line in enumerate(placed)]
        for hole, outline in enumerate(
            rings(upright, f"{name} (part {k + 1})" if len(parts) > 1 else name)
        ):
            yield replace(outline, is_labelled=True, notes=[] if hole else notes)


def _smoothed(line: Array) -> Array:
    """Smooth the staircase in a contour of hard edges, and aim for the area of its pixels.

    Each point of the contour lies midway between the centres of two pixels. It may move only along
    the line between those centres, and by at most `_MAX_SHIFT`.
    """
    # The coordinate in which a point may move is the one that is half-way between whole numbers.
    mesh, movable = Mesh.of(line), np.abs(line % 1 - 0.5) < 0.25
    area = signed_area(mesh, line)
    # The contour cuts the corners of the pixels, and so encloses half a pixel less than they fill.
    area += np.copysign(0.5, area)
    points = line
    for _ in range(min(_SMOOTHING_STEPS, len(line) // 4)):
        padded = mesh.with_neighbours(points, 2)
        outward = movable * (padded[3:-1] - padded[1:-3])[:, ::-1] * [0.5, -0.5]
        # Take a step of fourth differences, as in curve diffusion, and then restore the area.
        points = points - movable * np.diff(padded, 4, axis=0) / 12
        points += outward * (area - signed_area(mesh, points)) / (outward**2).sum()
        points = line + np.clip(points - line, -_MAX_SHIFT, _MAX_SHIFT)
    return points
