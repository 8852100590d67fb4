"""Cuts a plane curve at its necks, and shares out its region and its fields among the pieces."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem_curves.geometry.contact import Obstacles, local_minima
from fem_curves.geometry.curve import Curve, carrying, computed_curve, fields_of, mesh_of
from fem_curves.geometry.measures import at_points, cross, derivatives, norms
from fem_curves.geometry.mesh import Array, Mesh, gauss_rule, tabulated
from fem_curves.geometry.profiles import ends_on_the_axis
from fem_curves.geometry.region import Leg, Region, WallPoint, is_in_material, joined
from fem_curves.geometry.walls import Axis, Wall, Wetting, wall_corners
from fem_curves.topology.necks import ArclengthCurve, NeckTrimmer, cusp_cosine, neck_scales

# --------------------------------------------------------------------------------------------------
# Cuts a plane curve at its necks, where it touches itself or a wall.
#
# `necks.py` closes each side of a neck by a cap. The pieces are then found by following the curve
# from each cap to the next.


class Foot(NamedTuple):
    """The wall on which a cut has made a new end, and the point of that wall where it was cut."""

    wall: Wall
    cut: Array
    #: Roughly the signed arclength of the wall from `cut` to the end. On a closed wall, this says
    #: which way round the end lies.
    distance: float = 0.0


class CutPiece(NamedTuple):
    curve: Curve
    #: For the first end and the last, its `Foot`, or None if the piece has no new end there.
    feet: tuple[Foot | None, Foot | None]


class Cut(NamedTuple):
    pieces: list[CutPiece]
    #: Where the curve came apart. Losing the end of a cusp does not count.
    places: list[Array]


class _Cap(NamedTuple):
    """Straight edges that leave the curve at one arclength, and join it at another.

    None stands for an end of the piece, which is on a wall if the cap has a `foot`.
    """

    leaves: float | None
    corners: Array
    joins: float | None
    foot: Foot | None = None


def cut(
    curve: Curve,
    region: Region,
    obstacles: Obstacles,
    tol: float,
    size: float,
    sheds: bool = True,
    neck: tuple[Axis, float] | None = None,
) -> Cut:
    """Cut `curve` wherever it touches itself or one of the `obstacles`.

    Args:
        curve: The curve at the moment of contact.
        region: The material that it bounds.
        obstacles: The walls at which it may be cut.
        tol: The tolerance of the mesh.
        size: The thickness to which the tolerance is relative.
        sheds: Whether a tiny part is merged into the cusp that shed it, as after an earlier cut.
        neck: For a profile that has pinched off, the axis and the radius of its narrowest neck.
    """
    line, shift = ArclengthCurve(curve), curve.points[0] - region.origin
    width, contact_gap, least_area = neck_scales(tol, size)
    width = max(width, 3 * neck[1]) if neck else width
    least_area = min(least_area, 0.1 * _section(curve, region, size))
    trimmer = NeckTrimmer(line, width, contact_gap, least_area if sheds else 0.0)
    cutter = _Cutter(line, region, trimmer)
    first_end, last_end = region.contacts
    ends_may_meet = bool(first_end and last_end and first_end.wall is last_end.wall)
    for first, second in line.contacts(contact_gap, apart=2 * width):
        cutter.cut_neck(first, second, ends_may_meet)
    searches = [(wall, can_land, contact_gap) for wall, can_land in obstacles.items()]
    if neck:
        searches.append((neck[0], [not is_on for is_on in ends_on_the_axis(curve)], 1.5 * neck[1]))
    for wall, can_land, height in searches:
        heights = wall.heights(line.points + shift)
        for k in local_minima(heights, can_land):
            if heights[k] < height:
                cutter.cut_at_wall(line.along[k], wall)
    return Cut(cutter.pieces(), [curve.points[0] + place for place in cutter.places])


def _section(curve: Curve, region: Region, size: float) -> float:
    """The material's area in the curve's plane, or that of a band of width `size` if it is open."""
    if not region.is_enclosed:
        return size * curve.length
    return abs(region.content(curve)) / float(region.measure.weight(curve.points.mean(axis=0)))


class _Cutter:
    """Collects the caps of all cuts of `line`, which bounds `region`."""

    def __init__(self, line: ArclengthCurve, region: Region, trimmer: NeckTrimmer) -> None:
        self._line, self._has_ends = line, line.mesh.has_ends
        #: What takes the line's points to those of the walls.
        self._shift = line.origin - region.origin
        self._end_walls = [contact and contact.wall for contact in region.contacts]
        self._trimmer, self._material_side = trimmer, region.side
        self._caps: list[_Cap] = []
        #: Where the curve has come apart.
        self.places: list[Array] = []
        self._removed: list[tuple[float, float]] = []

    def cut_neck(self, first: float, second: float, ends_may_meet: bool) -> None:
        """Cut where the arclengths `first` and `second` touch.

        The part outside them is dropped if it is tiny, but only if the curve's ends may meet.
        """
        line = self._line
        if self._is_removed(first) or self._is_removed(second):
            return
        outside = (line.length - second + first) / 2
        if self._has_ends:
            outside = min(first, line.length - second)
        rooms = {-1: outside, 1: (second - first) / 2}

        def strands(u: Array) -> tuple[Array, Array]:
            return line.at(first + u), line.at(second - u)

        keep = () if line.mesh.closed or ends_may_meet else (-1,)
        trims, caps, middle, _ = self._trimmer.trimmed(strands, rooms, keep)
        stretches = [(first + trims[-1], first + trims[1]), (second - trims[1], second - trims[-1])]
        if self._has_ends and -1 not in caps:  # Nothing is left on the wall.
            stretches += [(-1.0, first), (second, line.length + 1)]
        if not self._remove(stretches, middle):
            return
        for side, corners in caps.items():
            one, other = first + trims[side], second - trims[side]
            self._caps.append(
                _Cap(one, corners, other) if side < 0 else _Cap(other, corners[::-1], one)
            )

    def cut_at_wall(self, place: float, wall: Wall) -> None:
        """Cut where the curve touches `wall` at the arclength `place`."""
        line, shift = self._line, self._shift
        if self._is_removed(place):
            return
        rooms = {-1: place, 1: line.length - place}
        if not self._has_ends:
            rooms = dict.fromkeys(rooms, line.length / 2)
        point = line.at(np.array([place]))[0]
        foot = Foot(wall.branch_through(point + shift), wall.feet(point + shift))

        def strands(u: Array) -> tuple[Array, Array]:
            film = line.at(place + u)
            return film, wall.feet(film + shift) - shift

        chord = line.at(place + self._trimmer.width * np.array([-0.1, 0.1])) + shift
        trimmed = partial(
            self._trimmer.trimmed,
            strands,
            is_a_thread=isinstance(wall, Axis),
            cosine=cusp_cosine(wall, chord, self._material_side),
        )
        trims, caps, middle, _ = trimmed(rooms)
        if len(caps) == 1 and not self._has_ends:
            # The two sides are halves of one piece, and so stay or go together.
            trims, caps, middle, _ = trimmed(dict.fromkeys(rooms, line.length))
        # A side of which nothing is left loses its end too, whatever the rounding.
        start, end = (place + trims[k] + k * line.length * (k not in caps) for k in (-1, 1))
        # It also counts as a split if an end has come off another wall, or off its pin.
        lost = [k for k, side in enumerate((-1, 1)) if side not in caps] if self._has_ends else []
        if len(lost) == 1 and self._end_walls[lost[0]] is not foot.wall:
            middle = foot.cut - shift if isinstance(wall, Axis) else point
        if not self._remove([(start, end)], middle):
            return
        for side, corners in caps.items():
            s = place + trims[side]
            cusp = line.at(np.linspace(place, s, 200)) + shift
            upright = self._trimmer.stood_on(wall, cusp[-1], corners + shift)
            floor, corners = wall.feet(np.vstack((cusp, upright))), upright - shift
            steps = cross(np.diff(floor, axis=0), wall.level(floor[1:])[1])
            own = foot._replace(distance=float(steps.sum()))
            self._caps.append(
                _Cap(s, corners, None, own) if side < 0 else _Cap(None, corners[::-1], s, own)
            )

    def _remove(self, stretches: list[tuple[float, float]], place: Array | None) -> bool:
        """Remove the `stretches` of arclength of one cut, and record its `place` if it has one.

        If they reach an earlier cut, nothing is done and the result is False. That contact is then
        left to the piece in which it lies.
        """
        if any(self._lies_in(stretches, s) for s in np.ravel(self._removed)):
            return False
        self._removed += stretches
        self.places += [] if place is None else [place]
        return True

    def _is_removed(self, s: float) -> bool:
        return self._lies_in(self._removed, s)

    def _lies_in(self, stretches: list[tuple[float, float]], s: float) -> bool:
        period = np.inf if self._has_ends else self._line.length
        return any(0 <= (s - start) % period <= end - start for start, end in stretches)

    def pieces(self) -> list[CutPiece]:
        """Follow the curve from each cap to the next, until the way closes or ends."""
        line, caps, none = self._line, list(self._caps), np.zeros((0, 2))
        if self._has_ends:
            ends = _Cap(None, none, 0.0), _Cap(line.length, none, None)
            caps += [
                cap
                for cap, s in zip(ends, (0, line.length), strict=True)
                if not self._is_removed(s)
            ]

        def way(start: float, cap: _Cap) -> float:
            gap = np.inf if cap.leaves is None else cap.leaves - start
            if gap == np.inf or self._has_ends:
                return gap if gap > 0 else np.inf
            return gap % line.length

        starts = [k for k, cap in enumerate(caps) if cap.joins is not None]
        starts.sort(key=lambda k: (caps[k].leaves is not None, caps[k].joins))
        used, found = set(), []
        for first in starts:
            # On a periodic curve, `offset` takes the present cap into the piece's own period.
            k, path, offset = first, [], np.zeros(2)
            while k not in used and (start := caps[k].joins) is not None:
                used.add(k)
                following = min(range(len(caps)), key=lambda n: way(start, caps[n]))
                end = start + way(start, caps[following])
                widths, cells = line.cells(start, end)
                path.append((caps[k].corners + offset, (widths, cells + offset)))
                k = following
                offset = offset + round((end - (caps[k].leaves or 0)) / line.length) * line.period
            if path:
                last_foot = (foot := caps[k].foot) and foot._replace(cut=foot.cut + offset)
                curve = self._joined(path, None if k == first else caps[k].corners + offset, offset)
                found.append(CutPiece(curve, (caps[first].foot, last_foot)))
        return found

    def _joined(
        self, path: list[tuple[Array, tuple[Array, Array]]], tail: Array | None, period: Array
    ) -> Curve:
        """The curve along `path`, which has the corners before each stretch of cells.

        A curve with ends has the corners of its `tail` last. Any other comes back to its start,
        shifted by `period`.
        """
        degree = self._line.mesh.degree
        widths, cells = [], []

        def straight(corners: list[Array], width: float, beside: Array) -> None:
            per_length = width / float(norms(np.diff(beside, axis=0)).sum())
            for a, b in pairwise(corners):
                widths.append(per_length * float(np.linalg.norm(b - a)))
                cells.append(np.linspace(a, b, degree + 1))

        for k, (corners, (own_widths, own_cells)) in enumerate(path):
            before = [path[k - 1][1][1][-1, -1] - period * (not k)] if k or tail is None else []
            straight([*before, *corners, own_cells[0, 0]], own_widths[0], own_cells[0])
            widths.extend(own_widths)
            cells.extend(own_cells)
        if tail is not None:
            straight([cells[-1][-1], *tail], widths[-1], cells[-1])
        ends, periodic = np.cumsum([0, *widths]), tail is None and bool(period.any())
        closed, measure = tail is None and not periodic, self._line.mesh.measure
        mesh = Mesh(ends / ends[-1], degree, 2, closed=closed, measure=measure, periodic=periodic)
        nodes = mesh.completed(np.array(cells)[:, :-1].reshape(-1, 2), cells[-1][-1])
        return computed_curve(mesh, self._line.origin + nodes)


# --------------------------------------------------------------------------------------------------
# Shares out a `Region` among the pieces into which its curve has been cut.
#
# Every end of a piece gets a *route*: a path along the walls to the first end of the curve that was
# cut. A piece is closed by the route of its last end, followed by that of its first end in reverse.
# The two new ends at one cut have the same route from that cut onwards, and go along it in opposite
# directions. So the pieces' contents and wetted lengths add up to those of the whole, wherever the
# cuts lie.


def subregions(region: Region, whole: Curve, pieces: Sequence[CutPiece]) -> list[Region]:
    """The region of each of the `pieces` that the curve `whole` of `region` was cut into."""
    feet = [foot for piece in pieces for foot in piece.feet if foot]
    path, loops, seam = _opened(region, whole, feet)
    if not whole.closed and all(piece.curve.closed for piece in pieces):
        loops += _loops_left_by(path)
    found = [_closed_along(path, seam, region, whole, piece) for piece in pieces]
    for loop in loops:
        owner = _owner(loop.wall, found, pieces)
        found[owner] = replace(found[owner], loops=(*found[owner].loops, loop))
    return found


def _opened(
    region: Region, whole: Curve, feet: list[Foot]
) -> tuple[list[Leg], list[Leg], Foot | None]:
    """The closing path at the time of the cut, and the loops that are not part of it.

    A closed curve has no closing path. It counts as an open one whose ends are at one of its
    cuts, which is the third result.
    """
    loops = list(region.loops)
    if not whole.closed:
        ends = whole.points[[0, -1]]
        first, last = ends - region.origin
        chord = [Leg.straight(last, first, whole.length)] if feet else []
        return region.path_at(ends) or chord, loops, None
    if not feet:
        return [], loops, None
    for foot in feet:
        for loop in loops:
            if loop.wall is foot.wall:
                loops.remove(loop)
                return [loop._replace(start=foot.wall.locate(foot.cut))], loops, foot
    wall = feet[0].wall
    return [Leg(wall, wall.locate(feet[0].cut), 0.0, wall.wetting)], loops, feet[0]


def _closed_along(
    path: list[Leg], seam: Foot | None, region: Region, whole: Curve, piece: CutPiece
) -> Region:
    """The region of one piece, without any loops."""
    bare = replace(region, path=(), contacts=(None, None), loops=())
    if piece.curve.closed:
        return replace(bare, is_enclosed=True)
    if mesh_of(piece.curve).periodic:
        return replace(bare, path=region.path)
    ends = piece.curve.points[[0, -1]] - region.origin
    routes, contacts = [[], path], list[WallPoint | None]()
    for k, (foot, old) in enumerate(zip(piece.feet, region.contacts, strict=True)):
        if foot:
            wall, s = foot.wall, foot.wall.locate(ends[k])
            wetting = old.wetting if old and old.wall is wall else wall.wetting
            is_at_seam = seam and math.dist(seam.cut, foot.cut) == 0
            cut = wall.locate(foot.cut)
            onwards = routes[k] if is_at_seam else _route(wall, cut, path)
            to_the_cut = wall.shortest(cut - s + foot.distance) - foot.distance
            routes[k] = [Leg(wall, s, to_the_cut, wetting), *onwards]
            contacts.append(WallPoint(wall, s, wetting))
        else:
            contacts.append(old and old._replace(place=old.wall.locate(ends[k])))
    legs = joined([*routes[1], *(leg.reversed() for leg in routes[0][::-1])])
    # A piece with both ends on the walls of its own path is enclosed, though the whole was not.
    is_on_walls = all(contacts) and all(leg.wall.condition for leg in legs)
    return replace(
        bare,
        path=tuple(legs),
        contacts=tuple(contacts),
        is_enclosed=is_on_walls or (region.is_enclosed and not whole.closed),
    )


def _route(wall: Wall, s: float, path: list[Leg]) -> list[Leg]:
    """The legs from the arclength `s` of `wall` to the end of `path`, which they join soonest."""
    options = list(_ways_onto(path, wall, s))
    if not options:  # No corner leads there, so the route crosses straight to the nearest wall.
        point = wall.at(s)
        for n, leg in enumerate(path):
            place = leg.wall.locate(point)
            bridge = Leg.straight(point, leg.wall.at(place), wall.size)
            rest = _along(leg, place)
            options.append(([bridge, *rest[:-1]], [rest[-1], *path[n + 1 :]]))
    detour, rest = min(options, key=lambda option: sum(abs(leg.length) for leg in option[0]))
    return [*detour, *rest]


def _ways_onto(path: list[Leg], wall: Wall, s: float) -> Iterator[tuple[list[Leg], list[Leg]]]:
    """Each way along `wall`, and round at most one corner, to `path`, with the rest of `path`."""
    for n, leg in enumerate(path):
        if leg.wall is wall:
            detour, rest = _along(leg, s)
            yield [detour], [rest, *path[n + 1 :]]
        elif leg.wall.condition:
            for here, there in wall_corners(wall, leg.wall):
                detour, rest = _along(leg, there)
                yield [_leg(wall, s, here, wall.wetting), detour], [rest, *path[n + 1 :]]


def _along(leg: Leg, s: float) -> list[Leg]:
    """The way from the arclength `s` of a leg's wall to the leg, and the rest of the leg."""
    middle = leg.start + leg.length / 2
    s = middle + leg.wall.shortest(s - middle)
    nearest = min(max(s, min(leg.start, leg.end)), max(leg.start, leg.end))
    return [
        leg._replace(start=s, length=nearest - s),
        leg._replace(start=nearest, length=leg.end - nearest),
    ]


def _leg(wall: Wall, start: float, end: float, wetting: Wetting) -> Leg:
    return Leg(wall, start, wall.shortest(end - start), wetting)


def _loops_left_by(path: list[Leg]) -> list[Leg]:
    """The loop that a film leaves behind if its ends have met on the far side of a closed wall."""
    if not path or not (period := (wall := path[0].wall).period):
        return []
    turns = round(sum(leg.length for leg in path if leg.wall is wall) / period)
    return [path[0]._replace(length=math.copysign(period, turns))] if turns else []


def _owner(wall: Wall, regions: list[Region], pieces: Sequence[CutPiece]) -> int:
    """The number of the largest piece in whose material a closed `wall` lies."""

    def merit(k: int) -> tuple[bool, float]:
        return is_in_material(regions[k], pieces[k].curve, wall), pieces[k].curve.length

    return max(range(len(pieces)), key=merit)


# --------------------------------------------------------------------------------------------------
# The fields that the pieces of a curve take over from it.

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
