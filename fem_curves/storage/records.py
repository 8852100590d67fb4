"""Records walls, regions and networks in a run folder, and rebuilds them without running code.

A curve's walls and region are in its settings, since pictures need them. A curved wall is recorded
as a polyline, because the function that defines it is code.

What never changes in a network, such as the regions' names and the walls, is in the settings too.
The rest is a set of arrays, which each frame, the checkpoint and the given network carry.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_curves.geometry.curve import Curve, mesh_of, middle_of
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.region import SIDES, Enclosure, Leg, Region, WallPoint, side_name
from fem_curves.geometry.walls import Axis, CurvedWall, StraightWall, Wall, along
from fem_curves.run.outcomes import CAUSES
from fem_curves.storage.layout import OUTLINES, REGION, Table
from fem_curves.topology.graph import NONE, EventKind, Graph, NetworkEvent
from fem_curves.topology.mesh import NetworkMesh

_OF_THE_GRAPH = ("vertices", "images", "angles", "ranks", "regions", "places", "vertex_walls")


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
        enclosure = Enclosure(first, origin, [], [None, None])
        return enclosure.region(enclosure.side), []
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


def stated_ends(ends: list[Table], region: Table) -> list[Table]:
    """The tables of a run's `ends`, with the walls and the side of its recorded `region` stated.

    Such ends mean the same on any later curve of the run.
    """
    tables = [dict(end) for end in ends]
    for table, number in zip(tables, region["ends"], strict=True):
        if table["name"] in ("sliding", "mirror", "on-axis"):
            table["inside"] = region["inside"]
        if table["name"] in ("sliding", "mirror") and not ("on" in table or table["direction"]):
            table["direction"] = region["walls"][number].get("direction")
    return tables


def mesh_arrays(mesh: NetworkMesh) -> dict[str, Any]:
    """The arrays that describe the cells and the topology of a network, by name."""
    arrays = {name: getattr(mesh.graph, name) for name in _OF_THE_GRAPH}
    return {"cell_ends": mesh.cell_ends, "cell_counts": mesh.counts} | arrays


def network_settings(graph: Graph) -> Table:
    """The entry of a run's settings that `MeshReader` needs."""

    def described(wall: Wall) -> Table:
        if isinstance(wall, CurvedWall):
            return {"outline": (graph.origin + wall.outline()).tolist(), "size": wall.size}
        return line_settings(wall, graph.origin) | {"size": wall.size}

    return {
        "regions": list(graph.names),
        "unbounded": graph.name_of(graph.unbounded),
        "period": graph.period.tolist(),
        "origin": graph.origin.tolist(),
        "walls": [described(wall) for wall in graph.walls],
    }


def events_as_json(events: list[NetworkEvent]) -> str:
    return json.dumps([event._replace(place=event.place.tolist()) for event in events])


def events_from_json(text: str) -> list[NetworkEvent]:
    return [
        NetworkEvent(t, CAUSES.get(kind) or EventKind(kind), np.array(place), tuple(regions))
        for t, kind, place, regions in json.loads(text)
    ]


def table_of_events(events: list[NetworkEvent]) -> str:
    """The text of events.csv."""
    rows = ((float(event.t), event.kind, *event.place.tolist()) for event in events)
    return "t,kind,x,y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


class MeshReader:
    """Rebuilds the meshes of a run from the table that `network_settings` gave."""

    def __init__(self, table: Table) -> None:
        self._names, origin = tuple(table["regions"]), np.array(table["origin"], float)
        walls = tuple(
            CurvedWall.through(np.array(each["outline"]) - origin, each["size"])
            if "outline" in each
            else recorded_line(each, origin, each["size"])
            for each in table["walls"]
        )
        self._shared: Table = {
            "period": np.array(table["period"], float),
            "unbounded": NONE
            if table["unbounded"] is None
            else self._names.index(table["unbounded"]),
            "walls": walls,
            "origin": origin,
        }
        self._graphs: dict[bytes, Graph] = {}

    def mesh(self, array: Callable[[str], Any], points: Array, degree: int) -> NetworkMesh:
        """The mesh of these `points`, from a function that returns each of its `mesh_arrays`.

        Raises:
            ValueError: If the arrays do not fit each other.
        """
        arrays: Table = {name: np.array(array(name)) for name in _OF_THE_GRAPH}
        key = b"".join(values.astype(float).tobytes() for values in arrays.values())
        if key not in self._graphs:
            for name in ("vertices", "images", "ranks", "regions", "vertex_walls"):
                arrays[name] = arrays[name].astype(int)
            for name in ("images", "places"):
                arrays[name] = arrays[name].reshape(-1, 2)
            self._graphs[key] = Graph(names=self._names, **arrays, **self._shared)
        counts, ends = np.array(array("cell_counts"), int), np.array(array("cell_ends"), float)
        graph = self._graphs[key]
        mesh = NetworkMesh(ends, degree, 2, closed=False, graph=graph, counts=counts)
        if (mesh.nodes, len(ends), len(counts)) != (
            len(points),
            mesh.cells + graph.edges,
            graph.edges,
        ):
            raise ValueError("its cells do not fit its nodes.")
        return mesh
