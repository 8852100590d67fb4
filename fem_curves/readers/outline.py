"""What all readers share: the file's text, its outlines, and their scale.

Each format's reader returns a list of `Outline`s. An outline holds the points of one curve as the
file gives them, before they are scaled, cleaned and made into a `Curve`.

The factors by which a file's coordinates are multiplied come from the user's `pixel_size`. The
calibration that an image file states is used only with `pixel_size="file"`. If it is ignored where
it may matter, the user is warned.
"""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem_curves import limits
from fem_curves.errors import AccuracyWarning, InputError, positive
from fem_curves.geometry.mesh import Array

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


# --------------------------------------------------------------------------------------------------
# A file's bytes and text.

# A table has too few letters to tell one legacy code page from another: among all of them, "µm" is
# often taken for Chinese. Windows-1252 gets the numbers right in any of them, since all agree on
# digits and punctuation.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_bytes(path: Path) -> bytes:
    """Return a file's content. Raise an `InputError` if the file is unreadable or too large."""
    try:
        with path.open("rb") as file:
            too_big = path.stat().st_size > limits.MAX_FILE_BYTES
            content = b"" if too_big else file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
    if too_big or len(content) > limits.MAX_FILE_BYTES:
        raise InputError(f"It is larger than {limits.MAX_FILE_BYTES // 10**6} MB, the limit.")
    return content


def decode(content: bytes) -> str:
    """Decode a text file in any of the `_ENCODINGS`, and convert its line ends to newlines."""
    import chardet

    content = content.rstrip(b"\x1a")  # DOS marks the end of a file so.
    found = chardet.detect(content, max_bytes=limits.MAX_FILE_BYTES, include_encodings=_ENCODINGS)
    encoding = found["encoding"]
    text = content.decode(encoding, errors="replace").rstrip("\x00\x1a") if encoding else None
    if text is None or "\x00" in text:
        raise InputError("It is a binary file of no known format. Save it as CSV.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


# --------------------------------------------------------------------------------------------------
# Units of length, in the headings of columns and in the metadata of images.

# The size of each unit in metres, by its spellings in lower case.
_SPELLINGS = {
    1e-12: "pm picometer picometre",
    1e-10: "å angstrom ångström angstroem ang",
    1e-9: "nm nanometer nanometre",
    1e-6: "μm um micron micrometer micrometre mum",
    1e-3: "mm millimeter millimetre",
    1e-2: "cm centimeter centimetre",
    1.0: "m meter metre",
    1e3: "km kilometer kilometre",
    2.54e-5: "mil thou",
    0.0254: "inch inches in",
    0.3048: "ft foot feet",
}
_METRES = {name: size for size, names in _SPELLINGS.items() for name in names.split()}
_PIXELS = ("px", "pixel")


def metres_in(unit: str) -> float | None:
    """The size of a unit of length in metres, or None if the text is no such unit."""
    plain = _plain(unit)
    return _METRES.get(plain) or (_METRES.get(plain[:-1]) if re.match(r"\w{4,}s$", plain) else None)


def unit_of(heading: str) -> str | None:
    """The unit that a column's heading states, as in "x (mm)", "x/mm", "x_mm" or "x in mm"."""
    if bracketed := re.search(r"[(\[{]([^()\[\]{}]+)[)\]}]", heading):
        return bracketed[1].strip()
    words = re.findall(r"[^\W\d_]+", heading[:200])
    return words[-1] if words and is_unit(words[-1]) else None


def is_unit(text: str) -> bool:
    """Whether `text` is only a unit of length or a pixel, perhaps in brackets."""
    return bool(metres_in(text)) or _plain(text).removesuffix("s") in _PIXELS


def are_the_same(units: list[str]) -> bool:
    """Whether all of these spell one unit."""
    return len({metres_in(unit) or _plain(unit).removesuffix("s") for unit in units}) <= 1


def _plain(unit: str) -> str:
    # The compatibility form gives the micro sign and the Greek letter the same code.
    return unicodedata.normalize("NFKC", unit).casefold().strip(" ()[]{}.")


# --------------------------------------------------------------------------------------------------
# The scale of a file's coordinates.

#: One number, a width and a height, or "file".
type PixelSize = float | Sequence[float] | str | None


def scale_of(given: PixelSize, calibration: Calibration | None) -> tuple[Array, list[str]]:
    """Return the scale, as one factor or as factors for x and y, and any warnings about it."""
    if isinstance(given, str) and given.lower() == "file":
        if calibration is None:
            raise InputError("It states no size of a pixel. Give pixel_size as a number.")
        # Inches and centimetres draw a warning, because image formats store their resolution in
        # these units whatever unit the user measured in.
        notes = [f"Its lengths are in the unit that the file uses: {calibration.unit}."]
        scale = np.array([positive("The file's pixel size", size) for size in calibration[:2]])
        return scale, notes * (calibration.unit in ("inch", "cm"))
    scale = _parse_pixel_size(1.0 if given is None else given)
    if (
        calibration is None
        or len(scale) == 2
        or (given is not None and np.isclose(calibration.x / calibration.y, 1, 1e-3))
    ):
        return scale, []
    size = f"{calibration.x:.6g} × {calibration.y:.6g} {calibration.unit}".strip()
    used = "the curve is in pixels" if given is None else "one pixel_size was used for both"
    return scale, [
        f"Its pixels measure {size}, but {used}. Use --pixel-size file for the file's own size, or "
        "give a pair."
    ]


def _parse_pixel_size(given: Any) -> Array:
    """Convert a number, a pair, or a text such as "0.25,0.5" to an array of positive numbers."""
    try:
        items = [float(item) for item in given.split(",")] if isinstance(given, str) else given
    except ValueError:
        items = []
    items = list(items) if isinstance(items, list | tuple | np.ndarray) else [items]
    if len(items) not in (1, 2):
        raise InputError(
            f'pixel_size takes a number, a width and a height, or "file", not {given!r}.'
        )
    return np.array([positive("pixel_size", item) for item in items])
