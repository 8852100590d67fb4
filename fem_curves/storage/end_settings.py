"""End conditions in the vocabulary of a case file."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from fem_curves.errors import InputError, one_of
from fem_curves.flows.ends import Clamped, End, Free, Mirror, OnAxis, Pinned, Sliding
from fem_curves.flows.substrates import Circle, SineWave

_KINDS: dict[str, type[End]] = {
    "pinned": Pinned,
    "clamped": Clamped,
    "sliding": Sliding,
    "free": Free,
    "mirror": Mirror,
    "on-axis": OnAxis,
}
_SUBSTRATES = {"circle": Circle, "sine-wave": SineWave}
#: Keys of [run] that stand for a parameter of each end of one kind.
SHORTCUTS = {
    "angle": ("sliding", "angle"),
    "inside": ("sliding", "inside"),
    "on": ("sliding", "on"),
    "end_mobility": ("sliding", "mobility"),
    "force": ("free", "force"),
}
# The others are left out unless they are used, so that older sweeps keep their digests.
_ALWAYS_RECORDED = {"angle", "direction", "tangent"}
_FUNCTION = "<a function>"


def ends_from(table: Mapping[str, Any]) -> tuple[End, ...] | None:
    """From [run], whose `ends` is a name or a table, or two of them."""
    setting = table.get("ends")
    items = setting.split(",") if isinstance(setting, str) else setting
    items = items if isinstance(items, list) else [] if items is None else [items]
    tables = [_as_table(item) for item in items]
    for key, (kind, parameter) in SHORTCUTS.items():
        if table.get(key) is not None:
            if not (chosen := [each for each in tables if each.get("name") == kind]):
                what = "An angle" if key == "angle" else key
                raise InputError(f"{what} is for {kind} ends. Add --ends {kind}.")
            for each in chosen:
                each[parameter] = table[key]
    ends = tuple(map(_end_from, tables))
    return ends * 2 if len(ends) == 1 else ends or None


def setting_of(end: End) -> dict[str, Any]:
    return _described(end, _KINDS) or {"name": "own", "class": type(end).__name__}


def holds_code(setting: Mapping[str, Any]) -> bool:
    """Whether the end cannot be made again from its setting."""
    return setting.get("name") == "own" or _FUNCTION in setting.values()


def _described(value: Any, kinds: Mapping[str, type]) -> dict[str, Any] | None:
    names = {kind: name for name, kind in kinds.items()}
    if type(value) not in names:
        return None
    table: dict[str, Any] = {"name": names[type(value)]}
    for field in dataclasses.fields(value):
        if callable(part := getattr(value, field.name)):
            table[field.name] = _described(part, _SUBSTRATES) or _FUNCTION
        elif part is not None or field.name in _ALWAYS_RECORDED:
            table[field.name] = part
    return table


def _end_from(values: dict[str, Any]) -> End:
    if holds_code(values):
        raise InputError("This run has ends of your own. Use fc.resume(folder, ends=...).")
    if values.get("on") is not None:
        values["on"] = _built(_as_table(values["on"]), _SUBSTRATES, "substrate")
    end: End = _built(values, _KINDS, "end condition")
    return end


def _built(values: dict[str, Any], kinds: Mapping[str, type], what: str) -> Any:
    kind = kinds[name := one_of(what, values.pop("name", None), kinds)]
    for key in values:
        one_of(f"parameter of the {what} {name}:", key, [f.name for f in dataclasses.fields(kind)])
    return kind(**values)


def _as_table(item: object) -> dict[str, Any]:
    return dict(item) if isinstance(item, dict) else {"name": str(item).strip()}
