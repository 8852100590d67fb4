"""Measures the distance between two approximations of one curve, such as two runs' results.

For each sample point on one curve, the nearest point on the other is found by a Gauss–Newton
iteration that starts at the same ρ. The search is local, so the two parametrisations must be
similar. In return, a point is not matched to another part of the curve that happens to pass by.
"""

import numpy as np

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.curves.transfer import subdivided


def distance(first: Curve, second: Curve) -> float:
    """The Hausdorff distance between two curves, with nearest points sought near the same ρ."""
    return max(_one_way(first, second)[0], _one_way(second, first)[0])


def nearest_rho(source: Curve, target: Curve) -> Array:
    """For each node of `source`, the ρ of the nearest point of `target`."""
    cells, place = mesh_of(target).cell_ends, _one_way(source, target)[1][::2]
    return np.interp(place % (len(cells) - 1) if target.closed else place, range(len(cells)), cells)


def _one_way(source: Curve, target: Curve) -> tuple[float, Array]:
    """The largest distance from `source` to `target`, and where the nearest points on `target` are.

    `source` is sampled at its nodes and halfway between them. Each nearest point is given as its
    cell number plus the coordinate, from 0 to 1, within that cell.
    """
    source_mesh, target_mesh, origin = mesh_of(source), mesh_of(target), target.points[0]
    points = subdivided(source_mesh, np.full(source_mesh.cells, 2), source.points - origin)
    rho = np.interp(
        np.arange(len(points)) / 2 / source_mesh.degree,
        range(source_mesh.cells + 1),
        source_mesh.cell_ends,
    )

    def at(place: Array) -> Array:
        """Evaluate `target` at cell number + local coordinate, which is more uniform than ρ."""
        cell = (
            np.floor(place)
            if target_mesh.closed
            else np.clip(np.floor(place), 0, target_mesh.cells - 1)
        )
        return target_mesh.evaluate_in(
            target.points - origin, cell.astype(int) % target_mesh.cells, place - cell
        )

    place = np.interp(rho, target_mesh.cell_ends, range(target_mesh.cells + 1))
    nearest = np.full(len(points), np.inf)
    for _ in range(100):
        gaps, slopes = points - at(place), (at(place + 1e-3) - at(place - 1e-3)) / 2e-3
        nearest = np.minimum(nearest, norms(gaps))
        moves = np.clip(np.einsum("ij,ij->i", gaps, slopes) / norms(slopes) ** 2, -1, 1)
        place = (
            place + moves if target_mesh.closed else np.clip(place + moves, 0, target_mesh.cells)
        )
        if (np.abs(moves) * norms(slopes)).max() <= 0.1 * np.max(nearest):
            break
    return float(np.max(nearest)), place
