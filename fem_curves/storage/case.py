"""Reads case files, and turns their settings into the `Plan` of a run.

A case file is a TOML file with the tables [curve], [flow], [run] and, for a sweep, [sweep]. `Case`
holds these tables. Command-line flags and the values of a sweep are applied with `Case.changed`.
This module builds the initial curve, and leaves [flow] and [run] to `settings.py`.
`docs/run-folders.md` lists the keys.
"""

import copy
import dataclasses
import inspect
import tomllib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves import limits, shapes
from fem_curves.errors import InputError, finite, integer, one_of
from fem_curves.geometry.curve import Curve, computed_curve, mesh_of, parameters
from fem_curves.geometry.measures import edge_lengths
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.model.boundary import UNCUT
from fem_curves.model.flow import Flow
from fem_curves.model.model import CurveModel, NetworkModel
from fem_curves.readers.api import CurveFile, read_network
from fem_curves.readers.outline import decode, read_bytes
from fem_curves.run.finer import reason_to_adapt
from fem_curves.run.outcomes import CONCLUSIVE, Status
from fem_curves.run.plan import Plan, make_plan
from fem_curves.run.result import Result
from fem_curves.run.settings import is_worth_adapting
from fem_curves.shapes import NETWORKS
from fem_curves.storage.flow_files import digest, flow_class, flow_file
from fem_curves.storage.flows_by_edge import FlowsByEdge, listed_tables
from fem_curves.storage.layout import Table
from fem_curves.storage.settings import flow_from, run_arguments
from fem_curves.topology.network import Edge, Network

# --------------------------------------------------------------------------------------------------
# Builds a network and its plan from the tables of a case file or a run folder.
#
# `docs/networks.md` describes the keys.

_FILE_OPTIONS = ("columns", "pixel_size", "background", "min_pixels")


def is_a_network(curve: Table) -> bool:
    """Whether a [curve] table describes a network."""
    return (
        bool(curve.keys() & {"edges", "polygons"})
        or curve.get("network") is True
        or network_shape(curve.get("shape")) is not None
    )


def network_shape(name: object) -> Callable[..., Network] | None:
    """The function of the ready-made network with this name, or None if there is none."""
    return NETWORKS.get(str(name).replace("-", "_"))


def network_from(curve: Table, base: Path) -> Network:
    """The network that a [curve] table gives by a `shape`, `edges`, `polygons` or a `file`.

    The file's path is relative to `base`.
    """
    values = {key: value for key, value in curve.items() if key != "network"}
    if "file" in values:
        for key in values:
            one_of("key in the [curve] of a network", key, ("file", *_FILE_OPTIONS))
        return read_network(base / str(values.pop("file")), **values)
    if shape := network_shape(values.pop("shape", None)):
        for key in values:
            one_of(
                f"parameter of the shape {shape.__name__}", key, inspect.signature(shape).parameters
            )
        return shape(**values)
    for key in values:
        one_of(
            "key in the [curve] of a network",
            key,
            ("edges", "period") if "edges" in curve else ("polygons",),
        )
    if "polygons" in curve:
        return Network.from_polygons(curve["polygons"])
    edges = []
    for table in listed_tables("edges", curve["edges"]):
        for key in table:
            one_of("key of an edge", key, ("points", "left", "right"))
        edges.append(Edge(table.get("points", ()), table.get("left"), table.get("right")))
    return Network(edges, curve.get("period"))


def network_arguments(
    run: Table, stop: object = None, ends: object = None, walls: object = None
) -> Table:
    """The keyword arguments of `make_plan` that a [run] table states.

    The other arguments are those of `run_arguments`.
    """
    has_box = run.get("walls") == "box"
    arguments = run_arguments(run | ({"walls": None} if has_box else {}), stop, ends, walls)
    arguments |= {"walls": "box"} if has_box else {}
    unused = {"start": "interpolated", "pieces": False, "birth": UNCUT, "inside": None}
    for key, default in unused.items():
        if arguments.pop(key, default) != default:
            raise InputError(f"A network has no setting {key!r}. Leave it out.")
    pair = arguments["ends"]
    if isinstance(pair, tuple) and len(pair) == 2 and pair[0] == pair[1]:
        arguments["ends"] = pair[0]
    return arguments


