"""ImageJ's regions of interest: a .roi file, or a zip of them. y is negated, to point up."""

import io
import logging
import zipfile
from pathlib import PurePosixPath

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from fem_curves import limits
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline, warn
from fem_curves.readers.unsupported import refusal

_POINTS_A_TURN = 1024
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
    except _NoOutline as error:
        warn(f"{name[:60]!r} was left out. {error}")
        return []
    except InputError as error:
        raise InputError(f"In {name[:60]!r}: {error}") from None


class _NoOutline(InputError):
    pass


def read_roi(content: bytes, name: str = "") -> list[Outline]:
    try:
        roi = ImagejRoi.frombytes(content)
        if roi.roitype not in (*_OPEN, *_CLOSED) or roi.subtype in (
            ROI_SUBTYPE.TEXT,
            ROI_SUBTYPE.IMAGE,
        ):
            kind = roi.subtype if roi.roitype == ROI_TYPE.RECT else roi.roitype
            raise _NoOutline(
                f"It is an ImageJ ROI of the kind {kind.name.lower()}, which is no outline."
            )
        parts = [np.asarray(part, dtype=float).reshape(-1, 2) for part in _parts(roi)]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"It is not a valid ImageJ ROI: {type(error).__name__} {error}") from None
    notes = ["ImageJ draws a spline through these points; they were joined by straight edges."]
    name = name or roi.name
    return [
        Outline(
            part * [1, -1],
            f"{name} (part {k + 1})" if len(parts) > 1 else name,
            closed=roi.roitype in _CLOSED,
            notes=notes if roi.options & ROI_OPTIONS.SPLINE_FIT else [],
        )
        for k, part in enumerate(parts)
    ]


def _parts(roi: ImagejRoi) -> list[Array]:
    """The library draws an oval coarsely, and a rounded rectangle with corners."""
    corner = roi.rounded_rect_arc_size if roi.roitype == ROI_TYPE.RECT else 0
    if roi.multi_coordinates is not None or not (roi.roitype == ROI_TYPE.OVAL or corner):
        return list(roi.coordinates(multi=True))
    low, size = np.array([[roi.left, roi.top], [roi.right - roi.left, roi.bottom - roi.top]], float)
    if roi.subpixelrect:
        low, size = np.array([[roi.xd, roi.yd], [roi.widthd, roi.heightd]], float)
    radii = np.minimum(corner or np.inf, size) / 2
    u = 2 * np.pi * (np.arange(_POINTS_A_TURN) + 0.5) / _POINTS_A_TURN
    circle = np.column_stack((np.cos(u), np.sin(u)))
    return [low + size / 2 + radii * circle + (size / 2 - radii) * np.sign(circle)]
