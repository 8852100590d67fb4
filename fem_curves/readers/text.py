"""Reads a user's file within the size limit, and decodes text whose encoding is not known."""

import codecs
from pathlib import Path

from fem_curves import limits
from fem_curves.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    """Decode a text file, and convert its line ends to newlines.

    A byte order mark decides the encoding. Without one, the text is taken for UTF-16 if it has many
    zero bytes, and otherwise for UTF-8. If decoding fails, Windows-1252 is used. That gets the
    numbers right in any legacy code page, since all agree on digits and punctuation.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    head = content[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("It is a binary file of no known format. Save it as CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
