"""End conditions in the vocabulary of a case file."""

import dataclasses
from typing import Any

from fem_curves.errors import InputError, one_of
from fem_curves.flows.ends import Clamped, End, Pinned, Sliding

_KINDS: dict[str, type[End]] = {"pinned": Pinned, "clamped": Clamped, "sliding": Sliding}


def ends_from(setting: object, angle: object) -> tuple[End, ...] | None:
    """`setting` is a name or a table, or two of them. `angle` is for those that slide."""
    items = setting.split(",") if isinstance(setting, str) else setting
    items = items if isinstance(items, list) else [] if items is None else [items]
    ends = tuple(_end_from(item, angle) for item in items)
    if angle is not None and not any(isinstance(end, Sliding) for end in ends):
        raise InputError("An angle is for sliding ends. Add --ends sliding.")
    return ends * 2 if len(ends) == 1 else ends or None


def setting_of(end: End) -> dict[str, Any]:
    names = {kind: name for name, kind in _KINDS.items()}
    if type(end) not in names:
        return {"name": "own", "class": type(end).__name__}
    return {"name": names[type(end)], **dataclasses.asdict(end)}


def _end_from(item: object, angle: object) -> End:
    values = dict(item) if isinstance(item, dict) else {"name": str(item).strip()}
    if (name := values.pop("name", None)) == "own":
        raise InputError("This run has ends of your own. Use fc.resume(folder, ends=...).")
    kind = _KINDS[one_of("end condition", name, _KINDS)]
    if kind is Sliding and angle is not None:
        values["angle"] = angle
    for key in values:
        one_of(f"parameter of {name} ends:", key, [f.name for f in dataclasses.fields(kind)])
    return kind(**values)
