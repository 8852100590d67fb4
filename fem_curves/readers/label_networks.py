"""Traces the boundaries of a label image as the smooth edges of a network.

A *crack* is the side that two pixels share. The cracks between different labels join into
staircases, which run from junction to junction. Each staircase is replaced by the smoothest spline
that follows it to about the error of rounding to pixels. As for a single curve, the centre of the
pixel in row i and column j is at (j, −i).

The image is cleaned first. Lines one pixel wide between the labels are shared out among them, and
specks join a neighbour.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import ndimage
from scipy.interpolate import splev, splprep
from scipy.sparse import coo_matrix

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, mesh_of
from fem_curves.geometry.measures import derivatives, norms
from fem_curves.geometry.mesh import Array
from fem_curves.limits import MAX_NODES
from fem_curves.readers.outline import Labels, warn
from fem_curves.topology.graph import Name
from fem_curves.topology.network import Edge

# A message lists at most so many labels.
_MOST_LISTED = 10
_PLUS = ndimage.generate_binary_structure(2, 1)


class LabelMap(NamedTuple):
    """An image in which 0 is the outside, and k is the region `names[k - 1]`."""

    ranks: Any
    names: list[int]
    #: How many of its pixels lie along one side of a pixel of the file.
    zoom: int


def cleaned(labels: Labels, min_pixels: int) -> LabelMap:
    """The map without its lines, and without parts of under `min_pixels`. It warns of both."""
    ranks, names, zoom = labels.ranks, [int(name) for name in labels.names], 1
    lines = ranks == 0 if labels.is_skeleton else _lines_between_labels(ranks)
    if lines is not None:
        ranks, zoom = _shared_out(ranks, lines), 2
    if labels.is_skeleton:
        border = np.concatenate((ranks[0], ranks[-1], ranks[:, 0], ranks[:, -1]))
        if 2 * (counts := np.bincount(border)).max() > len(border):  # One cell surrounds the rest.
            outer = counts.argmax()
            ranks, names = np.where(ranks == outer, 0, ranks - (ranks > outer)), names[:-1]
    ranks, specks = _without_specks(ranks, min_pixels * zoom**2)
    if specks:
        left = np.bincount(ranks.ravel(), minlength=len(names) + 1)[1:]
        gone = [str(name) for name, count in zip(names, left, strict=True) if not count]
        listed = ", ".join(gone[:_MOST_LISTED]) + ", …" * (len(gone) > _MOST_LISTED)
        warn(
            f"Parts of under {min_pixels} pixels were given to their neighbours: {specks:,} in all."
            + f" That removed {len(gone):,} of the {len(names):,} labels: {listed}." * bool(gone)
            + " To keep them, lower min_pixels."
        )
    return LabelMap(ranks, names, zoom)


def _sides(image: Any) -> list[tuple[Any, Any]]:
    """The pixels on the two sides of all horizontal cracks, and of all upright ones."""
    return [(image[1:], image[:-1]), (image[:, 1:], image[:, :-1])]


def _lines_between_labels(ranks: Any) -> Any | None:
    """The thin lines of background that keep the labels apart, as after a watershed, or None."""
    across = [(ranks[2:], ranks[:-2]), (ranks[:, 2:], ranks[:, :-2])]
    touching, facing = (
        sum(np.count_nonzero((a != b) & (a > 0) & (b > 0)) for a, b in pairs)
        for pairs in (_sides(ranks), across)
    )
    if facing < 10 * (touching + 1):
        return None
    warn("The lines one pixel wide between its labels were taken for shared boundaries.")
    is_wide = ndimage.binary_opening(np.pad(ranks == 0, 2, "edge"), np.ones((3, 3)))[2:-2, 2:-2]
    return (ranks == 0) & ~is_wide


def _shared_out(ranks: Any, lines: Any) -> Any:
    """The image at twice the resolution, with each half of a line given to the label beside it."""
    image = np.where(lines, -1, ranks).repeat(2, axis=0).repeat(2, axis=1)
    while (is_open := image < 0).any():
        image[is_open] = ndimage.grey_dilation(image, footprint=_PLUS)[is_open]
    return image


def _without_specks(ranks: Any, least: int) -> tuple[Any, int]:
    """Give each connected part of under `least` pixels to the larger part that it touches most."""
    parts, owners = np.zeros(ranks.shape, np.int32), [0]
    for rank, box in enumerate(ndimage.find_objects(ranks + 1)):
        if box:
            own, count = ndimage.label(ranks[box] == rank)
            parts[box] += np.where(own > 0, own + len(owners) - 1, 0)
            owners += [rank] * count
    owner, is_small = np.array(owners), np.bincount(parts.ravel()) < least
    is_small[0] = False
    pairs = np.hstack([[a[a != b], b[a != b]] for a, b in _sides(parts)])
    one, other = np.hstack((pairs, pairs[::-1]))
    specks = 0
    while (useful := is_small[one] & ~is_small[other]).any():
        entries = np.ones(useful.sum()), (one[useful], owner[other[useful]])
        taken = np.unique(one[useful])
        owner[taken] = np.ravel(coo_matrix(entries).tocsr()[taken].argmax(axis=1))
        is_small[taken], specks = False, specks + len(taken)
    return owner[parts], specks


# --------------------------------------------------------------------------------------------------
# Tracing the boundaries.

# The mean square distance of a spline from its staircase, in pixels. Rounding alone gives 1/12.
# Edges that would cross try the next value, and at last keep the middles of their cracks.
_MEAN_SQUARES = 0.12, 0.04, 0.01
# Two lines must leave a junction at least this many radians apart.
_LEAST_ANGLE = 0.05
# The nodes are about so many pixels apart. Segments come in sixes, to suit the degrees 1 to 3.
_SPACING, _GROUP = 2.5, 6


def edges_of(labels: LabelMap, scale: Array) -> list[Edge]:
    """The edges between the labels, and along the image's border, with pixels of size `scale`."""
    names: list[Name] = [None, *labels.names]
    height, width = np.divide(labels.ranks.shape, labels.zoom)
    box = shapely.box(0, -height, width, 0)
    stairs = list(_staircases(labels.ranks))
    lines = _smoothed([corners / labels.zoom for corners, _, _ in stairs], box)
    parts = [(line, left, right) for line, (_, left, right) in zip(lines, stairs, strict=True)]
    for ends, inside in _along_the_border(labels.ranks):
        start, stop = ends / labels.zoom
        line = np.linspace(start, stop, _nodes_for(np.abs(stop - start).max()))
        parts.append(((line, 3), inside, 0))
    return [
        Edge(_curve((points - [0.5, -0.5]) * scale, degree), names[left], names[right])
        for (points, degree), left, right in parts
    ]


