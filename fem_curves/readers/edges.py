"""Joins edges, given in any order and direction, into outlines.

Mesh formats (OBJ, VTK) and SWC files list vertices and the connections between them. The edges form
a graph, in which each connected component must be a path or a cycle.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline, check_count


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
        path, node = [], start
        while node not in seen:
            seen.add(node)
            path.append(node)
            node = next((near for near in neighbours[node] if near not in seen), start)
        if path:
            outlines.append(Outline(points[path], closed=len(neighbours[start]) == 2))
    return outlines


def _branching_error(place: Array) -> InputError:
    return InputError(f"The lines branch at {place}, so they are not one curve. Save one path.")
