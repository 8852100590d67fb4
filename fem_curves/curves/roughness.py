"""Tells noise from shape."""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, edge_lengths, norms
from fem_curves.curves.mesh import Mesh


class Noise(NamedTuple):
    size: float
    #: So many nodes are far enough apart for the noise not to tangle them.
    nodes: int


def noise_of(points: Array) -> Noise | None:
    """The scatter of the points about a smooth line, if it exceeds their spacing along it."""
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
