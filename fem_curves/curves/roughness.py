"""Recognises points that are scattered about a smooth curve by more than their spacing.

The polygon through such points zigzags, and an adaptive mesh would try to resolve every zigzag.
Readers and runs use `noise_of` to notice this case and to suggest a number of nodes.
"""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, edge_lengths, norms
from fem_curves.curves.mesh import Mesh


class Noise(NamedTuple):
    """An estimate of the noise in a curve's points."""

    #: The typical scatter: half the median distance between successive points.
    size: float
    #: A number of nodes that would be far enough apart for the noise not to tangle them.
    nodes: int


def noise_of(points: Array) -> Noise | None:
    """Estimate the scatter of the points about a smooth curve, or return None without noise.

    Noisy points number at least 100, and their polygon turns by over 90° at 30% or more of them.
    The scatter must also be at most 2% of the curve's size, and make the polygon at least 1.5 times
    as long as a smoothed copy.
    """
    window = max(5, len(points) // 100)
    if len(points) < 100 or (Polygon(Mesh.of(points), points).bends > np.sqrt(2)).mean() < 0.3:
        return None
    groups = points[: len(points) // window * window].reshape(-1, window, points.shape[1])
    smooth_length = float(edge_lengths(groups.mean(axis=1)).sum())
    size = float(np.median(norms(np.diff(points, axis=0)))) / 2
    if (
        size > 0.02 * np.ptp(points, axis=0).max()
        or edge_lengths(points).sum() < 1.5 * smooth_length
    ):
        return None
    return Noise(size, int(np.clip(smooth_length / (10 * size), 32, 512)))
