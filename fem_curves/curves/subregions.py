"""Shares out a `Region` among the pieces into which its curve has been cut.

Every end of a piece gets a *route*: a path along the walls to the first end of the curve that was
cut. A piece is closed by the route of its last end, followed by that of its first end in reverse.
The two new ends at one cut have the same route from that cut onwards, and go along it in opposite
directions. So the pieces' contents and wetted lengths add up to those of the whole, wherever the
cuts lie.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.cutting import CutPiece, Foot
from fem_curves.curves.enclosure import is_in_material
from fem_curves.curves.region import Leg, Region, WallPoint, joined
from fem_curves.curves.walls import Wall, Wetting, corners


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
            for here, there in corners(wall, leg.wall):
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