# --------------------------------------------------------------------------------------------------
# Builds the ready-made shapes from curved elements, so that they are accurate almost to rounding.
#
# An adaptive run fits its own mesh to the initial curve. Given one of the polygons in `shapes`, it
# would fit that polygon, corners and all. So a shape that is named in a case file or on the command
# line is built here instead. Smooth shapes are sampled finely with quartic elements, and the others
# are joined from lines and arcs, with cells that end at the joins.

_DEGREE, _CELLS_PER_TURN = 4, 256


def exact_shape(name: str, **values: Any) -> Curve:
    """An accurate version of the curve that the function `name` in `shapes` returns.

    `values` are that function's arguments, other than `nodes`.
    """
    sample = getattr(shapes, name)
    sample(**values)  # This call only validates the arguments.
    return (
        _SPECIAL_CASES[name](**values)
        if name in _SPECIAL_CASES
        else _smooth(lambda n: sample(**values, nodes=n))
    )


def _smooth(sample: Callable[[int], Curve]) -> Curve:
    """Interpolate a smooth closed curve, doubling the nodes until the error is negligible.

    `sample(n)` gives the curve with n nodes.
    """
    for doublings in range(9):
        # 257 is prime, so a symmetric shape's waves are unlikely to be aliased by the samples.
        nodes = _DEGREE * 257 * 2**doublings
        curve, finer = Curve(sample(nodes).points, _DEGREE), sample(2 * nodes).points
        between = mesh_of(curve).evaluate(curve.points, parameters(2 * nodes))
        if np.abs(between - finer).max() < 1e-11 * np.ptp(finer, axis=0).max():
            return curve
    raise InputError("The shape has too many waves for an adaptive mesh.")


