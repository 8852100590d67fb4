"""Reads curves and networks from users' files: tables, images, drawings, maps and meshes.

A curve is read in three stages:

1. `formats.outlines_in` recognises the format from the file's content, whatever its extension, and
   calls that format's reader. The reader returns an `Outline`, with the raw points, for each curve
   in the file.
2. `outline.scale_of` finds the factors by which the coordinates are multiplied.
3. `cleaning` removes repeated points and other artefacts from an outline, and makes a `Curve`.

In the readers' errors and warnings, "It" is the file or the curve, whose name `CurveFile` puts in
front. `docs/curve-files.md` describes the formats for users.

A network is read from a label image, a skeleton image or a file of polygons.
"""

import csv
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves import limits
from fem_curves.errors import AccuracyWarning, InputError, integer
from fem_curves.geometry.curve import Curve
from fem_curves.readers.cleaning import as_curve, as_open_curve
from fem_curves.readers.columns import Columns
from fem_curves.readers.formats import outlines_in
from fem_curves.readers.outline import (
    Background,
    Labels,
    PixelSize,
    ReadOptions,
    choose,
    scale_of,
    warn,
)
from fem_curves.topology.graph import Name
from fem_curves.topology.network import Network, computed_network, network_mesh, network_of_polygons

# Up to this many warnings of one kind are emitted one by one.
_MOST_OF_A_KIND = 3


