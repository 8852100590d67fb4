"""Joins edges, given in any order and direction, into outlines."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline, check_count


def rim_of(points: Array, faces: Sequence[Sequence[int]]) -> list[tuple[int, int]]:
    """The edges that belong to one face only. Faces may have their own copies of the points."""
    if any(not 0 <= k < len(points) for face in faces for k in face):
        raise InputError(f"A face names a vertex beyond the {len(points)} that there are.")
    first: dict[tuple[float, ...], int] = {}
    same = [first.setdefault(tuple(point), k) for k, point in enumerate(points.tolist())]
    edges = [(same[a], same[b]) for face in faces for a, b in pairwise([*face, *face[:1]])]
    uses = Counter(map(frozenset, edges))
    rim = [edge for edge in edges if uses[frozenset(edge)] == 1]
    if faces and not rim:
        raise InputError("It is a closed surface, which has no rim. Export a section of it.")
    return rim


def outlines_from_lines(
    points: Array, lines: Sequence[Sequence[int]], closed: bool
) -> list[Outline]:
    """`lines` are polylines, as indices into `points`. `closed` is what the user expects."""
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
    for a, b in edges.values():  # Second, so that a walk follows the file's direction.
        neighbours[b].append(a)
    if branch := next((node for node, near in neighbours.items() if len(near) > 2), -1) + 1:
        raise _branching(points[branch - 1])

    # Exporters often give each edge its own copies of its ends.
    loose: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for node, near in neighbours.items():
        if len(near) == 1:
            loose[tuple(points[node].tolist())].append(node)
    firsts, lasts = ({line[k] for line in lines if len(line) > 2} for k in (0, -1))
    for pair in loose.values():
        # Open curves that set out from one place, or arrive at one, are still several.
        if not closed and (firsts.issuperset(pair) or lasts.issuperset(pair)):
            continue
        if not closed and len(pair) > 2:
            raise _branching(points[pair[0]])
        if len(pair) == 2:
            neighbours[pair[0]].append(pair[1])
            neighbours[pair[1]].append(pair[0])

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


def _branching(place: Array) -> InputError:
    return InputError(f"The lines branch at {place}, so they are not one curve. Save one path.")
