"""Converts between the tables of a case file and the objects that make up a run's `Plan`.

A table is a dictionary of plain values, as TOML or JSON gives it. `flow_from` and `run_arguments`
build objects from the tables [flow] and [run], and `settings_of` turns a plan back into tables. A
run folder records its settings in that form, so the code that reads a case file also reads the
settings of a run that is resumed. `docs/run-folders.md` lists the keys.
"""

import dataclasses
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.errors import InputError, finite, one_of
from fem_curves.model.boundary import UNCUT, PieceOrigin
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
from fem_curves.model.flow import Flow, measure_of
from fem_curves.model.model import CurveModel, NetworkModel
from fem_curves.run.plan import Plan, default_tol
from fem_curves.run.settings import Adaptive, ByChange, SelfContact, Steady, Stop
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.fixed_steps import Implicit, SemiImplicit
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.flow_files import (
    BUILT_IN,
    canonical_name,
    digest,
    flow_class,
    flow_file,
    name_of,
)
from fem_curves.storage.flows_by_edge import FlowsByEdge, shortest_table
from fem_curves.storage.layout import FLOWS_LEFT_OUT, REVOLVED, Table
from fem_curves.topology.graph import Graph

# --------------------------------------------------------------------------------------------------
# Converts a curve's end conditions and walls to and from the [run] table of a case file.
#
# An end is written as a name, such as `"pinned"`, or as a table with a name and parameters, such as
# `{ name = "clamped", tangent = [1, 0] }`. A run folder records its ends as such tables. A user's
# own class or function cannot be recorded, so a marker takes its place.

_KINDS: dict[str, type[End]] = {
    "pinned": Pinned,
    "clamped": Clamped,
    "sliding": Sliding,
    "free": Free,
    "mirror": Mirror,
    "on-axis": OnAxis,
    "periodic": Periodic,
}
_SUBSTRATES = {"line": Line, "circle": Circle, "sine-wave": SineWave}
#: Keys of [run] that set a parameter of every end of some kinds, as key: (kinds, parameter).
SHORTCUTS = {
    "angle": (("sliding",), "angle"),
    "inside": (("sliding",), "inside"),
    "on": (("sliding",), "on"),
    "end_mobility": (("sliding",), "mobility"),
    "force": (("free",), "force"),
    "flux": (("pinned", "clamped"), "flux"),
}
_SHORTCUTS_OF_WALLS = ("angle", "end_mobility")
# These parameters are recorded even if they are None, and all others only if they are set. A sweep
# recognises a case by a hash of its settings, which must stay the same from release to release.
_ALWAYS_RECORDED = {"angle", "direction", "tangent"}
# The marker that is recorded in place of a user's function.
_FUNCTION = "<a function>"


def ends_from(table: Mapping[str, Any]) -> tuple[End, ...] | None:
    """Build the end conditions that a [run] table states, or return None if it states none.

    `ends` is a name or a table, which applies to both ends, or a list of two, or two names with a
    comma between them.
    """
    tables, walls = _tables_in(table.get("ends")), _wall_tables(table)
    for key, (kinds, parameter) in SHORTCUTS.items():
        chosen = [each for each in tables if each.get("name") in kinds]
        if table.get(key) is None or (key == "inside" and not chosen):
            continue
        if not chosen and not (walls and key in _SHORTCUTS_OF_WALLS):
            what = "An angle" if key == "angle" else key
            raise InputError(f"{what} is for {kinds[0]} ends. Add --ends {kinds[0]}.")
        for each in chosen:
            each[parameter] = table[key]
    ends = tuple(map(_end_from, tables))
    return ends * 2 if len(ends) == 1 else ends or None


def walls_from(table: Mapping[str, Any]) -> list[End]:
    """Build the walls that a [run] table states."""
    return [_end_from(each, "walls") for each in _wall_tables(table)]


