"""Decides which of an image's values is the background, for `masks` and `colours`.

The user may name the background. Otherwise it is guessed from the pixels on the image's border, and
a doubtful guess draws a warning.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from fem_curves.errors import InputError, finite
from fem_curves.readers.outline import Background, warn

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
