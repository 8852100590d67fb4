"""Writes files atomically, and formats tables as CSV.

A file is written under a temporary name and then renamed. Another process, or a run that is resumed
after a kill, therefore finds the old file or the new file, and never half of a file.
"""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fem_curves.curves.elements import Array

#: The prefix of a file's name while the file is being written.
PARTIAL = ".partial-"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the `with` block succeeds."""
    scratch = path.with_name(PARTIAL + path.name)
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_whole(path: Path, content: str | bytes) -> None:
    """Create or replace the file `path` atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def number_table(header: Iterable[str], values: Array) -> str:
    """Format a 2D array as CSV, with enough digits to read back exactly the same floats."""
    names = mixed_table(list(header), []).removesuffix("\r\n")
    return "\n".join([names, *(",".join(map(repr, r)) for r in values.tolist()), ""])


def mixed_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format rows of numbers and text as CSV, so that a spreadsheet runs no text as a formula."""
    text = io.StringIO()
    csv.writer(text).writerows([_escape_formula(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    risky = isinstance(cell, str) and (
        cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{cell}" if risky else cell
