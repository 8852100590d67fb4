"""Case files: a run's settings as tables, and the curve and plan that they describe."""

import copy
import dataclasses
import inspect
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from fem_curves import limits, shapes
from fem_curves.curves.curve import Curve
from fem_curves.errors import InputError, finite, integer, one_of
from fem_curves.readers import CurveFile
from fem_curves.readers.text import decode, read_bytes
from fem_curves.runs.adaptive import is_worth_adapting
from fem_curves.runs.plan import Plan, make_plan
from fem_curves.shapes.exact import exact_shape
from fem_curves.storage.flow_files import digest, flow_class, flow_file
from fem_curves.storage.settings import Table, flow_from, run_arguments

SECTIONS = ("curve", "flow", "run")
DEFAULT_NODES = 512
_CHOICES_OF_MESH = {
    "curve": {"nodes", "keep_nodes"},
    "run": {"degree", "scheme", "dt", "tol", "start", "adaptive"},
}
_FILE_KEYS = ("file", "nodes", "keep_nodes", "columns", "component", "pixel_size", "background")


@dataclass(frozen=True)
class Component:
    """One of all the curves in a file, as a sweep picks it. Its label need not be unique."""

    index: int
    label: int | str

    def __repr__(self) -> str:
        return repr(self.label)


class BadComponent(InputError):
    """That curve cannot be used, though the others in its file may be."""


