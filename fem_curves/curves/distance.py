"""How far apart two versions of one curve are."""

import numpy as np

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.curves.transfer import subdivided


def distance(first: Curve, second: Curve) -> float:
    """The largest distance of a point on either from the other, sought near the same ρ."""
    return max(_one_way(first, second)[0], _one_way(second, first)[0])


def nearest_rho(source: Curve, target: Curve) -> Array:
    """For each node of `source`, the ρ of the nearest point of `target`."""
    cells, place = mesh_of(target).cell_ends, _one_way(source, target)[1][::2]
    return np.interp(place % (len(cells) - 1) if target.closed else place, range(len(cells)), cells)


def _one_way(source: Curve, target: Curve) -> tuple[float, Array]:
    """The largest distance, and for points at half the nodes' spacing, their places in cells."""
    ours, theirs, origin = mesh_of(source), mesh_of(target), target.points[0]
    points = subdivided(ours, np.full(ours.cells, 2), source.points - origin)
    rho = np.interp(np.arange(len(points)) / 2 / ours.degree, range(ours.cells + 1), ours.cell_ends)

    def at(place: Array) -> Array:
        """Counted in cells, in which the curve's pace is more even than in ρ."""
        cell = np.floor(place) if theirs.closed else np.clip(np.floor(place), 0, theirs.cells - 1)
        return theirs.evaluate_in(
            target.points - origin, cell.astype(int) % theirs.cells, place - cell
        )

    place = np.interp(rho, theirs.cell_ends, range(theirs.cells + 1))
    nearest = np.full(len(points), np.inf)
    for _ in range(100):
        gaps, slopes = points - at(place), (at(place + 1e-3) - at(place - 1e-3)) / 2e-3
        nearest = np.minimum(nearest, norms(gaps))
        moves = np.clip(np.einsum("ij,ij->i", gaps, slopes) / norms(slopes) ** 2, -1, 1)
        place = place + moves if theirs.closed else np.clip(place + moves, 0, theirs.cells)
        if (np.abs(moves) * norms(slopes)).max() <= 0.1 * np.max(nearest):
            break
    return float(np.max(nearest)), place
