"""Turns a run's `Plan` into its settings, as the tables and keys of a case file.

A result and its run folder record their settings in that form, so `schema.py` reads them back as it
reads a case file. A user's own class or function cannot be recorded, and a marker takes its place.

A sweep recognises a case by a hash of its settings, which must stay the same from release to
release. So a key that is added later is recorded only if it is used.
"""

import dataclasses
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import permutations
from typing import Any

import numpy as np

from fem_curves.model.boundary import UNCUT
from fem_curves.model.edge_laws import NetworkFlow
from fem_curves.model.ends import (
    Circle,
    Clamped,
    End,
    Free,
    Line,
    Mirror,
    OnAxis,
    Periodic,
    Pinned,
    SineWave,
    Sliding,
)
from fem_curves.model.flow import Flow
from fem_curves.model.model import NetworkModel
from fem_curves.run.plan import Plan
from fem_curves.run.settings import SelfContact, Steady
from fem_curves.storage.flow_files import digest, flow_file, name_of
from fem_curves.storage.flows_by_edge import FlowsByEdge, shortest_table
from fem_curves.storage.layout import FLOWS_LEFT_OUT, REVOLVED, Table
from fem_curves.topology.graph import Graph

ENDS: dict[str, type[End]] = {
    "pinned": Pinned,
    "clamped": Clamped,
    "sliding": Sliding,
    "free": Free,
    "mirror": Mirror,
    "on-axis": OnAxis,
    "periodic": Periodic,
}
SUBSTRATES: dict[str, type[Any]] = {"line": Line, "circle": Circle, "sine-wave": SineWave}
STOPS: dict[str, type[Steady | SelfContact]] = {"steady": Steady, "self-contact": SelfContact}
#: The markers for a user's function in an end, and for any other value that JSON cannot hold.
_FUNCTION, NOT_RECORDED = "<a function>", "<not recorded>"
# These parameters of ends are recorded even if they are None, and all others only if they are set.
_ALWAYS_RECORDED = {"angle", "direction", "tangent"}
# These parameters of schemes and stop conditions are recorded only if they are not the default.
_OMITTED_IF_DEFAULT = {"order", "max_move", "rigid", "thickness", "keep_factors"}
# Up to so many regions, the flows of all their pairs are recorded.
_MOST_REGIONS_PAIRED = 40


def settings_of(plan: Plan[Any]) -> Table:
    """The settings that a run folder records for `plan`, as tables of plain JSON values."""
    model = plan.model
    curve = {"nodes": model.mesh.nodes, "dimension": model.mesh.dimension}
    if plan.keeps_nodes and not plan.scheme.fixed_dt and plan.start != "projected":
        curve["keep_nodes"] = True
    if isinstance(model, NetworkModel):
        flow, is_complete = _flows_of(model.flow, model.graph)
        names = {k["name"] for k in (flow, flow.get("surface", flow), *flow.get("between", ()))}
        digests = {name: digest(file) for name in sorted(names) if (file := flow_file(name))}
        curve["edges"] = model.graph.edges
        optional: Table = {FLOWS_LEFT_OUT: not is_complete, "flow_sha256": digests}
    else:
        flow, file = flow_table(model.flow), flow_file(name_of(model.flow))
        optional = {REVOLVED: model.mesh.measure.has_axis, "flow_sha256": file and digest(file)}
    return as_json({"curve": curve, "flow": flow, "run": _run_table(plan)} | _used(optional))


