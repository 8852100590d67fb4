"""Users' curve files. The content decides the format; the extension does not matter."""

import csv
import io
import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fem_curves.curves.curve import Curve
from fem_curves.errors import InputError
from fem_curves.readers.columns import Columns, requested
from fem_curves.readers.geojson import read_geojson
from fem_curves.readers.meshes import read_obj, read_vect, read_vtk
from fem_curves.readers.outline import Outline, as_curve, choose
from fem_curves.readers.table import read_table
from fem_curves.readers.text import decode, read_bytes


def read_curve(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    component: int | str | None = None,
) -> Curve:
    """The curve in a file, with the file's own points. See `docs/curve-files.md`.

    Args:
        path: A table, an airfoil, `.npy`, VTK, OBJ, VECT, SVG or GeoJSON.
        columns: The coordinates, by name or by number from 0: "x,z" or [0, 2].
        component: Which of several curves to take, by name or by number from 0.
    """
    try:
        with np.errstate(all="ignore"):  # Overflow is reported once the points are checked.
            return as_curve(choose(_outlines(Path(path), columns), component), str(path))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _outlines(path: Path, columns: Columns | None) -> list[Outline]:
    content = read_bytes(path)
    outlines = _read_binary(path, content)
    if outlines is None:
        text = decode(content)
        outlines = _read_structured(text)
        if outlines is None:
            return read_table(text, columns)
    if columns is None:
        return outlines
    return [replace(o, points=o.points[:, requested(columns, _axis_names(o))]) for o in outlines]


def _axis_names(outline: Outline) -> list[str]:
    return ["xyz"[k : k + 1] for k in range(outline.points.shape[1])]


def _read_binary(path: Path, content: bytes) -> list[Outline] | None:
    if content.startswith(b"\x93NUMPY"):
        return _read_npy(content)
    if content[:30].lower().startswith(b"# vtk datafile"):
        return read_vtk(path, ".vtk")
    if kind := re.search(rb"<VTKFile[^>]*?\btype=.(\w+)", content[:2000]):
        return read_vtk(path, ".vtu" if kind[1] == b"UnstructuredGrid" else ".vtp")
    return None


def _read_structured(text: str) -> list[Outline] | None:
    start = text.lstrip()
    if not start:
        raise InputError("The file is empty.")
    if start.startswith("<"):
        from fem_curves.readers.svg import read_svg

        return read_svg(text)
    if re.match(r"\{|\[\s*\[", start):
        return read_geojson(text)
    if re.search(r"(?im)^[ \t]*VECT\b", start[:5000]):
        return read_vect(text)
    if re.search(r"(?im)^[ \t]*v[ \t]+[-+.\d]", text) and re.search(r"(?im)^[ \t]*[lf][ \t]", text):
        return read_obj(text)
    return None


def _read_npy(content: bytes) -> list[Outline]:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:
        raise InputError(f"It is not a plain NumPy array, without pickles: {error}") from None
    if array.dtype.kind not in "iuf" or array.ndim not in (2, 3) or not array.size:
        raise InputError(f"It holds {array.dtype} of shape {array.shape}, not (n, d) real numbers.")
    if array.shape[-2] < 3:
        raise InputError(f"It has shape {array.shape}. Transpose it, so that each row is a point.")
    return [Outline(points) for points in array.astype(float).reshape(-1, *array.shape[-2:])]