def _curve(points: Array, degree: int) -> Curve:
    return Curve(points, degree, closed=False)


def _staircases(ranks: Any) -> Iterator[tuple[Array, int, int]]:
    """The corners of the pixels along each boundary, with the ranks on its left and right."""
    cracks = []
    for differs, first, step in (
        (ranks[1:] != ranks[:-1], (0, -1), (1, 0)),
        (ranks[:, 1:] != ranks[:, :-1], (1, 0), (0, -1)),
    ):
        starts = np.argwhere(differs)[:, ::-1] * [1, -1] + first
        cracks.append(np.stack((starts, starts + step), axis=1))
    if (count := sum(map(len, cracks))) > 2 * MAX_NODES:
        raise InputError(f"Its boundaries are over {2 * MAX_NODES:,} pixels long, the limit.")
    merged = shapely.line_merge(shapely.multilinestrings(np.vstack(cracks))) if count else []
    for line in shapely.get_parts(merged):
        corners = shapely.get_coordinates(line)
        middle, left = corners[:2].mean(axis=0), (corners[1] - corners[0])[::-1] * [-0.5, 0.5]
        yield corners, *(int(ranks[int(-y), int(x)]) for x, y in (middle + left, middle - left))  # type: ignore[misc]


def _along_the_border(ranks: Any) -> Iterator[tuple[Array, int]]:
    """The two ends of each stretch of the image's border that has one label, anticlockwise."""
    height, width = ranks.shape
    for pixels, corner, step in (
        (ranks[-1], (0, -height), (1, 0)),
        (ranks[::-1, -1], (width, -height), (0, 1)),
        (ranks[0, ::-1], (width, 0), (-1, 0)),
        (ranks[:, 0], (0, 0), (0, -1)),
    ):
        for start, stop in pairwise(np.flatnonzero(np.diff(pixels, prepend=-1, append=-1))):
            if pixels[start]:
                yield corner + np.outer([start, stop], step).astype(float), int(pixels[start])