def read_curve(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    component: int | str | None = None,
    pixel_size: PixelSize = None,
    closed: bool = True,
    background: Background = None,
) -> Curve:
    """Read one curve from a file.

    The file's content decides the format, and the extension does not matter. The curve has the
    file's own points, less repeated points, spikes of zero width and any overshoot of a closed
    curve's start. It is not resampled. See `docs/curve-files.md` for the formats.

    Args:
        path: The file: a table, an image of a mask or of labels, a NumPy array, an ImageJ ROI, an
            SVG drawing, GeoJSON, WKT, a mesh or a PDB molecule.
        columns: The columns that hold the coordinates, by name or by number from 0, such as "x,z"
            or [0, 2]. By default they are found from the header or the values.
        component: Which curve to take from a file that holds several, by name or by number from 0.
            In an image, this is the object's label.
        pixel_size: The factor by which the coordinates are multiplied: a number, a pair (width,
            height), or "file" for an image's own calibration. By default they are not scaled.
        closed: Whether to join the last point to the first.
        background: The value or the colour (R, G, B) of an image's background, or "none" if the
            labels fill the image. By default it is guessed from the image's border.

    Returns:
        The curve. Its `name` is the file's name for it, if the file has one.

    Raises:
        InputError: If the file cannot be read, is ambiguous or holds no valid curve, if it holds
            several curves and `component` does not pick one, or if an argument does not suit it.

    Warns:
        AccuracyWarning: If the points had to be repaired, or the file may have been misread.

    Example:
        >>> import fem_curves as fc
        >>> import numpy as np
        >>> np.savetxt("outline.csv", [[0, 0], [2, 0], [2, 1], [0, 1]], delimiter=",")
        >>> curve = fc.read_curve("outline.csv")
        >>> curve.points.shape, round(curve.area, 3)
        ((4, 2), 2.0)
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
    """Read all the curves in a file.

    The file is read as by `read_curve`. An outline that makes no valid curve, such as a stray
    straight line in a drawing, is left out with a warning.

    Args:
        path: The file, in any format that `read_curve` accepts.
        columns: The columns that hold the coordinates, by name or by number from 0.
        pixel_size: The factor by which the coordinates are multiplied: a number, a pair (width,
            height), or "file" for an image's own calibration.
        closed: Whether to join the last point of each curve to its first.
        background: The value or the colour (R, G, B) of an image's background, or "none" if the
            labels fill the image.

    Returns:
        The curves. The `name` of each is the file's name for it, such as its label in an image.

    Raises:
        InputError: If the file cannot be read, is ambiguous or holds no valid curve, or if an
            argument does not suit it.

    Warns:
        AccuracyWarning: If a curve was left out or repaired, or the file may have been misread.

    Example:
        >>> import fem_curves as fc
        >>> import numpy as np
        >>> labels = np.zeros((40, 60), int)
        >>> labels[5:15, 5:30], labels[20:35, 25:45] = 7, 12
        >>> np.save("cells.npy", labels)
        >>> {cell.name: round(cell.area) for cell in fc.read_curves("cells.npy")}
        {'7': 250, '12': 300}
    """
    file, curves = CurveFile(path, columns, pixel_size, closed, background), list[Curve]()
    notes = []
    for index in range(len(file.outlines)):
        try:
            curve, own = file.curve_and_notes(index)
        except InputError as error:
            if index == len(file.outlines) - 1 and not curves:
                raise
            notes.append(f"{error} It was left out.")
        else:
            curves.append(curve)
            notes += own
    file.emit(notes)
    return curves


class CurveFile:
    """A file that is parsed once, and whose outlines are made into curves on request.

    The arguments are those of `read_curves`.

    Attributes:
        outlines: The file's outlines, before they are scaled and cleaned.
        scale: The factor for their coordinates, or one for each.
    """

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
        options = ReadOptions(columns, closed, pixel_size is not None, background)
        #: Warnings about the file as a whole. They are emitted with each curve that is requested.
        self._file_notes: list[str] = []
        with self.about_the_whole_file():
            self.outlines = outlines_in(Path(path), options)
            if not self.outlines:
                raise InputError("It holds no curve.")
            if len(self.outlines) > limits.MAX_CURVES:
                raise InputError(f"It holds over {limits.MAX_CURVES:,} curves, the limit.")
            self.scale, notes = scale_of(pixel_size, self.outlines[0].calibration)
            if len(self.scale) == 2 and any(each.points.shape[1] != 2 for each in self.outlines):
                raise InputError("A pair for pixel_size needs a plane curve. Give one number.")
        self._file_notes += notes

    @contextmanager
    def about_the_whole_file(self) -> Iterator[None]:
        """Put the file's path in front of any input error, and keep any warning for `emit`."""
        with self._prefixing_errors(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", AccuracyWarning)
            yield
        self._file_notes += [str(note.message) for note in caught]

    def index_of(self, component: int | str | None) -> int:
        """Return the index in `outlines` of the curve that the user has named as `component`."""
        with self._prefixing_errors():
            return choose(self.outlines, component)

    def curve(self, index: int) -> Curve:
        """Scale and clean the outline at `index`, emit its warnings, and return the curve."""
        curve, notes = self.curve_and_notes(index)
        self.emit(notes)
        return curve

    def curve_and_notes(self, index: int) -> tuple[Curve, list[str]]:
        """The curve that `curve` returns, and the warnings about it, which are not emitted."""
        outline = self.outlines[index]
        suffix = f", curve {outline.label or index}" if len(self.outlines) > 1 else ""
        with self._prefixing_errors(suffix):
            curve, notes = self._clean(replace(outline, points=self.scale * outline.points))
        return curve, [f"{self._path}{suffix}: {note}" for note in notes]

    def emit(self, notes: Sequence[str]) -> None:
        """Emit the warnings about the file as a whole, and these. Many of one kind become one."""
        kinds = defaultdict(list)
        for note in [*(f"{self._path}: {note}" for note in self._file_notes), *notes]:
            # Warnings are of one kind if they differ only in names and numbers.
            text = note.removeprefix(str(self._path)).partition(": ")[2]
            kinds[re.sub(r"""'[^']*'|"[^"]*"|\S*\d\S*""", "", text)].append(note)
        for first, *others in kinds.values():
            if len(others) >= _MOST_OF_A_KIND:
                warn(f"{first} The same holds for {len(others):,} more.")
            else:
                for note in (first, *others):
                    warn(note)

    @contextmanager
    def _prefixing_errors(self, suffix: str = "") -> Iterator[None]:
        """Put the file's path and `suffix` in front of the message of any input error."""
        try:
            with np.errstate(all="ignore"):  # Overflow is reported once the points are checked.
                yield
        except (InputError, csv.Error) as error:
            raise InputError(f"{self._path}{suffix}: {error}") from None


# --------------------------------------------------------------------------------------------------
# Networks.

# A gap between polygons is a sliver if its area is below this fraction of its perimeter squared.
_SLIVER = 0.005


def read_network(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    pixel_size: PixelSize = None,
    background: Background = None,
    min_pixels: int = 4,
) -> Network:
    """Read a network of regions that share their boundaries.

    The formats are those of `read_curves`. In an image, the steps of the pixels are smoothed away,
    and each region is named by its label. See `docs/networks.md`.

    Args:
        path: A label image, a skeleton image with lines one pixel wide, or a file of polygons.
        columns: The columns of a table that hold the coordinates, by name or by number from 0.
        pixel_size: The factor by which the coordinates are multiplied: a number, a pair (width,
            height), or "file" for an image's own calibration.
        background: The value or the colour (R, G, B) of the outside, or "none" if the labels fill
            the image. By default it is guessed from the image's border.
        min_pixels: A part of a region that has fewer pixels is given to its neighbour.

    Returns:
        The network.

    Raises:
        InputError: If the file cannot be read, is ambiguous or too large, or its polygons overlap.

    Warns:
        AccuracyWarning: If anything was cleaned away, or the file may have been misread.

    Example:
        >>> import fem_curves as fc
        >>> import numpy as np
        >>> labels = np.zeros((40, 60), int)
        >>> labels[5:35, 5:30], labels[5:35, 30:50] = 7, 12
        >>> np.save("grains.npy", labels)
        >>> network = fc.read_network("grains.npy")
        >>> len(network.edges), {name: round(area, -1) for name, area in network.areas.items()}
        (3, {7: 750.0, 12: 600.0})
    """
    least = integer("min_pixels", min_pixels, 1)
    file = CurveFile(path, columns, pixel_size, True, background)
    polygons, notes = ([], []) if file.outlines[0].labels else _polygons_in(file)
    with file.about_the_whole_file():
        if labels := file.outlines[0].labels:
            network = _of_an_image(labels, np.broadcast_to(file.scale, 2), least)
        else:
            network = _of_polygons(polygons)
    file.emit(notes)
    return network


def _of_an_image(labels: Labels, scale: Any, min_pixels: int) -> Network:
    from fem_curves.readers.label_networks import cleaned, edges_of

    _check_count(len(labels.names))
    if labels.ranks.size > limits.MAX_NETWORK_PIXELS:
        raise InputError(
            f"It has over {limits.MAX_NETWORK_PIXELS:,} pixels, the limit for a network. Crop it, "
            "or bin it."
        )
    ranks = (clean := cleaned(labels, min_pixels)).ranks
    if not ranks.any():
        raise InputError(f"It has no region of at least {min_pixels} pixels.")
    if ranks[[0, -1]].any() or ranks[:, [0, -1]].any():
        warn(
            "Some regions reach the edge of the image, and were closed along it. That edge will "
            'move like any other, unless the run has walls="box".'
        )
    network, (rows, columns) = Network(edges_of(clean, scale)), labels.ranks.shape
    mesh, corners = network_mesh(network), np.array([[-0.5, 0.5], [columns - 0.5, 0.5 - rows]])
    graph = replace(mesh.graph, image_corners=corners * scale)
    return computed_network(replace(mesh, graph=graph), network.points)


def _polygons_in(file: CurveFile) -> tuple[list[tuple[Name, list[Any]]], list[str]]:
    """The name and the rings of each polygon, and warnings. By default its name is its number."""
    polygons: list[tuple[Name, list[Any]]] = []
    notes: list[str] = []
    for index, outline in enumerate(file.outlines):
        curve, own = file.curve_and_notes(index)
        notes += own
        if outline.is_hole and polygons:
            polygons[-1][1].append(curve.points)
            continue
        name = outline.label or str(len(polygons))
        is_number = name.isascii() and name.isdigit() and str(int(name[:18])) == name
        polygons.append((int(name) if is_number else name, [curve.points]))
    return polygons, notes


def _of_polygons(polygons: list[tuple[Name, list[Any]]]) -> Network:
    import shapely

    _check_count(len(polygons))
    shapes = [shapely.Polygon(outer, holes) for _, (outer, *holes) in polygons]
    network = network_of_polygons(
        [(k, shape) for (k, _), shape in zip(polygons, shapes, strict=True)]
    )
    whole = shapely.union_all(shapes)
    gaps = shapely.get_parts(whole.envelope.buffer(whole.length) - whole)
    slivers = [gap for gap in gaps if 1e-8 * gap.length**2 < gap.area < _SLIVER * gap.length**2]
    if slivers:
        warn(
            f"Its polygons leave {len(slivers):,} thin gaps, as at {slivers[0].exterior.coords[0]}"
            ". These are part of the outside. Polygons share a boundary only if they have the same "
            "corners."
        )
    elif len(shapes) > 1 and all(None in (edge.left, edge.right) for edge in network.edges):
        warn("Its regions are all apart, and share no boundary.")
    return network


def _check_count(regions: int) -> None:
    if regions > limits.MAX_GRAINS:
        raise InputError(f"It has over {limits.MAX_GRAINS:,} regions, the limit for a network.")
