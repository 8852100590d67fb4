"""Recognises units of length, in the headings of columns and in the metadata of images."""

import re
import unicodedata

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
