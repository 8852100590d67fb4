"""Finds where two strands of a curve, in any dimension, come within a distance of each other.

Neighbouring points of a curve are always close, and that is not contact. So two points count as
being on different *strands* only if they are also far enough apart along the curve.
"""

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.measures import norms

# Two points are on different strands if the arclength between them exceeds this multiple of the
# contact distance. It is just above π/2, the ratio of a semicircle's length to its diameter.
_STRAND_SEPARATION = 1.6


def comes_within(line: Array, distance: float, closed: bool = True) -> bool:
    """Whether two strands of the polyline `line` are within `distance` of each other."""
    return meeting(line, distance, closed) is not None


def meeting(line: Array, distance: float, closed: bool = True) -> Array | None:
    """A point midway between two strands that are within `distance`, or None if there are none.

    `line` is a polyline, which repeats its first point if it is `closed`. The search is by branch
    and bound. Pairs of stretches of the line are halved, and a pair is dropped once it is too far
    apart in space or too close along the curve. The time therefore grows like n log n.
    """
    along = np.concatenate(([0.0], np.cumsum(norms(np.diff(line, axis=0)))))
    edges, total, least = (
        len(line) - 1,
        along[-1] if closed else np.inf,
        _STRAND_SEPARATION * distance,
    )
    first = second = np.zeros(1, int)
    for size in 2 ** np.arange((edges - 1).bit_length())[::-1]:
        first = (2 * first[:, None] + [0, 0, 1, 1]).ravel()
        second = (2 * second[:, None] + [0, 1, 0, 1]).ravel()
        valid = (first <= second) & (second * size < edges)
        first, second = first[valid], second[valid]
        # The first stretch runs from point a to point b, and the second from c to d.
        (a, b), (c, d) = ((k * size, np.minimum((k + 1) * size, edges)) for k in (first, second))
        # No point of a stretch is farther from the middle of its chord than half its length.
        reach = (along[b] - along[a] + along[d] - along[c]) / 2
        between = norms(line[a] + line[b] - line[c] - line[d]) / 2
        apart = np.minimum(along[c] - along[b], total - along[d] + along[a]) > least
        if len(sure := np.flatnonzero(apart & (between + reach < distance))):
            return np.asarray(line[[a[sure[0]], c[sure[0]]]].mean(axis=0))
        widest = np.minimum(along[d] - along[a], total - along[c] + along[b])
        undecided = (between - reach < distance) & (widest > least)
        first, second, apart = first[undecided], second[undecided], apart[undecided]
    one, other = _nearest_points(line, first[apart], second[apart])
    gaps = norms(one - other)
    return (one + other)[gaps.argmin()] / 2 if (gaps < distance).any() else None


def _nearest_points(line: Array, first: Indices, second: Indices) -> tuple[Array, Array]:
    """The two closest points on each pair of edges, whose numbers are `first` and `second`."""
    u, v, w = (
        line[first + 1] - line[first],
        line[second + 1] - line[second],
        line[first] - line[second],
    )
    uu, uv, vv, uw, vw = (
        np.einsum("ij,ij->i", *pair) for pair in ((u, u), (u, v), (v, v), (u, w), (v, w))
    )
    s = np.clip((uv * vw - vv * uw) / np.maximum(uu * vv - uv**2, 1e-14 * uu * vv), 0, 1)
    t = np.clip((uv * s + vw) / vv, 0, 1)
    s = np.clip((uv * t - uw) / uu, 0, 1)
    return line[first] + s[:, None] * u, line[second] + t[:, None] * v
