"""The schema of case files and of a run folder's settings, and the objects that they describe.

A table is a dictionary of plain values, as TOML or JSON gives it. Each `TypedDict` here has the
keys of one table. Pydantic checks the keys and their types, and the objects check their own ranges.
`settings.py` goes the other way, from a plan to its tables. `docs/run-folders.md` has the keys.

Pydantic is slow to import, so a run from Python does not import this module.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Annotated, Any, Literal, TypedDict, get_type_hints

import numpy as np
from pydantic import AllowInfNan, ConfigDict, Field, TypeAdapter, ValidationError, with_config

from fem_curves import limits
from fem_curves.errors import InputError, one_of
from fem_curves.model.boundary import UNCUT, PieceOrigin
from fem_curves.model.ends import End
from fem_curves.model.flow import Flow
from fem_curves.run.plan import STARTS, default_tol
from fem_curves.run.settings import Adaptive, ByChange, Steady, Stop
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.fixed_steps import Implicit, SemiImplicit
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.flow_files import BUILT_IN, flow_class
from fem_curves.storage.layout import Table
from fem_curves.storage.settings import ENDS, NOT_RECORDED, STOPS, SUBSTRATES, holds_code

# The text at the end of each type completes the message "KEY must be ...".
Flag = Annotated[bool, "true or false"]
Whole = Annotated[int, "a whole number"]
Number = Annotated[float, AllowInfNan(False), "a finite number"]
Subtable = Annotated[dict[Any, Any], "a table, such as { key = value }"]
Subtables = Annotated[list[dict[Any, Any]], "a list of tables, such as [{ key = value }]"]
_Item = str | dict[Any, Any]
_Items = _Item | list[_Item]
Numbers = Annotated[str | Number | list[Number], "a finite number or a list of them"]


class CaseFile(TypedDict, total=False):
    format_version: Whole
    curve: Subtable
    flow: Subtable
    run: Subtable
    sweep: Subtable


class RunTable(TypedDict, total=False):
    """[run]. The keys from `angle` to `flux` set a parameter of all ends of some kind."""

    t_end: Number
    degree: Annotated[int, f"a whole number from 1 to {limits.MAX_DEGREE}"]
    start: Annotated[str, " or ".join(STARTS)]
    max_steps: Whole
    check: Flag
    pieces: Flag
    scheme: Annotated[str, "bdf, semi-implicit or implicit"]
    dt: Number
    tol: Number
    max_dt: Number
    order: Any
    max_move: Number
    petsc_options: Subtable
    keep_factors: Flag
    save_at: Any
    stop: Annotated[_Items, f"{', '.join(STOPS)}, a table or a list"]
    adaptive: Annotated[bool | Number | dict[Any, Any], "true, false, a tolerance or a table"]
    ends: Annotated[_Items, f"{', '.join(ENDS)}, a table or a list"]
    walls: Annotated[_Items, f"{', '.join(SUBSTRATES)}, box, a table or a list"]
    angle: Number
    inside: Annotated[str, "left or right"]
    on: Annotated[_Item, f"{', '.join(SUBSTRATES)} or a table"]
    end_mobility: Number
    force: Any
    flux: Any
    #: A piece of a larger run records its `PieceOrigin`.
    birth: Annotated[
        list[Number | bool], Field(min_length=2, max_length=2), "a time and whether it is a hole"
    ]


class _File(TypedDict, total=False):
    file: Any
    columns: Any
    pixel_size: Numbers
    background: Numbers
    network: Flag


class CurveFileTable(_File, total=False):
    """[curve], for a curve from a file. For a `shape`, the keys are that function's parameters."""

    nodes: Whole
    keep_nodes: Flag
    component: Any


class NetworkFileTable(_File, total=False):
    min_pixels: Whole


class PolygonsTable(TypedDict, total=False):
    polygons: Any
    network: Flag


class EdgesTable(TypedDict, total=False):
    edges: Subtables
    period: Any
    network: Flag


