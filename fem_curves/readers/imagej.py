"""ImageJ's regions of interest: a .roi file, or a zip of them, placed as their masks are."""

import io
import logging
import math
import zipfile
from collections import Counter, defaultdict
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from fem_curves import limits
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import signed_area
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline, check_count, warn
from fem_curves.readers.unsupported import refusal

_POINTS_A_TURN, _POINTS_A_BEZIER = 1024, 128
_OPEN = (ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE)
_CLOSED = (ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.OVAL, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
_OTHER_ZIPS = {
    "xl/workbook.xml": ("an Excel workbook", "Save the sheet as CSV."),
    "content.xml": ("an OpenDocument file", "Save the sheet as CSV."),
    "doc.kml": ("KMZ", "Convert it to GeoJSON or WKT."),
}

logging.getLogger("roifile").addHandler(logging.NullHandler())  # What it logs, we raise.


def read_roi_set(content: bytes) -> list[Outline]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return [
                outline for name, roi in _members(archive) for outline in _read_member(name, roi)
            ]
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"It is a binary file that starts as a zip, but is damaged: {error}"
        ) from None


def _members(archive: zipfile.ZipFile) -> list[tuple[str, bytes]]:
    names = archive.namelist()
    for telltale, (kind, advice) in _OTHER_ZIPS.items():
        if telltale in names:
            raise refusal(kind, advice)
    rois = [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(".roi")
        and not PurePosixPath(member.filename).name.startswith("._")
    ]
    if not rois:
        kind = (
            "a NumPy .npz archive"
            if any(n.endswith(".npy") for n in names)
            else "a zip without ImageJ ROIs"
        )
        raise refusal(kind, "Unpack it, and name one file.")
    if len(rois) > limits.MAX_CURVES or sum(roi.file_size for roi in rois) > limits.MAX_FILE_BYTES:
        raise InputError(
            f"It unpacks to more than the limits of {limits.MAX_CURVES:,} ROIs and "
            f"{limits.MAX_FILE_BYTES // 10**6} MB."
        )
    # No more is read than each one declares.
    return [
        (PurePosixPath(roi.filename).stem, archive.open(roi).read(roi.file_size)) for roi in rois
    ]


def _read_member(name: str, content: bytes) -> list[Outline]:
    try:
        return read_roi(content, name)
    except InputError as error:
        warn(f"{name[:60]!r} was left out. {error}")
        return []


def read_roi(content: bytes, name: str = "") -> list[Outline]:
    try:
        roi = ImagejRoi.frombytes(content)
        if roi.roitype not in (*_OPEN, *_CLOSED) or roi.subtype in (
            ROI_SUBTYPE.TEXT,
            ROI_SUBTYPE.IMAGE,
        ):
            kind = roi.subtype if roi.roitype == ROI_TYPE.RECT else roi.roitype
            raise InputError(
                f"It is an ImageJ ROI of the kind {kind.name.lower()}, which is no outline."
            )
        parts = [np.asarray(part, dtype=float).reshape(-1, 2) for part in _parts(roi)]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"It is not a valid ImageJ ROI: {type(error).__name__} {error}") from None
    spline = ["ImageJ draws a spline through these points; they were joined by straight edges."]
    name, notes = name or roi.name, spline if roi.options & ROI_OPTIONS.SPLINE_FIT else []
    if roi.roitype in _OPEN:  # ImageJ draws a line through the centres of its pixels.
        return [Outline(part * [1, -1], name, closed=False, notes=notes) for part in parts]
    # An area's coordinates count from the corner of the first pixel, and ours from its centre.
    parts = [_anticlockwise((part - 0.5) * [1, -1]) for part in parts]
    return [
        Outline(part, name + suffix, True, notes, alias=f"{name} (part {k + 1})")
        for k, (part, suffix) in enumerate(zip(parts, _suffixes(parts), strict=True))
    ]


def _anticlockwise(ring: Array) -> Array:
    if len(ring) < 3 or not signed_area(Mesh.of(ring), ring) < 0:
        return ring
    return ring[::-1] if np.array_equal(*ring[[0, -1]]) else np.roll(ring[::-1], 1, axis=0)


def _suffixes(parts: list[Array]) -> list[str]:
    """Those that a mask gives to its parts and their holes. A ring inside a hole is a part."""
    import shapely

    if len(parts) < 2:
        return [""] * len(parts)
    is_ring = [len(part) > 3 and np.isfinite(part).all() for part in parts]
    shapes = [
        shapely.Polygon(part if ok else None) for part, ok in zip(parts, is_ring, strict=True)
    ]
    around = defaultdict(list)
    for inner, outer in shapely.STRtree(shapes).query(shapely.point_on_surface(shapes), "within").T:
        if shapes[outer].area > shapes[inner].area:
            around[inner].append(outer)
    solids = [k for k in range(len(parts)) if len(around[k]) % 2 == 0]
    names = {k: f" (part {n + 1})" * (len(solids) > 1) for n, k in enumerate(solids)}
    holes = Counter[int]()
    for k in sorted(set(range(len(parts))) - set(solids)):
        holes[owner := min(around[k], key=lambda each: shapes[each].area)] += 1
        names[k] = f"{names.get(owner, '')} (hole {holes[owner]})"
    return [names[k] for k in range(len(parts))]


def _subpaths(numbers: list[float]) -> list[Array]:
    """Of a Java path, in which 0 moves, 1 to 3 draw a Bézier curve of that degree, and 4 closes."""
    parts: list[list[Array]] = []
    k, count, u = 0, 0, np.linspace(0, 1, _POINTS_A_BEZIER + 1)[1:, None]
    while k < len(numbers):
        size = {0: 1, 1: 1, 2: 2, 3: 3, 4: 0}[kind := round(numbers[k])]
        points: Any = np.reshape(numbers[k + 1 : k + 1 + 2 * size], (size, 2))
        k += 1 + 2 * size
        if kind in (2, 3):
            controls = enumerate([parts[-1][-1][-1], *points])
            points = sum(math.comb(kind, j) * u**j * (1 - u) ** (kind - j) * p for j, p in controls)
        if not kind:
            parts.append([])
        parts[-1] += [points] * (kind != 4)
        check_count(count := count + len(points))
    return [np.vstack(part) for part in parts]


def _parts(roi: ImagejRoi) -> list[Array]:
    """The library draws an oval coarsely, a rounded rectangle with corners, and no Bézier curve."""
    corner = roi.rounded_rect_arc_size if roi.roitype == ROI_TYPE.RECT else 0
    if roi.multi_coordinates is not None:
        return _subpaths(roi.multi_coordinates.tolist())
    if not (roi.roitype == ROI_TYPE.OVAL or corner):
        return list(roi.coordinates(multi=True))
    low, size = np.array([[roi.left, roi.top], [roi.right - roi.left, roi.bottom - roi.top]], float)
    if roi.subpixelrect:
        low, size = np.array([[roi.xd, roi.yd], [roi.widthd, roi.heightd]], float)
    radii = np.minimum(corner or np.inf, size) / 2
    u = 2 * np.pi * (np.arange(_POINTS_A_TURN) + 0.5) / _POINTS_A_TURN
    circle = np.column_stack((np.cos(u), np.sin(u)))
    return [low + size / 2 + radii * circle + (size / 2 - radii) * np.sign(circle)]
