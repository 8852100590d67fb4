"""Builds a network and its plan from the tables of a case file or a run folder.

`docs/networks.md` describes the keys.
"""

import inspect
from collections.abc import Callable
from pathlib import Path

from fem_curves.errors import InputError, one_of
from fem_curves.networks.network import Edge, Network
from fem_curves.readers.networks import read_network
from fem_curves.runs.piece_origin import UNCUT
from fem_curves.shapes.networks import NETWORKS
from fem_curves.storage.flows_by_edge import listed_tables
from fem_curves.storage.layout import Table
from fem_curves.storage.settings import run_arguments

_FILE_OPTIONS = ("columns", "pixel_size", "background", "min_pixels")


def is_a_network(curve: Table) -> bool:
    """Whether a [curve] table describes a network."""
    return (
        bool(curve.keys() & {"edges", "polygons"})
        or curve.get("network") is True
        or network_shape(curve.get("shape")) is not None
    )


def network_shape(name: object) -> Callable[..., Network] | None:
    """The function of the ready-made network with this name, or None if there is none."""
    return NETWORKS.get(str(name).replace("-", "_"))


def network_from(curve: Table, base: Path) -> Network:
    """The network that a [curve] table gives by a `shape`, `edges`, `polygons` or a `file`.

    The file's path is relative to `base`.
    """
    values = {key: value for key, value in curve.items() if key != "network"}
    if "file" in values:
        for key in values:
            one_of("key in the [curve] of a network", key, ("file", *_FILE_OPTIONS))
        return read_network(base / str(values.pop("file")), **values)
    if shape := network_shape(values.pop("shape", None)):
        for key in values:
            one_of(
                f"parameter of the shape {shape.__name__}", key, inspect.signature(shape).parameters
            )
        return shape(**values)
    for key in values:
        one_of(
            "key in the [curve] of a network",
            key,
            ("edges", "period") if "edges" in curve else ("polygons",),
        )
    if "polygons" in curve:
        return Network.from_polygons(curve["polygons"])
    edges = []
    for table in listed_tables("edges", curve["edges"]):
        for key in table:
            one_of("key of an edge", key, ("points", "left", "right"))
        edges.append(Edge(table.get("points", ()), table.get("left"), table.get("right")))
    return Network(edges, curve.get("period"))


def network_arguments(
    run: Table, stop: object = None, ends: object = None, walls: object = None
) -> Table:
    """The keyword arguments of `make_network_plan` that a [run] table states.

    The other arguments are those of `run_arguments`.
    """
    has_box = run.get("walls") == "box"
    arguments = run_arguments(run | ({"walls": None} if has_box else {}), stop, ends, walls)
    arguments |= {"walls": "box"} if has_box else {}
    unused = {"start": "interpolated", "pieces": False, "birth": UNCUT, "inside": None}
    for key, default in unused.items():
        if arguments.pop(key, default) != default:
            raise InputError(f"A network has no setting {key!r}. Leave it out.")
    pair = arguments["ends"]
    if isinstance(pair, tuple) and len(pair) == 2 and pair[0] == pair[1]:
        arguments["ends"] = pair[0]
    return arguments