def _smoothed(stairs: list[Array], box: Any) -> list[tuple[Array, int]]:
    """The nodes and the degree of a smooth line for each staircase.

    No two of them cross or change places at a junction, and none leaves the `box` of the image.
    """
    if not stairs:
        return []
    ends, counts = np.unique([x[k] for x in stairs for k in (0, -1)], axis=0, return_counts=True)
    is_shared = dict(zip(map(tuple, ends.tolist()), counts != 2, strict=True))
    is_loop = [not is_shared[tuple(x[0].tolist())] for x in stairs]
    middles = [np.vstack((x[0], (x[1:] + x[:-1]) / 2, x[-1])) for x in stairs]
    lines, attempts = [(x, 1) for x in middles], np.zeros(len(stairs), int)
    shapes, pending = np.empty(len(stairs), object), np.arange(len(stairs))
    slopes = np.empty((len(stairs), 2, 2))
    while pending.size:
        for k in pending.tolist():
            lines[k] = middles[k], 1
            if attempts[k] < len(_MEAN_SQUARES):
                lines[k] = _spline(middles[k], is_loop[k], _MEAN_SQUARES[attempts[k]]), 3
            curve = _curve(*lines[k])
            slopes[k] = derivatives(mesh_of(curve), curve.points, None)[[0, -1], [0, -1]]
            shapes[k] = shapely.linestrings(mesh_of(curve).sampled(curve.points, 4 * curve.nodes))
        attempts[pending] += 1
        is_bad = ~(shapely.is_simple(shapes) & shapely.covers(box, shapes))
        is_bad[shapely.STRtree(shapes).query(shapes, "crosses").ravel()] = True
        is_bad |= _are_out_of_order(stairs, slopes, box) & ~np.array(is_loop)
        pending = np.flatnonzero(is_bad & (attempts <= len(_MEAN_SQUARES)))
    return lines


def _are_out_of_order(stairs: list[Array], slopes: Array, box: Any) -> Any:
    """For each line with these `slopes` at its ends, whether it has turned past a neighbour there.

    The neighbours of an end are the other ends at its junction, and the border of the `box`.
    """
    places = np.vstack([x[[0, -1]] for x in stairs])
    cracks = (np.vstack([x[[1, -2]] for x in stairs]) - places) @ [1, 1j]
    turns = np.angle((slopes @ [1, 1j] * [1, -1]).ravel() / cracks)
    is_on_border = shapely.intersects_xy(box.exterior, *places.T)
    is_bad = is_on_border & (np.abs(turns) > np.pi / 2 - _LEAST_ANGLE)
    order = np.lexsort((np.angle(cracks), *places.T))
    for apart in (1, 2, 3):  # A junction has at most four ends.
        one, other = order[:-apart], order[apart:]
        angles = np.angle(cracks[other]) + turns[other] - np.angle(cracks[one]) - turns[one]
        have_passed = (places[one] == places[other]).all(axis=1)
        have_passed &= np.abs(angles - np.pi) > np.pi - _LEAST_ANGLE
        is_bad[one[have_passed]] = is_bad[other[have_passed]] = True
    return is_bad.reshape(-1, 2).any(axis=1)


def _spline(points: Array, is_loop: bool, mean_square: float) -> Array:
    """Nodes on a smoothing spline that keeps the two ends of `points`, unless they are a loop."""
    weights = np.ones(len(points))
    if is_loop:
        points, weights = np.vstack((points[1:-1], points[1])), weights[1:]
    else:
        weights[[0, -1]] = 1e4
    length = norms(np.diff(points, axis=0)).sum()
    degree, allowed = min(3, len(points) - 1), mean_square * len(points)
    # With `full_output`, FITPACK's remarks on its convergence are returned, and not printed.
    (spline, _), *_ = splprep(points.T, weights, s=allowed, k=degree, per=is_loop, full_output=True)
    nodes = np.column_stack(splev(np.linspace(0, 1, _nodes_for(length) + _GROUP * is_loop), spline))
    nodes[[0, -1]] = nodes[0] if is_loop else points[[0, -1]]
    return nodes


def _nodes_for(length: float) -> int:
    return 1 + _GROUP * max(1, round(length / _SPACING / _GROUP))
