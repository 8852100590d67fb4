"""Finds the paths along a network's walls that bound a region even if no edge ends on them.

A *circuit* is a closed path, such as a box or the rim of a particle. In a periodic network, a path
can also be one period of a wall. Every path has the free space on its left, and so runs
anticlockwise round a box and clockwise round a particle.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import permutations

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.enclosure import walk_along
from fem_curves.curves.region import LEFT, Leg, WallPoint
from fem_curves.curves.walls import Wall, corners
from fem_curves.networks.graph import Graph


def untouched_circuits(walls: tuple[Wall, ...], ends: Iterable[WallPoint]) -> list[list[Leg]]:
    """The circuits along the `walls` on which none of the `ends` lies."""
    circuits = _circuits(walls)
    for end in ends:
        circuits = [legs for legs in circuits if not any(_lies_on(leg, end) for leg in legs)]
    return circuits


def period_along(wall: Wall, period: Array) -> tuple[Array, float]:
    """The shift by one `period` that moves `wall` forwards onto itself, and its arclength.

    Both are zero if there is no such shift.
    """
    for shift in np.diag(period):
        if shift.any() and not wall.period and wall.passes_through(wall.at(0.0) + shift):
            lap = wall.locate(wall.at(0.0) + shift)
            return np.sign(lap) * shift, abs(lap)
    return np.zeros(2), 0.0


def substrate(graph: Graph, point: Array, shift: Array) -> Leg | None:
    """One period of the wall nearest to `point`, among those that run along the period `shift`."""
    legs = [
        Leg(wall, 0.0, lap, wall.wetting)
        for wall in graph.walls
        for own_shift, lap in [period_along(wall, graph.period)]
        if own_shift @ shift > 0.999 * shift @ shift
    ]
    return min(legs, key=lambda leg: float(leg.wall.heights(point)), default=None)


def channels(graph: Graph) -> list[list[Leg]]:
    """The circuit round one period of a channel, if a periodic network lies between two walls."""
    one, other = (substrate(graph, np.zeros(2), way * graph.period) for way in (1, -1))
    if not (one and other):
        return []
    other = other._replace(start=other.wall.locate(one.wall.at(one.end)))
    across, back = (
        Leg.straight(before.wall.at(before.end), after.wall.at(after.start), one.wall.size)
        for before, after in ((one, other), (other, one))
    )
    return [[one, across, other, back]]


@lru_cache(maxsize=4)
def _circuits(walls: tuple[Wall, ...]) -> list[list[Leg]]:
    circuits: list[list[Leg]] = []
    turns = list(_turns(walls))
    for arriving, leaving in turns:
        is_known = any(
            (leg.wall, leg.start) == (leaving.wall, leaving.place)
            for legs in circuits
            for leg in legs
        )
        if not is_known and (found := walk_along(walls, leaving, [arriving], LEFT)):
            circuits.append(found[0])
    with_corners = {point.wall for turn in turns for point in turn}
    return circuits + [
        [Leg(wall, 0.0, wall.period, wall.wetting)]
        for wall in walls
        if wall.period and wall not in with_corners and _is_exposed(wall, 0.0, walls)
    ]


def _turns(walls: tuple[Wall, ...]) -> Iterator[tuple[WallPoint, WallPoint]]:
    """Each corner of the free space, as a point of the wall that stops and of the next wall."""
    for one, other in permutations(walls, 2):
        for here, there in corners(one, other):
            enters_the_other = one.tangents(here) @ other.level(one.at(here))[1] < 0
            if enters_the_other and _is_exposed(one, here, walls):
                yield WallPoint(one, here, one.wetting), WallPoint(other, there, other.wetting)


def _is_exposed(wall: Wall, s: float, walls: tuple[Wall, ...]) -> bool:
    """Whether the point of `wall` at the arclength `s` lies within no wall's solid."""
    point = wall.at(s)
    return not any(other.heights(point) < -1e-6 * wall.size for other in walls)


def _lies_on(leg: Leg, point: WallPoint) -> bool:
    beyond_the_middle = leg.wall.shortest(point.place - leg.start - leg.length / 2)
    return point.wall is leg.wall and abs(beyond_the_middle) < leg.length / 2 + 1e-6 * leg.wall.size
