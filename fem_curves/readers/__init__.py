"""Users' curve files. The content decides the format; the extension does not matter."""

import csv
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fem_curves import limits
from fem_curves.curves.curve import Curve
from fem_curves.errors import AccuracyWarning, InputError
from fem_curves.readers.cleaning import as_curve, as_open_curve
from fem_curves.readers.columns import Columns
from fem_curves.readers.formats import outlines_in
from fem_curves.readers.outline import Background, Wishes, choose, warn
from fem_curves.readers.scale import PixelSize, scale_of


def read_curve(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    component: int | str | None = None,
    pixel_size: PixelSize = None,
    closed: bool = True,
    background: Background = None,
) -> Curve:
    """The curve in a file, with the file's own points. See `docs/curve-files.md`.

    Args:
        path: A table, a mask, a drawing, a map, a mesh or a molecule.
        columns: The coordinates, by name or by number from 0: "x,z" or [0, 2].
        component: Which of several curves to take, by name or by number from 0.
        pixel_size: What the coordinates are multiplied by: a number, a width and a height, or
            "file" for an image's own calibration.
        closed: Whether to join the last point to the first.
        background: The value or colour of an image's background, or "none".
    """
    file = CurveFile(path, columns, pixel_size, closed, background)
    return file.curve(file.index_of(component))


def read_curves(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    pixel_size: PixelSize = None,
    closed: bool = True,
    background: Background = None,
) -> list[Curve]:
    """Every curve in a file, each with its `name`. A stray line is left out, with a warning."""
    file, curves = CurveFile(path, columns, pixel_size, closed, background), []
    for index in range(len(file.outlines)):
        try:
            curves.append(file.curve(index))
        except InputError as error:
            if index == len(file.outlines) - 1 and not curves:
                raise
            warn(f"{error} It was left out.")
    return curves


class CurveFile:
    """A file that is read once, and whose curves are cleaned as they are asked for."""

    def __init__(
        self,
        path: str | PathLike[str],
        columns: Columns | None,
        pixel_size: PixelSize,
        closed: bool,
        background: Background,
    ) -> None:
        self._path, self._clean = path, as_curve if closed else as_open_curve
        if isinstance(background, list | np.ndarray):
            background = tuple(np.ravel(background).tolist())
        wishes = Wishes(columns, closed, pixel_size is not None, background)
        with self._naming(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", AccuracyWarning)
            self.outlines = outlines_in(Path(path), wishes)
            if not self.outlines:
                raise InputError("It holds no curve.")
            if len(self.outlines) > limits.MAX_CURVES:
                raise InputError(f"It holds over {limits.MAX_CURVES:,} curves, the limit.")
            self._scale, notes = scale_of(pixel_size, self.outlines[0].calibration)
            if len(self._scale) == 2 and any(each.points.shape[1] != 2 for each in self.outlines):
                raise InputError("A pair for pixel_size needs a plane curve. Give one number.")
        # Of the whole file. Each of its curves repeats them.
        self._notes = [str(note.message) for note in caught] + notes

    def index_of(self, component: int | str | None) -> int:
        with self._naming():
            return choose(self.outlines, component)

    def curve(self, index: int) -> Curve:
        outline = self.outlines[index]
        which = f", curve {outline.label or index}" if len(self.outlines) > 1 else ""
        with self._naming(which):
            curve, notes = self._clean(replace(outline, points=self._scale * outline.points))
        for note in self._notes:
            warn(f"{self._path}: {note}")
        for note in notes:
            warn(f"{self._path}{which}: {note}")
        return curve

    @contextmanager
    def _naming(self, which: str = "") -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):  # Overflow is reported once the points are checked.
                yield
        except (InputError, csv.Error) as error:
            raise InputError(f"{self._path}{which}: {error}") from None
