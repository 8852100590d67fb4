"""Reads case files, and turns their settings into the `Plan` of a run.

A case file is a TOML file with the tables [curve], [flow], [run] and, for a sweep, [sweep]. `Case`
holds these tables. Command-line flags and the values of a sweep are applied with `Case.changed`.
This module builds the initial curve, and leaves [flow] and [run] to `schema.py`.
`docs/run-folders.md` lists the keys.
"""

import copy
import dataclasses
import hashlib
import inspect
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from fem_curves import limits, shapes
from fem_curves.errors import AccuracyWarning, InputError, integer, one_of
from fem_curves.geometry.curve import Curve
from fem_curves.model.flow import Flow
from fem_curves.model.model import CurveModel, NetworkModel
from fem_curves.readers.api import CurveFile, read_network
from fem_curves.readers.outline import decode, read_bytes
from fem_curves.run.outcomes import RunWarning, WarningKind
from fem_curves.run.plan import Plan, make_plan
from fem_curves.run.settings import Adaptive, Fixed
from fem_curves.shapes import NETWORKS
from fem_curves.storage import migrate, schema
from fem_curves.storage.exact_shapes import exact_shape
from fem_curves.storage.flow_files import digest, flow_class, flow_file
from fem_curves.storage.flows_by_edge import FlowsByEdge
from fem_curves.storage.layout import Table, canonical_json, settings_key
from fem_curves.topology.network import Edge, Network

SECTIONS = ("curve", "flow", "run")
#: For fixed steps, a curve from a file is by default resampled to at least this many nodes.
DEFAULT_NODES = 512
_MANY_REGIONS = 30
# The keys of [curve] that still apply when the file is another.
_FILE_OPTIONS = {*schema.CURVE_FILE.kinds, *schema.NETWORK_FILE.kinds}


@dataclass(frozen=True)
class Component:
    """One of the curves in a file that has several, as a sweep over all of them selects it.

    Attributes:
        index: The position of the curve in the file, which identifies it.
        label: What messages and tables call the curve. Two curves may have the same label.
    """

    index: int
    label: int | str

    def __repr__(self) -> str:
        return repr(self.label)


class BadComponent(InputError):
    """One curve in a file cannot be used, though the file's other curves may be usable."""


