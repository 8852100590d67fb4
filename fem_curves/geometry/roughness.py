"""Judges a curve's own nodes as a mesh: smooth, smooth but for noise, or too rough or too few.

An adaptive mesh would resolve every zigzag of noise, at great cost and to no purpose, since the
flow soon smooths it away. So noise is told from corners that belong to the shape.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_curves.geometry.curve import Curve, carrying, fields_of, mesh_of
from fem_curves.geometry.measures import Polygon, cell_lengths, edge_lengths, norms, thickness
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.sizing import LEAST_CELLS, kinks, subdivided

# Noise is gone once the flow has smoothed over so many cells.
_NOISY_CELLS = 4
# So many passes of the filter (¼, ½, ¼) average over about that many nodes on either side.
_PASSES = 2 * _NOISY_CELLS**2
# The bend at a node of a curve that is resolved, and what averaging leaves of a corner of 120°. A
# tip that is thinner than a few cells keeps more.
_RESOLVED_BEND, _AVERAGED_CORNER = 0.125, 0.35


def makes_a_mesh(curve: Curve, degree: int) -> bool:
    """Whether the nodes make enough whole cells of this degree, and these still are the curve."""
    intervals = curve.nodes - (not curve.closed)
    if intervals % degree or intervals < 3 * (LEAST_CELLS if degree == 1 else degree):
        return False
    if curve.degree in (1, degree):
        return True
    cells = Mesh.of(curve.points, degree, curve.closed)
    return bool(abs(cell_lengths(cells, curve.points).sum() / curve.length - 1) < 5e-5)


def evenly_subdivided(curve: Curve, cells_across: int) -> Curve:
    """A polygon through the nodes and further points, with so many cells across its thickness."""
    mesh, x = mesh_of(curve), curve.points
    longest = thickness(x[mesh.line] - x[0]) / cells_across
    parts = np.ceil(cell_lengths(mesh, x) / mesh.degree / longest).astype(int)
    fields = {k: subdivided(mesh, parts, f[:, None])[:, 0] for k, f in fields_of(curve).items()}
    return carrying(Curve(subdivided(mesh, parts, x), closed=curve.closed), fields)


def is_smooth(mesh: Mesh, x: Array, tol: float) -> bool:
    """Whether no kink between cells shows an error above `tol` × the curve's local size.

    Linear cells of length h with a kink α lie α h / 8 from a smooth curve of the curvature α / h.
    """
    angles, lengths = kinks(mesh, x), cell_lengths(mesh, x)
    if not (angles**2).max() <= 8 * tol:
        return False
    errors = angles * np.maximum(*mesh.beside_joints(lengths, lengths)) / 8
    return bool(errors.max() <= tol * quick_thickness(mesh, x))


def quick_thickness(mesh: Mesh, x: Array) -> float:
    """The thickness from every fourth node. It is off by only 16 times a cell's error."""
    stride = 4 if mesh.nodes > 128 else 1
    return thickness(x[np.append(mesh.line[:-1:stride], mesh.line[-1])] - x[0])


def locally_averaged(mesh: Mesh, values: Array) -> Array:
    """The nodal `values`, averaged over a few nodes. Those at the ends stay as they are."""
    averaged, inner = values.copy(), slice(None) if mesh.closed else slice(1, -1)
    for _ in range(_PASSES):
        neighbours = np.roll(averaged, 1, axis=0) + np.roll(averaged, -1, axis=0)
        averaged[inner] = averaged[inner] / 2 + neighbours[inner] / 4
    return averaged


def noise_length(mesh: Mesh, x: Array, smoothed: float, forgiving: bool) -> float | None:
    """The length over which the flow must smooth a noisy curve, or None for any other curve.

    A curve is noisy if most of its bends go with local averaging, and the nodes resolve what is
    left. That may have corners, if the flow is `forgiving` of them. The flow must also have
    `smoothed` that length before anyone looks. A tangle, which no mesh resolves, is always noisy.
    """
    length = _NOISY_CELLS * float(cell_lengths(mesh, x).mean())
    if noise_of(x):
        return length
    averaged = locally_averaged(mesh, x - x[0])
    if forgiving:  # An end that has yet to turn is a corner like any other.
        mesh = replace(mesh, end_tangents=(None, None))
    before, after = (Polygon(mesh, each).bends for each in (x, averaged))
    if length > smoothed or np.quantile(before, 0.75) <= 3 * np.quantile(after, 0.75):
        return None
    typical, worst = np.sqrt(np.mean(after**2)), _AVERAGED_CORNER if forgiving else _RESOLVED_BEND
    return length if typical < _RESOLVED_BEND and after.max() < worst else None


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
