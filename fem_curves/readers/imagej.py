"""Reads ImageJ's regions of interest (ROIs): a .roi file, or a zip archive of such files.

The library `roifile` parses the files. An ROI that encloses an area gets the same position,
orientation and names of parts and holes as `masks` would give to a mask of that area.
"""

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
from fem_curves.errors import InputError
from fem_curves.geometry.measures import signed_area
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.readers.outline import Outline, check_count, warn
from fem_curves.readers.unsupported import refusal

# The number of points on an oval or a rounded rectangle, and on a Bézier segment.
_POINTS_PER_TURN, _POINTS_PER_BEZIER = 1024, 128
_OPEN = (ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE)
_CLOSED = (ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.OVAL, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
# Other formats that are zip archives, by a file that each contains, with advice for the user.
_OTHER_ZIPS = {
    "xl/workbook.xml": ("an Excel workbook", "Save the sheet as CSV."),
    "content.xml": ("an OpenDocument file", "Save the sheet as CSV."),
    "doc.kml": ("KMZ", "Convert it to GeoJSON or WKT."),
}

# Silence roifile's log, since this module reports problems as errors.
logging.getLogger("roifile").addHandler(logging.NullHandler())


def read_roi_set(content: bytes) -> list[Outline]:
    """Return the outlines of all the ROIs in a zip archive, such as ImageJ's RoiSet.zip."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return [
                outline
                for name, roi in _roi_members(archive)
                for outline in _read_member(name, roi)
            ]
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"It is a binary file that starts as a zip, but is damaged: {error}"
        ) from None


def _roi_members(archive: zipfile.ZipFile) -> list[tuple[str, bytes]]:
    """Return the name and the content of each ROI in an archive, within the size limits."""
    names = archive.namelist()
    for marker_file, (kind, advice) in _OTHER_ZIPS.items():
        if marker_file in names:
            raise refusal(kind, advice)
    rois = [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(".roi")
        and not PurePosixPath(member.filename).name.startswith("._")
    ]
    if not rois:
        kind = (
            "a NumPy .npz archive with several arrays, or a damaged or huge one"
            if any(n.endswith(".npy") for n in names)
            else "a zip without ImageJ ROIs"
        )
        raise refusal(kind, "Unpack it, and name one file.")
    if len(rois) > limits.MAX_CURVES or sum(roi.file_size for roi in rois) > limits.MAX_FILE_BYTES:
        raise InputError(
            f"It unpacks to more than the limits of {limits.MAX_CURVES:,} ROIs and "
            f"{limits.MAX_FILE_BYTES // 10**6} MB."
        )
    # Read no more than each member's declared size, which is what was checked above.
    return [
        (PurePosixPath(roi.filename).stem, archive.open(roi).read(roi.file_size)) for roi in rois
    ]


def _read_member(name: str, content: bytes) -> list[Outline]:
    """Read one ROI of an archive. If it is unusable, warn and return no outlines."""
    try:
        return read_roi(content, name)
    except InputError as error:
        warn(f"{name[:60]!r} was left out. {error}")
        return []


def read_roi(content: bytes, name: str = "") -> list[Outline]:
    """Return the outlines of one ROI. They are named `name`, or else by the ROI's own name."""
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
        parts = [np.asarray(part, dtype=float).reshape(-1, 2) for part in _roi_paths(roi)]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"It is not a valid ImageJ ROI: {type(error).__name__} {error}") from None
    spline = ["ImageJ draws a spline through these points; they were joined by straight edges."]
    name, notes = name or roi.name, spline if roi.options & ROI_OPTIONS.SPLINE_FIT else []
    if roi.roitype in _OPEN:  # ImageJ draws a line through the centres of its pixels.
        return [Outline(part * [1, -1], name, closed=False, notes=notes) for part in parts]
    # For an area, ImageJ's origin is the corner of the first pixel, whereas ours is its centre.
    parts = [_anticlockwise((part - 0.5) * [1, -1]) for part in parts]
    return [
        Outline(part, name + suffix, True, notes, alias=f"{name} (part {k + 1})")
        for k, (part, suffix) in enumerate(zip(parts, _name_suffixes(parts), strict=True))
    ]


def _anticlockwise(ring: Array) -> Array:
    """Return the ring in anticlockwise order, with the same first point."""
    if len(ring) < 3 or not signed_area(Mesh.of(ring), ring) < 0:
        return ring
    return ring[::-1] if np.array_equal(*ring[[0, -1]]) else np.roll(ring[::-1], 1, axis=0)


def _name_suffixes(parts: list[Array]) -> list[str]:
    """Return a suffix such as " (part 2) (hole 1)" for each ring of a composite ROI.

    A ring is a hole if it lies inside an odd number of other rings, and is otherwise a part.
    """
    import shapely

    if len(parts) < 2:
        return [""] * len(parts)
    is_ring = [len(part) > 3 and np.isfinite(part).all() for part in parts]
    shapes = [
        shapely.Polygon(part if ok else None) for part, ok in zip(parts, is_ring, strict=True)
    ]
    enclosing = defaultdict(list)
    for inner, outer in shapely.STRtree(shapes).query(shapely.point_on_surface(shapes), "within").T:
        if shapes[outer].area > shapes[inner].area:
            enclosing[inner].append(outer)
    outer_rings = [k for k in range(len(parts)) if len(enclosing[k]) % 2 == 0]
    names = {k: f" (part {n + 1})" * (len(outer_rings) > 1) for n, k in enumerate(outer_rings)}
    holes = Counter[int]()
    for k in sorted(set(range(len(parts))) - set(outer_rings)):
        holes[owner := min(enclosing[k], key=lambda each: shapes[each].area)] += 1
        names[k] = f"{names.get(owner, '')} (hole {holes[owner]})"
    return [names[k] for k in range(len(parts))]


def _subpaths(numbers: list[float]) -> list[Array]:
    """Return the points on each subpath of a Java path, which is how a composite ROI is stored.

    `numbers` is a sequence of commands, each followed by the coordinates of its points. Command 0
    starts a subpath, 1 to 3 draw a Bézier segment of that degree, and 4 closes the subpath.
    """
    parts: list[list[Array]] = []
    k, count, u = 0, 0, np.linspace(0, 1, _POINTS_PER_BEZIER + 1)[1:, None]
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


def _roi_paths(roi: ImagejRoi) -> list[Array]:
    """Return the points on each path of an ROI, in ImageJ's coordinates.

    Curved shapes are sampled here, because roifile samples an oval coarsely, ignores the rounding
    of a rectangle's corners, and does not evaluate Bézier segments.
    """
    corner_diameter = roi.rounded_rect_arc_size if roi.roitype == ROI_TYPE.RECT else 0
    if roi.multi_coordinates is not None:
        return _subpaths(roi.multi_coordinates.tolist())
    if not (roi.roitype == ROI_TYPE.OVAL or corner_diameter):
        return list(roi.coordinates(multi=True))
    low, size = np.array([[roi.left, roi.top], [roi.right - roi.left, roi.bottom - roi.top]], float)
    if roi.subpixelrect:
        low, size = np.array([[roi.xd, roi.yd], [roi.widthd, roi.heightd]], float)
    radii = np.minimum(corner_diameter or np.inf, size) / 2
    u = 2 * np.pi * (np.arange(_POINTS_PER_TURN) + 0.5) / _POINTS_PER_TURN
    circle = np.column_stack((np.cos(u), np.sin(u)))
    # Move the quadrants of an ellipse out to the corners of the box. An oval needs no move.
    return [low + size / 2 + radii * circle + (size / 2 - radii) * np.sign(circle)]
