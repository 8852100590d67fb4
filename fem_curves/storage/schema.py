"""The schema of case files and of a run folder's settings, and the objects that they describe.

A table is a dictionary of plain values, as TOML or JSON gives it. Each `Schema` here has the keys
of one table. Pydantic checks the keys and their types, and the objects check their own ranges.
`settings.py` goes the other way, from a plan to its tables. `docs/run-folders.md` has the keys.

The schemas are written for pydantic's core, because importing its models would add a tenth of a
second to every command. A run from Python does not import this module at all.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import CoreSchema, SchemaValidator, ValidationError
from pydantic_core import core_schema as core

from fem_curves import limits
from fem_curves.errors import InputError, one_of
from fem_curves.model.boundary import UNCUT, PieceOrigin
from fem_curves.model.ends import End
from fem_curves.model.flow import Flow
from fem_curves.run.plan import STARTS, default_tol
from fem_curves.run.settings import Adaptive, ByChange, Fixed, Steady, Stop
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.fixed_steps import Implicit, SemiImplicit
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.flow_files import BUILT_IN, flow_class
from fem_curves.storage.layout import Table
from fem_curves.storage.settings import ENDS, NOT_RECORDED, STOPS, SUBSTRATES, holds_code


class Kind(NamedTuple):
    """The values that a key may have. `words` complete the message "KEY must be ..."."""

    words: str
    schema: CoreSchema


class Schema:
    """The keys of one table, all of which are optional, and the kind of each one's value.

    `what` describes a key in messages, as in "key in [run]".
    """

    def __init__(self, what: str, /, **kinds: Kind) -> None:
        self._what, self.kinds = what, kinds
        fields = {name: core.typed_dict_field(kind.schema) for name, kind in kinds.items()}
        table = core.typed_dict_schema(fields, total=False, extra_behavior="forbid")
        self._validator = SchemaValidator(table)

    def check(self, table: Mapping[str, Any]) -> None:
        """Raise `InputError` for an unknown key, or else for a value of the wrong kind."""
        try:
            self._validator.validate_python(_plain(table), strict=True)
        except ValidationError as error:
            key = min((str(each["loc"][0]) for each in error.errors()), key=self.kinds.__contains__)
            words = self.kinds[one_of(self._what, key, self.kinds)].words
            raise InputError(f"{key} must be {words}, not {table[key]!r}.") from None

    def checked(self, table: Mapping[str, Any]) -> Table:
        """A checked copy of `table`, in which a key whose value is None is left out."""
        given = {k: value for k, value in table.items() if value is not None or k not in self.kinds}
        self.check(given)
        return given


def _either(words: str, *schemas: CoreSchema) -> Kind:
    return Kind(words, core.union_schema(list(schemas)))


def _items(names: Iterable[str]) -> Kind:
    """One of the `names`, a table with a name, or a list of those."""
    item = _either("", _TEXT, _TABLE.schema).schema
    return _either(f"{', '.join(names)}, a table or a list", item, core.list_schema(item))


_TEXT, _ANY = core.str_schema(), Kind("anything", core.any_schema())
_FLAG, _WHOLE = Kind("true or false", core.bool_schema()), Kind("a whole number", core.int_schema())
_NUMBER = Kind("a finite number", core.float_schema(allow_inf_nan=False))
_TABLE = Kind("a table, such as { key = value }", core.dict_schema())
_SWITCH = _either(_FLAG.words, _FLAG.schema, core.literal_schema([0, 1]))
_NUMBERS = _either(
    "a finite number or a list of them", _TEXT, _NUMBER.schema, core.list_schema(_NUMBER.schema)
)

CASE_FILE = Schema(
    "table", format_version=_WHOLE, curve=_TABLE, flow=_TABLE, run=_TABLE, sweep=_TABLE
)
RUN = Schema(
    "key in [run]",
    t_end=_NUMBER,
    degree=Kind(f"a whole number from 1 to {limits.MAX_DEGREE}", _WHOLE.schema),
    start=Kind(" or ".join(STARTS), _TEXT),
    max_steps=_WHOLE,
    check=_FLAG,
    pieces=_FLAG,
    scheme=Kind("bdf, semi-implicit or implicit", _TEXT),
    dt=_NUMBER,
    tol=_NUMBER,
    max_dt=_NUMBER,
    order=_ANY,
    max_move=_NUMBER,
    petsc_options=_TABLE,
    keep_factors=_FLAG,
    save_at=_ANY,
    stop=_items(STOPS),
    adaptive=_either(
        "true, false, a tolerance or a table", _FLAG.schema, _NUMBER.schema, _TABLE.schema
    ),
    ends=_items(ENDS),
    walls=_items([*SUBSTRATES, "box"]),
    # These set a parameter of all ends of some kind.
    angle=_NUMBER,
    inside=Kind("left or right", _TEXT),
    on=_either(f"{', '.join(SUBSTRATES)} or a table", _TEXT, _TABLE.schema),
    end_mobility=_NUMBER,
    force=_ANY,
    flux=_ANY,
    # A piece of a larger run records its `PieceOrigin`.
    birth=Kind(
        "a time and whether the curve is a hole",
        core.list_schema(
            core.union_schema([_NUMBER.schema, _FLAG.schema]), min_length=2, max_length=2
        ),
    ),
)

# The forms of [curve]. With a `shape`, its keys are that function's parameters.
_OF_A_NETWORK = "key in the [curve] of a network"
_FILE = {"file": _ANY, "columns": _ANY, "pixel_size": _NUMBERS, "background": _NUMBERS}
CURVE_FILE = Schema(
    "key in [curve]", **_FILE, network=_FLAG, nodes=_WHOLE, keep_nodes=_FLAG, component=_ANY
)
KEEP_NODES = Schema("key in [curve]", keep_nodes=_FLAG)
NETWORK_FILE = Schema(_OF_A_NETWORK, **_FILE, network=_FLAG, min_pixels=_WHOLE)
POLYGONS = Schema(_OF_A_NETWORK, polygons=_ANY, network=_FLAG)
EDGES = Schema(
    _OF_A_NETWORK,
    edges=Kind("a list of tables", core.list_schema(_TABLE.schema)),
    period=_ANY,
    network=_FLAG,
)
EDGE = Schema("key of an edge", points=_ANY, left=_ANY, right=_ANY)

type _Item = str | Table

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


def _plain(value: Any) -> Any:
    """`value` as TOML would give it, since a sweep's tables may come from Python."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


