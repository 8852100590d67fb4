"""Records a run's walls and region in its settings, and rebuilds them without running any code.

Pictures need them, and a resumed run must keep the side and the walls with which it began. A curved
wall is recorded as a polyline, because the function that defines it is code.
"""

from typing import Any

import numpy as np

from fem_curves.curves.curve import Curve, mesh_of, middle_of
from fem_curves.curves.elements import Array
from fem_curves.curves.enclosure import Enclosure
from fem_curves.curves.region import SIDES, Leg, Region, WallPoint, side_name
from fem_curves.curves.walls import Axis, CurvedWall, StraightWall, Wall, along, are_the_same
from fem_curves.storage.layout import OUTLINES, REGION, REVOLVED, Table


def line_settings(wall: Wall, origin: Array) -> Table:
    """The point and the direction of a straight wall, whose own points count from `origin`."""
    return {"point": (origin + wall.at(0.0)).tolist(), "direction": wall.tangents(0).tolist()}


def recorded_line(table: Table, origin: Array, size: float) -> StraightWall:
    """The straight wall that `line_settings` has described."""
    return StraightWall(table["point"] - origin, -along(np.array(table["direction"])), size)


def region_settings(
    region: Region, walls: tuple[Wall, ...], ends: tuple[Wall | None, ...]
) -> Table:
    """The entries of a run's settings for its `region`, its `walls` and those of its `ends`."""
    legs = (*region.path, *region.loops)
    touched = [each.wall for each in (*legs, *region.contacts) if each]
    numbers = {
        wall: k for k, wall in enumerate(dict.fromkeys([*walls, *filter(None, ends), *touched]))
    }
    outlines: list[Any] = []

    def point(wall: Wall, s: float) -> list[float]:
        return [float(value) for value in region.origin + wall.at(s)]

    def described(wall: Wall) -> Table:
        if isinstance(wall, CurvedWall):
            outlines.append((region.origin + wall.outline()).tolist())
            return {"substrate": len(outlines) - 1}
        is_drawn = wall.condition is not None and not isinstance(wall, Axis)
        return line_settings(wall, region.origin) | {"drawn": is_drawn}

    def listed(some: tuple[Leg, ...]) -> list[Any]:
        return [[numbers[leg.wall], *point(leg.wall, leg.start), leg.length] for leg in some]

    table = {
        "inside": side_name(region.side),
        "enclosed": region.is_enclosed,
        "walls": [described(wall) for wall in numbers],
        "ends": [wall and numbers[wall] for wall in ends],
        "contacts": [k and [numbers[k.wall], *point(k.wall, k.place)] for k in region.contacts],
        "path": listed(region.path),
        "loops": listed(region.loops),
    }
    return {REGION: table} | ({OUTLINES: outlines} if outlines else {})


def recorded_region(settings: Table, first: Curve) -> tuple[Region, list[Wall]]:
    """The region of a run that starts from the plane curve `first`, and the walls to draw."""
    origin, size = middle_of(first), first.length
    curved = [CurvedWall.through(np.array(k) - origin, size) for k in settings.get(OUTLINES, ())]
    if not (table := settings.get(REGION)):
        return _inferred_region(settings, first, curved)
    walls: list[Wall] = [
        curved[each["substrate"]] if "substrate" in each else recorded_line(each, origin, size)
        for each in table["walls"]
    ]

    def located(number: int, x: float, y: float) -> tuple[Wall, float]:
        return walls[number], walls[number].locate([x, y] - origin)

    path, loops = (
        tuple(Leg(*located(*leg[:3]), leg[3]) for leg in table[key]) for key in ("path", "loops")
    )
    contacts = tuple(each and WallPoint(*located(*each)) for each in table["contacts"])
    measure, side = mesh_of(first).measure, SIDES[table["inside"]]
    drawn = [wall for wall, each in zip(walls, table["walls"], strict=True) if each.get("drawn", 1)]
    return Region(measure, origin, side, path, contacts, loops, table["enclosed"]), drawn


def recorded_choices(settings: Table, first: Curve) -> tuple[float | None, list[Array | None]]:
    """The side of a saved run's material, if recorded, and the directions of its ends' walls."""
    if not (table := settings.get(REGION)):
        return None, _stated_directions(settings, first)
    walls: list[Table] = [
        {} if number is None else table["walls"][number] for number in table["ends"]
    ]
    directions = [np.array(wall["direction"]) if "direction" in wall else None for wall in walls]
    return SIDES[table["inside"]], directions


def _stated_directions(settings: Table, first: Curve) -> list[Array | None]:
    """The direction of each end's straight wall, in a folder that has no record of its region.

    Where the end states none, such a run used the chord, or for a profile a plane across the axis.
    """
    usual = (1.0, 0.0) if settings.get(REVOLVED) else first.points[-1] - first.points[0]
    return [
        np.array(end["direction"] or usual)
        if end["name"] in ("sliding", "mirror") and "on" not in end
        else None
        for end in settings.get("run", {}).get("ends", [{"name": None}] * 2)
    ]


def _inferred_region(
    settings: Table, first: Curve, curved: list[CurvedWall]
) -> tuple[Region, list[Wall]]:
    """The region and the walls of a run whose folder records only its ends and curved walls."""
    origin, size, ends = middle_of(first), first.length, settings.get("run", {}).get("ends", ())
    x, walls, contacts = (
        first.points - origin,
        list[Wall](curved),
        list[WallPoint | None]([None] * 2),
    )
    axis = [Axis(size)] * mesh_of(first).measure.has_axis
    for k, (end, direction) in enumerate(
        zip(ends, _stated_directions(settings, first), strict=False)
    ):
        wall: Wall | None = axis[0] if end["name"] == "on-axis" else None
        if direction is not None:
            up = along(direction / np.linalg.norm(direction))
            line = StraightWall(x[-k], up if up @ (x.mean(axis=0) - x[-k]) > 0 else -up, size)
            wall = next((known for known in walls if are_the_same(known, line, x[-k])), line)
            walls += [line] * (wall is line)
        elif "on" in end and curved:
            wall = min(curved, key=lambda each: abs(float(each.heights(x[-k]))))
        contacts[k] = WallPoint(wall, wall.locate(x[-k])) if wall else None
    enclosure = Enclosure(first, origin, [*axis, *walls], contacts)
    sides = [SIDES[end["inside"]] for end in ends if end.get("inside")]
    return enclosure.region(sides[0] if sides else enclosure.side), walls
