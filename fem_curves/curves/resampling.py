"""Places new nodes on a curve by arclength, and thins out polylines for drawing.

`resample` is the method behind `Curve.resampled`. It interpolates, and knows nothing of errors.
Adaptive runs choose their meshes with `fitting` and `sizing` instead.
"""

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.curves.measures import Polygon, edge_lengths, norms
from fem_curves.curves.mesh import Mesh

#: A corner is a node at which the polygon turns by over 25°, here as a bend, 2 sin(θ/2).
CORNER_BEND = 2 * np.sin(np.radians(25) / 2)


def resample(
    mesh: Mesh,
    points: Array,
    nodes: int,
    new_degree: int,
    keep_corners: bool,
    every_node: bool = False,
) -> Array:
    """Return `nodes` points on the curve, as the nodes of elements of the degree `new_degree`.

    The points are equally spaced in arclength between *anchors*, which are old nodes that become
    ends of new elements. With `every_node`, all old nodes are anchors. With `keep_corners`, the
    corners are. Otherwise only the first node and the ends of an open curve are kept.
    """
    # Arclength is measured along a fine polygon, which follows any curved elements.
    splits = 1 if mesh.degree == 1 else max(2, -(-65536 // len(points)))
    rho = np.linspace(0, 1, mesh.cells * mesh.degree * splits + 1)
    places = mesh.completed(rho[:-1], rho[-1])
    fine = points if mesh.degree == 1 else mesh.evaluate(points - points[0], places)
    arclength = np.concatenate(([0.0], np.cumsum(edge_lengths(fine)[: len(rho) - 1])))
    total, elements = arclength[-1], (nodes - (not mesh.closed)) // new_degree

    anchors = np.zeros(1)
    if every_node:
        anchors = arclength[:-1:splits]
    elif keep_corners:
        bends = Polygon(mesh, points).bends[: mesh.cells * mesh.degree]
        bends[0] = bends[0] if mesh.closed else np.inf  # An end outranks every corner.
        corners = _corners(bends, arclength[:-1:splits], total, elements)
        anchors = corners if len(corners) else anchors
    anchors = np.append(anchors, anchors[0] + total)
    counts = new_degree * share_out(elements, np.diff(anchors))
    targets = np.interp(np.arange(counts.sum()), np.concatenate(([0], np.cumsum(counts))), anchors)
    return mesh.completed(
        mesh.evaluate(points, np.interp(targets % total, arclength, rho)), points[-1]
    )


def _corners(bends: Array, arclength: Array, total: float, elements: int) -> Array:
    """The arclengths of the corners to keep, in increasing order, and at most `elements` of them.

    Of two corners within a quarter of an element, only the sharper is kept.
    """
    bins = 4 * elements
    gap = total / bins
    kept: dict[int, float] = {}
    sharp = np.flatnonzero(bends > CORNER_BEND)
    for position in arclength[sharp[np.argsort(-bends[sharp], kind="stable")]].tolist():
        own_bin = int(position / gap) % bins
        near = [kept[b % bins] for b in (own_bin - 1, own_bin, own_bin + 1) if b % bins in kept]
        if all(gap <= abs(position - other) <= total - gap for other in near):
            kept[own_bin] = position
        if len(kept) == elements:
            break
    return np.sort(list(kept.values()))


def share_out(elements: int, spans: Array) -> Indices:
    """Divide `elements` elements among intervals of the lengths `spans`, and return the counts.

    Each interval gets one element. The rest go in proportion to how far each interval still is
    below its share by length, and are rounded by the largest remainders.
    """
    lacking = np.maximum(elements * spans / spans.sum() - 1, 1e-12)
    quota = lacking * (elements - len(spans)) / lacking.sum()
    counts: Indices = 1 + np.floor(quota).astype(int)
    counts[np.argsort(np.floor(quota) - quota, kind="stable")[: elements - counts.sum()]] += 1
    return counts


def decimation_indices(line: Array, most: int) -> Indices:
    """The indices of at most `most` points that represent the polyline `line` well in a drawing.

    The points are spread by both length and turning angle, so that sharp features keep more of
    them. The first and last points are always included.
    """
    if len(line) <= most:
        return np.arange(len(line))
    edges = np.diff(line, axis=0)
    lengths = np.maximum(norms(edges), 1e-300)
    turns = np.append(0, norms(np.diff(edges / lengths[:, None], axis=0)))
    weights = (lengths, turns, np.sqrt(turns * lengths))
    cumulative = np.cumsum(sum(each / (each.sum() or 1) for each in weights))
    chosen = np.searchsorted(cumulative, np.linspace(0, cumulative[-1], most - 1, endpoint=False))
    return np.union1d(chosen, [0, len(line) - 1])
