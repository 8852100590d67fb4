"""Recognises a file's format from its content, and passes the file to that format's reader.

Binary formats are tried first, by their leading bytes. Then come text formats with a syntax of
their own, such as SVG or GeoJSON. Any other text is read as a table. NumPy's .npy files are read in
this module. Readers that need further libraries are imported only when they are used.
"""

import io
import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError
from fem_curves.readers import unsupported
from fem_curves.readers.columns import requested
from fem_curves.readers.edges import joined
from fem_curves.readers.outline import Outline, ReadOptions, decode, read_bytes
from fem_curves.readers.table import as_table, read_flat_lists, read_table
from fem_curves.readers.vectors import (
    holds_wkt,
    is_pdb,
    read_geojson,
    read_obj,
    read_pdb,
    read_vect,
    read_vtk,
    read_wkt,
    without_altitude,
)

# The first bytes of PNG, and of TIFF and BigTIFF in both byte orders.
_IMAGE_SIGNATURES = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def outlines_in(path: Path, options: ReadOptions) -> list[Outline]:
    """Return all the outlines in a file, with only the coordinates that `options` selects."""
    content, columns = read_bytes(path), options.columns
    outlines = _read_binary(path, content, options)
    if options.background is not None and not (outlines and outlines[0].is_labelled):
        raise InputError("It is no image, and so has no background.")
    if outlines is None:
        text = decode(content)
        outlines = _read_structured(text, options.closed)
        if outlines is None:
            return read_table(as_table(text), columns, options.closed, options.has_pixel_size)
        outlines = joined(outlines, options.closed)
    if columns is None:
        return without_altitude(outlines)
    return [replace(o, points=o.points[:, requested(columns, _axis_names(o))]) for o in outlines]


def _axis_names(outline: Outline) -> list[str]:
    """Return the column names "x", "y" and "z", with empty names for any further coordinates."""
    return ["xyz"[k : k + 1] for k in range(outline.points.shape[1])]


def _read_binary(path: Path, content: bytes, options: ReadOptions) -> list[Outline] | None:
    """Read a .npy, image, ImageJ or VTK file. Return None if the file is none of these."""
    if (array := _only_array_in(content)).startswith(b"\x93NUMPY"):
        return _read_npy(array, options)
    if content.startswith(_IMAGE_SIGNATURES):
        from fem_curves.readers.images import read_image

        return read_image(content, options.background)
    if content.startswith((b"Iout\0", b"PK\3\4", b"PK\5\6")):
        from fem_curves.readers.imagej import read_roi, read_roi_set

        return read_roi(content) if content.startswith(b"Iout") else read_roi_set(content)
    if content[:30].lower().startswith(b"# vtk datafile"):
        return read_vtk(path, ".vtk", options.closed)
    if kind := re.search(rb"<VTKFile[^>]*?\btype=.(\w+)", content[:2000]):
        if kind[1] not in (b"UnstructuredGrid", b"PolyData"):
            raise unsupported.refusal(f"a VTK {kind[1].decode()}", "Name one .vtu or .vtp file.")
        return read_vtk(path, ".vtu" if kind[1] == b"UnstructuredGrid" else ".vtp", options.closed)
    unsupported.refuse_binary(content)
    return None


def _read_structured(text: str, closed: bool) -> list[Outline] | None:
    """Read a text format other than a table. Return None if the text is in no such format."""
    start = text.lstrip()
    if not start:
        raise InputError("The file is empty.")
    unsupported.refuse_text(start)
    if start.startswith("<"):
        from fem_curves.readers.svg import read_svg

        return read_svg(text)
    if re.match(r'\[?\s*\{\s*["}]', start) or _is_json_list(start):
        return read_geojson(text)
    if re.search(r"(?im)^[ \t{=]*4?VECT\b", start[:5000]):
        return read_vect(text)
    if is_pdb(text):
        return read_pdb(text)
    if holds_wkt(text):
        return read_wkt(text)
    if re.search(r"(?im)^[ \t]*v[ \t]+[-+.\d]", text) and re.search(r"(?im)^[ \t]*[lf][ \t]", text):
        return read_obj(text, closed)
    return read_flat_lists(text)