def _wall_tables(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The table of the condition on each wall.

    `walls` is one wall or a list. Each is the table of a sliding end with `on`, whose name may be
    left out, or only its shape. The keys `angle` and `end_mobility` of [run] serve as defaults.
    """
    defaults = {SHORTCUTS[k][1]: table[k] for k in _SHORTCUTS_OF_WALLS if table.get(k) is not None}
    found = []
    for each in _tables_in(table.get("walls")):
        each = {"on": each} if each.get("name") in _SUBSTRATES else each
        is_sliding = each.setdefault("name", "sliding") == "sliding"
        found.append(defaults | each if is_sliding else each)
    return found


def _tables_in(setting: object) -> list[dict[str, Any]]:
    items = setting.split(",") if isinstance(setting, str) else setting
    return [_as_table(k) for k in (items if isinstance(items, list) else [items]) if k is not None]


def setting_of(end: End) -> dict[str, Any]:
    """The table that records `end`. A user's own class is recorded only by its name."""
    return _to_table(end, _KINDS) or {"name": "own", "class": type(end).__name__}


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
            table[field.name] = _to_table(part, _SUBSTRATES) or _FUNCTION
        elif part is not None or field.name in _ALWAYS_RECORDED:
            table[field.name] = part
    return table


def _end_from(values: dict[str, Any], argument: str = "ends") -> End:
    """Build one end condition, with any substrate, from its table."""
    if holds_code(values):
        raise InputError(
            f"This run has {argument} of your own. Use fc.resume(folder, {argument}=...)."
        )
    if values.get("on") is not None:
        values["on"] = _from_table(_as_table(values["on"]), _SUBSTRATES, "substrate")
    end: End = _from_table(values, _KINDS, "end condition")
    return end


def _from_table(values: dict[str, Any], kinds: Mapping[str, type], what: str) -> Any:
    """Build the class in `kinds` that `values` names. `what` describes it in error messages."""
    kind = kinds[name := one_of(what, values.pop("name", None), kinds)]
    for key in values:
        one_of(f"parameter of the {what} {name}:", key, [f.name for f in dataclasses.fields(kind)])
    return kind(**values)


def _as_table(item: object) -> dict[str, Any]:
    """Copy a table, or turn a bare name into a table with only that name."""
    return dict(item) if isinstance(item, dict) else {"name": str(item).strip()}


# --------------------------------------------------------------------------------------------------
# Converts between the tables of a case file and the objects that make up a run's `Plan`.

# Up to so many regions, the flows of all their pairs are recorded.
_MOST_REGIONS_PAIRED = 40

# The keys of [run] whose values go to `make_plan` as they are.
_PLAIN_KEYS = ("t_end", "degree", "start", "max_steps", "check", "pieces")
_SCHEMES: dict[str, type[Scheme]] = {kind.name: kind for kind in (BDF, SemiImplicit, Implicit)}
_SCHEME_KEYS = ("dt", "tol", "max_dt", "order", "max_move", "petsc_options", "keep_factors")
_RUN_KEYS = (
    *_PLAIN_KEYS,
    "scheme",
    *_SCHEME_KEYS,
    "save_at",
    "stop",
    "adaptive",
    "ends",
    "walls",
    *SHORTCUTS,
    "birth",
)
_STOPS: dict[str, type[Steady | SelfContact]] = {"steady": Steady, "self-contact": SelfContact}
# Parameters of schemes and stop conditions that format 1 did not have at first. They are recorded
# only if they differ from their defaults, for the reason given in `settings_of`.
_OMITTED_IF_DEFAULT = {"order", "max_move", "rigid", "thickness", "keep_factors"}
# The marker that is recorded in place of a value that JSON cannot hold, such as a function.
_NOT_RECORDED = "<not recorded>"


def build[T](kind: type[T], values: Mapping[str, Any], what: str) -> T:
    """Build the dataclass `kind` from a table, after checking its keys, numbers and booleans.

    Lists become tuples. `what` names the object in the `InputError` that any failure raises.
    """
    fields = {f.name: f for f in dataclasses.fields(kind) if f.init}  # type: ignore[arg-type]
    for key, value in values.items():
        field = fields[one_of(f"parameter of {what}", key, fields)]
        if field.type in (float, "float", int, "int"):
            finite(key, value)
        if field.type in (bool, "bool") and not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, not {value!r}.")
    try:
        return kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in values.items()})
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot make {what}: {error}") from error


