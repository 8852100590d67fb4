"""The types and helpers that all readers share.

Each format's reader returns a list of `Outline`s. An outline holds the points of one curve as the
file gives them, before they are scaled, cleaned and made into a `Curve`.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fem_curves import limits
from fem_curves.curves.elements import Array
from fem_curves.errors import AccuracyWarning, InputError

# The number of a file's curves that an error message lists.
_MAX_LISTED = 50

#: An image's background, as the user names it: a pixel value, the channels of a colour, or "none"
#: if the labels fill the image. With None, the background is guessed.
type Background = float | Sequence[float] | str | None


class Calibration(NamedTuple):
    """The width and the height of a pixel, as a file states them."""

    x: float
    y: float
    unit: str


class Labels(NamedTuple):
    """A label image, in which 0 is the background and k is the label `names[k - 1]`."""

    ranks: Any
    names: Sequence[str]
    #: Whether the labels number the cells of a skeleton, whose lines are the background.
    is_skeleton: bool


@dataclass(frozen=True)
class Outline:
    """The raw points of one curve in a file, with what the file says about that curve."""

    points: Array
    name: str = ""
    #: Whether the file says that the curve is closed. None if the format cannot say.
    closed: bool | None = None
    #: Warnings that are emitted only if this outline is made into a curve.
    notes: Sequence[str] = ()
    #: Whether the outline comes from an image. Its name is then a numeric label, so a number in
    #: `component` means that label and not a position in the list.
    is_labelled: bool = False
    #: Whether the first two coordinates may be longitude and latitude, in degrees.
    is_geographic: bool = False
    #: A second name by which `component` may select the outline.
    alias: str = ""
    #: The pixel size that an image file states, if it states one.
    calibration: Calibration | None = None
    #: Whether this is a hole in the last outline that is none.
    is_hole: bool = False
    #: The label image that it was traced from, from which a network can be traced too.
    labels: Labels | None = None

    @property
    def label(self) -> str:
        """The name, with each run of white space or unprintable characters made one space."""
        return " ".join("".join(c if c.isprintable() else " " for c in self.name).split())


class ReadOptions(NamedTuple):
    """The arguments of `read_curve` that affect how a file is parsed."""

    columns: str | Sequence[int | str] | None
    closed: bool
    #: Whether `pixel_size` was given. An array that could be points or a mask is then a mask.
    has_pixel_size: bool
    background: Background


def warn(message: str) -> None:
    """Emit an `AccuracyWarning`."""
    warnings.warn(message, AccuracyWarning, stacklevel=2)


def check_count(points: int) -> None:
    """Raise an `InputError` if a curve has too many points, allowing for a repeated first one."""
    if points > limits.MAX_NODES + 1:
        raise InputError(f"It holds over {limits.MAX_NODES:,} points, the limit. Thin them out.")


def rings(lines: Sequence[Array], name: str) -> list[Outline]:
    """Return closed outlines for a polygon, whose outer ring and then holes are in `lines`."""
    return [
        Outline(line, f"{name} (hole {k})" if k else name, True, is_hole=k > 0)
        for k, line in enumerate(lines)
    ]


def choose(outlines: Sequence[Outline], component: int | str | None) -> int:
    """Return the index of the outline that `component` selects.

    `component` is tried as an index (except in an image), then as a name, then as an alias. It may
    be None if there is only one outline. Unless exactly one outline is selected, an `InputError`
    lists the choices.
    """
    if component is None and len(outlines) == 1:
        return 0
    wanted, labelled = str(component).strip().casefold(), outlines[0].is_labelled
    found = [] if labelled else [k for k in range(len(outlines)) if str(k) == wanted]
    found = found or [k for k, outline in enumerate(outlines) if outline.label.casefold() == wanted]
    found = found or [k for k, each in enumerate(outlines) if wanted == each.alias.casefold() != ""]
    if component is not None and len(found) == 1:
        return found[0]
    listing = "".join(
        f"\n  {outline.label}: {len(outline.points)} points"
        if labelled
        else f"\n  {k}: {len(outline.points)} points  {outline.label[:60]}".rstrip()
        for k, outline in enumerate(outlines[:_MAX_LISTED])
    )
    more = f"\n  and {len(outlines) - _MAX_LISTED} more" if len(outlines) > _MAX_LISTED else ""
    problem = "" if component is None else f"{component!r} does not name one curve. "
    raise InputError(
        f"{problem}It holds {len(outlines)} curves. Read them all with fc.read_curves or a sweep, "
        f"or pick one by {'label' if labelled else 'number or name'} with --component:"
        f"{listing}{more}"
    )
