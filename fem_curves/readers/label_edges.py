"""Traces the boundaries of a label image as the smooth edges of a network.

A *crack* is the side that two pixels share. The cracks between different labels join into
staircases, which run from junction to junction. Each staircase is replaced by the smoothest spline
that follows it to about the error of rounding to pixels. As for a single curve, the centre of the
pixel in row i and column j is at (j, −i).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy.interpolate import splev, splprep

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import derivatives, norms
from fem_curves.errors import InputError
from fem_curves.limits import MAX_NODES
from fem_curves.networks.graph import Name
from fem_curves.networks.network import Edge
from fem_curves.readers.label_maps import LabelMap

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
