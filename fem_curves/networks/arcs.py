"""`Arc`, one edge of a network on its own, and the ways in which surgery reshapes it.

Every change of shape here keeps the area that lies on either side of the arc.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths, chord_tangents, cross, norms, signed_area
from fem_curves.curves.mesh import Mesh
from fem_curves.networks.graph import Name

# The move of an end is spread over at least this many times its own length.
_GENTLE = 4.0
# To restore an area, no node moves by more than this fraction of the length that is changed. Only
# an arc about as short as the move of its end needs more, and its area is negligible.
_LARGEST_BULGE = 0.1


class Arc(NamedTuple):
    """An open curve with the regions on its two sides. A closed curve repeats its first node."""

    mesh: Mesh
    points: Array
    left: Name
    right: Name

    @property
    def length(self) -> float:
        return float(cell_lengths(self.mesh, self.points).sum())

    def reversed(self) -> "Arc":
        mesh = replace(self.mesh, cell_ends=1 - self.mesh.cell_ends[::-1])
        return Arc(mesh, self.points[::-1], self.right, self.left)


def polyline_arc(corners: Array, degree: int, left: Name, right: Name) -> Arc:
    """The arc that has one straight cell from each of the `corners` to the next."""
    along = np.cumsum([0, *norms(np.diff(corners, axis=0))])
    mesh = Mesh(along / along[-1], degree, 2, closed=False)
    return Arc(mesh, replace(mesh, degree=1).evaluate(corners, mesh.rho), left, right)


def end_to_end(arcs: Sequence[Arc]) -> Arc:
    """One arc along several, each of which starts where the last stops, up to a period."""
    points, widths = [arcs[0].points[:1]], []
    for arc in arcs:
        points.append(arc.points[1:] + (points[-1][-1] - arc.points[0]))
        widths.append(np.diff(arc.mesh.cell_ends) * arc.length)
    cell_ends = np.cumsum([0, *np.concatenate(widths)])
    mesh = replace(arcs[0].mesh, cell_ends=cell_ends / cell_ends[-1])
    return arcs[0]._replace(mesh=mesh, points=np.vstack(points))


def with_first_end_at(arc: Arc, target: Array, blend_length: float, may_refine: bool) -> Arc:
    """The arc with its first end moved to `target`, by a change that fades over `blend_length`.

    The areas on its sides are those that a straight line from `target` to the old end would give.
    The change takes in at least two cells. If `may_refine`, shorter ones are made for it.
    """
    mesh, x, length = arc.mesh, arc.points - target, arc.length
    span = min(max(blend_length, _GENTLE * float(norms(x[0]))) / length, 1.0)
    if may_refine and mesh.cell_ends[1] > 1.5 * span:
        finer = replace(mesh, cell_ends=np.insert(mesh.cell_ends, 1, [span / 2, span]))
        mesh, x = finer, mesh.evaluate(x, finer.rho)
    span = mesh.cell_ends[max(2, int(np.searchsorted(mesh.cell_ends, span)))]
    u = np.minimum(mesh.rho / span, 1.0)
    fading = (1 - u) ** (2 if span < 1 else 1)
    area = signed_area(mesh, x) + float(cross(x[0], x[-1])) / 2
    moved = _with_area(mesh, x - np.outer(fading, x[0]), area, u * fading, span * length)
    return arc._replace(mesh=mesh, points=target + moved)


def evenly_divided(arc: Arc, cells: int) -> Arc:
    """The arc in so many cells of equal length, with the same ends and the same area."""
    mesh = replace(arc.mesh, cell_ends=np.arange(cells + 1) / cells)
    x = arc.points - arc.points[0]
    along = np.cumsum([0, *norms(np.diff(x, axis=0))])
    even = arc.mesh.evaluate(x, np.interp(mesh.rho * along[-1], along, arc.mesh.rho))
    # Area is lost where the arc bends, and is given back there.
    bends = np.pad(norms(np.diff(even, 2, axis=0)), 1)
    even = _with_area(mesh, even, signed_area(arc.mesh, x), bends, along[-1])
    return arc._replace(mesh=mesh, points=arc.points[0] + even)


def _with_area(mesh: Mesh, x: Array, area: float, weights: Array, length: float) -> Array:
    """Move the nodes `x` along their normals, in proportion to `weights`, to enclose `area`."""
    if not weights.any():
        return x
    push = chord_tangents(mesh, x)[:, ::-1] * [1, -1] * (length * weights / weights.max())[:, None]
    # The area is a quadratic function of the size of the push.
    less, now, more = (signed_area(mesh, x + size * push) for size in (-1, 0, 1))
    slope, curvature = (more - less) / 2, (more + less) / 2 - now
    root = np.sqrt(max(slope**2 + 4 * curvature * (area - now), 0))
    size = 2 * (area - now) / (slope + np.copysign(root, slope))
    return np.asarray(x + np.clip(size, -_LARGEST_BULGE, _LARGEST_BULGE) * push)