@dataclass(frozen=True)
class Case:
    """The tables [curve], [flow], [run] and [sweep]. Their paths are relative to `base`."""

    tables: dict[str, Table]
    base: Path = Path()

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], base: Path = Path()) -> "Case":
        known = (*SECTIONS, "sweep")
        if (version := tables.get("format_version", 1)) != 1:
            raise InputError(f"This version reads case files of format 1, not {version!r}.")
        for name in tables.keys() - {"format_version"}:
            if not isinstance(tables[name], dict):
                raise InputError(f"{name!r} must stand in a table: [curve], [flow] or [run].")
            one_of("table", name, known)
        return cls({name: dict(tables.get(name, {})) for name in known}, base)

    @classmethod
    def read(cls, path: Path) -> "Case":
        try:
            return cls.from_tables(tomllib.loads(decode(read_bytes(path))), path.parent)
        except (InputError, tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{path}: {error}") from None

    def changed(self, settings: Mapping[str, Any]) -> "Case":
        """A copy with values such as `{"flow.lam": 0.5}`, less the settings that they outdate."""
        tables = copy.deepcopy({name: self.tables[name] for name in SECTIONS})
        curve, flow, run = tables.values()
        if "curve.file" in settings or "curve.shape" in settings:
            kept = (
                _FILE_KEYS[1:]
                if "curve.file" in settings
                else shape_parameters(settings["curve.shape"])
            )
            if "file" in curve or "shape" in curve:
                tables["curve"] = {key: value for key, value in curve.items() if key in kept}
        if settings.keys() & {"curve.nodes", "curve.keep_nodes"}:
            _drop(tables["curve"], "nodes", "keep_nodes")
        if settings.get("run.adaptive", False) is not False:
            _drop(tables["curve"], "nodes")
            if "dt" in run:
                _drop(run, "dt", "scheme", "petsc_options", "keep_factors")
        elif settings.keys() & {"curve.nodes", "run.dt"}:
            _drop(run, "adaptive")
        if "flow.name" in settings and "name" in flow:
            kind = flow_class(self._flow_name(settings["flow.name"]))
            old = flow_class(self._flow_name(flow["name"]))
            _drop(flow, *_field_names(old) - _field_names(kind))
        if "run.dt" in settings or settings.get("run.scheme") == "semi-implicit":
            _drop(run, "tol", "max_dt", "order", "max_move", "scheme")
        if "run.tol" in settings or settings.get("run.scheme") == "bdf":
            _drop(run, "dt", "scheme", "keep_factors")
        for dotted, value in settings.items():
            section, _, key = dotted.partition(".")
            tables[one_of(f"table in {dotted!r}:", section, SECTIONS)][key] = value
        return Case(tables | {"sweep": self.tables["sweep"]}, self.base)

    def flow_parameters(self) -> set[str]:
        name = self.tables["flow"].get("name", "curve-diffusion")
        return _field_names(flow_class(self._flow_name(name)))

    @property
    def leaves_the_mesh_open(self) -> bool:
        return not any(self.tables[name].keys() & keys for name, keys in _CHOICES_OF_MESH.items())

    def adaptive_plan(self) -> Plan | None:
        """The same run on an adaptive mesh, if its curve is worth one."""
        plan, _ = self.changed({"run.adaptive": True}).plan()
        return plan if is_worth_adapting(plan.curve) else None

    def plan(self) -> tuple[Plan, str | None]:
        """The checked run, and a note on what resampling did to the curve, if it was resampled."""
        in_pieces = self.tables["run"].get("pieces") is True
        if in_pieces and self.leaves_the_mesh_open and (plan := self.adaptive_plan()):
            return plan, None
        flow_table = dict(self.tables["flow"])
        if "name" in flow_table:
            flow_table["name"] = self._flow_name(flow_table["name"])
        flow, arguments = flow_from(flow_table), run_arguments(self.tables["run"])
        degree = integer("degree", arguments.get("degree", 1), 1, limits.MAX_DEGREE)
        table = self.tables["curve"]
        if ("file" in table) == ("shape" in table):
            for key in table:
                one_of("key in [curve]", key, ("shape", *_FILE_KEYS))
            raise InputError("[curve] needs either a shape or a file.")
        adaptive = arguments["mesh"] is not None
        if adaptive and "nodes" in table:
            raise InputError("An adaptive mesh chooses its own nodes. Leave out nodes.")
        if "file" in table:
            curve, note = self._from_file(degree, adaptive)
        else:
            curve, note = _shape(table, degree, adaptive), None
        return make_plan(curve, flow, **arguments), note

    def curve_file(self) -> CurveFile:
        """The file that [curve] names. It is read once, for all the cases that share it."""
        table = self.tables["curve"]
        path, columns = self.base / str(table["file"]), table.get("columns")
        size, background = (_hashable(key, table.get(key)) for key in ("pixel_size", "background"))
        return _read_once(
            path.absolute(),
            path.stat().st_ctime_ns if path.exists() else 0,
            ",".join(map(str, columns)) if isinstance(columns, list) else _text(columns),
            size,
            "ends" not in self.tables["run"],
            background,
        )

    def curve_description(self) -> Table:
        """All of [curve] that decides the nodes, but for their number: a file by its content."""
        table = {key: value for key, value in self.tables["curve"].items() if key != "nodes"}
        if "file" in table:
            path = self.base / str(table["file"])
            file = _digest_once(path.absolute(), path.stat().st_ctime_ns)
            if isinstance(component := table.get("component"), Component):
                table["component"] = {"index": component.index}
            return {"keep_nodes": False} | table | {"file": file}
        defaults = {name: p.default for name, p in shape_parameters(table["shape"]).items()}
        return defaults | table | {"shape": _shape_function(table["shape"]).__name__}

    def _flow_name(self, name: object) -> str:
        return str(self.base / str(name)) if flow_file(name) else str(name)

    def _from_file(self, degree: int, adaptive: bool) -> tuple[Curve, str | None]:
        table = self.tables["curve"]
        for key in table:
            one_of("key in [curve]", key, _FILE_KEYS)
        keep_nodes, file, component = (
            table.get("keep_nodes", False),
            self.curve_file(),
            table.get("component"),
        )
        if not isinstance(keep_nodes, bool) or (keep_nodes and "nodes" in table):
            raise InputError("keep_nodes must be true or false, and cannot go with nodes.")
        if isinstance(component, Component):
            try:
                given = file.curve(component.index)
            except InputError as error:
                raise BadComponent(str(error)) from None
        else:
            given = file.curve(file.index_of(component))
        if keep_nodes or adaptive:
            return given, None
        nodes = table.get("nodes", _round_up(max(DEFAULT_NODES, given.nodes), degree, given.closed))
        curve = given.resampled(nodes, keep_corners=True, degree=degree)
        note = f"Resampled {given.nodes} points to {nodes} nodes: "
        note += f"length {100 * (curve.length / given.length - 1):+.2g}%"
        if given.dimension == 2 and abs(given.area) > 1e-9 * given.length**2:
            note += f", area {100 * (curve.area / given.area - 1):+.2g}%"
        return curve, note


@lru_cache(maxsize=8)
def _read_once(path: Path, changed_at: int, *wishes: Any) -> CurveFile:
    return CurveFile(path, *wishes)


@lru_cache(maxsize=8)
def _digest_once(path: Path, changed_at: int) -> str:
    return digest(path)


def _shape_function(name: object) -> Any:
    return getattr(shapes, one_of("shape", str(name).replace("-", "_"), shapes.__all__))


def shape_parameters(name: object) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(_shape_function(name)).parameters


def _shape(table: Table, degree: int, adaptive: bool) -> Curve:
    values = dict(table)
    name = values.pop("shape")
    parameters = shape_parameters(name)
    for key in values:
        one_of(f"parameter of the shape {name}", key, parameters)
    if adaptive:
        return exact_shape(_shape_function(name).__name__, **values)
    closed = name not in shapes.OPEN
    values.setdefault("nodes", _round_up(parameters["nodes"].default, degree, closed))
    curve: Curve = _shape_function(name)(**values)
    return curve


def _drop(table: Table, *keys: str) -> None:
    for key in keys:
        table.pop(key, None)


def _field_names(kind: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(kind)}


def _round_up(nodes: int, degree: int, closed: bool) -> int:
    return nodes + ((not closed) - nodes) % degree


def _hashable(key: str, value: object) -> Any:
    if isinstance(value, list | tuple):
        return tuple(finite(key, item) for item in value)
    return value if isinstance(value, str | None) else finite(key, value)


def _text(value: object) -> str | None:
    return None if value is None else str(value)
