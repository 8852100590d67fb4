"""Rebuilds the plan of a saved run from its folder and from the arguments of `resume`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fem_curves.errors import InputError, positive
from fem_curves.geometry.curve import Curve, computed_curve
from fem_curves.model.edge_laws import NetworkFlow
from fem_curves.model.flow import Flow
from fem_curves.model.model import CurveModel, NetworkModel
from fem_curves.model.placing import RecordedChoices
from fem_curves.run.plan import Plan, make_plan
from fem_curves.run.record import Record
from fem_curves.run.state import network_mesh_of
from fem_curves.storage.case import network_arguments
from fem_curves.storage.flows_by_edge import FlowsByEdge
from fem_curves.storage.layout import FLOWS_LEFT_OUT, GIVEN, NETWORK, Table
from fem_curves.storage.piece_folder import recorded_settings
from fem_curves.storage.read import read_given_curve, read_given_network
from fem_curves.storage.records import recorded_choices
from fem_curves.storage.settings import check_same_flow, recorded_flow, run_arguments, settings_of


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
        table: Table = record.settings["run"] | changes
        if NETWORK in record.settings:
            return self._network_plan(folder, record, table)
        if self.flow is not None and not isinstance(self.flow, Flow):
            raise InputError(f"Expected a flow, such as fc.CurveDiffusion(), not {self.flow!r}.")
        if self.flow:
            check_same_flow(record.settings, self.flow)
        first = record.frames[0]
        curve = (
            read_given_curve(folder, first.mesh.closed)
            if table.get("adaptive") or (folder / GIVEN).exists()
            else computed_curve(first.mesh, first.points)
        )
        flow = self.flow or recorded_flow(record.settings, folder)
        if self.repeated and _start_alike(self.repeated.model.initial, curve):
            bare = {key: table[key] for key in table.keys() - {"ends", "walls", "inside"}}
            inherited = self.repeated.model.boundary.surroundings
            return make_plan(curve, flow, **run_arguments(bare, self.stop), inherited=inherited)
        arguments = run_arguments(table, self.stop, self.ends, self.walls)
        recorded = (
            RecordedChoices(*recorded_choices(record.settings, curve)) if "ends" in table else None
        )
        plan = make_plan(curve, flow, **arguments, recorded=recorded)
        _check_same_surroundings(settings_of(plan)["run"], table)
        return plan

    def _network_plan(self, folder: Path, record: Record, table: Table) -> Plan[NetworkModel]:
        """The plan of a saved network. This gives the record's frames the plan's own walls."""
        saved = record.settings
        if saved.get(FLOWS_LEFT_OUT) and not self.flow:
            raise InputError(
                "A function chose the flows of this network, which has too many regions to record "
                "them for all pairs. Give that function again, as in fc.resume(folder, flow=...)."
            )

        def recorded(flow: Table) -> Flow:
            digest = saved.get("flow_sha256", {}).get(flow["name"])
            return recorded_flow({"flow": flow, "flow_sha256": digest}, folder)

        plan = make_plan(
            read_given_network(folder, saved),
            self.flow or FlowsByEdge(saved["flow"], recorded),
            **network_arguments(table, self.stop, self.ends, self.walls),
        )
        _check_same_surroundings(settings_of(plan)["run"], table)
        graph = plan.model.graph
        tables = FlowsByEdge(saved["flow"], dict)
        for edge, law in enumerate(plan.model.laws.of(graph)):
            check_same_flow({"flow": tables(*graph.sides_of(edge))}, law.flow)
        meshes = [network_mesh_of(frame) for frame in (*record.frames, record.latest)]
        graphs = {mesh.graph: replace(mesh.graph, walls=graph.walls) for mesh in meshes}
        *record.frames, record.latest = (
            replace(frame, mesh=replace(mesh, graph=graphs[mesh.graph]))
            for frame, mesh in zip((*record.frames, record.latest), meshes, strict=True)
        )
        return plan


def _check_same_surroundings(run: Table, saved: Table) -> None:
    for key in ("ends", "walls"):
        if run.get(key) != saved.get(key):
            raise InputError(f"This run's {key} are {saved.get(key)}, and they cannot change.")


def _start_alike(repeated: Curve, saved: Curve) -> bool:
    """Whether a repeated cut has made the saved piece. Another release may cut otherwise."""
    gap = abs(repeated.points[[0, -1]] - saved.points[[0, -1]]).max()
    return repeated.closed == saved.closed and bool(gap < 1e-3 * saved.length)
