"""How thin a shape is."""

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms

_SAMPLES, _SHARE = 40, 0.1
# A strand faces another if the way along the curve is this many times the way across.
_DETOUR = 3.0
_THINNEST = 1e-5


def thickness(line: Array) -> float:
    """The distance from a facing strand that a tenth of the curve is within; at most length / 2π.

    `line` is a polygon; an open one faces its chord, as a film does its substrate. Necks and
    crossings are too short to count, and strands that run the same way, as on a double circle, do
    not face each other.
    """
    if (line[0] != line[-1]).any():
        line = np.vstack((line, line[:1]))
    edges = np.diff(line, axis=0)
    lengths = norms(edges)
    along = np.concatenate(([0.0], np.cumsum(lengths)))
    tangents, total = edges / lengths[:, None], float(along[-1])
    places = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * total
    gaps = []
    for some in np.array_split(places, min(_SAMPLES, 1 + len(line) // 4096)):
        home = np.searchsorted(along, some) - 1
        offsets = (line[home] + (some - along[home])[:, None] * tangents[home])[:, None] - line[:-1]
        foot = np.clip(np.einsum("sek,ek->se", offsets, tangents), 0, lengths)
        across = norms(offsets - foot[..., None] * tangents)
        around = np.abs(along[:-1] + foot - some[:, None])
        facing = (np.minimum(around, total - around) > _DETOUR * across) & (
            tangents[home] @ tangents.T < -0.5
        )
        gaps.append(np.where(facing, across, np.inf).min(axis=1))
    radius = total / (2 * np.pi)
    typical = np.sort(np.concatenate(gaps))[int(_SHARE * _SAMPLES)]
    return float(np.clip(typical, _THINNEST * radius, radius))