@dataclass(frozen=True)
class Case:
    """The settings of a run or a sweep, as a case file states them.

    Attributes:
        tables: The tables "curve", "flow", "run" and "sweep", any of which may be empty.
        base: The folder to which paths in the tables are relative.
    """

    tables: dict[str, Table]
    base: Path = Path()

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], base: Path = Path()) -> "Case":
        """Make a case from parsed TOML. This checks the tables' names, and `plan` their keys."""
        for name in tables.keys() - {"format_version"}:
            if not isinstance(tables[name], dict):
                raise InputError(f"{name!r} must stand in a table: [curve], [flow] or [run].")
        if (version := schema.CASE_FILE.checked(tables).get("format_version", 1)) != 1:
            raise InputError(f"This version reads case files of format 1, not {version!r}.")
        return cls({name: dict(tables.get(name, {})) for name in (*SECTIONS, "sweep")}, base)

    @classmethod
    def read(cls, path: Path) -> "Case":
        try:
            return cls.from_tables(tomllib.loads(decode(read_bytes(path))), path.parent)
        except (InputError, tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{path}: {error}") from None

    def changed(self, settings: Mapping[str, Any]) -> "Case":
        """A copy of the case with new `settings`, such as `{"flow.lam": 0.5}`.

        Old settings that conflict with the new ones are dropped. For example, `run.dt` selects the
        semi-implicit scheme on a fixed mesh, and so removes `tol` and `adaptive`. A new shape or
        flow keeps only the parameters that apply to it.
        """
        tables = copy.deepcopy({name: self.tables[name] for name in SECTIONS})
        curve, flow, run = tables.values()
        if "curve.file" in settings or "curve.shape" in settings:
            kept = (
                _FILE_OPTIONS
                if "curve.file" in settings
                else {"keep_nodes", *shape_parameters(settings["curve.shape"])}
            )
            if "file" in curve or "shape" in curve:
                tables["curve"] = {key: value for key, value in curve.items() if key in kept}
        if settings.get("curve.keep_nodes"):
            _drop(run, "adaptive")
            if "file" in curve:
                _drop(tables["curve"], "nodes")
        if settings.get("run.adaptive", False) is not False:
            _drop(tables["curve"], "nodes", "keep_nodes")
            if "dt" in run:
                _drop(run, "dt", "scheme", "petsc_options", "keep_factors")
        elif settings.keys() & {"curve.nodes", "run.dt"}:
            _drop(run, "adaptive")
        if "flow.name" in settings and "name" in flow:
            kind = flow_class(self._flow_name(settings["flow.name"]))
            old = flow_class(self._flow_name(flow["name"]))
            _drop(flow, *_field_names(old) - _field_names(kind))
        if "run.dt" in settings or settings.get("run.scheme") in ("semi-implicit", "implicit"):
            _drop(run, "tol", "max_dt", "order", "max_move")
            if run.get("scheme") != "implicit":
                _drop(run, "scheme")
        if settings.get("run.scheme") == "implicit":
            _drop(run, "keep_factors")
        if "run.tol" in settings or settings.get("run.scheme") == "bdf":
            _drop(run, "dt", "scheme", "keep_factors")
        for dotted, value in settings.items():
            section, _, key = dotted.partition(".")
            tables[one_of(f"table in {dotted!r}:", section, SECTIONS)][key] = value
        return Case(tables | {"sweep": self.tables["sweep"]}, self.base)

    @property
    def is_a_network(self) -> bool:
        """Whether [curve] describes a network."""
        table = self.tables["curve"]
        is_named = str(table.get("shape")).replace("-", "_") in NETWORKS
        return (
            is_named or bool(table.keys() & {"edges", "polygons"}) or table.get("network") is True
        )

    def flow_parameters(self) -> set[str]:
        """The names of the parameters that the case's flow accepts."""
        name = self.tables["flow"].get(
            "name", "mullins" if self.is_a_network else "curve-diffusion"
        )
        return _field_names(flow_class(self._flow_name(name)))

    def plan(self) -> tuple[Plan[Any], str | None]:
        """Check the settings, and build the run's plan, with any warnings about the curve's file.

        Returns:
            The plan, and any note for the user, such as how resampling changed a curve.
        """
        with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as met:
            build = self._network_plan if self.is_a_network else self._curve_plan
            plan, note = build()
        notes = [str(each.message) for each in met if each.category is AccuracyWarning]
        for each in met:
            if each.category is not AccuracyWarning:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)
        kind = WarningKind.CURVE_FILE
        return replace(plan, notes=tuple(RunWarning(kind, text) for text in notes)), note

    def _run_arguments(self) -> Table:
        """The arguments of `make_plan` from [run], and the fixed mesh if [curve] asks for it."""
        keeps = schema.KEEP_NODES.checked({"keep_nodes": self.tables["curve"].get("keep_nodes")})
        mesh = {"adaptive": False} if any(keeps.values()) else {}
        return schema.run_arguments(mesh | self.tables["run"])

    def _curve_plan(self) -> tuple[Plan[CurveModel], str | None]:
        table, flow = self.tables["curve"], self._flow_from(self.tables["flow"])
        arguments = self._run_arguments()
        degree = integer("degree", arguments.get("degree", 1), 1, limits.MAX_DEGREE)
        if ("file" in table) == ("shape" in table):
            for key in table:
                one_of("key in [curve]", key, ("shape", *schema.CURVE_FILE.kinds))
            raise InputError("[curve] needs either a shape or a file.")
        adaptive = isinstance(arguments["mesh"], Adaptive)
        if adaptive and "nodes" in table:
            raise InputError("An adaptive mesh chooses its own nodes. Leave out nodes.")
        if "file" in table:
            is_fixed = arguments["mesh"] == Fixed() or arguments["scheme"].fixed_dt
            curve, note = self._from_file(degree, is_fixed or arguments.get("start") == "projected")
            return make_plan(curve, flow, **arguments), note
        plan = make_plan(_shape(table, degree, adaptive), flow, **arguments)
        if plan.adaptive and not adaptive and "nodes" not in table:
            # A shape's usual nodes may miss its details, so the mesh is fitted to the shape itself.
            arguments |= {"mesh": plan.adaptive, "scheme": plan.scheme, "degree": plan.degree}
            plan = make_plan(_shape(table, degree, adaptive=True), flow, **arguments)
        return plan, None

    def curve_file(self) -> CurveFile:
        """Read the file that [curve] names. Cases with the same file and options share one read."""
        table = schema.CURVE_FILE.checked(self.tables["curve"])
        path, columns = self.base / str(table["file"]), table.get("columns")
        size, background = (_hashable(table.get(key)) for key in ("pixel_size", "background"))
        return _read_once(
            path.absolute(),
            path.stat().st_ctime_ns if path.exists() else 0,
            ",".join(map(str, columns)) if isinstance(columns, list) else _text(columns),
            size,
            "ends" not in self.tables["run"],
            background,
        )

    def folder_name(self, settings: Table) -> str:
        """The case's folder within a sweep's, named by a hash of the `settings` of its plan.

        A sweep that is run again therefore finds the cases that it has done, while a changed
        setting leads to a new folder. The hash covers the curve's description and not its nodes,
        whose last digits depend on the processor.
        """
        identity = settings_key(settings) + canonical_json(self._curve_description())
        return f"cases/{hashlib.sha256(identity.encode()).hexdigest()[:16]}"

    def _curve_description(self) -> Table:
        """The settings that identify the initial curve, apart from its number of nodes.

        A file is identified by the hash of its content, and a shape's defaults are filled in.
        """
        table = {key: value for key, value in self.tables["curve"].items() if key != "nodes"}
        if "file" in table:
            path = self.base / str(table["file"])
            file = _digest_once(path.absolute(), path.stat().st_ctime_ns)
            if isinstance(component := table.get("component"), Component):
                table["component"] = {"index": component.index}
            return {"keep_nodes": False} | table | {"file": file}
        if "shape" not in table:
            return table
        defaults = {name: p.default for name, p in shape_parameters(table["shape"]).items()}
        return defaults | table | {"shape": _shape_function(table["shape"]).__name__}

    def _network_plan(self) -> tuple[Plan[NetworkModel], str | None]:
        table = {key: value for key, value in self.tables["curve"].items() if key != "keep_nodes"}
        network = _network_from(table, self.base)
        flows = FlowsByEdge(self.tables["flow"], self._flow_from)
        flows.check_against(network)
        plan = make_plan(network, flows, **self._run_arguments())
        if len(plan.model.initial.sides) > _MANY_REGIONS and not plan.scheme.fixed_dt:
            return plan, "Locating every event of so many regions is slow. --dt is far faster."
        return plan, None

    def _flow_from(self, table: Table) -> Flow:
        return schema.flow_from(
            table | ({"name": self._flow_name(table["name"])} if "name" in table else {})
        )

    def _flow_name(self, name: object) -> str:
        """The flow's name, with the path in a `FILE.py:Name` taken relative to `base`."""
        name = migrate.flow_name(str(name))
        return str(self.base / name) if flow_file(name) else name

    def _from_file(self, degree: int, is_fixed: bool) -> tuple[Curve, str | None]:
        """Read the curve from its file, and resample it on request or if the mesh `is_fixed`."""
        table = self.tables["curve"]
        file, component = self.curve_file(), table.get("component")
        if isinstance(component, Component):
            try:
                given = file.curve(component.index)
            except InputError as error:
                raise BadComponent(str(error)) from None
        else:
            given = file.curve(file.index_of(component))
        if "nodes" not in table and (table.get("keep_nodes") or not is_fixed):
            return given, None
        nodes = table.get("nodes", _round_up(max(DEFAULT_NODES, given.nodes), degree, given.closed))
        curve = given.resampled(nodes, keep_corners=True, degree=degree)
        note = f"Resampled {given.nodes} points to {nodes} nodes: "
        note += f"length {100 * (curve.length / given.length - 1):+.2g}%"
        if given.dimension == 2 and abs(given.area) > 1e-9 * given.length**2:
            note += f", area {100 * (curve.area / given.area - 1):+.2g}%"
        return curve, note


