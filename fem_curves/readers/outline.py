"""What a reader finds in a file."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fem_curves import limits
from fem_curves.curves.elements import Array
from fem_curves.errors import AccuracyWarning, InputError

_LISTED = 50

#: A stored value, a colour's channels, or "none" for labels that fill the image.
type Background = float | Sequence[float] | str | None


class Calibration(NamedTuple):
    """The width and the height of a pixel, as a file states them."""

    x: float
    y: float
    unit: str


@dataclass(frozen=True)
class Outline:
    """One run of points in a file."""

    points: Array
    name: str = ""
    #: Whether the file says that it is closed; None where the format cannot say.
    closed: bool | None = None
    #: What the user should know, if this one is used.
    notes: Sequence[str] = ()
    #: Whether it is picked by its name alone, which is a number in an image.
    is_labelled: bool = False
    #: Whether its first two coordinates may be degrees.
    is_on_a_map: bool = False
    #: Another name by which it may be picked.
    alias: str = ""
    calibration: Calibration | None = None

    @property
    def label(self) -> str:
        """The name, fit to be printed."""
        return " ".join("".join(c if c.isprintable() else " " for c in self.name).split())


class Wishes(NamedTuple):
    """What the user has said of a file."""

    columns: str | Sequence[int | str] | None
    closed: bool
    #: Whether an array that could be points or a mask is a mask.
    has_pixels: bool
    background: Background


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=2)


def check_count(points: int) -> None:
    if points > limits.MAX_NODES + 1:
        raise InputError(f"It holds over {limits.MAX_NODES:,} points, the limit. Thin them out.")


def rings(lines: Sequence[Array], name: str) -> list[Outline]:
    """A polygon's outer ring and its holes."""
    return [
        Outline(line, f"{name} (hole {k})" if k else name, True) for k, line in enumerate(lines)
    ]


def choose(outlines: Sequence[Outline], component: int | str | None) -> int:
    """The place of the only outline, or of the one with this number or name."""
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
        for k, outline in enumerate(outlines[:_LISTED])
    )
    more = f"\n  and {len(outlines) - _LISTED} more" if len(outlines) > _LISTED else ""
    problem = "" if component is None else f"{component!r} does not name one curve. "
    raise InputError(
        f"{problem}It holds {len(outlines)} curves. Read them all with fc.read_curves or a sweep, "
        f"or pick one by {'label' if labelled else 'number or name'} with --component:"
        f"{listing}{more}"
    )