def _run_table(plan: Plan[Any]) -> Table:
    model, stop_names = plan.model, {kind: name for name, kind in STOPS.items()}
    return {
        "t_end": None if plan.t_end == math.inf else plan.t_end,
        "scheme": plan.scheme.name,
        **_recorded_fields(plan.scheme),
        "degree": plan.degree,
        "save_at": plan.schedule.setting,
        "stop": [
            {"name": stop_names[type(stop)], **_recorded_fields(stop)}
            if isinstance(stop, Steady | SelfContact)
            else {"name": NOT_RECORDED}
            for stop in plan.stops
        ],
        "start": plan.start,
        "max_steps": plan.max_steps,
    } | _used(
        {
            "adaptive": plan.adaptive and _fields(plan.adaptive),
            "check": plan.check,
            "ends": list(map(setting_of, model.ends)),
            "walls": list(map(setting_of, model.walls)),
            "inside": model.inside,
            "pieces": plan.pieces,
            "birth": plan.birth != UNCUT and plan.birth,
        }
    )


def _used(table: Table) -> Table:
    return {key: value for key, value in table.items() if value}


def setting_of(end: End) -> dict[str, Any]:
    """The table that records `end`. A user's own class is recorded by its name."""
    inherited = {name: getattr(end, name, None) for name in ("flux", "tension")}
    plain = {name: value for name, value in inherited.items() if isinstance(value, str | float)}
    return _to_table(end, ENDS) or {"name": "own", "class": type(end).__name__} | plain


def holds_code(setting: Mapping[str, Any]) -> bool:
    """Whether a recorded end had a user's class or function, and so cannot be rebuilt."""
    return setting.get("name") == "own" or _FUNCTION in setting.values()


def _to_table(value: Any, kinds: Mapping[str, type]) -> dict[str, Any] | None:
    """The name and parameters of an end or a substrate, or None if its class is not in `kinds`."""
    names = {kind: name for name, kind in kinds.items()}
    if type(value) not in names:
        return None
    table: dict[str, Any] = {"name": names[type(value)]}
    for field in dataclasses.fields(value):
        if callable(part := getattr(value, field.name)):
            table[field.name] = _to_table(part, SUBSTRATES) or _FUNCTION
        elif part is not None or field.name in _ALWAYS_RECORDED:
            table[field.name] = part
    return table


def flow_table(flow: Flow) -> Table:
    """The table [flow] that describes `flow`."""
    return as_json({**_fields(flow), "name": name_of(flow)})


def _flows_of(choice: NetworkFlow, graph: Graph) -> tuple[Table, bool]:
    """The [flow] table of a network, and whether that covers every edge that may yet appear.

    A function cannot be recorded. It is asked for all pairs of regions if they are few, and
    otherwise for those that are neighbours now.
    """
    if isinstance(choice, Flow):
        return flow_table(choice), True
    if isinstance(choice, FlowsByEdge):
        return choice.table(flow_table), True
    flows = {pair: flow_table(choice(*pair)) for pair in map(graph.sides_of, range(graph.edges))}
    if len(graph.names) > _MOST_REGIONS_PAIRED:
        return shortest_table(flows), False
    for pair in {(a, b) for a, b in permutations((*graph.names, None), 2)} - flows.keys():
        with suppress(Exception):  # The function need not know regions that never meet.
            flows[pair] = flow_table(choice(*pair))
    return shortest_table(dict(sorted(flows.items(), key=repr))), True


def _recorded_fields(instance: Any) -> Table:
    """The fields of a scheme or a stop condition, less the optional ones at their defaults."""
    defaults = {
        f.name: f.default for f in dataclasses.fields(instance) if f.name in _OMITTED_IF_DEFAULT
    }
    return {k: v for k, v in _fields(instance).items() if k not in defaults or v != defaults[k]}


def _fields(instance: Any) -> Table:
    """The values of the constructor arguments of a dataclass instance, by name."""
    return {f.name: getattr(instance, f.name) for f in dataclasses.fields(instance) if f.init}


def as_json(table: Table) -> Table:
    """The table as it would be after writing it to JSON and reading it back."""
    plain: Table = json.loads(json.dumps(table, default=_json_fallback, skipkeys=True))
    return plain


def _json_fallback(value: object) -> object:
    """Convert a NumPy value for JSON, and replace any other unsupported value by a marker."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else NOT_RECORDED
