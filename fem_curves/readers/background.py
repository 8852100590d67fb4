"""Which of an image's values is its background."""

from typing import Any

import numpy as np
from scipy import ndimage

from fem_curves.errors import InputError, finite
from fem_curves.readers.outline import Background, warn

NONE = "none"


def named(pixels: Any, background: Background) -> tuple[int, int]:
    """The row and column of a pixel that has the value, or the colour, that the user has named."""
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


def guessed(values: Any, usual: Any) -> Any:
    """The `usual` value, if there is one, unless another surrounds all the rest.

    An object or two may touch the border, and may part the background in two.
    """
    found, counts = np.unique(_rim(values), return_counts=True)
    most, corners = found[counts.argmax()], values[:: max(len(values) - 1, 1)][:, [0, -1]]
    if most == usual or 2 * counts.max() <= counts.sum() or (corners == usual).all():
        return usual
    parts = np.bincount(_rim(ndimage.label(values == most)[0]))[1:]
    return most if 2 * np.sort(parts)[-2:].sum() > counts.sum() else usual


def report(values: Any, taken: Any, usual: Any, words: str) -> None:
    """Say what was `taken`, in these `words`, unless it is usual and most of the border has it."""
    share = np.mean(_rim(values) == taken)
    if taken is not None and (taken != usual or share <= 0.5):
        warn(
            f"{words}. It covers {share:.0%} of the image's border. If the background is another "
            "value, name it with --background."
        )


def _rim(values: Any) -> Any:
    return np.concatenate((values[0], values[-1], values[1:-1, 0], values[1:-1, -1]))
