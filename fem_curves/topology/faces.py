"""The regions of a network: their boundaries, their areas, and the walls that they wet.

A region's boundary is one or more *cycles* of half-edges, each followed by the next one clockwise
at its vertex. At a free end there is a *gap* in the cycle. It is closed along the walls to the next
free end, or else straight back to where the chain of half-edges began. A region may also be bounded
by walls that no end is on: the substrate of a periodic film, the core of a coat, or a box.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import at_points, cross, derivatives
from fem_curves.geometry.mesh import ARCLENGTH, Array, Indices, gauss_rule, tabulated
from fem_curves.geometry.region import LEFT, Leg, Region, WallPoint, walk_along
from fem_curves.geometry.walls import Wall, wall_corners
from fem_curves.topology.graph import NONE, Graph
from fem_curves.topology.mesh import NetworkMesh

# --------------------------------------------------------------------------------------------------
# Finds the paths along a network's walls that bound a region even if no edge ends on them.
#
# A *circuit* is a closed path, such as a box or the rim of a particle. In a periodic network, a
# path can also be one period of a wall. Every path has the free space on its left, and so runs
# anticlockwise round a box and clockwise round a particle.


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
        for here, there in wall_corners(one, other):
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


# --------------------------------------------------------------------------------------------------
# The regions of a network: their boundaries, their areas, and the walls that they wet.


class _Gap(NamedTuple):
    """The part of a cycle from the free end `last` to the free end `first`, moved by `shift`."""

    last: int
    first: int
    shift: Array
    closure: Region
    is_a_chord: bool = False


class Faces:
    """The cycles of a `graph`. Use `faces_of`, which keeps them.

    Raises:
        InputError: If a region does not close along the walls.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph, count = graph, len(graph.vertices)
        following = graph.clockwise_neighbours[np.arange(count) ^ 1]
        jumps = (graph.images[np.arange(count) ^ 1] - graph.images[following]) * graph.period
        places = graph.end_places - graph.origin
        #: The point of each end that is on a wall.
        self._contacts = {
            end: WallPoint(wall, wall.locate(places[end]), wall.wetting)
            for end in np.flatnonzero(graph.end_walls != NONE).tolist()
            for wall in [graph.walls[graph.end_walls[end]]]
        }
        self._gaps = {gap.last ^ 1: gap for gap in self._found_gaps(following)}
        for half_edge, gap in self._gaps.items():
            following[half_edge], jumps[half_edge] = gap.first, gap.shift
        #: The half-edges of all cycles, one cycle after another, and where each cycle starts.
        self._order, self._starts = _cycles_of(following)
        firsts, sizes = self._starts[:-1], np.diff(self._starts)
        #: For each half-edge, its cycle, and how far it must be moved to join up with the last.
        self.cycle_numbers, self._shifts = np.empty(count, int), np.empty((count, 2))
        self.cycle_numbers[self._order] = np.repeat(np.arange(len(sizes)), sizes)
        so_far = np.cumsum(jumps[self._order], axis=0) - jumps[self._order]
        self._shifts[self._order] = so_far - np.repeat(so_far[firsts], sizes, axis=0)
        net = np.add.reduceat(jumps[self._order], firsts)
        wraps = np.abs(net).max(axis=1) > 1e-9 * graph.period.max()
        #: For each cycle that goes round the period, its first half-edge and its net shift.
        self._wrapping = list(zip(self._order[firsts[wraps]].tolist(), net[wraps], strict=True))
        #: For each cycle, whether a straight line closes it, and so it bounds no real region.
        self.is_open = np.zeros(len(sizes), bool)
        for half_edge, gap in self._gaps.items():
            self.is_open[self.cycle_numbers[half_edge]] |= gap.is_a_chord
        self._untouched: tuple[Array, float] | None = None

    @property
    def cycles(self) -> list[Indices]:
        return np.split(self._order, self._starts[1:-1])

    def cycle(self, number: int) -> Indices:
        """The half-edges of one cycle, in order."""
        return self._order[self._starts[number] : self._starts[number + 1]]

    def summed(self, by_half_edge: np.typing.NDArray[Any]) -> Array:
        """For each cycle, the sum of the values of its half-edges."""
        return np.bincount(self.cycle_numbers, by_half_edge).astype(float)

    def areas_of_cycles(self, mesh: NetworkMesh, points: Array) -> Array:
        """The area within each cycle, which is negative round a hole, and 0 round the period."""
        areas = self.summed(self.areas_of_half_edges(mesh, points - self._graph.origin)[0])
        areas[self.cycle_numbers[[half_edge for half_edge, _ in self._wrapping]]] = 0.0
        return areas

    def areas_and_wetting(self, mesh: NetworkMesh, points: Array) -> tuple[Array, float]:
        """The area of each named region, and the energy of the walls that they wet."""
        graph, x = self._graph, points - self._graph.origin
        areas, wetting = self.areas_of_half_edges(mesh, x)
        named = graph.regions != NONE
        totals = np.bincount(graph.regions[named], areas[named], len(graph.names))
        self._untouched = self._untouched or self._share_of_untouched_walls(mesh, points)
        totals, wetting = totals + self._untouched[0], wetting + self._untouched[1]
        wraps = np.isin(np.arange(len(totals)), [graph.regions[k] for k, _ in self._wrapping])
        if cell := graph.period.prod():  # A region that fills the cell lacks only its holes.
            totals = np.where(wraps | (totals < -1e-9 * cell), totals % cell, totals)
        return totals, wetting

    def areas_of_half_edges(self, mesh: NetworkMesh, x: Array) -> tuple[Array, float]:
        """Each half-edge's share in the area, with any gap after it, and the wetting energy.

        The nodes `x` are measured from the graph's origin.
        """
        count, ends = mesh.degree, x[mesh.end_nodes]
        local = at_points(tabulated(count, count), mesh.by_cell(x))
        moments = cross(local, derivatives(mesh, x, count)) @ gauss_rule(count)[1] / 2
        areas = np.outer(mesh.summed_by_edge(moments), [1, -1]).ravel()
        areas += cross(self._shifts, ends[np.arange(len(ends)) ^ 1] - ends) / 2
        wetting = 0.0
        for half_edge, gap in self._gaps.items():
            first, last = ends[gap.first] + gap.shift, ends[gap.last]
            area, energy = gap.closure.closure(np.array([first, last]), self._graph.origin)
            areas[half_edge] += area + cross(self._shifts[half_edge], first - last) / 2
            wetting += energy * (self._graph.regions[half_edge] != NONE)
        for half_edge, shift in self._wrapping:
            areas[half_edge] += cross(ends[half_edge], shift) / 2
        return areas, float(wetting)

    def placements(self, mesh: NetworkMesh, points: Array) -> Array:
        """How far to move each half-edge, so that its cycle joins up within the middle period."""
        starts = points[mesh.end_nodes] + self._shifts
        middles = (starts + points[mesh.end_nodes[np.arange(len(starts)) ^ 1]] + self._shifts) / 2
        sums = np.column_stack([self.summed(each) for each in middles.T])
        centres = sums / np.diff(self._starts)[:, None] - self._graph.origin
        return np.asarray(self._shifts - self._graph.whole_periods(centres)[self.cycle_numbers])

    def outlines(self, mesh: NetworkMesh, points: Array) -> list[tuple[int, Array]]:
        """The region and the polygon of each anticlockwise cycle, the largest first.

        Painting them in this order shows every region. A cycle that goes round the period is closed
        along the region's other such cycle, or along a wall. The `enclosures` come first.
        """
        return [*self.enclosures(mesh, points), *self._outlines_of_cycles(mesh, points)]

    def enclosures(self, mesh: NetworkMesh, points: Array) -> list[tuple[int, Array]]:
        """The region and the polygon of each circuit of walls that surrounds edges untouched."""
        return [
            (region, self._graph.origin + _polygon(legs))
            for region, legs in self._circuits(mesh, points)
            if _area_within(legs) > 0
        ]

    def _outlines_of_cycles(self, mesh: NetworkMesh, points: Array) -> list[tuple[int, Array]]:
        graph, ends, shifts = self._graph, points[mesh.end_nodes], self.placements(mesh, points)
        lines = [
            edge.sampled(points[nodes], 3 * edge.nodes)
            for edge, nodes in zip(mesh.edge_meshes, mesh.edge_nodes, strict=True)
        ]
        found, wrapping, halves = [], dict(self._wrapping), dict[int, list[Array]]()
        for cycle in self.cycles:
            parts = []
            for k in cycle.tolist():
                parts.append(lines[k // 2][:: -1 if k % 2 else 1] + shifts[k])
                if gap := self._gaps.get(k):
                    legs = gap.closure.path_at(
                        np.array([ends[gap.first] + gap.shift, ends[gap.last]])
                    )
                    parts += [graph.origin + leg.points() + shifts[k] for leg in legs]
            region, polygon = int(graph.regions[cycle[0]]), np.vstack(parts)
            if cycle[0] in wrapping:
                halves.setdefault(region, []).append(polygon)
            else:
                found.append((region, polygon))
        for region, (one, *others) in halves.items():
            if others:
                found.append((region, np.vstack((one, self._beside(others[0], one)))))
            elif leg := self._substrate_of(region, one[0] - graph.origin, one[-1] - one[0]):
                leg = leg._replace(start=leg.wall.locate(one[-1] - graph.origin))
                found.append((region, np.vstack((one, graph.origin + leg.points()))))
        areas = [cross(x[:-1] - x[0], x[1:] - x[0]).sum() for _, x in found]
        return [found[k] for k in np.argsort(areas)[::-1] if areas[k] > 0]

    def _found_gaps(self, following: Indices) -> Iterator[_Gap]:
        graph, contacts = self._graph, self._contacts
        free = np.flatnonzero(graph.valences == 1).tolist()
        chord, taken, open_chains = Region(ARCLENGTH, graph.origin, LEFT), set(), {}
        for first in free:
            half_edge, shift = first, np.zeros(2)
            while graph.valences[half_edge ^ 1] != 1:
                shift += (
                    graph.images[half_edge ^ 1] - graph.images[following[half_edge]]
                ) * graph.period
                half_edge = following[half_edge]
            last = int(half_edge ^ 1)
            if last in contacts and (gap := self._gap_along_walls(last, contacts)):
                taken.add(gap.first)
                yield gap
            else:
                open_chains[first] = _Gap(last, first, -shift, chord, is_a_chord=True)
        # The chains that the walls leave open close on themselves, where they can.
        unreached = [end for end in free if end not in taken and end not in open_chains]
        for first, gap in open_chains.items():
            yield gap._replace(first=unreached.pop()) if first in taken else gap

    def _gap_along_walls(self, last: int, contacts: dict[int, WallPoint]) -> _Gap | None:
        """The gap from the end `last` along the walls to the next end, if the walls lead to one."""
        graph, start = self._graph, contacts[last]
        shift, lap = period_along(start.wall, graph.period)
        goals = []
        for end, contact in contacts.items():
            laps = 0.0
            if lap and contact.wall is start.wall:
                laps = np.floor((start.place - contact.place) / lap + 1e-12) + 1
            if end != last or lap:
                goals.append(
                    (end, laps * shift, contact._replace(place=contact.place + laps * lap))
                )
        if not (found := walk_along(graph.walls, start, [goal[2] for goal in goals], LEFT)):
            return None
        path, (first, shift, goal) = found[0], goals[found[1]]
        if graph.regions[first] != graph.regions[last ^ 1]:
            names = (graph.name_of(graph.regions[k]) for k in (last ^ 1, first))
            raise InputError(
                "The regions do not close: between the ends at {} and {}, one edge has {!r} beside "
                "the wall and the other has {!r}.".format(*graph.end_places[[last, first]], *names)
            )
        return _Gap(
            last, first, shift, Region(ARCLENGTH, graph.origin, LEFT, tuple(path), (goal, start))
        )

    def _substrate_of(self, region: int, point: Array, shift: Array) -> Leg | None:
        """One period of the wall that bounds a region whose only periodic cycle is at `point`."""
        if sum(self._graph.regions[k] == region for k, _ in self._wrapping) > 1:
            return None
        return substrate(self._graph, point, -shift)

    def _share_of_untouched_walls(self, mesh: NetworkMesh, points: Array) -> tuple[Array, float]:
        """What walls that no end is on add to each region's area, and to the wetting energy.

        It changes only with the topology.
        """
        graph = self._graph
        found = [(region, k, 0.0) for region, legs in self._circuits(mesh, points) for k in legs]
        for half_edge, shift in self._wrapping:
            region, start = graph.regions[half_edge], points[mesh.end_nodes[half_edge]]
            if leg := self._substrate_of(region, start - graph.origin, shift):
                found.append((region, leg, -float(cross(leg.wall.at(0.0), shift)) / 2))
        areas, energy = np.zeros(len(graph.names)), 0.0
        for region, leg, area_of_the_shift in found:
            if region != NONE:
                area, wetting = leg.integrals(ARCLENGTH)
                areas[region] += area + area_of_the_shift
                energy -= wetting
        return areas, energy

    def _circuits(self, mesh: NetworkMesh, points: Array) -> Iterator[tuple[int, list[Leg]]]:
        """Each closed path along walls that no end is on, with the region that it bounds."""
        import shapely

        graph = self._graph
        circuits = untouched_circuits(graph.walls, self._contacts.values())
        if not (self._wrapping or self._contacts):
            circuits = [*circuits, *channels(graph)]
        if not circuits:
            return
        outlines = [(k, shapely.Polygon(x)) for k, x in self._outlines_of_cycles(mesh, points)]
        areas = self.areas_of_cycles(mesh, points)
        for legs in circuits:
            line = graph.origin + _polygon(legs)
            if _area_within(legs) < 0:  # A particle lies in the smallest outline that holds it.
                around = (k for k, shape in outlines[::-1] if shapely.contains_xy(shape, *line[0]))
                yield next(around, self._region_of_cycle(int(areas.argmin()))), legs
                continue
            # A cavity's rim bounds the region round the edges in it, unless that region is open.
            is_within = shapely.contains_xy(shapely.Polygon(line), points[mesh.end_nodes])
            cycles = np.unique(self.cycle_numbers[is_within | graph.period.any()])
            if cycles.size:
                region = self._region_of_cycle(int(cycles[areas[cycles].argmin()]))
                if not self.is_open[self.cycle_numbers[graph.regions == region]].any():
                    yield region, legs

    def _region_of_cycle(self, number: int) -> int:
        return int(self._graph.regions[self.cycle(number)[0]])

    def _beside(self, other: Array, one: Array) -> Array:
        """The image of the line `other` that starts nearest to the end of `one`, on its left."""
        period, gap = self._graph.period, one[-1] - other[0]
        laps = np.divide(gap, period, out=np.zeros(2), where=period > 0)
        left = np.sign((one[-1] - one[0])[::-1] * [-1, 1]) * (
            np.abs(one[-1] - one[0])[::-1] > period[::-1] / 2
        )
        return np.asarray(
            other + period * np.where(left, left * np.ceil(left * laps), np.rint(laps))
        )


#: The `Faces` of a graph.
faces_of = lru_cache(maxsize=4)(Faces)


def _polygon(legs: list[Leg]) -> Array:
    return np.vstack([leg.points() for leg in legs])


def _area_within(legs: list[Leg]) -> float:
    """The area within a closed path, which is negative if the path runs clockwise."""
    return sum(leg.integrals(ARCLENGTH)[0] for leg in legs)


def _cycles_of(following: Indices) -> tuple[Indices, Indices]:
    """The cycles of a permutation, one after another, and the bounds between them."""
    nexts, order, starts = following.tolist(), [], [0]
    for first in range(len(nexts)):
        if nexts[k := first] != NONE:
            while nexts[k] != NONE:
                order.append(k)
                nexts[k], k = NONE, nexts[k]
            starts.append(len(order))
    return np.array(order), np.array(starts)


# --------------------------------------------------------------------------------------------------
# Fills the regions of a network with triangles, since VTK draws only convex polygons rightly.


def region_triangles(mesh: NetworkMesh, points: Array) -> tuple[Array, Indices]:
    """The corners of the triangles, as (triangles, 3, 2), and the region of each."""
    import shapely

    outlines = faces_of(mesh.graph).outlines(mesh, points)
    polygons = [shapely.make_valid(shapely.Polygon(x), method="structure") for _, x in outlines]
    tree, corners, regions = shapely.STRtree(polygons), [np.zeros((0, 3, 2))], []
    for k, (region, _) in enumerate(outlines):
        if region == NONE:
            continue
        inner = [polygons[n] for n in tree.query(polygons[k], "contains_properly")]
        filled = shapely.difference(polygons[k], shapely.union_all(inner)) if inner else polygons[k]
        corners.append(shapely.get_coordinates(_triangles_of(filled)).reshape(-1, 4, 2)[:, :3])
        regions += [region] * len(corners[-1])
    return np.vstack(corners), np.array(regions, int)


def _triangles_of(polygon: Any) -> Any:
    """Triangles that fill a polygon. GEOS can fail on corners that are collinear to rounding."""
    import shapely

    try:
        return shapely.constrained_delaunay_triangles(polygon.simplify(1e-7 * polygon.length))
    except shapely.errors.GEOSException:
        dense = polygon.segmentize(polygon.length / 200)
        triangles = shapely.get_parts(shapely.delaunay_triangles(dense))
        return triangles[shapely.contains(polygon, shapely.centroid(triangles))]