def _is_json_list(text: str) -> bool:
    """Whether the text is valid JSON for a list of lists."""
    try:
        return bool(re.match(r"\[\s*\[", text) and json.loads(text))
    except (ValueError, RecursionError):
        return False


def _only_array_in(content: bytes) -> bytes:
    """The .npy file in an .npz archive that has just one, and otherwise `content` itself."""
    if content.startswith(b"PK\3\4"):
        # The reader of zip files says what is wrong with any other archive.
        with suppress(Exception), ZipFile(io.BytesIO(content)) as archive:
            (only,) = archive.infolist()
            if only.filename.endswith(".npy") and only.file_size <= limits.MAX_FILE_BYTES:
                return archive.read(only)
    return content


def _read_npy(content: bytes, options: ReadOptions) -> list[Outline]:
    """Read a NumPy array: a mask, the points of a curve as (n, d), or k curves as (k, n, d)."""
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:
        if b"'|O'" in content[:200]:
            raise InputError(
                "Only plain arrays without pickles are read, since those could run code. If it is "
                "a _seg.npy of Cellpose's, use its masks: save them as PNG or TIFF."
            ) from None
        raise InputError(f"It is not a plain NumPy array, without pickles: {error}") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (2, 3) or not array.size:
        raise InputError(f"It holds {array.dtype} of shape {array.shape}, not (n, d) real numbers.")
    if array.ndim == 3 and array.shape[1] == 1:  # OpenCV stores a contour as (n, 1, 2).
        array = array[:, 0]
    if _is_image(array, options.has_pixel_size or options.background is not None):
        from fem_curves.readers.masks import outlines_of_mask

        return outlines_of_mask(array, options.background)
    rows, columns = array.shape[-2:]
    if rows < columns and (rows == 2 or (rows == 3 and columns > limits.MAX_DIMENSION)):
        array = array.swapaxes(-1, -2)  # Only its columns can be the points.
    elif rows < 3 or (rows < columns and options.columns is None):
        raise InputError(
            f"Its shape {array.shape} could mean {rows} points in R^{columns}, or {columns} points "
            f"in R^{rows}. Transpose it so that each row is a point, or confirm it with --columns."
        )
    if array.size // array.shape[-2] // array.shape[-1] > limits.MAX_CURVES:
        raise InputError(f"It holds over {limits.MAX_CURVES:,} curves, the limit.")
    return [Outline(points) for points in array.astype(float).reshape(-1, *array.shape[-2:])]


def _is_image(array: np.ndarray, expects_image: bool) -> bool:
    """Whether an array is a mask or a label image, and not a list of points.

    `expects_image` says that the user gave an argument that is meant for images. Colour images,
    stacks, and small arrays that could be either a mask or points raise an `InputError`.
    """
    wide = min(array.shape[-2:]) > limits.MAX_DIMENSION
    if array.ndim == 3:
        if wide or array.dtype == bool or (array.dtype == np.uint8 and min(array.shape[:2]) > 16):
            raise InputError(
                f"Its shape {array.shape} is that of a colour image or a stack. Segment it, and "
                "save one 2-D mask."
            )
        return False
    if wide or array.dtype == bool or (expects_image and min(array.shape) > 3):
        return True
    # A small mask has whole numbers, rows that mostly repeat, and empty first and last rows.
    if (
        min(array.shape) > 3
        and not (array % 1).any()
        and (np.diff(array, axis=0) == 0).mean() > 0.5
        and not array[0].any()
        and not array[-1].any()
    ):
        raise InputError(
            f"It could be {len(array)} points or a small mask. For a mask give --pixel-size; for "
            "points, save them as a table."
        )
    return False