def _joined(*pieces: Array, closed: bool = True) -> Curve:
    """Join pieces end to end into one curve, with ρ roughly proportional to arclength.

    Each piece is an array of equally spaced nodes that make whole cells, including its last node.
    """
    ends = [0.0]
    for nodes in pieces:
        length = edge_lengths(nodes)[:-1].sum()
        ends.extend(ends[-1] + np.linspace(0, length, len(nodes) // _DEGREE + 1)[1:])
    points = np.vstack([nodes[:-1] for nodes in pieces])
    mesh = Mesh(np.array(ends) / ends[-1], _DEGREE, points.shape[1], closed=closed)
    return computed_curve(mesh, mesh.completed(points, pieces[-1][-1]))


def _line(start: Any, end: Any) -> Array:
    """The nodes of a single straight cell."""
    return np.asarray(np.linspace(start, end, _DEGREE + 1), dtype=float)


def _arc(turns: float) -> Array:
    """The nodes of an anticlockwise arc of the unit circle from (1, 0), for `turns` revolutions."""
    u = np.linspace(0, 2 * np.pi * turns, round(_DEGREE * _CELLS_PER_TURN * turns) + 1)
    return np.column_stack((np.cos(u), np.sin(u)))


def _tube(**values: float) -> Curve:
    # The coarsest polygon gives the dimensions, with the defaults filled in.
    width, height = np.ptp(shapes.tube(**values, nodes=4).points, axis=0)
    right = height / 2 * _arc(0.5)[:, ::-1] * [1, -1] + [(width - height) / 2, 0]
    if width - height < 1e-12 * height:
        return _joined(right, -right)
    return _joined(right, _line(right[-1], -right[0]), -right, _line(-right[-1], right[0]))


def _open(name: str, **values: Any) -> Curve:
    """Interpolate a smooth open shape, doubling the nodes until the error is negligible."""
    sample = partial(getattr(shapes, name), **values)
    for doublings in range(8):
        curve = Curve(sample(nodes=4096 * 2**doublings + 1).points, _DEGREE, closed=False)
        # The check has a prime number of intervals, so that it cannot alias the same waves.
        others = sample(nodes=4100).points
        between = mesh_of(curve).evaluate(curve.points, np.linspace(0, 1, len(others)))
        if np.abs(between - others).max() < 1e-9 * np.ptp(others, axis=0).max():
            return curve
    raise InputError("The shape has too many waves for an adaptive mesh.")


def _capsule(**values: float) -> Curve:
    radius, length = np.ptp(shapes.capsule(**values, nodes=3).points, axis=0)
    top = radius * _arc(0.25) + [0, length / 2 - radius]
    top[-1, 0], bottom = 0, top[::-1] * [1, -1]
    bottom[0, 0] = 0
    side = [_line(bottom[-1], top[0])] * bool(length > 2 * radius * (1 + 1e-12))
    return _joined(bottom, *side, top, closed=False)


def _semicircle() -> Curve:
    return _joined(_arc(0.5), _line([-1, 0], [0, -1]), _line([0, -1], [1, 0]))


def _helix() -> Curve:
    coil = _arc(8)[:, ::-1]
    coil = np.column_stack((coil, np.linspace(0, 1, len(coil))))
    top, bottom = [0, 0, 1], [0, 0, 0]
    return _joined(coil, _line(coil[-1], top), _line(top, bottom), _line(bottom, coil[0]))


# How to build each shape for which `_smooth` cannot simply sample the function in `shapes`.
_SPECIAL_CASES: dict[str, Callable[..., Curve]] = {
    "rectangle": lambda **values: shapes.rectangle(**values, nodes=4),
    "film": lambda **values: shapes.film(**values, nodes=4),
    "island": lambda **values: shapes.island(**values, nodes=3),
    **{name: partial(_open, name) for name in ("rod", "spheroid", "wire")},
    "capsule": _capsule,
    "slit": lambda: Curve(shapes.SLIT_SQUARE_CORNERS),
    "lemniscate": lambda: _smooth(
        lambda n: Curve(shapes.figure_eight_points(2 * np.pi * parameters(n)))
    ),
    "tube": _tube,
    "semicircle": _semicircle,
    "helix": _helix,
}


# --------------------------------------------------------------------------------------------------
# Reads case files, and turns their settings into the `Plan` of a run.

SECTIONS = ("curve", "flow", "run")
#: Unless `nodes` is given, a curve from a file is resampled to at least this many nodes.
DEFAULT_NODES = 512
_MANY_REGIONS = 30
# With any of these keys, the user has chosen the discretisation.
_DISCRETISATION_KEYS = {
    "curve": {"nodes", "keep_nodes"},
    "run": {"degree", "scheme", "dt", "tol", "start", "adaptive"},
}
_FILE_KEYS = ("file", "nodes", "keep_nodes", "columns", "component", "pixel_size", "background")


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
        """A copy of the case with new `settings`, such as `{"flow.lam": 0.5}`.

        Old settings that conflict with the new ones are dropped. For example, `run.dt` selects the
        semi-implicit scheme on a fixed mesh, and so removes `tol` and `adaptive`. A new shape or
        flow keeps only the parameters that apply to it.
        """
        tables = copy.deepcopy({name: self.tables[name] for name in SECTIONS})
        curve, flow, run = tables.values()
        if "curve.file" in settings or "curve.shape" in settings:
            kept = (
                (*_FILE_KEYS[1:], "network", "min_pixels")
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

    def flow_parameters(self) -> set[str]:
        """The names of the parameters that the case's flow accepts."""
        name = self.tables["flow"].get(
            "name", "mullins" if is_a_network(self.tables["curve"]) else "curve-diffusion"
        )
        return _field_names(flow_class(self._flow_name(name)))

    @property
    def leaves_the_mesh_open(self) -> bool:
        """Whether the user set nothing of the discretisation, so an adaptive mesh may be used."""
        return not any(
            self.tables[name].keys() & keys for name, keys in _DISCRETISATION_KEYS.items()
        )

    def adaptive_plan(self) -> Plan[CurveModel] | None:
        """The plan of the same run on an adaptive mesh, or None if the curve is too noisy."""
        plan, _ = self.changed({"run.adaptive": True}).plan()
        return (
            plan
            if isinstance(plan.model, CurveModel) and is_worth_adapting(plan.model.initial)
            else None
        )

    def second_try(
        self, announce: Callable[[str], object]
    ) -> Callable[[Result], Plan[Any] | None] | None:
        """The hook `Hooks.second_try`, or None if the case chooses its own mesh.

        Before any second run, the hook calls `announce` with the reason.
        """

        def instead_of(result: Result) -> Plan[Any] | None:
            has_ended = result.status in (*CONCLUSIVE, Status.FAILED)
            if "adaptive" in result.settings["run"] or not has_ended:
                return None
            # This reads the curve file again, whose warnings the user has already seen.
            with warnings.catch_warnings(action="ignore"):
                plan = self.adaptive_plan()
            if not (plan and (why := reason_to_adapt(result, plan.model.initial))):
                return None
            announce(f"{why}. Running again on an adaptive mesh.")
            return plan

        return instead_of if self.leaves_the_mesh_open else None

    def plan(self) -> tuple[Plan[Any], str | None]:
        """Check the settings, and build the run's plan.

        A run in pieces or of a network gets an adaptive mesh, unless the user has chosen the
        discretisation or the curve is noisy.

        Returns:
            The plan, and any note for the user, such as how resampling changed a curve.
        """
        if is_a_network(self.tables["curve"]):
            return self._network_plan()
        in_pieces = self.tables["run"].get("pieces") is True
        if in_pieces and self.leaves_the_mesh_open and (plan := self.adaptive_plan()):
            return plan, None
        flow, arguments = self._flow_from(self.tables["flow"]), run_arguments(self.tables["run"])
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
        """Read the file that [curve] names. Cases with the same file and options share one read."""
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
        """The settings that identify the initial curve, apart from its number of nodes.

        A sweep uses them to recognise a case that it has run before. A file is therefore identified
        by the hash of its content, and a shape's default parameters are filled in.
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
        run = self.tables["run"] | ({"adaptive": True} if self.leaves_the_mesh_open else {})
        network = network_from(self.tables["curve"], self.base)
        flows = FlowsByEdge(self.tables["flow"], self._flow_from)
        flows.check_against(network)
        plan = make_plan(network, flows, **network_arguments(run))
        if len(plan.model.initial.sides) > _MANY_REGIONS and not plan.scheme.fixed_dt:
            return plan, "Locating every event of so many regions is slow. --dt is far faster."
        return plan, None

    def _flow_from(self, table: Table) -> Flow:
        return flow_from(
            table | ({"name": self._flow_name(table["name"])} if "name" in table else {})
        )

    def _flow_name(self, name: object) -> str:
        """The flow's name, with the path in a `FILE.py:Name` taken relative to `base`."""
        return str(self.base / str(name)) if flow_file(name) else str(name)

    def _from_file(self, degree: int, adaptive: bool) -> tuple[Curve, str | None]:
        """Read the curve from its file and resample it if need be. See `plan` for the note."""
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
    """The least number of nodes, not below `nodes`, that makes whole cells of this degree.

    A closed curve has `cells * degree` nodes, and an open curve has one more.
    """
    return nodes + ((not closed) - nodes) % degree


def _hashable(key: str, value: object) -> Any:
    """Check an option of a curve file, and turn a list into a tuple for the cache's key."""
    if isinstance(value, list | tuple):
        return tuple(finite(key, item) for item in value)
    return value if isinstance(value, str | None) else finite(key, value)


def _text(value: object) -> str | None:
    return None if value is None else str(value)