def flow_from(table: Table) -> Flow:
    """Build the flow that a [flow] table describes. The default is curve diffusion."""
    parameters = dict(table)
    name = str(parameters.pop("name", "curve-diffusion"))
    if name in BUILT_IN and parameters.keys() & {"lam", "preserve"} - vars(BUILT_IN[name]()).keys():
        raise InputError(f"lam and preserve belong to the flow elastic, and this one is {name}.")
    return build(flow_class(name), parameters, f"the flow {name}")


def run_arguments(
    table: Table, stop: object = None, ends: object = None, walls: object = None
) -> Table:
    """The keyword arguments of `make_plan` that a [run] table states.

    If `stop`, `ends` or `walls` is given, it is used in place of the table's entry. That is how a
    resumed run gets back the Python functions that its folder could not record.
    """
    for key in table:
        one_of("key in [run]", key, _RUN_KEYS)
    save_at = table.get("save_at")
    stops = table.get("stop", [])
    if stop is None:
        stop = [_stop_from(item) for item in (stops if isinstance(stops, list) else [stops])]
    mesh = _mesh_from(table.get("adaptive", False))
    return {key: table[key] for key in _PLAIN_KEYS if key in table} | {
        "mesh": mesh,
        "scheme": _scheme_from(table, mesh),
        "save_at": build(ByChange, save_at, "save_at") if isinstance(save_at, dict) else save_at,
        "stop": stop,
        "birth": _birth_from(table.get("birth", UNCUT)),
        "ends": ends or ends_from(table),
        "walls": walls or walls_from(table),
        "inside": table.get("inside"),
    }


def _birth_from(setting: Any) -> PieceOrigin:
    """Read `birth`, which a piece of a split curve records as [start time, is a hole]."""
    if not isinstance(setting, list | tuple) or len(setting) != 2:
        raise InputError(f"birth is a time and whether the curve is a hole, not {setting!r}.")
    return PieceOrigin(finite("The time of birth", setting[0]), bool(setting[1]))


def _mesh_from(setting: object) -> Adaptive | None:
    """Read `adaptive`, which is a boolean, a tolerance or a table. None means a fixed mesh."""
    if isinstance(setting, bool):
        return Adaptive() if setting else None
    values = setting if isinstance(setting, dict) else {"tol": finite("adaptive", setting)}
    return build(Adaptive, values, "adaptive")


def _scheme_from(table: Table, mesh: Adaptive | None) -> Scheme:
    """Build the time scheme of a [run] table.

    The default is BDF, or the semi-implicit scheme if `dt` is given. On an adaptive mesh, BDF's
    default tolerance follows from the mesh's tolerance.
    """
    default = SemiImplicit.name if "dt" in table else BDF.name
    kind = _SCHEMES[one_of("scheme", table.get("scheme", default), _SCHEMES)]
    settings = {key: table[key] for key in _SCHEME_KEYS if key in table}
    return kind.from_settings(
        settings if "dt" in table or not mesh else {"tol": default_tol(mesh)} | settings
    )


def _stop_from(item: object) -> Stop:
    """Build a stop condition from its name, or from a table with its name and parameters."""
    values = dict(item) if isinstance(item, dict) else {"name": item}
    name = values.pop("name", None)
    if name == "steady-shape":
        name, values = "steady", values | {"rigid": True}
    if name == _NOT_RECORDED:
        raise InputError("This run stops by a Python function. Use fc.resume(folder, stop=...).")
    return build(
        _STOPS[one_of("stop condition", name, [*_STOPS, "steady-shape"])],
        values,
        f"the stop {name}",
    )


def run_table(plan: Plan[Any]) -> Table:
    """The keys of the table [run] that a curve and a network both have."""
    scheme = plan.scheme
    stop_names = {kind: name for name, kind in _STOPS.items()}
    run = {
        "t_end": None if plan.t_end == math.inf else plan.t_end,
        "scheme": scheme.name,
        **_recorded_fields(scheme),
        "degree": plan.degree,
        "save_at": plan.schedule.setting,
        "stop": [
            {"name": stop_names[type(stop)], **_recorded_fields(stop)}
            if isinstance(stop, Steady | SelfContact)
            else {"name": _NOT_RECORDED}
            for stop in plan.stops
        ],
        "start": plan.start,
        "max_steps": plan.max_steps,
    }
    # These keys are recorded only if they are used. A sweep recognises a case by a hash of its
    # settings, so a key that was always present would make it miss the cases of older releases.
    run |= {"adaptive": _fields(plan.adaptive)} if plan.adaptive else {}
    return run | ({"check": True} if plan.check else {})


