"""The fields that the pieces of a curve take over from it."""

from collections.abc import Collection

import numpy as np

from fem_curves.curves.curve import Curve, carrying, fields_of, mesh_of
from fem_curves.curves.elements import Array, gauss_rule, tabulated
from fem_curves.curves.measures import at_points, derivatives, norms

_SAMPLES = 16


def inherited(parent: Curve, pieces: list[Curve], conserved: Collection[str]) -> list[Curve]:
    """Each node gets the values at the nearest point of `parent`.

    The amount of a `conserved` field that lay on a trimmed cusp goes to the new end beside it.
    """
    import shapely

    if not (names := list(fields_of(parent))):
        return pieces
    mesh, origin = mesh_of(parent), parent.points[0]
    table = np.column_stack((parent.points - origin, *fields_of(parent).values()))
    line, (places, lengths) = _finely(parent, table), _quadrature(parent, table)
    # The pieces of a periodic curve may reach into the periods before and after it.
    shift = np.append(parent.points[-1] - origin, np.zeros(len(names)))
    shifts = np.outer([-1, 0, 1] if mesh.periodic else [0], shift)
    line = np.vstack([line[:-1] + each for each in shifts] + [line[-1:] + shifts[-1]])
    edges = shapely.linestrings(np.stack((line[:-1, :2], line[1:, :2]), axis=1))
    tree, values = shapely.STRtree(edges), []
    for piece in pieces:
        nodes = shapely.points(piece.points - origin)
        edge = tree.nearest(nodes)
        share = shapely.line_locate_point(edges[edge], nodes, normalized=True)[:, None]
        values.append(((1 - share) * line[edge] + share * line[edge + 1])[:, 2:])

    outlines = [shapely.linestrings(_finely(piece, piece.points - origin)) for piece in pieces]
    images = places + shifts[:, None]
    gaps = shapely.distance(shapely.points(images[..., :2])[..., None], np.array(outlines, object))
    nearest_image = gaps.min(axis=2).argmin(axis=0), np.arange(len(places))
    places, gaps = images[nearest_image], gaps[nearest_image]
    owners, is_conserved = gaps.argmin(axis=1), np.isin(names, list(conserved))
    for k, (piece, own) in enumerate(zip(pieces, values, strict=True)):
        mine = owners == k
        # Around the points that it lost, as widely as they lay.
        lost = mine & (gaps[:, k] >= gaps[mine, k].max(initial=0.0) / 10)
        nearest = shapely.multipoints(places[lost, :2] if lost.any() else mesh.x(table)[:1])
        reach = float(gaps[lost, k].max(initial=0.0)) + 1e-6 * piece.length
        weight = np.exp(-shapely.distance(shapely.points(piece.points - origin), nearest) / reach)
        there, widths = _quadrature(piece, np.column_stack((piece.points, own, weight + 1e-12)))
        totals = widths @ there[:, 2:]
        lacking = lengths[mine] @ places[mine, 2:] - totals[:-1]
        own += (weight + 1e-12)[:, None] * is_conserved * lacking / totals[-1]
    return [
        carrying(piece, dict(zip(names, own.T, strict=True)))
        for piece, own in zip(pieces, values, strict=True)
    ]


def _finely(curve: Curve, table: Array) -> Array:
    return mesh_of(curve).sampled(table, _SAMPLES * curve.nodes)


def _quadrature(curve: Curve, table: Array) -> tuple[Array, Array]:
    """The nodal values in `table` at Gauss points, and the length or area that each stands for."""
    mesh, count = mesh_of(curve), 2 * curve.degree
    lengths = norms(derivatives(mesh, curve.points, count)) * gauss_rule(count)[1]
    x = at_points(tabulated(mesh.degree, count), mesh.by_cell(curve.points))
    lengths *= mesh.measure.weight(np.moveaxis(x, -1, 0))
    values = at_points(tabulated(mesh.degree, count), mesh.by_cell(table))
    return values.reshape(lengths.size, -1), lengths.ravel()
