"""Converts a curve's end conditions and walls to and from the [run] table of a case file.

An end is written as a name, such as `"pinned"`, or as a table with a name and parameters, such as
`{ name = "clamped", tangent = [1, 0] }`. A run folder records its ends as such tables. A user's own
class or function cannot be recorded, so a marker takes its place.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from fem_curves.boundary.ends import Clamped, End, Free, Mirror, OnAxis, Periodic, Pinned, Sliding
from fem_curves.boundary.wall_shapes import Circle, Line, SineWave
from fem_curves.errors import InputError, one_of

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
