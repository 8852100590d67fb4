"""Whether two strands of a curve, in any dimension, come within a distance of each other."""

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.measures import norms

# Points this many distances apart along the curve are on different strands: a half turn is π/2.
_APART = 1.6


def comes_within(line: Array, distance: float, closed: bool = True) -> bool:
    return meeting(line, distance, closed) is not None


def meeting(line: Array, distance: float, closed: bool = True) -> Array | None:
    """A point between two strands that are within `distance`, if there are any.

    `line` is a polygon. Pairs of its stretches are halved until they are seen to be
    too far apart in space or too near along it, so the time goes like n log n.
    """
    along = np.concatenate(([0.0], np.cumsum(norms(np.diff(line, axis=0)))))
    edges, total, least = len(line) - 1, along[-1] if closed else np.inf, _APART * distance
    first = second = np.zeros(1, int)
    for size in 2 ** np.arange((edges - 1).bit_length())[::-1]:
        first = (2 * first[:, None] + [0, 0, 1, 1]).ravel()
        second = (2 * second[:, None] + [0, 1, 0, 1]).ravel()
        real = (first <= second) & (second * size < edges)
        first, second = first[real], second[real]
        (a, b), (c, d) = ((k * size, np.minimum((k + 1) * size, edges)) for k in (first, second))
        # No point of a stretch is farther from the middle of its chord than half its length.
        reach = (along[b] - along[a] + along[d] - along[c]) / 2
        between = norms(line[a] + line[b] - line[c] - line[d]) / 2
        apart = np.minimum(along[c] - along[b], total - along[d] + along[a]) > least
        if len(sure := np.flatnonzero(apart & (between + reach < distance))):
            return np.asarray(line[[a[sure[0]], c[sure[0]]]].mean(axis=0))
        widest = np.minimum(along[d] - along[a], total - along[c] + along[b])
        open_ = (between - reach < distance) & (widest > least)
        first, second, apart = first[open_], second[open_], apart[open_]
    one, other = _nearest_points(line, first[apart], second[apart])
    gaps = norms(one - other)
    return (one + other)[gaps.argmin()] / 2 if (gaps < distance).any() else None


def _nearest_points(line: Array, first: Indices, second: Indices) -> tuple[Array, Array]:
    """On each pair of edges."""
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