@cache
def parameters_of(make: Callable[..., Any], what: str) -> Schema:
    """The schema of the arguments of the class or the function `make`, which `what` names."""
    kinds: dict[Any, Kind] = {bool: _SWITCH, "bool": _SWITCH}
    if isinstance(make, type):  # A user's flow need not check its numbers, as a shape does.
        kinds |= dict.fromkeys((int, "int", float, "float"), _NUMBER)
    parameters = inspect.signature(make).parameters
    named = {name: kinds.get(each.annotation, _ANY) for name, each in parameters.items()}
    return Schema(f"parameter of {what}:", **named)


def build[T](kind: Callable[..., T], table: Mapping[str, Any], what: str) -> T:
    """An instance of the class `kind`, from the table of its arguments. Lists become tuples."""
    parameters_of(kind, what).check(table)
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
    run = RUN.checked(table)
    mesh, save_at = _mesh_from(run["adaptive"]) if "adaptive" in run else None, run.get("save_at")
    start, is_hole = run.get("birth", UNCUT)
    return {key: run[key] for key in _PLAIN_KEYS if key in run} | {
        "mesh": mesh,
        "scheme": _scheme_from(run, mesh if isinstance(mesh, Adaptive) else None),
        "save_at": build(ByChange, save_at, "save_at") if isinstance(save_at, dict) else save_at,
        "birth": PieceOrigin(float(start), bool(is_hole)),
        "stop": _stops_from(run) if stop is None else stop,
        "ends": ends or ends_from(run),
        "walls": walls or walls_from(run),
    }


def _mesh_from(setting: bool | float | Table) -> Adaptive | Fixed:
    if isinstance(setting, bool):
        return Adaptive() if setting else Fixed()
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