class EdgeTable(TypedDict, total=False):
    points: Any
    left: Any
    right: Any


# The keys of [run] whose values go to `make_plan` as they are, and those that belong to a scheme.
_PLAIN_KEYS = ("t_end", "degree", "start", "max_steps", "check", "pieces", "inside")
_SCHEME_KEYS = ("dt", "tol", "max_dt", "order", "max_move", "petsc_options", "keep_factors")
_SCHEMES: dict[str, type[Scheme]] = {kind.name: kind for kind in (BDF, SemiImplicit, Implicit)}
_STEADY_SHAPE = partial(Steady, rigid=True)
# Keys of [run] that set a parameter of every end of some kinds, as key: (kinds, parameter).
_SHORTCUTS = {
    "angle": (("sliding",), "angle"),
    "inside": (("sliding",), "inside"),
    "on": (("sliding",), "on"),
    "end_mobility": (("sliding",), "mobility"),
    "force": (("free",), "force"),
    "flux": (("pinned", "clamped"), "flux"),
}
_SHORTCUTS_OF_WALLS = ("angle", "end_mobility")


def checked(schema: Any, table: Mapping[str, Any], what: str) -> Table:
    """A copy of `table` if it fits `schema`. A key whose value is None counts as left out.

    Raises:
        InputError: If it does not. `what` describes a key in the message, as in "key in [run]".
    """
    known = schema.__annotations__
    given = {key: value for key, value in table.items() if value is not None or key not in known}
    _validate(schema, given, what)
    return given


def _validate(schema: Any, table: Mapping[str, Any], what: str) -> None:
    try:
        _adapter(schema).validate_python(_plain(table))
    except ValidationError as error:
        types = get_type_hints(schema, include_extras=True)
        key = min((str(each["loc"][0]) for each in error.errors()), key=types.__contains__)
        one_of(what, key, types)
        raise InputError(
            f"{key} must be {types[key].__metadata__[-1]}, not {table[key]!r}."
        ) from None


@cache
def _adapter(schema: Any) -> TypeAdapter[Any]:
    return TypeAdapter(with_config(ConfigDict(extra="forbid", strict=True))(schema))


def _plain(value: Any) -> Any:
    """`value` as TOML would give it, since a sweep's tables may come from Python."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


@cache
def _parameters_of(make: Callable[..., Any]) -> Any:
    """The schema of the arguments of a class or a function."""
    switch = Annotated[bool | Literal[0, 1], "true or false"]
    types: dict[Any, Any] = {bool: switch, "bool": switch}
    if isinstance(make, type):  # A user's flow need not check its numbers, as a shape does.
        types |= dict.fromkeys((int, "int", float, "float"), Number)
    parameters = inspect.signature(make).parameters
    named = {name: types.get(each.annotation, Any) for name, each in parameters.items()}
    return TypedDict("Parameters", named, total=False)  # type: ignore[operator]


def checked_parameters(make: Callable[..., Any], table: Mapping[str, Any], what: str) -> Table:
    """The arguments of the class or the function `make`, which `what` names, from their table."""
    _validate(_parameters_of(make), table, f"parameter of {what}:")
    return dict(table)


def build[T](kind: Callable[..., T], table: Mapping[str, Any], what: str) -> T:
    """An instance of the class `kind`, from the table of its arguments. Lists become tuples."""
    checked_parameters(kind, table, what)
    try:
        return kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in table.items()})
    except InputError:
        raise
    except Exception as error:  # A user's flow may raise anything.
        raise InputError(f"Cannot make {what}: {error}") from error


def _named[T](item: _Item, kinds: Mapping[str, Callable[..., T]], what: str) -> T:
    """An instance of one of the `kinds`, from its name or from a table with its name."""
    table = _as_table(item)
    name = one_of(what, table.pop("name", None), kinds)
    return build(kinds[name], table, f"the {what} {name}")


def _as_table(item: _Item) -> Table:
    return dict(item) if isinstance(item, dict) else {"name": str(item).strip()}


def _tables_in(setting: Any) -> list[Table]:
    """The tables of one item, of a list of them, or of names with commas between them."""
    items = setting.split(",") if isinstance(setting, str) else setting
    return [_as_table(k) for k in ([items] if isinstance(items, dict) else items or ())]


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

    Any of `stop`, `ends` and `walls` that is given is used in place of the table's entry. That is
    how a resumed run gets back the Python functions that its folder could not record.
    """
    run = checked(RunTable, table, "key in [run]")
    mesh, save_at = _mesh_from(run.get("adaptive", False)), run.get("save_at")
    start, is_hole = run.get("birth", UNCUT)
    return {key: run[key] for key in _PLAIN_KEYS if key in run} | {
        "mesh": mesh,
        "scheme": _scheme_from(run, mesh),
        "save_at": build(ByChange, save_at, "save_at") if isinstance(save_at, dict) else save_at,
        "birth": PieceOrigin(float(start), bool(is_hole)),
        "stop": _stops_from(run) if stop is None else stop,
        "ends": ends or ends_from(run),
        "walls": walls or walls_from(run),
    }


