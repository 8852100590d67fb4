"""Identifies the equations of a user's flow, so that a sweep notices when they have changed.

A case's folder is named by its settings and the flow's file. But the equations may also come from
other modules or from data. So the folder has a note of their digest, and changed equations get a
folder of their own. Digests can be compared only under the same versions of the libraries. Under
other versions, and in a folder without a note, the saved rows stand.
"""

import hashlib
import platform
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from fem_curves import __version__
from fem_curves.fem.weak_form import UFL_VERSION, fingerprint
from fem_curves.run.plan import Plan
from fem_curves.storage import layout

_VERSIONS = f"{__version__}/{UFL_VERSION}/{'.'.join(platform.python_version_tuple()[:2])}"
_LIBRARIES = {*sys.stdlib_module_names, "fem_curves", "numpy", "scipy", "ufl", "dolfinx", "basix"}


def equations_of(plan: Plan[Any]) -> str:
    """The note for a plan: the versions, and a digest of the flow's UFL and `numpy_velocity`."""
    parts: list[object] = []
    for each in plan.problem().problems:
        parts += fingerprint(each.weak_form)
        parts += _contents(type(each.flow), (), set()) if each.has_numpy_velocity else ()
    return f"{_VERSIONS} {hashlib.sha256(repr(parts).encode()).hexdigest()}"


def folder_for(equations: str, out: Path, name: str) -> str:
    """The folder, within the sweep's `out`, of the case `name` if it has these `equations`."""
    note = _note_in(out / name)
    if note == equations or not (out / name).exists():
        return name
    # After a change, nothing tells which of the case's folders other versions should go on with.
    has_changed = note.startswith(f"{_VERSIONS} ") or any(out.glob(f"{name}-*"))
    return f"{name}-{equations[-8:]}" if has_changed else name


def note_equations(equations: str, folder: Path) -> None:
    """Write the note into a case's folder, unless it is there."""
    if _note_in(folder) != equations:
        folder.mkdir(exist_ok=True)
        layout.write_whole(folder / layout.EQUATIONS, equations)


def _note_in(folder: Path) -> str:
    path = folder / layout.EQUATIONS
    return path.read_text("ascii", "replace") if path.is_file() else ""


def _contents(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[object]:
    """The code and the data that `value` leads to. Of a module, only these `names` count."""
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    parts: Any = ()
    if isinstance(value, np.ndarray):
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | None):
        yield value
    elif isinstance(value, tuple | list | dict):
        parts = value.values() if isinstance(value, dict) else value
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        parts = value.co_consts
    elif str(home).partition(".")[0] in _LIBRARIES:
        yield getattr(value, "__name__", None)
    elif isinstance(value, FunctionType):
        inner = [k for k in value.__code__.co_consts if isinstance(k, CodeType)]
        names = tuple(name for code in (value.__code__, *inner) for name in code.co_names)
        parts = [value.__code__, value.__defaults__, *map(value.__globals__.get, names)]
        parts += [cell.cell_contents for cell in value.__closure__ or ()]
    elif isinstance(value, ModuleType):
        parts = map(vars(value).get, names)
    else:
        parts = [part for key, part in getattr(value, "__dict__", {}).items() if key[:2] != "__"]
        parts += value.__bases__ if isinstance(value, type) else [type(value)]
    if (key := hash((id(value), isinstance(value, ModuleType) and names))) not in seen:
        seen.add(key)
        for part in parts:
            yield from _contents(part, names, seen)
