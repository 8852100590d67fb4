"""Rebuilds the plan of a saved run from its folder and from the arguments of `resume`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fem_curves.errors import InputError, positive
from fem_curves.geometry.curve import Curve
from fem_curves.geometry.walls import Wall
from fem_curves.model.edge_laws import NetworkFlow
from fem_curves.model.ends import Clamped, End, Pinned, Sliding
from fem_curves.model.flow import Flow
from fem_curves.model.model import CurveModel, NetworkModel
from fem_curves.run.plan import Plan, make_plan
from fem_curves.run.record import Record
from fem_curves.run.state import network_mesh_of
from fem_curves.storage import migrate
from fem_curves.storage.flow_files import BUILT_IN, digest, flow_file
from fem_curves.storage.flows_by_edge import FlowsByEdge
from fem_curves.storage.layout import FLOWS_LEFT_OUT, NETWORK, Table
from fem_curves.storage.read import read_initial, recorded_settings
from fem_curves.storage.settings import NOT_RECORDED, flow_table, settings_of


@dataclass(frozen=True, kw_only=True)
class Resumption:
    """The arguments of `resume`: a later end time, and the code that a folder cannot hold.

    Each is None if the folder's own setting should be used.
    """

    t_end: float | None = None
    flow: NetworkFlow | None = None
    stop: object = None
    ends: object = None
    walls: object = None
    #: For a piece, the plan that repeating its cut has given it.
    repeated: Plan[CurveModel] | None = None

    def end_of(self, folder: Path) -> float | None:
        """The end time of the resumed run: the new one if given, or else the one in `folder`."""
        recorded: float | None = recorded_settings(folder)["run"]["t_end"]
        return recorded if self.t_end is None else self.t_end

    def extends(self, reached: float) -> bool:
        """Whether a new end time lies after the time `reached`. An earlier one is refused."""
        if self.t_end is not None and positive("t_end", self.t_end) < reached:
            raise InputError(f"The run has already reached t = {reached:g}. Give a later t_end.")
        return self.t_end is not None and self.t_end > reached

    def plan(self, folder: Path, record: Record, **changes: object) -> Plan[Any]:
        """The plan for continuing the run in `folder`, whose saved data are `record`.

        `changes` replace keys in the [run] table of the saved settings.

        Raises:
            InputError: If the flow, the ends or the walls differ from those of the saved run.
        """
        from fem_curves.storage.schema import run_arguments

        saved, table = record.settings, record.settings["run"] | changes
        if saved["curve"].get("keep_nodes"):
            table["adaptive"] = False
        initial, flow = read_initial(folder, record), self.flow or _recorded_flows(saved, folder)
        if isinstance(initial, Curve) and isinstance(self.flow, Flow):
            _check_same_flow(saved["flow"], self.flow)
        if self.repeated and migrate.was_cut_alike(self.repeated.model.initial, initial):
            bare = {key: table[key] for key in table.keys() - {"ends", "walls", "inside"}}
            inherited = self.repeated.model.boundary.surroundings
            return make_plan(
                initial, flow, **run_arguments(bare, stop=self.stop), inherited=inherited
            )
        ends = _completed(self.ends, table.get("ends", ()))
        walls = _completed(self.walls, table.get("walls", ()))
        arguments = run_arguments(table, stop=self.stop, ends=ends, walls=walls)
        plan = make_plan(initial, flow, **arguments, is_resumed=True)
        run = settings_of(plan)["run"]
        for key in ("ends", "walls"):
            if _compared(run.get(key, ())) != _compared(table.get(key, ())):
                raise InputError(f"This run's {key} are {table.get(key)}, and they cannot change.")
        if isinstance(model := plan.model, NetworkModel):
            tables = FlowsByEdge(saved["flow"], dict)
            for edge, law in enumerate(model.laws.of(model.graph)):
                _check_same_flow(tables(*model.graph.sides_of(edge)), law.flow)
            _use_walls(record, model.graph.walls)
        return plan


def _completed(conditions: Any, saved: Sequence[Table]) -> Any:
    """The ends or walls that the user has given again, with what `saved` adds to their defaults."""
    given = conditions if isinstance(conditions, tuple | list) else [conditions] * len(saved)
    if len(given) != len(saved) or not all(isinstance(end, End) for end in given):
        return conditions

    def completed(end: Any, table: Table) -> Any:
        names = ["direction", "inside", "tension"] * isinstance(end, Sliding)
        names += ["flux"] * (isinstance(end, Pinned | Clamped) and table.get("flux") == "free")
        return replace(end, **{k: table.get(k) for k in names if getattr(end, k) is None})

    whole = tuple(map(completed, given, saved))
    return whole[0] if isinstance(conditions, End) and len(whole) == 1 else whole or conditions


def _compared(tables: Sequence[Table]) -> list[Any]:
    """What must stay the same of recorded ends. Of a user's own, only the class is known."""
    return [each.get("class", each) for each in tables]


def _use_walls(record: Record, walls: tuple[Wall, ...]) -> None:
    """Give the frames of a network these `walls`, in place of the outlines that were saved."""
    frames = [*record.frames, record.latest]
    meshes = list(map(network_mesh_of, frames))
    graphs = {mesh.graph: replace(mesh.graph, walls=walls) for mesh in meshes}
    *record.frames, record.latest = (
        replace(frame, mesh=replace(mesh, graph=graphs[mesh.graph]))
        for frame, mesh in zip(frames, meshes, strict=True)
    )


def _check_same_flow(table: Table, flow: Flow) -> None:
    """Raise `InputError` unless `flow` has the class name and the parameters in its saved `table`.

    The file that defines the flow is not compared, so it may have been moved or edited.
    """
    recorded, given = dict(table), flow_table(flow)
    name = recorded.pop("name").rpartition(":")[2]
    if name != given["name"].rpartition(":")[2] or any(
        given.get(k) != v for k, v in recorded.items()
    ):
        raise InputError(
            f"This run's flow is {name} with {recorded}, and it cannot change. To go on by another "
            "flow, start a new run from final.csv."
        )


def _recorded_flows(settings: Table, folder: Path) -> NetworkFlow:
    """The flow of the run that is saved in `folder`, or the flows of its network's edges."""
    if settings.get(FLOWS_LEFT_OUT):
        raise InputError(
            "A function chose the flows of this network, which has too many regions to record "
            "them for all pairs. Give that function again, as in fc.resume(folder, flow=...)."
        )
    digests = settings.get("flow_sha256", {})
    if NETWORK not in settings:
        return _recorded_flow(settings["flow"], digests, folder)
    return FlowsByEdge(
        settings["flow"], lambda k: _recorded_flow(k, digests.get(k["name"]), folder)
    )


def _recorded_flow(table: Table, file_digest: str | None, folder: Path) -> Flow:
    """Rebuild one flow.

    A user's flow file is run only if its content is unchanged and it lies outside `folder`, so that
    a folder from someone else cannot bring its own code to run.
    """
    from fem_curves.storage.schema import flow_from

    name = table["name"]
    file = flow_file(name)
    if NOT_RECORDED in json.dumps(table) or not (file or name in BUILT_IN):
        raise InputError(f"The flow {name} cannot be made again. Use fc.resume(folder, flow=...).")
    if file and not (
        file.is_file()
        and not file.resolve().is_relative_to(folder.resolve())
        and digest(file) == file_digest
    ):
        raise InputError(
            f"This run's flow came from {file}, which is missing, has changed or lies inside the "
            "run folder. To go on, name it yourself: --flow FILE.py:Name (flow=...)."
        )
    return flow_from(table)