@lru_cache(maxsize=8)
def _read_once(path: Path, changed_at: int, *options: Any) -> CurveFile:
    """Read a curve file. `changed_at` is in the cache's key, so an edited file is read again."""
    return CurveFile(path, *options)


@lru_cache(maxsize=8)
def _digest_once(path: Path, changed_at: int) -> str:
    """Hash a file. `changed_at` is in the cache's key, so an edited file is hashed again."""
    return digest(path)


def _shape_function(name: object) -> Any:
    known = one_of("shape", str(name).replace("-", "_"), [*shapes.__all__, *NETWORKS])
    return NETWORKS.get(known) or getattr(shapes, known)


def shape_parameters(name: object) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(_shape_function(name)).parameters


def _shape(table: Table, degree: int, adaptive: bool) -> Curve:
    """Build the ready-made shape that a [curve] table names."""
    shape, values = _shape_and_arguments(table)
    if adaptive:
        return exact_shape(shape.__name__, **values)
    default, closed = (
        shape_parameters(table["shape"])["nodes"].default,
        shape.__name__ not in shapes.OPEN,
    )
    curve: Curve = shape(**{"nodes": _round_up(default, degree, closed)} | values)
    return curve


def _shape_and_arguments(table: Table) -> tuple[Any, Table]:
    """The function in `shapes` that a [curve] table names, and its arguments."""
    shape, values = _shape_function(table["shape"]), dict(table)
    _drop(values, "shape", "network", "keep_nodes")
    if table.get("network", has_regions := shape in NETWORKS.values()) is not has_regions:
        raise InputError(
            f"The shape {table['shape']} is a {'network' if has_regions else 'single curve'}, so "
            "leave out the key network, which says how to read a file."
        )
    schema.parameters_of(shape, f"the shape {table['shape']}").check(values)
    return shape, values


