"""Records a network's mesh and topology in a run folder, and rebuilds them without any user's code.

What never changes, such as the regions' names and the walls, is in the run's settings. The rest is
a set of arrays, which each frame, the checkpoint and the given network carry.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_curves.curves.walls import CurvedWall, Wall
from fem_curves.networks.events import EventKind, NetworkEvent
from fem_curves.networks.graph import NONE, Graph
from fem_curves.networks.mesh import NetworkMesh
from fem_curves.runs.ending import CAUSES
from fem_curves.storage.layout import Table
from fem_curves.storage.region_record import line_settings, recorded_line

_OF_THE_GRAPH = ("vertices", "images", "angles", "ranks", "regions", "places", "vertex_walls")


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

    def mesh(self, array: Callable[[str], Any], degree: int, nodes: int) -> NetworkMesh:
        """The mesh with so many `nodes`, from a function that returns each of its `mesh_arrays`.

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
        if (mesh.nodes, len(ends), len(counts)) != (nodes, mesh.cells + graph.edges, graph.edges):
            raise ValueError("its cells do not fit its nodes.")
        return mesh
