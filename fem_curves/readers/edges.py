"""Joins edges and open pieces, given in any order and direction, into outlines.

Mesh formats (OBJ, VTK) and SWC files list vertices and the connections between them. The edges form
a graph, in which each connected component must be a path or a cycle.

CAD programs and contour plots export an outline as open pieces that meet end to end. Where three or
more pieces meet, they are not joined.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import norms
from fem_curves.geometry.mesh import Array
from fem_curves.readers.outline import Outline, check_count

# Ends meet if they are within this fraction of the drawing's size, which allows for coordinates
# with five digits. They must also be far closer than the shortest piece is long.
_GAP = 2e-5


def boundary_edges(points: Array, faces: Sequence[Sequence[int]]) -> list[tuple[int, int]]:
    """Return the edges that belong to only one face, as pairs of indices into `points`.

    Vertices with equal coordinates count as one, since each face may have its own copies.
    """
    if any(not 0 <= k < len(points) for face in faces for k in face):
        raise InputError(f"A face names a vertex beyond the {len(points)} that there are.")
    first_at: dict[tuple[float, ...], int] = {}
    merged = [first_at.setdefault(tuple(point), k) for k, point in enumerate(points.tolist())]
    edges = [(merged[a], merged[b]) for face in faces for a, b in pairwise([*face, *face[:1]])]
    uses = Counter(map(frozenset, edges))
    boundary = [edge for edge in edges if uses[frozenset(edge)] == 1]
    if faces and not boundary:
        raise InputError("It is a closed surface, which has no rim. Export a section of it.")
    return boundary


def outlines_from_lines(
    points: Array, lines: Sequence[Sequence[int]], closed: bool
) -> list[Outline]:
    """Join polylines into outlines, which are open for paths and closed for cycles.

    Args:
        points: The coordinates of the vertices.
        lines: The polylines or single edges, as indices into `points`.
        closed: Whether the user expects closed curves. If not, polylines that start at the same
            point, or end at the same point, stay separate.
    """
    edges = {
        frozenset(edge): edge for line in lines for edge in pairwise(line) if edge[0] != edge[1]
    }
    check_count(len(edges))
    if not edges:
        raise InputError("It holds no lines. Export the curve as a polyline, or as edges.")
    neighbours: dict[int, list[int]] = defaultdict(list)
    for a, b in edges.values():
        if not (0 <= a < len(points) and 0 <= b < len(points)):
            raise InputError(f"An edge names a vertex beyond the {len(points)} that there are.")
        neighbours[a].append(b)
    # Predecessors are listed after successors, so that a cycle is walked in the file's direction.
    for a, b in edges.values():
        neighbours[b].append(a)
    if branch := next((node for node, near in neighbours.items() if len(near) > 2), -1) + 1:
        raise _branching_error(points[branch - 1])

    # Join ends that coincide: exporters often give each edge its own copies of its end points.
    ends_at: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for node, near in neighbours.items():
        if len(near) == 1:
            ends_at[tuple(points[node].tolist())].append(node)
    firsts, lasts = ({line[k] for line in lines if len(line) > 2} for k in (0, -1))
    for pair in ends_at.values():
        # Open curves that start at the same point, or end at the same point, stay separate.
        if not closed and (firsts.issuperset(pair) or lasts.issuperset(pair)):
            continue
        if not closed and len(pair) > 2:
            raise _branching_error(points[pair[0]])
        if len(pair) == 2:
            neighbours[pair[0]].append(pair[1])
            neighbours[pair[1]].append(pair[0])

    # Walk along each component. Vertices with one neighbour come first, so a path starts at an end.
    outlines, seen = [], set[int]()
    for start in sorted(neighbours, key=lambda node: (len(neighbours[node]), node)):
        if start not in seen:
            chain, is_loop = _chain_through(start, neighbours)
            seen.update(chain)
            outlines.append(Outline(points[chain], closed=is_loop))
    return outlines


def _branching_error(place: Array) -> InputError:
    return InputError(f"The lines branch at {place}, so they are not one curve. Save one path.")


def joined(outlines: Sequence[Outline], closed: bool) -> list[Outline]:
    """`outlines`, with each chain of open pieces made one outline in the place of its first piece.

    Two long pieces may be curves of their own, so they are joined only if they form a loop and the
    user expects `closed` curves.
    """
    loose = [k for k, each in enumerate(outlines) if _is_loose(each)]
    if len(loose) < 2 or len({outlines[k].points.shape[1] for k in loose}) > 1:
        return list(outlines)
    partner = _partners([outlines[k] for k in loose])
    # Each end is linked to the other end of its piece, and then to any end that it meets.
    neighbours = {end: [end ^ 1] for end in range(2 * len(loose))}
    for end, other in partner.items():
        neighbours[end].append(other)
    result, seen = dict(enumerate(outlines)), set[int]()
    for first in range(len(loose)):
        if first in seen:
            continue
        ends, is_loop = _chain_through(2 * first, neighbours)
        chain = ends[::2]  # The end by which the chain enters each piece.
        seen.update(end // 2 for end in chain)
        parts = [outlines[loose[end // 2]].points[:: -1 if end % 2 else 1] for end in chain]
        is_one_outline = len(parts) > 2 or min(map(len, parts)) == 2 or is_loop
        if len(parts) == 1 or not is_one_outline or (is_loop and not closed):
            continue
        for end in chain:
            del result[loose[end // 2]]
        points = np.vstack([*(part[:-1] for part in parts), parts[-1][-1:]][: -is_loop or None])
        result[loose[first]] = replace(outlines[loose[first]], points=points, closed=is_loop)
    return [result[k] for k in sorted(result)]


def _is_loose(outline: Outline) -> bool:
    points = outline.points
    if outline.closed is not False or len(points) < 2 or not np.isfinite(points).all():
        return False
    return bool(np.abs(points[0] - points[-1]).max() > _GAP * np.ptp(points, axis=0).max())


def _partners(pieces: Sequence[Outline]) -> dict[int, int]:
    """For each end that meets exactly one other, that other. Piece k has the ends 2k and 2k + 1."""
    from scipy.spatial import KDTree

    ends = np.vstack([piece.points[[0, -1]] for piece in pieces])
    gap = min(_GAP * np.ptp(ends, axis=0).max(), norms(ends[::2] - ends[1::2]).min() / 10)
    distances, nearest = KDTree(ends).query(ends, k=3)
    near = defaultdict(list)
    for end, place in zip(*np.nonzero(distances <= gap), strict=True):
        if nearest[end, place] != end:
            near[int(end)].append(int(nearest[end, place]))
    return {
        end: others[0]
        for end, others in near.items()
        if near.get(others[0]) == [end] and len(others) == 1
    }


def _chain_through(start: int, neighbours: Mapping[int, list[int]]) -> tuple[list[int], bool]:
    """The nodes of the path or the loop through `start`, in order, and whether it is a loop.

    No node may have over two `neighbours`. The chain runs from `start` to its first neighbour, and
    a loop begins at `start`.
    """
    ahead, behind, seen = [start], [start], {start}
    for side in (ahead, behind):
        while unseen := [node for node in neighbours[side[-1]] if node not in seen]:
            seen.add(unseen[0])
            side.append(unseen[0])
    return behind[:0:-1] + ahead, len(neighbours[ahead[-1]]) == 2