def _network_from(table: Table, base: Path) -> Network:
    """The network that a [curve] table gives by a `shape`, a `file`, `edges` or `polygons`."""
    if "file" in table:
        options = schema.NETWORK_FILE.checked(table)
        _drop(options, "file", "network")
        return read_network(base / str(table["file"]), **options)
    if "shape" in table:
        shape, values = _shape_and_arguments(table)
        return cast(Network, shape(**values))
    if "edges" in table:
        listed = schema.EDGES.checked(table)["edges"]
        edges = (schema.EDGE.checked(each) for each in listed)
        made = [Edge(each.get("points", ()), each.get("left"), each.get("right")) for each in edges]
        return Network(made, table.get("period"))
    if "polygons" not in schema.POLYGONS.checked(table):
        raise InputError("The [curve] of a network needs a shape, a file, edges or polygons.")
    return Network.from_polygons(table["polygons"])


def _drop(table: Table, *keys: str) -> None:
    for key in keys:
        table.pop(key, None)


def _field_names(kind: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(kind)}


def _round_up(nodes: int, degree: int, closed: bool) -> int:
    """The least number of nodes, not below `nodes`, that makes whole cells of this degree.

    A closed curve has `cells * degree` nodes, and an open curve has one more.
    """
    return nodes + ((not closed) - nodes) % degree


def _hashable(option: Any) -> Any:
    """An option of a curve file, with a tuple in place of a list, for the cache's key."""
    return tuple(option) if isinstance(option, list | np.ndarray) else option


def _text(value: object) -> str | None:
    return None if value is None else str(value)
