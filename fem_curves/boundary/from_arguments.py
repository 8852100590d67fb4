"""Translates the arguments `ends`, `walls` and `inside` of a call into `Surroundings`.

This is the only place at which anything is inferred from the curve. If the arguments leave a wall
or the side of the material open, the most sensible choice is taken and noted, so that the run can
warn about it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_curves.boundary.ends import (
    Clamped,
    End,
    Free,
    Mirror,
    OnAxis,
    Periodic,
    Pinned,
    Sliding,
    wetting_of,
)
from fem_curves.boundary.finding_walls import WallFinder
from fem_curves.boundary.model import Surroundings, is_periodic
from fem_curves.curves.curve import Curve, mesh_of, middle_of, on_mesh, orientation_of
from fem_curves.curves.elements import Array
from fem_curves.curves.enclosure import Enclosure, Evidence
from fem_curves.curves.profiles import ends_on_the_axis
from fem_curves.curves.region import SIDES, WallPoint
from fem_curves.curves.walls import Axis, Wall
from fem_curves.errors import InputError, one_of
from fem_curves.flows.base import Flow
from fem_curves.flows.interface import is_part_of_the_package

# Until a film has risen by this part of its height, it may not touch its substrate again.
_RISEN = 0.1


class RecordedChoices(NamedTuple):
    """What the earlier part of a resumed run has chosen, and the rest must choose again."""

    #: The side of the material, or None if the run's folder does not record it.
    side: float | None
    #: The direction of each end's straight wall, or None.
    directions: Sequence[Array | None] = (None, None)


def surroundings_of(
    curve: Curve,
    flow: Flow,
    t: float,
    *,
    ends: object,
    walls: object,
    inside: object,
    is_hole: bool = False,
    recorded: RecordedChoices | None = None,
) -> tuple[Curve, Surroundings]:
    """The curve, marked as periodic if it is, and its surroundings at the starting time `t`.

    `is_hole` says that the material lies outside a closed curve.

    Raises:
        InputError: If the arguments are invalid, or do not fit the curve.
    """
    given = checked_walls(walls, curve.dimension)
    if curve.closed and ends is not None:
        raise InputError("A closed curve has no ends. Use fc.Curve(points, closed=False).")
    finder = WallFinder(curve, given)
    pair = () if curve.closed else _pair(_ends_on(finder, curve) if ends is None else ends)
    if mesh_of(curve).periodic != is_periodic(pair):
        curve = on_mesh(curve, replace(mesh_of(curve), periodic=is_periodic(pair)))
    _check_ends(pair, curve)

    end_walls: list[Wall | None] = [None, None]
    if mesh_of(curve).has_ends and curve.dimension == 2:
        end_walls = finder.walls_of(pair, recorded.directions if recorded else (None, None))
        _check_leaves_its_walls(curve, pair, end_walls)
    enclosure = _enclosure(curve, pair, finder.walls, end_walls)
    if mesh_of(curve).has_ends and curve.dimension == 2:
        enclosure = _with_own_walls(enclosure, curve, pair, finder, end_walls, flow, t)

    has_walls = any(end_walls) or given or (mesh_of(curve).periodic and curve.dimension == 2)
    side, is_guessed = _stated_side(pair, inside), False
    if not side:
        is_guessed = bool(has_walls) and enclosure.evidence != Evidence.DECISIVE
        if recorded:  # A folder that does not record the side has followed a fixed rule.
            side, is_guessed = recorded.side or enclosure.side, is_guessed and bool(recorded.side)
        elif is_guessed:
            side = _guessed_side(enclosure, pair, flow)
        else:
            side = orientation_of(curve, is_hole) if curve.closed else enclosure.side
    if inside is not None:  # A plain sliding end carries the side, as a case file's key does.
        pair = tuple(replace(e, inside=str(inside)) if type(e) is Sliding else e for e in pair)
    is_carried = any(type(end) is Sliding for end in pair)
    region = enclosure.region(side)
    return curve, Surroundings(
        region if inside is None else replace(region, is_sided=True),
        tuple(finder.walls),
        pair,
        tuple(end_walls),
        given_walls=given,
        inside=None if inside is None or is_carried else str(inside),
        side_is_guessed=is_guessed,
        guessed_walls=tuple(finder.guesses),
    )


def _enclosure(
    curve: Curve, ends: Sequence[End], walls: Sequence[Wall], end_walls: Sequence[Wall | None]
) -> Enclosure:
    origin, contacts = middle_of(curve), list[WallPoint | None]([None, None])
    for k, wall in enumerate(end_walls):
        if wall:
            place, wetting = wall.locate(curve.points[-k] - origin), wetting_of(ends[k], origin)
            is_own = ends[k] == wall.condition or not isinstance(ends[k], Sliding)
            contacts[k] = WallPoint(wall, place, wall.wetting if is_own else wetting)
    return Enclosure(curve, origin, list(walls), contacts)


def _with_own_walls(
    enclosure: Enclosure,
    curve: Curve,
    ends: Sequence[End],
    finder: WallFinder,
    end_walls: list[Wall | None],
    flow: Flow,
    t: float,
) -> Enclosure:
    """Fill in the walls of the user's own ends, and return the enclosure that then holds.

    Such a wall is always an obstacle. It bounds the material only if both ends are on walls that
    enclose it, since it may be no more than a rail for a rod.
    """
    own = [k for k in (0, 1) if not end_walls[k] and type(ends[k]) not in (Pinned, Clamped, Free)]
    for k in own:
        end_walls[k] = finder.wall_of_own_end(ends[k], k, flow, t)
    if not (own and all(end_walls)):
        return enclosure
    closed = _enclosure(curve, ends, finder.walls, end_walls)
    return closed if closed.evidence == Evidence.DECISIVE else enclosure


def _guessed_side(enclosure: Enclosure, ends: Sequence[End], flow: Flow) -> float:
    """The side of the material where the walls do not tell it.

    Under a built-in flow, or with a fixed end, that is the side to which the curve bulges.
    Otherwise it is the lower side, as for a film that a flow of the user's own may deposit or etch.

    Raises:
        InputError: If an end has a contact angle, whose meaning a wrong guess would reverse.
    """
    if any(isinstance(end, Sliding) and end.angle != 90 for end in ends):
        raise InputError(
            "It cannot be told on which side of this curve the material lies. Give "
            'inside="left" or "right" (--inside), as seen from its first node to its last.'
        )
    is_fixed = not all(isinstance(end, Sliding | Periodic) for end in ends)
    if enclosure.evidence == Evidence.BULGE and (is_fixed or is_part_of_the_package(type(flow))):
        return enclosure.side
    return enclosure.lower_side


def _stated_side(ends: Sequence[End], inside: object) -> float | None:
    names = [end.inside for end in ends if isinstance(end, Sliding)] + [inside]
    sides = {SIDES[one_of("side", name, SIDES)] for name in names if name is not None}
    if len(sides) > 1:
        raise InputError(
            "The two ends disagree on `inside`, with each other or with the run. All look from "
            "the first node to the last."
        )
    return sides.pop() if sides else None


def checked_walls(walls: object, dimension: int) -> tuple[Sliding, ...]:
    listed = walls if isinstance(walls, tuple | list) else () if walls is None else (walls,)
    if not all(isinstance(wall, Sliding) and wall.on for wall in listed):
        raise InputError(
            "walls takes a list of sliding conditions that say which curve they are on, such as "
            f"[fc.Sliding(120, on=fc.Line())], not {walls!r}."
        )
    if listed and dimension != 2:
        raise InputError(f"Walls exist only in the plane, and this is R^{dimension}.")
    return tuple(listed)


def _ends_on(finder: WallFinder, curve: Curve) -> list[End]:
    """The conditions that the ends take from the axis or the walls on which they lie."""
    has_axis, on_the_axis = mesh_of(curve).measure.has_axis, ends_on_the_axis(curve)
    walls = [
        finder.walls[0] if has_axis and on_the_axis[k] else finder.given_wall_at(-k) for k in (0, 1)
    ]
    if not all(walls):
        is_like_a_profile = curve.dimension == 2 and not has_axis and all(on_the_axis)
        raise InputError(
            "An open curve needs ends: pinned, clamped or sliding, or free, mirror or periodic "
            "(ends=, --ends)."
            + " If it is a profile, choose a flow of surfaces, as surface-diffusion."
            * is_like_a_profile
        )
    return [wall.condition for wall in walls if wall]


def _pair(given: object) -> tuple[End, ...]:
    pair = given if isinstance(given, tuple | list) else (given, given)
    if len(pair) != 2 or not all(isinstance(end, End) for end in pair):
        raise InputError(
            "ends takes fc.Pinned(), fc.Clamped(), fc.Free(), fc.Sliding(angle) or a pair, not "
            f"{given!r}."
        )
    return tuple(pair)


def _check_ends(ends: Sequence[End], curve: Curve) -> None:
    """Refuse ends that do not suit the curve, whatever the flow."""
    mesh, (first, last) = mesh_of(curve), curve.points[[0, -1]]
    if curve.dimension != 2 and any(isinstance(end, Sliding) for end in ends):
        raise InputError(f"Ends slide only in the plane, and this is R^{curve.dimension}.")
    if mesh.periodic:
        if not all(isinstance(end, Periodic) for end in ends):
            raise InputError("If one end is periodic, the other must be too.")
        if np.linalg.norm(last - first) < 1e-9 * curve.length:
            raise InputError("The periodic ends coincide. Give the curve as a closed one.")
        if mesh.measure.has_axis and abs(last[0] - first[0]) > 1e-9 * curve.length:
            raise InputError(
                f"The periodic ends of a profile need the same radius, and have {first[0]:.9g} "
                f"and {last[0]:.9g}."
            )
    for name, end, point in zip(("first", "last"), ends, (first, last), strict=False):
        if mesh.measure.has_axis and point[0] <= 0 and not isinstance(end, OnAxis):
            raise InputError(f"The {name} end is on the axis, and so must be fc.OnAxis().")
        if mesh.measure.has_axis and isinstance(end, Free) and end.force:
            raise InputError("The free edge of a surface of revolution cannot bear a force.")


def _check_leaves_its_walls(
    curve: Curve, ends: Sequence[End], walls: Sequence[Wall | None]
) -> None:
    """Refuse a curve that runs on along its substrate, as a scan does on either side of a drop."""
    feet, lies = curve.points[[0, -1]], False
    for k, wall in enumerate(walls):
        if wall and not isinstance(wall, Axis):
            points = curve.points[:: -1 if k else 1]
            heights = wall.heights(points - middle_of(curve))
            heights = heights - heights[0]
            rises = int(np.argmax(heights > _RISEN * np.nanmax(heights)))
            if (on_it := np.flatnonzero(heights[1:rises] <= 1e-9 * wall.size)).size:
                feet[k], lies = points[1 + on_it[-1]], True
    if not lies:
        return
    is_undirected = any(type(end) is Mirror and not (end.direction or end.on) for end in ends)
    if is_undirected and not mesh_of(curve).measure.has_axis:
        raise InputError(
            "The mirrors need a direction: without one, the line of symmetry passes through both "
            "ends, and this curve lies along that line. For upright mirrors, give "
            "fc.Mirror(direction=(0, 1)), or --set 'run.ends={name=\"mirror\", direction=[0, 1]}'."
        )
    first, last = (", ".join(f"{value:.6g}" for value in foot) for foot in feet)
    raise InputError(
        "The curve lies on its substrate beside a sliding end, which must be where it leaves "
        f"the substrate. Cut off what comes before ({first}) and after ({last})."
    )