def _mesh_from(setting: bool | float | Table) -> Adaptive | None:
    if isinstance(setting, bool):
        return Adaptive() if setting else None
    return build(Adaptive, setting if isinstance(setting, dict) else {"tol": setting}, "adaptive")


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


def _stops_from(run: Table) -> list[Stop]:
    tables = _tables_in(run.get("stop"))
    if any(each.get("name") == NOT_RECORDED for each in tables):
        raise InputError("This run stops by a Python function. Use fc.resume(folder, stop=...).")
    kinds: dict[str, Callable[..., Stop]] = {**STOPS, "steady-shape": _STEADY_SHAPE}
    return [_named(each, kinds, "stop condition") for each in tables]


def ends_from(run: Table) -> End | tuple[End, ...] | None:
    """The end conditions that a [run] table states: one for all ends, a pair, or None."""
    tables, has_walls = _tables_in(run.get("ends")), bool(run.get("walls"))
    for key, (kinds, parameter) in _SHORTCUTS.items():
        chosen = [each for each in tables if each.get("name") in kinds]
        if key not in run or (key == "inside" and not chosen):
            continue
        if not chosen and not (has_walls and run["walls"] != "box" and key in _SHORTCUTS_OF_WALLS):
            what = "An angle" if key == "angle" else key
            raise InputError(f"{what} is for {kinds[0]} ends. Add --ends {kinds[0]}.")
        for each in chosen:
            each[parameter] = run[key]
    ends = tuple(_end_from(each, "ends") for each in tables)
    return ends[0] if 0 < len(ends) < 3 and ends[0] == ends[-1] else ends or None


def walls_from(run: Table) -> list[End] | str:
    """The walls that a [run] table states, or "box".

    Each is the table of a sliding end with `on`, whose name may be left out, or only its shape. The
    keys `angle` and `end_mobility` of [run] serve as defaults.
    """
    if run.get("walls") == "box":
        return "box"
    defaults = {_SHORTCUTS[key][1]: run[key] for key in _SHORTCUTS_OF_WALLS if key in run}
    walls = []
    for each in _tables_in(run.get("walls")):
        if each.get("name", "sliding") not in (*ENDS, "own"):
            one_of("wall", each["name"], [*SUBSTRATES, "box"])
            each = {"on": each}
        is_sliding = each.setdefault("name", "sliding") == "sliding"
        walls.append(_end_from(defaults | each if is_sliding else each, "walls"))
    return walls


def _end_from(table: Table, argument: str) -> End:
    """One end condition, with any substrate."""
    if holds_code(table):
        raise InputError(
            f"This run has {argument} of your own. Use fc.resume(folder, {argument}=...)."
        )
    if table.get("on") is not None:
        table["on"] = _named(table["on"], SUBSTRATES, "substrate")
    return _named(table, ENDS, "end condition")