def flow_table(flow: Flow) -> Table:
    """The table [flow] that describes `flow`."""
    return as_json({**_fields(flow), "name": name_of(flow)})


def settings_of(plan: Plan[Any]) -> Table:
    """The settings that a run folder records for `plan`, as tables of plain JSON values."""
    return _of_a_curve(plan) if isinstance(plan.model, CurveModel) else _of_a_network(plan)


def _of_a_network(plan: Plan[NetworkModel]) -> Table:
    graph, run = plan.model.graph, run_table(plan)
    flow, is_complete = _flows_of(plan.model.flow, graph)
    run |= {"ends": [setting_of(plan.model.ends[0])]}
    run |= {"walls": list(map(setting_of, plan.model.walls))} if plan.model.walls else {}
    settings: Table = {
        "curve": {"nodes": plan.model.initial.nodes, "dimension": 2, "edges": graph.edges},
        "flow": flow,
        "run": run,
    } | ({} if is_complete else {FLOWS_LEFT_OUT: True})
    names = {k["name"] for k in (flow, flow.get("surface", flow), *flow.get("between", ()))}
    if digests := {name: digest(file) for name in sorted(names) if (file := flow_file(name))}:
        settings["flow_sha256"] = digests
    return as_json(settings)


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


def _of_a_curve(plan: Plan[CurveModel]) -> Table:
    run, around = run_table(plan), plan.model.boundary.surroundings
    run |= {"ends": list(map(setting_of, around.ends))} if around.ends else {}
    run |= {"walls": list(map(setting_of, around.given_walls))} if around.given_walls else {}
    run |= {"inside": around.inside} if around.inside else {}
    run |= {"pieces": True} if plan.pieces else {}
    run |= {"birth": plan.birth} if plan.birth != UNCUT else {}
    name = name_of(plan.model.flow)
    settings: Table = {
        "curve": {"nodes": plan.model.initial.nodes, "dimension": plan.model.initial.dimension},
        "flow": flow_table(plan.model.flow),
        "run": run,
    }
    if measure_of(plan.model.flow).has_axis:
        settings[REVOLVED] = True
    if file := flow_file(name):
        settings["flow_sha256"] = digest(file)
    return as_json(settings)


def check_same_flow(settings: Table, flow: Flow) -> None:
    """Raise `InputError` unless `flow` has the class name and the parameters in `settings`.

    A run must be resumed with the flow that it began with. The file that defines the flow is not
    compared, so it may have been moved or edited.
    """
    recorded, given = dict(settings["flow"]), as_json(_fields(flow))
    name = canonical_name(recorded.pop("name")).rpartition(":")[2]
    if name != name_of(flow).rpartition(":")[2] or not all(
        given.get(k) == v for k, v in recorded.items()
    ):
        raise InputError(
            f"This run's flow is {name} with {recorded}, and it cannot change. To go on by another "
            "flow, start a new run from final.csv."
        )


def recorded_flow(settings: Table, folder: Path) -> Flow:
    """Rebuild the flow of the run that is saved in `folder`.

    A user's flow file is run only if its content is unchanged and it lies outside `folder`, so that
    a folder from someone else cannot bring its own code to run.
    """
    name = canonical_name(settings["flow"]["name"])
    file = flow_file(name)
    if _NOT_RECORDED in json.dumps(settings["flow"]) or not (file or name in BUILT_IN):
        raise InputError(f"The flow {name} cannot be made again. Use fc.resume(folder, flow=...).")
    if file and not (
        file.is_file()
        and not file.resolve().is_relative_to(folder.resolve())
        and digest(file) == settings.get("flow_sha256")
    ):
        raise InputError(
            f"This run's flow came from {file}, which is missing, has changed or lies inside the "
            "run folder. To go on, name it yourself: --flow FILE.py:Name (flow=...)."
        )
    return flow_from(settings["flow"])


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
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else _NOT_RECORDED
